"""The tuned solver's strategy: where to start, which rows to keep, which method to run."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense, in_blocks
from qgrowth.solver.batch import Batch, RowCosts, is_optimal, observation_costs
from qgrowth.solver.interior import interior_point
from qgrowth.solver.operators import DenseRows, SparseRows
from qgrowth.solver.pilot import Pilot
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.screening import (
    THINNING,
    Observations,
    Screen,
    keep_all,
    keep_nearest,
    misplaced,
    scatter,
    thinned_rows,
)
from qgrowth.solver.simplex import simplex

# Past this many coefficients a sparse interior point beats a dense simplex.
WIDEST_DENSE = 250
JITTER = 1e-9
# Programs are solved together for as long as their arrays stay about this small.
BATCH_CELLS = 1_500_000
# A screen keeps about this many times sqrt(observations * coefficients) rows.
BAND = 1.5


class SparseStrategy:
    """Too many coefficients for dense algebra: the interior point on all rows."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.rows = SparseRows(matrix)

    def solve(self, batch: Batch, start: SolverResult | None) -> SolverResult:
        result = unsolved(len(batch), *self.rows.rows.shape)
        for i in range(len(batch)):
            one = batch.take(slice(i, i + 1))
            costs = one.costs()
            first = (result if start is None else start).coefs[i : i + 1]
            coefs, duals = interior_point(self.rows, costs.nearer(), first)
            result.coefs[i] = coefs[0]
            result.certified[i] = is_optimal(self.rows, costs, coefs, duals)[0]
            result.loss[i] = _loss(costs, self.rows.apply(coefs), len(batch.y))[0]
        return result


