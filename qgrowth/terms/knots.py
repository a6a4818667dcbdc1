"""Where a spline's knots go.

By default they are evenly spaced in x, unless the data clearly change faster at one end, as
growth does in infancy, or the rows crowd into a small part of the range. Then they are evenly
spaced on a logarithmic scale. Outlying values far from all others do not move them.
Nothing here depends on units, on the direction of x, or on rows being repeated or weighted.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qgrowth.arrays import Array
from qgrowth.frames.anonymous import padded_range
from qgrowth.terms.bases import CyclicBasis, SplineBasis
from qgrowth.terms.scale_evidence import most_likely_scale
from qgrowth.terms.scales import uncrowded_scale
from qgrowth.terms.support import Points, without_outliers

# The number of intervals grows as the fifth root of the number of points, as one over a kernel's
# bandwidth does. The factors on that root, and the limits, are conventions of ours.
GROWTH_POWER = 0.2
CURVE_FACTOR = 4
SURFACE_FACTOR = 1.2
MOST_INTERVALS = 40
MOST_SURFACE_INTERVALS = 12
# On average an interval, or a cell of a surface, holds at least this many points.
FEWEST_POINTS = 4
# At whole ages, a hormone's spread can grow many times from one age to the next. A spline with the
# usual knots then falls short of the rise, or ripples before it. The factor is a convention,
STEEPEST_SPREAD = 4
# which chance alone seldom reaches with so many points at each age.
SPREAD_POINTS = 30


def usual_intervals(count: int) -> int:
    """The intervals of a smooth in one covariate, for so many distinct points."""
    wanted = round(CURVE_FACTOR * count**GROWTH_POWER)
    affordable = count // FEWEST_POINTS
    return min(wanted, affordable, MOST_INTERVALS)


def surface_intervals(count: int) -> int:
    """The intervals along each side of a surface."""
    wanted = round(SURFACE_FACTOR * count**GROWTH_POWER)
    affordable = int(np.sqrt(count / FEWEST_POINTS))
    return min(wanted, affordable, MOST_SURFACE_INTERVALS)


def cyclic_basis(feature: str, period: float, intervals: int, degree: int) -> CyclicBasis:
    """Equal intervals, from zero to the period."""
    shares = np.arange(-degree, intervals + degree + 1) / intervals
    return CyclicBasis(feature, period * shares, degree, 0.0, period)


def default_basis(
    feature: str,
    points: Points,
    degree: int,
    *,
    adapt: bool,
    refine: bool = False,
    intervals: Callable[[int], int],
) -> SplineBasis:
    """Knots that follow the rows, and with `adapt` also the way in which y changes.

    With `refine` there are twice as many if the spread of y jumps between two values of x.
    """
    kept = points.between(*_main_range(points.x))
    # Knots are saved and published, so they are measured from ends that are nobody's own value.
    low, high = padded_range(kept.x)
    share = (kept.x - low) / (high - low)
    values = np.unique(share)

    # The scale is judged with a curve's number of intervals, even for the side of a surface.
    trial_intervals = _supported_intervals(usual_intervals(len(share)), values)
    scale = uncrowded_scale(values, trial_intervals)
    if adapt:
        scale = most_likely_scale(share, kept.y, kept.weights, scale, trial_intervals)

    n_intervals = _supported_intervals(intervals(len(share)), values)
    if refine and _spread_jumps(kept):
        n_intervals = _supported_intervals(min(2 * n_intervals, MOST_INTERVALS), values)
    knots = low + (high - low) * scale.knots(n_intervals, degree)

    # One long interval reaches out to the outliers at each end that has any.
    lowest, highest = padded_range(points.x)
    first = lowest if points.x[0] < kept.x[0] else low
    last = highest if points.x[-1] > kept.x[-1] else high
    reaches_below = first < low
    reaches_above = last > high
    if reaches_below:
        mirrored = _reaching(-knots[::-1], -first, degree)
        knots = -mirrored[::-1]
    if reaches_above:
        knots = _reaching(knots, last, degree)
    return SplineBasis(feature, knots, degree, first, last, (reaches_below, reaches_above))


def _spread_jumps(points: Points) -> bool:
    """Does the range of the middle 80% of y jump from one value of x to the next?"""
    bounds = np.flatnonzero(np.diff(points.x, prepend=-np.inf, append=np.inf))
    counts = np.diff(bounds)
    # The points of each x are in the order of y, and all differ.
    tenths = counts // 10
    spreads = points.y[bounds[1:] - 1 - tenths] - points.y[bounds[:-1] + tenths]

    judged = np.minimum(counts[:-1], counts[1:]) >= SPREAD_POINTS
    smaller = np.minimum(spreads[:-1], spreads[1:])
    larger = np.maximum(spreads[:-1], spreads[1:])
    return bool((judged & (larger > STEEPEST_SPREAD * smaller)).any())


def _supported_intervals(intervals: int, values: Array) -> int:
    """At least one interval, and no more than there are gaps between the distinct `values`."""
    return max(1, min(intervals, len(values) - 1))


def _main_range(x: Array) -> tuple[float, float]:
    """The range of ordered values less the outliers. A long tail's last values are not outliers."""
    kept = x[without_outliers(x)]
    if len(kept) == len(x):
        return float(x[0]), float(x[-1])

    # Look again on the scale that suits the other values, where a long tail has no wide gaps.
    share = (x - kept[0]) / (kept[-1] - kept[0])
    values = np.unique(share[(share >= 0) & (share <= 1)])
    intervals = _supported_intervals(usual_intervals(len(kept)), values)
    scale = uncrowded_scale(values, intervals)
    kept_on_scale = x[without_outliers(scale.forward(share))]

    # An outlier is one on both scales.
    low = min(kept[0], kept_on_scale[0])
    high = max(kept[-1], kept_on_scale[-1])
    return float(low), float(high)


def _reaching(knots: Array, end: float, degree: int) -> Array:
    """The knots with one long interval added, up to `end`. Their own splines stay as they are."""
    # The new interval is no shorter than the one before it.
    one_step_on = 2 * knots[-1] - knots[-2]
    last_knot = max(end, one_step_on)
    return np.append(knots, np.full(degree + 1, last_knot))
