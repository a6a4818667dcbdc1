"""The scale on which the rows are pooled: y itself, or the log of its distance from an origin.

The origin is found from the data, so neither the unit of y nor its zero or sign matters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array, weighted_quantile

# Candidate distances from the end of the data to the origin, in ranges of its middle 80%.
DISTANCES = np.geomspace(0.001, 10, 13)
# The gain in log likelihood that a logarithm must bring: the usual test at 5%.
EVIDENCE = 2.0
# The best origin for a constant spread bends too much, since the spread may vary after all. So it
# is moved so many times as far away. Chosen by trial on `benchmarks.tails`.
RETREAT = 4.0


@dataclass(frozen=True)
class PoolingScale:
    """`side` is 1 for an origin below the data, -1 for one above, and 0 for y itself."""

    side: int = 0
    origin: float = 0.0

    def forward(self, y: Array) -> Array:
        """Values beyond the origin lie beyond every quantile."""
        if not self.side:
            return y
        distance = np.maximum(self.side * (y - self.origin), 1e-300)
        return self.side * np.log(distance)

    def back(self, values: Array) -> Array:
        if not self.side:
            return values
        log_distance = np.clip(self.side * values, -30, 30)
        return self.origin + self.side * np.exp(log_distance)

    def stretch(self, y: Array) -> Array:
        """The derivative of `back`, at the values that give y."""
        if not self.side:
            return np.ones_like(y)
        return np.abs(y - self.origin) + 1e-13


def steadiest_scale(
    y: Array, median: Array, weights: Array, trend: Callable[[Array], Array], limits: Array
) -> PoolingScale:
    """The scale on which the distance from the median varies least (Box and Cox 1964).

    The likelihood is Laplace's. It is taken with a constant spread, and with one that follows a
    `trend` in the covariates, which smooths each row of a matrix. The first could be misled by a
    spread that merely happens to vary with the median, and the second by skewness, so the milder
    choice stands. The origin lies beyond the `limits` at which other rows were censored.
    """
    # Draw in the few most extreme values, so that an outlier does not set the origin.
    tail = np.clip(1.5 / len(y), 0.002, 0.1)
    low, lower, upper, high = _quantiles(y, np.array([tail, 0.1, 0.9, 1 - tail]), weights)
    low = np.min(limits, initial=low)
    high = np.max(limits, initial=high)
    y = np.clip(y, low, high)
    median = np.clip(median, low, high)
    if upper == lower or np.allclose(y, median):
        return PoolingScale()

    untransformed = _laplace_likelihoods(np.abs(y - median)[None], weights, trend)
    offsets = (upper - lower) * DISTANCES[:, None]
    gains = []
    for end in (low, high):
        log_y = np.log(np.abs(y - end) + offsets)
        log_median = np.log(np.abs(median - end) + offsets)
        likelihoods = _laplace_likelihoods(np.abs(log_y - log_median), weights, trend)
        log_jacobian = -log_y @ weights
        gains.append(likelihoods + log_jacobian - untransformed)

    # Both kinds of spread must favour a logarithm, and the same end for its origin.
    best = np.max(gains, axis=2)
    ends = best.argmax(axis=0)
    if best.max(axis=0).min() < EVIDENCE or ends[0] != ends[1]:
        return PoolingScale()
    distance = max(_best_distance(profile) for profile in gains[ends[0]])
    offset = RETREAT * distance * (upper - lower)
    if ends[0] == 0:
        return PoolingScale(1, low - offset)
    return PoolingScale(-1, high + offset)


def _quantiles(y: Array, levels: Array, weights: Array) -> Array:
    """Quantiles that are mirrored if y is, even at a level that falls between two rows."""
    from_below = weighted_quantile(y, levels, weights)
    from_above = -weighted_quantile(-y, 1 - levels, weights)
    return (from_below + from_above) / 2


def _laplace_likelihoods(
    distances: Array, weights: Array, trend: Callable[[Array], Array]
) -> Array:
    """For each row of `distances`: with a constant spread and a varying one, as (2, rows)."""
    total = weights.sum()
    means = distances @ weights / total
    constant = -total * np.log(means)

    # A tenth of the mean keeps a row on the median from dragging the logarithm down.
    log_spreads = trend(np.log(distances + 0.1 * means[:, None]))
    relative_means = (distances * np.exp(-log_spreads)) @ weights / total
    varying = -total * np.log(relative_means) - log_spreads @ weights
    return np.array([constant, varying])


def _best_distance(gains: Array) -> float:
    """The top of the parabola through the best of `DISTANCES` and its neighbours."""
    best = int(gains.argmax())
    if best in (0, len(gains) - 1):
        return float(DISTANCES[best])
    before, top, after = gains[best - 1 : best + 2]
    steps = (after - before) / (2 * (2 * top - before - after))
    return float(DISTANCES[best] * (DISTANCES[1] / DISTANCES[0]) ** steps)
