"""One table type for pandas, polars and Arrow frames, dicts and lists of records."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qgrowth.errors import InputError
from qgrowth.frames.foreign import unwrapped, without_arrow_labels
from qgrowth.messages import folded, listing, suggestion

Level: TypeAlias = str | int | float | bool
"""One value of a factor."""


class Table:
    """Named columns and matrices on one index. The caller's objects are only ever read."""

    def __init__(self, data: Any) -> None:
        self.frame: pd.DataFrame | None = None
        self.extra: dict[str, pd.Series | pd.DataFrame] = {}
        self.index: pd.Index | None = None
        self.labelled = False  # whether the index is the caller's own
        self._positions: dict[str, list[int]] = {}
        data = _as_frame_or_mapping(data)
        if isinstance(data, pd.DataFrame):
            self.frame, self.index, self.labelled = without_arrow_labels(data), data.index, True
            for position, name in enumerate(data.columns.tolist()):
                self._positions.setdefault(str(name), []).append(position)
        elif data is not None:
            self._add_all({str(name): value for name, value in data.items()})

    def _add_all(self, entries: dict[str, Any]) -> None:
        self.extra = dict.fromkeys(entries, pd.Series())
        scalars = [name for name, value in entries.items() if not is_sequence(value)]
        for name, value in entries.items():
            if name not in scalars:
                self.add(name, value)
        if self.index is None:
            self.index = pd.RangeIndex(1)
        for name in scalars:
            value = entries[name]
            one = pd.Series([value[()] if isinstance(value, np.ndarray) else value])
            self.extra[name] = one.repeat(len(self.index))

    @property
    def names(self) -> list[str]:
        """The names of all columns."""
        return [*self._positions, *self.extra]

    def __contains__(self, name: str) -> bool:
        return name in self._positions or name in self.extra

    def __getitem__(self, name: str) -> pd.Series | pd.DataFrame:
        if name in self.extra:
            return self.extra[name]
        if self.frame is None or name not in self._positions:
            raise self.unknown(name)
        first, *repeats = self._positions[name]
        if repeats:
            raise InputError(
                f"The data has {len(repeats) + 1} columns named {name!r}. Rename them, or keep the "
                "first with data.loc[:, ~data.columns.duplicated()]."
            )
        return self.frame.iloc[:, first]

    def add(self, name: str, value: Any) -> None:
        """Add a variable with an entry for each row. The first one added sets the index."""
        if self.index is None:
            self.index = pd.RangeIndex(len(value))
        if is_pandas(value) and not self.labelled and len(value) == len(self.index):
            self.index, self.labelled = value.index, True
        self.extra[name] = aligned(value, self.index, self.labelled, repr(name))

    def rows(self) -> pd.Index:
        """The index, which is empty until a column sets it."""
        return pd.RangeIndex(0) if self.index is None else self.index

    def unknown(self, name: str) -> InputError:
        """The error for a column that is not there, with the likeliest reason."""
        return InputError(f"There is no column {name!r} in the data.{self._advice(name)}")

    def _advice(self, name: str) -> str:
        if not self.names:
            return " Pass data=, or define a variable of that name with a value for each row."
        if name in self.rows().names:
            return " It is in the index: pass data.reset_index()."
        for column in self.names if len(self.names) < 3 else ():
            for separator in ";\t,|":
                pieces = [folded(piece).strip("\"'") for piece in column.split(separator)]
                if len(pieces) > 1 and folded(name) in pieces:
                    return (
                        f" The whole file seems to be in the one column {column[:80]!r}. "
                        f"Read it with pd.read_csv(..., sep={separator!r})."
                    )
        advice = f"{suggestion(name, self.names)} The columns are {listing(self.names)}."
        if any(column.startswith("Unnamed: ") for column in self.names[1:]):
            return f"{advice} If the file has a title line, use pd.read_csv(..., skiprows=1)."
        if any(re.search(r"[^\w.]", column) and name in column for column in self.names):
            return f"{advice} A name with spaces or symbols goes in back-ticks, as in `head circ`."
        return advice

    def qualify_matrices(self) -> None:
        """Rename a matrix's columns to X[a] if the table has another, different, column a.

        Otherwise new data's column a would silently stand in for the matrix's.
        """
        others: dict[str, pd.Series] = {}
        for name, matrix in self.extra.items():
            if not isinstance(matrix, pd.DataFrame):
                continue
            own = dict(zip(matrix_names(name, matrix), (c for _, c in matrix.items()), strict=True))
            shared = ((self[c] if c in self else others.get(c), part) for c, part in own.items())
            if any(a is not None and not a.set_axis(b.index).equals(b) for a, b in shared):
                self.extra[name] = matrix.rename(columns=lambda c, name=name: f"{name}[{c}]")
            else:
                others |= own

    def snapshot(self, positions: Any) -> pd.DataFrame:
        """A private copy of some rows, with a matrix spread over its columns."""
        index = self.rows()
        whole = len(positions) == len(index)
        pieces = [] if self.frame is None else [self.frame]
        taken = set(self.names)
        for name, value in self.extra.items():
            if isinstance(value, pd.Series):
                pieces.append(value.to_frame(name).set_axis(index))
            else:
                names = matrix_names(name, value)
                spread = value.set_axis(index).set_axis(names, axis=1)
                pieces.append(spread.loc[:, [column not in taken for column in names]])
                taken.update(names)
        frame = pieces[0] if len(pieces) == 1 else pd.concat(pieces, axis=1)
        return frame.copy() if whole else frame.take(positions)


