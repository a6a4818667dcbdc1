"""The region with data: coarse grids of the covariates, singly, in pairs and in threes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.support.axes import Axis, GroupAxis, NumberAxis
from qgrowth.formula import Columns

# Grids are so coarse that evenly spread data would put this many rows in or next to each cell.
# An empty stretch is then no accident of sampling.
ROWS_NEARBY = 25
FEWEST_CELLS, MOST_CELLS, LARGEST_GRID = 4, 36, 20_000
# So many of the first covariates are taken in pairs, and so many in threes.
IN_PAIRS, IN_THREES = 8, 4
# A row with no other near it makes no region of its own, unless more than this share are so.
LONE_SHARE = 0.003


@dataclass(frozen=True, eq=False)
class Occupancy:
    """For each cell of a grid over some covariates, whether training rows lay in or next to it."""

    names: tuple[str, ...]
    filled: Array

    def empty_at(self, axes: Mapping[str, Axis], places: Columns) -> Array:
        """Which rows lie in an empty cell, or have a value that no cell holds."""
        cells = _cells(axes, places, self.names, self.filled.shape)
        return np.asarray(~self.filled[cells] | (np.min(cells, axis=0) < 0))


def occupancies(axes: Mapping[str, Axis], columns: Columns, count: int) -> tuple[Occupancy, ...]:
    """The grids that have an empty cell."""
    nearby, lone = {}, np.zeros(count, dtype=bool)
    places = {name: axis.place(columns[name]) for name, axis in axes.items()}
    for names in _subsets(list(axes)):
        if (shape := _shape([axes[name] for name in names], count)) is None:
            continue
        cells = np.ravel_multi_index(_cells(axes, places, names, shape), shape)
        rows = np.bincount(cells, minlength=prod(shape)).reshape(shape)
        for direction, name in enumerate(names):
            if isinstance(axes[name], NumberAxis):
                rows = _with_neighbours(rows, direction)
        nearby[names] = rows
        if (rows == 1).any():
            lone |= rows.ravel()[cells] == 1
    needed = 2 if 0 < lone.sum() <= LONE_SHARE * count else 1
    return tuple(
        Occupancy(names, rows >= needed) for names, rows in nearby.items() if rows.min() < needed
    )


def _subsets(names: list[str]) -> Iterator[tuple[str, ...]]:
    for size, among in enumerate((len(names), IN_PAIRS, IN_THREES), start=1):
        yield from combinations(names[:among], size)


def _shape(axes: list[Axis], count: int) -> tuple[int, ...] | None:
    """The number of cells along each axis, or None if the rows are too few for a grid."""
    groups = prod(len(axis.values) for axis in axes if isinstance(axis, GroupAxis))
    numbers = sum(isinstance(axis, NumberAxis) for axis in axes)
    room = count / groups / ROWS_NEARBY
    if not numbers:
        fits = room >= 0.2 and groups <= LARGEST_GRID
        return tuple(_size(axis, 0) for axis in axes) if fits else None
    # A small sample would get too few cells to show even a strong trend.
    room = max(room, count**0.5 / groups)
    cells = min(3 * room ** (1 / numbers), (LARGEST_GRID / groups) ** (1 / numbers), MOST_CELLS)
    return tuple(_size(axis, int(cells)) for axis in axes) if cells >= FEWEST_CELLS else None


def _size(axis: Axis, cells: int) -> int:
    return len(axis.values) if isinstance(axis, GroupAxis) else min(cells, axis.most_cells)


def _cells(
    axes: Mapping[str, Axis], places: Columns, names: tuple[str, ...], shape: tuple[int, ...]
) -> tuple[Array, ...]:
    return tuple(axes[name].cut(places[name], n) for name, n in zip(names, shape, strict=True))


def _with_neighbours(rows: Array, direction: int) -> Array:
    """Each count plus those on either side of it."""
    own = rows.swapaxes(0, direction)
    total = own.copy()
    total[1:] += own[:-1]
    total[:-1] += own[1:]
    return total.swapaxes(0, direction)
