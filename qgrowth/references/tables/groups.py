"""The cells of one group, such as girls, at the table's rows and between them.

The interpolation is by the cubics of Fritsch and Butland (1984), which have a continuous slope and
never overshoot. Outside the table, the cells are those of its nearest edge.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array


@dataclass(frozen=True, eq=False)
class Group:
    """Rows along one covariate, called age here. An age that occurs twice is a step."""

    ages: Array
    cells: Array

    @cached_property
    def pieces(self) -> list[tuple[Array, Array]]:
        """The ages and cells of each stretch between steps."""
        starts = 1 + np.flatnonzero(np.diff(self.ages) == 0)
        ages = np.split(self.ages, starts)
        cells = np.split(self.cells, starts)
        return list(zip(ages, cells, strict=True))

    @property
    def steps(self) -> list[float]:
        """The ages at which the curves jump."""
        return [float(ages[0]) for ages, _ in self.pieces[1:]]

    def nearest(self, ages: Array) -> Array:
        """The nearest ages within the table."""
        return np.clip(ages, self.ages[0], self.ages[-1])

    def interpolate(self, ages: Array, derivative: int = 0) -> Array:
        """The cells at any ages, or with `derivative=1` their slopes."""
        from scipy.interpolate import PchipInterpolator

        inside = self.nearest(ages)
        piece_of_row = np.searchsorted(self.steps, ages, side="right")
        result = np.zeros((len(ages), self.cells.shape[1]))
        for piece in np.unique(piece_of_row):
            known_ages, known_cells = self.pieces[piece]
            rows = piece_of_row == piece
            if len(known_ages) > 1:
                cubic = PchipInterpolator(known_ages, known_cells)
                result[rows] = cubic(inside[rows], derivative)
            elif derivative == 0:
                result[rows] = known_cells
        return result


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows along two covariates: a `Group` at each value of the second, called height here."""

    heights: Array
    lines: tuple[Group, ...]

    def interpolate(self, ages: Array, heights: Array) -> Array:
        """The cells at pairs of age and height: first along each line, and then across them."""
        from scipy.interpolate import PchipInterpolator

        heights = np.clip(heights, self.heights[0], self.heights[-1])
        interval_of_row = np.searchsorted(self.heights[1:-1], heights, side="right")
        result = np.empty((len(ages), self.lines[0].cells.shape[1]))
        for interval in np.unique(interval_of_row):
            rows = interval_of_row == interval

            # The cubic between two lines depends only on them and on their outer neighbours.
            first = max(interval - 1, 0)
            near = slice(first, interval + 3)
            on_lines = np.array([line.interpolate(ages[rows]) for line in self.lines[near]])
            cubics = PchipInterpolator(self.heights[near], on_lines)

            # Each row has a cubic of its own, to be evaluated at its own height.
            offset = heights[rows, None] - self.heights[interval]
            cubic, square, linear, constant = cubics.c[:, interval - first]
            result[rows] = ((cubic * offset + square) * offset + linear) * offset + constant
        return result
