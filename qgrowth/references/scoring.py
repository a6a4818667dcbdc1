"""The z-scores from which something more is estimated: a site's shift, or tracking."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.checks.new_rows import warn_of_disagreement
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.errors import warn
from qgrowth.formula.sample import table_weights
from qgrowth.frames.table import Table
from qgrowth.scores.centiles import z_scores
from qgrowth.scores.quantile_function import middle_score

# Outliers are drawn in to this many robust SDs, which 1 in 16,000 normal scores passes.
FURTHEST = 4.0
# The SD of a normal distribution over its median absolute deviation.
MAD_TO_SD = 1.4826
# In an interval narrower than this many SDs the density is flat, and the exact moments would
# be lost to rounding.
NARROW = 1e-3


@dataclass(frozen=True, eq=False)
class RecordedScores:
    """What recorded values say of their z-scores: that each lies from `low` to `high`.

    The two are equal for an exact value. A count or a rounded value has an interval, and a value
    at a bound has one with an open end.
    """

    z: Array
    """The score that `centiles` reports, from the middle of the interval."""
    low: Array
    high: Array

    @classmethod
    def exact(cls, z: Array) -> RecordedScores:
        return cls(z, z, z)

    @property
    def inexact(self) -> Array:
        return self.low < self.high

    def take(self, rows: Array) -> RecordedScores:
        return RecordedScores(self.z[rows], self.low[rows], self.high[rows])

    def standardised(self, mean: Array, sd: Array) -> Array:
        """The scores in SDs from `mean`. An interval gets its middle centile, as on a chart."""
        standard = (self.z - mean) / sd
        low = (self.low - mean) / sd
        high = (self.high - mean) / sd
        inexact = self.inexact
        standard[inexact] = middle_score(low[inexact], high[inexact])
        return standard

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The mean and variance of each normal score, given that it lies in its interval."""
        expected = self.z.copy()
        variance = np.zeros(self.z.shape)
        inexact = self.inexact
        mean = mean[inexact]
        sd = sd[inexact]
        standard_mean, standard_variance = _truncated_normal_moments(
            (self.low[inexact] - mean) / sd, (self.high[inexact] - mean) / sd
        )
        expected[inexact] = mean + sd * standard_mean
        variance[inexact] = sd**2 * standard_variance
        return expected, variance


