"""Fitted curves that lie past a bound, and the share of people who are on it.

Censored rows fix only the order of such curves, not their values. So each is replaced by a
straight continuation of the curve inside it, at a slope that gives the bound its real share of the
training rows. A ceiling is treated as the floor of the negated response.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from qgrowth.arrays import Array, weighted_quantile
from qgrowth.scores.lines import BoundSlopes, Lines

# A curve within this share of the typical spread of a bound is on it: well above solver error.
ON_BOUND = 1e-4
# A slope is estimated from at least this many rows, by convention.
FEWEST_ROWS = 20
# The slopes that are tried, as multiples of the typical one that just reaches the bound.
TRIAL_SLOPES = np.geomspace(0.5, 50, 60)
# Where every fitted curve is past a bound, the bound is at most this far in z beyond the last.
FURTHEST = 1.0


def bound_slopes(
    fitted: Array, z: Array, y: Array, weights: Array, limits: tuple[float, float], spread: float
) -> BoundSlopes:
    """The `bound_slopes` of curves whose unclipped values at the rows are `fitted`: (z, rows)."""
    floor, ceiling = limits
    at_floor: tuple[float, ...] = ()
    at_ceiling: tuple[float, ...] = ()
    if np.isfinite(floor):
        at_floor = _floor_slopes(fitted - floor, z, y <= floor, weights, spread)
    if np.isfinite(ceiling):
        depths = ceiling - fitted[::-1]
        at_ceiling = _floor_slopes(depths, -z[::-1], y >= ceiling, weights, spread)
    return at_floor, at_ceiling


def _floor_slopes(
    heights: Array, z: Array, on_floor: Array, weights: Array, spread: float
) -> tuple[float, ...]:
    """For each two curves, the slope that gives a floor between them its share of the rows."""
    slopes = np.full(len(z) - 1, spread)
    hidden = heights <= ON_BOUND * spread
    for k in range(len(slopes)):
        rows = hidden[k] & ~hidden[k + 1] & (weights > 0)
        if rows.sum() < FEWEST_ROWS:
            continue
        upper = heights[k + 1, rows]
        typical = weighted_quantile(upper, 0.5, weights[rows])
        trials = typical / (z[k + 1] - z[k]) * TRIAL_SLOPES

        # A steeper slope reaches the floor sooner, and so expects more rows on it.
        reached = np.maximum(z[k + 1] - upper / trials[:, None], z[k])
        excess = (special.ndtr(reached) - on_floor[rows]) @ weights[rows]
        slopes[k] = np.interp(0, excess, trials)
    return tuple(slopes.tolist())


def continue_past_bounds(
    quantiles: Array, z: Array, own: Array, limits: tuple[float, float], lines: Lines
) -> None:
    """Replace the curves past a bound, in place. `own` are their places among the lines.

    `quantiles` is (lines, rows). Each new value rises with the old ones, which keeps a monotone
    chart monotone.
    """
    floor, ceiling = limits
    at_floor, at_ceiling = lines.bound_slopes
    if at_floor:
        _continue_past_floor(quantiles, z, own, floor, at_floor, lines)
    if at_ceiling:
        mirrored = -quantiles[::-1]
        places = len(z) - 1 - own[::-1]
        _continue_past_floor(mirrored, -z[::-1], places, -ceiling, at_ceiling, lines)
        quantiles[:] = -mirrored[::-1]


def _continue_past_floor(
    quantiles: Array, z: Array, own: Array, floor: float, slopes: tuple[float, ...], lines: Lines
) -> None:
    # The lines above the highest curve start from it, and it may be anywhere under the floor.
    highest = own[-1]
    beyond_floor = z[highest:] - z[highest] - FURTHEST
    least = floor + lines.narrow_spread * beyond_floor
    quantiles[highest:] = np.maximum(quantiles[highest:], least[:, None])

    for k in reversed(range(len(slopes))):
        lower = own[k]
        upper = own[k + 1]
        continued = quantiles[upper] - slopes[k] * (z[upper] - z[lower])
        hidden = quantiles[lower] <= floor + ON_BOUND * lines.spread
        quantiles[lower, hidden] = np.minimum(continued[hidden], floor)
