"""The numbers of a published table, and the faults in them that make it unusable."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.formula.language.expressions import blamed_on
from qgrowth.frames.columns import read_column
from qgrowth.frames.table import Table
from qgrowth.frames.typed import DAYS_IN_A_WEEK, as_typed_numbers
from qgrowth.messages import in_row
from qgrowth.references.tables.columns import Roles
from qgrowth.references.tables.form import POSITIVE_PARAMETERS

# The steps to which tables are rounded, largest first. A gestation in weeks is rounded to days.
ROUNDING_STEPS = (1.0, 1 / DAYS_IN_A_WEEK, 0.1, 0.01, 1e-3, 1e-4, 1e-5)


def read_cells(table: Table, roles: Roles) -> tuple[Array, Array]:
    """The cells of the rows that are not blank, and those rows' positions in the table."""
    cells = np.column_stack([read_numbers(table, name) for name in roles.used])
    rows = _filled_rows(cells, roles.used, table.rows())
    cells = cells[rows]
    index = table.rows()[rows]
    if roles.form.z is None:
        _check_parameters(cells, roles, index)
    else:
        _check_order(cells, roles.used, index)
    return cells, rows


def read_numbers(table: Table, name: str) -> Array:
    """One column, with NaN where it is blank."""
    column = as_typed_numbers(read_column(name, table[name], table.rows()))
    column.check_finite()
    with blamed_on("The table"):
        return column.numbers()


def last_digit(numbers: Array) -> float:
    """The step to which a column was rounded, such as 0.1, or 0 if it was not."""
    for step in ROUNDING_STEPS:
        multiples = numbers / step
        if np.allclose(multiples, multiples.round(), rtol=1e-12, atol=0, equal_nan=True):
            return step
    return 0.0


def _filled_rows(cells: Array, names: list[str], index: pd.Index) -> Array:
    """The positions of the rows that are whole. Any other must be wholly blank."""
    blank = np.isnan(cells)
    blank_rows = np.asarray(blank.all(axis=1))
    gaps = blank & ~blank_rows[:, None]
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            f"The table's column {names[column]!r} is missing{in_row(index, row)}. Fill it in, or "
            "drop that row or column."
        )
    if blank_rows.all():
        raise InputError("The table has no rows. Check any filter that was applied to it.")
    if blank_rows.any():
        warn(
            f"{blank_rows.sum():,} of the table's {len(cells):,} rows are blank, and are left out."
        )
    return np.flatnonzero(~blank_rows)


def _check_parameters(cells: Array, roles: Roles, index: pd.Index) -> None:
    form = roles.form
    for parameter, header, column in zip(form.parameters, roles.used, cells.T, strict=True):
        wrong = column <= 0
        if parameter in POSITIVE_PARAMETERS and wrong.any():
            row = wrong.argmax()
            raise InputError(
                f"The table's {header} must be positive, but is {column[row]:g}"
                f"{in_row(index, row)}. Correct it, or drop that row."
            )
    short = ~form.reaches_tails(cells)
    if short.any():
        needed = "the values at 3 SD" if form.tails == "who" else "the 95th centile"
        raise InputError(
            f'tails="{form.tails}" needs {needed}, but L and S give none'
            f"{in_row(index, short.argmax())}. Check that S is a fraction of the median, such as "
            "0.12, or leave tails out."
        )


def _check_order(cells: Array, names: list[str], index: pd.Index) -> None:
    rises = np.diff(cells)
    if (rises < 0).any():
        row, lower = np.argwhere(rises < 0)[0]
        upper = lower + 1
        raise InputError(
            f"The table's centiles cross{in_row(index, row)}: {names[lower]!r} is "
            f"{cells[row, lower]:g}, above {names[upper]!r} at {cells[row, upper]:g}. Check those "
            "cells and headers."
        )
    if not rises.any():
        raise InputError("The table's centiles are all the same, so it cannot score anyone.")
