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
HALF_WIDTH = 0.3
MOST_TICKS = 30


@dataclass(frozen=True)
class Axis:
    covariate: Covariate
    unit: str = ""
    """Of a duration or a date."""

    @classmethod
    def on(cls, ax: Axes, covariate: Covariate) -> Axis:
        """A duration takes the unit that `ax` already shows, or else one that suits its range."""
        if covariate.kind != "duration":
            return cls(covariate, "day" if covariate.kind == "date" else "")
        span = covariate.high - covariate.low
        suited = "year" if span > 3 * 365 else "day" if span > 2 else "hour"
        shown = [unit for unit in DAYS_IN if ax.get_xlabel().endswith(f"({unit}s)")]
        return cls(covariate, shown[0] if shown else suited)

    @property
    def step(self) -> float:
        """One unit of the axis, in the units in which the covariate is held."""
        return DAYS_IN.get(self.unit, 1.0)

    def place(self, values: Array) -> Array:
        if self.covariate.kind == "date":
            return np.asarray(dates.date2num(times(values, "date")))
        return values / self.step

    @property
    def name(self) -> str:
        name = self.covariate.name
        return f"{name} ({self.unit}s)" if self.covariate.kind == "duration" else name

    def dress(self, ax: Axes) -> str:
        """Set the ticks, and give the axis's name."""
        if self.covariate.kind == "date":
            ax.xaxis_date()
            locator = dates.AutoDateLocator(minticks=3, maxticks=8)
            ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return self.name


def name_ticks(
    ax: Axes, names: Sequence[object], places: Array | None = None, *, upright: bool = False
) -> None:
    """Names at 0, 1, 2, ... or at `places`; of very many, every so often."""
    step = max(math.ceil(len(names) / MOST_TICKS), 1)
    places = np.arange(len(names)) if places is None else places
    texts = [str(name) for name in names[::step]]
    crowded = upright or len(texts) * max(map(len, texts), default=0) > 40
    ax.set_xticks(places[::step], texts, rotation=90 * crowded, **style.PLAIN)
    ax.grid(False, axis="x")


def jitter(count: int) -> Array:
    """Offsets that fill a level's width evenly, the same in every run."""
    return 1.8 * HALF_WIDTH * (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1 - 0.5)


def dense_grid(low: float, high: float, count: int) -> Array:
    """Even steps, with finer ones at the start, where growth and log(x) change fastest."""
    start = np.geomspace(1e-5, 0.05, 40)
    return low + (high - low) * np.union1d(np.linspace(0, 1, count), start)


def value_text(covariate: Covariate, value: Array, unit: str | None = None) -> str:
    """A held value as the user knows it."""
    if covariate.kind == "categorical":
        return str(covariate.levels[int(value)])
    if covariate.kind == "matrix":
        typical = np.array_equal(value, covariate.typical)
        return "column medians" if typical else "the given row"
    if covariate.kind == "date":
        moment = pd.Timestamp(times(np.atleast_1d(value), "date")[0]).round("s")
        return str(moment).removesuffix(" 00:00:00")
    decimals = 3 - math.floor(
        math.log10(min(covariate.high - covariate.low, abs(float(value))) or 1)
    )
    unit = "days" if covariate.kind == "duration" else unit
    return f"{round(float(value), max(decimals, 0)):.10g}" + (f" {unit}" if unit else "")


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name
