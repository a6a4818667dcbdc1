"""Nominal ranges: a survey of ages 2 to 18 covers both, though its sample misses each by a day."""

from __future__ import annotations

import math

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.ranges import SLACK
from qgrowth.formula import Sample

# The gap that sampling leaves at an end is exponential, with the mean spacing of the rows there.
END_ROWS = 20
USUAL_GAP, LONGEST_GAP = 3, 8


def nominal_range(sample: Sample, name: str, ordered: Array) -> tuple[float, float]:
    """The range of a covariate's sorted values, widened by the gaps that sampling leaves."""
    low, high = -_upper_end(-ordered[::-1]) + 0.0, _upper_end(ordered)
    x = sample.columns[name]
    return (
        low if _features_continue(sample, name, int(x.argmin()), low) else float(ordered[0]),
        high if _features_continue(sample, name, int(x.argmax()), high) else float(ordered[-1]),
    )


def _upper_end(ordered: Array) -> float:
    """The roundest number within the longest gap, and at least the usual gap. Never past zero."""
    last, steps = float(ordered[-1]), min(END_ROWS, len(ordered) - 1)
    if ordered[-2] == last:
        return last
    spacing, most = (last - ordered[-1 - steps]) / steps, SLACK * (last - ordered[0])
    most = min(most, -last) if last <= 0 else most
    usual, longest = (last + min(gaps * spacing, most) for gaps in (USUAL_GAP, LONGEST_GAP))
    return float(max(usual, _roundest(last, longest)))


def _roundest(low: float, high: float) -> float:
    """The first number from `low` to `high` that is a multiple of the largest round step."""
    if high <= low:
        return low
    power = math.floor(math.log10(high - low))
    multiples = (
        digit * math.ceil(low / (digit * 10.0**power)) * 10.0**power
        for digit in (100, 50, 20, 10, 5, 2, 1)
    )
    return next((multiple for multiple in multiples if multiple <= high), low)


def _features_continue(sample: Sample, name: str, row: int, end: float) -> bool:
    """Whether the features hardly change if a row moves to `end`, unlike log(age) near zero."""
    layout = sample.layout
    computed = [
        feature
        for feature in layout.features.values()
        if name in feature.covariates and layout.expressions[feature.label].kind != "name"
    ]
    moved = {key: values[row : row + 1] for key, values in sample.columns.items()}
    moved[name] = np.array([end])
    for feature in computed:
        value = layout.evaluate(moved, [feature.label])[feature.label]
        allowed = 0 if feature.levels else 2 * SLACK * np.subtract(feature.high, feature.low)
        if not (np.abs(value - sample.values[feature.label][row]) <= allowed).all():
            return False
    return True
