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
    if np.isfinite(bounds[0]):
        quantiles = _past_floor(quantiles, z, bounds[0], slopes[0], near)
    if np.isfinite(bounds[1]):
        quantiles = -_past_floor(-quantiles[::-1], -z[::-1], -bounds[1], slopes[1], near)[::-1]
    return quantiles


def _past_floor(
    quantiles: Array, z: Array, floor: float, known: tuple[float, ...], near: float
) -> Array:
    if not (censored := quantiles[0] < floor + near).any():
        return quantiles
    own = quantiles[:, censored]
    own = np.where(np.abs(own - floor) < near, floor, own)
    below, last, rows = (own <= floor).sum(axis=0), len(z) - 1, np.arange(own.shape[1])
    first = np.minimum(below, last)
    # Unless the rows gave a slope, the line goes on as the first two curves off the floor do.
    upper = np.minimum(first + 1, last)
    slope = (own[upper, rows] - own[upper - 1, rows]) / (z[upper] - z[upper - 1])
    if known:
        slope = np.where((fitted := np.take(known, first - 1)) > 0, fitted, slope)
    slope = np.maximum(slope, (own[first, rows] - floor) / (z[first] - z[first - 1]))
    line = own[first, rows] + slope * (z[:, None] - z[first])
    own = np.where(np.arange(len(z))[:, None] < first, np.minimum(line, floor), own)
    result = quantiles.copy()
    result[:, censored] = own + np.maximum(floor - own[-1] - FURTHEST * slope, 0)
    return result
