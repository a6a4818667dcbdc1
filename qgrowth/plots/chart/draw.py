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
from qgrowth.plots.chart.points import draw_people, draw_sample
from qgrowth.plots.chart.views import View, chart_variable, choose_views, read_at
from qgrowth.scores.chart import checked_levels

# These are matters of taste. A factor with more levels than there is room for is held at one.
MOST_PANELS = 16
MOST_OVERLAID = 4
PANEL_INCHES = (4.8, 4.0)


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


@dataclass(frozen=True, eq=False)
class _Layer:
    """One set of curves, evaluated and ready to draw."""

    chart: Chart
    view: View
    values: Array
    label: str | None

    def draw(self, ax: Axes, chosen_look: dict[str, Any]) -> Any:
        """Draw it in the Axes' next style, unless the user chose one, and return its colour."""
        key = style.attached(ax, Key)
        look = style.series_style(len(key.series)) | chosen_look
        line = self.chart.draw_curves(ax, self.view, self.values, look)
        formula = self.chart.curves.layout.formula
        key.series.append(Series(line, self.label, self.view.conditions, formula))
        return look["color"]


def draw_chart(
    curves: Curves,
    sample: Sample | None,
    bootstrap: Bootstrap | None,
    options: ChartOptions,
    other: Compared | None = None,
) -> Any:
    """See `Reference.plot`. A loaded reference has neither a sample nor a bootstrap."""
    # Check the arguments, and choose the views.
    slopes = checked_flag("derivative", options.derivative)
    rug = checked_flag("rug", options.rug)
    points = _checked_points(sample, options)
    chosen_look = style.checked_look(options.color, options.linestyle)
    at = options.at
    if other is not None:
        at = other.without_extras(curves, at)
    along = chart_variable(curves, options.variable)
    along_name = along.name if along else None
    chosen = read_at(curves, at)
    one_axes = options.ax is not None and np.size(options.ax) == 1
    views = choose_views(curves, along_name, chosen, MOST_OVERLAID if one_axes else MOST_PANELS)
    people = None
    if options.individuals is not None:
        people = Individuals.read(options.individuals, options.id, views, chosen, along_name)
    levels = checked_levels(curves, options.tau, options.z)
    if slopes and options.z is not None:
        raise InputError(
            "derivative=True draws the slopes of the fitted curves. Choose them by tau."
        )

    # Evaluate everything first, so that an error leaves no half-drawn figure.
    abscissa = Abscissa.of(curves, along, chosen, slopes)
    chart = Chart(curves, abscissa, levels, slopes)
    layers = _layers(chart, views, Bands.asked(bootstrap, options.bands), options, other)

    axes = style.panels(1 if one_axes else len(views), options.ax, size=PANEL_INCHES, share=True)
    overlaid = len(views) > len(axes)
    was_blank = [not style.attached(ax, Key).series for ax in axes]
    # Overlaid views of one group hold the same rows, moved to other values.
    rows_repeat = overlaid and len({_group(view) for view in views}) < len(views)

    for number, (own, *compared) in enumerate(layers):
        ax = axes[number % len(axes)]
        is_first_chart = was_blank[number % len(axes)]
        abscissa.dress(ax, curves, slopes)
        colour = own.draw(ax, chosen_look)
        if is_first_chart and not overlaid:
            chart.shade_gaps(ax, own.view)
        for layer in compared:
            layer.draw(ax, {})

        # Groups that share an Axes tint their own rows.
        tint = colour if overlaid else None
        if sample is not None:
            would_clutter = points is None and (rows_repeat or not is_first_chart)
            dots = False if would_clutter else points
            draw_sample(ax, abscissa, own.view, sample, dots, rug, tint)
        if people is not None:
            draw_people(ax, abscissa, own.view, people, tint)
        style.attached(ax, Key).write(ax)
    return style.returned(axes)


def _layers(
    chart: Chart,
    views: list[View],
    bands: Bands | None,
    options: ChartOptions,
    other: Compared | None,
) -> list[list[_Layer]]:
    """For each view its own curves, and then any other reference's for the same people."""
    label = options.label or None
    if other is not None and label is None:
        label = other.own_label

    layers = []
    for view, values in zip(views, chart.evaluate(views, bands), strict=True):
        of_view = [_Layer(chart, view, values, label)]
        if other is not None:
            their_view, abscissa = other.matching(view, chart.abscissa, options.at, chart.slopes)
            theirs = Chart(other.curves, abscissa, chart.levels, chart.slopes, compared=True)
            (their_values,) = theirs.evaluate([their_view], None)
            of_view.append(_Layer(theirs, their_view, their_values, other.label))
        layers.append(of_view)
    return layers


def _group(view: View) -> tuple[int, ...]:
    return tuple(int(view.held[name]) for name in view.groups)


def _checked_points(sample: Sample | None, options: ChartOptions) -> bool | str | None:
    """Refuse data that cannot be drawn, and settle `points` where there is no choice."""
    points = marks.checked_points(options.points)
    if sample is None and (points or options.rug):
        raise InputError(
            "A loaded reference holds no training rows for points or a rug. Pass rows to draw as "
            "individuals=."
        )
    if options.derivative and (points or options.individuals is not None):
        raise InputError(
            "A measurement has no place on a chart of slopes. With derivative=True leave out "
            "points and individuals; rug=True shows where the data lie."
        )
    if options.id is not None and options.individuals is None:
        raise InputError(f"id={options.id!r} names a column of individuals. Pass individuals= too.")
    if options.derivative or sample is None:
        return False
    return points
