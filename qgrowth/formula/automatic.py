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

FEWEST_VALUES = 5
# A smooth leaves a line and a parabola unpenalised.
FREE_IN_SMOOTH = 2
ROWS_FOR_EACH_FREE = 3
REDUNDANT = 1e-5
# Beyond this many levels a factor's intercepts are penalised, and so need no room of their own.
MOST_FREE_LEVELS = 50


def automatic_terms(features: pd.DataFrame, y_spread: float) -> list[str]:
    """A smooth of each numeric column and a factor for each other, as far as the rows allow."""
    table = Table(features)
    columns = [read_column(name, table[name], features.index) for name in table.names]
    for column in columns:
        column.check_finite()
    columns = [c.take(slice(None), features.index) for c in columns if np.ptp(c.values) > 0]
    for column in columns:
        check_not_numbers(column)  # which the C() written below would turn off
    if not columns:
        return []
    distinct = len(np.unique(np.column_stack([column.values for column in columns]), axis=0))
    terms = _additive_terms(columns)
    smooths = sum(term.startswith("ps(") for term in terms)
    free = 1 + len(terms) + (FREE_IN_SMOOTH - 1) * smooths
    crowded = len(columns) >= distinct or (smooths and distinct < ROWS_FOR_EACH_FREE * free)
    if len(columns) == 1 or not crowded:
        return terms
    warn(
        f"{distinct} distinct rows are too few for a smooth of each of {len(columns)} columns, so "
        "the fit is linear, with a ridge penalty. Give formula= to choose the terms."
    )
    return _ridge_terms(columns, 1 / y_spread)


def _additive_terms(columns: list[Column]) -> list[str]:
    """Each column gets the richest term whose unpenalised part the earlier ones do not hold."""
    count = len(columns[0].values)
    held, terms = np.full((count, 1), count**-0.5), []
    for column in columns:
        name = quoted(column.name)
        if len(column.levels) > MOST_FREE_LEVELS:
            terms.append(f"ps(C({name}))")
            continue
        for term, directions in _candidates(column, name):
            left = directions - held @ (held.T @ directions)
            new, sizes, _ = np.linalg.svd(left, full_matrices=False)
            if len(sizes) == directions.shape[1] and sizes[-1] > REDUNDANT:
                held = np.column_stack([held, new])
                terms.append(term)
                break
        else:
            if column.levels and sizes[0] > REDUNDANT:
                terms.append(f"ps(C({name}))")  # nested in part
    return terms


def _candidates(column: Column, name: str) -> list[tuple[str, Array]]:
    """Terms, richest first, with their unpenalised directions at unit length."""
    if column.levels:
        found = [(name, 1.0 * (column.values[:, None] == np.arange(1, len(column.levels))))]
    else:
        x = ((column.values - column.values.mean()) / np.ptp(column.values))[:, None]
        found = [(name, x)]
        if len(np.unique(x)) >= FEWEST_VALUES:
            found.insert(0, (f"ps({name})", x ** np.arange(1, FREE_IN_SMOOTH + 1)))
    return [(term, part / np.linalg.norm(part, axis=0)) for term, part in found]


def _ridge_terms(columns: list[Column], lam: float) -> list[str]:
    ridge = f"penalty='l2', lam={lam:.6g}"
    terms = [f"ps(C({quoted(column.name)}), {ridge})" for column in columns if column.levels]
    if numeric := [quoted(column.name) for column in columns if not column.levels]:
        terms.append(f"ps(cbind({', '.join(numeric)}), st=True, {ridge})")
    return terms
