"""One centile of a ``te()`` term, as contours over the region that has data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from qgrowth.arrays import Array
from qgrowth.centile_sets import centile_names
from qgrowth.curves.curves import Curves
from qgrowth.formula import Sample
from qgrowth.plots import marks, style
from qgrowth.plots.axis import Axis, with_unit
from qgrowth.plots.effects import own_rows, sweep
from qgrowth.terms.bases import LevelBasis, NumericBasis
from qgrowth.terms.term import Term, column_slices, design_matrix

GRID_POINTS = 120
# The region with data reaches this share of each axis from a row, or more if the rows are few.
REACH = 0.05
SHADES = LinearSegmentedColormap.from_list("surface", ["#f4f8fc", "#8fbbe0"])


@dataclass(frozen=True, eq=False)
class Surface:
    """A term at one tau on a grid: `values` is (second side, first side), NaN without data."""

    axes: tuple[Axis, Axis]
    grids: list[Array]
    row_places: list[Array]
    values: Array
    title: str


def draw_surface(
    ax: Axes, curves: Curves, sample: Sample, term: Term, position: int, points: Any, colour: Any
) -> None:
    """Contours of the curve at `position`, with the training rows behind them."""
    surface = _evaluate(ax, curves, sample, term, position)
    across, up = surface.axes
    x, y = (axis.place(grid) for axis, grid in zip(surface.axes, surface.grids, strict=True))
    values = np.ma.masked_invalid(surface.values)
    levels = MaxNLocator(15, steps=[1, 2, 5, 10]).tick_values(values.min(), values.max())
    if not ax.has_data():
        ax.contourf(x, y, values, levels, cmap=SHADES, zorder=0.6)
    lines = ax.contour(
        x, y, values, levels, colors=colour or style.INK, linewidths=style.THIN, linestyles="-"
    )
    lines.set_gid("contour")
    ax.clabel(lines, fmt="%g", fontsize=style.SMALL)
    places = (axis.place(own) for axis, own in zip(surface.axes, surface.row_places, strict=True))
    marks.draw_data(ax, next(places), next(places), points)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    if up.covariate.kind == "date":
        ax.yaxis.set_major_formatter(dates.ConciseDateFormatter(ax.yaxis.get_major_locator()))
        ax.yaxis_date()
    across.dress(ax)
    names = (with_unit(axis.name, curves.units.get(axis.name)) for axis in surface.axes)
    style.dress(ax, next(names), next(names), surface.title)


def _evaluate(ax: Axes, curves: Curves, sample: Sample, term: Term, position: int) -> Surface:
    """The centile in the data's units, with the other terms at their mean over the term's rows."""
    rows, level = own_rows(term, sample)
    features = [curves.layout.features[spline.feature] for spline in term.splines]
    sides = [sweep(sample, [feature], rows, GRID_POINTS) for feature in features]
    first, second = (
        spline.rows(side[3][spline.feature]).dense(spline.size)
        for spline, side in zip(term.splines, sides, strict=True)
    )
    coefs = curves.coefs[:, position].copy()
    own = column_slices(curves.terms)[curves.terms.index(term)]
    values = (first @ coefs[own].reshape(first.shape[1], -1) @ second.T).T
    title = f"{centile_names(curves.tau[[position]])[0]} centile of {curves.layout.response}"
    if isinstance(term.by, NumericBasis):
        title = f"{term.label}, τ = {curves.tau[position]:g}"
    else:
        coefs[own] = 0
        rest = design_matrix(curves.terms, sample.values, len(sample.y))[rows] @ coefs
        values = curves.response.back(values + np.average(rest, weights=sample.weights[rows]))
        title += f", {term.by.feature} = {level}" if isinstance(term.by, LevelBasis) else ""
        title += "\nwith the other terms at their mean" * bool(np.ptp(rest) > 1e-9 * np.ptp(values))
    grids, places = [side[1] for side in sides], [side[2] for side in sides]
    values = np.where(_near_rows(grids, places), values, np.nan)
    return Surface(
        (Axis.on(ax, sides[0][0]), Axis.on(ax, sides[1][0])), grids, places, values, title
    )


def _near_rows(grids: list[Array], places: list[Array]) -> Array:
    """Which points of the grid have a row nearby: (second side, first side)."""
    share = max(REACH, 1.5 * len(places[0]) ** -0.5)
    # On an axis of a few values, such as whole years, the region must span the steps.
    reach = [
        max(share * np.ptp(grid), 0.7 * np.median(np.diff(np.unique(own))) if np.ptp(own) else 1.0)
        for grid, own in zip(grids, places, strict=True)
    ]
    points = np.stack(np.meshgrid(*grids), axis=-1) / reach
    return np.asarray(KDTree(np.column_stack(places) / reach).query(points)[0] <= 1)
