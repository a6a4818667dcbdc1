"""The share of people below each curve, beside the share that the curve claims."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arguments import checked_level
from qgrowth.arrays import Array, central
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.formula.sample import read_weights, table_weights
from qgrowth.frames.table import Table
from qgrowth.sampling import Sampling
from qgrowth.sampling.domains import design_sizes
from qgrowth.scores.blocks import TIE
from qgrowth.scores.centiles import to_fitting_scale
from qgrowth.scores.chart import beside
from qgrowth.scores.grouping import distinct_groups, row_groups


def calibration_table(
    curves: Curves,
    located: CovariateRows,
    y: Array,
    source: Sample | Any,
    *,
    by: Any,
    bins: Any,
    weights: Any,
    level: float,
) -> pd.DataFrame:
    """The table of `Reference.calibration`. `by` and `weights` name columns of `source`."""
    level = checked_level(level)
    table, sampling = table_and_design(source, y)
    if weights is not None:
        sampling = replace(sampling, weights=_read_weights(source, table, weights))

    # Put the complete rows in their groups.
    complete = located.usable & ~np.isnan(y)
    used = complete & (sampling.weights > 0)
    groups = row_groups(table, by, bins, used)
    rows = np.flatnonzero(used & groups.notna().all(axis=1).to_numpy())
    if not len(rows):
        raise InputError(
            "No row can be compared with the curves: each lacks the response, a covariate or a "
            "positive weight, or lies outside the bins. Check the data."
        )
    labels, codes = distinct_groups(groups.take(rows))

    # The shares of each group below each curve and on it, (groups, tau).
    below, tied = sides_of_curves(curves, curves.quantiles(located.take(rows)), y[rows])
    share_below = _shares(below, codes, sampling.weights[rows])
    share_tied = _shares(tied, codes, sampling.weights[rows])
    share_up_to = _shares(below | tied, codes, sampling.weights[rows])

    # Binomial limits on the effective number of rows. Complete rows in no group still belong to
    # the design.
    domains = np.full(len(y), -1)
    domains[rows] = codes
    indicators = np.zeros((len(y), len(curves.tau)))
    indicators[rows] = below + tied / 2
    sizes = design_sizes(sampling.take(complete), domains[complete], indicators[complete], level)
    lower, upper = clopper_pearson(share_below, share_up_to, sizes, level)

    results = {
        "tau": np.tile(curves.tau, len(labels)),
        "n": np.repeat(np.bincount(codes), len(curves.tau)),
        "observed": share_below.ravel(),
        "tied": share_tied.ravel(),
        "lower": lower.ravel(),
        "upper": upper.ravel(),
        "consistent": ((lower <= curves.tau) & (curves.tau <= upper)).ravel(),
    }
    group_of_result = np.repeat(np.arange(len(labels)), len(curves.tau))
    return beside(labels.take(group_of_result), results)


def table_and_design(source: Sample | Any, y: Array) -> tuple[Table, Sampling]:
    """A fit's own rows keep its weights, clusters and strata. Other rows count as independent."""
    if isinstance(source, Sample):
        return Table(source.data), source.sampling
    return Table(source), Sampling.simple(len(y))


def clopper_pearson(least: Array, most: Array, n: Array, level: float) -> tuple[Array, Array]:
    """The lower binomial limit of the share `least`, and the upper one of the share `most`."""
    tail = (1 - level) / 2
    lower = special.betaincinv(n * least, n * (1 - least) + 1, tail)
    upper = special.betaincinv(n * most + 1, n * (1 - most), 1 - tail)
    return np.where(least > 0, lower, 0), np.where(most < 1, upper, 1)


def sides_of_curves(curves: Curves, quantiles: Array, y: Array) -> tuple[Array, Array]:
    """Which rows are below each curve, and which are on it. Both are (rows, tau)."""
    response = curves.response
    fitting_y = to_fitting_scale(response, y)[:, None]
    fitting_quantiles = to_fitting_scale(response, quantiles.ravel()).reshape(quantiles.shape)
    distances = fitting_quantiles - fitting_y

    # Allow for the solver's error, for that of the arithmetic, and for the gaps between curves.
    tolerance = TIE * np.median(np.abs(distances)) + 1e-13 * np.abs(fitting_y)
    gaps_from_centre = np.abs(np.arange(len(curves.tau)) - central(curves.tau))
    tolerance = tolerance + (curves.gap or 0) * (gaps_from_centre + 0.5)
    tied = np.abs(distances) <= tolerance

    # A rounded value could lie on either side of a curve that cuts its step.
    if response.rounding:
        tied |= np.abs(quantiles - y[:, None]) < response.rounding / 2
    return (distances > 0) & ~tied, tied


def _shares(flags: Array, codes: Array, weights: Array) -> Array:
    """The weighted share of each group for which each column is true, (groups, columns)."""
    # Weights near the largest double would overflow in their sum.
    weights = weights / weights.max()
    flagged = [np.bincount(codes, weights * column) for column in flags.T]
    return np.column_stack(flagged) / np.bincount(codes, weights)[:, None]


def _read_weights(source: Sample | Any, table: Table, weights: Any) -> Array:
    if not isinstance(source, Sample):
        return table_weights(table, weights).values
    name = weights if isinstance(weights, str) else "weights"
    return read_weights(name, source.rows_of(weights, "weights"), table.rows()).values
