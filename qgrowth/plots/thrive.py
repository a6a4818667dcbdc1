"""Thrive lines over their chart."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgrowth.centile_sets import centile_name
from qgrowth.errors import InputError
from qgrowth.formula import Covariate
from qgrowth.plots import style
from qgrowth.plots.axis import Axis
from qgrowth.references.tracking.thrive import ThriveLines


def draw_thrive_lines(
    plot_chart: Callable[..., Any], lines: ThriveLines, age: Covariate, ax: Any
) -> None:
    """See `Tracking.thrive_lines`. `plot_chart` is the reference's `plot`."""
    grid = lines.grid
    others = grid.drop(columns=age.name)
    varying = [name for name in others if others[name].nunique() > 1]
    if varying:
        name = varying[0]
        example = others[name].tolist()[0]
        raise InputError(
            f"Thrive lines are drawn for one group at a time, but {name} takes several values. "
            f"Choose one, as in at={{{age.name!r}: [...], {name!r}: {example!r}}}."
        )

    # The chart of that group, from the first visit to the last.
    shown = {name: others[name].iloc[:1] for name in others}
    shown[age.name] = grid[age.name].iloc[[0, -1]]
    ax = plot_chart(age.name, at=shown, ax=ax)

    x = Axis.on(ax, age).place(lines.ages)
    drawn = ax.plot(
        x,
        lines.values[: len(x)],
        color=style.ACCENT,
        linewidth=style.THIN,
        marker=".",
        markersize=3,
        zorder=3,
        gid="thrive line",
    )
    label = f"Gain at the {centile_name(lines.tau)} centile at each step"
    style.legend(ax, style.legend_entries(ax) | {label: drawn[0]}, loc="upper left")
