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

# Values within this share of the chart's average spacing are tied.
TIE = 1e-6
# A curve within this share of the spacing of a bound is on it.
ON_BOUND = 1e-4
# A curve that was fitted inside the bounds, and not censored, nears them only slowly.
NEAR_BOUND = 0.005
# A model that is smooth in tau is bracketed on steps no longer than this in z, and then solved.
LONGEST_STEP = 0.2
# A slope in z is measured over this step.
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
        moved = np.abs(self.function.quantiles - self.raw)
        same = moved <= self.function.tolerance / 100
        both_same = same[:-1] & same[1:]
        return np.take_along_axis(both_same, interval, 0)


def blocks(curves: Curves, rules: TailSettings, located: CovariateRows) -> Iterator[Block]:
    """The usable rows in turn. It warns at the end if curves crossed."""
    tau = scoring_levels(curves)
    z = special.ndtri(tau)
    coefs = curves.coefs_at(tau)
    bounds = _attainable(curves.response)

    # What the whole chart says of the tails and of ties.
    slopes = TailSlopes.of(curves, rules, coefs, z, bounds)
    gap = curves.gap or 0
    tolerance = max(TIE * slopes.spacing, 2 * gap)
    near_share = ON_BOUND if rules.censored else NEAR_BOUND
    near = near_share * slopes.spacing

    # What keeps the lower tail from passing zero.
    zero = _zero(curves)
    positive = False
    skewed = False
    if zero is not None and curves.sign == "positive":
        positive = True
        typical = np.sort(curves.diagonal @ coefs).T
        skewed = is_skewed(typical - zero, z)

    positions = np.flatnonzero(located.usable)
    crossed = 0
    for part, design in curves.designs(located, len(tau)):
        # Put each row's quantiles in order, and deal with those that are past a bound.
        rows = positions[part]
        fitted = design @ coefs
        ordered = curves.in_order(fitted, tau, located.outside[rows])
        quantiles = np.array(ordered.T, order="C")
        crossed += _sort_crossed(quantiles, bounds, tolerance)
        if rules.censored:
            quantiles = continued_past_bounds(quantiles, z, bounds, rules.bound_slopes, near)
        else:
            quantiles = np.clip(quantiles, *bounds)

        function = QuantileFunction(
            z=z,
            quantiles=quantiles,
            least_slope=slopes.least_slope(quantiles),
            tolerance=tolerance,
            bounds=bounds,
            least_shares=slopes.shares,
            least_spread=rules.least_spread,
            end_slopes=_end_slopes(curves, rules, design, z),
            zero=zero,
            positive=positive,
            skewed=skewed,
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
    falling = quantiles[1:] < quantiles[:-1]
    rows = np.flatnonzero(falling.any(axis=0))
    within_bounds = np.clip(quantiles[:, rows], *bounds)
    clearly_falling = np.diff(within_bounds, axis=0) < -tolerance
    quantiles[:, rows] = np.sort(quantiles[:, rows], axis=0)
    return int(clearly_falling.any(axis=0).sum())


def _attainable(response: Response) -> tuple[float, float]:
    """The bounds on the fitting scale, with any that the transform implies, as sqrt does 0."""
    low, high = response.fitting_bounds()
    if response.transform is None:
        return low, high
    transformed = response.table[1]
    low = max(low, float(transformed[0]))
    high = min(high, float(transformed[-1]))
    return low, high


def _zero(curves: Curves) -> float | None:
    """Zero on the fitting scale, if only the response's sign keeps the lower tail above it."""
    response = curves.response
    if curves.sign == "any" or response.bounds[0] > 0:
        return None
    zero = float(response.forward(np.zeros(1))[0])
    lowest_known = response.forward(np.array(response.around))[0]
    if np.isfinite(zero) and zero <= lowest_known:
        return zero
    return None


def _end_slopes(
    curves: Curves, rules: TailSettings, design: sparse.csr_array, z: Array
) -> tuple[Array, Array] | tuple[None, None]:
    """The slopes in z at both ends of a model that is smooth in tau, for a continuous density."""
    if curves.tau_spline is None or not rules.smooth_tails:
        return None, None
    first = z[0]
    last = z[-1]
    scores = np.array([first, first + SLOPE_STEP, last - SLOPE_STEP, last])
    coefs = curves.tau_spline(special.ndtr(scores))
    rises = np.diff(coefs, axis=1)[:, [0, 2]]
    slopes = design @ rises / SLOPE_STEP
    lower, upper = np.maximum(slopes, 0).T
    return lower, upper


def _levels_over_range(tau: Array, tau_range: tuple[float, float]) -> Array:
    """The fitted `tau`, with short steps between them and out to the ends of their range."""
    ends = [end for end in tau_range if 1e-9 < end < 1 - 1e-9]
    z = np.unique(special.ndtri(np.append(tau, ends)))

    # With these among the quantiles, the tails do not depend on the length of the steps.
    first = z[0]
    last = z[-1]
    for_tails = [first + SHORTEST_CHORD, 0, last - SHORTEST_CHORD]
    z = np.union1d(z, np.clip(for_tails, first, last))
    distinct = np.diff(z, prepend=-np.inf) > 1e-7
    z = z[distinct]

    # Divide each interval into equal steps.
    n_steps = np.ceil(np.diff(z) / LONGEST_STEP)
    places = np.append(0, np.cumsum(n_steps))
    every_place = np.arange(places[-1] + 1)
    return special.ndtr(np.interp(every_place, places, z))


def scoring_levels(curves: Curves) -> Array:
    """The fitted levels and, for a model that is smooth in tau, more over its whole range."""
    tau = curves.tau
    if curves.tau_spline is not None:
        tau = _levels_over_range(tau, curves.tau_spline.range)
    if len(tau) < 2:
        raise InputError(
            f"Centiles and z-scores need more than one curve, but the fit has only tau={tau[0]:g}. "
            "Refit with at least two levels, such as tau=[0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]."
        )
    return tau
