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
from qgrowth.terms.scales import even_knots
from qgrowth.terms.support import Points
from qgrowth.terms.term import Penalty, Term

# The factor K on a spline's degrees of freedom: quantregGrowth's default.
SPLINE_COMPLEXITY = 2.0
# The order of the differences for a curve: quantregGrowth's default.
CURVE_ORDER = 3
# A surface's corners may hold no rows, and a lower order extrapolates into them more gently.
SURFACE_ORDER = 2
# quantregGrowth's default number of intervals, which an array given without ndx must match.
R_INTERVALS = 9
# Two points of a cycle are the same if they agree to this many decimals: beyond any real record.
PHASE_DECIMALS = 8
# So many rows are searched for distinct values before all are. It affects the speed alone.
FIRST_ROWS = 100


def spline_terms(specs: Sequence[SmoothSpec], sample: Sample, y: Array) -> list[Term]:
    """One smooth, one varying coefficient, or a smooth for each level of `by`."""
    label = specs[0].label
    by = specs[0].by
    levels = () if by is None else sample.layout.features[by].levels
    intervals = knots.usual_intervals if len(specs) == 1 else knots.surface_intervals
    splines = [_basis(spec, sample, y, intervals) for spec in specs]
    size = prod(spline.size for spline in splines)
    _check_size(label, size, len(levels))

    xs = [sample.values[spec.feature][:, 0] for spec in specs]
    if by is None:
        return [_term(specs, label, splines, xs)]

    if not levels:
        # A varying coefficient: its columns have the size of their multiplier.
        multiplier = sample.values[by][:, 0]
        mean_square = np.average(multiplier**2, weights=sample.weights)
        return [_term(specs, label, splines, xs, NumericBasis(by, 1), np.sqrt(mean_square))]

    # The levels share the knots, but each level's penalty follows its own rows.
    terms = []
    for code, level in enumerate(levels):
        rows = np.flatnonzero(sample.values[by] == code)
        level_xs = [x[rows] for x in xs]
        level_splines = []
        for spline, x in zip(splines, level_xs, strict=True):
            if spline.support is not None:
                points = Points.of(x, y[rows], sample.weights[rows])
                spline = replace(spline, support=points.support(spline))
            level_splines.append(spline)

        is_level = np.arange(len(levels)) == code
        coding = Rows.constant(len(levels)).scaled(is_level)
        indicator = LevelBasis(by, 1, coding)
        terms.append(_term(specs, f"{label}[{level}]", level_splines, level_xs, indicator))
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
    x = sample.values[spec.feature][:, 0]
    low = float(x.min())
    high = float(x.max())
    if spec.knots is not None:
        _check_knots(spec, spec.knots, low, high)
        return SplineBasis(spec.feature, spec.knots, spec.deg, low, high)

    ndx = spec.ndx
    has_array = spec.pen_matrix is not None or isinstance(spec.var_pen, np.ndarray)
    if ndx is None and has_array:
        ndx = R_INTERVALS
    if ndx is not None and spec.period is None:
        even = even_knots(low, high, ndx, spec.deg)
        return SplineBasis(spec.feature, even, spec.deg, low, high)

    points = Points.of(x, y, sample.weights)
    if spec.period is not None:
        return _cyclic_basis(spec, spec.period, points, ndx, intervals)

    # With a numeric `by`, y against x says nothing of how the coefficient varies.
    n_curves = 1 if spec.by is None else len(sample.layout.features[spec.by].levels)
    adapt = n_curves > 0
    # Finer knots are for a chart of one covariate, and must not take it near a limit of size.
    is_small = n_curves * knots.MOST_INTERVALS <= limits.BORROWED_COLUMNS // 2
    refine = adapt and is_small and len(sample.layout.smooths) == 1
    basis = knots.default_basis(
        spec.feature, points, spec.deg, adapt=adapt, refine=refine, intervals=intervals
    )
    return replace(basis, support=points.support(basis))


def _check_knots(spec: SmoothSpec, given: Array, low: float, high: float) -> None:
    first_covered = given[spec.deg]
    last_covered = given[-spec.deg - 1]
    if first_covered > low or last_covered < high:
        raise InputError(
            f"{spec.label}: knots must be the full knot vector, with {spec.deg + 1} knots at "
            f"or below the lowest value ({low:g}) and {spec.deg + 1} at or above the highest "
            f"({high:g}). Add those, or give ndx instead."
        )


