"""``borrow=True``: pool the rows, take an anchor for each curve, and let the curve leave it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense
from qgrowth.inference.covariance import Covariance
from qgrowth.methods.gcrq.borrowing import departures
from qgrowth.methods.gcrq.borrowing.anchors import Anchors
from qgrowth.methods.gcrq.borrowing.description import description
from qgrowth.methods.gcrq.borrowing.errors import FOR_BANDS, FOR_ERRORS, PooledErrors
from qgrowth.methods.gcrq.borrowing.inputs import (
    is_steered,
    model_priors,
    observations,
    pooled_columns,
    smooth_blocks,
)
from qgrowth.methods.gcrq.borrowing.pooled import pool
from qgrowth.methods.gcrq.borrowing.priors import MEDIAN
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.settings import Path, Smoothing


@dataclass(frozen=True, eq=False)
class BorrowedEstimate(Estimate):
    """Its model and `smoothing` are those of the departures; it reports the `pilot`'s `lam`."""

    pilot: Estimate
    anchors: Anchors
    steered: Array
    """For each of the pilot's blocks: is it a smooth whose smoothing the user chose?"""

    @property
    def ordinary(self) -> Estimate:
        return self.pilot

    def anchor(self, counts: Array | None = None) -> Array:
        """A replicate pools its own rows."""
        anchors, curves = self.anchors, self.anchors.fitted
        if counts is not None:
            moves = self._errors.changes(counts) @ anchors.derivatives.swapaxes(1, 2)
            curves = anchors.constrained(anchors.unconstrained[:, None] + moves, self._lighter_kept)
        borrows = np.append(smooth_blocks(self.pilot.model), True)[: len(self.program.blocks)]
        values = self.program.augmented_values(curves)[:, : self.program.n_penalty_rows]
        return values * self.program.by_row(borrows)

    def lighter_lam(self) -> Array:
        """Departures keep their penalty. It is the anchors that are smoothed more lightly."""
        return self.smoothing.row_lam(self.program)

    def sandwich(self, clusters: Array | None) -> tuple[str, Callable[[int], Covariance]]:
        """That of the anchors. It cannot follow the effects that are not pooled."""
        if len(self.anchors.columns) < self.program.n_coefs:
            return "sandwich, as without borrowing", self.pilot.sandwich(clusters)[1]
        return "sandwich", self._covariance

    def _covariance(self, position: int) -> Covariance:
        anchors, program, model = self.anchors, self.pilot.program, self.model
        moves, fixed = anchors.derivatives[position], program.equality_rows(anchors.tau[position])
        if fixed.shape[0]:
            reach = np.linalg.solve(anchors.curvature, dense(fixed).T)
            moves = moves - reach @ np.linalg.pinv(fixed @ reach) @ (fixed @ moves)
        to_terms = model.y_unit * model.coordinates.to_terms(np.eye(program.n_coefs))
        left = to_terms @ moves @ self._pooled_covariance @ moves.T
        return Covariance(left, to_terms, sparse.csr_array((1, len(left))))

    @cached_property
    def _errors(self) -> PooledErrors:
        return PooledErrors(self.anchors.pooled, FOR_BANDS)

    @cached_property
    def _pooled_covariance(self) -> Array:
        return PooledErrors(self.anchors.pooled, FOR_ERRORS).covariance()

    @cached_property
    def _lighter_kept(self) -> Array:
        kept = self.anchors.row_lam
        return np.minimum(kept, self.pilot.lighter_lam()) if self.steered.any() else kept

    @cached_property
    def edf(self) -> Array:
        """For a smooth, those of the pooled median plus the curve's own departures."""
        program, count = self.pilot.program, len(self.pilot.program.blocks)
        edf = term_edf(self.program, self.vertex, "count")[:, :count]
        shared = np.zeros(program.n_coefs)
        shared[self.anchors.columns] = self.anchors.pooled.edf[MEDIAN, : len(self.anchors.columns)]
        for k in np.flatnonzero(smooth_blocks(self.pilot.model)):
            block = program.blocks[k]
            twins = block.directions
            pooled = (shared[block.columns].sum() - block.own_constant) / twins
            own = np.maximum(edf[:, k] - block.least_edf / twins, 0)
            pooled = self._steered_edf[:, k] if self.steered[k] else pooled
            edf[:, k] = np.minimum(pooled + own, block.n_columns / twins)
        return edf

    @cached_property
    def _steered_edf(self) -> Array:
        program, smoothing = self.pilot.program, self.pilot.smoothing
        separate = program.fit(self.settings.tau, smoothing.row_lam(program), start=smoothing.start)
        return term_edf(program, separate, self.settings.edf)

    def totals(self) -> dict[str, Array]:
        return super().totals() | {"edf": total_edf(self.pilot.program, self.edf)}

    @property
    def lambdas(self) -> Array:
        return self.pilot.lambdas

    @property
    def paths(self) -> list[tuple[str, float, Path, Array]]:
        return self.pilot.paths

    def notes(self) -> dict[str, str]:
        return {"Borrowing": description(self.anchors.pooled, self.model)}


def borrowed(pilot: Estimate) -> BorrowedEstimate:
    """The `pilot` gives a start, the effects that are not pooled, and any `lam` of the user's."""
    model, program, tau = pilot.model, pilot.program, pilot.settings.tau
    smooth, columns = smooth_blocks(model), pooled_columns(model)
    steered = smooth & [is_steered(p.spec, pilot.settings) for _, p in model.penalised]
    own_lam = pilot.smoothing.row_lam(program)

    rows, median = observations(pilot, columns)
    priors, bends = model_priors(model, rows, columns, steered)
    pooled = pool(rows, priors, median)
    kept_lam = own_lam * program.by_row(steered | ~smooth)
    anchors = Anchors(program, tau, pilot.noncrossing, pooled, columns, kept_lam, bends)

    # Penalised levels and lassos share a curve's height with the rest, so then it is not held.
    order = rows.design @ pooled.coefs[MEDIAN] if smooth.all() else None
    final, bending = departures.departure_program(program, smooth, order), program.by_row(smooth)
    holding = departures.holding_lam(program, tau, pooled.design_effect)
    row_lam = np.hstack([kept_lam, holding])[:, : final.n_penalty_rows]
    places = np.flatnonzero(bending)
    least = departures.bending_lam(program, places, columns, tau, pooled.design_effect)
    row_lam[:, places] = np.maximum(row_lam[:, places], least)
    lam = np.ones((len(tau), len(final.blocks)))
    smoothing = Smoothing(lam, row_lam, converged=pilot.smoothing.converged)
    shared = replace(model, program=final), pilot.settings, smoothing, pilot.noncrossing
    return BorrowedEstimate(*shared, pilot, anchors, steered)
