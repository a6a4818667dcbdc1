"""The quantile function of each row of covariates, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import CovariateRows
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError, warn
from qgrowth.response import Response
from qgrowth.scores.frozen.censoring import continued_past_bounds
from qgrowth.scores.frozen.quantile_function import SHORTEST_CHORD, QuantileFunction
from qgrowth.scores.frozen.settings import TailSettings
from qgrowth.scores.frozen.tail_slopes import TailSlopes, is_skewed

# Shares of the chart's average spacing. Values within TIE are tied, and a curve within ON_BOUND of
# a bound is on it. One that was fitted inside the bounds, and not censored, nears them only slowly.
TIE = 1e-6
ON_BOUND, NEAR_BOUND = 1e-4, 0.005
# A model that is smooth in tau is bracketed on steps no longer than this in z, and then solved.
LONGEST_STEP = 0.2
SLOPE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Block:
    """Some usable rows, with their design and their quantile function on the fitting scale."""

    rows: Array
    design: sparse.csr_array
    function: QuantileFunction
    raw: Array
    """The model's own quantiles, before any ordering or clipping."""
    near: float
    """A quantile this near a bound is on it."""

    def intact(self, interval: Array) -> Array:
        """Where both ends of an interval are the model's own. Its shape is (k, rows) or (k, 1)."""
        same = np.abs(self.function.quantiles - self.raw) <= self.function.tolerance / 100
        return np.take_along_axis(same[:-1] & same[1:], interval, 0)


def blocks(curves: Curves, rules: TailSettings, located: CovariateRows) -> Iterator[Block]:
    """The usable rows in turn. It warns at the end if curves crossed."""
    tau = scoring_levels(curves)
    z, coefs, bounds = special.ndtri(tau), curves.coefs_at(tau), _attainable(curves.response)
    limits = TailSlopes.of(curves, rules, coefs, z, bounds)
    tolerance = max(TIE * limits.spacing, 2 * (curves.gap or 0))
    near = (ON_BOUND if rules.censored else NEAR_BOUND) * limits.spacing
    positions, crossed, zero = np.flatnonzero(located.usable), 0, _zero(curves)
    positive = zero is not None and curves.sign == "positive"
    skewed = positive and is_skewed(np.sort(curves.diagonal @ coefs).T - zero, z)
    for part, design in curves.designs(located, len(tau)):
        rows, fitted = positions[part], design @ coefs
        quantiles = np.array(curves.in_order(fitted, tau, located.outside[rows]).T, order="C")
        crossed += _sort_crossed(quantiles, bounds, tolerance)
        if rules.censored:
            quantiles = continued_past_bounds(quantiles, z, bounds, rules.bound_slopes, near)
        else:
            quantiles = np.clip(quantiles, *bounds)
        function = QuantileFunction(
            z,
            quantiles,
            limits.least_slope(quantiles),
            tolerance,
            bounds,
            limits.shares,
            rules.least_spread,
            _end_slopes(curves, design, z) if rules.smooth_tails else (None, None),
            zero,
            positive,
            skewed,
        )
        yield Block(rows, design, function, fitted.T, near)
    if crossed:
        warn(
            f"The curves cross at {crossed:,} of {len(located.usable):,} rows. Their quantiles "
            "were sorted there, so centiles at those rows do not match predict(). Refit with "
            "noncrossing=True."
        )


def _sort_crossed(quantiles: Array, bounds: tuple[float, float], tolerance: float) -> int:
    """Sort each row's quantiles in place, and count the rows that clearly cross within bounds."""
    rows = np.flatnonzero((quantiles[1:] < quantiles[:-1]).any(axis=0))
    steps = np.diff(np.clip(quantiles[:, rows], *bounds), axis=0)
    quantiles[:, rows] = np.sort(quantiles[:, rows], axis=0)
    return int((steps < -tolerance).any(axis=0).sum())


def _attainable(response: Response) -> tuple[float, float]:
    """The bounds on the fitting scale, with any that the transform implies, as sqrt does 0."""
    low, high = response.fitting_bounds()
    if response.transform is None:
        return low, high
    table = response.table[1]
    return max(low, float(table[0])), min(high, float(table[-1]))


def _zero(curves: Curves) -> float | None:
    """Zero on the fitting scale, if only the response's sign keeps the lower tail above it."""
    if curves.sign == "any" or curves.response.bounds[0] > 0:
        return None
    zero = float(curves.response.forward(np.zeros(1))[0])
    ends = curves.response.forward(np.array(curves.response.around))
    return zero if np.isfinite(zero) and zero <= ends[0] else None


def _end_slopes(
    curves: Curves, design: sparse.csr_array, z: Array
) -> tuple[Array, Array] | tuple[None, None]:
    """The slopes in z at both ends of a model that is smooth in tau, for a continuous density."""
    if curves.tau_spline is None:
        return None, None
    at = np.array([z[0], z[0] + SLOPE_STEP, z[-1] - SLOPE_STEP, z[-1]])
    rises = np.diff(curves.tau_spline(special.ndtr(at)), axis=1)[:, [0, 2]]
    lower, upper = np.maximum(design @ rises / SLOPE_STEP, 0).T
    return lower, upper


def scoring_levels(curves: Curves) -> Array:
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
