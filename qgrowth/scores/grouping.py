"""Rows in groups, by the levels of some columns and by bands of others."""

from __future__ import annotations

from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arguments import checked_count
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.frames.columns import Column, read_column, times
from qgrowth.frames.table import Table

# A numeric column is cut into this many bands unless `bins` is given: a convention.
DEFAULT_BANDS = 5


def row_groups(
    table: Table, by: Any, bins: Any, used: Array, *, brief: bool = False
) -> pd.DataFrame:
    """A categorical column for each name in `by`. `brief` labels round edges found in the data."""
    columns = grouping_columns(table, by)
    if bins is not None and all(column.kind == "categorical" for column in columns):
        raise InputError("bins cuts a numeric column into bands. Name one, as in by='age'.")
    groups = {column.name: _groups_of(column, bins, used, brief) for column in columns}
    return pd.DataFrame(groups, index=pd.RangeIndex(len(used)))


def grouping_columns(table: Table, by: Any) -> list[Column]:
    """The columns that `by` names."""
    if by is None:
        return []
    names = by if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, str) for name in names):
        raise InputError("by must be a column's name or a list of them, such as by='age'.")
    return [read_column(name, table[name], table.rows()) for name in names]


def distinct_groups(groups: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """The groups that have rows, in order, and each row's position among them."""
    codes = np.zeros(len(groups), dtype=np.intp)
    first_rows = codes[:1]
    for _, column in groups.items():
        combined = codes * len(column.cat.categories) + column.cat.codes.to_numpy()
        _, first_rows, codes = np.unique(combined, return_index=True, return_inverse=True)
    return groups.take(first_rows), codes


def _groups_of(column: Column, bins: Any, used: Array, brief: bool) -> pd.Categorical:
    """Levels as they are, and numbers in bands."""
    if column.kind == "categorical":
        return pd.Categorical.from_codes(column.values, pd.Index(column.levels))
    if column.kind == "matrix":
        raise InputError(f"by={column.name!r} is a matrix. Name a single column.")
    column.check_finite()

    if bins is not None and not isinstance(bins, Integral):
        edges = _checked_edges(bins, column)
        return _bands(column, edges, shown_edges=edges)

    # With no more values than bands, each value is a group.
    n_bands = DEFAULT_BANDS if bins is None else checked_count("bins", bins, 1)
    present = column.values[used & ~np.isnan(column.values)]
    distinct = np.unique(present)
    if len(distinct) <= n_bands:
        codes = pd.Index(distinct).get_indexer(column.values)
        return pd.Categorical.from_codes(codes, _as_written(column, distinct))

    shares = np.linspace(0, 1, n_bands + 1)
    edges = np.unique(np.quantile(present, shares, method="inverted_cdf"))
    return _bands(column, edges, shown_edges=_rounded(edges) if brief else edges)


def _bands(column: Column, edges: Array, shown_edges: Array) -> pd.Categorical:
    """Bands that are closed on the left. The last holds its right end too."""
    codes = np.searchsorted(edges[:-1], column.values, side="right") - 1
    codes = np.where(column.values <= edges[-1], codes, -1)
    texts = _texts(_as_written(column, shown_edges))
    labels = [f"[{low}, {high})" for low, high in pairwise(texts)]
    labels[-1] = labels[-1].removesuffix(")") + "]"
    return pd.Categorical.from_codes(codes, labels, ordered=True)


def _as_written(column: Column, values: Array) -> pd.Index:
    """Values of a column as numbers, dates or durations."""
    if column.kind == "numeric":
        return pd.Index(values)
    return pd.Index(times(values, column.kind))


def _rounded(edges: Array) -> Array:
    """To two digits of the narrowest band's width, and no further than to whole numbers."""
    narrowest = np.diff(edges).min()
    decimals = 1 - int(np.floor(np.log10(narrowest)))
    # Adding zero turns -0.0 into 0.0.
    return np.round(edges, max(decimals, 0)) + 0.0


def _texts(edges: pd.Index) -> list[str]:
    """The edges in as few digits as keep them apart, from 5 to the 17 of a double."""
    if edges.dtype.kind != "f":
        return list(edges.astype(str))
    for digits in range(5, 18):
        texts = [f"{edge:.{digits}g}" for edge in edges]
        if len(set(texts)) == len(edges):
            break
    return texts


def _checked_edges(bins: Any, column: Column) -> Array:
    if np.ndim(bins) == 1:
        edges = read_column("bins", pd.Series(bins), None)
        are_edges = edges.kind == column.kind and len(edges.values) >= 2
        if are_edges and (np.diff(edges.values) > 0).all():
            return edges.values
    raise InputError(
        f"bins={bins!r:.80} must be a number of bands, or their edges in ascending order and "
        f"in the units of {column.name!r}, such as [2, 5, 10, 20]."
    )
