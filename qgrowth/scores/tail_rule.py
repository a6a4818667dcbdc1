"""The lines beyond the outermost curves, for a chart that does not borrow.

Each is the outermost curve plus a multiple of one *spread curve*, which is also a curve of the
model. The multiples follow the training rows for as far as there are any, so that about the right
share of them lies beyond each line. Further out they go on as they were going.

The constants were chosen by trial on simulated heights, weights, head sizes and BMI of 500 to
8,000 rows. The error of tail scores changes by under 5% if any one of them is halved or doubled.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import Array, weighted_quantile
from qgrowth.scores.lines import FINE_REACH

# The spread is measured between the curves nearest to minus and plus this z.
SPREAD_SCORE = 1.5
# This share of the spread curve is a straight trend in the height of the curves. It keeps the
# scores moderate where the curves pinch by chance, or coincide.
TREND_SHARE = 0.3
# The trend is at least this share of the typical residual, and a residual counts for at most this
# many times the trend.
LEAST_TREND = 0.005
LARGEST_RESIDUAL = 4.0
TREND_ITERATIONS = 6
# A curve measures a spread if a bound hides it at no more than this share of the rows.
MOST_HIDDEN = 0.05

# A tail starts with the slope of a chord about this long in z, held within these multiples of the
# spread curve.
CHORD = 1.25
FIRST_SLOPES = (0.25, 3.0)
# A tail goes on widening, or narrowing, at this share of the rate among the curves.
GROWTH = 0.4
# With this many rows expected beyond a line, the data and the step before count equally.
PRIOR_ROWS = 8.0
# The data may ask for a step of at most this many times the expected one, so that a few wrong
# values do not widen the tail. The step taken is at least the second share of it.
LONGEST_STEP = 3.0
SHORTEST_STEP = 0.4
# The power of a step's correction that is passed on to the next step.
PERSISTENCE = 0.4

# A residual under this share of the response's spread is that of a row on the curve. It allows for
# the gap of 1e-6 that keeps each curve from the next.
ON_CURVE = 1e-4
# The mean absolute value of a standard normal.
MEAN_ABSOLUTE = np.sqrt(2 / np.pi)


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The rows from which lines are made, on the fitting scale."""

    design: sparse.csr_array
    y: Array
    weights: Array
    """Positive, and they sum to the effective number of rows."""
    limits: tuple[float, float]
    """The values at which the response is censored."""
    constant: Array
    """The coefficients of the curve that is 1 everywhere, or zeros if the model has none."""
    unit: float
    """The spread of the response over the whole sample."""

    @property
    def margin(self) -> float:
        """A value this near a curve or a limit is on it."""
        return ON_CURVE * self.unit

    def mirrored(self) -> TrainingRows:
        """The rows with the response negated, whose upper tail is the lower tail of these."""
        floor, ceiling = self.limits
        return replace(self, y=-self.y, limits=(-ceiling, -floor))

    def reweighted(self, counts: Array) -> TrainingRows:
        """The rows with their weights multiplied by `counts`, and without those that have none."""
        if (counts == 1).all():
            return self
        kept = np.flatnonzero(counts)
        weights = self.weights[kept] * counts[kept]
        # Kish's effective size, with a row that is drawn twice counted as two rows.
        weights *= weights.sum() / (weights @ self.weights[kept])
        return replace(self, design=self.design[kept], y=self.y[kept], weights=weights)

    def median(self, values: Array) -> float:
        return float(weighted_quantile(values, 0.5, self.weights))

    def visible(self, coefs: Array) -> Array:
        """The positions of the curves that a bound hides at few rows or none."""
        floor, ceiling = self.limits
        if np.isinf(self.limits).all():
            return np.arange(coefs.shape[1])
        values = self.design @ coefs
        hidden = (values <= floor + self.margin) | (values >= ceiling - self.margin)
        return np.flatnonzero(self.weights @ hidden <= MOST_HIDDEN * self.weights.sum())


