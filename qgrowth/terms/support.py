"""Where a covariate's rows lie: its distinct points, its strays, and the rows under each spline.

Nothing here depends on units, on the direction of x, or on whether rows are repeated or counted
by whole weights.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis

# Strays are at most this share of the points, or else a few values such as codes.
STRAY_SHARE, STRAY_VALUES = 0.02, 3
# A gap sets strays apart if it passes this share of the others' range, plus so much of their share.
STRAY_GAP, STRAY_GAP_PER_SHARE = 0.25, 10.0


@dataclass(frozen=True, eq=False)
class Points:
    """The distinct pairs (x, y) in the order of x, each with the total weight of its rows."""

    x: Array
    y: Array
    weights: Array

    @staticmethod
    def of(x: Array, y: Array, weights: Array) -> Points:
        order = np.lexsort((y, x))
        x, y = x[order], y[order]
        first = np.flatnonzero(np.append(True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])))
        return Points(x[first], y[first], np.add.reduceat(weights[order], first))

    def between(self, low: float, high: float) -> Points:
        kept = slice(np.searchsorted(self.x, low), np.searchsorted(self.x, high, "right"))
        return Points(self.x[kept], self.y[kept], self.weights[kept])

    @property
    def counts(self) -> Array:
        """The rows at each point. Weights count rows if they are whole multiples of the least."""
        multiples = self.weights / self.weights.min()
        whole = np.abs(multiples - multiples.round()).max() < 1e-6
        return multiples.round() if whole else np.ones(len(multiples))

    def support(self, basis: SplineBasis) -> Array:
        """How many rows each spline rests on. A row is shared out among the splines over it."""
        rows = basis.rows(self.x[:, None]).scaled(self.counts)
        return np.bincount(rows.columns.ravel(), rows.values.ravel(), basis.size)


def without_strays(ordered: Array) -> slice:
    """The part of the ordered values that is left without any few that a long gap sets apart."""
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    values, bounds = ordered[starts], np.append(starts, len(ordered))
    first, last = 0, len(values)
    while last - first > 2 * STRAY_VALUES:
        kept, mass = values[first:last], np.diff(bounds[first : last + 1]) / len(ordered)
        lost = 1 - mass.sum()
        above, upper = _strays_at_top(kept, mass, lost)
        below, lower = _strays_at_top(-kept[::-1], mass[::-1], lost)
        if max(above, below) <= 1:
            break
        first, last = first + lower * (below >= above), last - upper * (above >= below)
    return slice(bounds[first], bounds[last])


def _strays_at_top(values: Array, mass: Array, lost: float) -> tuple[float, int]:
    """The widest gap near the top, relative to one that makes strays, and the values above it."""
    count = np.arange(1, len(values) // 2)
    share, edge = lost + np.cumsum(mass[::-1])[count - 1], values[-count - 1]
    gap = (values[-count] - edge) / (edge - values[0]) / (STRAY_GAP + STRAY_GAP_PER_SHARE * share)
    gap *= (share <= STRAY_SHARE + 1e-9) | ((count <= STRAY_VALUES) & (share < 0.49))
    return float(gap.max()), int(count[gap.argmax()])
