"""Corners: a few rows whose convex hull holds a covariate's rows over its whole range."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import comb

import numpy as np
from scipy.interpolate import BSpline

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Covariate, Layout
from qgrowth.terms.bases import Basis, CyclicBasis, LevelBasis, NumericBasis, SplineBasis
from qgrowth.terms.rows import NO_ROWS, Rows

GRID_POINTS = 2001
FIRST_PIECES = 8
MOST_HALVINGS = 30
MOST_PIECES = 2_000
PIECE_ERROR = 1e-7
# From one spline to the next, the log of the distance between two curves changes by at most
# LEAST_CHANGE + (rows under the two splines / ROWS_FOR_A_CHANGE)^2. Past FREE_CHANGE it is free.
LEAST_CHANGE, ROWS_FOR_A_CHANGE, FREE_CHANGE = 0.15, 50, 5


@dataclass(frozen=True, eq=False)
class Factor:
    """The bases of one term that vary with one variable, each with its stride in the term."""

    bases: tuple[Basis, ...]
    strides: tuple[int, ...]
    pinned: Mapping[str, Array]
    """Each feature's values at the places where constraints may hold two curves to one value."""

    def product(self, rows: Sequence[Rows]) -> Rows:
        pairs = zip(rows, self.strides, strict=True)
        return reduce(Rows.times, (part.strided(stride) for part, stride in pairs))

    def rows(self, values: dict[str, Array]) -> Rows:
        return self.product([basis.rows(values[basis.feature]) for basis in self.bases])


def covariate_corners(covariate: Covariate, factors: list[Factor], layout: Layout) -> list[Rows]:
    """For each factor, its rows at the covariate's corners."""
    labels = {basis.feature for factor in factors for basis in factor.bases}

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

    if covariate.kind == "categorical":
        return rows_at(np.arange(len(covariate.levels)))
    if len(labels) == 1 and _has_plain_corners(factors):
        feature = layout.features[next(iter(labels))]
        ends = [*feature.low, *feature.high]
        if feature.label != covariate.name:
            ends += _extremes(lambda points: values_at(points)[feature.label][:, 0], covariate)
        return feature_corners(factors, min(ends), max(ends))

    def dense_at(points: Array) -> Array:
        pairs = zip(rows_at(points), widths, strict=True)
        return np.hstack([rows.dense(width) for rows, width in pairs])

    widths = [factor.bases[0].size * factor.strides[0] for factor in factors]
    corners = _bezier_corners(dense_at, _first_breaks(covariate, factors), covariate.name)
    return [Rows.from_dense(part) for part in np.split(corners, np.cumsum(widths)[:-1], axis=1)]


def _extremes(function: Callable[[Array], Array], covariate: Covariate) -> list[float]:
    """A transform's least and greatest value, which can lie between the data, as abs(x - 5)'s."""
    grid = np.linspace(covariate.low, covariate.high, GRID_POINTS)
    values = function(grid)
    for place in values.argmin(), values.argmax():
        if 0 < place < len(grid) - 1:
            closer = np.linspace(grid[place - 1], grid[place + 1], GRID_POINTS)
            values = np.append(values, function(closer))
    return [values.min(), values.max()]


def _has_plain_corners(factors: list[Factor]) -> bool:
    """Is every factor a single number or a spline, and all splines on the same knots?"""
    bases = [basis for factor in factors for basis in factor.bases]
    splines = [basis for basis in bases if isinstance(basis, SplineBasis)]
    numbers = [basis for basis in bases if isinstance(basis, NumericBasis) and basis.size == 1]
    return (
        len(splines) + len(numbers) == len(bases) == len(factors)
        and all(np.array_equal(spline.knots, splines[0].knots) for spline in splines)
        and all(spline.degree == splines[0].degree >= bool(numbers) for spline in splines)
    )


def feature_corners(factors: list[Factor], low: float, high: float) -> list[Rows]:
    """The two ends of a range, or the control points of its splines."""
    splines = [b for factor in factors for b in factor.bases if isinstance(b, SplineBasis)]
    points, control = np.array([low, high]), NO_ROWS
    if splines and isinstance(splines[0], CyclicBasis):
        free = splines[0].feature not in factors[0].pinned
        control = Rows.from_dense(
            _coefficient_corners(splines) if free else np.eye(splines[0].size)
        )
    elif splines:
        basis, rows = splines[0], _coefficient_corners(splines)
        if (pinned := factors[0].pinned.get(basis.feature)) is not None:
            # Curves that meet at the first row may cross in the margin before it.
            observed = replace(basis, low=max(basis.low, low), high=min(basis.high, high))
            rows = _meeting_corners(observed, rows, pinned)
        points, control = _with_continuation(basis, rows, low, high)
    return [
        factor.product(
            [
                control if isinstance(b, SplineBasis) else b.rows(points[:, None])
                for b in factor.bases
            ]
        )
        for factor in factors
    ]


