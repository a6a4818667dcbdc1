"""The data behind the curves: dots, a density or a rug."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.plots import style

MOST_DOTS = 10_000
MOST_RUG_MARKS = 2_000


def checked_points(points: Any) -> bool | str | None:
    if isinstance(points, bool | np.bool_):
        return bool(points)
    if points is None or (isinstance(points, str) and points == "density"):
        return points
    raise InputError(f'points={points!r} must be True, False, "density", or None to choose.')


def draw_data(ax: Axes, x: Array, y: Array, points: bool | str | None, colour: Any = None) -> None:
    """Dots, or a density if asked for or if there are very many and `colour` does not matter."""
    if points is False or not len(x):
        return
    if points == "density" or (points is None and len(x) > MOST_DOTS and colour is None):
        shades = LinearSegmentedColormap.from_list("density", ["#ececec", "#8c8c8c"])
        ax.hexbin(
            x, y, gridsize=70, mincnt=1, cmap=shades, norm=PowerNorm(0.6), lw=0.1, gid="density"
        )
        return
    ax.scatter(
        x,
        y,
        s=np.clip(250 / np.sqrt(len(x)), 3, 16),
        color=style.GREY if colour is None else colour,
        alpha=np.clip(12 / np.sqrt(len(x)), 0.04, 0.5) * (1 if colour is None else 0.6),
        linewidths=0,
        zorder=1,
        rasterized=len(x) > MOST_DOTS,
        gid="points",
    )


def draw_gaps(ax: Axes, x: Array, lacking: Array) -> None:
    """A grey ground over the stretches of the axis that have no data."""
    look: dict[str, Any] = {"color": style.GREY, "alpha": 0.1, "lw": 0, "zorder": 0.5, "gid": "gap"}
    ax.fill_between(x, 0, 1, where=lacking, transform=ax.get_xaxis_transform(), **look)


def draw_rug(ax: Axes, x: Array, colour: Any = None) -> None:
    """A tick at the foot for each row; of very many, for evenly spaced ranks."""
    if len(x) > MOST_RUG_MARKS:
        x = np.quantile(x, np.linspace(0, 1, MOST_RUG_MARKS), method="nearest")
    ax.plot(
        x,
        np.zeros(len(x)),
        linestyle="",
        marker=2,
        markersize=6,
        markeredgewidth=0.5,
        alpha=0.4,
        color=style.GREY if colour is None else colour,
        transform=ax.get_xaxis_transform(),
        scaley=False,
        gid="rug",
    )
