"""Coordinate search: one `lam` at a time, over its whole range or the user's grid."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np

from qgrowth.arrays import Array
from qgrowth.program.program import Program, Solution
from qgrowth.smoothing.hfs import LARGEST_RESIDUAL, harville_fellner_schall
from qgrowth.smoothing.levels import off_round
from qgrowth.smoothing.settings import LAM_RANGE, Path, Smoothing, SmoothingSettings
from qgrowth.solver.result import SolverResult

# From `row_lam` (tau, penalty rows) to a score for each tau; lower is better.
Scorer = Callable[[Array], Array]

# Scores this close are tied, so that the solver's rounding cannot decide. The larger lam wins.
TIE = 1e-8
# The first pass, in powers of ten. A squared penalty changes a curve more slowly.
ABSOLUTE_STEP, SQUARED_STEP = 0.5, 1.0
HALVINGS = 2
# After its first pass, a lam is tried only within this many powers of ten of its last choice.
NEARBY = 1.0
# With more rows than this, fits that are far too smooth take nearly all the time. So the search
# goes past `REACH` times its starting lam only for as long as the score improves.
MANY_ROWS, REACH = 10_000, 30
# Enough fits to hold one first pass.
REMEMBERED = 32


class Starts:
    """The latest fits of a search. The one nearest in log(lam) is the best start for the next."""

    def __init__(self) -> None:
        self._fits: deque[tuple[Array, SolverResult]] = deque(maxlen=REMEMBERED)

    def add(self, row_lam: Array, result: SolverResult) -> None:
        self._fits.appendleft((_position(row_lam), result))

    def nearest(self, row_lam: Array) -> SolverResult | None:
        here = _position(row_lam)
        distances = [np.abs(here - there).sum().round(6) for there, _ in self._fits]
        return self._fits[int(np.argmin(distances))][1] if distances else None


def _position(row_lam: Array) -> Array:
    return np.log(np.maximum(row_lam, LAM_RANGE[0]))


def of_one_fit(
    criterion: Callable[[Program, SmoothingSettings, Solution], Array],
) -> Callable[[Program, SmoothingSettings], Scorer]:
    """Make a scorer of a criterion that needs only the fit to all the rows."""

    def scorer(program: Program, settings: SmoothingSettings) -> Scorer:
        program, starts = winsorised(program, settings), Starts()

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
    y = program.y.copy()
    y[far] = np.clip(
        y[far], curves.min(axis=0) - LARGEST_RESIDUAL, curves.max(axis=0) + LARGEST_RESIDUAL
    )
    return program.with_response(y)


@dataclass(frozen=True, eq=False)
class _Profile:
    """Values of one `lam` and their scores: (values, curves that choose on their own)."""

    lam: Array
    score: Array

    def best(self) -> Array:
        tied = self.score <= self.score.min(axis=0) + TIE
        return np.where(tied, self.lam, -1).max(axis=0)

    def joined(self, other: _Profile) -> _Profile:
        return _Profile(np.vstack([self.lam, other.lam]), np.vstack([self.score, other.score]))


def coordinate_search(
    program: Program, settings: SmoothingSettings, start: Smoothing, searched: Array, scorer: Scorer
) -> Smoothing:
    """Search the `lam` of each group of `searched` blocks in turn, until none of them moves."""
    labels = program.groups
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[searched])]
    groups.sort(key=partial(_precedence, program))
    lam, profiles, steady = start.lam.copy(), {}, 0
    known: dict[bytes, Array] = {}

    def scan(blocks: Array, values: Array) -> _Profile:
        scores = []
        for value in values:
            trial = lam.copy()
            trial[:, blocks] = value[:, None]
            if (key := trial.tobytes()) not in known:
                known[key] = scorer(program.by_row(trial) * start.row_weights)
            scores.append(known[key].mean(keepdims=True) if settings.single_lambda else known[key])
        return _Profile(values, np.array(scores))

    for blocks in islice(cycle(groups), settings.max_iter * len(groups)):
        first, along = int(blocks[0]), partial(scan, blocks)
        current = lam[: 1 if settings.single_lambda else None, first].copy()
        if (grid := settings.grids[first]) is not None:
            profile = along(np.tile(grid[::-1, None], len(current)))
        else:
            step = SQUARED_STEP if program.blocks[first].squared else ABSOLUTE_STEP
            if first in profiles:
                # Keeping the last choice among the candidates is what makes the sweeps end.
                profile = along(_around(current, np.arange(NEARBY, -NEARBY - step / 2, -step)))
            else:
                reach = REACH if len(program.y) > MANY_ROWS else np.inf
                factor = off_round(program, program.blocks[first])
                profile = _first_pass(along, step, current, reach, factor)
            profile = _refined(along, profile, step)
        steady = steady + 1 if first in profiles and (profile.best() == current).all() else 1
        lam[:, blocks], profiles[first] = profile.best()[:, None], profile
        if steady == len(groups):
            break
    paths = (
        path
        for blocks in groups
        for k in blocks
        for path in _paths(settings, int(k), profiles[blocks[0]])
    )
    return replace(start, lam=lam, converged=steady == len(groups), paths=tuple(paths))


def _precedence(program: Program, blocks: Array) -> tuple[float, float]:
    """Terms on more of the data are searched first, so that the names of levels decide nothing."""
    sizes = sum(abs(program.design[:, program.blocks[k].columns]).sum(axis=1) for k in blocks)
    shares = program.weights[0] * (np.asarray(sizes) > 0) / len(program.y)
    return -round(shares.sum(), 9), round(shares @ np.abs(program.y), 9)


def _first_pass(
    along: Callable[[Array], _Profile], step: float, current: Array, reach: float, factor: float
) -> _Profile:
    """Down from the `current` lam and then up, so that each fit starts from one much like it."""
    low, high = np.log10(LAM_RANGE)
    values = _around(np.full(len(current), factor), np.arange(low, high + 1e-9, step))
    centre = np.inf if np.isnan(current).any() else max(current.max(), values[0, 0])
    profile = along(values[values[:, 0] <= centre][::-1])
    for value in values[values[:, 0] > centre]:
        if value[0] > reach * centre and profile.best().max() < profile.lam.max():
            break
        profile = profile.joined(along(value[None]))
    return profile


def _refined(along: Callable[[Array], _Profile], profile: _Profile, step: float) -> _Profile:
    for halving in range(1, HALVINGS + 1):
        powers = np.array([step, -step]) / 2**halving
        profile = profile.joined(along(_around(profile.best(), powers)))
    return profile


def _around(lam: Array, powers: Array) -> Array:
    """Each curve's `lam` times those powers of ten: (powers, curves)."""
    # Rounding keeps every value on one lattice, so that a value met again is recognised.
    return 10 ** np.clip(np.round(np.log10(lam) + powers[:, None], 6), *np.log10(LAM_RANGE))


def _paths(settings: SmoothingSettings, block: int, profile: _Profile) -> list[Path]:
    paths = []
    for i, (values, score) in enumerate(zip(profile.lam.T, profile.score.T, strict=True)):
        tau = settings.tau if settings.single_lambda else settings.tau[i : i + 1]
        values, first = np.unique(values, return_index=True)
        paths.append(Path(block, tau, values, score[first], settings.select))
    return paths
