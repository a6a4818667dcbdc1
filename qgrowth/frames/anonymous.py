"""A column's range and median, in versions that are nobody's exact value.

A chart is saved and published with these summaries. A quantile curve passes through some of its
rows, often the first and the last, so the exact least age would give away that child's height too.
Each summary here blends the values of a handful of rows, unless that many share the value. All of
them follow a change of units, of origin and of direction.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qgrowth.arrays import Array, weighted_quantile

# A value that this many people share tells of none of them. The number is a convention.
HANDFUL = 5
# An end moves out by at most this share of the range, which is the margin of even knots.
MOST_PADDING = 0.01
# A column with no more values than this, such as a dose, has none between them. A convention.
FEW_VALUES = 20
# An end that still cannot move in so many more digits is the edge of what is possible.
MOST_DIGITS = 8


def padded_range(ordered: Array) -> tuple[float, float]:
    """The range of sorted values, with each end moved out by about two spacings of the rows."""
    most = MOST_PADDING * (ordered[-1] - ordered[0])
    low = ordered[0] - _padding(ordered[:HANDFUL] - ordered[0], most)
    high = ordered[-1] + _padding(ordered[-1] - ordered[-HANDFUL:], most)
    return float(low), float(high)


def possible_range(
    ordered: Array, is_possible: Callable[[float, float], bool]
) -> tuple[float, float]:
    """The padded range, drawn back so that it does not pass zero or any other natural limit.

    `is_possible(value, end)` says whether the outermost `value` could as well have been `end`.
    """
    low, high = padded_range(ordered)
    low = _possible_end(float(ordered[0]), low, is_possible)
    high = _possible_end(float(ordered[-1]), high, is_possible)
    return low, high


def _possible_end(value: float, end: float, is_possible: Callable[[float, float], bool]) -> float:
    """The padded `end` or zero, or else a round number between it and the outermost `value`.

    A known share of the padding would not do, since the knots hold all of it, and the two together
    would give the value away.
    """
    if end == value or value == 0:
        return value
    if np.sign(end) != np.sign(value):
        end = 0.0
    if is_possible(value, end):
        return end

    padding = abs(end - value)
    outwards = 1 if end > value else -1
    step = 10.0 ** math.floor(math.log10(padding))
    for _ in range(MOST_DIGITS):
        rounded = outwards * step * (math.floor(outwards * value / step) + 1)
        if 0 < outwards * (rounded - value) < padding and is_possible(value, rounded):
            return rounded
        step /= 10
    return value


def _padding(distances: Array, most: float) -> float:
    """The mean distance of the outermost rows from their end, scaled down to stay below `most`.

    Cutting it off at `most` would not do, since a known share of the range can be subtracted again.
    """
    furthest = distances.max()
    if furthest == 0:
        return 0.0
    return float(distances.mean() * min(1.0, most / furthest))


def blurred_median(values: Array, weights: Array | None = None) -> float:
    """The mean of a handful of values around the median, or a coarse median that many share."""
    median = float(weighted_quantile(values, 0.5, weights))
    # Distinct values are the same whether a row is repeated or has a weight.
    distinct = np.unique(values)
    is_coarse = len(distinct) <= FEW_VALUES or median.is_integer()
    if is_coarse and (values == median).sum() >= HANDFUL:
        return median
    middle = int(np.searchsorted(distinct, median))
    first = max(min(middle - HANDFUL // 2, len(distinct) - HANDFUL), 0)
    around = distinct[first : first + HANDFUL]
    # Summing differences keeps the mean within the values, however large they are.
    return float(around[0] + (around - around[0]).mean())
