"""The tuned solver's strategy: where to start, which rows to keep, which method to run."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense, in_blocks
from qgrowth.solve.batch import Batch, Vectors, is_optimal, observation_vectors
from qgrowth.solve.interior import interior_point
from qgrowth.solve.operators import DenseRows, SparseRows
from qgrowth.solve.pilot import Pilot
from qgrowth.solve.screening import (
    THINNING,
    Observations,
    Screen,
    keep_all,
    keep_nearest,
    misplaced,
    scatter,
    thinned_rows,
)
from qgrowth.solve.simplex import simplex
from qgrowth.solve.solution import Solution, unsolved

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

    def solve(self, batch: Batch, start: Solution | None) -> Solution:
        solution = unsolved(len(batch), *self.rows.rows.shape)
        for i in range(len(batch)):
            one = batch.take(slice(i, i + 1))
            vectors = one.vectors()
            first = (solution if start is None else start).coefs[i : i + 1]
            coefs, duals = interior_point(self.rows, vectors.nearer(), first)
            solution.coefs[i] = coefs[0]
            solution.certified[i] = is_optimal(self.rows, vectors, coefs, duals)[0]
            solution.loss[i] = _loss(vectors, self.rows.apply(coefs), len(batch.y))[0]
        return solution


class DenseStrategy:
    """Screen the observations; then the simplex, or the interior point for a squared penalty."""

    def __init__(self, observations: Observations, rules: Array) -> None:
        self.observations, self.rules = observations, rules
        self.size, self.width = observations.size, observations.width
        self.rules_and_holds = np.vstack([rules, np.eye(self.width)])
        self.band = int(BAND * np.sqrt(self.size * self.width)) + 2 * self.width
        self.pilot: Pilot | None = None
        self._last: tuple[Array | None, dict[float, Screen]] = None, {}

    def solve(self, batch: Batch, start: Solution | None) -> Solution:
        if self.pilot is None and 3 * self.band <= self.size:
            self.pilot = Pilot(self.observations, batch.y)
        solution = unsolved(len(batch), self.size + len(self.rules), self.width)
        for part in self._parts(len(batch), self.band):
            some, first = batch.take(part), (start or solution).take(part)
            if self.pilot is None:
                screen = keep_all(self.observations, some)
            else:
                if start is None:
                    first.coefs[:] = self.pilot.curves(some, self.rules)
                screen = self._first_screen(some, first)
            solution.put(part, self._solve_exactly(some, first, screen, first.coefs))
        return solution

    def _parts(self, count: int, band: int) -> list[slice]:
        cells = max(self.size // 8, (min(band, self.size) + len(self.rules_and_holds)) * self.width)
        return in_blocks(count, BATCH_CELLS // cells)

    def _known_screens(self, weights: Array) -> dict[float, Screen]:
        """The rows kept for each tau, which serve again for as long as the weights are the same."""
        # Read once, since another thread may be solving under other weights.
        last = self._last
        if weights is not last[0]:
            self._last = last = weights, {}
        return last[1]

    def _first_screen(self, batch: Batch, start: Solution) -> Screen:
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
        self, batch: Batch, start: Solution, centre: Array, band: int, strays: Array | None = None
    ) -> Screen:
        if self.pilot is None or 2 * band > self.size:
            return keep_all(self.observations, batch)
        residual = self.observations.residuals(batch.y, centre)
        score = np.multiply(residual, self.pilot.steadiness, dtype=np.float32)
        if strays is not None:
            score *= ~strays
        programs, slots = np.nonzero(start.basis < self.size)
        needed = programs, start.basis[programs, slots]
        return keep_nearest(self.observations, batch, score, needed, band)

    def _solve_exactly(
        self, batch: Batch, start: Solution, screen: Screen, centre: Array
    ) -> Solution:
        """Solve on a screen. Where that fails, or a summed row changes side, double its width."""
        try:
            solution = self._solve_screened(batch, start, screen)
        except np.linalg.LinAlgError:
            solution = unsolved(len(batch), self.size + len(self.rules), self.width)
        if screen.side.size == 0:
            return solution
        strays = misplaced(self.observations, batch, screen, solution.coefs)
        failed = np.flatnonzero(strays.any(axis=1) | ~solution.certified)
        band = 2 * screen.index.shape[1]
        for again in (failed[part] for part in self._parts(len(failed), band)):
            # A few strays are added by name. Many mean that the curve escaped, and say nothing.
            escaped = np.count_nonzero(strays[again], axis=1) > band // 4
            escaped |= ~solution.certified[again]
            some, first, around = batch.take(again), solution.take(again), centre[again]
            first.put(escaped, start.take(again[escaped]))
            if escaped.any() and band == 2 * self.band and self.size > THINNING * band:
                first.put(escaped, self._on_fewer_rows(some.take(np.flatnonzero(escaped))))
                around[escaped] = first.coefs[escaped]
            wider = self._screen(some, first, around, band, strays[again] & ~escaped[:, None])
            solution.put(again, self._solve_exactly(some, first, wider, around))
        if len(batch.weights) == 1:
            for tau in batch.tau[failed]:
                self._last[1].pop(tau, None)
        return solution

    @cached_property
    def _thinned(self) -> tuple[Array, DenseStrategy]:
        chosen = thinned_rows(self.size)
        return chosen, DenseStrategy(Observations(self.observations.matrix[chosen]), self.rules)

    def _on_fewer_rows(self, batch: Batch) -> Solution:
        """A new centre for a curve that keeps escaping: its fit to a fraction of the rows."""
        chosen, thinned = self._thinned
        weights = batch.weights[:, chosen] * THINNING
        rough = thinned.solve(Batch(batch.y[chosen], batch.tau, weights, batch.rules), None)
        numbers = np.concatenate([chosen, self.size + np.arange(len(self.rules_and_holds))])
        return Solution(rough.coefs, rough.loss, rough.certified, numbers[rough.basis])

    def _solve_screened(self, batch: Batch, start: Solution, screen: Screen) -> Solution:
        kept = screen.rows.shape[1]
        quadratic = batch.rules.softness.any()
        rules = self.rules if quadratic else self.rules_and_holds
        rows = np.empty((len(batch), kept + len(rules), self.width))
        rows[:, :kept], rows[:, kept:] = screen.rows, rules
        vectors = observation_vectors(screen.y, batch.tau, screen.weights).followed_by(batch.rules)
        operator, basis = DenseRows(rows), start.basis
        if quadratic:
            coefs, duals = interior_point(operator, vectors.nearer(), start.coefs, screen.tilt)
        else:
            zeros = np.zeros_like(start.coefs)
            vectors = vectors.followed_by(Vectors(start.coefs, zeros, zeros, zeros))
            coefs, duals, basis = self._run_simplex(rows, vectors, screen, basis)
        certified = is_optimal(operator, vectors, coefs, duals, screen.tilt)
        return Solution(coefs, _loss(vectors, operator.apply(coefs), kept), certified, basis.copy())

    def _run_simplex(
        self, rows: Array, vectors: Vectors, screen: Screen, basis: Array
    ) -> tuple[Array, Array, Array]:
        """Take and return a basis in the whole program's row numbers.

        The two summed rows have no number there, so they get a fraction that keeps the order.
        """
        n_programs, n_rows = vectors.target.shape
        each = np.arange(n_programs)[:, None]
        others = self.size + np.arange(len(self.rules_and_holds))
        numbers = np.full((n_programs, n_rows), self.size - 0.5)
        numbers[:, : screen.index.shape[1]], numbers[:, -len(others) :] = screen.index, others
        apart = each * (others[-1] + 1)
        local = np.searchsorted((numbers + apart).ravel(), basis + apart) - each * n_rows
        jitter = JITTER * scatter(numbers)
        total = screen.weights.sum(axis=1).max()
        coefs, duals, local = simplex(rows, vectors, screen.tilt, local, jitter, total)
        return coefs, duals, _without_sums(numbers[each, local], others[-self.width :])


def _without_sums(basis: Array, holds: Array) -> Array:
    """A basis that holds a summed row cannot start another solve: hold every coefficient."""
    return np.where((basis % 1).any(axis=1, keepdims=True), holds, basis.astype(np.intp))


def _loss(vectors: Vectors, fitted: Array, n_observations: int) -> Array:
    residual = (vectors.target - fitted)[:, :n_observations]
    lower, upper = vectors.lower[:, :n_observations], vectors.upper[:, :n_observations]
    return np.maximum(lower * residual, upper * residual).sum(axis=1)


def choose_strategy(
    matrix: sparse.csr_array, n_observations: int
) -> DenseStrategy | SparseStrategy:
    if matrix.shape[1] > WIDEST_DENSE:
        return SparseStrategy(matrix)
    cells = matrix.shape[0] * matrix.shape[1]
    rows = matrix.toarray() if cells <= 1e6 or (matrix.shape[1] <= 40 and cells <= 3e7) else matrix
    return DenseStrategy(Observations(rows[:n_observations]), dense(rows[n_observations:]))
