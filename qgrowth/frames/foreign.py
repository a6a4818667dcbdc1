"""Frames and columns of other libraries, such as polars and Arrow, in forms that pandas reads.

A frame is never converted as a whole, because it may hold a column that pandas has no type for.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.errors import InputError

# How the names begin of the Arrow types that hold labels in a form that pandas mishandles.
_ARROW_LABELS = ("dictionary", "string_view", "binary_view")
# Polars has these types, and NumPy does not.
_WIDE_INTEGERS = ("Int128", "UInt128")


@dataclass(frozen=True, eq=False)
class ForeignFrame:
    """The columns of another library's frame, still in that library's form."""

    names: list[str]
    columns: list[Any]
    index: pd.Index
    labelled: bool
    """Whether rows are paired with pandas objects by `index`, rather than by position."""


def foreign_frame(value: Any) -> ForeignFrame | None:
    """The columns of a polars, Arrow or similar frame, or None if the value is no such frame."""
    if _is_native(value):
        return None
    if _is_arrow(value):
        return _arrow_frame(value) if hasattr(value, "column_names") else None

    import narwhals as nw  # imported late, so that scoring from pandas starts quickly

    frame = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        # All columns are collected at once, since a query need not repeat its order of rows.
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    columns = list(frame.iter_columns())
    return ForeignFrame(list(frame.columns), columns, pd.RangeIndex(len(frame)), labelled=False)


def _arrow_frame(table: Any) -> ForeignFrame:
    """An Arrow table or record batch. One that was made from pandas remembers its index."""
    metadata = table.schema.pandas_metadata or {}
    index_names = metadata.get("index_columns", [])
    names = table.column_names
    index_positions = [j for j, name in enumerate(names) if name in index_names]
    data_positions = [j for j, name in enumerate(names) if name not in index_names]
    return ForeignFrame(
        names=[names[j] for j in data_positions],
        columns=[table.column(j) for j in data_positions],
        index=table.select(index_positions).to_pandas().index,
        labelled=True,
    )


def unwrapped(value: Any) -> Any:
    """Another library's column as an array or a Series, and its matrix as a dict of those.

    Anything else comes back as it is.
    """
    if _is_native(value):
        return value
    if _is_arrow(value):
        # Floats would merge long identifiers, so integers with gaps stay integers.
        return value.to_pandas(integer_object_nulls=True)
    frame = foreign_frame(value)
    if frame is not None:
        return dict(zip(frame.names, map(unwrapped, frame.columns), strict=True))

    import narwhals as nw

    column = nw.from_native(value, pass_through=True, allow_series=True)
    return _as_array(column) if isinstance(column, nw.Series) else value


def _as_array(column: Any) -> Any:
    """Convert a narwhals Series without pyarrow, which polars does not require."""
    type_name = type(column.dtype).__name__
    if type_name in ("Enum", "Categorical"):
        order = getattr(column.dtype, "categories", None)
        return pd.Categorical(column.to_list(), categories=order)
    if type_name in _WIDE_INTEGERS:
        return np.array(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():
        # pandas has a nullable type of the same name for each of the other integers.
        return pd.array(column.to_list(), dtype=type_name)
    return column.to_numpy()


def without_arrow_labels(rows: Any) -> Any:
    """A pandas frame or column with Arrow's dictionaries as Categoricals, and its views as text.

    pandas would lose a dictionary's order, and cannot select rows of a view.
    """
    if isinstance(rows, pd.Series):
        if not _holds_arrow_labels(rows.dtype):
            return rows
        import pyarrow as pa  # installed, since the column is its own

        converted = pa.array(rows).to_pandas()
        return converted.set_axis(rows.index).rename(rows.name)

    positions = [j for j, dtype in enumerate(rows.dtypes) if _holds_arrow_labels(dtype)]
    if positions:
        rows = rows.copy(deep=False)
    for j in positions:
        converted = without_arrow_labels(rows.iloc[:, j])
        rows.isetitem(j, converted.array)
    return rows


@contextmanager
def converting(what: str) -> Iterator[None]:
    """Turn another library's failure to convert a column into an `InputError` that names it."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # Each library has its own exceptions, and a panic inside polars is not even an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = str(error).partition("\n")[0][:150].rstrip(".")
        raise InputError(
            f"Cannot read {what} as one value for each row: {reason}. Convert it to numbers or "
            "labels, or pass a dense array of one or two dimensions."
        ) from error


def _is_native(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame | np.ndarray | dict | list)


def _is_arrow(value: Any) -> bool:
    """Arrow is handled directly, because narwhals knows neither its record batches nor arrays."""
    return type(value).__module__.startswith("pyarrow") and hasattr(value, "to_pandas")


def _holds_arrow_labels(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith(_ARROW_LABELS)
