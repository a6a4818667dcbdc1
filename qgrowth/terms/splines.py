"""The terms of ``ps(x)`` and ``te(a, b)``: a P-spline along each direction, times its `by`.

A surface is the tensor product of Muggeo et al. (2021, section 6). Each direction's penalty and
shape constraints act on every line of coefficients that runs that way.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from math import prod

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.terms import knots, penalties
from qgrowth.terms.bases import Basis, LevelBasis, NumericBasis, SplineBasis
from qgrowth.terms.rows import Rows
from qgrowth.terms.support import Points
from qgrowth.terms.term import Penalty, Term

SPLINE_COMPLEXITY = 2.0
# The order of the differences for a curve, and for a surface, whose corners may hold no rows.
CURVE_ORDER, SURFACE_ORDER = 3, 2


def spline_terms(specs: Sequence[SmoothSpec], sample: Sample, y: Array) -> list[Term]:
    """One smooth, one varying coefficient, or a smooth for each level of `by`."""
    label, by = specs[0].label, specs[0].by
    intervals = knots.usual_intervals if len(specs) == 1 else knots.surface_intervals
    splines = [_basis(spec, sample, y, intervals) for spec in specs]
    levels = () if by is None else sample.layout.features[by].levels
    _check_size(label, prod(spline.size for spline in splines), len(levels))
    xs = [sample.values[spec.feature][:, 0] for spec in specs]
    if by is None:
        return [_term(specs, label, splines, xs)]
    if not levels:
        size = np.sqrt(np.average(sample.values[by][:, 0] ** 2, weights=sample.weights))
        return [_term(specs, label, splines, xs, NumericBasis(by, 1), size)]
    terms = []
    for code, level in enumerate(levels):
        rows = np.flatnonzero(sample.values[by] == code)
        own_xs, own = [x[rows] for x in xs], list(splines)
        for k, spline in enumerate(splines):
            if spline.support is not None:
                points = Points.of(own_xs[k], y[rows], sample.weights[rows])
                own[k] = replace(spline, support=points.support(spline))
        indicator = Rows.constant(len(levels)).scaled(np.arange(len(levels)) == code)
        terms.append(_term(specs, f"{label}[{level}]", own, own_xs, LevelBasis(by, 1, indicator)))
    return terms


def _check_size(label: str, size: int, levels: int) -> None:
    if size > limits.SPLINE_SIZE:
        raise InputError(
            f"{label} would have {size:,} functions; the limit is {limits.SPLINE_SIZE:,}. "
            "Use a smaller ndx."
        )
    if levels * size > limits.SPLINE_COLUMNS:
        raise InputError(
            f"{label}: {levels:,} levels with {size} splines each pass the limit "
            f"of {limits.SPLINE_COLUMNS:,} columns. Fit them apart with gcrq_many(groups=...)."
        )


def _basis(
    spec: SmoothSpec, sample: Sample, y: Array, intervals: Callable[[int], int]
) -> SplineBasis:
    """The user's knots, or default ones with `intervals` of the number of distinct points."""
    x, count = sample.values[spec.feature][:, 0], spec.ndx
    low, high = float(x.min()), float(x.max())
    if spec.knots is not None:
        given = spec.knots
        if given[spec.deg] > low or given[-spec.deg - 1] < high:
            raise InputError(
                f"{spec.label}: knots must be the full knot vector, with {spec.deg + 1} knots at "
                f"or below the lowest value ({low:g}) and {spec.deg + 1} at or above the highest "
                f"({high:g}). Add those, or give ndx instead."
            )
        return SplineBasis(spec.feature, given, spec.deg, low, high)
    if count is None and (spec.pen_matrix is not None or isinstance(spec.var_pen, np.ndarray)):
        count = 9  # R's default, which such arrays assume.
    if spec.period is not None:
        return _cyclic_basis(spec, spec.period, Points.of(x, y, sample.weights), count, intervals)
    if count is not None:
        even = knots.even_knots(low, high, count, spec.deg)
        return SplineBasis(spec.feature, even, spec.deg, low, high)
    # With a numeric `by`, y against x says nothing of how the coefficient varies.
    adapt = spec.by is None or bool(sample.layout.features[spec.by].levels)
    points = Points.of(x, y, sample.weights)
    basis = knots.default_basis(spec.feature, points, spec.deg, adapt=adapt, intervals=intervals)
    return replace(basis, support=points.support(basis))


