"""One table type for pandas, polars and Arrow frames, dicts and lists of records.

A column is converted when it is asked for, so one that cannot be converted does no harm until then.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.frames.absent import advice_on_absent
from qgrowth.frames.foreign import ForeignFrame, converting, foreign_frame
from qgrowth.frames.vectors import aligned, as_rows, is_pandas, is_sequence, matrix_names

__all__ = ["Level", "Table", "Unreadable", "aligned", "is_pandas", "is_sequence", "spare_name"]

Level: TypeAlias = str | int | float | bool
"""One value of a factor."""


@dataclass(frozen=True)
class Unreadable:
    """Fills each cell of a column that could not be converted, so that using it can say why."""

    message: str

    def column(self, count: int) -> pd.Series:
        """A column of `count` such cells."""
        return pd.Series(np.full(count, self, dtype=object))


class Table:
    """Named columns and matrices on one index. The caller's objects are only ever read.

    Attributes
    ----------
    index : Index or None
        None until a column sets the number of rows.
    labelled : bool
        Whether the index is the caller's own, so that a Series is paired with the rows by label.
    """

    def __init__(self, data: Any) -> None:
        self.index: pd.Index | None = None
        self.labelled = False
        # The caller's frame, and where each name stands in it. A name may be repeated.
        self._frame: pd.DataFrame | ForeignFrame | None = None
        self._positions: dict[str, list[int]] = {}
        # The entries of a dict, and the caller's variables that have a value for each row.
        self._variables: dict[str, pd.Series | pd.DataFrame] = {}

        data = _as_frame_or_mapping(data)
        if isinstance(data, pd.DataFrame):
            self._use_frame(data, data.columns.tolist(), labelled=True)
        elif isinstance(data, ForeignFrame):
            self._use_frame(data, data.names, labelled=data.labelled)
        elif data is not None:
            self._add_entries({str(name): value for name, value in data.items()})

    def _use_frame(
        self, frame: pd.DataFrame | ForeignFrame, names: list[Any], labelled: bool
    ) -> None:
        self._frame = frame
        self.index = frame.index
        self.labelled = labelled
        for position, name in enumerate(names):
            self._positions.setdefault(str(name), []).append(position)

    def _add_entries(self, entries: dict[str, Any]) -> None:
        """Add a dict's sequences, which set the index, and repeat its single values on each row."""
        self._variables = dict.fromkeys(entries, pd.Series())  # fixes the order of the names
        single_values = {}
        for name, value in entries.items():
            if not is_sequence(value):
                single_values[name] = value[()] if isinstance(value, np.ndarray) else value
                continue
            try:
                rows = as_rows(value, repr(name))
            except InputError as error:
                single_values[name] = Unreadable(str(error))
            else:
                # Only the caller's own Series has labels; a converted array must not gain them.
                self._add(name, rows, has_labels=is_pandas(value))

        if self.index is None:
            self.index = pd.RangeIndex(1)
        for name, value in single_values.items():
            self._variables[name] = pd.Series([value]).repeat(len(self.index))

    def add(self, name: str, value: Any) -> None:
        """Add a variable with an entry for each row. The first one added sets the index."""
        self._add(name, as_rows(value, repr(name)), has_labels=is_pandas(value))

    def _add(self, name: str, rows: pd.Series | pd.DataFrame, has_labels: bool) -> None:
        if self.index is None:
            self.index = pd.RangeIndex(len(rows))
        if has_labels and not self.labelled and len(rows) == len(self.index):
            self.index = rows.index
            self.labelled = True
        by_label = has_labels and self.labelled
        self._variables[name] = aligned(rows, self.index, by_label, repr(name))

    @property
    def names(self) -> list[str]:
        """The names of all columns."""
        return [*self._positions, *self._variables]

    def rows(self) -> pd.Index:
        """The index, which is empty until a column sets it."""
        return pd.RangeIndex(0) if self.index is None else self.index

    def __contains__(self, name: str) -> bool:
        return name in self._positions or name in self._variables

    def __getitem__(self, name: str) -> pd.Series | pd.DataFrame:
        if name in self._variables:
            rows = self._variables[name]
        else:
            rows = self._frame_column(name, self._position(name))
        if isinstance(rows, pd.Series) and rows.dtype == object and len(rows):
            first = rows.iloc[0]
            if isinstance(first, Unreadable):
                raise InputError(first.message)
        return rows

    def _position(self, name: str) -> int:
        if name not in self._positions:
            raise self.unknown(name)
        positions = self._positions[name]
        if len(positions) > 1:
            raise InputError(
                f"The data has {len(positions)} columns named {name!r}. Rename them, or keep the "
                "first with data.loc[:, ~data.columns.duplicated()]."
            )
        return positions[0]

    def _frame_column(self, name: str, position: int) -> pd.Series | pd.DataFrame:
        what = f"column {name!r}"
        if isinstance(self._frame, ForeignFrame):
            return as_rows(self._frame.columns[position], what).set_axis(self._frame.index)
        assert self._frame is not None
        return as_rows(self._frame.iloc[:, position], what)

    def unknown(self, name: str) -> InputError:
        """The error for a column that is not there, with the likeliest reason."""
        advice = advice_on_absent(name, self.names, self.rows())
        return InputError(f"There is no column {name!r} in the data.{advice}")

    def qualify_matrices(self) -> None:
        """Rename a matrix's columns to X[a] if the table has another, different, column a.

        Otherwise new data's column a would silently stand in for the matrix's.
        """
        earlier: dict[str, pd.Series] = {}  # the columns of the matrices that keep their names
        for name, matrix in self._variables.items():
            if not isinstance(matrix, pd.DataFrame):
                continue
            parts = [part for _, part in matrix.items()]
            own = dict(zip(matrix_names(name, matrix), parts, strict=True))
            if any(self._clashes(header, part, earlier) for header, part in own.items()):
                qualified = [f"{name}[{header}]" for header in matrix.columns]
                self._variables[name] = matrix.set_axis(qualified, axis=1)
            else:
                earlier.update(own)

    def _clashes(self, name: str, part: pd.Series, earlier: dict[str, pd.Series]) -> bool:
        """Whether the name of a matrix's column also stands for other values."""
        try:
            other = self[name] if name in self else earlier.get(name)
        except InputError:
            return True
        return other is not None and not other.set_axis(part.index).equals(part)

    def snapshot(self, positions: Array) -> pd.DataFrame:
        """A private copy of some rows, with a matrix spread over its columns.

        A column that cannot be converted is filled with `Unreadable`.
        """
        index = self.rows().take(positions)
        pieces = []
        others: list[tuple[str, pd.Series | pd.DataFrame]] = []
        if isinstance(self._frame, ForeignFrame):
            for position, name in enumerate(self._frame.names):
                others.append((name, self._copy_of_column(name, position, positions)))
        elif self._frame is not None:
            pieces.append(self._copy_of_frame(self._frame, positions))
        for name, rows in self._variables.items():
            others.append((name, _copy_of_rows(name, rows, positions)))

        # A matrix's column is left out if its name is taken.
        taken = set(self.names)
        for name, rows in others:
            if isinstance(rows, pd.Series):
                pieces.append(rows.to_frame(name))
                continue
            headers = matrix_names(name, rows)
            is_new = [header not in taken for header in headers]
            pieces.append(rows.set_axis(headers, axis=1).loc[:, is_new])
            taken.update(headers)

        pieces = [piece.set_axis(index) for piece in pieces]
        return pieces[0] if len(pieces) == 1 else pd.concat(pieces, axis=1)

    def _copy_of_frame(self, frame: pd.DataFrame, positions: Array) -> pd.DataFrame:
        """pandas cannot select rows of every Arrow type, so those columns are copied singly."""
        arrow = [j for j, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.ArrowDtype)]
        plain = frame.copy(deep=False)
        for j in arrow:
            plain.isetitem(j, np.zeros(len(frame), dtype=bool))
        copy = _taken(plain, positions)
        for j in arrow:
            column = self._copy_of_column(str(frame.columns[j]), j, positions)
            copy.isetitem(j, column.array)
        return copy

    def _copy_of_column(
        self, name: str, position: int, positions: Array
    ) -> pd.Series | pd.DataFrame:
        try:
            rows = self._frame_column(name, position)
        except InputError as error:
            return Unreadable(str(error)).column(len(positions))
        return _copy_of_rows(name, rows, positions)


