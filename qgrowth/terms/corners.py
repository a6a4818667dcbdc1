"""Corners: a few rows whose convex hull holds a covariate's rows over its whole range.

A linear function that is not negative at every corner is not negative anywhere in the range. So
finitely many constraints keep two curves in order at infinitely many values.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.interpolate import BSpline

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Covariate, Layout
from qgrowth.terms.bases import Basis, CyclicBasis, LevelBasis, NumericBasis, SplineBasis
from qgrowth.terms.bezier import bezier_corners
from qgrowth.terms.rows import NO_ROWS, Rows

# Points of the grid on which a transform's extremes are sought: a convention.
GRID_POINTS = 2001
# The equal pieces into which a covariate's range is first cut, besides knots: a convention.
FIRST_PIECES = 8
# A value this far past a spline's range, as a share of the range, is there by rounding error.
RANGE_TOLERANCE = 1e-12

# From one spline to the next, the log of the distance between two curves changes by at most
#
#     LEAST_CHANGE + (rows under the two splines / ROWS_FOR_A_CHANGE)^2.
#
# The rule and its constants are conventions of ours for sparse data; the papers have none.
LEAST_CHANGE = 0.15
ROWS_FOR_A_CHANGE = 50
# A limit this wide, a factor of about 150, is left out.
FREE_CHANGE = 5


@dataclass(frozen=True, eq=False)
class Factor:
    """The bases of one term that vary with one variable, each with its stride in the term."""

    bases: tuple[Basis, ...]
    strides: tuple[int, ...]
    pinned: Mapping[str, Array]
    """Each feature's values at the places where constraints may hold two curves to one value."""

    def product(self, rows: Sequence[Rows]) -> Rows:
        """The row-wise product of one set of rows for each basis, in the term's columns."""
        pairs = zip(rows, self.strides, strict=True)
        strided = [part.strided(stride) for part, stride in pairs]
        return reduce(Rows.times, strided)

    def rows(self, values: dict[str, Array]) -> Rows:
        parts = [basis.rows(values[basis.feature]) for basis in self.bases]
        return self.product(parts)


def _all_bases(factors: list[Factor]) -> list[Basis]:
    bases: list[Basis] = []
    for factor in factors:
        bases += factor.bases
    return bases


def _all_splines(factors: list[Factor]) -> list[SplineBasis]:
    return [basis for basis in _all_bases(factors) if isinstance(basis, SplineBasis)]


def covariate_corners(covariate: Covariate, factors: list[Factor], layout: Layout) -> list[Rows]:
    """For each factor, its rows at the covariate's corners."""
    labels = {basis.feature for basis in _all_bases(factors)}

    def values_at(points: Array) -> dict[str, Array]:
        values = layout.evaluate({covariate.name: points}, labels)
        if not all(np.isfinite(value).all() for value in values.values()):
            raise InputError(
                f"{', '.join(sorted(labels))} is not finite over the whole range of "
                f"{covariate.name!r}, so curves cannot be kept in order there. Use another "
                "transform, or noncrossing=False."
            )
        return values

    def rows_at(points: Array) -> list[Rows]:
        values = values_at(points)
        return [factor.rows(values) for factor in factors]

    # A categorical covariate's corners are its levels.
    if covariate.kind == "categorical":
        codes = np.arange(len(covariate.levels))
        return rows_at(codes)

    # Lines and splines in a single feature have known corners, over that feature's range.
    if len(labels) == 1 and _has_plain_corners(factors):
        (label,) = labels
        feature = layout.features[label]
        ends = [*feature.low, *feature.high]

        def transform(points: Array) -> Array:
            return values_at(points)[label][:, 0]

        if label != covariate.name:
            ends += _extremes(transform, covariate)
        return feature_corners(factors, min(ends), max(ends))

    # Anything else, such as x + log(x), is followed by polynomial pieces, all factors together.
    widths = [factor.bases[0].size * factor.strides[0] for factor in factors]

    def side_by_side(points: Array) -> Array:
        pairs = zip(rows_at(points), widths, strict=True)
        return np.hstack([rows.dense(width) for rows, width in pairs])

    breaks = _first_breaks(covariate, factors)
    corners = bezier_corners(side_by_side, breaks, covariate.name)
    boundaries = np.cumsum(widths)[:-1]
    parts = np.split(corners, boundaries, axis=1)
    return [Rows.from_dense(part) for part in parts]


def _extremes(function: Callable[[Array], Array], covariate: Covariate) -> list[float]:
    """A transform's least and greatest value, which can lie between the data, as abs(x - 5)'s."""
    grid = np.linspace(covariate.low, covariate.high, GRID_POINTS)
    values = function(grid)
    # Look again, on a finer grid, round an extreme that is not at an end.
    for place in values.argmin(), values.argmax():
        if 0 < place < len(grid) - 1:
            finer = np.linspace(grid[place - 1], grid[place + 1], GRID_POINTS)
            values = np.append(values, function(finer))
    return [values.min(), values.max()]


def _has_plain_corners(factors: list[Factor]) -> bool:
    """Is every factor a single number or a spline, and all splines on the same knots?"""
    bases = _all_bases(factors)
    splines = _all_splines(factors)
    numbers = [basis for basis in bases if isinstance(basis, NumericBasis) and basis.size == 1]
    if len(bases) != len(factors):
        return False
    if len(splines) + len(numbers) != len(bases):
        return False
    for spline in splines:
        same_knots = np.array_equal(spline.knots, splines[0].knots)
        if not same_knots or spline.degree != splines[0].degree:
            return False
        # A straight line can share a spline's corners only if the splines can form that line.
        if numbers and spline.degree == 0:
            return False
    return True