def _truncated_normal_moments(low: Array, high: Array) -> tuple[Array, Array]:
    """The mean and variance of a standard normal variable between `low` and `high`."""
    # Probabilities are precise only in the lower tail, so reflect intervals that lie above zero.
    reflected = high > -low
    start = np.where(reflected, -high, low)
    end = np.where(reflected, -low, high)
    # This far below the interval's end, or zero, there is no mass to double precision.
    start = np.maximum(start, np.minimum(end, 0) - 10)
    end = np.minimum(end, 10)

    mean = (start + end) / 2
    variance = (end - start) ** 2 / 12
    wide = end - start > NARROW
    start = start[wide]
    end = end[wide]

    # The density at each end, over the mass between them.
    log_below_end = special.log_ndtr(end)
    log_mass = log_below_end + np.log(-np.expm1(special.log_ndtr(start) - log_below_end))
    at_start = np.exp(-(start**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    at_end = np.exp(-(end**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    mean[wide] = np.clip(at_start - at_end, start, end)
    variance[wide] = 1 + start * at_start - end * at_end - mean[wide] ** 2
    return np.where(reflected, -mean, mean), np.clip(variance, 0, 1)


def scored(curves: Curves, data: Any) -> tuple[RecordedScores, Array]:
    """The scores of the rows, and which are ties whose interval the response does not explain.

    It warns of rows outside the chart, and if all lie far from it.
    """
    index, columns = curves.layout.read(data)
    located = curves.locate(columns, len(index))
    curves.report_outside(located)
    y = curves.layout.read_response(data)
    scores = z_scores(curves, located, y)
    warn_of_disagreement(curves, located, y, scores.z, shift_expected=True)
    recorded = with_intervals(curves, located, y, scores.z)
    return recorded, scores.tied & ~recorded.inexact


def with_intervals(curves: Curves, located: CovariateRows, y: Array, z: Array) -> RecordedScores:
    """The scores `z` of the values `y`, with those of the ends of each value's interval."""
    response = curves.response
    low = z
    high = z
    if response.step:
        continuous = replace(curves, response=replace(response.underlying, rounding=0.0))
        start, end = response.interval(y)
        low = np.fmin(z_scores(continuous, located, start).z, z)
        high = np.fmax(z_scores(continuous, located, end).z, z)

    # A value at a limit stands for all beyond, and its score has half of their share beyond it.
    least, greatest = response.limits
    share_beyond = np.minimum(special.log_ndtr(-np.abs(z)) + np.log(2), 0)
    depth = special.ndtri_exp(share_beyond)
    at_floor = (y <= least) & np.isfinite(z)
    at_ceiling = (y >= greatest) & np.isfinite(z)
    low = np.select([at_floor, at_ceiling], [-np.inf, np.minimum(-depth, z)], low)
    high = np.select([at_floor, at_ceiling], [np.maximum(depth, z), np.inf], high)
    return RecordedScores(z, low, high)


def row_weights(table: Table, weights: Any) -> Array:
    """A sampling weight for each row, from a column's name or an array. NaN is missing."""
    if weights is None:
        return np.ones(len(table.rows()))
    column = table_weights(table, weights)
    # Only their ratios matter, and sums of weights that are at most 1 cannot overflow.
    largest = np.nanmax(column.values, initial=0.0)
    return column.values / (largest or 1.0)


def winsorised(scores: RecordedScores, weights: Array, groups: Array, what: str) -> RecordedScores:
    """The scores with outliers drawn in, so that a typing error cannot set a mean or an SD.

    Each of the `groups` has its own centre and spread. `what` names the rows in the warning.
    """
    _, groups = np.unique(groups, return_inverse=True)
    centre = _group_medians(scores.z, weights, groups)[groups]
    distance = np.abs(scores.z - centre)
    robust_sd = MAD_TO_SD * _group_medians(distance, weights, groups)[groups]
    # The chart's own SD is the least, since ties or a few rows can make the scores' own zero.
    reach = FURTHEST * np.maximum(robust_sd, 1.0)
    z = np.clip(scores.z, centre - reach, centre + reach)

    far = distance > 2 * reach
    if far.any():
        worst = np.argmax(distance / reach)
        warn(
            f"{far.sum():,} of {len(z):,} {what} lie far from the others, with z-scores such as "
            f"{scores.z[worst]:.3g}, which counts as {z[worst]:.1f}. Check them for errors."
        )
    moved = z != scores.z
    return RecordedScores(z, np.where(moved, z, scores.low), np.where(moved, z, scores.high))


def _group_medians(values: Array, weights: Array, groups: Array) -> Array:
    """The weighted median of each group. They are numbered from 0, and none is empty."""
    # Sort by group and then by value. Two plain sorts are several times faster than lexsort.
    by_value = np.argsort(values)
    keys = np.sort(groups[by_value] * len(values) + np.arange(len(values)))
    order = by_value[keys % len(values)]

    shares = weights / np.bincount(groups, weights)[groups]
    # Each group adds 1 to the running total, so group g has its median where that is g + 1/2.
    running_total = np.cumsum(shares[order])
    halfway = np.arange(groups.max() + 1) + 0.5
    # The slack exceeds the rounding in that total, so an even split gives both middle values.
    slack = 1e-10 * (halfway + 1)
    lower = order[np.searchsorted(running_total, halfway - slack)]
    upper = order[np.searchsorted(running_total, halfway + slack)]
    return values[lower] / 2 + values[upper] / 2
