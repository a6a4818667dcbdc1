"""A covariate cut into cells: a factor by its levels, and a number by where its rows are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qgrowth.arrays import Array
from qgrowth.frames.anonymous import HANDFUL

# The ranks are summarised in this many blocks. A convention: enough to follow a skewed column.
BLOCKS = 8
# A column with no more whole values than this is taken to code groups, such as sex as 1 and 2.
MOST_WHOLE_VALUES = 3
# A column of whole years gets cells so wide that an age between two of them is near both.
CELLS_PER_VALUE = 1.5
# Tolerances of the arithmetic: as a share of the range, and as a share of a cell.
SAME_KNOT = 1e-9
ON_EDGE = 1e-7


@dataclass(frozen=True, eq=False)
class NumberAxis:
    """A scale from 0 to 1, halfway between a number's own and that of its ranks.

    Its cells are narrow where rows are dense, while a gap in the data keeps some of its width.
    """

    knots: Array
    """The two ends, and between them the means of blocks of equally many rows."""
    most_cells: int

    @classmethod
    def of(cls, ordered: Array, ends: tuple[float, float] | None = None) -> NumberAxis:
        """The axis of a column's sorted values. Its `ends` are by default the outermost."""
        low, high = ends or (ordered[0], ordered[-1])
        width = high - low

        # A block holds at least a handful of rows, so that its mean is nobody's value.
        n_blocks = int(np.clip(len(ordered) // HANDFUL, 1, BLOCKS))
        starts = np.arange(n_blocks) * len(ordered) // n_blocks
        sizes = np.diff(starts, append=len(ordered))
        means = np.add.reduceat(ordered - low, starts) / sizes

        # Blocks of tied values share a mean, with each other or with an end.
        after_previous = np.diff(means, prepend=0) > SAME_KNOT * width
        before_end = means < width * (1 - SAME_KNOT)
        inner = low + means[after_previous & before_end]
        knots = np.unique(np.concatenate([[low], inner, [high]]))

        n_steps = np.count_nonzero(np.diff(ordered))
        return cls(knots, max(int(CELLS_PER_VALUE * n_steps), 1))

    @property
    def positions(self) -> Array:
        """Where the knots lie on the scale."""
        width = np.ptp(self.knots) or 1.0
        by_value = (self.knots - self.knots[0]) / width
        by_rank = np.linspace(0, 1, len(self.knots))
        return (by_value + by_rank) / 2

    def place(self, x: Array) -> Array:
        """Where each value lies on the scale."""
        return np.interp(x, self.knots, self.positions)

    def cells(self, x: Array, count: int) -> Array:
        """Each value's cell among `count` of equal width on the scale, or -1 if it is missing."""
        return self.cut(self.place(x), count)

    def cut(self, places: Array, count: int) -> Array:
        """`cells` from the values' places."""
        # The small shift keeps rounding from deciding the cell of a value on an edge.
        cells = np.minimum(places * count + ON_EDGE, count - 1)
        # Unlike maximum, fmax turns NaN into -1.
        return np.fmax(cells, -1).astype(np.intp)

    def spaced(self, count: int) -> Array:
        """Values at equal steps on the scale, from one end to the other."""
        return np.interp(np.linspace(0, 1, count), self.positions, self.knots)


@dataclass(frozen=True, eq=False)
class GroupAxis:
    """The level codes of a factor, or the two or three whole values of a numeric column."""

    values: Array

    def place(self, x: Array) -> Array:
        """Each value's position among `values`, or -1 if it is none of them."""
        last = len(self.values) - 1
        are_codes = x.dtype.kind == "i" and self.values[0] == 0 and self.values[-1] == last
        if are_codes:
            return x
        nearest = np.minimum(np.searchsorted(self.values, x), last)
        return np.where(self.values[nearest] == x, nearest, -1)

    def cut(self, places: Array, count: int) -> Array:
        """A group's cells are its places."""
        return places


Axis: TypeAlias = NumberAxis | GroupAxis


def few_whole_values(ordered: Array) -> Array | None:
    """The values of a sorted column, if they are so few and whole that they may code groups."""
    is_new = np.diff(ordered, prepend=-np.inf) > 0
    values = ordered[is_new]
    if len(values) > MOST_WHOLE_VALUES or (values % 1).any():
        return None
    return values