def aligned(value: Any, index: pd.Index, labelled: bool, what: str) -> pd.Series | pd.DataFrame:
    """One entry for each row: by label if both sides have labels, otherwise by position."""
    rows = as_rows(value, what)
    if labelled and is_pandas(value) and not rows.index.equals(index):
        comparable = rows.index.is_unique and rows.index.nlevels == index.nlevels
        found = rows.index.get_indexer(index) if comparable else np.array([-1])
        if (found < 0).any():
            raise InputError(
                f"The index of {what} does not match the data's, so its rows cannot be paired. "
                "Make it a column of the data, or pass .to_numpy() to pair them by position."
            )
        return rows.take(found)
    if len(rows) != len(index):
        raise InputError(
            f"There are {len(rows):,} values in {what}, but the data has {len(index):,} rows. "
            "Give one value for each row."
        )
    return rows


def is_pandas(value: Any) -> bool:
    """Whether the value carries row labels."""
    return isinstance(value, pd.Series | pd.DataFrame)


def is_sequence(value: Any) -> bool:
    """Whether the value is an ordered collection, rather than a single thing."""
    if isinstance(value, str | bytes | Mapping | set | frozenset | type):
        return False
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) != 0


def matrix_names(name: str, matrix: pd.DataFrame) -> list[str]:
    """A matrix's column names; numbered columns are called X[0], X[1] and so on."""
    return [c if isinstance(c, str) else f"{name}[{c}]" for c in matrix.columns.tolist()]


def spare_name(name: str, taken: Container[Any]) -> str:
    """The name, with as many trailing underscores as keep it apart from those `taken`."""
    while name in taken:
        name += "_"
    return name


def as_rows(value: Any, what: str) -> pd.Series | pd.DataFrame:
    """A vector as a Series and a matrix as a DataFrame."""
    if is_pandas(value):
        return without_arrow_labels(value)
    advice = f"Cannot read {what}, of type {type(value).__name__}, as one value for each row."
    if not is_sequence(value):
        raise InputError(f"{advice} Pass a column name, an array or a Series.")
    try:
        return without_arrow_labels(_converted(value))
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"{advice} Pass a dense array of one or two dimensions.") from error


def _converted(value: Any) -> pd.Series | pd.DataFrame:
    value = unwrapped(value)
    if isinstance(value, dict | pd.DataFrame):
        return pd.DataFrame(value)
    if hasattr(value, "toarray"):
        raise TypeError("sparse")
    if isinstance(value, list | tuple) and value and is_sequence(value[0]):
        value = np.array(value)
    if getattr(value, "ndim", 1) == 1:
        return pd.Series(value)
    return pd.DataFrame(value)


def _as_frame_or_mapping(data: Any) -> pd.DataFrame | Mapping[Any, Any] | None:
    if data is None or isinstance(data, pd.DataFrame | Mapping):
        return data
    if isinstance(frame := unwrapped(data), dict | pd.DataFrame):
        return frame
    if isinstance(data, pd.Series) and data.index.inferred_type == "string":
        return pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return pd.DataFrame(data)
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data)
    advice = "Read a file with pd.read_csv() first." if isinstance(data, str) else ""
    raise InputError(
        f"The data must be a DataFrame or a dict of columns, such as {{'age': [2, 3]}}, "
        f"not {type(data).__name__}. {advice}".strip()
    )
