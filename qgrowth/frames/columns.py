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
_MICROSECONDS_IN_A_DAY = 86_400e6


@dataclass(frozen=True, eq=False)
class Column:
    """A checked column.

    Attributes
    ----------
    values : ndarray
        Floats, with NaN where missing. Those of a categorical column are codes: positions in
        `levels`, with -1 where missing. A table that is indexed by codes therefore ends with the
        entry for a missing value.
    names : tuple of str
        The names of a matrix's columns.
    declared : bool
        Whether it came as a Categorical, so that the user means it as a factor.
    index : Index or None
        The row labels, for messages.
    whole : Column or None
        The column before rows were left out, for messages.
    """

    name: str
    kind: Kind
    values: Array
    levels: tuple[Level, ...] = ()
    names: tuple[str, ...] = ()
    declared: bool = False
    index: pd.Index | None = None
    whole: Column | None = None

    def missing(self) -> Array:
        """Which rows lack a value."""
        if self.kind == "categorical":
            return self.values < 0
        absent: Array = np.isnan(self.values)
        if absent.ndim == 2:
            return np.asarray(absent.any(axis=1))
        return absent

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
        number_of_code = np.array([*self.levels, np.nan], dtype=float)
        return number_of_code[self.values]

    def why_text(self) -> tuple[str, str]:
        """The cell that best shows why this is not a column of numbers, and how to mend it.

        It may lie in a row that was left out, such as a row of units under the header.
        """
        column = self.whole or self
        code = worst_text(column.levels)
        return column.example(code), number_advice(self.name, column.levels[code])

    def example(self, code: int) -> str:
        """A level, and the first row that has it."""
        level = shown(self.levels[code])
        rows = np.flatnonzero(self.values == code)
        if len(rows) == 0:
            return level
        return level + in_row(self.index, rows[0])

    def recoded(self, levels: Sequence[Level]) -> Array:
        """Positions in other levels, with -1 for a value that is missing or not among them."""
        if self.levels == levels:
            return self.values
        return _recoded(self.values, self.levels, levels)

    def take(self, positions: Array | slice, index: pd.Index | None) -> Column:
        """Some rows, without the levels that they do not use."""
        column = replace(self, values=self.values[positions], index=index)
        if self.kind != "categorical":
            return column
        codes = column.values
        counts = np.bincount(codes[codes >= 0], minlength=len(self.levels))
        used = tuple(self.levels[code] for code in np.flatnonzero(counts))
        return replace(column, values=column.recoded(used), levels=used, whole=self.whole or self)

    def check_finite(self) -> None:
        """Refuse infinite values."""
        if self.kind == "categorical":
            return
        infinite = np.isinf(self.values)
        if infinite.any():
            cell = tuple(np.argwhere(infinite)[0])
            raise InputError(
                f"Column {self.name!r} holds an infinite value, {self.values[cell]}"
                f"{in_row(self.index, cell[0])}. Correct it, or make it missing with "
                "data.replace([np.inf, -np.inf], np.nan)."
            )


def read_column(name: str, rows: pd.Series | pd.DataFrame, index: pd.Index | None) -> Column:
    """Read a column, inferring its kind from its contents. The result is a copy."""
    if isinstance(rows, pd.DataFrame):
        return _read_matrix(name, rows, index)
    if isinstance(rows.dtype, pd.CategoricalDtype):
        return read_labels(name, rows, index)
    if rows.dtype.kind in "fiu":
        values = rows.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return Column(name, "numeric", values, index=index)
    if rows.dtype.kind == "m":
        return Column(name, "duration", days(rows), index=index)
    if rows.dtype.kind == "M":
        return Column(name, "date", days(rows), index=index)
    return _read_objects(name, rows, index)


def _read_objects(name: str, rows: pd.Series, index: pd.Index | None) -> Column:
    """A column whose dtype does not tell its kind. If its cells differ in kind, they are labels."""
    codes, distinct = _factorize(name, rows)
    kinds = {_kind_of(value) for value in distinct}
    if len(kinds) > 1 or "categorical" in kinds:
        return _factor(name, codes, distinct, index, declared=False)

    kind = kinds.pop() if kinds else "numeric"
    floats = np.array(distinct, dtype=float) if kind == "numeric" else days(distinct)
    number_of_code = np.append(floats, np.nan)
    return Column(name, kind, number_of_code[codes], index=index)


