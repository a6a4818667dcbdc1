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
from qgrowth.scores.distribution import LineDistribution

# L is searched on this grid, which is wider than any published table needs. So many halvings of
# its step then leave an error under 1e-9.
POWERS = np.linspace(-10, 10, 41)
HALVINGS = 30
# Smooth curves go through L and S at this many ages, a convention.
AGES = 60
# From the centiles of n people, log S has a variance of about 1 / (1.4 n), and L of 1 / (n S^2).
LOG_S_INFORMATION = 1.4
# The gain in chi-square that a degree of freedom must bring. For S it is Akaike's. L rests on the
# outer curves, and a change in it moves the centiles little, so it needs three standard errors.
S_COST = 2.0
L_COST = 9.0
# A borrowed chart's spread and skewness were smoothed when it was fitted. To smooth them as much
# again would flatten real changes, so they count as a hundred times as precise as raw ones.
ALREADY_SMOOTH = 100**2
# A smooth L keeps 1 + L S z above this at every curve, since the formula ends at zero.
LEAST_BASE = 0.01
# A chart that borrows, and draws too few curves for L and S, is described at the WHO's centiles.
USUAL_TAU = np.array([0.03, 0.15, 0.5, 0.85, 0.97])


def lms_table(curves: Curves, at: Any, smooth: bool = False, nobs: int = 0) -> pd.DataFrame:
    """The table of `Reference.lms`. The curves' `nobs` sets how smooth L and S become."""
    smooth = checked_flag("smooth", smooth)
    z = special.ndtri(_described_levels(curves))
    grid = product_grid(curves, at)
    located = locate_grid(curves, grid)

    # The last column is the median, which need not be among the curves.
    values = values_at(curves, located, np.append(z, 0))
    able = _describable(values[:, :-1])
    _report_undescribable(values[:, :-1], able, curves.layout.response)
    quantiles = values[able, :-1]
    median = values[able, -1:]

    power, variation = _closest_lms(np.log(quantiles / median), z)
    if smooth:
        left_out = following(curves, at)
        given = {name: x[able] for name, x in located.columns.items() if name not in left_out}
        power, variation = _smoothed(curves, given, z, power, variation, nobs)

    columns = ["L", "M", "S", "departure", "departure_z"]
    table = np.full((len(grid), len(columns)), np.nan)
    table[able] = _with_departures(quantiles, power, median, variation, z)
    return pd.DataFrame(table, grid_index(grid), columns)


def _described_levels(curves: Curves) -> Array:
    """The centiles that L, M and S are to match."""
    tau = curves.tau
    if len(tau) >= 3 and tau[0] < 0.5 < tau[-1]:
        return tau
    distribution = curves.distribution.base
    if distribution.of_model and np.isinf(distribution.estimated_range(curves)).all():
        return USUAL_TAU
    raise InputError(
        "L, M and S need at least three curves, some on each side of the median, but the fit "
        f"has tau={tau.round(6).tolist()[:9]}. Refit with more, such as [0.1, 0.5, 0.9]."
    )


def box_cox(log_ratio: Array, power: Array) -> Array:
    """((y / M)^L - 1) / L from log(y / M). It is S times the z-score."""
    return log_ratio * special.exprel(power * log_ratio)


def lms_quantile(power: Array, median: Array, variation: Array, z: Array) -> Array:
    """M (1 + L S z)^(1 / L), and its limit at L = 0."""
    power = np.where(power == 0, 1e-100, power)
    return median * np.exp(np.log1p(power * variation * z) / power)


def _describable(quantiles: Array) -> Array:
    """The rows whose curves are positive and apart."""
    lowest = quantiles[:, 0]
    highest = quantiles[:, -1]
    apart = highest > lowest * (1 + 1e-9)
    return np.asarray((lowest > 0) & apart & np.isfinite(highest))


def _report_undescribable(quantiles: Array, able: Array, response: str) -> None:
    unable = ~able & ~np.isnan(quantiles[:, 0])
    if not unable.any():
        return
    example = quantiles[unable.argmax()]
    problem = (
        f"L, M and S describe curves that are positive and apart, but at {unable.sum()} of "
        f"{len(able)} rows those of {response} are not, such as {example[0]:g} to {example[-1]:g}."
    )
    if not able.any():
        raise InputError(f"{problem} Publish chart() instead.")
    warn(f"{problem} Those rows are NaN.")


# Each row on its own.


def _closest_lms(log_ratio: Array, z: Array) -> tuple[Array, Array]:
    """Each row's own L and S, as columns."""
    power = np.zeros((len(log_ratio), 1))
    least_misfit = np.full(power.shape, np.inf)

    def consider(trial: Array) -> None:
        misfit = _misfit(log_ratio, trial, z)
        better = misfit < least_misfit
        power[better] = trial[better]
        least_misfit[better] = misfit[better]

    # Find the best L on the grid, and then look on either side of it at ever shorter distances.
    for trial in POWERS:
        consider(np.full_like(power, trial))
    step = POWERS[1] - POWERS[0]
    for _ in range(1, HALVINGS):
        step /= 2
        for neighbour in power - step, power + step:
            consider(np.clip(neighbour, POWERS[0], POWERS[-1]))
    return power, _variation(box_cox(log_ratio, power), z)


