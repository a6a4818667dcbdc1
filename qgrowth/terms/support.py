"""Where a covariate's rows lie: its distinct points, its outliers, and the rows under each spline.

Nothing here depends on units, on the direction of x, or on whether rows are repeated or counted
by whole weights.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis

# These four are conventions. Outliers in x are at most this share of the points,
OUTLYING_SHARE = 0.02
# or else at most so many distinct values, such as codes for a missing age.
OUTLYING_VALUES = 3
# A gap sets them apart if it is longer than this share of the other points' range,
LEAST_GAP = 0.25
# plus so many times their own share of the points.
GAP_PER_SHARE = 10.0
# A few values are outliers only if they hold clearly less than half of the points.
MINORITY_SHARE = 0.49
# A share this far past a limit is there by rounding error.
SHARE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Points:
    """The distinct pairs (x, y) in the order of x, each with the total weight of its rows."""

    x: Array
    y: Array
    weights: Array

    @staticmethod
    def of(x: Array, y: Array, weights: Array) -> Points:
        order = np.lexsort((y, x))
        x = x[order]
        y = y[order]
        differs = (x[1:] != x[:-1]) | (y[1:] != y[:-1])
        first = np.flatnonzero(np.append(True, differs))
        return Points(x[first], y[first], np.add.reduceat(weights[order], first))

    def between(self, low: float, high: float) -> Points:
        start = np.searchsorted(self.x, low, side="left")
        stop = np.searchsorted(self.x, high, side="right")
        return Points(self.x[start:stop], self.y[start:stop], self.weights[start:stop])

    def support(self, basis: SplineBasis) -> Array:
        """How many points each spline rests on: Kish's effective size of those under it.

        A point is shared out among the splines over it, so with equal weights the sizes sum to
        the number of points.
        """
        rows = basis.rows(self.x[:, None])
        columns = rows.columns.ravel()
        weights = self.weights / self.weights.max()
        totals = np.bincount(columns, rows.scaled(weights).values.ravel(), basis.size)
        squares = np.bincount(columns, rows.scaled(weights**2).values.ravel(), basis.size)
        return np.divide(totals**2, squares, out=np.zeros(basis.size), where=squares > 0)


def without_outliers(ordered: Array) -> slice:
    """The part of the ordered values that is left without any few that a long gap sets apart."""
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    values = ordered[starts]
    bounds = np.append(starts, len(ordered))

    # Take outliers off the end with the clearer gap, until neither end has any.
    first = 0
    last = len(values)
    while last - first > 2 * OUTLYING_VALUES:
        kept = values[first:last]
        shares = np.diff(bounds[first : last + 1]) / len(ordered)
        lost = 1 - shares.sum()
        gap_above, n_above = _gap_at_top(kept, shares, lost)
        gap_below, n_below = _gap_at_top(-kept[::-1], shares[::-1], lost)
        if max(gap_above, gap_below) <= 1:
            break
        if gap_below >= gap_above:
            first += n_below
        if gap_above >= gap_below:
            last -= n_above
    return slice(bounds[first], bounds[last])


def _gap_at_top(values: Array, shares: Array, lost: float) -> tuple[float, int]:
    """The widest gap near the top, relative to one that makes outliers, and the values above it.

    `lost` is the share of the points that has been taken off already.
    """
    n_above = np.arange(1, len(values) // 2)
    share_above = lost + np.cumsum(shares[::-1])[n_above - 1]
    last_below = values[-n_above - 1]
    gaps = (values[-n_above] - last_below) / (last_below - values[0])
    gaps /= LEAST_GAP + GAP_PER_SHARE * share_above

    few_points = share_above <= OUTLYING_SHARE + SHARE_TOLERANCE
    few_values = (n_above <= OUTLYING_VALUES) & (share_above < MINORITY_SHARE)
    gaps *= few_points | few_values
    return float(gaps.max()), int(n_above[gaps.argmax()])
