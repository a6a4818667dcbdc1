"""A covariate cut into cells: a factor by its levels, and a number by where its rows are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qgrowth.arrays import Array

BLOCKS = 8
MOST_WHOLE_VALUES = 3
# A column of whole years gets cells so wide that an age between two of them is near both.
CELLS_PER_VALUE = 1.5


@dataclass(frozen=True, eq=False)
class NumberAxis:
    """A scale from 0 to 1, halfway between a number's own and that of its ranks.

    Its cells are narrow where rows are dense, while a gap in the data keeps some of its width.
    """

    knots: Array
    """The two ends, and between them the means of blocks of equally many rows."""
    most_cells: int

    @classmethod
    def of(cls, ordered: Array) -> NumberAxis:
        """The axis of a column's sorted values."""
        starts = np.unique(np.arange(BLOCKS) * len(ordered) // BLOCKS)
        low, width = ordered[0], ordered[-1] - ordered[0]
        means = np.add.reduceat(ordered - low, starts) / np.diff(starts, append=len(ordered))
        apart = (np.diff(means, prepend=0) > 1e-9 * width) & (means < width * (1 - 1e-9))
        knots = np.unique(np.concatenate([[low], low + means[apart], ordered[-1:]]))
        return cls(knots, max(int(CELLS_PER_VALUE * np.count_nonzero(np.diff(ordered))), 1))

    @property
    def positions(self) -> Array:
        """Where the knots lie on the scale."""
        own = (self.knots - self.knots[0]) / (np.ptp(self.knots) or 1.0)
        return (own + np.linspace(0, 1, len(own))) / 2

    def place(self, x: Array) -> Array:
        """Where each value lies on the scale."""
        return np.interp(x, self.knots, self.positions)

    def cells(self, x: Array, count: int) -> Array:
        """Each value's cell among `count` of equal width on the scale, or -1 if it is missing."""
        return self.cut(self.place(x), count)

    def cut(self, places: Array, count: int) -> Array:
        """`cells` from the values' places."""
        # The small shift keeps rounding from deciding the cell of a value on an edge.
        return np.fmax(np.minimum(places * count + 1e-7, count - 1), -1).astype(np.intp)

    def spaced(self, count: int) -> Array:
        """Values at equal steps on the scale, from one end to the other."""
        return np.interp(np.linspace(0, 1, count), self.positions, self.knots)


@dataclass(frozen=True, eq=False)
class GroupAxis:
    """The level codes of a factor, or the two or three whole values of a numeric column."""

    values: Array

    def place(self, x: Array) -> Array:
        """Each value's position among `values`, or -1 if it is none of them."""
        if x.dtype.kind == "i" and self.values[-1] == len(self.values) - 1 and not self.values[0]:
            return x
        place = np.minimum(np.searchsorted(self.values, x), len(self.values) - 1)
        return np.where(self.values[place] == x, place, -1)

    def cut(self, places: Array, count: int) -> Array:
        """A group's cells are its places."""
        return places


Axis: TypeAlias = NumberAxis | GroupAxis


def few_whole_values(ordered: Array) -> Array | None:
    """The values of a sorted column, if they are so few and whole that they may code groups."""
    values = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    return values if len(values) <= MOST_WHOLE_VALUES and not (values % 1).any() else None
