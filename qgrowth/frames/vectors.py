"""A caller's vector or matrix as a pandas object, paired with the rows of a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.errors import InputError
from qgrowth.frames.foreign import converting, unwrapped, without_arrow_labels


def is_pandas(value: Any) -> bool:
    """Whether the value carries row labels."""
    return isinstance(value, pd.Series | pd.DataFrame)


def is_sequence(value: Any) -> bool:
    """Whether the value is an ordered collection, rather than a single thing."""
    if isinstance(value, str | bytes | Mapping | set | frozenset | type):
        return False
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) != 0


def matrix_names(name: str, matrix: pd.DataFrame) -> list[str]:
    """A matrix's column names. Numbered columns are called X[0], X[1] and so on."""
    headers = matrix.columns.tolist()
    return [header if isinstance(header, str) else f"{name}[{header}]" for header in headers]


def as_rows(value: Any, what: str) -> pd.Series | pd.DataFrame:
    """A vector as a Series and a matrix as a DataFrame."""
    if not is_sequence(value):
        raise InputError(
            f"Cannot read {what}, of type {type(value).__name__}, as one value for each row. "
            "Pass a column name, an array or a Series."
        )
    with converting(what):
        rows = value if is_pandas(value) else _as_pandas(value)
        return without_arrow_labels(rows)


def _as_pandas(value: Any) -> pd.Series | pd.DataFrame:
    value = unwrapped(value)
    if isinstance(value, dict | pd.DataFrame):
        return pd.DataFrame(value)
    if hasattr(value, "toarray"):
        raise TypeError("it is a sparse matrix")
    if isinstance(value, list | tuple) and value and is_sequence(value[0]):
        value = np.array(value)
    if getattr(value, "ndim", 1) == 1:
        return pd.Series(value)
    return pd.DataFrame(value)


def aligned(value: Any, index: pd.Index, labelled: bool, what: str) -> pd.Series | pd.DataFrame:
    """One entry for each row: by label if both sides have labels, otherwise by position."""
    rows = as_rows(value, what)
    if labelled and is_pandas(value) and not rows.index.equals(index):
        return _paired_by_label(rows, index, what)
    if len(rows) != len(index):
        raise InputError(
            f"There are {len(rows):,} values in {what}, but the data has {len(index):,} rows. "
            "Give one value for each row."
        )
    return rows


def _paired_by_label(
    rows: pd.Series | pd.DataFrame, index: pd.Index, what: str
) -> pd.Series | pd.DataFrame:
    if rows.index.is_unique and rows.index.nlevels == index.nlevels:
        positions = rows.index.get_indexer(index)
        if (positions >= 0).all():
            return rows.take(positions)
    raise InputError(
        f"The index of {what} does not match the data's, so its rows cannot be paired. "
        "Make it a column of the data, or pass .to_numpy() to pair them by position."
    )
