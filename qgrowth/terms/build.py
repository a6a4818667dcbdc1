"""From a formula's descriptions to terms: one function for each kind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Feature, LinearSpec, Sample, SmoothSpec, penalty_weights
from qgrowth.terms import penalties
from qgrowth.terms.bases import Basis, LevelBasis, NumericBasis, SplineBasis
from qgrowth.terms.knots import default_basis, even_knots
from qgrowth.terms.rows import NO_ROWS, Rows
from qgrowth.terms.support import Points
from qgrowth.terms.term import Penalty, Term

SPLINE_COMPLEXITY = 2.0


def build_terms(sample: Sample, y: Array) -> tuple[Term, ...]:
    """Linear terms, then penalised ones. The response `y` guides the default knots."""
    terms = [linear_term(spec, sample.layout.features) for spec in sample.layout.linear]
    for spec in sample.layout.smooths:
        terms += BUILDERS[spec.kind](spec, sample, y)
        if (size := sum(term.size for term in terms)) > limits.COEFFICIENTS:
            raise InputError(
                f"With {spec.label} the model has {size:,} coefficients; the limit is "
                f"{limits.COEFFICIENTS:,}. Merge levels or use a smaller ndx."
            )
    if not terms:
        raise InputError("The formula has no terms. Write y ~ 1 for quantiles of y alone.")
    return tuple(terms)


def linear_term(spec: LinearSpec, features: dict[str, Feature]) -> Term:
    bases = tuple(
        NumericBasis(label, len(features[label].names))
        if coding is None
        else LevelBasis(label, coding.shape[1], Rows.from_dense(coding))
        for label, coding in zip(spec.features, spec.codings, strict=True)
    )
    return Term(spec.label, "linear", bases, spec.names)


def spline_terms(spec: SmoothSpec, sample: Sample, y: Array) -> list[Term]:
    """One smooth, one varying coefficient, or a smooth for each level of `by`."""
    x = sample.values[spec.feature][:, 0]
    basis = _spline_basis(spec, sample, y)
    if spec.by is None:
        return [_spline_term(spec, spec.label, (basis,), x)]
    by, levels = sample.values[spec.by], sample.layout.features[spec.by].levels
    if not levels:
        size = np.sqrt(np.average(by[:, 0] ** 2, weights=sample.weights))
        return [_spline_term(spec, spec.label, (basis, NumericBasis(spec.by, 1)), x, size)]
    if len(levels) * basis.size > limits.SPLINE_COLUMNS:
        raise InputError(
            f"{spec.label}: {len(levels):,} levels with {basis.size} splines each pass the limit "
            f"of {limits.SPLINE_COLUMNS:,} columns. Fit them apart with gcrq_many(groups=...)."
        )
    terms = []
    for code, level in enumerate(levels):
        indicator = Rows.constant(len(levels)).scaled(np.arange(len(levels)) == code)
        own, rows = basis, by == code
        if basis.support is not None:
            points = Points.of(x[rows], y[rows], sample.weights[rows])
            own = replace(basis, support=points.support(basis))
        bases = own, LevelBasis(spec.by, 1, indicator)
        terms.append(_spline_term(spec, f"{spec.label}[{level}]", bases, x[rows]))
    return terms


def levels_terms(spec: SmoothSpec, sample: Sample, y: Array) -> list[Term]:
    """A penalised intercept for each level of a factor."""
    levels = sample.layout.features[spec.feature].levels
    basis = LevelBasis(spec.feature, len(levels), Rows.diagonal(np.ones(len(levels))))
    names = tuple(f"{spec.label}[{level}]" for level in levels)
    penalty = _lasso_or_ridge(spec, np.ones(len(levels)), len(y), 1.0)
    return [Term(spec.label, "levels", (basis,), names, penalty)]


def matrix_terms(spec: SmoothSpec, sample: Sample, y: Array) -> list[Term]:
    """A penalised slope for each column of a matrix."""
    matrix, columns = sample.values[spec.feature], sample.layout.features[spec.feature].names
    centred = matrix - np.average(matrix, axis=0, weights=sample.weights)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=sample.weights))
    if (constant := np.ptp(matrix, axis=0) == 0).any():
        raise InputError(
            f"{spec.label}: column {columns[constant.argmax()]!r} is constant. Drop it."
        )
    penalty = _lasso_or_ridge(spec, spread if spec.st else np.ones(len(columns)), len(y), spread)
    names = tuple(f"{spec.label}[{column}]" for column in columns)
    return [Term(spec.label, "matrix", (NumericBasis(spec.feature, len(columns)),), names, penalty)]


BUILDERS = {"spline": spline_terms, "levels": levels_terms, "matrix": matrix_terms}


def _spline_basis(spec: SmoothSpec, sample: Sample, y: Array) -> SplineBasis:
    x = sample.values[spec.feature][:, 0]
    low, high = float(x.min()), float(x.max())
    if spec.knots is not None:
        knots = spec.knots
        if len(knots) < 2 * spec.deg + 2 or knots[spec.deg] > low or knots[-spec.deg - 1] < high:
            raise InputError(
                f"{spec.label}: knots must be the full knot vector, with {spec.deg + 1} knots at "
                f"or below the lowest value ({low:g}) and {spec.deg + 1} at or above the highest "
                f"({high:g}). Add those, or give ndx instead."
            )
    elif spec.ndx is not None:
        knots = even_knots(low, high, spec.ndx, spec.deg)
    elif spec.pen_matrix is not None or isinstance(spec.var_pen, np.ndarray):
        knots = even_knots(low, high, 9, spec.deg)  # R's default, which such arrays assume.
    else:
        # With a numeric `by`, y against x says nothing of how the coefficient varies.
        adapt = spec.by is None or bool(sample.layout.features[spec.by].levels)
        points = Points.of(x, y, sample.weights)
        basis = default_basis(spec.feature, points, spec.deg, adapt=adapt)
        return replace(basis, support=points.support(basis))
    return SplineBasis(spec.feature, knots, spec.deg, low, high)


def _spline_term(
    spec: SmoothSpec, label: str, bases: tuple[Basis, ...], x: Array, column_scale: float = 1.0
) -> Term:
    basis = bases[0]
    assert isinstance(basis, SplineBasis)
    rows = _weighted(_penalty_matrix(spec, basis, x), spec)
    penalty = Penalty(
        spec,
        spec.label if spec.shared_pen else label,
        Rows.from_dense(rows),
        penalties.null_space(rows),
        Rows.from_dense(penalties.shape_rows(basis, spec.monotone, spec.concave)),
        SPLINE_COMPLEXITY if spec.K is None else spec.K,
        column_scale,
    )
    names = tuple(f"{label}.{j + 1}" for j in range(basis.size))
    return Term(label, "spline", bases, names, penalty)


def _penalty_matrix(spec: SmoothSpec, basis: SplineBasis, x: Array) -> Array:
    if spec.pen_matrix is not None:
        if spec.pen_matrix.shape[1] == basis.size - 1:
            # R's form measures each coefficient from the first, which it drops.
            return np.column_stack([-spec.pen_matrix.sum(axis=1), spec.pen_matrix])
        return _given_pen_matrix(spec, basis.size)
    if spec.penalty == "curvature":
        return penalties.curvature_rows(basis)
    size = basis.core.stop - basis.core.start
    order = min(3, size - 1) if spec.d is None else spec.d
    if order >= size:
        raise InputError(
            f"{spec.label}: d={order} needs more than {size} splines. Lower d or raise ndx."
        )
    # With m distinct values, the data fix no more than a polynomial of m coefficients.
    if len(np.unique(x[:100])) < order:
        order = min(order, max(len(np.unique(x)), 2))
    # Plain differences smooth on the knots' own scale; a given d promises a polynomial in x.
    spaced = spec.knots is None and spec.ndx is None and spec.d is not None
    return penalties.roughness(basis, order, spaced=spaced)


def _given_pen_matrix(spec: SmoothSpec, size: int) -> Array:
    assert spec.pen_matrix is not None
    if spec.pen_matrix.shape[1] != size:
        raise InputError(
            f"{spec.label}: pen_matrix has {spec.pen_matrix.shape[1]} columns, but the term has "
            f"{size} coefficients. Give it one column for each (a spline has ndx + deg)."
        )
    return spec.pen_matrix


def _weighted(rows: Array, spec: SmoothSpec) -> Array:
    return rows * _row_weights(spec, len(rows))[:, None]


def _row_weights(spec: SmoothSpec, count: int) -> Array:
    """The factors on the rows that multiply each row's penalty by its `var_pen`."""
    weights = np.ones(count) if spec.var_pen is None else penalty_weights(spec.var_pen, count)
    return weights if spec.penalty == "l1" else np.sqrt(weights)


def _lasso_or_ridge(
    spec: SmoothSpec, scale: Array, n_rows: int, column_scale: Array | float
) -> Penalty:
    size = len(scale)
    if spec.pen_matrix is None:
        diagonal = scale * _row_weights(spec, size)
        rows, unpenalised = Rows.diagonal(diagonal), np.flatnonzero(diagonal == 0)
        free = (np.arange(size)[:, None] == unpenalised).astype(float)
    else:
        matrix = _weighted(_given_pen_matrix(spec, size) * scale, spec)
        rows, free = Rows.from_dense(matrix), penalties.null_space(matrix)
    usual = max(np.log(n_rows / size ** (2 / 3)), 1.0) if spec.penalty == "l1" else 1.0
    complexity = usual if spec.K is None else spec.K
    return Penalty(spec, spec.label, rows, free, NO_ROWS, complexity, column_scale)
