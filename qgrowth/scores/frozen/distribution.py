"""The distribution of a fit that was saved in format 1 or 2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import CovariateRows
from qgrowth.curves.curves import Curves, ModelDistribution
from qgrowth.curves.tau_spline import TauSpline
from qgrowth.response import Response
from qgrowth.scores.frozen.blocks import Block, blocks
from qgrowth.scores.frozen.quantile_function import middle_score
from qgrowth.scores.frozen.settings import TailSettings

CHORD_STEPS = 3
LARGEST = np.finfo(float).max


@dataclass(frozen=True, eq=False)
class FrozenDistribution(ModelDistribution):
    """Interpolation between the fitted curves, and extrapolation row by row beyond them."""

    settings: TailSettings

    def values(self, curves: Curves, located: CovariateRows, z: Array) -> Array:
        values = _fitting_values(curves, self.settings, located, z)
        values[located.usable] = curves.response.back(values[located.usable])
        return values

    def scores(
        self, curves: Curves, located: CovariateRows, y: Array
    ) -> tuple[Array, Array, Array]:
        return _scores(curves, self.settings, located, y)


def _scores(
    curves: Curves, rules: TailSettings, located: CovariateRows, y: Array
) -> tuple[Array, Array, Array]:
    """Score one response, in the data's units, for each row."""
    if curves.response.counts:
        return _count_scores(curves, rules, located, y)
    y = _to_fitting_scale(curves.response, y)
    z = np.full(len(y), np.nan)
    beyond, tied = np.zeros((2, len(y)), dtype=bool)
    for block in blocks(curves, rules, located):
        rows, own = block.rows, y[block.rows]
        function = block.function.settled_on_bounds(block.near)
        with np.errstate(over="ignore"):
            z[rows], tied[rows] = function.scores(own)
        beyond[rows] = function.beyond(own)
        if curves.tau_spline is not None:
            between = ~(beyond[rows] | tied[rows] | np.isnan(own))
            z[rows] = _solve_tau_spline(curves.tau_spline, block, own, z[rows], between)
    return np.clip(z, -LARGEST, LARGEST), beyond, tied


def _count_scores(
    curves: Curves, rules: TailSettings, located: CovariateRows, y: Array
) -> tuple[Array, Array, Array]:
    """A count k scores the middle of F(k) and F(k + 1), where F is that of the jittered count."""
    floor, ceiling = curves.response.limits
    allowed = np.clip(y, floor, ceiling)
    ends = [_to_fitting_scale(curves.response, k) for k in (allowed, allowed + 1, y, y + 1)]
    z, beyond = np.full(len(y), np.nan), np.zeros(len(y), dtype=bool)
    for block in blocks(curves, rules, located):
        rows, function = block.rows, block.function
        with np.errstate(over="ignore", invalid="ignore"):
            low, high, own_low, own_high = (function.interpolated(end[rows])[0] for end in ends)
            middle = middle_score(
                np.where(allowed[rows] <= floor, -np.inf, low),
                np.where(allowed[rows] >= ceiling, np.inf, high),
            )
            # An impossible count goes on from the nearest possible one, so scores still increase.
            z[rows] = middle + np.where(y[rows] < floor, own_low - low, own_high - high)
        lowest, highest = curves.response.back(function.quantiles[[0, -1]])
        beyond[rows] = (y[rows] < lowest) | (y[rows] > highest)
    return np.clip(z, -LARGEST, LARGEST), beyond, ~np.isnan(z)


def _fitting_values(curves: Curves, rules: TailSettings, located: CovariateRows, z: Array) -> Array:
    """The values at `z`, on the fitting scale."""
    values = np.full((len(located.usable), z.shape[-1]), np.nan)
    for block in blocks(curves, rules, located):
        function, wanted = block.function, z[:, None] if z.ndim == 1 else z[block.rows].T
        found = function.values(wanted)
        if curves.tau_spline is not None:
            within = np.clip(wanted, function.z[0], function.z[-1])
            coefs = block.design @ curves.tau_spline.coefs.T
            own = [curves.tau_spline.of_rows(coefs, scores) for scores in within]
            intact = block.intact(function.interval_of(wanted)) & (wanted == within)
            found = np.where(intact, np.clip(own, *function.bounds), found)
        values[block.rows] = found.T
    return values


def _to_fitting_scale(response: Response, y: Array) -> Array:
    """The transform, continued as a straight line where it is undefined or no longer increases."""
    if response.transform is None:
        return y
    inside = np.clip(y, *response.table[0][[0, -1]])
    slope = np.diff(response.forward(np.array(response.around))) / np.diff(response.around)
    return response.forward(inside) + slope * (y - inside)


def _solve_tau_spline(
    tau_spline: TauSpline, block: Block, y: Array, z: Array, between: Array
) -> Array:
    """Move scores from the interpolated curves to the model's own curve in tau, by regula falsi."""
    function, interval = block.function, block.function.interval_of(z)
    rows = np.flatnonzero(between & block.intact(interval[None])[0])
    interval, y, guess = interval[rows], y[rows], z[rows]
    coefs = (block.design @ tau_spline.coefs.T)[rows]
    low, high = function.z[interval], function.z[interval + 1]
    under, over = y - function.quantiles[interval, rows], function.quantiles[interval + 1, rows] - y
    for _ in range(CHORD_STEPS):
        miss = tau_spline.of_rows(coefs, guess) - y
        short, miss = miss <= 0, np.abs(miss)
        # Anderson and Bjorck's factor on the end that stays keeps the convergence fast.
        replaced = np.where(short, under, over)
        factor = np.where(miss < replaced, 1 - miss / np.maximum(replaced, miss + 1e-300), 0.5)
        low, under = np.where(short, guess, low), np.where(short, miss, under * factor)
        high, over = np.where(short, high, guess), np.where(short, over * factor, miss)
        guess = low + (high - low) * np.clip(under / np.maximum(under + over, 1e-300), 0, 1)
    z[rows] = guess
    return z
