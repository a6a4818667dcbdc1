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

# A line through more tau than this has no markers: a matter of taste.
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
    if len(estimates) > style.MOST_PANELS:
        raise InputError(
            f"{len(estimates)} coefficients pass the limit of {style.MOST_PANELS} panels. "
            f"Choose some, as in plot_coefficients({list(estimates.index[:2])})."
        )
    axes = style.panels(len(estimates), ax, size=(3.8, 3.0))
    for panel, (name, values) in zip(axes, estimates.iterrows(), strict=True):
        _draw_estimates(panel, values, smooth=smooth)
        if intervals is not None and name in intervals.index:
            _draw_intervals(panel, intervals.loc[name])
        if separate is not None:
            _draw_circles(panel, separate.loc[name])

        # Zero is marked only if it is in view, since a far one would flatten the line.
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
    if level is not None:
        level = checked_level(level)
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
    intervals = None
    if conf_int is not None and level is not None:
        intervals = conf_int(level=level)
    return draw_coefficients(params.loc[names], ax=ax, intervals=intervals)


def _draw_estimates(ax: Axes, values: pd.Series, *, smooth: bool) -> None:
    has_markers = not smooth and len(values) <= MOST_MARKERS
    marker = "o" if has_markers else ""
    tau = values.index.to_numpy(dtype=float)
    ax.plot(tau, values.to_numpy(), color=style.INK, marker=marker, markersize=4, gid="estimate")


def _draw_circles(ax: Axes, values: pd.Series) -> None:
    """Estimates from a separate fit at each tau: hollow, and behind the line."""
    ax.plot(
        values.index,
        values.to_numpy(),
        "o",
        markerfacecolor="none",
        markeredgecolor=style.GREY,
        markeredgewidth=0.7,
        markersize=3.5,
        zorder=1.8,
        gid="separate",
    )


def _draw_intervals(ax: Axes, limits: pd.Series) -> None:
    """A band, or a bar if there is only one tau."""
    lower = limits.xs("lower", level=1)
    upper = limits.xs("upper", level=1)
    tau = np.asarray(lower.index, dtype=float)
    if len(tau) == 1:
        ax.vlines(tau, lower, upper, color=style.INK, gid="interval")
    else:
        style.shade(ax, tau, lower.to_numpy(), upper.to_numpy())
