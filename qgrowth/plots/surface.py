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
from qgrowth.plots.effects import Sweep, own_rows, sweep
from qgrowth.terms.bases import LevelBasis, NumericBasis
from qgrowth.terms.term import Term, column_slices, design_matrix

# The constants below are matters of taste, unless they say otherwise.
GRID_POINTS = 120
MOST_CONTOURS = 15
SHADES = LinearSegmentedColormap.from_list("surface", ["#f4f8fc", "#8fbbe0"])
# The region with data reaches this share of each axis from a row.
REACH = 0.05
# With few rows it reaches this many times 1 / sqrt(n), which is their spacing if they lie evenly.
REACH_IN_SPACINGS = 1.5
# On an axis of a few values, such as whole years, it reaches this share of the step between them.
REACH_IN_STEPS = 0.7
# Other terms that vary by less than this share of the surface are constant but for rounding.
CONSTANT_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Surface:
    """A term at one tau on a grid: `values` is (up, across), and NaN where there are no data."""

    across: Sweep
    up: Sweep
    values: Array
    title: str


def draw_surface(
    ax: Axes, curves: Curves, sample: Sample, term: Term, position: int, points: Any, colour: Any
) -> None:
    """Contours of the curve at `position`, with the training rows behind them."""
    surface = _evaluate(curves, sample, term, position)
    x_axis = Axis.on(ax, surface.across.along)
    y_axis = Axis.on(ax, surface.up.along)
    x = x_axis.place(surface.across.grid)
    y = y_axis.place(surface.up.grid)
    _draw_contours(ax, x, y, surface.values, colour)

    row_x = x_axis.place(surface.across.row_x)
    row_y = y_axis.place(surface.up.row_x)
    marks.draw_data(ax, row_x, row_y, points)

    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    if y_axis.covariate.kind == "date":
        locator = ax.yaxis.get_major_locator()
        ax.yaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        ax.yaxis_date()
    x_axis.dress(ax)
    x_label = with_unit(x_axis.name, curves.units.get(x_axis.name))
    y_label = with_unit(y_axis.name, curves.units.get(y_axis.name))
    style.dress(ax, x_label, y_label, surface.title)


def _draw_contours(ax: Axes, x: Array, y: Array, values: Array, colour: Any) -> None:
    known = np.ma.masked_invalid(values)
    locator = MaxNLocator(MOST_CONTOURS, steps=style.TICK_STEPS)
    heights = locator.tick_values(known.min(), known.max())
    # Shading would hide what the Axes already shows.
    if not ax.has_data():
        ax.contourf(x, y, known, heights, cmap=SHADES, zorder=0.6)
    lines = ax.contour(
        x, y, known, heights, colors=colour or style.INK, linewidths=style.THIN, linestyles="-"
    )
    lines.set_gid("contour")
    ax.clabel(lines, fmt="%g", fontsize=style.SMALL)


def _evaluate(curves: Curves, sample: Sample, term: Term, position: int) -> Surface:
    """The centile in the data's units, with the other terms at their mean over the term's rows."""
    rows, level = own_rows(term, sample)
    sides = []
    bases = []
    for spline in term.splines:
        feature = curves.layout.features[spline.feature]
        side = sweep(sample, [feature], rows, GRID_POINTS)
        sides.append(side)
        bases.append(spline.rows(side.values[spline.feature]).dense(spline.size))
    across, up = sides
    basis_across, basis_up = bases

    # On a grid, a tensor product is B1 C B2', with its coefficients as the matrix C.
    columns = column_slices(curves.terms)[curves.terms.index(term)]
    coefs = curves.coefs[:, position].copy()
    coef_matrix = coefs[columns].reshape(basis_across.shape[1], -1)
    values = (basis_across @ coef_matrix @ basis_up.T).T

    if isinstance(term.by, NumericBasis):
        # A varying coefficient is a slope, not a centile, and stays on the fitting scale.
        title = f"{term.label}, τ = {curves.tau[position]:g}"
    else:
        coefs[columns] = 0
        design = design_matrix(curves.terms, sample.values, len(sample.y))
        other_terms = design[rows] @ coefs
        other_mean = np.average(other_terms, weights=sample.weights[rows])
        values = curves.response.back(values + other_mean)

        (centile,) = centile_names(curves.tau[[position]])
        title = f"{centile} centile of {curves.layout.response}"
        if isinstance(term.by, LevelBasis):
            title += f", {term.by.feature} = {level}"
        if np.ptp(other_terms) > CONSTANT_SHARE * np.ptp(values):
            title += "\nwith the other terms at their mean"

    values = np.where(_near_rows(across, up), values, np.nan)
    return Surface(across, up, values, title)


def _near_rows(across: Sweep, up: Sweep) -> Array:
    """Which points of the grid have a row nearby: (up, across)."""
    # Each axis is measured in its own reach, so that "nearby" is a distance of at most one.
    reach = [_reach(across), _reach(up)]
    rows = np.column_stack([across.row_x, up.row_x]) / reach
    points = np.stack(np.meshgrid(across.grid, up.grid), axis=-1) / reach
    distance, _ = KDTree(rows).query(points)
    return np.asarray(distance <= 1)


def _reach(side: Sweep) -> float:
    """How far the region with data extends from a row along one axis."""
    share = max(REACH, REACH_IN_SPACINGS * len(side.row_x) ** -0.5)
    reach = share * np.ptp(side.grid)
    steps = np.diff(np.unique(side.row_x))
    if not len(steps):
        # All the rows share one value, so any reach above zero serves.
        return float(max(reach, 1.0))
    return float(max(reach, REACH_IN_STEPS * np.median(steps)))
