"""The data behind the curves: dots, a density or a rug."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.markers import TICKUP

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.plots import style

# The constants below are matters of taste.
# More rows than this are shown as a density, unless dots are asked for.
MOST_DOTS = 10_000
MOST_RUG_MARKS = 2_000
# A dot's area, in square points, is this over the root of the number of rows, within a range.
DOT_AREA = 250
DOT_AREA_RANGE = (3, 16)
# Its opacity falls in the same way.
DOT_ALPHA = 12
DOT_ALPHA_RANGE = (0.04, 0.5)
# Coloured dots keep this share of that opacity, so that their curves stand out from them.
COLOURED_ALPHA_SHARE = 0.6
# A density's darkness is its count to this power, so that sparse cells still show.
DENSITY_POWER = 0.6
DENSITY_SHADES = ("#ececec", "#8c8c8c")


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
    too_many = points is None and len(x) > MOST_DOTS and colour is None
    if points == "density" or too_many:
        _draw_density(ax, x, y)
    else:
        _draw_dots(ax, x, y, colour)


def _draw_density(ax: Axes, x: Array, y: Array) -> None:
    shades = LinearSegmentedColormap.from_list("density", DENSITY_SHADES)
    darkness = PowerNorm(DENSITY_POWER)
    ax.hexbin(x, y, gridsize=70, mincnt=1, cmap=shades, norm=darkness, lw=0.1, gid="density")


def _draw_dots(ax: Axes, x: Array, y: Array, colour: Any) -> None:
    # The more rows, the smaller and fainter each dot.
    root_n = np.sqrt(len(x))
    area = np.clip(DOT_AREA / root_n, *DOT_AREA_RANGE)
    alpha = np.clip(DOT_ALPHA / root_n, *DOT_ALPHA_RANGE)
    if colour is None:
        colour = style.GREY
    else:
        alpha *= COLOURED_ALPHA_SHARE
    ax.scatter(
        x,
        y,
        s=area,
        color=colour,
        alpha=alpha,
        linewidths=0,
        zorder=1,
        rasterized=len(x) > MOST_DOTS,  # Keeps a PDF or an SVG small.
        gid="points",
    )


def draw_gaps(ax: Axes, x: Array, lacking: Array) -> None:
    """A grey ground over the stretches of the axis that have no data."""
    # Under this transform, 0 and 1 are the foot and the top of the panel.
    whole_height = ax.get_xaxis_transform()
    ax.fill_between(
        x,
        0,
        1,
        where=lacking,
        transform=whole_height,
        color=style.GREY,
        alpha=0.1,
        linewidth=0,
        zorder=0.5,
        gid="gap",
    )


def draw_rug(ax: Axes, x: Array, colour: Any = None) -> None:
    """A tick at the foot for each row; of very many, for evenly spaced ranks."""
    if len(x) > MOST_RUG_MARKS:
        shares = np.linspace(0, 1, MOST_RUG_MARKS)
        x = np.quantile(x, shares, method="nearest")
    ax.plot(
        x,
        np.zeros(len(x)),
        linestyle="",
        marker=TICKUP,
        markersize=6,
        markeredgewidth=0.5,
        alpha=0.4,
        color=style.GREY if colour is None else colour,
        transform=ax.get_xaxis_transform(),
        scaley=False,
        gid="rug",
    )
