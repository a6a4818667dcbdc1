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
BEND_POINT = 0.5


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
    def bend_point(self) -> Array:
        """How far above `zero` a positive measure's lower tail turns exponential."""
        height = self.quantiles[0] - (self.zero or 0)
        if self.skewed:
            return height
        return BEND_POINT * height

    @cached_property
    def spread(self) -> Array:
        """Each row's slope across all its quantiles."""
        return self._chord(-1, 0)

    # The tails.

    @cached_property
    def tails(self) -> tuple[Tail, Tail]:
        """The lower tail and the upper tail."""
        lower_share, upper_share = self.least_shares
        lower = self._tail(0, lower_share)
        upper = self._tail(len(self.z) - 1, upper_share)
        return lower, upper

    def _tail(self, end: int, share: float) -> Tail:
        """The tail beyond the curve `end`.

        It is the parabola through that curve, an inner one and the central one if their spacing
        widens outwards, and otherwise the straight line through the first two.
        """
        is_upper = end > 0
        centre = central(special.ndtr(self.z))

        # The inner curve is the nearest that is far enough away.
        distance = np.abs(self.z - self.z[end])
        shortest = min(SHORTEST_CHORD - 1e-6, distance.max())
        candidates = np.where(distance >= shortest, distance, np.inf)
        inner = int(candidates.argmin())
        slope = self._chord(end, inner)

        # The lower tail of a skewed chart narrows outwards, and so has no bend.
        bend = np.zeros(self.quantiles.shape[1])
        room = distance[centre] - distance[inner]
        may_bend = is_upper or not self.skewed
        if room >= SHORTEST_CHORD / 2 and may_bend:
            widening = slope - self._chord(end, centre)
            bend = np.maximum(widening, 0) / room
        if centre != end:
            at_end = slope + bend * distance[inner]
            slope = np.maximum(at_end, self._chord(end, centre) / 2)

        # Keep the tail from being flat where the curves pinch, or coincide.
        slope = np.maximum(slope, share * self.spread)
        slope = np.maximum(slope, self.least_slope)
        if self.least_spread:
            least = np.maximum(self.least_spread - self.spread / NARROW, 0)
            slope = np.maximum(slope, least)
            bend = np.maximum(bend, least)
        return Tail(slope, bend, self.end_slopes[is_upper])

    def _chord(self, one: int, other: int) -> Array:
        """Each row's slope in z between two of its curves."""
        rise = self.quantiles[one] - self.quantiles[other]
        return rise / (self.z[one] - self.z[other])

    # Places among the curves.

    def settled_on_bounds(self, near: float) -> QuantileFunction:
        """Put quantiles that are `near` a bound on it, since a spline approaches one slowly."""
        quantiles = self.quantiles
        for bound in self.bounds:
            if np.isfinite(bound):
                is_near = np.abs(quantiles - bound) < near
                quantiles = np.where(is_near, bound, quantiles)
        return replace(self, quantiles=quantiles)

    def beyond(self, y: Array) -> Array:
        """Which of the rows' values lie outside their outermost quantiles."""
        low, high = np.clip(self.quantiles[[0, -1]], *self.bounds)
        below = y < low - self.tolerance
        above = y > high + self.tolerance
        return below | above

    def interval_of(self, z: Array) -> Array:
        """The lower of the two neighbouring levels between which each z lies."""
        at_or_below = np.searchsorted(self.z, z, side="right") - 1
        return np.clip(at_or_below, 0, len(self.z) - 2)

    # From scores to values.

    def values(self, z: Array) -> Array:
        """The values, (scores, rows), at scores `z` that are (scores, rows) or (scores, 1)."""
        # Between the curves.
        interval = self.interval_of(z)
        inside = np.clip(z, self.z[0], self.z[-1])
        lengths = np.diff(self.z)
        share = (inside - self.z[interval]) / lengths[interval]
        below = np.take_along_axis(self.quantiles, interval, 0)
        above = np.take_along_axis(self.quantiles, interval + 1, 0)
        values = (1 - share) * below + share * above

        # Beyond them.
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
        if self.positive:
            values = above_zero(values, self.bend_point, self.zero)
        lowest = self.quantiles[0]
        has_crossed = lowest < self.zero - self.tolerance
        floor = np.where(has_crossed, -np.inf, self.zero)
        return np.maximum(values, np.minimum(floor, lowest))

    # From values to scores.

    def scores(self, y: Array) -> tuple[Array, Array]:
        """The z-score of one value for each row, and whether it is the middle of a tie."""
        floor, ceiling = self.bounds
        allowed = np.clip(y, floor, ceiling)
        z, distance = self.interpolated(allowed)

        # A value on several curves stands for all the scores from the first of them to the last.
        least = z.copy()
        most = z.copy()
        touching = np.flatnonzero(distance <= self.tolerance)
        first, last = self._tied_levels(self.quantiles[:, touching], allowed[touching])
        several = first < last
        rows = touching[several]
        least[rows] = self.z[first[several]]
        most[rows] = self.z[last[several]]

        # A value on a bound stands for the whole tail beyond it too.
        least[allowed <= floor + self.tolerance] = -np.inf
        most[allowed >= ceiling - self.tolerance] = np.inf
        tied = least < most
        z[tied] = middle_score(least[tied], most[tied])

        # A value past a bound goes on from the bound's own score, so that scores still increase.
        return z + self._tail_scores(y - allowed), tied

    def interpolated(self, y: Array) -> tuple[Array, Array]:
        """Each value's z-score, ignoring ties and bounds, and its distance from a quantile."""
        if self.positive and self.zero is not None:
            y = straightened(y, self.bend_point, self.zero)
        inside = np.clip(y, self.quantiles[0], self.quantiles[-1])

        # The two curves between which each value lies.
        rows = np.arange(len(y))
        curves_below = self.quantiles[1:-1] <= y
        interval = curves_below.sum(axis=0, dtype=np.int16).astype(np.intp)
        below = self.quantiles[interval, rows]
        above = self.quantiles[interval + 1, rows]

        # Its place between them, and then any part of it that is in a tail.
        width = np.where(above > below, above - below, 1)
        share = np.where(y > above, 1, (inside - below) / width)
        lengths = np.diff(self.z)
        z = self.z[interval] + share * lengths[interval]
        z = z + self._tail_scores(y - inside)

        distance = np.minimum(np.abs(y - below), np.abs(y - above))
        return z, distance

    def _tail_scores(self, excess: Array) -> Array:
        """The signed z-scores that each row's `excess` takes in the tail on its side."""
        scores = np.zeros(len(excess))
        for tail, side in zip(self.tails, (-1, 1), strict=True):
            distances = side * excess
            rows = np.flatnonzero(distances > 0)
            scores[rows] = side * tail.take(rows).scores(distances[rows])
        return scores

    def _tied_levels(self, quantiles: Array, y: Array) -> tuple[Array, Array]:
        """The first and last of the run of coinciding quantiles that each value touches."""
        # Number the runs.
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
    log_low = special.log_ndtr(side * low)
    log_high = special.log_ndtr(side * high)
    log_mean = np.logaddexp(log_low, log_high) - np.log(2)
    return side * special.ndtri_exp(log_mean)
