"""Curves past a bound, which tell what share of people is on it."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.scores.frozen.settings import BoundSlopes

# Where every curve is past a bound, the bound is at most this many z-scores beyond the last.
FURTHEST = 1.0


def continued_past_bounds(
    quantiles: Array,
    z: Array,
    bounds: tuple[float, float],
    slopes: BoundSlopes,
    near: float,
) -> Array:
    """Ascending quantiles, (levels, rows), with those past a bound put on one straight line in z.

    Censored rows fix only the order of such curves, so little weight is put on their values.
    `slopes` are the `bound_slopes` of the curves.
    """
    floor, ceiling = bounds
    at_floor, at_ceiling = slopes
    if np.isfinite(floor):
        quantiles = _past_floor(quantiles, z, floor, at_floor, near)
    if np.isfinite(ceiling):
        # A ceiling is the floor of the negated response.
        mirrored = -quantiles[::-1]
        mirrored = _past_floor(mirrored, -z[::-1], -ceiling, at_ceiling, near)
        quantiles = -mirrored[::-1]
    return quantiles


def _past_floor(
    quantiles: Array, z: Array, floor: float, known: tuple[float, ...], near: float
) -> Array:
    censored = quantiles[0] < floor + near
    if not censored.any():
        return quantiles
    own = quantiles[:, censored]
    on_floor = np.abs(own - floor) < near
    own = np.where(on_floor, floor, own)

    # The line starts from each row's first curve off the floor, or else from its last curve.
    rows = np.arange(own.shape[1])
    last = len(z) - 1
    n_hidden = (own <= floor).sum(axis=0)
    first = np.minimum(n_hidden, last)
    start = own[first, rows]

    # Unless the training rows gave a slope, it goes on as the first two curves off the floor do.
    upper = np.minimum(first + 1, last)
    rise = own[upper, rows] - own[upper - 1, rows]
    slope = rise / (z[upper] - z[upper - 1])
    if known:
        fitted_slope = np.take(known, first - 1)
        slope = np.where(fitted_slope > 0, fitted_slope, slope)

    # It must have reached the floor by the first curve that is hidden.
    least_slope = (start - floor) / (z[first] - z[first - 1])
    slope = np.maximum(slope, least_slope)
    line = start + slope * (z[:, None] - z[first])
    hidden = np.arange(len(z))[:, None] < first
    own = np.where(hidden, np.minimum(line, floor), own)

    # Curves that all lie far under the floor are raised together.
    too_deep = floor - own[-1] - FURTHEST * slope
    result = quantiles.copy()
    result[:, censored] = own + np.maximum(too_deep, 0)
    return result
