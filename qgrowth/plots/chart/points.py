"""Rows of data over a chart: the fit's own, and the user's individuals."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qgrowth.arrays import Array
from qgrowth.formula import Columns, Sample
from qgrowth.plots import limits, marks, style
from qgrowth.plots.axis import jitter
from qgrowth.plots.chart.abscissa import Abscissa
from qgrowth.plots.chart.individuals import Individuals
from qgrowth.plots.chart.key import Key
from qgrowth.plots.chart.views import View

# The points between these quantiles are always shown, wherever the curves are. A convention.
ALWAYS_SHOWN = (0.05, 0.95)


def draw_sample(
    ax: Axes, abscissa: Abscissa, view: View, sample: Sample, points: Any, rug: bool, colour: Any
) -> None:
    """Draw the training rows of a view as points, as a rug, or both."""
    rows, x = _rows_in(ax, abscissa, view, sample.columns, len(sample.y))
    number = abscissa.number
    if number is None:
        x = x + jitter(len(x))
    else:
        values = sample.columns[number.name][rows]
        low, high = view.curves.support.bulk(number)
        if abscissa.cropped:
            low, high = abscissa.grid[[0, -1]]
        inside = (values >= low) & (values <= high)
        # Rows that the user cropped away need no note.
        if not abscissa.cropped:
            style.attached(ax, Key).off_scale += values[~inside].tolist()
        rows = rows[inside]
        x = x[inside]

    if rug:
        marks.draw_rug(ax, x, colour)
    if points is not False:
        y = _heights(ax, view, sample.columns, sample.y, rows)
        shown = _in_frame(ax, y)
        marks.draw_data(ax, x[shown], y[shown], points, colour)


def draw_people(ax: Axes, abscissa: Abscissa, view: View, people: Individuals, colour: Any) -> None:
    """Draw the individuals that belong to a view, and name them in its key."""
    rows, x = _rows_in(ax, abscissa, view, people.columns, len(people.y))
    y = _heights(ax, view, people.columns, people.y, rows)
    shown = _in_frame(ax, y)
    entries = people.draw(ax, rows[shown], x[shown], y[shown], colour)
    style.attached(ax, Key).people |= entries


def _rows_in(
    ax: Axes, abscissa: Abscissa, view: View, columns: Columns, count: int
) -> tuple[Array, Array]:
    """The positions of the rows that the view shows, and their places on the axis."""
    x = abscissa.place(ax, columns, count)
    rows = np.flatnonzero(view.contains(columns, count) & np.isfinite(x))
    return rows, x[rows]


def _heights(ax: Axes, view: View, columns: Columns, y: Array, rows: Array) -> Array:
    """The heights of some rows in a view. The Axes' key learns if they were moved."""
    own = {name: values[rows] for name, values in columns.items()}
    moved = [name for name in view.moved if (own[name] != view.held.get(name)).any()]
    if not moved:
        return y[rows]
    style.attached(ax, Key).moved += moved
    return view.heights(own, y[rows])


def _in_frame(ax: Axes, y: Array) -> Array:
    """False for a value so wild that it would flatten the chart. The Axes' key counts those."""
    if not len(y):
        return np.ones(0, dtype=bool)
    key = style.attached(ax, Key)
    most_points = np.nanquantile(y, ALWAYS_SHOWN, method="nearest")
    frame = limits.span_of(np.concatenate([*key.spans, most_points]))
    low, high = limits.widened(frame, limits.ROOM_HEIGHTS)
    wild = (y < low) | (y > high)
    key.off_scale += y[wild].tolist()
    return ~wild
