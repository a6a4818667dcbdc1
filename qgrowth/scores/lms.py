"""The L, M and S of Cole and Green (1992) that come closest to the curves."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arguments import checked_flag
from qgrowth.arrays import Array
from qgrowth.curves import pspline
from qgrowth.curves.curves import Curves
from qgrowth.curves.grid import following, grid_index, locate_grid, product_grid
from qgrowth.curves.support.axes import NumberAxis
from qgrowth.curves.typical import group_values, main_covariate, typical_columns
from qgrowth.errors import InputError, warn
from qgrowth.formula import Columns
from qgrowth.scores.centiles import values_at

POWERS = np.linspace(-10, 10, 41)
HALVINGS = 30
# Smooth curves go through L and S at this many ages.
AGES = 60
# From the centiles of n people, log S has a variance of about 1 / (1.4 n), and L of 1 / (n S^2).
LOG_S_INFORMATION = 1.4
# The gain in chi-square that a degree of freedom must bring. L rests on the outer curves, and
# a change in it moves the centiles little, so it needs three standard errors.
L_COST, S_COST = 9.0, 2.0


def lms_table(curves: Curves, at: Any, smooth: bool = False, nobs: int = 0) -> pd.DataFrame:
    """The table of `Reference.lms`. The curves' `nobs` sets how smooth L and S become."""
    tau, smooth = curves.tau, checked_flag("smooth", smooth)
    if len(tau) < 3 or not tau[0] < 0.5 < tau[-1]:
        raise InputError(
            "L, M and S need at least three curves, some on each side of the median, but the fit "
            f"has tau={tau.round(6).tolist()[:9]}. Refit with more, such as [0.1, 0.5, 0.9]."
        )
    z, grid = special.ndtri(tau), product_grid(curves, at)
    located = locate_grid(curves, grid)
    values = values_at(curves, located, np.append(z, 0))
    able = _describable(values[:, :-1])
    _report_undescribable(values[:, :-1], able, curves.layout.response)
    quantiles, median = values[able, :-1], values[able, -1:]
    power, variation = _closest_lms(np.log(quantiles / median), z)
    if smooth:
        left_out = following(curves, at)
        given = {name: x[able] for name, x in located.columns.items() if name not in left_out}
        power, variation = _smoothed(curves, given, power, variation, nobs)
    table = np.full((len(grid), 5), np.nan)
    table[able] = _with_departures(quantiles, power, median, variation, z)
    return pd.DataFrame(table, grid_index(grid), ["L", "M", "S", "departure", "departure_z"])


def box_cox(log_ratio: Array, power: Array) -> Array:
    """((y / M)^L - 1) / L from log(y / M). It is S times the z-score."""
    return log_ratio * special.exprel(power * log_ratio)


def lms_quantile(power: Array, median: Array, variation: Array, z: Array) -> Array:
    """M (1 + L S z)^(1 / L), and its limit at L = 0."""
    power = np.where(power == 0, 1e-100, power)
    return median * np.exp(np.log1p(power * variation * z) / power)


def _describable(quantiles: Array) -> Array:
    """The rows whose curves are positive and apart."""
    lowest, highest = quantiles[:, 0], quantiles[:, -1]
    return np.asarray((lowest > 0) & (highest > lowest * (1 + 1e-9)) & np.isfinite(highest))


def _report_undescribable(quantiles: Array, able: Array, response: str) -> None:
    lowest, highest = quantiles[:, 0], quantiles[:, -1]
    if (unable := ~able & ~np.isnan(lowest)).any():
        problem = (
            f"L, M and S describe curves that are positive and apart, but at {unable.sum()} of "
            f"{len(able)} rows those of {response} are not, such as {lowest[unable][0]:g} to "
            f"{highest[unable][0]:g}."
        )
        if not able.any():
            raise InputError(f"{problem} Publish chart() instead.")
        warn(f"{problem} Those rows are NaN.")


def _closest_lms(log_ratio: Array, z: Array) -> tuple[Array, Array]:
    """Each row's own L and S, as columns. L is found on a grid, and then by halving."""
    power, least = np.zeros((len(log_ratio), 1)), np.full((len(log_ratio), 1), np.inf)

    def consider(trial: Array) -> None:
        misfit = _misfit(log_ratio, trial, z)
        better = misfit < least
        power[better], least[better] = trial[better], misfit[better]

    for trial in POWERS:
        consider(np.full_like(power, trial))
    for step in (POWERS[1] - POWERS[0]) / 2 ** np.arange(1, HALVINGS):
        for neighbour in (power - step, power + step):
            consider(np.clip(neighbour, POWERS[0], POWERS[-1]))
    return power, _variation(box_cox(log_ratio, power), z)