def _variation(transformed: Array, z: Array) -> Array:
    """The S that brings the curves' LMS z-scores closest to their own, in least squares."""
    squares = (transformed**2).sum(axis=1)
    return (squares / (transformed @ z))[:, None]


def _misfit(log_ratio: Array, power: Array, z: Array) -> Array:
    """The summed squared error in z; infinite where LMS would lack one of the centiles."""
    with np.errstate(all="ignore"):
        transformed = box_cox(log_ratio, power)
        variation = _variation(transformed, z)
        errors = transformed / variation - z
        squares = (errors**2).sum(axis=1, keepdims=True)
        exists = (power * variation * z).min(axis=1, keepdims=True) > -1
    return np.where(exists, squares, np.inf)


def _with_departures(
    quantiles: Array, power: Array, median: Array, variation: Array, z: Array
) -> Array:
    """Columns L, M and S, and their largest errors in the response's units and in z."""
    errors = lms_quantile(power, median, variation, z) - quantiles
    scores = box_cox(np.log(quantiles / median), power) / variation
    departure = np.abs(errors).max(axis=1)
    departure_z = np.abs(scores - z).max(axis=1)
    return np.column_stack([power, median, variation, departure, departure_z])


# Smooth curves of L and S.


def _smoothed(
    curves: Curves, given: Columns, z: Array, power: Array, variation: Array, nobs: int
) -> tuple[Array, Array]:
    """L and S from smooth curves in the main covariate, one for each setting of the others."""
    along = main_covariate(curves)
    if along is None or not len(power):
        return power, variation
    n_groups = prod(len(values) for values in group_values(curves).values())
    people_at_an_age = max(nobs / n_groups, AGES) / AGES
    distribution = curves.distribution.base
    if isinstance(distribution, LineDistribution) and distribution.borrowed:
        people_at_an_age *= ALREADY_SMOOTH

    # The column of zeros gives one setting if there are no other covariates.
    others = {name: values for name, values in given.items() if name != along}
    settings = np.column_stack([np.zeros(len(power)), *others.values()])
    _, first_rows, setting_of_row = np.unique(
        settings, axis=0, return_index=True, return_inverse=True
    )

    power = power.copy()
    variation = variation.copy()
    for number, row in enumerate(first_rows):
        setting = {name: np.repeat(values[[row]], AGES, axis=0) for name, values in others.items()}
        ages, log_ratio = _along_ages(curves, along, setting, z)
        if not len(ages):
            continue
        smooth_power, smooth_log_variation = _smooth_lms(ages, log_ratio, z, people_at_an_age)
        rows = setting_of_row.ravel() == number
        x = np.clip(given[along][rows], ages[0], ages[-1])
        power[rows, 0] = smooth_power(x)
        variation[rows, 0] = np.exp(smooth_log_variation(x))

    least_power = (LEAST_BASE - 1) / (variation * z[-1])
    greatest_power = (LEAST_BASE - 1) / (variation * z[0])
    return np.clip(power, least_power, greatest_power), variation


def _along_ages(curves: Curves, along: str, setting: Columns, z: Array) -> tuple[Array, Array]:
    """Ages that are closer where the data were, and the curves' log ratios to the median there."""
    ends = curves.support.bulk(curves.layout.covariates[along])
    axis = curves.support.axes.get(along)
    knots = np.clip(axis.knots, *ends) if isinstance(axis, NumberAxis) else ends
    ages = NumberAxis(np.unique(knots), AGES).spaced(AGES)

    columns = typical_columns(curves, setting | {along: ages}, AGES)
    values = values_at(curves, curves.locate(columns, AGES), np.append(z, 0))
    quantiles = values[:, :-1]
    median = values[:, -1:]
    youngest, oldest = curves.reach(along, columns)
    kept = _describable(quantiles) & (ages >= youngest) & (ages <= oldest)
    return ages[kept], np.log(quantiles[kept] / median[kept])


def _smooth_lms(
    ages: Array, log_ratio: Array, z: Array, people: float
) -> tuple[pspline.Spline, pspline.Spline]:
    """L and log S, with only the detail that so many `people` at each age can show."""
    rough_power, rough_variation = _closest_lms(log_ratio, z)
    precision = people * rough_variation[:, 0] ** 2
    power = pspline.smooth(ages, rough_power[:, 0], precision, L_COST)

    # S is found again, to suit the smooth L.
    variation = _variation(box_cox(log_ratio, power(ages)[:, None]), z)[:, 0]
    precision = np.full(len(ages), LOG_S_INFORMATION * people)
    return power, pspline.smooth(ages, np.log(variation), precision, S_COST)