def _cyclic_basis(
    spec: SmoothSpec,
    period: float,
    points: Points,
    ndx: int | None,
    intervals: Callable[[int], int],
) -> SplineBasis:
    # Rounding comes first, so that a value a hair short of a whole cycle has the phase zero.
    cycles = np.round(points.x / period, PHASE_DECIMALS + 1)
    phases = np.floor(cycles % 1 * 10**PHASE_DECIMALS)
    n_phases = len(np.unique(phases))
    if n_phases == 1:
        raise InputError(
            f"{spec.label}: every value lies at the same point of a period of {period:g}. Give "
            "the length of one cycle in the column's own unit, such as period=24 for hours."
        )
    if ndx is not None:
        return knots.cyclic_basis(spec.feature, period, ndx, spec.deg)

    # No more intervals than phases, but enough that no spline or difference overlaps itself.
    wanted = min(intervals(len(points.x)), n_phases)
    order = spec.d or CURVE_ORDER
    fewest = max(spec.deg, order) + 1
    basis = knots.cyclic_basis(spec.feature, period, max(wanted, fewest), spec.deg)
    return replace(basis, support=points.support(basis))


def _term(
    specs: Sequence[SmoothSpec],
    label: str,
    splines: list[SplineBasis],
    xs: list[Array],
    by: Basis | None = None,
    column_scale: float = 1.0,
) -> Term:
    """The product of `splines` and `by`. Each direction has a spec, a spline and its values x."""
    is_surface = len(splines) > 1
    sizes = [spline.size for spline in splines]
    usual_order = SURFACE_ORDER if is_surface else CURVE_ORDER
    matrices = [
        _penalty_matrix(spec, spline, x, usual_order)
        for spec, spline, x in zip(specs, splines, xs, strict=True)
    ]
    # A surface is unpenalised only if it is so in every direction.
    null_spaces = [penalties.null_space(matrix) for matrix in matrices]
    null_space = reduce(np.kron, null_spaces)

    term_penalties = []
    for direction, spec in enumerate(specs):
        shape = penalties.shape_rows(splines[direction], spec.monotone, spec.concave)
        shape_on_grid = penalties.along(shape, sizes, direction)
        matrix_on_grid = penalties.along(matrices[direction], sizes, direction)
        suffix = f"[{spec.feature}]" if is_surface else ""
        # The spec's label names no level, so the levels that use it share one lam.
        group = spec.label if spec.shared_pen else label
        penalty = Penalty(
            spec,
            label=label + suffix,
            group=group + suffix,
            rows=Rows.from_dense(matrix_on_grid),
            null_space=null_space,
            shape=Rows.from_dense(shape_on_grid),
            complexity=SPLINE_COMPLEXITY if spec.K is None else spec.K,
            column_scale=column_scale,
        )
        term_penalties.append(penalty)

    if is_surface:
        # The rows along one side say nothing of how many lie under a patch of the surface.
        splines = [replace(spline, support=None) for spline in splines]
    bases: list[Basis] = list(splines)
    if by is not None:
        bases.append(by)
    names = tuple(f"{label}.{j + 1}" for j in range(prod(sizes)))
    return Term(label, "spline", tuple(bases), names, tuple(term_penalties))


def _penalty_matrix(spec: SmoothSpec, basis: SplineBasis, x: Array, usual_order: int) -> Array:
    """The matrix D along one direction, with each row weighted by `var_pen`."""
    if spec.pen_matrix is not None and spec.pen_matrix.shape[1] == basis.size - 1:
        # R's form measures each coefficient from the first, which it drops.
        first_column = -spec.pen_matrix.sum(axis=1)
        rows = np.column_stack([first_column, spec.pen_matrix])
    elif spec.pen_matrix is not None:
        rows = penalties.given_matrix(spec, basis.size)
    elif spec.penalty == "curvature":
        rows = penalties.curvature_rows(basis)
    else:
        # Plain differences smooth on the knots' own scale; a given d promises a polynomial in x.
        spaced = spec.knots is None and spec.ndx is None and spec.d is not None
        order = _order(spec, basis, x, usual_order)
        rows = penalties.roughness(basis, order, spaced=spaced)
    weights = penalties.row_weights(spec, len(rows))
    return rows * weights[:, None]


def _order(spec: SmoothSpec, basis: SplineBasis, x: Array, usual: int) -> int:
    """The order of the differences: the user's or the usual, as far as the data allow."""
    size = basis.core.stop - basis.core.start
    order = min(usual, size - 1) if spec.d is None else spec.d
    if order >= size:
        raise InputError(
            f"{spec.label}: d={order} needs more than {size} splines. Lower d or raise ndx."
        )
    # With m distinct values, the data fix no more than a polynomial of m coefficients.
    if len(np.unique(x[:FIRST_ROWS])) < order:
        n_distinct = len(np.unique(x))
        order = min(order, max(n_distinct, 2))
    return order
