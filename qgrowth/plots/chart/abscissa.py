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


@dataclass(frozen=True, eq=False)
class Abscissa:
    """Where the curves are evaluated: a grid, some levels, or one place if `along` is None."""

    along: Covariate | None
    grid: Array
    cropped: bool = False
    """Whether the user chose the range along the axis."""

    @classmethod
    def of(cls, curves: Curves, along: Covariate | None, at: Columns, slopes: bool) -> Abscissa:
        if slopes and (along is None or along.levels):
            raise InputError("derivative=True needs a numeric variable, such as plot('age').")
        if along is None or along.levels:
            codes = at.get(along.name, range(len(along.levels))) if along else [0]
            return cls(along, np.array(list(dict.fromkeys(codes))))
        ends = at.get(along.name, np.array(curves.support.bulk(along)))
        if along.name in at and ends.min() == ends.max():
            raise InputError(
                f"at[{along.name!r}] is the range of the horizontal axis, so it needs two values, "
                "such as (2, 10). To hold it at one value, plot along another variable."
            )
        splines = [spline.size for term in curves.terms for spline in term.splines]
        count = 6 * max([50, *splines]) + 1
        if not slopes:
            grid = np.minimum(dense_grid(ends.min(), ends.max(), count), ends.max())
            return cls(along, grid, along.name in at)
        # Midpoints, since the slope of sqrt(age) is infinite at birth.
        edges = np.linspace(ends.min(), ends.max(), count)
        return cls(along, (edges[1:] + edges[:-1]) / 2, along.name in at)

    @property
    def categorical(self) -> bool:
        return self.along is None or bool(self.along.levels)

    def grid_of(self, view: View) -> Array:
        """The grid, drawn in to where the view's levels have data unless the user chose it."""
        if self.along is None or self.categorical or self.cropped:
            return self.grid
        name, ends = self.along.name, view.curves.support.bulk(self.along)
        own = np.ravel(view.curves.reach(name, view.columns({name: self.grid[:1]}, 1))).clip(*ends)
        return self.grid if (own == ends).all() else np.interp(self.grid, ends, own)

    def columns(self, views: list[View]) -> Columns:
        """The grid in each view in turn."""
        parts = [
            view.columns(
                {self.along.name: self.grid_of(view)} if self.along else {}, len(self.grid)
            )
            for view in views
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def trace(self, ax: Axes, view: View, values: Array) -> tuple[Array, Array]:
        """Lines through `values`, (grid, ...); for levels, a short bar each."""
        if self.along and not self.categorical:
            return Axis.on(ax, self.along).place(self.grid_of(view)), values
        x = (np.arange(len(self.grid))[:, None] + [-HALF_WIDTH, HALF_WIDTH, np.nan]).ravel()
        return x[:-1], np.repeat(values, 3, axis=0)[:-1]

    def place(self, ax: Axes, columns: Columns, count: int) -> Array:
        """Rows' places on the axis; NaN for a level that is not shown."""
        if self.along is None:
            return np.zeros(count)
        if not self.categorical:
            return Axis.on(ax, self.along).place(columns[self.along.name])
        places = np.full(len(self.along.levels), np.nan)
        places[self.grid] = np.arange(len(self.grid))
        return places[columns[self.along.name]]

    def dress(self, ax: Axes, curves: Curves, slopes: bool) -> None:
        """Name the axes, but keep names that they already have."""
        name, response = self.along.name if self.along else "", curves.layout.response
        response, unit = with_unit(response, curves.units.get(response)), curves.units.get(name)
        if self.along and not self.categorical:
            axis = Axis.on(ax, self.along)
            name = axis.dress(ax)
            name = name if axis.unit else with_unit(name, unit)
            if slopes:
                response = f"change in {response} per {axis.unit or f'unit of {name}'}"
        style.dress(ax, ax.get_xlabel() or name, ax.get_ylabel() or response)
        if self.categorical:
            name_ticks(ax, [self.along.levels[code] for code in self.grid] if self.along else [])
        ax.set_xmargin(0.08 if self.categorical else 0.015)