def read_labels(name: str, rows: pd.Series | pd.DataFrame, index: pd.Index | None) -> Column:
    """A column as a factor, whatever it holds. Levels are sorted unless a Categorical has them."""
    if isinstance(rows, pd.DataFrame):
        raise InputError(f"{name!r} is a matrix, where a single column of labels is needed.")
    if isinstance(rows.dtype, pd.CategoricalDtype):
        codes = rows.cat.codes.to_numpy()
        return _factor(name, codes, rows.cat.categories.tolist(), index, declared=True)
    codes, distinct = _factorize(name, rows)
    return _factor(name, codes, distinct, index, declared=False)


def _factorize(name: str, rows: pd.Series) -> tuple[Array, list[Any]]:
    """Each row's code, and the distinct values that the codes point to."""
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


def _factor(
    name: str, codes: Array, distinct: list[Any], index: pd.Index | None, *, declared: bool
) -> Column:
    """A categorical column. Distinct values may merge into one level, or turn out to be missing."""
    labels = [as_level(value) for value in distinct]
    levels = list(dict.fromkeys(label for label in labels if label is not None))
    if not declared:
        # Numbers come before text, with which they cannot be compared.
        levels.sort(key=lambda level: (isinstance(level, str), level))
    values = _recoded(codes, labels, levels)
    return Column(name, "categorical", values, tuple(levels), declared=declared, index=index)


def _recoded(codes: Array, old: Sequence[Level | None], new: Sequence[Level]) -> Array:
    """Positions in the `old` levels as positions in the `new`, with -1 for none."""
    position: dict[Level | None, int] = {level: code for code, level in enumerate(new)}
    new_codes = [position.get(level, -1) for level in old]
    return np.array([*new_codes, -1], dtype=np.intp)[codes]


def as_level(value: Any) -> Level | None:
    """A label as a plain value, so that 1.0 is 1. Blank text is missing."""
    if isinstance(value, str):
        return str(value) if value.strip() else None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int):
        return int(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if _kind_of(value) != "numeric":
        return str(value)
    if isinstance(value, numbers.Integral) or float(value).is_integer():
        return int(value)
    if np.isnan(float(value)):
        return None
    return float(value)


def _kind_of(value: Any) -> Kind:
    # Booleans and NumPy's durations count as real numbers, so they are told apart first.
    if isinstance(value, str | bool | np.bool_):
        return "categorical"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "duration"
    if isinstance(value, datetime.date | np.datetime64):
        return "date"
    if isinstance(value, numbers.Real | Decimal):
        return "numeric"
    return "categorical"


def days(times: pd.Series | list[Any]) -> Array:
    """Durations in days, and dates in days since 1970 began in UTC."""
    values = _as_numpy_times(times)
    if values.dtype.kind == "M":
        values = values - _EPOCH
    return np.asarray(values / _DAY)


def _as_numpy_times(times: pd.Series | list[Any]) -> Array:
    if isinstance(times, list):
        are_durations = _kind_of(times[0]) == "duration"
    elif isinstance(times.dtype, np.dtype):
        return times.to_numpy()
    else:
        are_durations = times.dtype.kind == "m"
    if are_durations:
        return pd.Series(times).astype("timedelta64[us]").to_numpy()
    in_utc = pd.DatetimeIndex(pd.to_datetime(times, utc=True))
    return in_utc.tz_localize(None).to_numpy()


def times(values: Array, kind: Kind) -> Array:
    """Days back to durations or dates."""
    durations = np.round(values * _MICROSECONDS_IN_A_DAY).astype("timedelta64[us]")
    return durations if kind == "duration" else _EPOCH + durations


def _read_matrix(name: str, rows: pd.DataFrame, index: pd.Index | None) -> Column:
    names = matrix_names(name, rows)
    if not names or len(set(names)) < len(names):
        raise InputError(f"The matrix {name!r} needs at least one column, each with its own name.")
    if all(dtype.kind in "fiub" for dtype in set(rows.dtypes)):
        values = rows.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        # Reading column by column is slower, but an error then names the column at fault.
        parts = []
        for j, header in enumerate(names):
            part = read_column(header, rows.iloc[:, j], index)
            parts.append(part.numbers())
        values = np.column_stack(parts)
    return Column(name, "matrix", values, names=tuple(names), index=index)
