"""Worm plots: normal quantile plots of z-scores with the diagonal taken out."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from qgrowth.arguments import checked_level
from qgrowth.arrays import Array, normal_density
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.frames.table import Table
from qgrowth.plots import style
from qgrowth.plots.chart.views import chart_variable
from qgrowth.sampling import Sampling
from qgrowth.sampling.domains import design_sizes
from qgrowth.scores.calibration import table_and_design
from qgrowth.scores.centiles import z_scores
from qgrowth.scores.grouping import distinct_groups, grouping_columns, row_groups

# More panels or dots than these cannot be told apart on a page.
MOST_PANELS = 36
MOST_DOTS = 600
# Not a seed that people pick: the scatter would repeat their simulated covariate.
SEED = 0x5EED_3A9F_71C4
# Clusters widen the limits most in the middle. So the effective number of rows is measured at these
# z, and interpolated. Further out there are too few rows to measure it.
MEASURED_Z = np.array([-1.5, -0.75, 0, 0.75, 1.5])
# A panel shows at least this much of z on each side, and of the departure from it.
LEAST_WIDTH = 2.5
LEAST_HEIGHT = 1.0


def draw_diagnostics(
    curves: Curves,
    located: CovariateRows,
    y: Array,
    source: Sample | Any,
    *,
    by: Any,
    bins: Any,
    level: float,
    ax: Any,
) -> Any:
    """See `Reference.plot_diagnostics`. `source` is the rows' data, or the fit's sample."""
    level = checked_level(level)
    curves.report_outside(located)
    table, sampling = table_and_design(source, y)
    z = z_scores(curves, located, y).z
    if curves.response.bounded:
        z = spread_at_bounds(z, y, curves.response.bounds)

    # Give each scored row its panel, and the others -1.
    scored = np.isfinite(z)
    by, bins = _default_groups(curves, table, by, bins, ax, int(scored.sum()))
    groups = row_groups(table, by, bins, scored, brief=True)
    used = np.flatnonzero(scored & groups.notna().all(axis=1).to_numpy())
    names, codes = distinct_groups(groups.take(used))
    if not len(used) or len(names) > MOST_PANELS:
        raise InputError(
            f"by={by!r} leaves {len(used):,} complete rows in {len(names):,} groups; a worm plot "
            f"needs 1 to {MOST_PANELS} groups. Check the data, or choose other by= and bins=."
        )
    panel_of_row = np.full(len(z), -1)
    panel_of_row[used] = codes
    sizes = design_sizes(sampling, panel_of_row, z[:, None] < MEASURED_Z, level)

    axes = style.panels(len(names), ax, size=(3.6, 2.8), share=True)
    for code, panel in enumerate(axes):
        rows = panel_of_row == code
        expected, departure = worm(z[rows], sampling.weights[rows])
        _draw_limits(panel, expected, sizes[code], level)
        _draw_dots(panel, expected, departure, curves.tau)
        title = [f"{name} {band}" for name, band in names.iloc[code].items()]
        title.append(f"n = {rows.sum():,}")
        style.dress(panel, "normal quantile", "z less normal quantile", ", ".join(title))
    _limit_height(axes)
    return style.returned(axes)


def worm(z: Array, weights: Array) -> tuple[Array, Array]:
    """The normal quantile of each distinct z's mid-rank, and the z's departure from it."""
    distinct, which = np.unique(z, return_inverse=True)
    mass = np.bincount(which, weights)
    mid_ranks = (np.cumsum(mass) - mass / 2) / mass.sum()
    expected = special.ndtri(mid_ranks)
    return expected, distinct - expected


def worm_limit(expected: Array, size: Array | float, level: float) -> Array:
    """The pointwise limit of a departure: a multiple of a normal order statistic's error."""
    share = special.ndtr(expected)
    error = np.sqrt(share * (1 - share) / size) / normal_density(expected)
    return special.ndtri((1 + level) / 2) * error


