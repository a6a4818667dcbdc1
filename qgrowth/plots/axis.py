"""A covariate along the horizontal axis: numbers, durations, dates or levels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from qgrowth.arrays import Array
from qgrowth.formula import Covariate
from qgrowth.frames.columns import times
from qgrowth.plots import style

DAYS_IN = {"year": 365.25, "day": 1.0, "hour": 1 / 24}
# The rest are matters of taste. Durations that span more days than this are shown in the unit.
LEAST_SPAN = {"year": 3 * 365, "day": 2}
# Levels are one apart. The bar of each reaches this far to either side.
HALF_WIDTH = 0.3
MOST_TICKS = 30
# Names of more letters than this in all are turned upright.
MOST_LETTERS = 40
SIGNIFICANT_DIGITS = 4


@dataclass(frozen=True)
class Axis:
    """A numeric covariate, with the unit in which an axis shows it."""

    covariate: Covariate
    unit: str = ""
    """Of a duration or a date."""

    @classmethod
    def on(cls, ax: Axes, covariate: Covariate) -> Axis:
        """A duration takes the unit that `ax` already shows, or else one that suits its range."""
        if covariate.kind == "date":
            return cls(covariate, "day")
        if covariate.kind != "duration":
            return cls(covariate)

        for unit in DAYS_IN:
            if ax.get_xlabel().endswith(f"({unit}s)"):
                return cls(covariate, unit)
        for unit, least in LEAST_SPAN.items():
            if covariate.high - covariate.low > least:
                return cls(covariate, unit)
        return cls(covariate, "hour")

    @property
    def step(self) -> float:
        """One unit of the axis, in the units in which the covariate is held."""
        return DAYS_IN.get(self.unit, 1.0)

    @property
    def name(self) -> str:
        if self.covariate.kind == "duration":
            return f"{self.covariate.name} ({self.unit}s)"
        return self.covariate.name

    def place(self, values: Array) -> Array:
        """Where the covariate's values lie on the axis."""
        if self.covariate.kind == "date":
            return np.asarray(dates.date2num(times(values, "date")))
        return values / self.step

    def dress(self, ax: Axes) -> str:
        """Set the ticks, and give the axis's name."""
        if self.covariate.kind == "date":
            ax.xaxis_date()
            locator = dates.AutoDateLocator(minticks=3, maxticks=8)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return self.name


def name_ticks(
    ax: Axes, names: Sequence[object], places: Array | None = None, *, upright: bool = False
) -> None:
    """Names at 0, 1, 2, ... or at `places`; of very many, every so often."""
    if places is None:
        places = np.arange(len(names))
    step = max(math.ceil(len(names) / MOST_TICKS), 1)
    texts = [str(name) for name in names[::step]]
    longest = max(map(len, texts), default=0)
    crowded = len(texts) * longest > MOST_LETTERS
    rotation = 90 if upright or crowded else 0
    ax.set_xticks(places[::step], texts, rotation=rotation, **style.PLAIN)
    ax.grid(False, axis="x")


def jitter(count: int) -> Array:
    """Offsets that fill a level's width evenly, the same in every run."""
    # The fractional parts of the multiples of the golden ratio never bunch.
    golden_ratio = (math.sqrt(5) - 1) / 2
    shares = np.arange(count) * golden_ratio % 1
    return 1.8 * HALF_WIDTH * (shares - 0.5)


def dense_grid(low: float, high: float, count: int) -> Array:
    """Even steps, with finer ones at the start, where growth and log(x) change fastest."""
    even = np.linspace(0, 1, count)
    at_start = np.geomspace(1e-5, 0.05, 40)
    return low + (high - low) * np.union1d(even, at_start)


def value_text(covariate: Covariate, value: Array, unit: str | None = None) -> str:
    """A held value as the user knows it."""
    if covariate.kind == "categorical":
        return str(covariate.levels[int(value)])
    if covariate.kind == "matrix":
        if np.array_equal(value, covariate.typical):
            return "column medians"
        return "the given row"
    if covariate.kind == "date":
        moment = pd.Timestamp(times(np.atleast_1d(value), "date")[0])
        return str(moment.round("s")).removesuffix(" 00:00:00")

    # The digits are counted in the range where that is smaller, as it is for calendar years.
    size = min(covariate.high - covariate.low, abs(float(value))) or 1
    decimals = max(SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(size)), 0)
    number = f"{round(float(value), decimals):.10g}"
    if covariate.kind == "duration":
        unit = "days"
    return f"{number} {unit}" if unit else number


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name
