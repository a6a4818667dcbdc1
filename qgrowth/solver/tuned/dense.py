"""The strategy for few coefficients: where to start, which rows to keep, which method to run."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array, in_blocks
from qgrowth.solver.batch import Batch, RowCosts, is_optimal, observation_costs
from qgrowth.solver.result import NO_BASIS, SolverResult, unsolved
from qgrowth.solver.tuned.active_set import solve_quadratic
from qgrowth.solver.tuned.operators import DenseRows, independent_rows
from qgrowth.solver.tuned.pilot import Pilot
from qgrowth.solver.tuned.screening import (
    THINNING,
    Observations,
    Screen,
    keep_all,
    keep_nearest,
    misplaced,
    scatter,
    thinned_rows,
)
from qgrowth.solver.tuned.simplex import simplex

JITTER = 1e-9
# Under a squared penalty the perturbation also moves a unique optimum, so it takes this share.
SQUARED_SHIFT = 0.1
# A constraint becomes an exact penalty, of this many times the total weight.
BIG_M = 1e4
# Programs are solved together for as long as their arrays stay about this small.
BATCH_CELLS = 1_500_000
# A screen keeps about this many times sqrt(observations * coefficients) rows.
BAND = 1.5


class DenseStrategy:
    """Screen the observations; then the simplex, or an active set for a squared penalty."""

    def __init__(self, observations: Observations, augmented: Array) -> None:
        self.observations, self.augmented = observations, augmented
        self.size, self.width = observations.size, observations.width
        self.with_artificial = np.vstack([augmented, np.eye(self.width)])
        self.band = int(BAND * np.sqrt(self.size * self.width)) + 2 * self.width
        self.pilot: Pilot | None = None
        self._last: tuple[Array, dict[float, Screen]] = np.empty(0), {}

    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult:
        if self.pilot is None and 3 * self.band <= self.size:
            self.pilot = Pilot(self.observations, batch.y)
        result = self._unsolved(batch, with_duals)
        for part in self._parts(len(batch), self.band):
            some, first = batch.take(part), (start or result).take(part)
            if self.pilot is None:
                screen = keep_all(self.observations, some)
            else:
                if start is None:
                    first.coefs[:] = self.pilot.curves(some, self.augmented)
                screen = self._first_screen(some, first)
            result.put(part, self._solve_exactly(some, first, screen, first.coefs, with_duals))
        return result

    def _unsolved(self, batch: Batch, with_duals: bool) -> SolverResult:
        return unsolved(len(batch), self.size + len(self.augmented), self.width, with_duals)

    def _parts(self, count: int, band: int) -> list[slice]:
        cells = max(self.size // 8, (min(band, self.size) + len(self.with_artificial)) * self.width)
        return in_blocks(count, BATCH_CELLS // cells)

    def _known_screens(self, weights: Array) -> dict[float, Screen]:
        """The rows kept for each tau, which serve again for as long as the weights are the same."""
        # Read once, since another thread may be solving under other weights.
        last = self._last
        if weights is not last[0] and not np.array_equal(weights, last[0]):
            self._last = last = weights, {}
        return last[1]

    def _first_screen(self, batch: Batch, start: SolverResult) -> Screen:
        if len(batch.weights) > 1:
            return self._screen(batch, start, start.coefs, self.band)
        known = self._known_screens(batch.weights)
        screens = {i: known[tau] for i, tau in enumerate(batch.tau) if tau in known}
        if len(batch) > 1:
            # A widened screen can serve only a program on its own.
            screens = {i: s for i, s in screens.items() if s.index.shape[1] == self.band}
        stale = np.flatnonzero(
            [
                i not in screens or screens[i].side[0, basis[self._observed(basis)]].any()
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

    def _remember(self, batch: Batch, screen: Screen) -> None:
        """Keep a wider screen in place of one that failed, unless it is no screen at all."""
        known = self._known_screens(batch.weights)
        for i, tau in enumerate(batch.tau):
            known.pop(tau, None)
            if screen.side.size and screen.index.shape[1] <= 2 * self.band:
                known[tau] = screen.take(slice(i, i + 1))

    def _observed(self, basis: Array) -> Array:
        return (basis != NO_BASIS) & (basis < self.size)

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
        programs, slots = np.nonzero(self._observed(start.basis))
        needed = programs, start.basis[programs, slots]
        return keep_nearest(self.observations, batch, score, needed, band)

    def _solve_exactly(
        self, batch: Batch, start: SolverResult, screen: Screen, centre: Array, with_duals: bool
    ) -> SolverResult:
        """Solve on a screen. Where that fails, or a globbed row changes side, double its width."""
        result = self._try_screened(batch, start, screen, with_duals)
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
            if len(batch.weights) == 1:
                self._remember(some, wider)
            result.put(again, self._solve_exactly(some, first, wider, around, with_duals))
        return result

    @cached_property
    def _thinned(self) -> tuple[Array, DenseStrategy]:
        chosen = thinned_rows(self.size)
        return chosen, DenseStrategy(Observations(self.observations.matrix[chosen]), self.augmented)

    def _on_subsample(self, batch: Batch) -> SolverResult:
        """A better centre for the band: the fit to a subsample of the rows."""
        chosen, thinned = self._thinned
        weights = batch.weights[:, chosen] * THINNING
        rough = thinned.solve(replace(batch, y=batch.y[chosen], weights=weights), None, False)
        numbers = np.concatenate([chosen, self.size + np.arange(len(self.with_artificial))])
        return replace(rough, basis=np.append(numbers, NO_BASIS)[rough.basis])

    def _try_screened(
        self, batch: Batch, start: SolverResult, screen: Screen, with_duals: bool
    ) -> SolverResult:
        """A program that breaks down is left uncertified, and does not take the others with it."""
        try:
            return self._solve_screened(batch, start, screen, with_duals)
        except np.linalg.LinAlgError:
            result = self._unsolved(batch, with_duals)
        if len(batch) > 1:
            for half in in_blocks(len(batch), (len(batch) + 1) // 2):
                parts = batch.take(half), start.take(half), screen.take(half)
                result.put(half, self._try_screened(*parts, with_duals))
        return result

    def _solve_screened(
        self, batch: Batch, start: SolverResult, screen: Screen, with_duals: bool
    ) -> SolverResult:
        kept = screen.rows.shape[1]
        rows = np.empty((len(batch), kept + len(self.with_artificial), self.width))
        rows[:, :kept], rows[:, kept:] = screen.rows, self.with_artificial
        observed = observation_costs(screen.y, batch.tau, screen.weights)
        zeros = np.zeros_like(start.coefs)
        artificial = RowCosts(start.coefs, zeros, zeros, zeros)
        pivoted = costs = observed.followed_by(batch.augmented).followed_by(artificial)
        independent = _without_redundant(batch.augmented, self.augmented)
        if independent is not batch.augmented:
            pivoted = observed.followed_by(independent).followed_by(artificial)
        squared = batch.augmented.variance.any(axis=1, keepdims=True)
        linear = screen.perturbation * np.where(squared, SQUARED_SHIFT, 1)
        linear = linear if batch.linear is None else linear + batch.linear
        operator = DenseRows(rows)
        coefs, duals, basis = self._pivot(rows, pivoted, linear, screen, start)
        certified = is_optimal(operator, costs, coefs, duals, linear)
        result = SolverResult(coefs, costs.loss(operator.apply(coefs), kept), certified, basis)
        if not with_duals:
            return result
        own = screen.shared_out(duals[:, :kept], batch.weights)
        return replace(result, duals=np.hstack([own, duals[:, kept : kept + len(self.augmented)]]))

    def _pivot(
        self, rows: Array, costs: RowCosts, linear: Array, screen: Screen, start: SolverResult
    ) -> tuple[Array, Array, Array]:
        """Coefficients, duals and a basis in the whole program's row numbers.

        The two globs have no number there, so they get a fraction that keeps the order.
        """
        n_programs, n_rows = costs.target.shape
        each = np.arange(n_programs)[:, None]
        others = self.size + np.arange(len(self.with_artificial))
        numbers = np.full((n_programs, n_rows), self.size - 0.5)
        numbers[:, : screen.index.shape[1]], numbers[:, -len(others) :] = screen.index, others
        quadratic, unknown = costs.variance.any(), start.basis == NO_BASIS
        # The simplex needs a whole basis, and a working set is only part of one.
        unknown = unknown if quadratic else unknown.any(axis=1, keepdims=True)
        basis = np.where(unknown, others[-self.width :], start.basis)
        apart = each * (others[-1] + 1)
        local = np.searchsorted((numbers + apart).ravel(), basis + apart) - each * n_rows
        # A constraint is only ever loosened, so that they can all still hold.
        direction = np.isfinite(costs.upper) - 1.0 * (np.isinf(costs.upper) & (costs.lower == 0))
        jitter = JITTER * scatter(numbers) * direction
        big_m = BIG_M * screen.weights.sum(axis=1).max()
        if quadratic:
            coefs, duals, local = solve_quadratic(
                rows, costs, linear, local, jitter, start.coefs, big_m
            )
        else:
            coefs, duals, local = simplex(rows, costs, linear, local, jitter, big_m)
        reached = np.where(local == NO_BASIS, NO_BASIS, numbers[each, local])
        has_glob = (reached % 1).any(axis=1, keepdims=True)
        return coefs, duals, np.where(has_glob, NO_BASIS, reached.astype(np.intp))


def _without_redundant(costs: RowCosts, rows: Array) -> RowCosts:
    """Switch off the equalities that follow from others, since no basis can have them all."""
    equal = np.isinf(costs.lower) & np.isinf(costs.upper) & (costs.variance == 0)
    if np.count_nonzero(equal) < 2:
        return costs
    kept = ~equal
    for program, marks in enumerate(equal):
        kept[program, np.flatnonzero(marks)[independent_rows(rows[marks], 1e-10)]] = True
    return RowCosts(*(np.where(kept, part, 0) for part in costs.parts()))
