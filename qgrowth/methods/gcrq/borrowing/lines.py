"""The pooled distribution as curves of the model, from which a chart takes its other lines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qgrowth.arrays import Array, central
from qgrowth.methods.gcrq.borrowing.anchors import Anchors, PooledCurves
from qgrowth.program.assemble import StandardisedModel
from qgrowth.scores.lines import pooled_scores

Reweighting: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From counts of the rows to the changes in the pooled coefficients, and the anchors' `row_lam`."""


@dataclass(frozen=True, eq=False)
class BorrowedLines:
    """The `PooledLines` of an estimate that borrows."""

    model: StandardisedModel
    anchors: Anchors
    smoothed_by_user: bool
    as_refit: Reweighting
    as_replicate: Reweighting

    @cached_property
    def coefs(self) -> Array:
        return self._in_units(self._curves().coefs[:, None], self.anchors.row_lam)[0]

    def refit(self, counts: Array) -> Array:
        changes, row_lam = self.as_refit(counts)
        return self._in_units(self._curves().changed(changes), row_lam)

    def replicate(self, counts: Array) -> Array:
        changes, row_lam = self.as_replicate(counts)
        return self._in_units(self._curves().changed(changes), row_lam)

    def _curves(self) -> PooledCurves:
        """They are not kept, since they hold two numbers for every row and line."""
        anchors = self.anchors
        z = pooled_scores(anchors.tau)

        # Lines that piled up at an end of the data would give the rows there any score at all.
        # So, unlike the anchors, they may always pass it by the data's range.
        y = anchors.pooled.rows.y
        least, greatest = anchors.pooled.anchor_limits
        limits = np.array([min(least, y.min() - np.ptp(y)), max(greatest, y.max() + np.ptp(y))])
        return PooledCurves(anchors.pooled.thinned, anchors.columns, anchors.bends, z, limits)

    def _in_units(self, curves: Array, row_lam: Array) -> Array:
        """From (scores, fits, pooled columns) to (fits, terms' coefficients, scores)."""
        anchors = self.anchors
        if self.smoothed_by_user:
            curves = anchors.smoothed(curves, row_lam[central(anchors.tau)])
        n_scores, n_fits, _ = curves.shape
        solved = np.zeros((n_scores * n_fits, self.model.program.n_coefs))
        solved[:, anchors.columns] = curves.reshape(len(solved), -1)
        coefs = self.model.coefficients(solved)
        return coefs.reshape(-1, n_scores, n_fits).transpose(2, 0, 1)
