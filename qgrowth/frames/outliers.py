"""Outliers in one array of numbers.

A value is an outlier when a gap parts it from the rest that the rest's own tail would hardly ever
leave. So a skewed or heavy tail is no error, however far it reaches. Raw columns, residuals and
z-scores are all judged by this one test.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from qgrowth.arrays import Array

# A gap is real if the tail leaves one so wide less often than this. It is small because every fit
# tests several gaps at both ends of several columns.
OUTLIER_CHANCE = 2e-4
# Only outliers that lie this many times as far from the median as the next value are looked for.
# Both are conventions. The second is for a large group, as when a tenth are in another unit.
FAR = 2.0
VERY_FAR = 5.0
# The tail is estimated from the outer third of the rows, within these limits (a convention).
FEWEST_TAIL_ROWS = 20
MOST_TAIL_ROWS = 200
# The prior mean of a heavy tail's Pareto shape, which is that of a t distribution on 4 df.
USUAL_SHAPE = 0.25
# The generalised Pareto tails that are tried. The scales run from very heavy to all but
# exponential, in mean excesses. A lighter tail has an end, given in largest excesses.
HEAVY_SCALES = np.geomspace(0.1, 100, 13)
LIGHT_ENDS = 1 + np.geomspace(0.2, 20, 8)


def resolution(ordered: Array) -> float:
    """The smallest step between sorted values, which is the unit that they were rounded to."""
    steps = np.diff(ordered)
    rounding_error = 1e-9 * max(-ordered[0], ordered[-1])
    steps = steps[steps > rounding_error]
    if not len(steps):
        return 0.0
    return float(steps.min())


def bulk(ordered: Array) -> tuple[float, float]:
    """The least and greatest of a column's sorted values, without its outliers."""
    count = len(ordered)
    step = resolution(ordered)

    # A few may be far: 4% of the rows, or 3, but never more than a fifth.
    few = min(max(count // 25, 3), count // 5)
    low, high = outlier_limits(ordered, few, FAR, step)

    # Up to a tenth may be very far.
    least, greatest = outlier_limits(ordered, count // 10, VERY_FAR, step)
    return max(low, least), min(high, greatest)


def outlier_limits(
    ordered: Array, most: int, ratio: float, step: float = 0.0, chance: float = OUTLIER_CHANCE
) -> tuple[float, float]:
    """The least and greatest of the sorted values that are not outliers.

    At most `most` values at each end are outliers. They lie at least `ratio` times as far from
    the median as the next, behind a gap less likely than `chance`. `step` is the unit of rounding.
    """
    median = ordered[len(ordered) // 2]
    n_low = _count_outliers(median - ordered, most, ratio, step, chance)
    n_high = _count_outliers(ordered[::-1] - median, most, ratio, step, chance)
    return ordered[n_low], ordered[-1 - n_high]


def _count_outliers(distance: Array, most: int, ratio: float, step: float, chance: float) -> int:
    """How many of the falling distances lie beyond the innermost unlikely gap."""
    outer = distance[: most + 1] + step
    counts_before_gaps = 1 + np.flatnonzero(outer[:-1] > ratio * outer[1:])
    for count in counts_before_gaps[::-1]:
        if chance_of_gap(distance, count, step) < chance:
            return int(count)
    return 0


def chance_of_gap(distance: Array, count: int, step: float) -> float:
    """The chance that the first `count` of the falling distances lie so far beyond the rest.

    The excesses of the next values over a threshold are taken as generalised Pareto (Pickands
    1975). The chance is averaged over that family, each member weighted by its likelihood.
    """
    # The tail: the outermost of the other values, measured from the next one in.
    rest = distance[count:]
    wanted = np.clip(len(rest) // 3, FEWEST_TAIL_ROWS, MOST_TAIL_ROWS)
    size = int(np.count_nonzero(rest[:wanted] > 0))
    if size < 3:
        return 1.0
    threshold = rest[size] - step / 2
    excesses = rest[:size] - threshold
    if excesses[0] <= 0:
        return 1.0

    # At the right scale, log(1 + excess / scale) is exponential. A light tail's scale is negative.
    scales = np.append(HEAVY_SCALES * excesses.mean(), -LIGHT_ENDS * excesses[0])
    logs = np.log1p(excesses / scales[:, None])
    nearest_suspect = distance[count - 1] - threshold
    with np.errstate(divide="ignore"):
        suspect_log = np.log1p(np.maximum(nearest_suspect / scales, -1))

    # The exponential's rate integrates out. The suspects count as censored at the largest excess.
    total = logs.sum(axis=1) + count * logs[:, 0]
    log_likelihood = -size * np.log(total * scales) - logs.sum(axis=1)
    shapes = np.maximum(total / size, 0)
    posterior = special.softmax(log_likelihood - shapes / USUAL_SHAPE)

    # Under each scale, the chance that all the suspects clear the gap.
    gap = suspect_log - logs[:, 0]
    chances = (1 + count * gap / total) ** -size
    return float(posterior @ chances)