def spread_at_bounds(z: Array, y: Array, bounds: tuple[float, float]) -> Array:
    """Scatter the rows on a floor or ceiling over the centiles that they share.

    Their z is the middle of that range, and so many equal scores would bend a right model's worm.
    """
    uniforms = Sampling(np.ones(len(z)), keys=(z, y)).uniforms(SEED)
    z = z.copy()
    for bound, sign in zip(bounds, (1, -1), strict=True):
        on_bound = y == bound
        shared = np.minimum(2 * special.ndtr(sign * z[on_bound]), 1)
        # The clip keeps every score finite.
        tail = np.clip(uniforms[on_bound] * shared, 1e-12, 1 - 1e-12)
        z[on_bound] = sign * special.ndtri(tail)
    return z


def _default_groups(
    curves: Curves, table: Table, by: Any, bins: Any, ax: Any, n_rows: int
) -> tuple[Any, Any]:
    """`by` and `bins`, with their defaults filled in."""
    wants_one_panel = ax is not None and np.size(ax) <= 1 and bins is None
    if by is None and not wants_one_panel:
        along = chart_variable(curves, None)
        if along and len(along.levels) <= MOST_PANELS:
            by = along.name

    cuts_numbers = any(column.kind != "categorical" for column in grouping_columns(table, by))
    if bins is not None or not cuts_numbers:
        return by, bins
    if ax is not None and isinstance(by, str):
        return by, np.size(ax)
    return by, _band_count(n_rows)


def _band_count(n_rows: int) -> int:
    """As many bands as fill a grid, and leave each about a hundred rows or more."""
    if n_rows >= 1500:
        return 6
    if n_rows >= 400:
        return 4
    if n_rows >= 200:
        return 2
    return 1


def _draw_limits(ax: Axes, expected: Array, sizes: Array, level: float) -> None:
    """`sizes` are the effective numbers of rows at `MEASURED_Z`."""
    width = max(np.abs(expected).max() + 0.2, LEAST_WIDTH)
    grid = np.linspace(-width, width, 121)
    limit = worm_limit(grid, np.interp(grid, MEASURED_Z, sizes), level)
    style.shade(ax, grid, -limit, limit, style.GREY)
    style.zero_line(ax)


def _draw_dots(ax: Axes, expected: Array, departure: Array, tau: Array) -> None:
    """Rows beyond the outermost curves are hollow, since their z is extrapolated."""
    if len(expected) > MOST_DOTS:
        even = np.linspace(expected[0], expected[-1], MOST_DOTS)
        kept = np.unique(np.searchsorted(expected, even))
        expected = expected[kept]
        departure = departure[kept]

    # A row on an outermost curve is within, whatever the rounding.
    z = expected + departure
    lowest, highest = special.ndtri(tau[[0, -1]])
    beyond = (z < lowest - 1e-6) | (z > highest + 1e-6)

    dots: dict[str, Any] = {"color": style.INK, "marker": "o", "linestyle": "", "markersize": 2.5}
    hollow: dict[str, Any] = {"markerfacecolor": "none", "markeredgewidth": 0.5, "alpha": 0.5}
    ax.plot(expected[~beyond], departure[~beyond], gid="worm", markeredgewidth=0, **dots)
    ax.plot(expected[beyond], departure[beyond], gid="beyond", **dots, **hollow)


def _limit_height(axes: list[Axes]) -> None:
    """One scale that holds every worm. Wild values beyond the curves fall outside, with a note."""
    height = LEAST_HEIGHT
    for ax in axes:
        for departures in _departures(ax, "worm"):
            height = max(height, 1.25 * np.abs(departures).max(initial=0))

    for ax in axes:
        ax.set_ylim(-height, height)
        if (np.abs(_departures(ax, "beyond")[-1]) > height).any():
            ax.text(
                0.5,
                0.02,
                "some hollow points lie outside the frame",
                transform=ax.transAxes,
                ha="center",
                fontsize=style.SMALL - 1,
                color=style.GREY,
            )


def _departures(ax: Axes, gid: str) -> list[Array]:
    """The heights of each set of dots of one kind."""
    return [np.asarray(line.get_ydata()) for line in ax.lines if line.get_gid() == gid]
