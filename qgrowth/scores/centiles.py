"""Where a value stands among the curves, and the value that stands at a given z-score."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import CovariateRows
from qgrowth.curves.curves import Curves
from qgrowth.curves.tau_spline import TauSpline
from qgrowth.errors import warn
from qgrowth.response import Response
from qgrowth.scores.blocks import Block, blocks, scoring_levels
from qgrowth.scores.quantile_function import middle_score

CHORD_STEPS = 3
LARGEST = np.finfo(float).max


@dataclass(frozen=True, eq=False)
class Scores:
    """One entry for each row. Where anything is missing, `z` is NaN and the flags are False."""

    z: Array
    beyond: Array
    """Outside the outermost curves."""
    tied: Array
    """On several curves or on a bound, so that `z` is the middle of a range."""


def centile_table(
    curves: Curves, located: CovariateRows, y: Array, index: pd.Index, scores: Scores | None = None
) -> pd.DataFrame:
    """The table of `Reference.centiles`, from these curves' scores unless others are given."""
    scores = scores or z_scores(curves, located, y)
    if curves.distribution is None:
        _warn_of_one_side(scoring_levels(curves))
    extrapolated = scores.beyond | (located.outside & ~np.isnan(scores.z))
    extrapolated |= located.undefined & ~np.isnan(y)
    columns = {"centile": 100 * special.ndtr(scores.z), "z": scores.z, "extrapolated": extrapolated}
    return pd.DataFrame(columns | {"outside": curves.without_data(located)}, index=index)


def _warn_of_one_side(tau: Array) -> None:
    if tau[0] > 0.5 - 1e-9 or tau[-1] < 0.5 + 1e-9:
        side, needed = ("below", 0.1) if tau[-1] > 0.5 + 1e-9 else ("above", 0.9)
        warn(
            f"The curves run from tau={tau[0]:g} to {tau[-1]:g}, with none {side} the median, so "
            "at least half of all people are scored by extrapolation, and can be far off. Refit "
            f"with a curve on that side too, such as tau={needed}."
        )


def z_scores(curves: Curves, located: CovariateRows, y: Array) -> Scores:
    """Score one response, in the data's units, for each row."""
    if curves.distribution is not None:
        return Scores(*curves.distribution.scores(curves, located, y))
    if curves.response.counts:
        return _count_scores(curves, located, y)
    y = to_fitting_scale(curves.response, y)
    z = np.full(len(y), np.nan)
    beyond, tied = np.zeros((2, len(y)), dtype=bool)
    for block in blocks(curves, located):
        rows, own = block.rows, y[block.rows]
        function = block.function.settled_on_bounds(block.near)
        with np.errstate(over="ignore"):
            z[rows], tied[rows] = function.scores(own)
        beyond[rows] = function.beyond(own)
        if curves.tau_spline is not None:
            between = ~(beyond[rows] | tied[rows] | np.isnan(own))
            z[rows] = _solve_tau_spline(curves.tau_spline, block, own, z[rows], between)
    return Scores(np.clip(z, -LARGEST, LARGEST), beyond, tied)


def _count_scores(curves: Curves, located: CovariateRows, y: Array) -> Scores:
    """A count k scores the middle of F(k) and F(k + 1), where F is that of the jittered count."""
    floor, ceiling = curves.response.limits
    allowed = np.clip(y, floor, ceiling)
    ends = [to_fitting_scale(curves.response, k) for k in (allowed, allowed + 1, y, y + 1)]
    z, beyond = np.full(len(y), np.nan), np.zeros(len(y), dtype=bool)
    for block in blocks(curves, located):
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
    return Scores(np.clip(z, -LARGEST, LARGEST), beyond, ~np.isnan(z))


def values_at(curves: Curves, located: CovariateRows, z: Array) -> Array:
    """The inverse of `z_scores`, (rows, k), in the data's units. `z` is (k,) or (rows, k)."""
    if curves.distribution is not None:
        return curves.distribution.values(curves, located, z)
    values = fitting_values(curves, located, z)
    values[located.usable] = curves.response.back(values[located.usable])
    return values


def fitting_values(
    curves: Curves, located: CovariateRows, z: Array, *, quiet: bool = False
) -> Array:
    """`values_at` on the fitting scale. `quiet` leaves out the warning of crossed curves."""
    values = np.full((len(located.usable), z.shape[-1]), np.nan)
    for block in blocks(curves, located, quiet):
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


def to_fitting_scale(response: Response, y: Array) -> Array:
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
