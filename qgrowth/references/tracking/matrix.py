"""Reading and checking a published matrix of correlations."""

from __future__ import annotations

from bisect import bisect_left
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError, warn
from qgrowth.formula import Covariate
from qgrowth.formula.newdata import read_like
from qgrowth.frames.table import Table
from qgrowth.messages import shown
from qgrowth.references.tracking.tabulated import LEAST_EIGENVALUE, TabulatedCorrelation
from qgrowth.references.tracking.visits import checked_columns

READ_ADVICE = "Read a file with pd.read_csv(path, index_col=0), so that the ages are the index."
# Two numbers that should be equal may differ by this share, as they do in single precision.
ROUNDING = 1e-6


def read_correlation(curves: Curves, table: Any, id: Any, variable: Any) -> TabulatedCorrelation:
    """See `Reference.tracking_from_table`."""
    id, variable = checked_columns(curves, id, variable)
    covariate = curves.layout.covariates[variable]
    _check_shape(table)

    # Put the rows and the columns in order of age.
    ages = _read_ages(covariate, table.index, "index")
    column_ages = _read_ages(covariate, table.columns, "columns")
    table = table.iloc[np.argsort(ages), np.argsort(column_ages)]
    ages = np.sort(ages)
    differs = ~np.isclose(ages, np.sort(column_ages), rtol=ROUNDING, atol=0)
    if differs.any():
        place = differs.argmax()
        raise InputError(
            f"The index and the columns must hold the same ages, but the index has "
            f"{table.index[place]} where the columns have {table.columns[place]}. {READ_ADVICE}"
        )

    labels = [str(label) for label in table.index]
    matrix = _completed(_read_cells(table), labels)
    check_correlations(matrix, labels)
    _warn_of_other_units(ages, covariate)
    return TabulatedCorrelation.of(id, variable, ages, matrix)


def _check_shape(table: Any) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"correlation must be a pandas DataFrame with ages as its index and its columns, not "
            f"{type(table).__name__}. Use pd.DataFrame(values, index=ages, columns=ages)."
        )
    n_rows, n_columns = table.shape
    if n_rows != n_columns or n_rows < 2:
        raise InputError(
            f"correlation must be square, with at least two ages, but has {n_rows:,} rows and "
            f"{n_columns:,} columns. {READ_ADVICE}"
        )
    if n_rows > limits.TABULATED_AGES:
        raise InputError(
            f"correlation has {n_rows:,} ages, and the limit is {limits.TABULATED_AGES:,}. Keep "
            "fewer, as with correlation.iloc[::7, ::7]."
        )


def _read_ages(covariate: Covariate, labels: pd.Index, axis: str) -> Array:
    """The labels as ages. Those of a file's header are text, such as "0.5"."""
    column = pd.Series(list(labels))
    if covariate.kind == "numeric" and types.is_string_dtype(column):
        with suppress(ValueError):
            column = pd.to_numeric(column)
    try:
        ages = read_like(covariate, Table({covariate.name: column})).values
    except InputError as error:
        raise InputError(
            f"The {axis} of correlation must hold values of {covariate.name}, in the units of "
            f"the chart. {error}"
        ) from error
    if np.isnan(ages).any():
        raise InputError(f"An age is missing from the {axis} of correlation. Fill it in.")
    repeated = pd.Index(ages).duplicated()
    if repeated.any():
        raise InputError(
            f"The age {labels[repeated.argmax()]} is repeated in the {axis} of correlation. Keep "
            "one row and one column for each age, and one matrix for each sex."
        )
    return ages


def _read_cells(table: pd.DataFrame) -> Array:
    """The numbers, with NaN for a blank."""
    numbers = table.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for row, column in np.argwhere(np.isnan(numbers) & table.notna().to_numpy()):
        cell = table.iat[row, column]
        if str(cell).strip():
            raise InputError(
                f"The correlation of ages {table.index[row]} and {table.columns[column]} is "
                f"{shown(cell)}, which is not a number. Correct it. If the file uses decimal "
                'commas, read it with pd.read_csv(..., decimal=",").'
            )
    return numbers


def _completed(cells: Array, labels: list[str]) -> Array:
    """The symmetric matrix, of which journals often print one triangle."""
    matrix = np.where(np.isnan(cells), cells.T, cells)
    blank_diagonal = np.flatnonzero(np.isnan(np.diagonal(matrix)))
    matrix[blank_diagonal, blank_diagonal] = 1.0
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise InputError(
            f"The correlation of ages {labels[row]} and {labels[column]} is missing. Fill it in, "
            "or drop one of those ages from the index and the columns."
        )
    asymmetric = ~np.isclose(matrix, matrix.T, rtol=0, atol=ROUNDING)
    if asymmetric.any():
        row, column = np.argwhere(asymmetric)[0]
        raise InputError(
            f"correlation must be symmetric, but ages {labels[row]} and {labels[column]} have "
            f"{matrix[row, column]:g} one way and {matrix[column, row]:g} the other. Correct one. "
            "If each triangle is for one sex, leave the other blank."
        )
    return (matrix + matrix.T) / 2


def check_correlations(matrix: Array, labels: list[str]) -> None:
    """Refuse a symmetric matrix that no cohort could have, or that shows no tracking."""
    diagonal = np.diagonal(matrix)
    not_one = np.abs(diagonal - 1) > ROUNDING
    if not_one.any():
        place = not_one.argmax()
        raise InputError(
            f"The diagonal of correlation must be 1, but is {diagonal[place]:g} at age "
            f"{labels[place]}. Divide percentages by 100, and covariances by the two SDs. If it "
            "is the correlation of two measurements at one age, put 1 in its place."
        )
    too_large = np.triu(np.abs(matrix) >= 1, 1)
    if too_large.any():
        row, column = np.argwhere(too_large)[0]
        raise InputError(
            f"The correlation of ages {labels[row]} and {labels[column]} is "
            f"{matrix[row, column]:g}, but must lie strictly between -1 and 1. Correct it, give "
            "more decimals, or divide percentages by 100."
        )
    neighbours = np.diagonal(matrix, 1)
    if (neighbours <= 0).any():
        place = (neighbours <= 0).argmax()
        raise InputError(
            f"The correlation of the neighbouring ages {labels[place]} and {labels[place + 1]} is "
            f"{neighbours[place]:g}, but tracking needs it to be positive. Check that the table "
            "is of z-scores, not of gains."
        )
    least = np.linalg.eigvalsh(matrix)[0]
    if least < LEAST_EIGENVALUE:
        raise InputError(
            f"No cohort could have these correlations: the matrix is not positive definite (its "
            f"least eigenvalue is {least:.2g}). They first contradict each other at age "
            f"{labels[_first_contradiction(matrix)]}. Look for a mistyped cell in that row. If "
            "rounding is the cause, give more decimals or keep fewer ages."
        )


def _first_contradiction(matrix: Array) -> int:
    """The first row with which the leading rows and columns stop being positive definite."""

    def is_singular(last: int) -> bool:
        leading = matrix[: last + 1, : last + 1]
        return bool(np.linalg.eigvalsh(leading)[0] < LEAST_EIGENVALUE)

    return bisect_left(range(len(matrix)), True, key=is_singular)


def _warn_of_other_units(ages: Array, covariate: Covariate) -> None:
    outside = (ages < covariate.low) | (ages > covariate.high)
    if outside.mean() > 0.5:
        warn(
            f"Most of the table's ages, {ages[0]:g} to {ages[-1]:g}, lie outside the chart's range "
            f"of {covariate.name}, {covariate.low:g} to {covariate.high:g}. Check that they are in "
            "the same units."
        )
