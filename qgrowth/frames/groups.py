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

    columns = []
    for name in names:
        column = read_labels(name, table[name], index)
        column = column.take(slice(None), index)  # drops the levels that no row has
        check_distinct(column)
        columns.append(column)
    codes = np.column_stack([column.values for column in columns])
    missing = (codes < 0).any(axis=1)

    # Sort the complete rows by their codes. lexsort takes its most important key last, and keeps
    # the order of the rows within a group.
    rows = np.flatnonzero(~missing)
    rows = rows[np.lexsort(codes[rows].T[::-1])]

    # A new group starts wherever any code changes.
    changes = np.diff(codes[rows], axis=0).any(axis=1)
    groups = {}
    for members in np.split(rows, np.flatnonzero(changes) + 1):
        if len(members):
            first = members[0]
            group = tuple(column.levels[column.values[first]] for column in columns)
            groups[group] = members
    return groups, np.flatnonzero(missing)
