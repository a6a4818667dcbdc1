"""The centile chart."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qgrowth.arguments import checked_flag, checked_tau
from qgrowth.arrays import Array, central
from qgrowth.curves.slopes import slopes_of
from qgrowth.errors import InputError
from qgrowth.formula import Columns
from qgrowth.plots import marks, style
from qgrowth.plots.axis import Axis, jitter
from qgrowth.plots.course import Course
from qgrowth.plots.key import Key, Series
from qgrowth.plots.labels import label_end
from qgrowth.plots.people import People
from qgrowth.plots.uncertainty import Bands
from qgrowth.plots.views import View, chart_variable, choose_views, read_at
from qgrowth.results.reference import Reference

MOST_PANELS = 16
MOST_OVERLAID = 4
LABEL_ROOM = 0.06


@dataclass(frozen=True, eq=False)
class Chart:
    """What all the panels of one chart share."""

    fit: Reference
    course: Course
    tau: Array
    slopes: bool

    def evaluate(self, views: list[View], bands: Bands | None) -> Array:
        """The curves, then any lower and upper limits: (views, grid, 1 or 3, tau)."""
        curves, along = self.fit._curves, self.course.along
        columns, count = self.course.columns(views), len(views) * len(self.course.grid)
        located, coefs = curves.locate(columns, count), curves.coefs_at(self.tau)
        curves.report_outside(located)
        fitted = curves.positions(self.tau) if bands or curves.tau_spline is None else None
        if self.slopes and along:
            own = curves if fitted is not None else replace(curves, tau=self.tau, coefs=coefs)
            slopes = slopes_of(own, columns, count, along.name)
            layers = [slopes if fitted is None else slopes[:, fitted]]
            layers += (
                list(bands.of_slopes(columns, count, along.name)[..., fitted]) if bands else []
            )
        else:
            layers = [curves.quantiles(located, self.tau)]
            layers += list(bands.of_curves(located)[..., fitted]) if bands else []
        return np.stack(layers, axis=1).reshape(len(views), -1, len(layers), len(self.tau))

    def draw_curves(self, ax: Axes, view: View, values: Array, look: dict[str, Any]) -> Any:
        """Draw one view's curves, and give the central one."""
        if self.slopes and self.course.along:
            values = values * Axis.on(ax, self.course.along).step
        x, values = self.course.trace(ax, view, values)
        lines, widths = [], style.line_widths(self.tau)
        for k, level in enumerate(self.tau):
            (line,) = ax.plot(x, values[:, 0, k], linewidth=widths[k], gid="centile", **look)
            lines.append(line)
            if values.shape[1] > 1:
                style.shade(ax, x, values[:, 1, k], values[:, 2, k], look["color"])
            outermost = k in (0, len(self.tau) - 1)
            if outermost or widths[k] > style.HAIR:
                label_end(ax, line, style.centile_name(level), widths[k] + outermost)
        if not self.course.stepped:
            ax.update_datalim([(x[-1] + LABEL_ROOM * (x[-1] - x[0]), 0)], updatey=False)
        return lines[central(self.tau)]

    def rows_in(self, ax: Axes, view: View, columns: Columns, count: int) -> tuple[Array, Array]:
        """The positions of the rows that the view shows, and their places on the axis."""
        x = self.course.place(ax, columns, count)
        rows = np.flatnonzero(view.holds(columns, count) & np.isfinite(x))
        return rows, x[rows]

    def draw_sample(self, ax: Axes, view: View, points: Any, rug: bool, colour: Any) -> None:
        sample, course = self.fit._sample, self.course
        assert sample is not None
        rows, x = self.rows_in(ax, view, sample.columns, len(sample.y))
        if course.stepped:
            x = x + jitter(len(x))
        elif course.cropped and course.along:
            own = sample.columns[course.along.name][rows]
            inside = (own >= course.grid[0]) & (own <= course.grid[-1])
            rows, x = rows[inside], x[inside]
        if rug:
            marks.draw_rug(ax, x, colour)
        if points is not False:
            marks.draw_data(
                ax, x, _heights(ax, view, sample.columns, sample.y, rows), points, colour
            )

    def draw_people(self, ax: Axes, view: View, people: People, colour: Any) -> None:
        rows, x = self.rows_in(ax, view, people.columns, len(people.y))
        y = _heights(ax, view, people.columns, people.y, rows)
        style.attached(ax, Key).people |= people.draw(ax, rows, x, y, colour)


