"""The L, M and S of Cole and Green (1992) that come closest to the curves, row by row."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.grid import grid_index, locate_grid
from qgrowth.errors import InputError, warn
from qgrowth.scores.centiles import values_at

POWERS = np.linspace(-10, 10, 41)
HALVINGS = 30


def lms_table(curves: Curves, grid: pd.DataFrame) -> pd.DataFrame:
    tau = curves.tau
    if len(tau) < 3 or not tau[0] < 0.5 < tau[-1]:
        raise InputError(
            "L, M and S need at least three curves, some on each side of the median, but the fit "
            f"has tau={tau.round(6).tolist()[:9]}. Refit with more, such as [0.1, 0.5, 0.9]."
        )
    z = special.ndtri(tau)
    values = values_at(curves, locate_grid(curves, grid), np.append(z, 0))
    quantiles, median = values[:, :-1], values[:, -1:]
    able = _describable(quantiles, curves.layout.response)
    table = np.full((len(grid), 5), np.nan)
    table[able] = _closest_lms(quantiles[able], median[able], z)
    return pd.DataFrame(table, grid_index(grid), ["L", "M", "S", "departure", "departure_z"])


def box_cox(log_ratio: Array, power: Array) -> Array:
    """((y / M)^L - 1) / L from log(y / M). It is S times the z-score."""
    return log_ratio * special.exprel(power * log_ratio)


def lms_quantile(power: Array, median: Array, variation: Array, z: Array) -> Array:
    """M (1 + L S z)^(1 / L), and its limit at L = 0."""
    power = np.where(power == 0, 1e-100, power)
    return median * np.exp(np.log1p(power * variation * z) / power)


def _describable(quantiles: Array, response: str) -> Array:
    lowest, highest = quantiles[:, 0], quantiles[:, -1]
    able = (lowest > 0) & (highest > lowest * (1 + 1e-9)) & np.isfinite(highest)
    if (unable := ~able & ~np.isnan(lowest)).any():
        problem = (
            f"L, M and S describe curves that are positive and apart, but at {unable.sum()} of "
            f"{len(able)} rows those of {response} are not, such as {lowest[unable][0]:g} to "
            f"{highest[unable][0]:g}."
        )
        if not able.any():
            raise InputError(f"{problem} Publish chart() instead.")
        warn(f"{problem} Those rows are NaN.")
    return able


def _closest_lms(quantiles: Array, median: Array, z: Array) -> Array:
    """Columns L, M, S and the two departures. L is found on a grid, and then by halving."""
    log_ratio = np.log(quantiles / median)
    power, least = np.zeros_like(median), np.full_like(median, np.inf)

    def consider(trial: Array) -> None:
        misfit = _misfit(log_ratio, trial, z)
        better = misfit < least
        power[better], least[better] = trial[better], misfit[better]

    for trial in POWERS:
        consider(np.full_like(power, trial))
    for step in (POWERS[1] - POWERS[0]) / 2 ** np.arange(1, HALVINGS):
        for neighbour in (power - step, power + step):
            consider(np.clip(neighbour, POWERS[0], POWERS[-1]))
    transformed = box_cox(log_ratio, power)
    variation = _variation(transformed, z)
    departures = lms_quantile(power, median, variation, z) - quantiles, transformed / variation - z
    return np.column_stack([power, median, variation, *(np.abs(d).max(axis=1) for d in departures)])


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
