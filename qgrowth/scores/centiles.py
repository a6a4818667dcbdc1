"""Where a value stands among the curves, and the value that stands at a given z-score."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import CovariateRows, undefined_message
from qgrowth.curves.curves import Curves, keep_in_order
from qgrowth.curves.scale import Scale
from qgrowth.curves.tau_spline import TauSpline
from qgrowth.errors import ExtrapolationWarning, InputError, warn
from qgrowth.scores.quantile_function import SHORTEST_CHORD, QuantileFunction
from qgrowth.scores.tail_slopes import TailSlopes

# A curve this near a bound is on it, and values this close are tied. Both are shares of the
# chart's average spacing.
NEAR_BOUND = 0.005
TIE = 1e-6
# A model that is smooth in tau is bracketed on steps no longer than this in z, and then solved.
LONGEST_STEP = 0.2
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


@dataclass(frozen=True, eq=False)
class _Block:
    """A block of usable rows, with their design and their quantile function."""

    rows: Array
    design: sparse.csr_array
    function: QuantileFunction
    raw: Array
    """The quantiles before they were put in order and within bounds."""
    spacing: float

    def intact(self, interval: Array, rows: Array | slice) -> Array:
        """Where ordering and clipping have left both ends of an interval as they were."""
        moved = [
            self.function.quantiles[k, rows] - self.raw[k, rows] for k in (interval, interval + 1)
        ]
        return np.abs(moved).max(axis=0) <= self.function.tolerance / 100


def centile_table(
    curves: Curves, located: CovariateRows, y: Array, index: pd.Index
) -> pd.DataFrame:
    scores = z_scores(curves, located, y)
    _warn_of_one_side(_levels(curves))
    if located.undefined.any():
        warn(undefined_message(located), ExtrapolationWarning)
    extrapolated = scores.beyond | (located.outside & ~np.isnan(scores.z))
    extrapolated |= located.undefined & ~np.isnan(y)
    columns = {"centile": 100 * special.ndtr(scores.z), "z": scores.z, "extrapolated": extrapolated}
    return pd.DataFrame(columns, index=index)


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
    y = to_fitting_scale(curves.scale, y)
    z = np.full(len(y), np.nan)
    beyond, tied = np.zeros((2, len(y)), dtype=bool)
    for block in _blocks(curves, located):
        rows, own = block.rows, y[block.rows]
        function = block.function.settled_on_bounds(NEAR_BOUND * block.spacing)
        with np.errstate(over="ignore"):
            z[rows], tied[rows] = function.scores(own)
        beyond[rows] = function.beyond(own)
        if curves.tau_spline is not None:
            between = ~(beyond[rows] | tied[rows] | np.isnan(own))
            z[rows] = _solve_tau_spline(curves.tau_spline, block, own, z[rows], between)
    return Scores(np.clip(z, -LARGEST, LARGEST), beyond, tied)


def values_at(curves: Curves, located: CovariateRows, z: Array) -> Array:
    """The inverse of `z_scores`: every row at each of `z`, (rows, z), in the data's units."""
    values = fitting_values(curves, located, z)
    values[located.usable] = curves.scale.back(values[located.usable])
    return values


def fitting_values(
    curves: Curves, located: CovariateRows, z: Array, *, quiet: bool = False
) -> Array:
    """`values_at` on the fitting scale. `quiet` leaves out the warning of crossed curves."""
    values = np.full((len(located.usable), len(z)), np.nan)
    for block in _blocks(curves, located, quiet):
        function = block.function
        found = function.values(z)
        if curves.tau_spline is not None:
            within = np.clip(z, function.z[0], function.z[-1])
            own = (block.design @ curves.tau_spline(special.ndtr(within))).T
            intact = (z == within)[:, None] & block.intact(function.interval_of(z), slice(None))
            found = np.where(intact, own, found)
        values[block.rows] = found.T
    return values


def to_fitting_scale(scale: Scale, y: Array) -> Array:
    """The transform, continued as a straight line where it is undefined or no longer increases."""
    if scale.transform is None:
        return y
    inside = np.clip(y, *scale.table[0][[0, -1]])
    slope = np.diff(scale.forward(np.array(scale.around))) / np.diff(scale.around)
    return scale.forward(inside) + slope * (y - inside)


def _attainable(scale: Scale) -> tuple[float, float]:
    """The bounds on the fitting scale, with any that the transform implies, as sqrt does 0."""
    low, high = scale.fitting_bounds()
    if scale.transform is None:
        return low, high
    table = scale.table[1]
    return max(low, float(table[0])), min(high, float(table[-1]))