def _coefficient_corners(splines: list[SplineBasis]) -> Array:
    """The coefficients themselves (Muggeo et al. 2013, section 2.1), or more where rows are few.

    There the distance between two curves at each spline must keep a share of that at the next,
    so the curves neither meet nor fly apart on the strength of a row or two.
    """
    identity = np.eye(splines[0].size)
    supports = [spline.support for spline in splines if spline.support is not None]
    if not supports or len(identity) == 1:
        return identity
    support = np.max(supports, axis=0)
    if isinstance(splines[0], CyclicBasis):
        support, identity = np.append(support, support[0]), np.vstack([identity, identity[0]])
    change = LEAST_CHANGE + ((support[1:] + support[:-1]) / ROWS_FOR_A_CHANGE) ** 2
    shares = np.tile(np.where(change < FREE_CHANGE, np.exp(-change), 0), (2, 1))
    # However widely stray rows spread, they do not push the curves apart at the other rows.
    core = splines[0].core
    shares[0, : core.start] = shares[1, core.stop - 1 : splines[0].size - 1] = 0
    own, beside = np.vstack([identity[1:], identity[:-1]]), np.vstack([identity[:-1], identity[1:]])
    share = shares.reshape(-1, 1)
    return (own - share * beside) / (1 - share)


def _meeting_corners(basis: SplineBasis, usual: Array, pinned: Array) -> Array:
    """Corners that let two curves meet at the `pinned` places, and part again at once.

    They are the control points of the spline cut at those places, and the usual ones elsewhere.
    """
    near = basis.rows(pinned).dense(basis.size).any(axis=0)
    spline, places = (
        BSpline(basis.clamped.knots, basis.control_points, basis.degree),
        np.unique(pinned),
    )
    for place in places if len(places) <= basis.size else ():
        times = basis.degree - np.count_nonzero(spline.t == place)
        if basis.low < place < basis.high and times > 0:
            spline = spline.insert_knot(place, times)
    control = spline.c[: len(spline.t) - basis.degree - 1]
    return np.vstack([control, usual[~usual[:, near].any(axis=1)]])


def _with_continuation(
    basis: SplineBasis, rows: Array, low: float, high: float
) -> tuple[Array, Rows]:
    """Places in x and corners, with the ends of any straight continuation past the data."""
    rounding = 1e-12 * (basis.high - basis.low)
    beyond = np.array([low, high])[[low < basis.low - rounding, high > basis.high + rounding]]
    points = np.append(rows @ basis.greville, beyond)
    return points, Rows.from_dense(np.vstack([rows, basis.rows(beyond[:, None]).dense(basis.size)]))


def level_corners(factors: list[Factor]) -> list[Rows]:
    return [
        factor.product([basis.coding for basis in factor.bases if isinstance(basis, LevelBasis)])
        for factor in factors
    ]


def _first_breaks(covariate: Covariate, factors: list[Factor]) -> Array:
    breaks = [np.linspace(covariate.low, covariate.high, FIRST_PIECES + 1)]
    for basis in (basis for factor in factors for basis in factor.bases):
        if isinstance(basis, SplineBasis) and basis.feature == covariate.name:
            breaks.append(np.clip(basis.knots, covariate.low, covariate.high))
    return np.unique(np.concatenate(breaks))


def _bezier_corners(rows_at: Callable[[Array], Array], breaks: Array, name: str) -> Array:
    """Control points of polynomial pieces, halved until they match the rows.

    A polynomial stays within the hull of its Bezier control points. Pieces that still do not
    match hold a jump, and give their sampled rows instead.
    """
    degree = 5
    nodes = (1 - np.cos(np.linspace(0, np.pi, 2 * degree + 1))) / 2
    powers = np.arange(degree + 1)
    bernstein = [comb(degree, k) for k in powers] * nodes[:, None] ** powers
    bernstein *= (1 - nodes[:, None]) ** powers[::-1]
    to_control = np.linalg.inv(bernstein[::2])
    starts, ends = breaks[:-1], breaks[1:]
    corners, size = [], np.empty(0)
    for _ in range(MOST_HALVINGS):
        points = starts[:, None] * (1 - nodes) + ends[:, None] * nodes
        sampled = rows_at(np.clip(points.ravel(), breaks[0], breaks[-1])).reshape(*points.shape, -1)
        size = np.abs(sampled).max(axis=(0, 1)) + 1e-300 if size.size == 0 else size
        control = to_control @ sampled[:, ::2]
        rough = (np.abs(bernstein @ control - sampled) / size).max(axis=(1, 2)) > PIECE_ERROR
        corners.append(control[~rough].reshape(-1, len(size)))
        middles = (starts + ends)[rough] / 2
        starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
        if not rough.any():
            break
        if len(starts) > MOST_PIECES:
            raise InputError(
                f"The terms in {name!r} vary too fast to keep curves in order between the data. "
                "Compute the transform as a column of its own, or use noncrossing=False."
            )
    rows = np.vstack([*corners, sampled[rough].reshape(-1, len(size))])
    rows[np.abs(rows) < 1e-12 * size] = 0
    return rows[np.sort(np.unique(np.round(rows / size, 10), axis=0, return_index=True)[1])]
