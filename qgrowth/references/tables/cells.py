"""The numbers of a published table, from any of its layouts, checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language.expressions import blamed_on
from qgrowth.frames.columns import read_column
from qgrowth.frames.table import Table
from qgrowth.messages import folded, in_row, listing
from qgrowth.references.tables import headers


@dataclass(frozen=True, eq=False)
class Cells:
    """Columns L, M and S if `z` is None, and otherwise the values at those z-scores."""

    values: Array
    z: Array | None


def wide_table(data: Any, covariates: Sequence[str]) -> tuple[Table, object]:
    """The table with a column for each covariate and curve, and the name of its columns' index."""
    unit = None
    if isinstance(data, pd.DataFrame):
        if data.columns.nlevels == 2 and "fit" in data.columns.get_level_values(1):
            data = data.xs("fit", axis=1, level=1)
        unit = data.columns.name
        indexed = [name for name in data.index.names if name is not None and name not in data]
        data = data.reset_index(indexed) if indexed else data
    table = Table(data)
    frame = table.snapshot(np.arange(len(table.rows()))) if table.names else pd.DataFrame()
    for name in covariates:
        alike = [header for header in frame if folded(header) == folded(name)]
        if name not in table and len(alike) == 1:
            frame = frame.rename(columns={alike[0]: name})
    table = Table(frame)
    if "fit" in table and ("tau" in table or "z" in table):
        unit = "z" if "z" in table else "tau"
        table = Table(_widened(table, covariates, unit))
    return table, unit


def _widened(table: Table, covariates: Sequence[str], unit: str) -> pd.DataFrame:
    """From the long form of `chart`. A repeated row stays one, to be judged with the others."""
    long = pd.DataFrame({name: table[name].array for name in (*covariates, unit, "fit")})
    copy = long.groupby([*covariates, unit], dropna=False, observed=True).cumcount()
    wide = long.set_index([*covariates, copy, unit])["fit"].unstack(unit)
    wide.columns = pd.Index([np.format_float_positional(level) + "0" for level in wide.columns])
    return wide.reset_index(list(covariates)).reset_index(drop=True)


def read_cells(table: Table, covariates: Sequence[str], unit: object) -> Cells:
    """L, M and S if the table has all three, and otherwise its centiles."""
    names = [name for name in table.names if name not in covariates]
    headers.refuse_renamed_repeats(names)
    lms = headers.lms_columns(names)
    if len(lms) == len(headers.LMS):
        values = _numbers(table, [lms[letter] for letter in headers.LMS])
        _check_lms(values, table.rows())
        return Cells(values, None)
    centiles = headers.centile_columns(names, unit)
    if len(centiles) < 2:
        lacking = [letter for letter in headers.LMS if letter not in lms]
        problem = f"no column {listing(lacking)}" if lms else "no L, M and S"
        raise InputError(
            f"The table has {problem}, nor two or more centiles with headers such as "
            f"{headers.SPELLINGS}. Its columns are {listing(table.names)}."
        )
    values = _numbers(table, list(centiles))
    _check_order(values, list(centiles), table.rows())
    return Cells(values, np.array(list(centiles.values())))


def _numbers(table: Table, names: list[str]) -> Array:
    """The columns, in which a row must be whole or wholly blank."""
    columns = [read_column(name, table[name], table.rows()) for name in names]
    for column in columns:
        column.check_finite()
    with blamed_on("The table"):
        values = np.column_stack([column.numbers() for column in columns])
    blank = np.isnan(values)
    if (gaps := blank & ~blank.all(axis=1, keepdims=True)).any():
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            f"The table's column {names[column]!r} is missing{in_row(table.rows(), row)}. Fill it "
            "in, or drop that row or column."
        )
    return values


def _check_lms(values: Array, index: pd.Index) -> None:
    for letter, column in zip("MS", values.T[1:], strict=True):
        if (wrong := column <= 0).any():
            raise InputError(
                f"The table's {letter} must be positive, but is {column[wrong][0]:g}"
                f"{in_row(index, wrong.argmax())}. Correct it, or drop that row."
            )


def _check_order(values: Array, names: list[str], index: pd.Index) -> None:
    if (crossed := np.diff(values) < 0).any():
        row, k = np.argwhere(crossed)[0]
        raise InputError(
            f"The table's centiles cross{in_row(index, row)}: {names[k]!r} is {values[row, k]:g}, "
            f"above {names[k + 1]!r} at {values[row, k + 1]:g}. Check those cells and headers."
        )
    if len(values) and not (np.diff(values) > 0).any():
        raise InputError("The table's centiles are all the same, so it cannot score anyone.")
