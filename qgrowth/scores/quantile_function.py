"""Each row's quantile function, interpolated between its curves and extrapolated beyond them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central

# A tail takes its slope from curves at least this far apart in z. Closer ones are mostly noise.
SHORTEST_CHORD = 0.5


@dataclass(frozen=True, eq=False)
class Tail:
    """A parabola: `d` z-scores past the outermost curve, a value has moved `slope d + bend d^2`."""

    slope: Array
    bend: Array

    def distance(self, d: Array) -> Array:
        return d * (self.slope + self.bend * d)

    def scores(self, distance: Array) -> Array:
        """The inverse of `distance`, in a form that neither cancels nor overflows."""
        half = self.slope / 2
        return distance / (half + np.hypot(half, np.sqrt(self.bend) * np.sqrt(distance)))


@dataclass(frozen=True, eq=False)
class QuantileFunction:
    """Quantiles joined by straight lines against the normal score.

    `quantiles` is (levels, rows), ascending and within `bounds`, at the normal scores `z`.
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
        if (room := distance[centre] - distance[inner]) >= SHORTEST_CHORD / 2:
            bend = np.maximum(slope - chord(centre), 0) / room
        if centre != end:
            slope = np.maximum(slope + bend * distance[inner], chord(centre) / 2)
        return Tail(np.maximum(slope, np.maximum(share * self.spread, self.least_slope)), bend)

    def settled_on_bounds(self, near: float) -> QuantileFunction:
        """Put quantiles that are `near` a bound on it, since a spline approaches one slowly."""
        quantiles = self.quantiles
        for bound in filter(np.isfinite, self.bounds):
            quantiles = np.where(np.abs(quantiles - bound) < near, bound, quantiles)
        return replace(self, quantiles=quantiles)

    def beyond(self, y: Array) -> Array:
        """Which of the rows' values lie outside their outermost quantiles."""
        return (y < self.quantiles[0] - self.tolerance) | (y > self.quantiles[-1] + self.tolerance)

    def interval_of(self, z: Array) -> Array:
        """The lower of the two neighbouring levels between which each z lies."""
        return np.clip(np.searchsorted(self.z, z, side="right") - 1, 0, len(self.z) - 2)

    def values(self, z: Array) -> Array:
        """Every row's value at each of the scores `z`: (scores, rows)."""
        interval, inside = self.interval_of(z), np.clip(z, self.z[0], self.z[-1])
        share = ((inside - self.z[interval]) / np.diff(self.z)[interval])[:, None]
        values = (1 - share) * self.quantiles[interval] + share * self.quantiles[interval + 1]
        lower, upper = self.tails
        with np.errstate(over="ignore"):
            values[z < inside] -= lower.distance((inside - z)[z < inside, None])
            values[z > inside] += upper.distance((z - inside)[z > inside, None])
        return np.clip(values, *self.bounds)

    def scores(self, y: Array) -> tuple[Array, Array]:
        """The z-score of one value for each row, and whether it is the middle of a tie."""
        allowed = np.clip(y, *self.bounds)
        inside = np.clip(y, self.quantiles[0], self.quantiles[-1])
        interval = (self.quantiles[1:-1] <= y).sum(axis=0, dtype=np.int16).astype(np.intp)
        below, above = (self.quantiles[k, np.arange(len(y))] for k in (interval, interval + 1))
        share = np.where(y > above, 1, (inside - below) / np.where(above > below, above - below, 1))
        z = (
            self.z[interval]
            + share * np.diff(self.z)[interval]
            + self._tail_scores(allowed - inside)
        )

        least, most = z.copy(), z.copy()
        touching = np.minimum(np.abs(allowed - below), np.abs(allowed - above)) <= self.tolerance
        first, last = self._tied_levels(self.quantiles[:, touching], allowed[touching])
        several = np.flatnonzero(touching)[first < last]
        least[several], most[several] = self.z[first[first < last]], self.z[last[first < last]]
        least[allowed <= self.bounds[0] + self.tolerance] = -np.inf
        most[allowed >= self.bounds[1] - self.tolerance] = np.inf
        tied = least < most
        z[tied] = middle_score(least[tied], most[tied])
        # A value past a bound goes on from the bound's own score, so that scores still increase.
        return z + self._tail_scores(y - allowed), tied

    def _tail_scores(self, excess: Array) -> Array:
        """The signed z-scores that each row's `excess` takes in the tail on its side."""
        scores = np.zeros(len(excess))
        for tail, sign in zip(self.tails, (-1, 1), strict=True):
            rows = np.flatnonzero(sign * excess > 0)
            own = Tail(tail.slope[rows], tail.bend[rows])
            scores[rows] = sign * own.scores(sign * excess[rows])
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
