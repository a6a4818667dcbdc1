"""What one panel of a centile chart shows: curves, gaps, data and individuals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qgrowth.arrays import Array, central
from qgrowth.centile_sets import centile_names, z_name
from qgrowth.curves.curves import Curves
from qgrowth.curves.slopes import slopes_of
from qgrowth.formula import Columns, Sample
from qgrowth.inference.band_options import Bands
from qgrowth.plots import limits, marks, style
from qgrowth.plots.axis import Axis, jitter
from qgrowth.plots.chart.abscissa import Abscissa
from qgrowth.plots.chart.individuals import Individuals
from qgrowth.plots.chart.key import Key
from qgrowth.plots.chart.labels import label_end
from qgrowth.plots.chart.views import View
from qgrowth.scores.centiles import values_at
from qgrowth.scores.chart import Levels

LABEL_ROOM = 0.06
# A value this many heights of the chart beyond it is left out, with a note.
WILD = 1.0
# Stretches without data are marked once they take this share of the axis.
LEAST_GAP = 0.05


@dataclass(frozen=True, eq=False)
class Chart:
    """What all the panels of one chart share."""

    curves: Curves
    abscissa: Abscissa
    levels: Levels
    slopes: bool
    compared: bool = False
    """Whether it is drawn at another chart's levels, which it need not have fitted or name."""

    @property
    def tau(self) -> Array:
        return self.levels.tau

    @property
    def names(self) -> list[str]:
        return list(map(z_name, self.levels.z)) if self.by_z else centile_names(self.tau)

    @property
    def by_z(self) -> bool:
        return bool(self.levels.labels.name == "z")

    def evaluate(self, views: list[View], bands: Bands | None) -> Array:
        """The curves, then any lower and upper limits: (views, grid, 1 or 3, tau)."""
        curves, along = self.curves, self.abscissa.along
        columns, count = self.abscissa.columns(views), len(views) * len(self.abscissa.grid)
        located = curves.locate(columns, count)
        curves.report_outside(located)
        if self.slopes and along:
            layers = self._slopes(columns, count, along.name, bands)
        else:
            values = (
                values_at(curves, located, self.levels.z)
                if self.by_z or self.compared
                else curves.quantiles(located, self.tau)
            )
            layers = [values, *(bands.of_levels(located, self.levels) if bands else [])]
        return np.stack(layers, axis=1).reshape(len(views), -1, len(layers), len(self.tau))

    def _slopes(self, columns: Columns, count: int, name: str, bands: Bands | None) -> list[Array]:
        curves = self.curves
        if bands is None and curves.tau_spline is not None:
            own = replace(curves, tau=self.tau, coefs=curves.coefs_at(self.tau))
            return [slopes_of(own, columns, count, name)]
        layers = [slopes_of(curves, columns, count, name)]
        layers += list(bands.of_slopes(columns, count, name)) if bands else []
        return [layer[:, curves.positions(self.tau)] for layer in layers]

    def draw_curves(self, ax: Axes, view: View, values: Array, look: dict[str, Any]) -> Any:
        """Draw one view's curves, and give the central one."""
        if self.slopes and self.abscissa.along:
            values = values * Axis.on(ax, self.abscissa.along).step
        x, values = self.abscissa.trace(ax, view, values)
        lines, widths = [], style.line_widths(self.tau)
        span = limits.span_of_lines(values[:, 0], self.levels.z)
        key = style.attached(ax, Key)
        key.spans.append(span)
        for k, name in enumerate(self.names):
            with limits.reaching_only(ax, span):
                (line,) = ax.plot(x, values[:, 0, k], linewidth=widths[k], gid="centile", **look)
            if ((values[:, 0, k] < span[0]) | (values[:, 0, k] > span[1])).any():
                key.runaways.append(name)
            lines.append(line)
            if values.shape[1] > 1:
                with limits.reaching_only(ax, limits.widened(span, limits.ROOM_HEIGHTS)):
                    style.shade(ax, x, values[:, 1, k], values[:, 2, k], look["color"])
            outermost = k in (0, len(self.tau) - 1)
            if not self.compared and (outermost or widths[k] > style.HAIR):
                label_end(ax, line, name, widths[k] + outermost)
        if not self.abscissa.categorical:
            ax.update_datalim([(x[-1] + LABEL_ROOM * (x[-1] - x[0]), 0)], updatey=False)
        return lines[central(self.tau)]

    def shade_gaps(self, ax: Axes, view: View) -> None:
        """Mark where the view's other covariates make people that the training data lack."""
        if self.abscissa.categorical or not view.moved:
            return
        columns, count = self.abscissa.columns([view]), len(self.abscissa.grid)
        lacking = self.curves.support.lacks(columns, count)
        x = self.abscissa.place(ax, columns, count)
        if np.diff(x) @ lacking[1:] > LEAST_GAP * np.ptp(x):
            marks.draw_gaps(ax, x, lacking)
            style.attached(ax, Key).gaps = True

    def rows_in(self, ax: Axes, view: View, columns: Columns, count: int) -> tuple[Array, Array]:
        """The positions of the rows that the view shows, and their places on the axis."""
        x = self.abscissa.place(ax, columns, count)
        rows = np.flatnonzero(view.contains(columns, count) & np.isfinite(x))
        return rows, x[rows]

    def draw_sample(
        self, ax: Axes, view: View, sample: Sample, points: Any, rug: bool, colour: Any
    ) -> None:
        abscissa = self.abscissa
        rows, x = self.rows_in(ax, view, sample.columns, len(sample.y))
        if abscissa.categorical:
            x = x + jitter(len(x))
        elif along := abscissa.along:
            own = sample.columns[along.name][rows]
            low, high = (
                abscissa.grid[[0, -1]] if abscissa.cropped else self.curves.support.bulk(along)
            )
            inside = (own >= low) & (own <= high)
            if not abscissa.cropped:
                style.attached(ax, Key).off_scale += own[~inside].tolist()
            rows, x = rows[inside], x[inside]
        if rug:
            marks.draw_rug(ax, x, colour)
        if points is not False:
            y = _heights(ax, view, sample.columns, sample.y, rows)
            shown = _in_frame(ax, y)
            marks.draw_data(ax, x[shown], y[shown], points, colour)

    def draw_people(self, ax: Axes, view: View, people: Individuals, colour: Any) -> None:
        rows, x = self.rows_in(ax, view, people.columns, len(people.y))
        y = _heights(ax, view, people.columns, people.y, rows)
        shown = _in_frame(ax, y)
        style.attached(ax, Key).people |= people.draw(ax, rows[shown], x[shown], y[shown], colour)


def _heights(ax: Axes, view: View, columns: Columns, y: Array, rows: Array) -> Array:
    """The heights of some rows in a view. The Axes' key learns if they were moved."""
    own = {name: values[rows] for name, values in columns.items()}
    moved = [name for name in view.moved if (own[name] != view.held.get(name)).any()]
    style.attached(ax, Key).moved += moved
    return view.heights(own, y[rows]) if moved else y[rows]


def _in_frame(ax: Axes, y: Array) -> Array:
    """False for a value so wild that it would flatten the chart. The Axes' key counts those."""
    if not len(y):
        return np.ones(0, dtype=bool)
    drawn = style.attached(ax, Key).spans
    bulk = np.concatenate([*drawn, np.nanquantile(y, [0.05, 0.95], method="nearest")])
    low, high = limits.span_of(bulk)
    wild = np.abs(y - np.clip(y, low, high)) > WILD * (high - low)
    style.attached(ax, Key).off_scale += y[wild].tolist()
    return ~wild
