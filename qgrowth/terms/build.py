"""From a formula's descriptions to terms: one function for each kind."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Feature, LinearSpec, Sample, SmoothSpec
from qgrowth.terms import penalties
from qgrowth.terms.bases import Basis, LevelBasis, NumericBasis
from qgrowth.terms.rows import NO_ROWS, Rows
from qgrowth.terms.splines import spline_terms
from qgrowth.terms.term import Penalty, Term


def build_terms(sample: Sample, y: Array) -> tuple[Term, ...]:
    """Linear terms, then penalised ones. The response `y` guides the default knots."""
    layout = sample.layout
    terms = [linear_term(spec, layout.features) for spec in layout.linear]

    # A surface has a spec for each direction, and these share its label.
    for (label, kind), specs in groupby(layout.smooths, attrgetter("label", "kind")):
        build = BUILDERS[kind]
        terms += build(list(specs), sample, y)
        size = sum(term.size for term in terms)
        if size > limits.COEFFICIENTS:
            raise InputError(
                f"With {label} the model has {size:,} coefficients; the limit is "
                f"{limits.COEFFICIENTS:,}. Merge levels or use a smaller ndx."
            )
    if not terms:
        raise InputError("The formula has no terms. Write y ~ 1 for quantiles of y alone.")
    return tuple(terms)


def linear_term(spec: LinearSpec, features: dict[str, Feature]) -> Term:
    """An unpenalised term: the product of its numeric columns and its coded factors."""
    bases: list[Basis] = []
    for label, coding in zip(spec.features, spec.codings, strict=True):
        if coding is None:
            size = len(features[label].names)
            bases.append(NumericBasis(label, size))
        else:
            size = coding.shape[1]
            bases.append(LevelBasis(label, size, Rows.from_dense(coding)))
    return Term(spec.label, "linear", tuple(bases), spec.names)


def levels_terms(specs: Sequence[SmoothSpec], sample: Sample, y: Array) -> list[Term]:
    """A penalised intercept for each level of a factor."""
    (spec,) = specs
    levels = sample.layout.features[spec.feature].levels
    ones = np.ones(len(levels))
    basis = LevelBasis(spec.feature, len(levels), Rows.diagonal(ones))
    names = tuple(f"{spec.label}[{level}]" for level in levels)
    penalty = _lasso_or_ridge(spec, ones, n_rows=len(y), column_scale=1.0)
    return [Term(spec.label, "levels", (basis,), names, (penalty,))]


def matrix_terms(specs: Sequence[SmoothSpec], sample: Sample, y: Array) -> list[Term]:
    """A penalised slope for each column of a matrix."""
    (spec,) = specs
    matrix = sample.values[spec.feature]
    columns = sample.layout.features[spec.feature].names
    is_constant = np.ptp(matrix, axis=0) == 0
    if is_constant.any():
        column = columns[is_constant.argmax()]
        raise InputError(f"{spec.label}: column {column!r} is constant. Drop it.")

    mean = np.average(matrix, axis=0, weights=sample.weights)
    variance = np.average((matrix - mean) ** 2, axis=0, weights=sample.weights)
    sd = np.sqrt(variance)
    # Penalising a slope times its column's SD is the same as standardising the column.
    scale = sd if spec.st else np.ones(len(columns))
    penalty = _lasso_or_ridge(spec, scale, n_rows=len(y), column_scale=sd)

    basis = NumericBasis(spec.feature, len(columns))
    names = tuple(f"{spec.label}[{column}]" for column in columns)
    return [Term(spec.label, "matrix", (basis,), names, (penalty,))]


BUILDERS = {"spline": spline_terms, "levels": levels_terms, "matrix": matrix_terms}


def _lasso_or_ridge(
    spec: SmoothSpec, scale: Array, n_rows: int, column_scale: Array | float
) -> Penalty:
    """A penalty on the coefficients times `scale`, or on the user's `pen_matrix` of those."""
    size = len(scale)
    if spec.pen_matrix is None:
        # Thousands of subjects are usual, so no dense square matrix is formed.
        diagonal = scale * penalties.row_weights(spec, size)
        rows = Rows.diagonal(diagonal)
        unpenalised = np.flatnonzero(diagonal == 0)
        null_space = (np.arange(size)[:, None] == unpenalised).astype(float)
    else:
        matrix = penalties.given_matrix(spec, size) * scale
        matrix *= penalties.row_weights(spec, len(matrix))[:, None]
        rows = Rows.from_dense(matrix)
        null_space = penalties.null_space(matrix)
    return Penalty(
        spec,
        label=spec.label,
        group=spec.label,
        rows=rows,
        null_space=null_space,
        shape=NO_ROWS,
        complexity=_complexity(spec, n_rows, size),
        column_scale=column_scale,
    )


def _complexity(spec: SmoothSpec, n_rows: int, size: int) -> float:
    """The factor K on the degrees of freedom of a lasso or a ridge."""
    if spec.K is not None:
        return spec.K
    if spec.penalty != "l1":
        return 1.0
    # quantregGrowth's log(n / p^(2/3)), kept from falling below one where p is large.
    return float(max(np.log(n_rows / size ** (2 / 3)), 1.0))