def _cyclic_basis(
    spec: SmoothSpec,
    period: float,
    points: Points,
    count: int | None,
    intervals: Callable[[int], int],
) -> SplineBasis:
    phases = len(np.unique(np.round(points.x / period, 9) % 1 * 1e8 // 1))
    if phases == 1:
        raise InputError(
            f"{spec.label}: every value lies at the same point of a period of {period:g}. Give "
            "the length of one cycle in the column's own unit, such as period=24 for hours."
        )
    default = max(min(intervals(len(points.x)), phases), spec.deg + 1, (spec.d or CURVE_ORDER) + 1)
    basis = knots.cyclic_basis(spec.feature, period, count or default, spec.deg)
    return basis if count else replace(basis, support=points.support(basis))


def _term(
    specs: Sequence[SmoothSpec],
    label: str,
    splines: list[SplineBasis],
    xs: list[Array],
    by: Basis | None = None,
    column_scale: float = 1.0,
) -> Term:
    surface, sizes = len(splines) > 1, [spline.size for spline in splines]
    order = SURFACE_ORDER if surface else CURVE_ORDER
    matrices = [_penalty_matrix(*part, order) for part in zip(specs, splines, xs, strict=True)]
    free = reduce(np.kron, map(penalties.null_space, matrices))
    own = []
    for k, (spec, spline, matrix) in enumerate(zip(specs, splines, matrices, strict=True)):
        direction = f"[{spec.feature}]" * surface
        shape = penalties.shape_rows(spline, spec.monotone, spec.concave)
        own.append(
            Penalty(
                spec,
                label + direction,
                (spec.label if spec.shared_pen else label) + direction,
                Rows.from_dense(penalties.along(matrix, sizes, k)),
                free,
                Rows.from_dense(penalties.along(shape, sizes, k)),
                SPLINE_COMPLEXITY if spec.K is None else spec.K,
                column_scale,
            )
        )
    if surface:
        # The rows along one side say nothing of how many lie under a patch of the surface.
        splines = [replace(spline, support=None) for spline in splines]
    names = tuple(f"{label}.{j + 1}" for j in range(prod(sizes)))
    return Term(label, "spline", (*splines, *filter(None, [by])), names, tuple(own))


def _penalty_matrix(spec: SmoothSpec, basis: SplineBasis, x: Array, usual_order: int) -> Array:
    if spec.pen_matrix is not None and spec.pen_matrix.shape[1] == basis.size - 1:
        # R's form measures each coefficient from the first, which it drops.
        rows = np.column_stack([-spec.pen_matrix.sum(axis=1), spec.pen_matrix])
    elif spec.pen_matrix is not None:
        rows = penalties.given_matrix(spec, basis.size)
    elif spec.penalty == "curvature":
        rows = penalties.curvature_rows(basis)
    else:
        # Plain differences smooth on the knots' own scale; a given d promises a polynomial in x.
        spaced = spec.knots is None and spec.ndx is None and spec.d is not None
        rows = penalties.roughness(basis, _order(spec, basis, x, usual_order), spaced=spaced)
    return rows * penalties.row_weights(spec, len(rows))[:, None]


def _order(spec: SmoothSpec, basis: SplineBasis, x: Array, usual: int) -> int:
    size = basis.core.stop - basis.core.start
    order = min(usual, size - 1) if spec.d is None else spec.d
    if order >= size:
        raise InputError(
            f"{spec.label}: d={order} needs more than {size} splines. Lower d or raise ndx."
        )
    # With m distinct values, the data fix no more than a polynomial of m coefficients.
    if len(np.unique(x[:100])) < order:
        order = min(order, max(len(np.unique(x)), 2))
    return order
