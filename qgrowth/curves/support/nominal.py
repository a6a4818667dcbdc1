"""The two ranges of a covariate that a chart keeps.

The *stored* range is the observed one, moved out just enough to be nobody's own value. The
*nominal* range is the one that was sampled: a survey of ages 2 to 18 covers both, though its sample
misses each by a week. A row counts as outside only beyond the nominal range.
"""

from __future__ import annotations

import math

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.ranges import SLACK
from qgrowth.formula import Sample
from qgrowth.frames.anonymous import possible_range

# The gap that sampling leaves at an end is exponential, with the mean spacing of the rows there.
# That spacing is measured on this many rows, a convention.
END_ROWS = 20
# The gap is longer than 3 spacings in 5% of samples, and longer than 8 in 0.03%.
USUAL_GAP = 3
LONGEST_GAP = 8


def stored_range(sample: Sample, name: str, ordered: Array) -> tuple[float, float]:
    """The range of a covariate's sorted values, moved out as far as its features allow."""
    return possible_range(ordered, lambda value, end: _features_continue(sample, name, value, end))


def nominal_range(
    sample: Sample, name: str, ordered: Array, stored: tuple[float, float]
) -> tuple[float, float]:
    """The stored range, widened by the gaps that sampling leaves."""
    most = SLACK * (stored[1] - stored[0])
    # The lower end is the upper end of the negated values. Adding zero turns -0.0 into 0.0.
    low = -_upper_end(-ordered[::-1], -stored[0], most) + 0.0
    high = _upper_end(ordered, stored[1], most)
    if not _features_continue(sample, name, ordered[0], low):
        low = stored[0]
    if not _features_continue(sample, name, ordered[-1], high):
        high = stored[1]
    return low, high


def _upper_end(ordered: Array, stored: float, most: float) -> float:
    """The roundest number within the longest gap, and at least the usual gap. Never past zero.

    It lies at least at the `stored` end, and at most `most` beyond it.
    """
    last = float(ordered[-1])
    if ordered[-2] == last:
        # Rows that share the last value were cut off or rounded there.
        return stored

    limit = stored + most
    if last <= 0:
        limit = min(limit, 0.0)
    n_steps = min(END_ROWS, len(ordered) - 1)
    spacing = (last - ordered[-1 - n_steps]) / n_steps
    usual = min(last + USUAL_GAP * spacing, limit)
    longest = min(last + LONGEST_GAP * spacing, limit)
    return float(max(stored, usual, _roundest(last, longest)))


def _roundest(low: float, high: float) -> float:
    """The first number from `low` to `high` that is a multiple of the largest round step."""
    if high <= low:
        return low
    unit = 10.0 ** math.floor(math.log10(high - low))
    for digit in (100, 50, 20, 10, 5, 2, 1):
        multiple = digit * math.ceil(low / (digit * unit)) * unit
        if multiple <= high:
            return multiple
    return low


def _features_continue(sample: Sample, name: str, value: float, end: float) -> bool:
    """Whether the features hardly change if a row at `value` moves to `end`.

    They do change for log(age) near zero, and for a level such as ``age > 18``.
    """
    layout = sample.layout
    computed = [
        feature
        for feature in layout.features.values()
        if name in feature.covariates and layout.expressions[feature.label].kind != "name"
    ]
    if not computed:
        return True

    row = int(np.argmax(sample.columns[name] == value))
    moved = {other: values[row : row + 1] for other, values in sample.columns.items()}
    moved[name] = np.array([end])
    for feature in computed:
        before = sample.values[feature.label][row]
        after = layout.evaluate(moved, [feature.label])[feature.label]
        allowed = 0 if feature.levels else 2 * SLACK * np.subtract(feature.high, feature.low)
        # An undefined value is NaN, which fails this comparison too.
        if not (np.abs(after - before) <= allowed).all():
            return False
    return True
