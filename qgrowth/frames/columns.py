"""One column of any dtype as floats or as level codes."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.frames.misread import number_advice, worst_text
from qgrowth.frames.table import Level
from qgrowth.frames.vectors import matrix_names
from qgrowth.messages import in_row, shown

Kind = Literal["numeric", "categorical", "duration", "date", "matrix"]
_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64(0, "s")


@dataclass(frozen=True, eq=False)
class Column:
    """A checked column.

    Its `values` are floats, with NaN where missing. Those of a categorical column are
    positions in `levels`, with -1 where missing.
    """

    name: str
    kind: Kind
    values: Array
    levels: tuple[Level, ...] = ()
    names: tuple[str, ...] = ()
    declared: bool = False  # a Categorical, so the user means it as a factor
    index: pd.Index | None = None  # for messages
    whole: Column | None = None  # before rows were left out, for messages

    def missing(self) -> Array:
        """Which rows lack a value."""
        if self.kind == "categorical":
            return self.values < 0
        absent: Array = np.isnan(self.values)
        return np.asarray(absent.any(axis=1)) if absent.ndim == 2 else absent

    def numbers(self) -> Array:
        """The values as floats. Labels will do if they are numbers or booleans."""
        if self.kind != "categorical":
            return self.values
        if any(isinstance(level, str) for level in self.levels):
            example, advice = self.why_text()
            raise InputError(
                f"column {self.name!r} holds text, such as {example}, where numbers are needed.\n"
                f"{advice}"
            )
        return np.array([*self.levels, np.nan], dtype=float)[self.values]

    def why_text(self) -> tuple[str, str]:
        """The cell that best shows why this is not a column of numbers, and how to mend it.

        It may lie in a row that was left out, such as a row of units under the header.
        """
        column = self.whole or self
        code = worst_text(column.levels)
        return column.example(code), number_advice(self.name, column.levels[code])

    def example(self, code: int) -> str:
        """A level, and the first row that has it."""
        rows = np.flatnonzero(self.values == code)
        return shown(self.levels[code]) + (in_row(self.index, rows[0]) if len(rows) else "")

    def recoded(self, levels: Sequence[Level]) -> Array:
        """Positions in other levels, with -1 for a value that is missing or not among them."""
        if self.levels == levels:
            return self.values
        position = {level: code for code, level in enumerate(levels)}
        table = np.array([*(position.get(level, -1) for level in self.levels), -1], dtype=np.intp)
        return table[self.values]

    def take(self, positions: Array | slice, index: pd.Index | None) -> Column:
        """Some rows, without the levels that they do not use."""
        column = replace(self, values=self.values[positions], index=index)
        if self.kind != "categorical":
            return column
        counts = np.bincount(column.values + 1, minlength=len(self.levels) + 1)[1:]
        levels = tuple(level for level, count in zip(self.levels, counts, strict=True) if count)
        return replace(
            column, values=column.recoded(levels), levels=levels, whole=self.whole or self
        )

    def check_finite(self) -> None:
        """Refuse infinite values."""
        if self.kind != "categorical" and np.isinf(self.values).any():
            where = tuple(np.argwhere(np.isinf(self.values))[0])
            raise InputError(
                f"Column {self.name!r} holds an infinite value, {self.values[where]}"
                f"{in_row(self.index, where[0])}. Correct it, or make it missing with "
                "data.replace([np.inf, -np.inf], np.nan)."
            )


def read_column(name: str, rows: pd.Series | pd.DataFrame, index: pd.Index | None) -> Column:
    """Read a column, inferring its kind from its contents. The result is a copy."""
    if isinstance(rows, pd.DataFrame):
        return _read_matrix(name, rows, index)
    dtype = rows.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return read_labels(name, rows, index)
    if dtype.kind in "fiu":
        values = rows.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return Column(name, "numeric", values, index=index)
    if dtype.kind in "mM":
        return Column(name, "duration" if dtype.kind == "m" else "date", days(rows), index=index)
    codes, distinct = _factorize(name, rows)
    kinds = {_kind_of(value) for value in distinct}
    if len(kinds) > 1 or kinds == {"categorical"}:
        return _labelled(name, codes, distinct, False, index)
    kind = kinds.pop() if kinds else "numeric"
    table = np.array(distinct, dtype=float) if kind == "numeric" else days(distinct)
    return Column(name, kind, np.append(table, np.nan)[codes], index=index)


def read_labels(name: str, rows: pd.Series | pd.DataFrame, index: pd.Index | None) -> Column:
    """A column as a factor, whatever it holds. Levels are sorted unless a Categorical has them."""
    if isinstance(rows, pd.DataFrame):
        raise InputError(f"{name!r} is a matrix, where a single column of labels is needed.")
    if isinstance(rows.dtype, pd.CategoricalDtype):
        codes, distinct = rows.cat.codes.to_numpy(), rows.cat.categories.tolist()
        return _labelled(name, codes, distinct, True, index)
    return _labelled(name, *_factorize(name, rows), False, index)


def _factorize(name: str, rows: pd.Series) -> tuple[Array, list[Any]]:
    try:
        if types.is_complex_dtype(rows.dtype):
            raise TypeError("complex")
        codes, distinct = pd.factorize(rows)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {name!r} holds values such as {shown(rows.iloc[0])}. "
            "Each cell must be one real number or one label."
        ) from error
    return codes, distinct.tolist()


def _labelled(
    name: str, codes: Array, distinct: list[Any], declared: bool, index: pd.Index | None
) -> Column:
    found = [as_level(value) for value in distinct]
    levels = list(dict.fromkeys(level for level in found if level is not None))
    if not declared:
        levels.sort(key=lambda level: (isinstance(level, str), level))
    position: dict[Level | None, int] = {level: code for code, level in enumerate(levels)}
    table = np.array([*(position.get(level, -1) for level in found), -1], dtype=np.intp)
    return Column(name, "categorical", table[codes], tuple(levels), (), declared, index)


def as_level(value: Any) -> Level | None:
    """A label as a plain value, so that 1.0 is 1. Blank text is missing."""
    if isinstance(value, str):
        return str(value) if value.strip() else None
    if isinstance(value, int):
        return value if isinstance(value, bool) else int(value)
    if isinstance(value, np.bool_):
        return bool(value)
    if _kind_of(value) != "numeric":
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    if isinstance(value, numbers.Integral) or float(value).is_integer():
        return int(value)
    return None if np.isnan(float(value)) else float(value)


def _kind_of(value: Any) -> Kind:
    if isinstance(value, str | bool | np.bool_):
        return "categorical"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "duration"
    if isinstance(value, datetime.date | np.datetime64):
        return "date"
    return "numeric" if isinstance(value, numbers.Real | Decimal) else "categorical"


def days(times: pd.Series | list[Any]) -> Array:
    """Durations in days, and dates in days since 1970 began in UTC."""
    if isinstance(times, pd.Series) and isinstance(times.dtype, np.dtype):
        values = times.to_numpy()
    elif _kind_of(times[0]) == "duration" if isinstance(times, list) else times.dtype.kind == "m":
        values = pd.Series(times).astype("timedelta64[us]").to_numpy()
    else:
        values = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_localize(None).to_numpy()
    return np.asarray((values if values.dtype.kind == "m" else values - _EPOCH) / _DAY)


def times(values: Array, kind: Kind) -> Array:
    """Days back to durations or dates."""
    durations = np.round(values * 86_400e6).astype("timedelta64[us]")
    return durations if kind == "duration" else _EPOCH + durations


def _read_matrix(name: str, rows: pd.DataFrame, index: pd.Index | None) -> Column:
    names = matrix_names(name, rows)
    if not names or len(set(names)) < len(names):
        raise InputError(f"The matrix {name!r} needs at least one column, each with its own name.")
    if all(dtype.kind in "fiub" for dtype in set(rows.dtypes)):
        values = rows.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        parts = (read_column(part, rows.iloc[:, j], index) for j, part in enumerate(names))
        values = np.column_stack([part.numbers() for part in parts])
    return Column(name, "matrix", values, names=tuple(names), index=index)
