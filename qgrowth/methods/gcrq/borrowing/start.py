"""Where Fisher scoring starts: a scale, and a normal distribution round a first median."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import (
    Array,
    evenly_spread,
    invert_definite,
    solve_definite,
    weighted_gram,
    weighted_quantile,
)
from qgrowth.methods.gcrq.borrowing.family import MEDIAN, SPREAD
from qgrowth.methods.gcrq.borrowing.observations import Observations
from qgrowth.methods.gcrq.borrowing.priors import Priors
from qgrowth.methods.gcrq.borrowing.scale import PoolingScale, steadiest_scale

# The scale and the first spread are rough, so this many rows settle them.
MOST_ROWS = 6_000
# For each row, the share of its prior that smooths the first spread. Chosen by trial.
STIFFNESS = 0.003
# A row this near the first median, in spreads of y, is one that the median was fitted through.
ON_MEDIAN = 1e-7
# For a standard normal z: one over the median of |z|, and minus the mean of log(|z| + 0.1).
SD_PER_MEDIAN_DISTANCE = 1.48
LOG_DISTANCE_BIAS = 0.4


def starting_point(
    rows: Observations, priors: Priors, median: Array
) -> tuple[PoolingScale, float, Array]:
    """The scale, a unit on it, and the parameters, from a `median` at each row."""
    used = _used_rows(rows, median)
    design = rows.design[used]
    weights = rows.weights[used] / rows.weights[used].mean() * rows.weights.mean()
    penalty = STIFFNESS * weights.sum() * priors.component_precision(SPREAD)
    smoother = design @ invert_definite(weighted_gram(design, weights) + penalty)

    def stiff_fit(values: Array) -> Array:
        return (weights * values) @ smoother

    def trend(values: Array) -> Array:
        return (design @ stiff_fit(values).T).T

    scale = steadiest_scale(rows.y[used], median[used], weights, trend)

    # An outlier may lie beyond the origin, where there is no logarithm.
    inside = rows.y[scale.side * (rows.y - scale.origin) >= 0]
    y = scale.forward(np.clip(rows.y[used], inside.min(), inside.max()))
    median = scale.forward(np.clip(median, inside.min(), inside.max()))

    distance = np.abs(y - median[used])
    off = distance > ON_MEDIAN
    unit = ON_MEDIAN
    if off.any():
        unit = SD_PER_MEDIAN_DISTANCE * float(weighted_quantile(distance[off], 0.5, weights[off]))

    slices = priors.coordinates.slices
    parameters = np.zeros(priors.coordinates.size)
    parameters[slices[SPREAD]] = stiff_fit(np.log(distance / unit + 0.1) + LOG_DISTANCE_BIAS)
    # A trace of the prior settles the median where no rows lie.
    gram = rows.gram + 1e-4 * priors.component_precision(MEDIAN)
    parameters[slices[MEDIAN]] = solve_definite(gram, rows.totals(rows.weights * median / unit))
    return scale, unit, parameters


def _used_rows(rows: Observations, median: Array) -> Array:
    """The uncensored rows, or some that are evenly spread through their responses."""
    used = np.flatnonzero(rows.as_pooled.censored == 0)
    if len(used) < 2:
        used = np.arange(len(median))
    if len(used) <= MOST_ROWS:
        return used
    used = used[np.lexsort((rows.weights[used], median[used], rows.y[used]))]
    # Counting from both ends takes the same rows if the response is negated.
    places = evenly_spread(MOST_ROWS, len(used))[: MOST_ROWS // 2]
    return np.concatenate([used[places], used[::-1][places]])
