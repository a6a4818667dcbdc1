"""Where each level of a smooth's `by` factor has data of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.formula import Columns, Layout, Sample, Values
from qgrowth.frames.anonymous import padded_range
from qgrowth.frames.columns import times
from qgrowth.messages import shown

RANGED_KINDS = ("numeric", "duration", "date")
# The data speak for values that pass them by up to this share of their range. A convention.
SLACK = 0.05
# A level ends early if sampling leaves such a gap less often than this. A convention.
SIGNIFICANCE = 1e-3
# A tolerance of the arithmetic, as a share of a range.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class LevelRanges:
    """The range of each level of the feature `by`, for a smooth of `feature`.

    An end is the level's own where it falls clearly short of the pooled one, and else the pooled.
    """

    feature: str
    by: str
    low: Array
    high: Array

    def ends(self, codes: Array) -> tuple[Array, Array]:
        """The range of each row's level. A missing level, whose code is -1, has no limit."""
        low = np.append(self.low, -np.inf)
        high = np.append(self.high, np.inf)
        return low[codes], high[codes]

    def beyond(self, x: Array, codes: Array, slack: float) -> Array:
        """Which values pass their level's range by more than `slack` times the pooled range."""
        low, high = self.ends(codes)
        allowed = slack * float(self.high.max() - self.low.min())
        return (x < low - allowed) | (x > high + allowed)

    def describe(self, layout: Layout, code: int) -> str:
        """One level's range in words."""
        name = measured_on(layout, self.feature)
        kind = layout.covariates[name].kind if name else "numeric"
        low = value_in_words(self.low[code], kind)
        high = value_in_words(self.high[code], kind)
        level = shown(layout.features[self.by].levels[code])
        return f"{name or self.feature} {low} to {high} where {self.by} is {level}"


def value_in_words(value: float, kind: str) -> str:
    """A number, a duration or a date, as a message shows it."""
    if kind == "date":
        return str(times(np.array([value]), "date").astype("datetime64[D]")[0])
    if kind == "duration":
        return f"{value:g} days"
    return f"{value:g}"


def beyond(values: Array, low: Array | float, high: Array | float) -> Array:
    """Which values lie outside a range by more than rounding error."""
    allowed = ROUNDING * (high - low)
    return (values < low - allowed) | (values > high + allowed)


def measured_on(layout: Layout, feature: str) -> str | None:
    """The column in whose units a feature's ranges are kept, or None if it reads several."""
    name, *others = layout.features[feature].covariates
    if others or layout.covariates[name].kind not in RANGED_KINDS:
        return None
    return name


def measure(layout: Layout, feature: str, columns: Columns, values: Values) -> Array:
    """Each row's value in the units of the feature's ranges."""
    name = measured_on(layout, feature)
    if name is None:
        return values[feature][:, 0]
    return columns[name]


def level_ranges(sample: Sample, stored: Layout) -> tuple[LevelRanges, ...]:
    """The ranges of each smooth by a factor in which some level has less than the pooled one.

    The pooled ranges are those of the `stored` layout.
    """
    found = []
    for spec in stored.smooths:
        if spec.by is None or spec.period or not stored.features[spec.by].levels:
            continue
        x = measure(stored, spec.feature, sample.columns, sample.values)
        codes = sample.values[spec.by]
        starts_late = _ends_early(-x, codes)
        ends_early = _ends_early(x, codes)
        if not (starts_late.any() or ends_early.any()):
            continue

        own = np.array([padded_range(np.sort(x[codes == code])) for code in range(len(ends_early))])
        pooled = _pooled_range(stored, spec.feature)
        own = np.clip(own, *pooled)
        low = np.where(starts_late, own[:, 0], pooled[0])
        high = np.where(ends_early, own[:, 1], pooled[1])
        found.append(LevelRanges(spec.feature, spec.by, low, high))
    return tuple(found)


def _pooled_range(layout: Layout, feature: str) -> tuple[float, float]:
    name = measured_on(layout, feature)
    if name is None:
        return layout.features[feature].low[0], layout.features[feature].high[0]
    return layout.covariates[name].low, layout.covariates[name].high


def _ends_early(x: Array, codes: Array) -> Array:
    """For each level, whether its largest x is clearly short of the pooled largest."""
    counts = np.bincount(codes)
    largest = np.full(len(counts), -np.inf)
    np.maximum.at(largest, codes, x)
    falls_short = x.max() - largest > SLACK * np.ptp(x)

    # That is no accident if most rows lie past the level's end, or if so many rows, drawn at random
    # from all, would seldom all lie among the lowest.
    n_lowest = np.searchsorted(np.sort(x), largest, side="right")
    most_lie_past = 2 * n_lowest < len(x)
    log_chance = _log_draws(n_lowest, counts) - _log_draws(len(x), counts)
    return np.asarray(falls_short & (most_lie_past | (log_chance < np.log(SIGNIFICANCE))))


def _log_draws(rows: Array | int, count: Array) -> Array:
    """The logarithm of the number of ordered draws of `count` from `rows`."""
    return special.gammaln(rows + 1) - special.gammaln(rows - count + 1)
