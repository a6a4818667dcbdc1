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
from qgrowth.scores.frozen.quantile_function import QuantileFunction, middle_score
from qgrowth.scores.frozen.settings import TailSettings

# The number of steps of regula falsi on a model that is smooth in tau.
CHORD_STEPS = 3
# This keeps a division finite.
TINY = 1e-300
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
    beyond = np.zeros(len(y), dtype=bool)
    tied = np.zeros(len(y), dtype=bool)
    for block in blocks(curves, rules, located):
        rows = block.rows
        values = y[rows]
        function = block.function.settled_on_bounds(block.near)
        with np.errstate(over="ignore"):
            z[rows], tied[rows] = function.scores(values)
        beyond[rows] = function.beyond(values)

        # A model that is smooth in tau has a curve of its own through any value between its ends.
        if curves.tau_spline is not None:
            between = ~(beyond[rows] | tied[rows] | np.isnan(values))
            z[rows] = _solve_tau_spline(curves.tau_spline, block, values, z[rows], between)
    return np.clip(z, -LARGEST, LARGEST), beyond, tied


def _count_scores(
    curves: Curves, rules: TailSettings, located: CovariateRows, y: Array
) -> tuple[Array, Array, Array]:
    """A count k scores the middle of F(k) and F(k + 1), where F is that of the jittered count."""
    z = np.full(len(y), np.nan)
    beyond = np.zeros(len(y), dtype=bool)
    for block in blocks(curves, rules, located):
        rows = block.rows
        counts = y[rows]
        with np.errstate(over="ignore", invalid="ignore"):
            z[rows] = _middle_scores(curves.response, block.function, counts)
        outermost = block.function.quantiles[[0, -1]]
        lowest, highest = curves.response.back(outermost)
        beyond[rows] = (counts < lowest) | (counts > highest)
    return np.clip(z, -LARGEST, LARGEST), beyond, ~np.isnan(z)


def _middle_scores(response: Response, function: QuantileFunction, counts: Array) -> Array:
    def score(values: Array) -> Array:
        z, _ = function.interpolated(_to_fitting_scale(response, values))
        return z

    # The least and the greatest possible count stand for the whole tail beyond them.
    floor, ceiling = response.limits
    allowed = np.clip(counts, floor, ceiling)
    low = score(allowed)
    high = score(allowed + 1)
    least = np.where(allowed <= floor, -np.inf, low)
    most = np.where(allowed >= ceiling, np.inf, high)
    middle = middle_score(least, most)

    # An impossible count goes on from the nearest possible one, so that scores still increase.
    under_floor = score(counts) - low
    over_ceiling = score(counts + 1) - high
    return middle + np.where(counts < floor, under_floor, over_ceiling)


def _fitting_values(curves: Curves, rules: TailSettings, located: CovariateRows, z: Array) -> Array:
    """The values at `z`, on the fitting scale."""
    values = np.full((len(located.usable), z.shape[-1]), np.nan)
    for block in blocks(curves, rules, located):
        wanted = z[:, None] if z.ndim == 1 else z[block.rows].T
        found = block.function.values(wanted)
        if curves.tau_spline is not None:
            found = _own_values(curves.tau_spline, block, wanted, found)
        values[block.rows] = found.T
    return values


def _own_values(tau_spline: TauSpline, block: Block, z: Array, interpolated: Array) -> Array:
    """The model's own values at `z`, in place of the `interpolated` ones wherever it has them."""
    function = block.function
    within = np.clip(z, function.z[0], function.z[-1])
    coefs = block.design @ tau_spline.coefs.T
    own = [tau_spline.of_rows(coefs, scores) for scores in within]
    within_bounds = np.clip(own, *function.bounds)

    intact = block.intact(function.interval_of(z))
    return np.where(intact & (z == within), within_bounds, interpolated)


def _to_fitting_scale(response: Response, y: Array) -> Array:
    """The transform, continued as a straight line where it is undefined or does not increase."""
    if response.transform is None:
        return y
    tabulated = response.table[0]
    inside = np.clip(y, tabulated[0], tabulated[-1])
    around = np.array(response.around)
    slope = np.diff(response.forward(around)) / np.diff(around)
    return response.forward(inside) + slope * (y - inside)


def _solve_tau_spline(
    tau_spline: TauSpline, block: Block, y: Array, z: Array, between: Array
) -> Array:
    """Move scores from the interpolated curves to the model's own curve in tau, by regula falsi."""
    function = block.function
    interval = function.interval_of(z)
    intact = block.intact(interval[None])[0]
    rows = np.flatnonzero(between & intact)
    interval = interval[rows]
    y = y[rows]
    coefs = (block.design @ tau_spline.coefs.T)[rows]

    # The bracket, and how far the value lies above its lower end and below its upper end.
    low = function.z[interval]
    high = function.z[interval + 1]
    under = y - function.quantiles[interval, rows]
    over = function.quantiles[interval + 1, rows] - y

    guess = z[rows]
    for _ in range(CHORD_STEPS):
        miss = tau_spline.of_rows(coefs, guess) - y
        short = miss <= 0
        miss = np.abs(miss)

        # Anderson and Bjorck's factor on the end that stays keeps the convergence fast.
        replaced = np.where(short, under, over)
        gain = 1 - miss / np.maximum(replaced, miss + TINY)
        factor = np.where(miss < replaced, gain, 0.5)

        # The guess replaces one end, and the chord between the ends gives the next guess.
        low = np.where(short, guess, low)
        high = np.where(short, high, guess)
        under = np.where(short, miss, under * factor)
        over = np.where(short, over * factor, miss)
        share = under / np.maximum(under + over, TINY)
        guess = low + (high - low) * np.clip(share, 0, 1)
    z[rows] = guess
    return z
