"""Coordinate descent on smoothing parameters, for any model and any score.

The parameters are a matrix with a row for each curve that chooses on its own. Scores of quantile
fits jump about, so each parameter is scanned on a lattice, and no slope is used.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice

import numpy as np

from qgrowth.arrays import Array

# After its first pass, a lam is tried only within this many powers of ten of its last choice.
NEARBY = 1.0


@dataclass(frozen=True, eq=False)
class Profile:
    """Values of one `lam` and their scores, both (values, curves). Lower scores are better."""

    lam: Array
    score: Array
    tie: float
    """Scores this close are tied, so that a solver's rounding cannot decide."""

    def best(self) -> Array:
        """Each curve's largest `lam` among those with the lowest score."""
        tied = self.score <= self.score.min(axis=0) + self.tie
        return np.where(tied, self.lam, -1).max(axis=0)

    def joined(self, other: Profile) -> Profile:
        lam = np.vstack([self.lam, other.lam])
        score = np.vstack([self.score, other.score])
        return Profile(lam, score, self.tie)


# From values of one lam, (values, curves), to their scores with every other lam as it stands.
Scan = Callable[[Array], Profile]


@dataclass(frozen=True, eq=False)
class Grid:
    """The user's candidates for one `lam`, ascending."""

    values: Array

    def profile(self, scan: Scan, current: Array, first_pass: bool) -> Profile:
        descending = self.values[::-1, None]
        return scan(np.tile(descending, len(current)))


@dataclass(frozen=True, eq=False)
class Lattice:
    """Candidates for one `lam` that are evenly spaced in its logarithm."""

    bounds: tuple[float, float]
    step: float
    """The spacing of the first pass, in powers of ten."""
    halvings: int
    """How many times that spacing is halved about the best value."""
    reach: tuple[float, float] = (np.inf, np.inf)
    """The first pass goes further below and above its start than these factors only for as long
    as the score improves."""
    offset: float = 1.0
    """A factor on every value of the first pass."""

    def profile(self, scan: Scan, current: Array, first_pass: bool) -> Profile:
        if first_pass:
            profile = self._first_pass(scan, current)
        else:
            # Keeping the last choice among the candidates is what makes the sweeps end.
            powers = np.arange(NEARBY, -NEARBY - self.step / 2, -self.step)
            profile = scan(self._around(current, powers))
        for halving in range(1, self.halvings + 1):
            powers = np.array([self.step, -self.step]) / 2**halving
            profile = profile.joined(scan(self._around(profile.best(), powers)))
        return profile

    def _first_pass(self, scan: Scan, current: Array) -> Profile:
        """Down from the `current` lam and then up, so that each fit starts from one like it."""
        low, high = np.log10(self.bounds)
        powers = np.arange(low, high + self.step / 2, self.step)
        values = self._around(np.full(len(current), self.offset), powers)
        # Without a start, it goes down from the top.
        start = values[-1, 0] if np.isnan(current).any() else max(current.max(), values[0, 0])
        reach_down, reach_up = self.reach

        first, *downwards = values[values[:, 0] <= start][::-1]
        profile = scan(first[None])
        for value in downwards:
            improving = profile.best().min() == profile.lam.min()
            if value[0] < start / reach_down and not improving:
                break
            profile = profile.joined(scan(value[None]))
        for value in values[values[:, 0] > start]:
            improving = profile.best().max() == profile.lam.max()
            if value[0] > start * reach_up and not improving:
                break
            profile = profile.joined(scan(value[None]))
        return profile

    def _around(self, lam: Array, powers: Array) -> Array:
        """Each curve's `lam` times those powers of ten: (powers, curves)."""
        # Rounding keeps every value on one lattice, so that a value met again is recognised.
        logs = np.round(np.log10(lam) + powers[:, None], 6)
        return 10 ** np.clip(logs, *np.log10(self.bounds))


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Columns of the parameters that share one `lam`, and the values that it may take."""

    columns: Array
    candidates: Grid | Lattice


@dataclass(frozen=True, eq=False)
class Descent:
    lam: Array
    profiles: list[Profile]
    """The last of each coordinate."""
    converged: bool


def coordinate_descent(
    score: Callable[[Array], Array],
    start: Array,
    coordinates: Sequence[Coordinate],
    *,
    max_sweeps: int,
    tie: float,
) -> Descent:
    """Choose each coordinate's `lam` in turn, until none of them moves.

    `start` is (curves, columns), and `score` takes such a matrix to a score for each curve.
    """
    lam = start.copy()
    known: dict[bytes, Array] = {}

    def scan(columns: Array, values: Array) -> Profile:
        scores = []
        for value in values:
            trial = lam.copy()
            trial[:, columns] = value[:, None]
            key = trial.tobytes()
            if key not in known:
                known[key] = score(trial)
            scores.append(known[key])
        return Profile(values, np.array(scores), tie)

    profiles: dict[int, Profile] = {}
    # How many coordinates are at their best, given the present values of all the others.
    n_settled = 0
    turns = islice(cycle(enumerate(coordinates)), max_sweeps * len(coordinates))
    for number, coordinate in turns:
        current = lam[:, coordinate.columns[0]].copy()
        first_pass = number not in profiles
        own_scan = partial(scan, coordinate.columns)
        profiles[number] = coordinate.candidates.profile(own_scan, current, first_pass)
        best = profiles[number].best()
        lam[:, coordinate.columns] = best[:, None]

        if first_pass or (best != current).any():
            n_settled = 0
        n_settled += 1
        if n_settled == len(coordinates):
            break
    return Descent(lam, list(profiles.values()), n_settled == len(coordinates))