def spread_curve(rows: TrainingRows, z: Array, coefs: Array) -> Array:
    """The coefficients of a curve that says how far the quantiles rise for each unit of z."""
    visible = rows.visible(coefs)
    central = coefs[:, np.abs(z).argmin()]
    height = coefs[:, visible].mean(axis=1) if len(visible) else central
    trend = _trend(rows, central, height)
    if len(visible) < 2:
        return trend

    lower = visible[np.abs(z[visible[:-1]] + SPREAD_SCORE).argmin()]
    above = visible[visible > lower]
    upper = above[np.abs(z[above] - SPREAD_SCORE).argmin()]
    width = (coefs[:, upper] - coefs[:, lower]) / (z[upper] - z[lower])
    if not trend.any():
        return width
    return (1 - TREND_SHARE) * width + TREND_SHARE * trend


def _trend(rows: TrainingRows, central: Array, height: Array) -> Array:
    """The size of the residuals from the `central` curve, as a straight line in a `height`."""
    # Rows on the curve, such as the zeros that make all the curves coincide, tell no size.
    sizes = np.abs(rows.y - np.clip(rows.design @ central, *rows.limits)) / MEAN_ABSOLUTE
    off = sizes > rows.margin
    if not off.any():
        return rows.constant * LEAST_TREND * rows.unit
    sizes = sizes[off]
    weights = rows.weights[off]
    typical = float(weighted_quantile(sizes, 0.5, weights))

    heights = rows.design @ height
    lowest = heights.min()
    span = heights.max() - lowest
    if span <= LEAST_TREND * typical or not rows.constant.any():
        return rows.constant * typical

    # The line is given by its two ends, and fitted by least squares on the relative errors.
    place = (heights[off] - lowest) / span
    nearness = np.array([1 - place, place])
    ends = np.full(2, typical)
    for _ in range(TREND_ITERATIONS):
        expected = ends @ nearness
        errors = np.minimum(sizes, LARGEST_RESIDUAL * expected) - expected
        weighted = nearness * weights / expected**2
        change = np.linalg.lstsq(weighted @ nearness.T, weighted @ errors, rcond=1e-8)[0]
        # An end falls by steps, since one that overshot to nothing would be slow to recover.
        ends = np.maximum(ends + change, np.maximum(ends / 4, LEAST_TREND * typical))
    slope = (ends[1] - ends[0]) / span
    return rows.constant * (ends[0] - slope * lowest) + slope * height


def outer_lines(rows: TrainingRows, z: Array, coefs: Array, spread: Array, wanted: Array) -> Array:
    """The lines at the scores `wanted`, which lie beyond the curves `coefs` at `z`."""
    below = -wanted[wanted < z[0]][::-1]
    above = wanted[wanted > z[-1]]
    lower = _upper_tail(rows.mirrored(), -z[::-1], -coefs[:, ::-1], spread, below)
    upper = _upper_tail(rows, z, coefs, spread, above)
    return np.hstack([-lower[:, ::-1], upper])


def _upper_tail(rows: TrainingRows, z: Array, coefs: Array, spread: Array, wanted: Array) -> Array:
    """The lines above the highest curve. Distances are in multiples of the spread curve."""
    spreads = positive_spreads(rows, spread)
    slope, growth = _start(rows, z, coefs, spreads)
    tail = _Exceedances.of(rows, rows.design @ coefs[:, -1], spreads)

    distances = np.empty(len(wanted))
    distance = 0.0
    previous = z[-1]
    for k, score in enumerate(wanted):
        # The step that the tail so far leads us to expect.
        length = score - previous
        if score <= FINE_REACH:
            slope *= np.exp(growth * length)
        expected = slope * length

        # Correct it towards the step that the rows ask for, as far as their number warrants.
        count = tail.rows_in_sight(distance) * special.ndtr(-score)
        trust = count / (count + PRIOR_ROWS)
        if score < tail.bound_score:
            asked = min(tail.distance_at(score) - distance, LONGEST_STEP * expected)
        else:
            # The rest of the people are on the bound. Reach it at the score where they begin.
            remaining = max(tail.bound_score - previous, length / 4)
            asked = (tail.bound_distance - distance) * length / remaining
            asked = min(max(asked, expected), max(LONGEST_STEP, count) * expected)
        correction = max(1 + trust * (asked / expected - 1), SHORTEST_STEP)

        distance += correction * expected
        distances[k] = distance
        slope *= min(correction, LONGEST_STEP) ** (PERSISTENCE * min(4 * length, 1))
        previous = score
    return coefs[:, -1:] + np.outer(spread, distances)


