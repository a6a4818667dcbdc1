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
# A cell and its two neighbours.
NEIGHBOURHOOD = 3
# A grid of groups alone needs this many rows a cell on average. A convention.
ROWS_PER_GROUP = 5
# With fewer cells along an axis, nearly every cell is next to every other.
FEWEST_CELLS = 4
# These four limits keep the time and the size of a saved file small.
MOST_CELLS = 36
LARGEST_GRID = 20_000
COVARIATES_IN_PAIRS = 8
COVARIATES_IN_THREES = 4
# A row with no other near it may be a typing error, so it makes no region of its own, unless more
# than this share of the rows are so. A convention: it is the share beyond three SDs.
LONE_SHARE = 0.003


@dataclass(frozen=True, eq=False)
class Occupancy:
    """For each cell of a grid over some covariates, whether training rows lay in or next to it."""

    names: tuple[str, ...]
    filled: Array

    def empty_at(self, axes: Mapping[str, Axis], places: Columns) -> Array:
        """Which rows lie in an empty cell, or have a value that no cell holds."""
        cells = _cells(axes, places, self.names, self.filled.shape)
        empty = ~self.filled[cells]
        for along_one_axis in cells:
            empty |= along_one_axis < 0
        return np.asarray(empty)


def occupancies(axes: Mapping[str, Axis], columns: Columns, count: int) -> tuple[Occupancy, ...]:
    """The grids that have an empty cell."""
    places = {name: axis.place(columns[name]) for name, axis in axes.items()}

    # Count the rows in and next to each cell, and find the rows that are alone there.
    grids = {}
    is_lone = np.zeros(count, dtype=bool)
    for names in _subsets(list(axes)):
        shape = _shape([axes[name] for name in names], count)
        if shape is None:
            continue
        cells = np.ravel_multi_index(_cells(axes, places, names, shape), shape)
        nearby = np.bincount(cells, minlength=prod(shape)).reshape(shape)
        for direction, name in enumerate(names):
            if isinstance(axes[name], NumberAxis):
                nearby = _with_neighbours(nearby, direction)
        grids[names] = nearby
        if (nearby == 1).any():
            is_lone |= nearby.ravel()[cells] == 1

    lone_rows_are_rare = 0 < is_lone.sum() <= LONE_SHARE * count
    needed = 2 if lone_rows_are_rare else 1
    found = []
    for names, nearby in grids.items():
        filled = nearby >= needed
        if not filled.all():
            found.append(Occupancy(names, filled))
    return tuple(found)


def _subsets(names: list[str]) -> Iterator[tuple[str, ...]]:
    yield from combinations(names, 1)
    yield from combinations(names[:COVARIATES_IN_PAIRS], 2)
    yield from combinations(names[:COVARIATES_IN_THREES], 3)


def _shape(axes: list[Axis], count: int) -> tuple[int, ...] | None:
    """The number of cells along each axis, or None if the rows are too few for a grid."""
    group_sizes = [len(axis.values) for axis in axes if isinstance(axis, GroupAxis)]
    n_groups = prod(group_sizes)
    n_numbers = len(axes) - len(group_sizes)
    if n_numbers == 0:
        if count < ROWS_PER_GROUP * n_groups or n_groups > LARGEST_GRID:
            return None
        return tuple(group_sizes)

    # The square root takes over in a small sample, which would else get too few cells to show
    # even a strong trend.
    neighbourhoods = max(count / ROWS_NEARBY, count**0.5) / n_groups
    afforded = NEIGHBOURHOOD * neighbourhoods ** (1 / n_numbers)
    allowed = (LARGEST_GRID / n_groups) ** (1 / n_numbers)
    n_cells = int(min(afforded, allowed, MOST_CELLS))
    if n_cells < FEWEST_CELLS:
        return None
    return tuple(_size(axis, n_cells) for axis in axes)


def _size(axis: Axis, n_cells: int) -> int:
    if isinstance(axis, GroupAxis):
        return len(axis.values)
    return min(n_cells, axis.most_cells)


def _cells(
    axes: Mapping[str, Axis], places: Columns, names: tuple[str, ...], shape: tuple[int, ...]
) -> tuple[Array, ...]:
    """Each row's cell along each of the named axes."""
    sizes = zip(names, shape, strict=True)
    return tuple(axes[name].cut(places[name], size) for name, size in sizes)


def _with_neighbours(counts: Array, direction: int) -> Array:
    """Each count plus those on either side of it."""
    own = counts.swapaxes(0, direction)
    total = own.copy()
    total[1:] += own[:-1]
    total[:-1] += own[1:]
    return total.swapaxes(0, direction)
