"""The limits of bands, drawn as steps over their curves."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qgrowth.arrays import Array
from qgrowth.plots import style
from qgrowth.plots.axis import Axis
from qgrowth.references.intervals.banded import BandedGroup
from qgrowth.references.intervals.table import Intervals

# Between the widths of an outer curve and of a median. A matter of taste.
STEP_WIDTH = 1.4


def draw_intervals(plot_chart: Callable[..., Any], intervals: Intervals, ax: Any) -> None:
    """See `Reference.intervals`. `plot_chart` is the reference's `plot`."""
    axes = style.panels(len(intervals.groups), ax)
    first_band = 0
    for panel, banded in zip(axes, intervals.groups, strict=True):
        _draw_curves(plot_chart, panel, intervals, banded)

        # A band that runs on past the data is drawn only as far as they go.
        ages = banded.group.ages
        shown_edges = np.clip(banded.edges, ages.low, ages.high + ages.step)
        x = Axis.on(panel, intervals.age).place(np.repeat(shown_edges, 2)[1:-1])
        entries = style.legend_entries(panel)
        entries["Limits of the bands"] = _draw_steps(panel, x, banded.limits)

        bands = slice(first_band, first_band + len(banded.starts))
        first_band = bands.stop
        if intervals.confidence is not None and intervals.level is not None:
            label = f"{100 * intervals.level:g}% confidence limits"
            entries[label] = _shade_steps(panel, x, intervals.confidence[:, bands])
        style.legend(panel, entries)


def _draw_curves(
    plot_chart: Callable[..., Any], ax: Axes, intervals: Intervals, banded: BandedGroup
) -> None:
    """The group's two curves over the range of its bands, with its rows behind them."""
    group = banded.group
    layout = group.curves.layout
    name = intervals.age.name
    at: dict[str, Any] = {}
    for covariate, value in group.held.items():
        is_matrix = layout.covariates[covariate].kind == "matrix"
        at[covariate] = value if is_matrix else layout.frame({covariate: value})[covariate]
    ends = np.clip(banded.edges[[0, -1]], group.ages.low, group.ages.high)
    if ends[0] < ends[1]:
        at[name] = layout.frame({name: ends})[name]
    plot_chart(name, at=at, tau=intervals.tau, ax=ax)


def _draw_steps(ax: Axes, x: Array, limits: Array) -> Artist:
    heights = np.repeat(limits, 2, axis=0)
    lines = ax.plot(x, heights, color=style.ACCENT, linewidth=STEP_WIDTH, zorder=3, gid="limit")
    return lines[0]


def _shade_steps(ax: Axes, x: Array, confidence: Array) -> Artist:
    low, high = np.repeat(confidence, 2, axis=1)
    style.shade(ax, x, low[:, 0], high[:, 0], style.ACCENT)
    return style.shade(ax, x, low[:, 1], high[:, 1], style.ACCENT)