def _with_departures(
    quantiles: Array, power: Array, median: Array, variation: Array, z: Array
) -> Array:
    """Columns L, M and S, and their largest errors in the response's units and in z."""
    scores = box_cox(np.log(quantiles / median), power) / variation
    departures = lms_quantile(power, median, variation, z) - quantiles, scores - z
    return np.column_stack([power, median, variation, *(np.abs(d).max(axis=1) for d in departures)])


def _smoothed(
    curves: Curves, given: Columns, power: Array, variation: Array, nobs: int
) -> tuple[Array, Array]:
    """L and S from smooth curves in the main covariate, one for each setting of the others."""
    if (along := main_covariate(curves)) is None or not len(power):
        return power, variation
    others = {name: values for name, values in given.items() if name != along}
    settings = np.column_stack([np.zeros(len(power)), *others.values()])
    _, first, lines = np.unique(settings, axis=0, return_index=True, return_inverse=True)
    people = max(nobs / prod(map(len, group_values(curves).values())), AGES) / AGES
    power, variation, z = power.copy(), variation.copy(), special.ndtri(curves.tau)
    for line, row in enumerate(first):
        setting = {name: np.repeat(values[[row]], AGES, axis=0) for name, values in others.items()}
        ages, log_ratio = _along_line(curves, along, setting, z)
        if len(ages):
            rows = lines.ravel() == line
            x = np.clip(given[along][rows], ages[0], ages[-1])
            own_power, log_variation = _smooth_lms(ages, log_ratio, z, people)
            power[rows, 0], variation[rows, 0] = own_power(x), np.exp(log_variation(x))
    return _within_reach(power, variation, z), variation


def _along_line(curves: Curves, along: str, setting: Columns, z: Array) -> tuple[Array, Array]:
    """Ages that are closer where the data were, and the curves' log ratios to the median there."""
    ends, axis = (
        curves.support.bulk(curves.layout.covariates[along]),
        curves.support.axes.get(along),
    )
    knots = np.clip(axis.knots, *ends) if isinstance(axis, NumberAxis) else ends
    ages = NumberAxis(np.unique(knots), AGES).spaced(AGES)
    columns = typical_columns(curves, setting | {along: ages}, AGES)
    values = values_at(curves, curves.locate(columns, AGES), np.append(z, 0))
    low, high = curves.reach(along, columns)
    kept = _describable(values[:, :-1]) & (ages >= low) & (ages <= high)
    return ages[kept], np.log(values[kept, :-1] / values[kept, -1:])


def _smooth_lms(
    ages: Array, log_ratio: Array, z: Array, people: float
) -> tuple[pspline.Spline, pspline.Spline]:
    """L and log S, with only the detail that so many `people` at each age can show."""
    rough, variation = _closest_lms(log_ratio, z)
    power = pspline.smooth(ages, rough[:, 0], people * variation[:, 0] ** 2, L_COST)
    variation = _variation(box_cox(log_ratio, power(ages)[:, None]), z)[:, 0]
    precision = np.full(len(ages), LOG_S_INFORMATION * people)
    return power, pspline.smooth(ages, np.log(variation), precision, S_COST)


def _within_reach(power: Array, variation: Array, z: Array) -> Array:
    """L, held to where 1 + L S z is positive at every fitted centile."""
    return np.clip(power, -0.99 / (variation * z[-1]), -0.99 / (variation * z[0]))


def _variation(transformed: Array, z: Array) -> Array:
    """The S that brings the curves' LMS z-scores closest to their own, in least squares."""
    return ((transformed**2).sum(axis=1) / (transformed @ z))[:, None]


def _misfit(log_ratio: Array, power: Array, z: Array) -> Array:
    """The summed squared error in z; infinite where LMS would lack one of the fitted centiles."""
    with np.errstate(all="ignore"):
        transformed = box_cox(log_ratio, power)
        variation = _variation(transformed, z)
        squares = ((transformed / variation - z) ** 2).sum(axis=1, keepdims=True)
        return np.where((power * variation * z).min(axis=1, keepdims=True) > -1, squares, np.inf)
