"""The centile chart: from the arguments of `plot` to its panels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qgrowth.arguments import checked_flag
from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.inference.band_options import Bands
from qgrowth.inference.bootstrap import Bootstrap
from qgrowth.plots import marks, style
from qgrowth.plots.chart.abscissa import Abscissa
from qgrowth.plots.chart.compared import Compared
from qgrowth.plots.chart.individuals import Individuals
from qgrowth.plots.chart.key import Key, Series
from qgrowth.plots.chart.panel import Chart
from qgrowth.plots.chart.views import View, chart_variable, choose_views, read_at
from qgrowth.scores.chart import checked_levels

MOST_PANELS = 16
MOST_OVERLAID = 4


@dataclass(frozen=True, eq=False)
class ChartOptions:
    """The arguments of `Reference.plot`, as they were given."""

    variable: str | None
    ax: Any
    at: Any
    tau: Any
    z: Any
    bands: Any
    points: Any
    rug: bool
    derivative: bool
    individuals: Any
    id: str | None
    color: Any
    linestyle: Any
    label: str | None


def draw_chart(
    curves: Curves,
    sample: Sample | None,
    bootstrap: Bootstrap | None,
    options: ChartOptions,
    other: Compared | None = None,
) -> Any:
    """See `Reference.plot`. A loaded reference has neither a sample nor a bootstrap."""
    slopes, rug = checked_flag("derivative", options.derivative), checked_flag("rug", options.rug)
    points = _checked_points(sample, options)
    given = style.checked_look(options.color, options.linestyle)
    at = options.at if other is None else other.without_extras(curves, options.at)
    along, chosen = chart_variable(curves, options.variable), read_at(curves, at)
    name = along.name if along else None
    one_axes = options.ax is not None and np.size(options.ax) == 1
    views = choose_views(curves, name, chosen, MOST_OVERLAID if one_axes else MOST_PANELS)
    people = None
    if options.individuals is not None:
        people = Individuals.read(options.individuals, options.id, views, chosen, name)
    levels = checked_levels(curves, options.tau, options.z)
    if slopes and options.z is not None:
        raise InputError(
            "derivative=True draws the slopes of the fitted curves. Choose them by tau."
        )
    chart = Chart(curves, Abscissa.of(curves, along, chosen, slopes), levels, slopes)
    values = chart.evaluate(views, Bands.asked(bootstrap, options.bands))
    beside = [] if other is None else [_beside(chart, view, other, options.at) for view in views]

    axes = style.panels(1 if one_axes else len(views), options.ax, size=(4.8, 4.0), share=True)
    overlaid = len(views) > len(axes)
    for number, view in enumerate(views):
        panel = axes[number % len(axes)]
        key = style.attached(panel, Key)
        first_chart = len(key.series) == (number * (1 + len(beside[:1])) if overlaid else 0)
        look = style.series_style(len(key.series)) | given
        chart.abscissa.dress(panel, curves, slopes)
        line = chart.draw_curves(panel, view, values[number], look)
        label = options.label or (other.own_label if other else None)
        key.series.append(Series(line, label, view.conditions, curves.layout.formula))
        if not overlaid and first_chart:
            chart.shade_gaps(panel, view)
        if other is not None:
            _draw_beside(panel, other.label, *beside[number])
        # Groups on one Axes tint their own rows. Moved rows would repeat in every view.
        tint = look["color"] if overlaid else None
        repeated = overlaid and len({_group(one) for one in views}) < len(views)
        dots = False if points is None and (repeated or not first_chart) else points
        if sample is not None:
            chart.draw_sample(panel, view, sample, dots, rug, tint)
        if people is not None:
            chart.draw_people(panel, view, people, tint)
        key.write(panel)
    return style.returned(axes)


def _beside(chart: Chart, view: View, other: Compared, at: Any) -> tuple[Chart, View, Array]:
    """The other reference's chart of the same people, with its view and its values."""
    their_view, abscissa = other.matching(view, chart.abscissa, at, chart.slopes)
    theirs = Chart(other.curves, abscissa, chart.levels, chart.slopes, compared=True)
    return theirs, their_view, theirs.evaluate([their_view], None)[0]


def _draw_beside(ax: Axes, label: str, chart: Chart, view: View, values: Array) -> None:
    series = style.attached(ax, Key).series
    line = chart.draw_curves(ax, view, values, style.series_style(len(series)))
    series.append(Series(line, label, view.conditions, chart.curves.layout.formula))


def _group(view: View) -> tuple[int, ...]:
    return tuple(int(view.held[name]) for name in view.groups)


def _checked_points(sample: Sample | None, options: ChartOptions) -> bool | str | None:
    """Refuse data that cannot be drawn, and settle `points` where there is no choice."""
    points, slopes = marks.checked_points(options.points), options.derivative
    individuals, id = options.individuals, options.id
    if sample is None and (points or options.rug):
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
    return False if slopes or sample is None else points
