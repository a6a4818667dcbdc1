"""From a formula's descriptions to terms: one function for each kind."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Feature, LinearSpec, Sample, SmoothSpec
from qgrowth.terms import penalties
from qgrowth.terms.bases import LevelBasis, NumericBasis
from qgrowth.terms.rows import NO_ROWS, Rows
from qgrowth.terms.splines import spline_terms
from qgrowth.terms.term import Penalty, Term


def build_terms(sample: Sample, y: Array) -> tuple[Term, ...]:
    """Linear terms, then penalised ones. The response `y` guides the default knots."""
    terms = [linear_term(spec, sample.layout.features) for spec in sample.layout.linear]
    for (label, kind), specs in groupby(
        sample.layout.smooths, lambda spec: (spec.label, spec.kind)
    ):
        terms += BUILDERS[kind](list(specs), sample, y)
        if (size := sum(term.size for term in terms)) > limits.COEFFICIENTS:
            raise InputError(
                f"With {label} the model has {size:,} coefficients; the limit is "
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


def levels_terms(specs: Sequence[SmoothSpec], sample: Sample, y: Array) -> list[Term]:
    """A penalised intercept for each level of a factor."""
    (spec,) = specs
    levels = sample.layout.features[spec.feature].levels
    basis = LevelBasis(spec.feature, len(levels), Rows.diagonal(np.ones(len(levels))))
    names = tuple(f"{spec.label}[{level}]" for level in levels)
    penalty = _lasso_or_ridge(spec, np.ones(len(levels)), len(y), 1.0)
    return [Term(spec.label, "levels", (basis,), names, (penalty,))]


def matrix_terms(specs: Sequence[SmoothSpec], sample: Sample, y: Array) -> list[Term]:
    """A penalised slope for each column of a matrix."""
    (spec,) = specs
    matrix, columns = sample.values[spec.feature], sample.layout.features[spec.feature].names
    centred = matrix - np.average(matrix, axis=0, weights=sample.weights)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=sample.weights))
    if (constant := np.ptp(matrix, axis=0) == 0).any():
        raise InputError(
            f"{spec.label}: column {columns[constant.argmax()]!r} is constant. Drop it."
        )
    penalty = _lasso_or_ridge(spec, spread if spec.st else np.ones(len(columns)), len(y), spread)
    names = tuple(f"{spec.label}[{column}]" for column in columns)
    return [
        Term(spec.label, "matrix", (NumericBasis(spec.feature, len(columns)),), names, (penalty,))
    ]


BUILDERS = {"spline": spline_terms, "levels": levels_terms, "matrix": matrix_terms}


def _lasso_or_ridge(
    spec: SmoothSpec, scale: Array, n_rows: int, column_scale: Array | float
) -> Penalty:
    size = len(scale)
    if spec.pen_matrix is None:
        diagonal = scale * penalties.row_weights(spec, size)
        rows, unpenalised = Rows.diagonal(diagonal), np.flatnonzero(diagonal == 0)
        free = (np.arange(size)[:, None] == unpenalised).astype(float)
    else:
        matrix = penalties.given_matrix(spec, size) * scale
        matrix *= penalties.row_weights(spec, len(matrix))[:, None]
        rows, free = Rows.from_dense(matrix), penalties.null_space(matrix)
    usual = max(np.log(n_rows / size ** (2 / 3)), 1.0) if spec.penalty == "l1" else 1.0
    complexity = usual if spec.K is None else spec.K
    return Penalty(spec, spec.label, spec.label, rows, free, NO_ROWS, complexity, column_scale)
