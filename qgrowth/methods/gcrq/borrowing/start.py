"""Where Fisher scoring starts: a scale, and a normal distribution round a first median."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from qgrowth.arrays import (
    Array,
    evenly_spread,
    invert_definite,
    solve_definite,
    weighted_gram,
    weighted_quantile,
)
from qgrowth.methods.gcrq.borrowing.observations import Observations
from qgrowth.methods.gcrq.borrowing.scale import PoolingScale, steadiest_scale
from qgrowth.methods.gcrq.borrowing.smoothness import Smoothness

# The scale and the first spread are rough, so this many rows settle them.
MOST_ROWS = 4_000
# For each row, the weight of the penalty on the first spread. Chosen by trial.
STIFFNESS = 0.1
# A row this near the first median, in spreads of y, is one that the median was fitted through.
ON_MEDIAN = 1e-7
# For a standard normal z: one over the median of |z|, and minus the mean of log(|z| + 0.1).
SD_PER_MEDIAN_DISTANCE = 1.48
LOG_DISTANCE_BIAS = 0.4
# Zero is the origin of a positive measure if another would put this share of the people below it.
# A convention: it is about the lowest centile that charts draw.
SHARE_BELOW_ZERO = 0.002


@dataclass(frozen=True, eq=False)
class Start:
    """A normal distribution of `scale`.forward(y) / `unit`, by its coefficients."""

    scale: PoolingScale
    unit: float
    median: Array
    log_spread: Array


def starting_point(rows: Observations, smoothness: Smoothness, median: Array) -> Start:
    """From a first `median` at each row."""
    used = _used_rows(rows, median)
    design = rows.design[used]
    weights = rows.weights[used] / rows.weights[used].mean() * rows.weights.mean()
    penalty = STIFFNESS * weights.sum() * smoothness.roughness()
    smoother = design @ invert_definite(weighted_gram(design, weights) + penalty)

    def stiff_fit(values: Array) -> Array:
        return (weights * values) @ smoother

    def trend(values: Array) -> Array:
        return (design @ stiff_fit(values).T).T

    def start_on(scale: PoolingScale) -> Start:
        # An outlier may lie beyond the origin, where there is no logarithm.
        inside = rows.y[scale.side * (rows.y - scale.origin) >= 0]
        y = scale.forward(np.clip(rows.y[used], inside.min(), inside.max()))
        centre = scale.forward(np.clip(median, inside.min(), inside.max()))

        distance = np.abs(y - centre[used])
        unit = _typical_spread(distance, weights)
        log_spread = stiff_fit(np.log(distance / unit + 0.1) + LOG_DISTANCE_BIAS)
        # A trace of a penalty settles the median where no rows lie.
        bends = smoothness.differences(2)
        gram = rows.gram + 1e-4 * bends.T @ bends
        coefs = solve_definite(gram, rows.totals(rows.weights * centre / unit))
        return Start(scale, unit, coefs, log_spread)

    limits = rows.y[rows.as_pooled.censored != 0]
    start = start_on(steadiest_scale(rows.y[used], median[used], weights, trend, limits))
    if _passes_zero(start, design, weights, rows.zero):
        return start_on(PoolingScale(1, rows.zero))
    return start


def _typical_spread(distance: Array, weights: Array) -> float:
    off = distance > ON_MEDIAN
    if not off.any():
        return ON_MEDIAN
    return SD_PER_MEDIAN_DISTANCE * float(weighted_quantile(distance[off], 0.5, weights[off]))


def _passes_zero(start: Start, design: sparse.csr_array, weights: Array, zero: float) -> bool:
    """Has a positive measure been given an origin that lets its low lines turn negative?"""
    if start.scale.side <= 0 or start.scale.origin >= zero:
        return False
    distances = start.scale.forward(np.array(zero)) / start.unit - design @ start.median
    chances = ndtr(distances / np.exp(design @ start.log_spread))
    return bool(np.average(chances, weights=weights) > SHARE_BELOW_ZERO)


def _used_rows(rows: Observations, median: Array) -> Array:
    """The uncensored rows off the median, or some that are evenly spread through their y."""
    # The rows that the median was fitted through say nothing of the spread.
    off_median = np.abs(rows.y - median) > ON_MEDIAN
    used = np.flatnonzero((rows.as_pooled.censored == 0) & off_median)
    if len(used) < 2:
        used = np.arange(len(median))
    if len(used) <= MOST_ROWS:
        return used
    used = used[_in_order(rows.y[used], median[used], rows.weights[used])]
    # Counting from both ends takes the same rows if the response is negated.
    places = evenly_spread(MOST_ROWS, len(used))[: MOST_ROWS // 2]
    return np.concatenate([used[places], used[::-1][places]])


def _in_order(y: Array, median: Array, weights: Array) -> Array:
    """The order by y, then median, then weight. Sorting by three keys is slow, so only ties are."""
    order = np.argsort(y)
    same_as_next = np.diff(y[order]) == 0
    is_tied = np.append(same_as_next, False) | np.append(False, same_as_next)
    tied = order[is_tied]
    order[is_tied] = tied[np.lexsort((weights[tied], median[tied], y[tied]))]
    return order