def draw_chart(
    fit: Reference,
    variable: str | None,
    *,
    ax: Any,
    at: Any,
    tau: Any,
    bands: Any,
    points: Any,
    rug: bool,
    derivative: bool,
    individuals: Any,
    id: str | None,
    color: Any,
    linestyle: Any,
    label: str | None,
) -> Any:
    """See `Reference.plot`."""
    curves, slopes = fit._curves, checked_flag("derivative", derivative)
    points = _checked_data(fit, points, checked_flag("rug", rug), slopes, individuals, id)
    given = style.checked_look(color, linestyle)
    along, chosen = chart_variable(curves, variable), read_at(curves, at)
    name, one_axes = along.name if along else None, ax is not None and np.size(ax) == 1
    views = choose_views(curves, name, chosen, MOST_OVERLAID if one_axes else MOST_PANELS)
    people = None if individuals is None else People.read(individuals, id, views, chosen, name)
    levels = curves.tau if tau is None else checked_tau(tau)
    chart = Chart(fit, Course.of(curves, along, chosen, slopes), levels, slopes)
    values = chart.evaluate(views, Bands.asked(fit, bands))

    axes = style.panels(1 if one_axes else len(views), ax, size=(4.8, 4.0), share=True)
    overlaid = len(views) > len(axes)
    for number, view in enumerate(views):
        panel = axes[number % len(axes)]
        key = style.attached(panel, Key)
        first_chart = len(key.series) == (number if overlaid else 0)
        look = style.series_style(len(key.series)) | given
        chart.course.dress(panel, curves.layout.response, slopes)
        line = chart.draw_curves(panel, view, values[number], look)
        key.series.append(Series(line, label, view.conditions, fit.formula))
        # Groups on one Axes tint their own rows. Moved rows would repeat in every view.
        tint = look["color"] if overlaid else None
        repeated = overlaid and len({_group(one) for one in views}) < len(views)
        dots = False if points is None and (repeated or not first_chart) else points
        if fit._sample is not None:
            chart.draw_sample(panel, view, dots, rug, tint)
        if people is not None:
            chart.draw_people(panel, view, people, tint)
        key.write(panel)
    return style.returned(axes)


def _group(view: View) -> tuple[int, ...]:
    return tuple(int(view.held[name]) for name in view.groups)


def _heights(ax: Axes, view: View, columns: Columns, y: Array, rows: Array) -> Array:
    """The heights of some rows in a view. The Axes' key learns if they were moved."""
    own = {name: values[rows] for name, values in columns.items()}
    moved = [name for name in view.moved if (own[name] != view.held[name]).any()]
    style.attached(ax, Key).moved += moved
    return view.heights(own, y[rows]) if moved else y[rows]


def _checked_data(
    fit: Reference, points: Any, rug: bool, slopes: bool, individuals: Any, id: Any
) -> bool | str | None:
    """Refuse data that cannot be drawn, and settle `points` where there is no choice."""
    points = marks.checked_points(points)
    if fit._sample is None and (points or rug):
        raise InputError(
            "A loaded reference holds no training rows for points or a rug. Pass rows to draw as "
            "individuals=."
        )
    if slopes and (points or individuals is not None):
        raise InputError(
            "A measurement has no place on a chart of slopes. With derivative=True leave out "
            "points and individuals; rug=True shows where the data lie."
        )
    if id is not None and individuals is None:
        raise InputError(f"id={id!r} names a column of individuals. Pass individuals= too.")
    return False if slopes or fit._sample is None else points
