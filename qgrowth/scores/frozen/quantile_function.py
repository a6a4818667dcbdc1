"""Each row's quantile function, interpolated between its curves and extrapolated beyond them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central
from qgrowth.scores.frozen.tails import Tail, above_zero, straightened

# A tail takes its slope from curves at least this far apart in z. Closer ones are mostly noise.
SHORTEST_CHORD = 0.5
# Curves begin to coincide once their spread is under this share of `least_spread`.
NARROW = 0.5
# A positive measure's lower tail turns exponential at this share of the lowest curve.
KNEE = 0.5


@dataclass(frozen=True, eq=False)
class QuantileFunction:
    """Quantiles joined by straight lines against the normal score.

    `quantiles` is (levels, rows), ascending, at the normal scores `z`. Those past `bounds` tell
    what share of values is on the bound.
    """

    z: Array
    quantiles: Array
    least_slope: Array | float
    """The slope of a tail where the quantiles are too close to give one."""
    tolerance: float = 0.0
    """Values no further apart than this are tied."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    least_shares: tuple[float, float] = (0.0, 0.0)
    """The least slope of each tail, as a share of the row's `spread`."""
    least_spread: float = 0.0
    """The slope and bend of a tail where all the quantiles coincide."""
    end_slopes: tuple[Array, Array] | tuple[None, None] = (None, None)
    """The slopes with which the two tails must start, if any."""
    zero: float | None = None
    """Where a response of zero lies, if none is ever negative."""
    positive: bool = False
    """Whether none is zero either."""
    skewed: bool = False
    """Whether it is also skewed to the right, so that its whole lower tail is exponential."""

    @property
    def knee(self) -> Array:
        """How far above `zero` a positive measure's lower tail turns exponential."""
        return (1 if self.skewed else KNEE) * (self.quantiles[0] - (self.zero or 0))

    @cached_property
    def spread(self) -> Array:
        """Each row's slope across all its quantiles."""
        return (self.quantiles[-1] - self.quantiles[0]) / (self.z[-1] - self.z[0])

    @cached_property
    def tails(self) -> tuple[Tail, Tail]:
        """The lower tail and the upper tail."""
        lower, upper = self.least_shares
        return self._tail(0, lower), self._tail(len(self.z) - 1, upper)

    def _tail(self, end: int, share: float) -> Tail:
        """The tail beyond the curve `end`.

        It is the parabola through that curve, an inner one and the central one if their spacing
        widens outwards, and otherwise the straight line through the first two.
        """

        def chord(to: int) -> Array:
            return (self.quantiles[end] - self.quantiles[to]) / (self.z[end] - self.z[to])

        distance = np.abs(self.z - self.z[end])
        long_enough = distance >= min(SHORTEST_CHORD - 1e-6, distance.max())
        inner = int(np.where(long_enough, distance, np.inf).argmin())
        centre = central(special.ndtr(self.z))
        slope, bend = chord(inner), np.zeros(self.quantiles.shape[1])
        room = distance[centre] - distance[inner]
        if room >= SHORTEST_CHORD / 2 and (end > 0 or not self.skewed):
            bend = np.maximum(slope - chord(centre), 0) / room
        if centre != end:
            slope = np.maximum(slope + bend * distance[inner], chord(centre) / 2)
        slope = np.maximum(slope, np.maximum(share * self.spread, self.least_slope))
        if self.least_spread:
            least = np.maximum(self.least_spread - self.spread / NARROW, 0)
            slope, bend = np.maximum(slope, least), np.maximum(bend, least)
        return Tail(slope, bend, self.end_slopes[end > 0])

    def settled_on_bounds(self, near: float) -> QuantileFunction:
        """Put quantiles that are `near` a bound on it, since a spline approaches one slowly."""
        quantiles = self.quantiles
        for bound in filter(np.isfinite, self.bounds):
            quantiles = np.where(np.abs(quantiles - bound) < near, bound, quantiles)
        return replace(self, quantiles=quantiles)

    def beyond(self, y: Array) -> Array:
        """Which of the rows' values lie outside their outermost quantiles."""
        low, high = np.clip(self.quantiles[[0, -1]], *self.bounds)
        return (y < low - self.tolerance) | (y > high + self.tolerance)

    def interval_of(self, z: Array) -> Array:
        """The lower of the two neighbouring levels between which each z lies."""
        return np.clip(np.searchsorted(self.z, z, side="right") - 1, 0, len(self.z) - 2)

    def values(self, z: Array) -> Array:
        """The values, (scores, rows), at scores `z` that are (scores, rows) or (scores, 1)."""
        interval, inside = self.interval_of(z), np.clip(z, self.z[0], self.z[-1])
        share = (inside - self.z[interval]) / np.diff(self.z)[interval]
        below, above = (np.take_along_axis(self.quantiles, k, 0) for k in (interval, interval + 1))
        values = (1 - share) * below + share * above
        if (z != inside).any():
            lower, upper = self.tails
            with np.errstate(over="ignore"):
                values -= lower.distance(np.maximum(inside - z, 0))
                values += upper.distance(np.maximum(z - inside, 0))
            values = self._keeping_sign(values)
        return np.clip(values, *self.bounds)

    def _keeping_sign(self, values: Array) -> Array:
        """The values, with the lower tail kept from crossing zero if the lowest curve does not."""
        if self.zero is None:
            return values
        lowest = self.quantiles[0]
        if self.positive:
            values = above_zero(values, self.knee, self.zero)
        floor = np.where(lowest < self.zero - self.tolerance, -np.inf, self.zero)
        return np.maximum(values, np.minimum(floor, lowest))

    def scores(self, y: Array) -> tuple[Array, Array]:
        """The z-score of one value for each row, and whether it is the middle of a tie."""
        allowed = np.clip(y, *self.bounds)
        z, distance = self.interpolated(allowed)
        touching = distance <= self.tolerance
        least, most = z.copy(), z.copy()
        first, last = self._tied_levels(self.quantiles[:, touching], allowed[touching])
        several = np.flatnonzero(touching)[first < last]
        least[several], most[several] = self.z[first[first < last]], self.z[last[first < last]]
        least[allowed <= self.bounds[0] + self.tolerance] = -np.inf
        most[allowed >= self.bounds[1] - self.tolerance] = np.inf
        tied = least < most
        z[tied] = middle_score(least[tied], most[tied])
        # A value past a bound goes on from the bound's own score, so that scores still increase.
        return z + self._tail_scores(y - allowed), tied

    def interpolated(self, y: Array) -> tuple[Array, Array]:
        """Each value's z-score, ignoring ties and bounds, and its distance from a quantile."""
        if self.positive and self.zero is not None:
            y = straightened(y, self.knee, self.zero)
        inside = np.clip(y, self.quantiles[0], self.quantiles[-1])
        interval = (self.quantiles[1:-1] <= y).sum(axis=0, dtype=np.int16).astype(np.intp)
        below, above = (self.quantiles[k, np.arange(len(y))] for k in (interval, interval + 1))
        share = np.where(y > above, 1, (inside - below) / np.where(above > below, above - below, 1))
        z = self.z[interval] + share * np.diff(self.z)[interval] + self._tail_scores(y - inside)
        return z, np.minimum(np.abs(y - below), np.abs(y - above))

    def _tail_scores(self, excess: Array) -> Array:
        """The signed z-scores that each row's `excess` takes in the tail on its side."""
        scores = np.zeros(len(excess))
        for tail, sign in zip(self.tails, (-1, 1), strict=True):
            rows = np.flatnonzero(sign * excess > 0)
            scores[rows] = sign * tail.take(rows).scores(sign * excess[rows])
        return scores

    def _tied_levels(self, quantiles: Array, y: Array) -> tuple[Array, Array]:
        """The first and last of the run of coinciding quantiles that each value touches."""
        run = np.cumsum(np.diff(quantiles, axis=0, prepend=quantiles[:1]) > self.tolerance, axis=0)
        touched = np.abs(quantiles - y) <= self.tolerance
        lowest = np.where(touched, run, len(quantiles)).min(axis=0)
        highest = np.where(touched, run, -1).max(axis=0)
        return (run < lowest).sum(axis=0), (run <= highest).sum(axis=0) - 1


def middle_score(low: Array, high: Array) -> Array:
    """The z-score of the centile midway between two z-scores, precise in either tail."""
    sign = np.where(high > -low, -1.0, 1.0)
    total = np.logaddexp(special.log_ndtr(sign * low), special.log_ndtr(sign * high))
    return sign * special.ndtri_exp(total - np.log(2))
