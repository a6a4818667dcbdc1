"""Bases: each turns the values of one feature into rows. A term is a product of bases.

A basis has a `feature`, a `size` (its columns), `slots` (the most non-zeros in a row) and `rows`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qgrowth.arrays import Array, bins_of, in_blocks
from qgrowth.terms.rows import Rows

# A weight below this, in a row of weights that sum to one, is rounding error.
NEGLIGIBLE_WEIGHT = 1e-12


@dataclass(frozen=True, eq=False)
class NumericBasis:
    """The columns of a numeric feature, as they are."""

    feature: str
    size: int

    @property
    def slots(self) -> int:
        return self.size

    def rows(self, values: Array) -> Rows:
        columns = np.arange(self.size, dtype=np.int32)
        return Rows(np.broadcast_to(columns, values.shape), values)


@dataclass(frozen=True, eq=False)
class LevelBasis:
    """One row of `coding` for each level of a categorical feature."""

    feature: str
    size: int
    coding: Rows

    @property
    def slots(self) -> int:
        return self.coding.slots

    def rows(self, values: Array) -> Rows:
        return self.coding[values]


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """B-splines, continued as straight lines outside the observed range `low` to `high`."""

    feature: str
    knots: Array
    degree: int
    low: float
    high: float
    reaches_outliers: tuple[bool, bool] = (False, False)
    """Whether the first or last `degree + 1` splines only reach out to outlying values of x."""
    support: Array | None = None
    """How many rows each coefficient rests on. Only default knots have it, and only at the fit."""

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @property
    def slots(self) -> int:
        return self.degree + 1

    def rows(self, values: Array) -> Rows:
        x = values[:, 0]
        clipped = np.clip(x, self.low, self.high)
        shape = (len(x), self.slots)
        columns = np.empty(shape, dtype=np.int32)
        heights = np.empty(shape)
        for block in in_blocks(len(x)):
            part = self.rows_inside(clipped[block])
            columns[block] = part.columns
            heights[block] = part.values

        # Outside the range, each spline follows its tangent at the nearer end.
        outside = np.flatnonzero(x != clipped)
        if len(outside):
            nearer_end = (x[outside] > self.high).astype(np.intp)
            distance = x[outside] - clipped[outside]
            heights[outside] += distance[:, None] * self._end_slopes[nearer_end]
        return Rows(columns, heights)

    def rows_inside(self, x: Array) -> Rows:
        """The recurrence of Cox and de Boor, on the degree + 1 splines that are not zero."""
        knots = self.knots
        degree = self.degree

        # Find the knot interval of each x. The upper end belongs to the last one with any width.
        last_interval = np.searchsorted(knots, knots[self.size], side="left") - 1
        interval = degree + bins_of(knots[degree + 1 : last_interval + 1], x, side="right")

        # The distances from x to the knots on either side, nearest first.
        left = [x - knots[interval - j] for j in range(degree)]
        right = [knots[interval + j + 1] - x for j in range(degree)]

        # Raise the degree a step at a time. Each spline is split between two of the next degree.
        values = np.ones((degree + 1, len(x)))
        for step in range(1, degree + 1):
            from_previous: Array | float = 0.0
            for j in range(step):
                to_left = left[step - 1 - j]
                to_right = right[j]
                share = values[j] / (to_right + to_left)
                values[j] = from_previous + to_right * share
                from_previous = to_left * share
            values[step] = from_previous

        offsets = np.arange(-degree, 1, dtype=np.int32)
        columns = offsets[:, None] + interval.astype(np.int32)
        return Rows(columns.T, values.T)

    @cached_property
    def _end_slopes(self) -> Array:
        """The slopes of the splines that are not zero at `low` and at `high`: (2, slots)."""
        ends = np.array([self.low, self.high])
        slopes = self.derivatives(ends, 1)
        columns = self.rows_inside(ends).columns
        return np.take_along_axis(slopes, columns, axis=1)

    @cached_property
    def clamped(self) -> SplineBasis:
        """The splines that span the same curves on the observed range, and end with it."""
        is_inner = (self.knots > self.low) & (self.knots < self.high)
        first = np.full(self.degree + 1, self.low)
        last = np.full(self.degree + 1, self.high)
        knots = np.concatenate([first, self.knots[is_inner], last])
        return replace(self, knots=knots)

    @cached_property
    def control_points(self) -> Array:
        """Rows that give the coefficients of the same curve on clamped knots.

        Over the observed range every row of the basis is an average of these. They are tighter
        than the plain coefficients, which also govern the stretch of the knots past the data.
        """
        # Two splines on these knots are the same curve if they agree at the Greville abscissae.
        clamped = self.clamped
        points = np.clip(clamped.greville, self.low, self.high)
        clamped_design = clamped.rows_inside(points).dense(clamped.size)
        plain_design = self.rows_inside(points).dense(self.size)
        weights = np.linalg.lstsq(clamped_design, plain_design, rcond=None)[0]
        return weights * (weights > NEGLIGIBLE_WEIGHT)

    def derivatives(self, x: Array, order: int) -> Array:
        """A derivative of every spline at a few points: (points, size)."""
        if order == 0:
            return self.rows_inside(x).dense(self.size)
        if self.degree == 0:
            return np.zeros((len(x), self.size))
        # A spline's derivative is a spline of one degree less, in its coefficients' slopes.
        lower = replace(self, knots=self.knots[1:-1], degree=self.degree - 1)
        run = np.diff(self.greville)
        run = np.where(run > 0, run, np.inf)  # Coincident knots add no slope.
        rise = np.diff(np.eye(self.size), axis=0)
        slopes = rise / run[:, None]
        return lower.derivatives(x, order - 1) @ slopes

    @property
    def core(self) -> slice:
        """The splines that do not merely reach out to outlying values."""
        below, above = self.reaches_outliers
        start = self.slots if below else 0
        stop = self.size - self.slots if above else self.size
        return slice(start, stop)

    @cached_property
    def greville(self) -> Array:
        """The Greville abscissae: the coefficients with which the splines sum to x itself."""
        if self.degree == 0:
            return (self.knots[:-1] + self.knots[1:]) / 2
        # Each is the mean of `degree` successive knots.
        window = np.ones(self.degree) / self.degree
        return np.convolve(self.knots[1:-1], window, mode="valid")


@dataclass(frozen=True, eq=False)
class CyclicBasis(SplineBasis):
    """B-splines round a circle from `low` to `high`: the last `degree` are the first again."""

    @property
    def size(self) -> int:
        return self.unrolled.size - self.degree

    @property
    def period(self) -> float:
        return self.high - self.low

    @cached_property
    def unrolled(self) -> SplineBasis:
        """The ordinary B-splines on the same knots."""
        return SplineBasis(self.feature, self.knots, self.degree, self.low, self.high)

    def rows(self, values: Array) -> Rows:
        phase = (values - self.low) % self.period
        rows = self.unrolled.rows(self.low + phase)
        columns = rows.columns % np.int32(self.size)
        return Rows(columns, rows.values)

    def derivatives(self, x: Array, order: int) -> Array:
        return self.rolled_up(self.unrolled.derivatives(x, order))

    def rolled_up(self, rows: Array) -> Array:
        """Rows on any longer run of splines, with the columns of the same spline added up."""
        spline_of_column = np.arange(rows.shape[1]) % self.size
        return rows @ np.eye(self.size)[spline_of_column]


Basis: TypeAlias = NumericBasis | LevelBasis | SplineBasis
