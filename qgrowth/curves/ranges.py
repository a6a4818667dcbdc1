"""Where each level of a smooth's `by` factor has data of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.formula import Columns, Layout, Sample, Values
from qgrowth.frames.columns import times
from qgrowth.messages import shown

RANGED_KINDS = ("numeric", "duration", "date")
# A level whose data end within this share of the pooled range's end keeps the pooled range.
SLACK = 0.05
# It has its own end if most rows lie past it, or sampling leaves such a gap less often than this.
CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class LevelRanges:
    """The range of each level of the feature `by`, for a smooth of `feature`.

    An end is the level's own where it falls clearly short of the pooled one, and else the pooled.
    """

    feature: str
    by: str
    low: Array
    high: Array

    @property
    def slack(self) -> float:
        return SLACK * float(self.high.max() - self.low.min())

    def ends(self, codes: Array) -> tuple[Array, Array]:
        """The range of each row's level. A missing level has no limit."""
        return np.append(self.low, -np.inf)[codes], np.append(self.high, np.inf)[codes]

    def beyond(self, x: Array, codes: Array) -> Array:
        low, high = self.ends(codes)
        return (x < low - self.slack) | (x > high + self.slack)

    def describe(self, layout: Layout, code: int) -> str:
        name, ends = measured_on(layout, self.feature), np.array([self.low[code], self.high[code]])
        kind = layout.covariates[name].kind if name else "numeric"
        if kind == "date":
            low, high = times(ends, kind).astype("datetime64[D]").astype(str)
        else:
            low, high = f"{ends[0]:g}", f"{ends[1]:g}" + " days" * (kind == "duration")
        level = shown(layout.features[self.by].levels[code])
        return f"{name or self.feature} {low} to {high} where {self.by} is {level}"


def beyond(values: Array, low: Array | float, high: Array | float) -> Array:
    """Which values lie outside a range by more than rounding error."""
    slack = 1e-9 * (high - low)
    return (values < low - slack) | (values > high + slack)


def measured_on(layout: Layout, feature: str) -> str | None:
    """The column in whose units a feature's ranges are kept, or None if it reads several."""
    name, *others = layout.features[feature].covariates
    return name if not others and layout.covariates[name].kind in RANGED_KINDS else None


def measure(layout: Layout, feature: str, columns: Columns, values: Values) -> Array:
    """Each row's value in the units of the feature's ranges."""
    name = measured_on(layout, feature)
    return values[feature][:, 0] if name is None else columns[name]


def level_ranges(sample: Sample) -> tuple[LevelRanges, ...]:
    """The ranges of each smooth by a factor in which some level has less than the pooled one."""
    layout, found = sample.layout, []
    for spec in layout.smooths:
        if spec.by is None or spec.period or not layout.features[spec.by].levels:
            continue
        x = measure(layout, spec.feature, sample.columns, sample.values)
        low, high = (sign * _upper_ends(sign * x, sample.values[spec.by]) for sign in (-1, 1))
        if np.ptp(low) > 0 or np.ptp(high) > 0:
            found.append(LevelRanges(spec.feature, spec.by, low, high))
    return tuple(found)


def _upper_ends(x: Array, codes: Array) -> Array:
    """Each level's largest x if that is clearly short of the pooled largest, and else that."""
    counts = np.bincount(codes)
    own = np.full(len(counts), -np.inf)
    np.maximum.at(own, codes, x)
    gap, within = (x.max() - own) / np.ptp(x), np.searchsorted(np.sort(x), own, side="right")
    # The chance that so many rows, drawn at random from all, lie among the lowest `within`.
    log_chance = _log_draws(within, counts) - _log_draws(len(x), counts)
    short = (gap > SLACK) & ((2 * within < len(x)) | (log_chance < np.log(CHANCE)))
    return np.where(short, own, x.max())


def _log_draws(rows: Array | int, count: Array) -> Array:
    """The logarithm of the number of ordered draws of `count` from `rows`."""
    return special.gammaln(rows + 1) - special.gammaln(rows - count + 1)
