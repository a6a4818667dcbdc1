"""The scale on which the rows are pooled: y itself, or the log of its distance from an origin.

The origin is found from the data, so neither the unit of y nor its zero or sign matters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array, weighted_quantile

# Candidate distances from the end of the data to the origin, in ranges of its middle 80%.
DISTANCES = np.geomspace(0.003, 10, 24)
# The gain in log likelihood that a logarithm must bring.
EVIDENCE = 2.0
# The best origin for a constant spread bends too much, since the spread may vary after all.
RETREAT = 2.5


@dataclass(frozen=True)
class PoolingScale:
    """`side` is 1 for an origin below the data, -1 for one above, and 0 for y itself."""

    side: int = 0
    origin: float = 0.0

    def forward(self, y: Array) -> Array:
        """Values beyond the origin lie beyond every quantile."""
        if not self.side:
            return y
        return self.side * np.log(np.maximum(self.side * (y - self.origin), 1e-300))

    def back(self, values: Array) -> Array:
        if not self.side:
            return values
        return self.origin + self.side * np.exp(np.clip(self.side * values, -30, 30))

    def stretch(self, y: Array) -> Array:
        """The derivative of `back`, at the values that give y."""
        return np.abs(y - self.origin) + 1e-13 if self.side else np.ones_like(y)


def steadiest_scale(
    y: Array, median: Array, weights: Array, trend: Callable[[Array], Array]
) -> PoolingScale:
    """The scale on which the distance from the median varies least (Box and Cox 1964).

    The likelihood is Laplace's, with the few most extreme values drawn in. It is taken with a
    constant spread, and with one that follows a `trend` in the covariates. The first could be
    misled by a spread that merely happens to vary with the median, and the second by skewness,
    so the milder choice stands.
    """
    tail = min(max(0.002, 1.5 / len(y)), 0.1)
    low, lower, upper, high = weighted_quantile(y, [tail, 0.1, 0.9, 1 - tail], weights)
    y, median = np.clip(y, low, high), np.clip(median, low, high)
    if upper == lower or np.allclose(y, median):
        return PoolingScale()

    def candidate(side: int, distance: float) -> PoolingScale:
        return PoolingScale(side, (low if side > 0 else high) - side * distance * (upper - lower))

    def likelihoods(scale: PoolingScale) -> Array:
        distance = np.abs(scale.forward(y) - scale.forward(median))
        varying = np.exp(trend(np.log(distance + 0.1 * np.average(distance, weights=weights))))
        spreads = np.array([np.ones(len(y)), varying])
        spreads *= (distance / spreads) @ weights[:, None]
        return -np.log(spreads * scale.stretch(y)) @ weights

    tried = np.array([(side, distance) for side in (1, -1) for distance in DISTANCES])
    gains = np.array([likelihoods(candidate(*one)) for one in tried]) - likelihoods(PoolingScale())
    sides, distances = tried[gains.argmax(axis=0)].T
    if gains.max(axis=0).min() < EVIDENCE or sides[0] != sides[1]:
        return PoolingScale()
    return candidate(int(sides[0]), RETREAT * distances.max())
