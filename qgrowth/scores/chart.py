"""The reference table: the curves on a grid, at fitted centiles or at any others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth import limits
from qgrowth.arguments import checked_flag, checked_tau
from qgrowth.arrays import Array
from qgrowth.centile_sets import centile_headers, z_headers
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.grid import grid_index, locate_grid
from qgrowth.errors import InputError, warn
from qgrowth.frames.table import spare_name
from qgrowth.scores.centiles import values_at
from qgrowth.scores.extrapolation import SAME_Z, warn_of_far_lines

BAND_PARTS = ("fit", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Levels:
    """The curves asked for."""

    labels: pd.Index
    """Named "tau" or "z", as they were asked for."""
    tau: Array
    z: Array
    fitted: Array | None
    """Their positions among the fitted levels, if all of them are."""


def chart_table(
    curves: Curves,
    grid: pd.DataFrame,
    levels: Levels,
    long: bool,
    labels: bool,
    bands: Callable[[CovariateRows], Array] | None = None,
) -> pd.DataFrame:
    """The table. `bands(located)` gives the lower and upper limits, (2, rows, levels)."""
    long = checked_flag("long", long)
    headers = None
    if checked_flag("labels", labels):
        headers = _headers(levels)

    located = locate_grid(curves, grid)
    if levels.fitted is None:
        fit = values_at(curves, located, levels.z)
    else:
        fit = curves.quantiles(located)[:, levels.fitted]

    # The first axis runs over the fit and then any limits.
    values = fit[None]
    if bands is not None:
        values = np.concatenate([values, bands(located)])
    if long:
        return _long(grid, levels, values, headers)
    return _wide(grid, levels, values, headers)


def checked_levels(curves: Curves, tau: Any, z: Any) -> Levels:
    """The curves that a table or a plot asks for, with a warning of any beyond the data."""
    if tau is not None and z is not None:
        raise InputError("Give the curves of a chart as tau or as z, not both.")
    if z is None:
        tau = curves.tau if tau is None else checked_tau(tau)
        z = special.ndtri(tau)
        labels = pd.Index(tau, name="tau", copy=True)
    else:
        z = _checked_z(z)
        tau = special.ndtr(z)
        labels = pd.Index(z, name="z")
    warn_of_far_lines(curves, z)

    distances = np.abs(special.ndtri(curves.tau)[:, None] - z)
    fitted = None
    if distances.min(axis=0).max() < SAME_Z:
        fitted = distances.argmin(axis=0)
    return Levels(labels, tau, z, fitted)


def _checked_z(z: Any) -> Array:
    """The distinct scores, in order."""
    given = list(z) if isinstance(z, set | frozenset) else z
    try:
        scores = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        scores = np.empty(0)
    if scores.ndim > 1 or not 0 < scores.size <= limits.TAU or not np.isfinite(scores).all():
        raise InputError(
            f"z={z!r:.80} must be from 1 to {limits.TAU} finite numbers, such as [-2, 0, 2]."
        )
    return np.unique(scores)


def _headers(levels: Levels) -> list[str]:
    """The curves' names, such as '2nd' or '-2 SD'."""
    if levels.labels.name == "z":
        return z_headers(levels.z)
    return centile_headers(levels.tau)


def _wide(
    grid: pd.DataFrame, levels: Levels, values: Array, headers: list[str] | None
) -> pd.DataFrame:
    """A row for each row of the grid, and a column for each curve or for each of its parts."""
    columns = levels.labels if headers is None else pd.Index(headers)
    if len(values) > 1:
        columns = pd.MultiIndex.from_product([columns, BAND_PARTS], names=[columns.name, None])
    cells = values.transpose(1, 2, 0).reshape(len(grid), len(columns))
    return pd.DataFrame(cells, index=grid_index(grid), columns=columns)


def _long(
    grid: pd.DataFrame, levels: Levels, values: Array, headers: list[str] | None
) -> pd.DataFrame:
    """One curve after another, as in `bootstrap_bands`."""
    results = {}
    if levels.labels.name == "z":
        results["z"] = np.repeat(levels.z, len(grid))
    results["tau"] = np.repeat(levels.tau, len(grid))
    if headers is not None:
        results["label"] = np.repeat(headers, len(grid))
    for name, part in zip(BAND_PARTS, values, strict=False):
        results[name] = part.T.ravel()
    rows = np.tile(np.arange(len(grid)), len(levels.z))
    return beside(grid.take(rows), results)


def beside(covariates: pd.DataFrame, results: dict[str, Any]) -> pd.DataFrame:
    """Covariates, then results. A covariate with a result's name gains a trailing underscore."""
    table = covariates.reset_index(drop=True)
    for name in table.columns.intersection(list(results)):
        spare = spare_name(name, table)
        warn(f"The table has its own column {name!r}, so yours is shown as {spare!r}.")
        table = table.rename(columns={name: spare})
    return table.assign(**results)
