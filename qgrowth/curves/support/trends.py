"""The typical value of a covariate, such as weight, at each age and in each group."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import special

from qgrowth.arrays import Array, weighted_quantile
from qgrowth.curves.pspline import Spline, smooth
from qgrowth.curves.support.axes import Axis, GroupAxis, NumberAxis
from qgrowth.formula import Columns

# A covariate keeps its overall median unless a test at this level shows that it varies.
CHANCE = 1e-3
TEST_BANDS = 5
MOST_GROUPS = 24
# A group with fewer rows follows the trend of all.
FEWEST_ROWS = 30
ROWS_PER_BAND, MOST_BANDS = 15, 30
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
        groups, values = _group_codes(axes, self.by, columns, len(x)), np.full(len(x), np.nan)
        for code, spline in enumerate(self.splines):
            rows = (groups == code) & ~np.isnan(x)
            values[rows] = spline(x[rows])
        return values


def fit_trend(
    axes: Mapping[str, Axis], columns: Columns, weights: Array, name: str, along: str
) -> Trend | None:
    """The trend of the covariate `name`, or None if it varies with neither `along` nor a group."""
    x, y, axis = columns[along], columns[name], axes[along]
    assert isinstance(axis, NumberAxis)
    bands, median = axis.cells(x, TEST_BANDS), float(weighted_quantile(y, 0.5, weights))
    varies = _medians_differ(y - median, bands)
    pooled = _median_spline(axis, x, y, weights) if varies else Spline.constant(median)
    residual = y - pooled(x)
    by: tuple[str, ...] = ()
    for factor, own in axes.items():
        if isinstance(own, GroupAxis) and group_count(axes, (*by, factor)) <= MOST_GROUPS:
            cells = own.place(columns[factor]) * TEST_BANDS + bands
            by += (factor,) if _medians_differ(residual, cells, within=bands) else ()
    if not by:
        return Trend(along, (), (pooled,)) if varies else None
    groups = _group_codes(axes, by, columns, len(x))
    splines = tuple(
        _median_spline(axis, x[rows], y[rows], weights[rows])
        if rows.sum() >= FEWEST_ROWS
        else pooled
        for rows in (groups == code for code in range(group_count(axes, by)))
    )
    return Trend(along, by, splines)


def group_count(axes: Mapping[str, Axis], by: tuple[str, ...]) -> int:
    """The number of combinations of some groups."""
    return prod(len(axis.values) for name in by if isinstance(axis := axes[name], GroupAxis))


def _group_codes(
    axes: Mapping[str, Axis], by: tuple[str, ...], columns: Columns, count: int
) -> Array:
    """Each row's combination of groups. A value that is none of a group's counts as its first."""
    codes = np.zeros(count, dtype=np.intp)
    for name in by:
        size = group_count(axes, (name,))
        codes = codes * size + np.maximum(axes[name].place(columns[name]), 0)
    return codes


def _medians_differ(residual: Array, cells: Array, within: Array | None = None) -> bool:
    """Mood's median test of the `cells`, beyond any difference among coarser ones, `within`."""
    signs = np.sign(residual)

    def explained(codes: Array) -> tuple[float, int]:
        counts = np.bincount(codes)
        squares = np.bincount(codes, signs) ** 2 / np.maximum(counts, 1)
        return float(squares.sum()), int(np.count_nonzero(counts))

    more, more_df = explained(cells)
    less, less_df = explained(np.zeros_like(cells) if within is None else within)
    if more_df == less_df or not signs.var():
        return False
    return bool(special.chdtrc(more_df - less_df, max(more - less, 0) / signs.var()) < CHANCE)


def _median_spline(axis: NumberAxis, x: Array, y: Array, weights: Array) -> Spline:
    """A smooth curve through the medians of x and y in narrow bands of x."""
    cells = axis.cells(x, int(np.clip(len(x) // ROWS_PER_BAND, 3, MOST_BANDS)))
    bands = np.unique(cells, return_inverse=True)[1]
    at, medians = (_band_medians(values, bands, weights) for values in (x, y))
    # A band's own spread is noisy, so it is pooled with its neighbours'.
    distance = np.bincount(bands, weights * np.abs(y - medians[bands]))
    mass = np.bincount(bands, weights)
    near_distance, near_mass = (np.convolve(sums, [1, 2, 1])[1:-1] for sums in (distance, mass))
    spread = near_distance / near_mass + 1e-2 * distance.sum() / mass.sum() + 1e-6 * np.ptp(y)
    if not spread.all():
        return Spline.constant(float(y[0]))
    # The median of n normal values has variance pi^2 / 4n times their squared mean deviation.
    effective = mass**2 / np.bincount(bands, weights**2)
    return smooth(at, medians, effective / (np.pi / 2 * spread) ** 2, COST_PER_DF)


def _band_medians(values: Array, bands: Array, weights: Array) -> Array:
    """The weighted median in each band: midway between two values that share the middle."""
    order, mass = np.lexsort((values, bands)), np.bincount(bands, weights)
    reached, middle = np.cumsum(weights[order]), np.cumsum(mass) - mass / 2
    places = np.searchsorted(reached, [middle - 1e-7 * mass, middle + 1e-7 * mass])
    return values[order][np.minimum(places, len(values) - 1)].mean(axis=0)
