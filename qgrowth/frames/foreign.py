"""Frames and columns of other libraries, such as polars and Arrow, in forms that pandas reads."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

ARROW_LABELS = "dictionary", "string_view", "binary_view"


def unwrapped(value: Any) -> Any:
    """An Arrow object as pandas, another frame as a dict of arrays and its column as an array.

    Anything else comes back as it is.
    """
    if isinstance(value, pd.Series | pd.DataFrame | np.ndarray | dict | list):
        return value
    if type(value).__module__.startswith("pyarrow") and hasattr(value, "to_pandas"):
        return value.to_pandas()  # narwhals knows neither a record batch nor a plain array
    import narwhals as nw  # only now, so that scoring from pandas starts quickly

    found = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.DataFrame):
        return {column.name: _array(column) for column in found.iter_columns()}
    return _array(found) if isinstance(found, nw.Series) else value


def without_arrow_labels(rows: Any) -> Any:
    """A pandas frame or column with Arrow's dictionaries as Categoricals, and its views as text.

    pandas would lose a dictionary's order, and cannot select rows of a view.
    """
    if isinstance(rows, pd.Series):
        if not _holds_arrow_labels(rows.dtype):
            return rows
        import pyarrow as pa  # present, since the column is its own

        return pa.array(rows).to_pandas().set_axis(rows.index).rename(rows.name)
    places = [k for k, dtype in enumerate(rows.dtypes) if _holds_arrow_labels(dtype)]
    if places:
        rows = rows.copy(deep=False)
        for k in places:
            rows.isetitem(k, without_arrow_labels(rows.iloc[:, k]).array)
    return rows


def _holds_arrow_labels(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith(ARROW_LABELS)


def _array(column: Any) -> Any:
    """Convert a narwhals Series without pyarrow, which polars does not require."""
    if type(column.dtype).__name__ in ("Enum", "Categorical"):
        order = getattr(column.dtype, "categories", None)
        return pd.Categorical(column.to_list(), categories=order)
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), dtype="Int64")
    return column.to_numpy()
