"""The rows of each combination of some columns' values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qgrowth.arrays import Array
from qgrowth.frames.columns import read_labels
from qgrowth.frames.table import Level, Table
from qgrowth.frames.text import check_distinct

Group = tuple[Level, ...]


def split_rows(table: Table, names: Sequence[str]) -> tuple[dict[Group, Array], Array]:
    """The positions of each group that occurs, in order of level, and of the rows in none."""
    index = table.rows()
    if not names:
        return {(): np.arange(len(index))}, np.arange(0)
    columns = [read_labels(name, table[name], index).take(slice(None), index) for name in names]
    for column in columns:
        check_distinct(column)
    codes = np.column_stack([column.values for column in columns])
    missing = (codes < 0).any(axis=1)
    rows = np.flatnonzero(~missing)
    rows = rows[np.lexsort(codes[rows].T[::-1])]
    starts = 1 + np.flatnonzero(np.diff(codes[rows], axis=0).any(axis=1))
    groups = {
        tuple(column.levels[column.values[part[0]]] for column in columns): part
        for part in np.split(rows, starts)
        if len(part)
    }
    return groups, np.flatnonzero(missing)
