"""The strategy for few coefficients: where to start, and which observations to keep."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array, in_blocks
from qgrowth.solver.batch import Batch
from qgrowth.solver.result import NO_BASIS, SolverResult, unsolved
from qgrowth.solver.tuned.pilot import Pilot
from qgrowth.solver.tuned.screening import (
    THINNING,
    Observations,
    Screen,
    keep_all,
    keep_nearest,
    misplaced,
    thinned_rows,
)
from qgrowth.solver.tuned.small import SmallSolver, StandIns

# Programs are solved together for as long as their arrays have about this many cells. Both this
# and the next were chosen by timing.
BATCH_CELLS = 1_500_000
# A screen keeps about this many times sqrt(observations * coefficients) rows.
BAND = 1.5
# It keeps this many more besides, since they cost less than a second attempt would.
SPARE_ROWS = 50
# A pilot's start saves more pivots than it costs from this many observations. Both are from timing.
FEWEST_FOR_PILOT = 50


def band_size(observations: Observations) -> int:
    """How many rows a first screen keeps."""
    near_curve = int(BAND * np.sqrt(observations.size * observations.width))
    return near_curve + 2 * observations.width + SPARE_ROWS


class DenseStrategy:
    """Screen the observations, solve on those kept, and widen the screen until it proves right.

    A basis numbers the observations, then the augmented rows, then the artificial ones.
    """

    def __init__(self, observations: Observations, augmented: Array) -> None:
        self.observations = observations
        self.augmented = augmented
        self.size = observations.size
        self.width = observations.width
        self.band = band_size(observations)
        self.small = SmallSolver(augmented)
        self.last_numbers = self.size + np.arange(len(self.small.last_rows))
        self.pilot: Pilot | None = None
        self._last: tuple[Array, dict[float, Screen]] = (np.empty(0), {})

    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult:
        self._fit_pilot(batch.y)
        result = self._unsolved(batch, with_duals)
        for part in self._parts(len(batch), self.band):
            some = batch.take(part)
            first = self.cold_start(some) if start is None else start.take(part)
            screen = self._first_screen(some, first)
            result.put(part, self._solve_exactly(some, first, screen, first.coefs, with_duals))
        return result

    def _unsolved(self, batch: Batch, with_duals: bool) -> SolverResult:
        return unsolved(len(batch), self.size + len(self.augmented), self.width, with_duals)

    def _fit_pilot(self, y: Array) -> None:
        if self.pilot is None and self.size >= FEWEST_FOR_PILOT:
            self.pilot = Pilot(self.observations, y)

    def cold_start(self, batch: Batch) -> SolverResult:
        """Rough coefficients, and no basis."""
        self._fit_pilot(batch.y)
        start = self._unsolved(batch, with_duals=False)
        if self.pilot is not None:
            start.coefs[:] = self.pilot.curves(batch, self.augmented)
        return start

    def _parts(self, n_programs: int, band: int) -> list[slice]:
        """Runs of programs to solve together."""
        n_rows = min(band, self.size) + len(self.last_numbers)
        # A screen also has a byte for each observation, and a cell is eight bytes.
        cells = max(n_rows * self.width, self.size // 8)
        return in_blocks(n_programs, BATCH_CELLS // cells)

    def _is_observation(self, basis: Array) -> Array:
        return (basis != NO_BASIS) & (basis < self.size)

    # Choosing a screen

    def _screen_pays(self, band: int) -> bool:
        """It must sum most of the rows, and needs the pilot to say which."""
        return self.pilot is not None and 2 * band <= self.size

    def _known_screens(self, weights: Array) -> dict[float, Screen]:
        """The rows kept for each tau, which serve again for as long as the weights are the same."""
        # Read once, since another thread may be solving under other weights.
        last_weights, screens = self._last
        if weights is not last_weights and not np.array_equal(weights, last_weights):
            screens = {}
            self._last = (weights, screens)
        return screens

    def _first_screen(self, batch: Batch, start: SolverResult) -> Screen:
        """For each program the last screen of its tau, if that can serve, or else a new one."""
        if not self._screen_pays(self.band):
            return keep_all(self.observations, batch)
        if len(batch.weights) > 1:
            return self._screen(batch, start, start.coefs, self.band)

        known = self._known_screens(batch.weights)
        screens: dict[int, Screen] = {}
        stale = []
        for program, tau in enumerate(batch.tau):
            screen = known.get(tau)
            if screen is not None and self._can_serve(screen, start.basis[program], len(batch)):
                screens[program] = screen
            else:
                stale.append(program)

        if stale:
            first = start.take(np.array(stale))
            fresh = self._screen(batch.take(np.array(stale)), first, first.coefs, self.band)
            for place, program in enumerate(stale):
                screens[program] = fresh.take(slice(place, place + 1))
                known[batch.tau[program]] = screens[program]
            if len(stale) == len(batch):
                return fresh
        return Screen.join([screens[program] for program in range(len(batch))])

    def _can_serve(self, screen: Screen, basis: Array, n_programs: int) -> bool:
        # The screens of a batch have one size, so a widened one serves only a program on its own.
        if n_programs > 1 and screen.n_kept != self.band:
            return False
        basic_observations = basis[self._is_observation(basis)]
        return not screen.side[0, basic_observations].any()

    def _remember(self, batch: Batch, screen: Screen) -> None:
        """Keep a wider screen in place of one that failed, unless it has grown too wide."""
        known = self._known_screens(batch.weights)
        for program, tau in enumerate(batch.tau):
            known.pop(tau, None)
            if not screen.keeps_all and screen.n_kept <= 2 * self.band:
                known[tau] = screen.take(slice(program, program + 1))

    def _screen(
        self,
        batch: Batch,
        start: SolverResult,
        centre: Array,
        band: int,
        also_kept: Array | None = None,
    ) -> Screen:
        """Keep the basis of `start`, the rows `also_kept`, and those nearest to `centre`."""
        if not self._screen_pays(band):
            return keep_all(self.observations, batch)
        assert self.pilot is not None
        score = self.observations.scores(batch.y, centre, self.pilot.inverse_se)
        if also_kept is not None:
            score *= ~also_kept
        programs, slots = np.nonzero(self._is_observation(start.basis))
        basic = (programs, start.basis[programs, slots])
        return keep_nearest(self.observations, batch, score, basic, band)

    # Widening it

    def _solve_exactly(
        self, batch: Batch, start: SolverResult, screen: Screen, centre: Array, with_duals: bool
    ) -> SolverResult:
        """Solve on a screen. Where that fails, or a glob's row changes side, double its width."""
        result = self._try_screened(batch, start, screen, with_duals)
        if screen.keeps_all:
            return result
        wrong_side = misplaced(self.observations, batch, screen, result.coefs)
        failed = np.flatnonzero(wrong_side.any(axis=1) | ~result.certified)

        band = 2 * screen.n_kept
        for part in self._parts(len(failed), band):
            again = failed[part]
            some = batch.take(again)
            new_start = result.take(again)
            new_centre = centre[again]
            also_kept = wrong_side[again]

            # A few misplaced rows are added to the band. Many mean that its centre was far off,
            # and that the answer is no use as a start.
            many_misplaced = np.count_nonzero(also_kept, axis=1) > band // 4
            far_off = np.flatnonzero(many_misplaced | ~result.certified[again])
            also_kept[far_off] = False
            new_start.put(far_off, start.take(again[far_off]))
            is_first_retry = band == 2 * self.band
            # A linear term is a sum over all the rows, which those of a subsample may not balance.
            can_thin = self.size > THINNING * band and batch.linear is None
            if len(far_off) and is_first_retry and can_thin:
                rough = self._on_subsample(some.take(far_off))
                new_start.put(far_off, rough)
                new_centre[far_off] = rough.coefs

            wider = self._screen(some, new_start, new_centre, band, also_kept)
            if len(batch.weights) == 1:
                self._remember(some, wider)
            result.put(again, self._solve_exactly(some, new_start, wider, new_centre, with_duals))
        return result

    @cached_property
    def _thinned(self) -> tuple[Array, DenseStrategy]:
        chosen = thinned_rows(self.size)
        observations = Observations(self.observations.matrix[chosen])
        return chosen, DenseStrategy(observations, self.augmented)

    def _on_subsample(self, batch: Batch) -> SolverResult:
        """A better centre for the band: the fit to a subsample of the rows."""
        chosen, strategy = self._thinned
        thinned = replace(batch, y=batch.y[chosen], weights=THINNING * batch.weights[:, chosen])
        rough = strategy.solve(thinned, start=None)
        # NO_BASIS is -1, so as an index it finds itself at the end.
        numbers = np.concatenate([chosen, self.last_numbers, [NO_BASIS]])
        return replace(rough, basis=numbers[rough.basis])

    # Solving on it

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
                solved = self._try_screened(
                    batch.take(half), start.take(half), screen.take(half), with_duals
                )
                result.put(half, solved)
        return result

    def _solve_screened(
        self, batch: Batch, start: SolverResult, screen: Screen, with_duals: bool
    ) -> SolverResult:
        """Solve the small programs, translating between their row numbers and the whole one's."""
        n_stand_ins = screen.rows.shape[1]
        n_rows = n_stand_ins + len(self.last_numbers)
        programs = np.arange(len(batch))[:, None]

        # The two globs have no number in the whole program. A fraction keeps them in order.
        glob_number = self.size - 0.5
        numbers = np.full((len(batch), n_rows), glob_number)
        numbers[:, : screen.n_kept] = screen.index
        numbers[:, n_stand_ins:] = self.last_numbers

        basis = start.basis
        if not screen.keeps_all:
            # Each program's numbers are lifted above those before it, so one search finds all.
            lift = programs * (self.last_numbers[-1] + 1)
            found = np.searchsorted((numbers + lift).ravel(), basis + lift) - programs * n_rows
            basis = np.where(basis == NO_BASIS, NO_BASIS, found)

        stand_ins = StandIns(screen.rows, screen.y, screen.weights, screen.tie_break)
        solved = self.small.solve(batch, stand_ins, start.coefs, basis, numbers)

        reached = np.where(solved.basis == NO_BASIS, NO_BASIS, numbers[programs, solved.basis])
        reached[(reached == glob_number).any(axis=1)] = NO_BASIS
        duals = None
        if with_duals:
            assert solved.duals is not None
            observed = screen.shared_out(solved.duals[:, :n_stand_ins], batch.weights)
            duals = np.hstack([observed, solved.duals[:, n_stand_ins : -self.width]])
        basis = reached.astype(np.intp)
        return SolverResult(solved.coefs, solved.loss, solved.certified, basis, duals)
