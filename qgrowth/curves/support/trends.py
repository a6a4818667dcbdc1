"""The typical value of a covariate, such as weight, at each age and in each group."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.pspline import Spline, smooth
from qgrowth.curves.support.axes import Axis, GroupAxis, NumberAxis
from qgrowth.formula import Columns
from qgrowth.frames.anonymous import HANDFUL, blurred_median
from qgrowth.sampling import Sampling

# The constants here are conventions: a trend only chooses which slice of a chart is shown.
# A covariate keeps its overall median unless a test at this level shows that it varies.
SIGNIFICANCE = 1e-3
# That test compares this many bands of the main covariate.
TEST_BANDS = 5
# There is a trend for each combination of groups, up to this many.
MOST_GROUPS = 24
# A group with fewer rows follows the trend of all.
FEWEST_ROWS = 30
# A trend is smoothed from the medians of narrow bands.
ROWS_PER_BAND = 15
FEWEST_BANDS = 3
MOST_BANDS = 30
# Twice the cost in Akaike's criterion, since a smooth trend matters more than a close one.
COST_PER_DF = 4.0


@dataclass(frozen=True, eq=False)
class Trend:
    """A covariate's median as a spline in `along`, for each combination of the groups `by`."""

    along: str
    by: tuple[str, ...]
    splines: tuple[Spline, ...]

    def at(self, axes: Mapping[str, Axis], columns: Columns) -> Array:
        """The value for each row. It is NaN where `along` is missing."""
        x = columns[self.along]
        groups = _group_codes(axes, self.by, columns, len(x))
        values = np.full(len(x), np.nan)
        for code, spline in enumerate(self.splines):
            rows = (groups == code) & ~np.isnan(x)
            values[rows] = spline(x[rows])
        return values


def fit_trend(
    axes: Mapping[str, Axis], columns: Columns, weights: Array, name: str, along: str
) -> Trend | None:
    """The trend of the covariate `name`, or None if it varies with neither `along` nor a group."""
    x = columns[along]
    y = columns[name]
    axis = axes[along]
    assert isinstance(axis, NumberAxis)

    # Does it vary with the main covariate?
    bands = axis.cells(x, TEST_BANDS)
    median = blurred_median(y, weights)
    varies = _medians_differ(y - median, bands, within=np.zeros_like(bands))
    pooled = _median_spline(axis, x, y, weights) if varies else Spline.constant(median)

    # Which groups differ from that pooled trend?
    residual = y - pooled(x)
    by: tuple[str, ...] = ()
    for factor, group_axis in axes.items():
        if not isinstance(group_axis, GroupAxis) or group_count(axes, (*by, factor)) > MOST_GROUPS:
            continue
        cells = group_axis.place(columns[factor]) * TEST_BANDS + bands
        if _medians_differ(residual, cells, within=bands):
            by += (factor,)
    if not by:
        return Trend(along, (), (pooled,)) if varies else None

    groups = _group_codes(axes, by, columns, len(x))
    splines = []
    for code in range(group_count(axes, by)):
        rows = groups == code
        if rows.sum() >= FEWEST_ROWS:
            splines.append(_median_spline(axis, x[rows], y[rows], weights[rows]))
        else:
            splines.append(pooled)
    return Trend(along, by, tuple(splines))


def group_count(axes: Mapping[str, Axis], by: tuple[str, ...]) -> int:
    """The number of combinations of some groups."""
    chosen = [axes[name] for name in by]
    return prod(len(axis.values) for axis in chosen if isinstance(axis, GroupAxis))


def _group_codes(
    axes: Mapping[str, Axis], by: tuple[str, ...], columns: Columns, count: int
) -> Array:
    """Each row's combination of groups. A value that is none of a group's counts as its first."""
    codes = np.zeros(count, dtype=np.intp)
    for name in by:
        places = np.maximum(axes[name].place(columns[name]), 0)
        codes = codes * group_count(axes, (name,)) + places
    return codes


def _medians_differ(residual: Array, cells: Array, within: Array) -> bool:
    """Mood's median test of the `cells`, beyond any difference among coarser ones, `within`."""
    signs = np.sign(residual)
    fine_squares, n_fine = _explained_squares(signs, cells)
    coarse_squares, n_coarse = _explained_squares(signs, within)
    if n_fine == n_coarse or not signs.var():
        return False
    chi_square = max(fine_squares - coarse_squares, 0) / signs.var()
    return bool(special.chdtrc(n_fine - n_coarse, chi_square) < SIGNIFICANCE)


def _explained_squares(values: Array, cells: Array) -> tuple[float, int]:
    """The sum of squares that the cells' means explain, and the number of cells that have rows."""
    counts = np.bincount(cells)
    totals = np.bincount(cells, values)
    squares = totals**2 / np.maximum(counts, 1)
    return float(squares.sum()), int(np.count_nonzero(counts))


def _median_spline(axis: NumberAxis, x: Array, y: Array, weights: Array) -> Spline:
    """A smooth curve through the medians of y in narrow bands of x."""
    n_bands = int(np.clip(len(x) // ROWS_PER_BAND, FEWEST_BANDS, MOST_BANDS))
    cells = axis.cells(x, n_bands)

    # The spline is saved, so a band of less than a handful of rows is left out of it.
    kept = np.bincount(cells)[cells] >= HANDFUL
    if not kept.any() or np.ptp(y[kept]) == 0:
        return Spline.constant(blurred_median(y, weights))
    bands = np.unique(cells[kept], return_inverse=True)[1]
    x = x[kept]
    y = y[kept]
    weights = weights[kept]

    members = np.split(np.argsort(bands, kind="stable"), np.cumsum(np.bincount(bands))[:-1])
    centres = np.array([blurred_median(x[rows], weights[rows]) for rows in members])
    medians = np.array([blurred_median(y[rows], weights[rows]) for rows in members])
    return smooth(centres, medians, _precision(y, medians, bands, weights), COST_PER_DF)


def _precision(y: Array, medians: Array, bands: Array, weights: Array) -> Array:
    """One over the variance of each band's median."""
    distance = np.bincount(bands, weights * np.abs(y - medians[bands]))
    mass = np.bincount(bands, weights)

    # A band's own mean deviation is noisy, so it is pooled with its neighbours'.
    kernel = [1, 2, 1]
    deviation = np.convolve(distance, kernel)[1:-1] / np.convolve(mass, kernel)[1:-1]
    # A little of the overall spread keeps a band of tied values from an infinite precision.
    deviation += 1e-2 * distance.sum() / mass.sum() + 1e-6 * np.ptp(y)

    # The median of n normal values has variance pi^2 / 4n times their squared mean deviation.
    effective_size = Sampling(weights).effective_sizes(bands)
    return np.asarray(effective_size / (np.pi / 2 * deviation) ** 2)
