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
from qgrowth.frames.columns import read_column
from qgrowth.frames.table import Table
from qgrowth.plots import style
from qgrowth.plots.chart.views import chart_variable
from qgrowth.scores.calibration import distinct_values, row_groups
from qgrowth.scores.centiles import z_scores

MOST_PANELS = 36
MOST_DOTS = 600
# Not a seed that people pick: the scatter would repeat their simulated covariate.
SEED = 0x5EED_3A9F_71C4


def worm(z: Array, weights: Array) -> tuple[Array, Array]:
    """The normal quantile of each distinct z's mid-rank, and the z's departure from it."""
    distinct, which = np.unique(z, return_inverse=True)
    mass = np.bincount(which, weights)
    expected = special.ndtri((np.cumsum(mass) - mass / 2) / mass.sum())
    return expected, distinct - expected


def worm_limit(expected: Array, size: float, level: float) -> Array:
    """The pointwise limit of a departure: a multiple of a normal order statistic's error."""
    p = special.ndtr(expected)
    return special.ndtri((1 + level) / 2) * np.sqrt(p * (1 - p) / size) / normal_density(expected)


def spread_at_bounds(z: Array, y: Array, bounds: tuple[float, float]) -> Array:
    """Scatter the rows on a floor or ceiling over the centiles that they share.

    Their z is the middle of that range, and so many equal scores would bend a right model's worm.
    """
    z, uniform = z.copy(), 1 - np.random.default_rng(SEED).random(len(z))
    for bound, sign in zip(bounds, (1, -1), strict=True):
        on = y == bound
        shared = np.minimum(2 * special.ndtr(sign * z[on]), 1)
        z[on] = sign * special.ndtri(np.clip(uniform[on] * shared, 1e-12, 1 - 1e-12))
    return z


def draw_worm(ax: Axes, z: Array, weights: Array, tau: Array, level: float) -> None:
    """Rows beyond the outermost curves are hollow, since their z rests on a rule, not on a fit."""
    expected, departure = worm(z, weights)
    reach = max(np.abs(expected).max() + 0.2, 2.5)
    grid = np.linspace(-reach, reach, 121)
    limit = worm_limit(grid, weights.sum() ** 2 / (weights**2).sum(), level)
    style.shade(ax, grid, -limit, limit, style.GREY)
    style.zero_line(ax)
    if len(expected) > MOST_DOTS:
        kept = np.unique(
            np.searchsorted(expected, np.linspace(expected[0], expected[-1], MOST_DOTS))
        )
        expected, departure = expected[kept], departure[kept]
    low, high = special.ndtri(tau[[0, -1]])
    beyond = (expected + departure < low - 1e-6) | (expected + departure > high + 1e-6)
    look: dict[str, Any] = {"color": style.INK, "marker": "o", "linestyle": "", "markersize": 2.5}
    ax.plot(expected[~beyond], departure[~beyond], mew=0, gid="worm", **look)
    ax.plot(
        expected[beyond], departure[beyond], mfc="none", mew=0.5, alpha=0.5, gid="beyond", **look
    )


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
    z = spread_at_bounds(z_scores(curves, located, y).z, y, curves.response.bounds)
    sample = source if isinstance(source, Sample) else None
    weights = sample.weights if sample else np.ones(len(z))
    if by is None and (ax is None or np.size(ax) > 1 or bins is not None):
        along = chart_variable(curves, None)
        by = along.name if along and len(along.levels) <= MOST_PANELS else None
    table = Table(sample.data if sample else source)
    if bins is None and _cuts_numbers(table, by):
        bins = (
            _band_count(np.isfinite(z).sum())
            if ax is None or not isinstance(by, str)
            else np.size(ax)
        )
    groups = row_groups(table, by, bins, np.isfinite(z), brief=True)
    used = np.flatnonzero(np.isfinite(z) & groups.notna().all(axis=1).to_numpy())
    names, codes = distinct_values(groups.take(used))
    if not len(used) or len(names) > MOST_PANELS:
        raise InputError(
            f"by={by!r} leaves {len(used):,} complete rows in {len(names):,} groups; a worm plot "
            f"needs 1 to {MOST_PANELS} groups. Check the data, or choose other by= and bins=."
        )
    axes = style.panels(len(names), ax, size=(3.6, 2.8), share=True)
    for code, panel in enumerate(axes):
        rows = used[codes == code]
        draw_worm(panel, z[rows], weights[rows], curves.tau, level)
        title = [f"{name} {band}" for name, band in names.iloc[code].items()]
        style.dress(
            panel,
            "normal quantile",
            "z less normal quantile",
            ", ".join([*title, f"n = {len(rows):,}"]),
        )
    _limit_height(axes)
    return style.returned(axes)


def _cuts_numbers(table: Table, by: Any) -> bool:
    names = by if isinstance(by, list | tuple) else [by]
    columns = [read_column(n, table[n], table.rows()) for n in names if isinstance(n, str)]
    return any(column.kind != "categorical" for column in columns)


def _band_count(rows: int) -> int:
    """As many bands as leave each about a hundred rows or more."""
    return 6 if rows >= 1500 else 4 if rows >= 400 else 2 if rows >= 200 else 1


def _limit_height(axes: list[Axes]) -> None:
    """One scale that holds every worm. Wild values beyond the curves fall outside, with a note."""
    worms = [line for ax in axes for line in ax.lines if line.get_gid() == "worm"]
    reach = np.abs(np.concatenate([[0.8], *(np.asarray(line.get_ydata()) for line in worms)])).max()
    for ax in axes:
        ax.set_ylim(-1.25 * reach, 1.25 * reach)
        beyond = [line.get_ydata() for line in ax.lines if line.get_gid() == "beyond"]
        if (np.abs(beyond[-1]) > 1.25 * reach).any():
            ax.text(
                0.5,
                0.02,
                "some hollow points lie outside the frame",
                transform=ax.transAxes,
                ha="center",
                fontsize=style.SMALL - 1,
                color=style.GREY,
            )
