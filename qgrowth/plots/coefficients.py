"""Coefficients against tau."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qgrowth.arguments import checked_level
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.plots import style
from qgrowth.plots.choices import chosen_coefficients

MOST_PANELS = 36
MOST_MARKERS = 25


def draw_coefficients(
    estimates: pd.DataFrame,
    *,
    ax: Any = None,
    intervals: pd.DataFrame | None = None,
    separate: pd.DataFrame | None = None,
    smooth: bool = False,
) -> Any:
    """One panel for each row of `estimates`, whose columns are tau.

    `intervals` has columns (tau, "lower" or "upper"), and `separate`, drawn as circles, has tau.
    Each may have its own tau. A `smooth` line has no markers.
    """
    if len(estimates) > MOST_PANELS:
        raise InputError(
            f"{len(estimates)} coefficients pass the limit of {MOST_PANELS} panels. Choose some, "
            f"as in plot_coefficients({list(estimates.index[:2])})."
        )
    axes = style.panels(len(estimates), ax, size=(3.8, 3.0))
    for panel, (name, values) in zip(axes, estimates.iterrows(), strict=True):
        marker = "" if smooth or len(values) > MOST_MARKERS else "o"
        tau = values.index.to_numpy(dtype=float)
        panel.plot(tau, values.to_numpy(), color=style.INK, marker=marker, ms=4, gid="estimate")
        if intervals is not None and name in intervals.index:
            _draw_intervals(panel, intervals.loc[name])
        if separate is not None:
            circles = separate.loc[name]
            look: dict[str, Any] = {"mfc": "none", "mec": style.GREY, "mew": 0.7, "ms": 3.5}
            panel.plot(circles.index, circles.to_numpy(), "o", zorder=1.8, gid="separate", **look)
        low, high = panel.get_ylim()
        if low < 0 < high:
            style.zero_line(panel)
        style.dress(panel, "τ", "coefficient", str(name))
        panel.set_xlim(0, 1)
    return style.returned(axes)


def draw_fit_coefficients(
    curves: Curves,
    params: pd.DataFrame,
    conf_int: Callable[..., pd.DataFrame] | None,
    terms: Any,
    *,
    ax: Any,
    level: float | None,
) -> Any:
    """See `Reference.plot_coefficients`."""
    level = None if level is None else checked_level(level)
    if not curves.distribution.of_model:
        raise InputError("A table or an adapted chart has no coefficients to draw. Use plot().")
    if terms is None:
        terms = [term.label for term in curves.terms if term.kind == "linear"]
        if not terms:
            raise InputError(
                "The formula has no linear term. Name the coefficients to draw, as in "
                f"plot_coefficients({params.index[0]!r}), or use plot()."
            )
    names = chosen_coefficients(terms, params.index, curves.terms)
    intervals = conf_int(level=level) if conf_int and level else None
    return draw_coefficients(params.loc[names], ax=ax, intervals=intervals)


def _draw_intervals(ax: Axes, limits: pd.Series) -> None:
    lower, upper = (limits.xs(side, level=1) for side in ("lower", "upper"))
    tau = np.asarray(lower.index, dtype=float)
    if len(tau) == 1:
        ax.vlines(tau, lower, upper, color=style.INK, gid="interval")
    else:
        style.shade(ax, tau, lower.to_numpy(), upper.to_numpy())
