"""The search for a program's `lam` by a criterion, over its whole range or the user's grid."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from qgrowth.arrays import Array
from qgrowth.program.program import Program, Solution
from qgrowth.smoothing.coordinates import Coordinate, Grid, Lattice, Profile, coordinate_descent
from qgrowth.smoothing.hfs import LARGEST_RESIDUAL, harville_fellner_schall
from qgrowth.smoothing.levels import off_round
from qgrowth.smoothing.settings import LAM_RANGE, Path, Smoothing, SmoothingSettings
from qgrowth.solver.result import SolverResult

# From `row_lam` (tau, penalty rows) to a score for each tau; lower is better.
Scorer = Callable[[Array], Array]

# Scores this close are tied, so that the solver's rounding cannot decide. The larger lam wins.
TIE = 1e-8
# The step of the first pass, in powers of ten.
ABSOLUTE_STEP = 0.5
# A squared penalty changes a curve half as fast, so its step is twice that.
SQUARED_STEP = 1.0
# The step is then halved this often, which finds an absolute penalty's lam to within a third.
HALVINGS = 2
# With more rows than this, fits that are far too smooth take nearly all the time.
MANY_ROWS = 10_000
# So the search then goes past this many times its starting lam only while the score improves.
REACH = 30
# Enough fits to hold one first pass.
REMEMBERED = 32


class Starts:
    """The latest fits of a search. The one nearest in log(lam) is the best start for the next."""

    def __init__(self) -> None:
        self._fits: deque[tuple[Array, SolverResult]] = deque(maxlen=REMEMBERED)

    def add(self, row_lam: Array, result: SolverResult) -> None:
        self._fits.appendleft((_position(row_lam), result))

    def nearest(self, row_lam: Array) -> SolverResult | None:
        if not self._fits:
            return None
        here = _position(row_lam)
        # Rounding lets the latest of two fits that are equally near win.
        distances = [np.abs(here - there).sum().round(6) for there, _ in self._fits]
        _, result = self._fits[int(np.argmin(distances))]
        return result


def _position(row_lam: Array) -> Array:
    return np.log(np.maximum(row_lam, LAM_RANGE[0]))


def of_one_fit(
    criterion: Callable[[Program, SmoothingSettings, Solution], Array],
) -> Callable[[Program, SmoothingSettings], Scorer]:
    """Make a scorer of a criterion that needs only the fit to all the rows."""

    def scorer(program: Program, settings: SmoothingSettings) -> Scorer:
        program = winsorised(program, settings)
        starts = Starts()

        def score(row_lam: Array) -> Array:
            solution = program.fit(settings.tau, row_lam, start=starts.nearest(row_lam))
            starts.add(row_lam, solution.result)
            return criterion(program, settings, solution)

        return score

    return scorer


def winsorised(program: Program, settings: SmoothingSettings) -> Program:
    """Clip rows far beyond every curve. That moves no curve, but a typo would swamp the loss."""
    far = np.abs(program.y) > LARGEST_RESIDUAL
    if not far.any():
        return program
    pilot = harville_fellner_schall(program, settings)
    solution = program.fit(settings.tau, pilot.row_lam(program), start=pilot.start)
    curves = program.fitted(solution.coefs, np.flatnonzero(far))
    lowest = curves.min(axis=0) - LARGEST_RESIDUAL
    highest = curves.max(axis=0) + LARGEST_RESIDUAL
    y = program.y.copy()
    y[far] = np.clip(y[far], lowest, highest)
    return program.with_response(y)


def coordinate_search(
    program: Program, settings: SmoothingSettings, start: Smoothing, searched: Array, scorer: Scorer
) -> Smoothing:
    """Search the `lam` of each group of `searched` blocks in turn, until none of them moves."""
    labels = program.groups
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[searched])]
    groups.sort(key=partial(_precedence, program))
    coordinates = [
        Coordinate(blocks, _candidates(program, settings, blocks[0])) for blocks in groups
    ]

    # Curves that share their lam are one row of the search, and have their mean score.
    sharing = settings.sharing_curves
    searched_blocks = np.concatenate(groups)

    def of_every_curve(shared_lam: Array) -> Array:
        lam = start.lam.copy()
        lam[:, searched_blocks] = shared_lam[:, searched_blocks]
        return lam

    def score(shared_lam: Array) -> Array:
        row_lam = program.by_row(of_every_curve(shared_lam)) * start.row_weights
        return scorer(row_lam)[sharing].mean(axis=1)

    descent = coordinate_descent(
        score, start.lam[sharing[:, 0]], coordinates, max_sweeps=settings.max_iter, tie=TIE
    )
    paths = []
    for blocks, profile in zip(groups, descent.profiles, strict=True):
        for block in blocks:
            paths += _paths(settings, int(block), profile)
    lam = of_every_curve(descent.lam)
    return replace(start, lam=lam, converged=descent.converged, paths=tuple(paths))


def _candidates(program: Program, settings: SmoothingSettings, number: int) -> Grid | Lattice:
    """The values to try for the block of that number."""
    grid = settings.grids[number]
    if grid is not None:
        return Grid(grid)
    block = program.blocks[number]
    step = SQUARED_STEP if block.squared else ABSOLUTE_STEP
    reach_up = REACH if len(program.y) > MANY_ROWS else np.inf
    return Lattice(LAM_RANGE, step, HALVINGS, (np.inf, reach_up), off_round(program, block))


def _precedence(program: Program, blocks: Array) -> tuple[float, float]:
    """Terms on more of the data are searched first, so that the names of levels decide nothing."""
    in_term = np.zeros(len(program.y), dtype=bool)
    for number in blocks:
        columns = program.design[:, program.blocks[number].columns]
        in_term |= abs(columns).sum(axis=1) > 0
    shares = program.weights[0] * in_term / len(program.y)
    # Between terms on equal shares the responses decide. Rounding hides the order of summing.
    return -round(shares.sum(), 9), round(shares @ np.abs(program.y), 9)


def _paths(settings: SmoothingSettings, block: int, profile: Profile) -> list[Path]:
    """The profile of each set of curves that share their `lam`, in ascending order of it."""
    paths = []
    for column, curves in enumerate(settings.sharing_curves):
        values, rows = np.unique(profile.lam[:, column], return_index=True)
        scores = profile.score[rows, column]
        paths.append(Path(block, settings.tau[curves], values, scores, settings.select))
    return paths
