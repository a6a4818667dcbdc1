"""The pooled distribution as curves of the model, from which a chart takes its other lines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from qgrowth.arrays import Array, central
from qgrowth.methods.gcrq.borrowing.anchors import Anchors, PooledCurves
from qgrowth.methods.gcrq.borrowing.departing import departing_from
from qgrowth.methods.gcrq.quantiles import QuantileEstimate
from qgrowth.scores.lines import LINE_SCORES, added_scores

# Lines may depart from their anchors out to this z, and while so many rows are expected beyond
# them. Further out the rows could hardly ever pay the price. Both are conventions.
DEPARTING_REACH = 3.0
FEWEST_BEYOND = 1.0

Reweighting: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From counts of the rows to the changes in the pooled coefficients, and the anchors' `row_lam`."""


@dataclass(frozen=True, eq=False)
class BorrowedLines:
    """The `PooledLines` of an estimate that borrows."""

    pilot: QuantileEstimate
    anchors: Anchors
    departing: QuantileEstimate
    smoothed_by_user: bool
    as_refit: Reweighting
    as_replicate: Reweighting

    @cached_property
    def coefs(self) -> Array:
        curves = [part.coefs[:, None] for part in self._curves()]
        return self._in_units(np.vstack(curves), self.anchors.row_lam, self._departures)[0]

    def refit(self, counts: Array) -> Array:
        # The departures rest on all the rows, which a held-out score must not.
        changes, row_lam = self.as_refit(counts)
        return self._in_units(self._changed(changes), row_lam, np.zeros((1, 1)))

    def replicate(self, counts: Array) -> Array:
        changes, row_lam = self.as_replicate(counts)
        return self._in_units(self._changed(changes), row_lam, self._departures)

    @property
    def _added_z(self) -> Array:
        return added_scores(ndtri(self.anchors.tau))

    def _curves(self) -> tuple[PooledCurves, PooledCurves]:
        """Those at the fitted tau, and the added lines, which are too large to keep.

        The added lines pass the anchors' limits. Where they do so tells the share of people there.
        """
        added = self.anchors.pooled_curves(self._added_z)
        return self.anchors.unconstrained, replace(added, limits=(-np.inf, np.inf))

    def _changed(self, changes: Array) -> Array:
        return np.vstack([part.changed(changes) for part in self._curves()])

    @cached_property
    def _departures(self) -> Array:
        """How far each curve and line leaves its anchor: (scores, the program's coefficients).

        A line departs as it would if it were a fitted curve, so it matters little which are. Where
        that cannot be done they are all zero, and the lines follow the fitted curves instead.
        """
        anchors = self.anchors
        program = self.pilot.program
        has_own_effects = len(anchors.columns) < program.n_coefs
        if has_own_effects or program.restrictions.user is not None:
            return np.zeros((1, 1))

        # Solve the lines' programs in one batch. They are put in order afterwards.
        people = program.sampling.effective_size
        reach = np.clip(-ndtri(FEWEST_BEYOND / people), 0, DEPARTING_REACH)
        z = LINE_SCORES[np.abs(LINE_SCORES) <= reach]
        row_lam = np.tile(anchors.row_lam[central(anchors.tau)], (len(z), 1))
        of_lines = replace(anchors, tau=ndtr(z), noncrossing=False, row_lam=row_lam)
        solved = departing_from(self.pilot, of_lines).batched_solution()
        moves = solved.coefs[:, : program.n_coefs] - of_lines.fitted

        own_moves = self.departing.solution.coefs[:, : program.n_coefs] - anchors.fitted
        nearest = np.abs(self._added_z[:, None] - z).argmin(axis=1)
        return np.vstack([own_moves, moves[nearest]])

    def _in_units(self, curves: Array, row_lam: Array, departures: Array) -> Array:
        """From (scores, fits, pooled columns) to (fits, terms' coefficients, scores)."""
        anchors = self.anchors
        model = self.pilot.model
        if self.smoothed_by_user:
            curves = anchors.smoothed(curves, row_lam[central(anchors.tau)])

        n_scores, n_fits, _ = curves.shape
        solved = np.zeros((n_scores, n_fits, model.program.n_coefs))
        solved[:, :, anchors.columns] = curves
        solved += departures[:, None]
        coefs = model.coefficients(solved.reshape(n_scores * n_fits, -1))
        return coefs.reshape(-1, n_scores, n_fits).transpose(2, 0, 1)