def _blocks(curves: Curves, located: CovariateRows, quiet: bool = False) -> Iterator[_Block]:
    tau = _levels(curves)
    z, coefs, bounds = special.ndtri(tau), curves.coefs_at(tau), _attainable(curves.scale)
    least_slopes = TailSlopes.of(curves, coefs, z)
    tolerance = max(TIE * least_slopes.spacing, 2 * (curves.gap or 0))
    positions, crossed = np.flatnonzero(located.usable), 0
    for part, design in curves.designs(located, len(tau)):
        rows, fitted = positions[part], design @ coefs
        quantiles, raw = np.clip(fitted.T, *bounds, order="C"), fitted.T
        if curves.gap is not None and (outside := located.outside[rows]).any():
            quantiles[:, outside] = np.clip(
                keep_in_order(fitted[outside], tau, curves.gap), *bounds
            ).T
        disordered = np.flatnonzero((quantiles[1:] < quantiles[:-1]).any(axis=0))
        crossed += int((np.diff(quantiles[:, disordered], axis=0) < -tolerance).any(axis=0).sum())
        quantiles[:, disordered] = np.sort(quantiles[:, disordered], axis=0)
        function = QuantileFunction(
            z,
            quantiles,
            least_slopes.least_slope(quantiles),
            tolerance,
            bounds,
            least_slopes.shares,
        )
        yield _Block(rows, design, function, raw, least_slopes.spacing)
    if crossed and not quiet:
        warn(
            f"The curves cross at {crossed:,} of {len(located.usable):,} rows. Their quantiles "
            "were sorted there, so centiles at those rows do not match predict(). Refit with "
            "noncrossing=True."
        )


def _levels(curves: Curves) -> Array:
    """The fitted levels and, for a model that is smooth in tau, more over its whole range."""
    tau = curves.tau
    if curves.tau_spline is not None:
        ends = [end for end in curves.tau_spline.range if 1e-9 < end < 1 - 1e-9]
        z = np.unique(special.ndtri(np.append(tau, ends)))
        # With these among the quantiles, the tails do not depend on the length of the steps.
        for_tails = np.clip([z[0] + SHORTEST_CHORD, 0, z[-1] - SHORTEST_CHORD], z[0], z[-1])
        z = np.union1d(z, for_tails)
        z = z[np.diff(z, prepend=-np.inf) > 1e-7]
        places = np.append(0, np.cumsum(np.ceil(np.diff(z) / LONGEST_STEP)))
        tau = special.ndtr(np.interp(np.arange(places[-1] + 1), places, z))
    if len(tau) < 2:
        raise InputError(
            f"Centiles and z-scores need more than one curve, but the fit has only tau={tau[0]:g}. "
            "Refit with at least two levels, such as tau=[0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]."
        )
    return tau


def _solve_tau_spline(
    tau_spline: TauSpline, block: _Block, y: Array, z: Array, between: Array
) -> Array:
    """Move scores from the interpolated curves to the model's own curve in tau, by regula falsi."""
    function, interval = block.function, block.function.interval_of(z)
    rows = np.flatnonzero(between & block.intact(interval, np.arange(len(z))))
    interval, y, guess = interval[rows], y[rows], z[rows]
    coefs = (block.design @ tau_spline.coefs.T)[rows]
    low, high = function.z[interval], function.z[interval + 1]
    under, over = y - function.quantiles[interval, rows], function.quantiles[interval + 1, rows] - y
    for _ in range(CHORD_STEPS):
        splines = tau_spline.splines(guess if tau_spline.normal_score else special.ndtr(guess))
        miss = np.einsum("ij,ij->i", np.take_along_axis(coefs, splines.columns, 1), splines.values)
        miss -= y
        short, miss = miss <= 0, np.abs(miss)
        # Anderson and Bjorck's factor on the end that stays keeps the convergence fast.
        replaced = np.where(short, under, over)
        factor = np.where(miss < replaced, 1 - miss / np.maximum(replaced, miss + 1e-300), 0.5)
        low, under = np.where(short, guess, low), np.where(short, miss, under * factor)
        high, over = np.where(short, high, guess), np.where(short, over * factor, miss)
        guess = low + (high - low) * np.clip(under / np.maximum(under + over, 1e-300), 0, 1)
    z[rows] = guess
    return z
