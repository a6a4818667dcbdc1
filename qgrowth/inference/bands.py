"""Confidence bands from bootstrap replicates, a few rows at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import CovariateRows, Curves, keep_in_order
from qgrowth.curves.slopes import slopes_of
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Layout, Sample
from qgrowth.formula.newdata import read_like
from qgrowth.frames.table import Table, spare_name
from qgrowth.inference.bootstrap import Replicates
from qgrowth.inference.covariance import NUMBERS_AT_ONCE
from qgrowth.inference.rare import depends_on, warn_of_unmeasurable
from qgrowth.messages import listing, shown, suggestion

BAND_OPTIONS = ("n_boot", "level", "simultaneous", "cluster", "seed", "n_jobs", "progress")
BAND_PARTS = ("fit", "lower", "upper")
RESULT_COLUMNS = ("tau", *BAND_PARTS)

Evaluate = Callable[[slice], Array]
"""Gives some rows' values, (rows, 1 + replicates, tau): the fit, then its replicates."""


def band_limits(
    evaluate: Evaluate,
    shape: tuple[int, int, int],
    level: float,
    simultaneous: bool,
    beyond: Array | float = np.inf,
) -> Array:
    """The fit and its lower and upper limits, (3, rows, tau); `shape` is that of all the values.

    Pointwise limits are percentiles of the replicates. Simultaneous ones lie either side of the
    replicates' mean, by the `level` quantile of each one's largest standardised departure from
    the fit. Both widen for a curve with few subjects `beyond` it. The second contain the first,
    and both contain the fit.
    """
    n_rows, n_versions, n_curves = shape
    n_boot = n_versions - 1
    fit, lower, upper, centre, error = np.zeros((5, n_rows, n_curves))
    largest = np.zeros((n_curves, n_boot))
    tails = ndtr(-_as_student(np.full(n_curves, ndtri((1 + level) / 2)), beyond))

    for rows in in_blocks(n_rows, 1 + NUMBERS_AT_ONCE // (n_versions * n_curves)):
        values = evaluate(rows)
        fit[rows] = values[:, 0]
        # The replicates go last, so that sorting them runs along memory.
        draws = values[:, 1:].transpose(0, 2, 1).copy()
        if simultaneous:
            departure = np.abs(draws - fit[rows, :, None])
            centre[rows] = draws.mean(axis=2)
            error[rows] = np.sqrt((departure**2).mean(axis=2))
            # Where the replicates agree but for rounding, there is nothing to standardise.
            unit = np.where(error[rows] > 1e-12 * np.abs(fit[rows]), error[rows], np.inf)
            largest = np.fmax(largest, np.fmax.reduce(departure / unit[:, :, None]))
        draws.sort()
        for k, tail in enumerate(tails):
            lower[rows, k] = _percentile(draws[:, k], tail)
            upper[rows, k] = _percentile(draws[:, k], 1 - tail)

    if simultaneous:
        critical = _left_out(_percentile(np.sort(largest), level), n_boot)
        margin = _as_student(critical, beyond) * error
        lower = np.minimum(lower, centre - margin)
        upper = np.maximum(upper, centre + margin)
    return np.stack([fit, np.minimum(lower, fit), np.maximum(upper, fit)])


def curve_bands(
    located: CovariateRows, replicates: Replicates, level: float, simultaneous: bool
) -> Array:
    """Found on the fitting scale and carried back to the data's units: (3, rows, tau)."""
    curves = replicates.subjects.curves
    design = curves.design(located)
    known = measurable(design, replicates)
    outside = located.outside[located.usable]
    evaluate = _evaluator(curves, replicates, design[known], outside[known])
    limits = _limits(evaluate, known, replicates, level, simultaneous)
    return _among_all(
        curves.quantiles(located), curves.response.back(limits), located.usable, known
    )


def difference_bands(
    first: CovariateRows,
    second: CovariateRows,
    replicates: Replicates,
    level: float,
    simultaneous: bool,
) -> Array:
    """Bands for the curves at `first` less those at `second`, in the data's units."""
    curves = replicates.subjects.curves
    usable = first.usable & second.usable
    first_design = curves.design(first)[usable[first.usable]]
    second_design = curves.design(second)[usable[second.usable]]
    known = measurable(first_design - second_design, replicates)
    one = _evaluator(curves, replicates, first_design[known], first.outside[usable][known])
    other = _evaluator(curves, replicates, second_design[known], second.outside[usable][known])

    def evaluate(rows: slice) -> Array:
        return curves.response.back(one(rows)) - curves.response.back(other(rows))

    limits = _limits(evaluate, known, replicates, level, simultaneous)
    return _among_all(curves.quantiles(first) - curves.quantiles(second), limits, usable, known)


def slope_bands(
    columns: Columns,
    count: int,
    variable: str,
    replicates: Replicates,
    level: float,
    simultaneous: bool,
) -> Array:
    """Bands for the curves' slopes in `variable`, in the data's units: (3, rows, tau)."""
    curves = replicates.subjects.curves
    located = curves.locate(columns, count)
    known = measurable(curves.design(located), replicates)
    slopes = slopes_of(curves, columns, count, variable)
    measured = np.flatnonzero(located.usable)[known]

    def evaluate(part: slice) -> Array:
        rows = measured[part]
        some = {name: values[rows] for name, values in columns.items()}
        versions = [slopes[rows]]
        for coefs in replicates.coefs:
            versions.append(slopes_of(replace(curves, coefs=coefs), some, len(rows), variable))
        return np.stack(versions, axis=1)

    limits = _limits(evaluate, known, replicates, level, simultaneous)
    return _among_all(slopes, limits, located.usable, known)


def two_groups(
    layout: Layout, sample: Sample, factor: str, levels: tuple[Any, Any], newdata: Any
) -> tuple[pd.Index, Columns, list[Columns]]:
    """The index and the other covariates of `newdata`, and its rows at each of two levels."""
    if not isinstance(factor, str) or factor not in layout.covariates:
        names = list(layout.covariates)
        raise InputError(
            f"{shown(factor)} is not a covariate of the fit.{suggestion(str(factor), names)} "
            f"Its covariates are {listing(names)}."
        )
    known = layout.covariates[factor]
    if known.kind == "matrix" or not all(map(pd.api.types.is_scalar, levels)):
        raise InputError(f"A difference compares two single values of {factor!r}, not {levels!r}.")
    pair = read_like(known, Table({factor: list(levels)}))
    if pair.missing().any() or pair.values[0] == pair.values[1]:
        raise InputError(f"A difference needs two distinct values of {factor!r}, not {levels!r}.")
    if newdata is None:
        index = sample.index
        others = {name: values for name, values in sample.columns.items() if name != factor}
    else:
        table = Table(newdata)
        rest = (covariate for covariate in layout.covariates.values() if covariate is not known)
        others = {covariate.name: read_like(covariate, table).values for covariate in rest}
        index = table.rows()
    groups = [others | {factor: np.full(len(index), value)} for value in pair.values]
    return index, others, groups


def long_table(
    covariates: pd.DataFrame, index: pd.Index, tau: Array, limits: Array
) -> pd.DataFrame:
    """One row for each tau and row, a curve at a time. The index repeats that of the rows."""
    clashing = covariates.columns.intersection(RESULT_COLUMNS)
    names = {name: spare_name(name, covariates) for name in clashing}
    rows = np.tile(np.arange(len(index)), len(tau))
    table = covariates.rename(columns=names).reindex(range(len(index))).take(rows)
    results = {"tau": np.repeat(tau, len(index))}
    for name, values in zip(BAND_PARTS, limits, strict=True):
        results[name] = values.T.ravel()
    return table.assign(**results).set_axis(index[rows])


def _percentile(ordered: Array, share: float) -> Array:
    """The (n + 1) * share-th of the n values along the last axis, unbiased in its share."""
    count = ordered.shape[-1]
    place = min(max((count + 1) * share - 1, 0), count - 1)
    below = min(int(place), count - 2)
    step = ordered[..., below + 1] - ordered[..., below]
    return ordered[..., below] + (place - below) * step


def _left_out(ratio: Array, count: int) -> Array:
    """A departure over the root mean square of all `count`, as a ratio to that of the others.

    The fit's own error is not among the replicates that standardise it.
    """
    return ratio * np.sqrt((count - 1) / np.maximum(count - ratio**2, 1))


def _as_student(critical: Array, beyond: Array | float) -> Array:
    """From a normal critical value to Student's, to first order in 1 / `beyond`.

    The spread of an outer curve's replicates is itself estimated, from the subjects beyond it.
    """
    widening = (critical**2 + 1) / (4 * beyond)
    # The series fails with hardly a subject beyond the curve, so a band at most doubles.
    return critical * (1 + np.minimum(widening, 1))


def _limits(
    evaluate: Evaluate, known: Array, replicates: Replicates, level: float, simultaneous: bool
) -> Array:
    """`band_limits` of the fitted curves, at the rows that are `known`."""
    n_boot, _, n_curves = replicates.coefs.shape
    shape = int(known.sum()), 1 + n_boot, n_curves
    return band_limits(evaluate, shape, level, simultaneous, replicates.beyond())


def measurable(design: sparse.csr_array, replicates: Replicates) -> Array:
    """The rows whose error the replicates can measure, with a warning of any others."""
    unmeasurable = depends_on(design, replicates.subjects.unmeasurable_directions)
    warn_of_unmeasurable(unmeasurable, "rows")
    return ~unmeasurable


def _evaluator(
    curves: Curves, replicates: Replicates, design: sparse.csr_array, outside: Array
) -> Evaluate:
    def evaluate(rows: slice) -> Array:
        values = replicates.values(design[rows])
        # Only outside the data can curves that were fitted in order cross.
        beyond = outside[rows]
        if curves.gap is not None and beyond.any():
            values[beyond] = keep_in_order(values[beyond], curves.tau, curves.gap)
        return values

    return evaluate


def _among_all(fit: Array, limits: Array, usable: Array, known: Array) -> Array:
    """The limits in their places among all rows, the rest NaN."""
    result = np.full((3, *fit.shape), np.nan)
    result[0] = fit
    result[1:, np.flatnonzero(usable)[known]] = limits[1:]
    return result
