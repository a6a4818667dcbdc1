"""Each row's quantile function: its lines, joined by straight pieces against the normal score."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qgrowth.arrays import Array

# For each unit of z, the log of a positive measure's lower tail falls by at most this much. It is
# the rate of a lognormal whose 97.5th centile is 2,500 times its 2.5th, so it seldom binds.
FASTEST_DECAY = 2.0
# A decay ends after so many z-scores, well before it would underflow.
LONGEST_DECAY = 100.0
# A value under this share of the lowest line is scored as if it were zero or less.
SMALLEST_SHARE = 1e-9


@dataclass(frozen=True)
class Sign:
    """What keeps a lower tail from passing zero, if no response did."""

    zero: float
    """Where a response of zero lies on the fitting scale."""
    positive: bool
    """Whether no response was zero either, so that the tail only approaches it."""

    def least_value(self, line: Array, distance: Array | float) -> Array:
        """The lowest that a line may be, `distance` z-scores below another `line`.

        It rises with `line` and has no jump, so a monotone chart stays monotone. A positive
        measure's tail falls away ever faster under a `line` that is itself below zero.
        """
        if not self.positive:
            return np.minimum(line, self.zero) + np.zeros_like(distance)
        height = line - self.zero
        decay = np.exp(-FASTEST_DECAY * np.minimum(distance, LONGEST_DECAY))
        return self.zero + np.minimum(decay * height, height / decay)


@dataclass(frozen=True, eq=False)
class QuantileFunction:
    """`quantiles` is (lines, rows), ascending, at the normal scores `z`.

    A line may lie past one of the `bounds`. The z at which the function crosses the bound then
    tells what share of people is on it.
    """

    z: Array
    quantiles: Array
    far_slope: float
    """The slope beyond the outermost lines. It is the same at every row, which keeps any shape."""
    tolerance: float = 0.0
    """Values no further apart than this are tied."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    sign: Sign | None = None
    own: Array | None = None
    """The places of the curves that were fitted or tabulated, if other lines were added."""

    def interval_of(self, z: Array) -> Array:
        """The lower of the two neighbouring lines between which each z lies."""
        return np.clip(np.searchsorted(self.z, z, side="right") - 1, 0, len(self.z) - 2)

    def values(self, z: Array) -> Array:
        """The values, (scores, rows), at scores `z` that are (scores, rows) or (scores, 1)."""
        # Between the lines.
        inside = np.clip(z, self.z[0], self.z[-1])
        interval = self.interval_of(z)
        share = (inside - self.z[interval]) / np.diff(self.z)[interval]
        below = np.take_along_axis(self.quantiles, interval, 0)
        above = np.take_along_axis(self.quantiles, interval + 1, 0)
        values = np.minimum(below + share * (above - below), above)

        # Beyond them.
        with np.errstate(over="ignore"):
            values = values + self.far_slope * (z - inside)
        if self.sign is not None:
            distance = np.maximum(inside - z, 0)
            lowest = self.quantiles[0]
            least = self.sign.least_value(lowest, distance)
            values = np.maximum(values, np.where(lowest < self.sign.zero, -np.inf, least))
        return np.clip(values, *self.bounds)

    def scores(self, y: Array) -> tuple[Array, Array]:
        """The z-score of one value for each row, and whether it is the middle of a tie."""
        floor, ceiling = self.bounds
        allowed = np.clip(y, floor, ceiling)
        z, distance = self.interpolated(allowed)

        # A value on several lines stands for all the scores from the first of them to the last.
        least = z.copy()
        most = z.copy()
        touching = np.flatnonzero(distance <= self.tolerance)
        first, last = self._tied_lines(self.quantiles[:, touching], allowed[touching])
        several = first < last
        rows = touching[several]
        least[rows] = self.z[first[several]]
        most[rows] = self.z[last[several]]
        on_bound = (allowed <= floor + self.tolerance) | (allowed >= ceiling - self.tolerance)
        rows = rows[~on_bound[rows]]
        least[rows], most[rows] = self._among_own_curves(least[rows], most[rows])
        z[rows] = least[rows]

        # A value on a bound stands for the whole tail beyond it too.
        least[allowed <= floor + self.tolerance] = -np.inf
        most[allowed >= ceiling - self.tolerance] = np.inf
        tied = least < most
        z[tied] = middle_score(least[tied], most[tied])

        # A value past a bound goes on from the bound's own score, so that scores still increase.
        return z + (y - allowed) / self.far_slope, tied

    def interpolated(self, y: Array) -> tuple[Array, Array]:
        """Each value's z-score, ignoring ties and bounds, and its distance from a line."""
        rows = np.arange(len(y))
        lines_below = self.quantiles[1:-1] <= y
        interval = lines_below.sum(axis=0, dtype=np.int16).astype(np.intp)
        below = self.quantiles[interval, rows]
        above = self.quantiles[interval + 1, rows]

        inside = np.clip(y, below, above)
        width = np.where(above > below, above - below, 1)
        share = np.where(y > above, 1, (inside - below) / width)
        z = self.z[interval] + share * np.diff(self.z)[interval]
        distance = np.minimum(np.abs(y - below), np.abs(y - above))
        return z + self._far_scores(y, inside), distance

    def _far_scores(self, y: Array, inside: Array) -> Array:
        """How many z-scores each value lies beyond the outermost lines, with its sign."""
        scores = (y - inside) / self.far_slope
        if self.sign is None or not self.sign.positive:
            return scores

        # The lower tail is the higher of a straight line and an exponential decay.
        zero = self.sign.zero
        rows = np.flatnonzero((y < inside) & (inside > zero))
        start = inside[rows] - zero
        height = y[rows] - zero
        visible = np.maximum(height, SMALLEST_SHARE * start)
        decayed = np.log(visible / start) / FASTEST_DECAY + (height - visible) / self.far_slope
        scores[rows] = np.minimum(scores[rows], decayed)
        return scores

    def _among_own_curves(self, least: Array, most: Array) -> tuple[Array, Array]:
        """Ranges of z, cut to the own curves in them, so that a value on one scores its tau."""
        own_z = self.z if self.own is None else self.z[self.own]
        first = np.searchsorted(own_z, least, side="left")
        last = np.searchsorted(own_z, most, side="right") - 1
        holds_own = first <= last
        least = np.where(holds_own, own_z.take(first, mode="clip"), least)
        most = np.where(holds_own, own_z.take(last, mode="clip"), most)
        return least, most

    def _tied_lines(self, quantiles: Array, y: Array) -> tuple[Array, Array]:
        """The first and last of the run of coinciding lines that each value touches."""
        steps = np.diff(quantiles, axis=0, prepend=quantiles[:1])
        run = np.cumsum(steps > self.tolerance, axis=0)
        touched = np.abs(quantiles - y) <= self.tolerance
        lowest_run = np.where(touched, run, len(quantiles)).min(axis=0)
        highest_run = np.where(touched, run, -1).max(axis=0)
        first = (run < lowest_run).sum(axis=0)
        last = (run <= highest_run).sum(axis=0) - 1
        return first, last


def middle_score(low: Array, high: Array) -> Array:
    """The z-score of the centile midway between two z-scores, precise in either tail."""
    # Work in the nearer tail, where small probabilities keep their digits.
    side = np.where(high > -low, -1.0, 1.0)
    log_sum = np.logaddexp(special.log_ndtr(side * low), special.log_ndtr(side * high))
    middle = side * special.ndtri_exp(log_sum - np.log(2))
    # So far out that the probabilities underflow, the two scores are as good as equal.
    return np.where(np.isinf(middle), np.clip(0, low, high), middle)