def positive_spreads(rows: TrainingRows, spread: Array) -> Array:
    """The spread curve at the rows. It can reach zero if curves cross or have no intercept."""
    spreads = rows.design @ spread
    size = np.average(np.abs(spreads), weights=rows.weights)
    return np.maximum(spreads, 1e-4 * size + rows.margin)


def _start(rows: TrainingRows, z: Array, coefs: Array, spreads: Array) -> tuple[float, float]:
    """The slope with which the upper tail starts, and the rate at which its log grows in z."""
    visible = rows.visible(coefs)
    if len(visible) < 2:
        return 1.0, 0.0
    outer = visible[-1]
    inner = visible[np.abs(z[outer] - z[visible[:-1]] - CHORD).argmin()]
    chords = rows.design @ (coefs[:, outer] - coefs[:, inner]) / (z[outer] - z[inner])
    slope = float(np.average(np.clip(chords / spreads, *FIRST_SLOPES), weights=rows.weights))

    # The spread curve stands for the slope at the median, and the chord for that at its middle.
    middle = max((z[outer] + z[inner]) / 2, CHORD / 2)
    return slope, GROWTH * np.log(slope) / middle


@dataclass(frozen=True, eq=False)
class _Exceedances:
    """How far the rows lie above a curve, by the estimator of Kaplan and Meier (1958).

    A row on the ceiling is known only to lie at least as far as the ceiling does.
    """

    distances: Array
    """Those of the rows that are above the curve and not on the ceiling, ascending from 0."""
    scores: Array
    """The z-score of each."""
    bound_score: float
    """The z above which everyone is on the ceiling; infinite if there is none."""
    bound_distance: float
    """The typical distance to the ceiling of those people."""
    room: Array
    """Each row's distance to the ceiling."""
    weights: Array

    @classmethod
    def of(cls, rows: TrainingRows, curve: Array, spreads: Array) -> _Exceedances:
        # Where a bound hides the curve, its value means nothing.
        floor, ceiling = rows.limits
        margin = rows.margin
        in_sight = (curve >= floor - margin) & (curve < ceiling - margin)
        weights = rows.weights * in_sight
        room = (ceiling - curve) / spreads

        distances = (rows.y - curve) / spreads
        above = np.flatnonzero(in_sight & (rows.y > curve + margin))
        if not len(above):
            return cls(np.zeros(1), np.zeros(1), np.inf, 0.0, room, weights)
        above = above[np.argsort(distances[above])]
        distances = distances[above]
        masses = weights[above]
        seen = rows.y[above] < ceiling

        # The share of people beyond each row, before and after counting it.
        at_risk = np.cumsum(masses[::-1])[::-1]
        surviving = np.maximum(1 - seen * masses / at_risk, 0)
        shares = at_risk[0] / weights.sum() * np.cumprod(np.append(1, surviving))
        middles = (shares[:-1] + shares[1:]) / 2
        scores = -special.ndtri(np.minimum(np.append(shares[0], middles[seen]), 1 - 1e-12))
        seen_distances = np.append(0, distances[seen])

        last = ~seen & (distances >= seen_distances[-1])
        if not last.any():
            return cls(seen_distances, scores, np.inf, 0.0, room, weights)
        bound_score = float(-special.ndtri(shares[-1]))
        bound_distance = float(weighted_quantile(distances[last], 0.5, masses[last]))
        return cls(seen_distances, scores, bound_score, bound_distance, room, weights)

    def distance_at(self, score: float) -> float:
        return float(np.interp(score, self.scores, self.distances))

    def rows_in_sight(self, distance: float) -> float:
        """The number of rows at which a line at this distance is still under the ceiling."""
        return float(self.weights @ (self.room > distance))
