"""A right-hand side for a table of features, for callers who give none."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import warn
from qgrowth.frames.columns import Column, read_column
from qgrowth.frames.table import Table
from qgrowth.frames.text import check_not_numbers
from qgrowth.messages import quoted

# A convention: a column with fewer distinct values than this gets a line and not a smooth.
FEWEST_VALUES = 5
# A smooth leaves a line and a parabola unpenalised.
FREE_IN_SMOOTH = 2
# A convention: smooths need this many distinct rows for each unpenalised coefficient.
ROWS_FOR_EACH_FREE = 3
# A direction of unit length is redundant if less than this lies outside the earlier terms.
REDUNDANT = 1e-5
# Beyond this many levels a factor's intercepts are penalised, and so need no room of their own.
MOST_FREE_LEVELS = 50


def automatic_terms(features: pd.DataFrame, y_spread: float) -> list[str]:
    """A smooth of each numeric column and a factor for each other, as far as the rows allow."""
    columns = _varying_columns(features)
    if not columns:
        return []
    terms = _additive_terms(columns)
    if len(columns) == 1:
        return terms

    # The rows must be enough for the coefficients that no penalty holds.
    rows = np.column_stack([column.values for column in columns])
    distinct = len(np.unique(rows, axis=0))
    smooths = sum(term.startswith("ps(") for term in terms)
    free = 1 + len(terms) + (FREE_IN_SMOOTH - 1) * smooths
    too_few_for_lines = distinct <= len(columns)
    too_few_for_smooths = smooths > 0 and distinct < ROWS_FOR_EACH_FREE * free
    if not too_few_for_lines and not too_few_for_smooths:
        return terms

    warn(
        f"{distinct} distinct rows are too few for a smooth of each of {len(columns)} columns, so "
        "the fit is linear, with a ridge penalty. Give formula= to choose the terms."
    )
    return _ridge_terms(columns, lam=1 / y_spread)


def _varying_columns(features: pd.DataFrame) -> list[Column]:
    """The checked columns, without those that are constant."""
    table = Table(features)
    columns = [read_column(name, table[name], features.index) for name in table.names]
    for column in columns:
        column.check_finite()

    varying = []
    for column in columns:
        if np.ptp(column.values) > 0:
            column = column.take(slice(None), features.index)  # drops unused levels
            check_not_numbers(column)  # which a C() in the terms would turn off
            varying.append(column)
    return varying


def _additive_terms(columns: list[Column]) -> list[str]:
    """Each column gets the richest term whose unpenalised part the earlier ones do not hold."""
    # An orthonormal basis of the unpenalised parts so far, starting with the intercept.
    count = len(columns[0].values)
    spanned = np.full((count, 1), count**-0.5)

    terms = []
    for column in columns:
        name = quoted(column.name)
        if len(column.levels) > MOST_FREE_LEVELS:
            terms.append(f"ps(C({name}))")
            continue
        for term, directions in _candidates(column, name):
            remainder = directions - spanned @ (spanned.T @ directions)
            new, singular_values, _ = np.linalg.svd(remainder, full_matrices=False)
            rank = np.count_nonzero(singular_values > REDUNDANT)
            if rank == directions.shape[1]:
                spanned = np.column_stack([spanned, new])
                terms.append(term)
                break
            if column.levels and rank > 0:
                # The factor is partly nested in earlier terms. A penalty makes it estimable.
                terms.append(f"ps(C({name}))")
    return terms


def _candidates(column: Column, name: str) -> list[tuple[str, Array]]:
    """Terms, richest first, with their unpenalised directions at unit length."""
    if column.levels:
        # An indicator of each level but the first.
        indicators = column.values[:, None] == np.arange(1, len(column.levels))
        return [(name, _unit_columns(indicators.astype(float)))]

    x = (column.values - column.values.mean()) / np.ptp(column.values)
    exponents = np.arange(1, FREE_IN_SMOOTH + 1)
    powers = _unit_columns(x[:, None] ** exponents)
    line = (name, powers[:, :1])
    if len(np.unique(x)) < FEWEST_VALUES:
        return [line]
    return [(f"ps({name})", powers), line]


def _unit_columns(matrix: Array) -> Array:
    return np.asarray(matrix / np.linalg.norm(matrix, axis=0))


def _ridge_terms(columns: list[Column], lam: float) -> list[str]:
    """A penalised term for each factor, and one for all the numeric columns together."""
    ridge = f"penalty='l2', lam={lam:.6g}"
    factors = [quoted(column.name) for column in columns if column.levels]
    numeric = [quoted(column.name) for column in columns if not column.levels]
    terms = [f"ps(C({name}), {ridge})" for name in factors]
    if numeric:
        terms.append(f"ps(cbind({', '.join(numeric)}), st=True, {ridge})")
    return terms
