"""A chart's horizontal axis: where its curves are evaluated and its rows are put."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Covariate
from qgrowth.plots import style
from qgrowth.plots.axis import HALF_WIDTH, Axis, dense_grid, name_ticks, with_unit
from qgrowth.plots.chart.views import View

# These are matters of taste. A curve looks smooth with so many points to each of its splines.
POINTS_PER_SPLINE = 6
FEWEST_POINTS = 300
# The room at each end of the axis, as a share of its length.
MARGIN = 0.015
MARGIN_OF_LEVELS = 0.08


@dataclass(frozen=True, eq=False)
class Abscissa:
    """Where the curves are evaluated: a grid, some levels, or one place if `along` is None."""

    along: Covariate | None
    grid: Array
    cropped: bool = False
    """Whether the user chose the range along the axis."""

    @classmethod
    def of(cls, curves: Curves, along: Covariate | None, at: Columns, slopes: bool) -> Abscissa:
        """The axis of a covariate, over its range or levels unless `at` chooses others."""
        if slopes and (along is None or along.levels):
            raise InputError("derivative=True needs a numeric variable, such as plot('age').")
        if along is None:
            return cls(along, np.array([0]))
        if along.levels:
            codes = at.get(along.name, range(len(along.levels)))
            return cls(along, np.array(list(dict.fromkeys(codes))))

        cropped = along.name in at
        ends = at.get(along.name, curves.support.bulk(along))
        low = min(ends)
        high = max(ends)
        if cropped and low == high:
            raise InputError(
                f"at[{along.name!r}] is the range of the horizontal axis, so it needs two values, "
                "such as (2, 10). To hold it at one value, plot along another variable."
            )
        sizes = [spline.size for term in curves.terms for spline in term.splines]
        count = 1 + max(FEWEST_POINTS, POINTS_PER_SPLINE * max(sizes, default=0))
        if slopes:
            # Midpoints, since the slope of sqrt(age) is infinite at birth.
            edges = np.linspace(low, high, count)
            return cls(along, (edges[1:] + edges[:-1]) / 2, cropped)
        # Rounding must not push the last point past the range.
        return cls(along, np.minimum(dense_grid(low, high, count), high), cropped)

    @property
    def number(self) -> Covariate | None:
        """The covariate along the axis, unless the axis shows levels."""
        if self.along is None or self.along.levels:
            return None
        return self.along

    @property
    def categorical(self) -> bool:
        return self.number is None

    def grid_of(self, view: View) -> Array:
        """The grid, drawn in to where the view's levels have data unless the user chose it."""
        number = self.number
        if number is None or self.cropped:
            return self.grid
        ends = view.curves.support.bulk(number)
        one_row = view.columns({number.name: self.grid[:1]}, 1)
        own_ends = np.ravel(view.curves.reach(number.name, one_row)).clip(*ends)
        if (own_ends == ends).all():
            return self.grid
        return np.interp(self.grid, ends, own_ends)

    def columns(self, views: list[View]) -> Columns:
        """The grid in each view in turn."""
        parts = []
        for view in views:
            places = {self.along.name: self.grid_of(view)} if self.along else {}
            parts.append(view.columns(places, len(self.grid)))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def trace(self, ax: Axes, view: View, values: Array) -> tuple[Array, Array]:
        """Lines through `values`, (grid, ...); for levels, a short bar each."""
        if self.number is not None:
            return Axis.on(ax, self.number).place(self.grid_of(view)), values
        # A bar has two ends, and then a NaN that lifts the pen.
        centres = np.arange(len(self.grid))
        x = (centres[:, None] + [-HALF_WIDTH, HALF_WIDTH, np.nan]).ravel()
        return x[:-1], np.repeat(values, 3, axis=0)[:-1]

    def place(self, ax: Axes, columns: Columns, count: int) -> Array:
        """Rows' places on the axis; NaN for a level that is not shown."""
        if self.along is None:
            return np.zeros(count)
        values = columns[self.along.name]
        if not self.categorical:
            return Axis.on(ax, self.along).place(values)
        places = np.full(len(self.along.levels), np.nan)
        places[self.grid] = np.arange(len(self.grid))
        return places[values]

    def dress(self, ax: Axes, curves: Curves, slopes: bool) -> None:
        """Name the axes, but keep names that they already have."""
        x_name = self.along.name if self.along else ""
        response = curves.layout.response
        y_name = with_unit(response, curves.units.get(response))
        if self.number is not None:
            axis = Axis.on(ax, self.number)
            x_name = axis.dress(ax)
            if not axis.unit:
                x_name = with_unit(x_name, curves.units.get(self.number.name))
            if slopes:
                step = axis.unit or f"unit of {x_name}"
                y_name = f"change in {y_name} per {step}"
        style.dress(ax, ax.get_xlabel() or x_name, ax.get_ylabel() or y_name)

        if self.categorical:
            names = [self.along.levels[code] for code in self.grid] if self.along else []
            name_ticks(ax, names)
        ax.set_xmargin(MARGIN_OF_LEVELS if self.categorical else MARGIN)