def feature_corners(factors: list[Factor], low: float, high: float) -> list[Rows]:
    """The two ends of a range, or the control points of its splines."""
    splines = _all_splines(factors)
    # `places` are the corners of a plain number, and `control` those of a spline.
    places = np.array([low, high])
    control = NO_ROWS
    if splines:
        basis = splines[0]
        pinned = factors[0].pinned.get(basis.feature)
        rows = _coefficient_corners(splines)
        if isinstance(basis, CyclicBasis):
            if pinned is not None:
                # The plain coefficients let two curves meet.
                rows = np.eye(basis.size)
        else:
            if pinned is not None:
                # Curves that meet at the first row may cross in the margin before it.
                observed = replace(basis, low=max(basis.low, low), high=min(basis.high, high))
                rows = _meeting_corners(observed, rows, pinned)
            places, rows = _with_continuation(basis, rows, low, high)
        control = Rows.from_dense(rows)

    corners = []
    for factor in factors:
        parts = []
        for own_basis in factor.bases:
            if isinstance(own_basis, SplineBasis):
                parts.append(control)
            else:
                parts.append(own_basis.rows(places[:, None]))
        corners.append(factor.product(parts))
    return corners


def _coefficient_corners(splines: list[SplineBasis]) -> Array:
    """The coefficients themselves (Muggeo et al. 2013, section 2.1), or more where rows are few.

    There the distance between two curves at each spline must keep a share of that at the next,
    so the curves neither meet nor fly apart on the strength of a row or two. With d the
    difference of the two curves' coefficients, and a share s[j] for each pair of neighbours,

        d[j + 1] >= s[j] d[j]   and   d[j] >= s[j] d[j + 1].
    """
    basis = splines[0]
    coefficients = np.eye(basis.size)
    supports = [spline.support for spline in splines if spline.support is not None]
    if not supports or basis.size == 1:
        return coefficients
    support = np.max(supports, axis=0)
    if isinstance(basis, CyclicBasis):
        # On a circle, the first spline also follows the last.
        support = np.append(support, support[0])
        coefficients = np.vstack([coefficients, coefficients[0]])

    rows_under_pair = support[1:] + support[:-1]
    log_change = LEAST_CHANGE + (rows_under_pair / ROWS_FOR_A_CHANGE) ** 2
    share = np.where(log_change < FREE_CHANGE, np.exp(-log_change), 0)

    # However widely outlying rows spread, they do not push the curves apart at the other rows.
    share_of_previous = share.copy()
    share_of_previous[: basis.core.start] = 0
    share_of_next = share.copy()
    share_of_next[basis.core.stop - 1 : basis.size - 1] = 0

    earlier = coefficients[:-1]
    later = coefficients[1:]
    return np.vstack(
        [
            _less_a_share(later, earlier, share_of_previous),
            _less_a_share(earlier, later, share_of_next),
        ]
    )


def _less_a_share(own: Array, neighbour: Array, share: Array) -> Array:
    """Each row less a share of its neighbour, scaled to sum to one as a spline's rows do."""
    share = share[:, None]
    return (own - share * neighbour) / (1 - share)


def _meeting_corners(basis: SplineBasis, usual: Array, pinned: Array) -> Array:
    """Corners that let two curves meet at the `pinned` places, and part again at once.

    They are the control points of the spline cut at those places, and the usual ones elsewhere.
    """
    spline = BSpline(basis.clamped.knots, basis.control_points, basis.degree)
    places = np.unique(pinned)
    # Cuts at more places than there are splines would only multiply the constraints.
    if len(places) <= basis.size:
        for place in places:
            # At a knot that is repeated `degree` times, a control point lies on the curve.
            missing = basis.degree - np.count_nonzero(spline.t == place)
            if basis.low < place < basis.high and missing > 0:
                spline = spline.insert_knot(place, missing)
    n_control = len(spline.t) - basis.degree - 1
    control = spline.c[:n_control]

    # Keep the usual corners that involve no spline over a pinned place.
    is_over_pinned = basis.rows(pinned).dense(basis.size).any(axis=0)
    is_involved = usual[:, is_over_pinned].any(axis=1)
    return np.vstack([control, usual[~is_involved]])


def _with_continuation(
    basis: SplineBasis, rows: Array, low: float, high: float
) -> tuple[Array, Array]:
    """Places in x and corners, with the ends of any straight continuation past the data."""
    tolerance = RANGE_TOLERANCE * (basis.high - basis.low)
    is_beyond = [low < basis.low - tolerance, high > basis.high + tolerance]
    ends = np.array([low, high])[is_beyond]
    end_rows = basis.rows(ends[:, None]).dense(basis.size)
    # A corner's place is its value for the spline that equals x.
    places = np.append(rows @ basis.greville, ends)
    return places, np.vstack([rows, end_rows])


def level_corners(factors: list[Factor]) -> list[Rows]:
    """For each factor, its rows at every level of a categorical feature."""
    corners = []
    for factor in factors:
        codings = [basis.coding for basis in factor.bases if isinstance(basis, LevelBasis)]
        corners.append(factor.product(codings))
    return corners


def _first_breaks(covariate: Covariate, factors: list[Factor]) -> Array:
    """Even steps over the range, and the knots, between which a spline is one polynomial."""
    breaks = [np.linspace(covariate.low, covariate.high, FIRST_PIECES + 1)]
    for spline in _all_splines(factors):
        if spline.feature == covariate.name:
            breaks.append(np.clip(spline.knots, covariate.low, covariate.high))
    return np.unique(np.concatenate(breaks))