def _copy_of_rows(
    name: str, rows: pd.Series | pd.DataFrame, positions: Array
) -> pd.Series | pd.DataFrame:
    try:
        with converting(f"column {name!r}"):
            rows.take([])  # fails for a type whose rows cannot be selected, even if all are kept
            return _taken(rows, positions)
    except InputError as error:
        return Unreadable(str(error)).column(len(positions))


def _taken(rows: Any, positions: Array) -> Any:
    """A copy of the rows at ascending positions. pandas' `take` may share memory if that is all."""
    return rows.copy() if len(positions) == len(rows) else rows.take(positions)


def spare_name(name: str, taken: Container[Any]) -> str:
    """The name, with as many trailing underscores as keep it apart from those `taken`."""
    while name in taken:
        name += "_"
    return name


def _as_frame_or_mapping(data: Any) -> pd.DataFrame | ForeignFrame | Mapping[Any, Any] | None:
    if data is None or isinstance(data, pd.DataFrame | Mapping):
        return data
    frame = foreign_frame(data)
    if frame is not None:
        return frame
    if isinstance(data, pd.Series) and data.index.inferred_type == "string":
        # One row, as data.iloc[0] gives it.
        label = 0 if data.name is None else data.name
        return pd.DataFrame([data.to_dict()], index=[label])
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return pd.DataFrame(data)
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data)

    message = (
        "The data must be a DataFrame or a dict of columns, such as {'age': [2, 3]}, "
        f"not {type(data).__name__}."
    )
    if isinstance(data, str):
        message += " Read a file with pd.read_csv() first."
    raise InputError(message)