class DenseStrategy:
    """Screen the observations; then the simplex, or the interior point for a squared penalty."""

    def __init__(self, observations: Observations, augmented: Array) -> None:
        self.observations, self.augmented = observations, augmented
        self.size, self.width = observations.size, observations.width
        self.with_artificial = np.vstack([augmented, np.eye(self.width)])
        self.band = int(BAND * np.sqrt(self.size * self.width)) + 2 * self.width
        self.pilot: Pilot | None = None
        self._last: tuple[Array | None, dict[float, Screen]] = None, {}

    def solve(self, batch: Batch, start: SolverResult | None) -> SolverResult:
        if self.pilot is None and 3 * self.band <= self.size:
            self.pilot = Pilot(self.observations, batch.y)
        result = unsolved(len(batch), self.size + len(self.augmented), self.width)
        for part in self._parts(len(batch), self.band):
            some, first = batch.take(part), (start or result).take(part)
            if self.pilot is None:
                screen = keep_all(self.observations, some)
            else:
                if start is None:
                    first.coefs[:] = self.pilot.curves(some, self.augmented)
                screen = self._first_screen(some, first)
            result.put(part, self._solve_exactly(some, first, screen, first.coefs))
        return result

    def _parts(self, count: int, band: int) -> list[slice]:
        cells = max(self.size // 8, (min(band, self.size) + len(self.with_artificial)) * self.width)
        return in_blocks(count, BATCH_CELLS // cells)

    def _known_screens(self, weights: Array) -> dict[float, Screen]:
        """The rows kept for each tau, which serve again for as long as the weights are the same."""
        # Read once, since another thread may be solving under other weights.
        last = self._last
        if weights is not last[0]:
            self._last = last = weights, {}
        return last[1]

    def _first_screen(self, batch: Batch, start: SolverResult) -> Screen:
        if len(batch.weights) > 1:
            return self._screen(batch, start, start.coefs, self.band)
        known = self._known_screens(batch.weights)
        screens = {i: known[tau] for i, tau in enumerate(batch.tau) if tau in known}
        stale = np.flatnonzero(
            [
                i not in screens or screens[i].side[0, basis[basis < self.size]].any()
                for i, basis in enumerate(start.basis)
            ]
        )
        if len(stale):
            first = start.take(stale)
            fresh = self._screen(batch.take(stale), first, first.coefs, self.band)
            for place, i in enumerate(stale):
                screens[int(i)] = known[batch.tau[i]] = fresh.take(slice(place, place + 1))
            if len(stale) == len(batch):
                return fresh
        return Screen.join([screens[i] for i in range(len(batch))])

    def _screen(
        self,
        batch: Batch,
        start: SolverResult,
        centre: Array,
        band: int,
        wrong_side: Array | None = None,
    ) -> Screen:
        if self.pilot is None or 2 * band > self.size:
            return keep_all(self.observations, batch)
        residual = self.observations.residuals(batch.y, centre)
        score = np.multiply(residual, self.pilot.inverse_se, dtype=np.float32)
        if wrong_side is not None:
            score *= ~wrong_side
        programs, slots = np.nonzero(start.basis < self.size)
        needed = programs, start.basis[programs, slots]
        return keep_nearest(self.observations, batch, score, needed, band)

    def _solve_exactly(
        self, batch: Batch, start: SolverResult, screen: Screen, centre: Array
    ) -> SolverResult:
        """Solve on a screen. Where that fails, or a globbed row changes side, double its width."""
        try:
            result = self._solve_screened(batch, start, screen)
        except np.linalg.LinAlgError:
            result = unsolved(len(batch), self.size + len(self.augmented), self.width)
        if screen.side.size == 0:
            return result
        wrong_side = misplaced(self.observations, batch, screen, result.coefs)
        failed = np.flatnonzero(wrong_side.any(axis=1) | ~result.certified)
        band = 2 * screen.index.shape[1]
        for again in (failed[part] for part in self._parts(len(failed), band)):
            # A few misplaced rows are added to the band. Many mean that its centre was far off.
            far_off = np.count_nonzero(wrong_side[again], axis=1) > band // 4
            far_off |= ~result.certified[again]
            some, first, around = batch.take(again), result.take(again), centre[again]
            first.put(far_off, start.take(again[far_off]))
            if far_off.any() and band == 2 * self.band and self.size > THINNING * band:
                first.put(far_off, self._on_subsample(some.take(np.flatnonzero(far_off))))
                around[far_off] = first.coefs[far_off]
            wider = self._screen(some, first, around, band, wrong_side[again] & ~far_off[:, None])
            result.put(again, self._solve_exactly(some, first, wider, around))
        if len(batch.weights) == 1:
            for tau in batch.tau[failed]:
                self._last[1].pop(tau, None)
        return result

    @cached_property
    def _thinned(self) -> tuple[Array, DenseStrategy]:
        chosen = thinned_rows(self.size)
        return chosen, DenseStrategy(Observations(self.observations.matrix[chosen]), self.augmented)

    def _on_subsample(self, batch: Batch) -> SolverResult:
        """A better centre for the band: the fit to a subsample of the rows."""
        chosen, thinned = self._thinned
        weights = batch.weights[:, chosen] * THINNING
        rough = thinned.solve(Batch(batch.y[chosen], batch.tau, weights, batch.augmented), None)
        numbers = np.concatenate([chosen, self.size + np.arange(len(self.with_artificial))])
        return SolverResult(rough.coefs, rough.loss, rough.certified, numbers[rough.basis])

    def _solve_screened(self, batch: Batch, start: SolverResult, screen: Screen) -> SolverResult:
        kept = screen.rows.shape[1]
        quadratic = batch.augmented.variance.any()
        augmented = self.augmented if quadratic else self.with_artificial
        rows = np.empty((len(batch), kept + len(augmented), self.width))
        rows[:, :kept], rows[:, kept:] = screen.rows, augmented
        costs = observation_costs(screen.y, batch.tau, screen.weights).followed_by(batch.augmented)
        operator, basis = DenseRows(rows), start.basis
        if quadratic:
            coefs, duals = interior_point(
                operator, costs.nearer(), start.coefs, screen.perturbation
            )
        else:
            zeros = np.zeros_like(start.coefs)
            costs = costs.followed_by(RowCosts(start.coefs, zeros, zeros, zeros))
            coefs, duals, basis = self._run_simplex(rows, costs, screen, basis)
        certified = is_optimal(operator, costs, coefs, duals, screen.perturbation)
        return SolverResult(
            coefs, _loss(costs, operator.apply(coefs), kept), certified, basis.copy()
        )

    def _run_simplex(
        self, rows: Array, costs: RowCosts, screen: Screen, basis: Array
    ) -> tuple[Array, Array, Array]:
        """Take and return a basis in the whole program's row numbers.

        The two globs have no number there, so they get a fraction that keeps the order.
        """
        n_programs, n_rows = costs.target.shape
        each = np.arange(n_programs)[:, None]
        others = self.size + np.arange(len(self.with_artificial))
        numbers = np.full((n_programs, n_rows), self.size - 0.5)
        numbers[:, : screen.index.shape[1]], numbers[:, -len(others) :] = screen.index, others
        apart = each * (others[-1] + 1)
        local = np.searchsorted((numbers + apart).ravel(), basis + apart) - each * n_rows
        jitter = JITTER * scatter(numbers)
        total = screen.weights.sum(axis=1).max()
        coefs, duals, local = simplex(rows, costs, screen.perturbation, local, jitter, total)
        return coefs, duals, _without_globs(numbers[each, local], others[-self.width :])


def _without_globs(basis: Array, artificial: Array) -> Array:
    """Replace a basis that has a glob, and so cannot start another solve, by artificial rows."""
    return np.where((basis % 1).any(axis=1, keepdims=True), artificial, basis.astype(np.intp))


def _loss(costs: RowCosts, fitted: Array, n_observations: int) -> Array:
    residual = (costs.target - fitted)[:, :n_observations]
    lower, upper = costs.lower[:, :n_observations], costs.upper[:, :n_observations]
    return np.maximum(lower * residual, upper * residual).sum(axis=1)


def choose_strategy(
    matrix: sparse.csr_array, n_observations: int
) -> DenseStrategy | SparseStrategy:
    if matrix.shape[1] > WIDEST_DENSE:
        return SparseStrategy(matrix)
    cells = matrix.shape[0] * matrix.shape[1]
    rows = matrix.toarray() if cells <= 1e6 or (matrix.shape[1] <= 40 and cells <= 3e7) else matrix
    return DenseStrategy(Observations(rows[:n_observations]), dense(rows[n_observations:]))
