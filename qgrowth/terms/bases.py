"""Bases: each turns the values of one feature into rows. A term is a product of bases.

A basis has a `feature`, a `size` (its columns), `slots` (the most non-zeros in a row) and `rows`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qgrowth.arrays import Array, in_blocks
from qgrowth.terms.rows import Rows


@dataclass(frozen=True, eq=False)
class NumericBasis:
    """The columns of a numeric feature, as they are."""

    feature: str
    size: int

    @property
    def slots(self) -> int:
        return self.size

    def rows(self, values: Array) -> Rows:
        return Rows(np.broadcast_to(np.arange(self.size, dtype=np.int32), values.shape), values)


@dataclass(frozen=True, eq=False)
class LevelBasis:
    """One row of `coding` for each level of a categorical feature."""

    feature: str
    size: int
    coding: Rows

    @property
    def slots(self) -> int:
        return int(self.coding.values.shape[1])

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
    strays: tuple[bool, bool] = (False, False)
    """Whether the first or last `degree + 1` splines only reach out to stray values."""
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
        inside = np.clip(x, self.low, self.high)
        shape = len(x), self.degree + 1
        rows = Rows(np.empty(shape, dtype=np.int32), np.empty(shape))
        for block in in_blocks(len(x)):
            part = self.rows_inside(inside[block])
            rows.columns[block], rows.values[block] = part.columns, part.values
        beyond = np.flatnonzero(x != inside)
        if len(beyond):
            end = (x[beyond] > self.high).astype(np.intp)
            rows.values[beyond] += (x - inside)[beyond, None] * self._end_slopes[end]
        return rows

    def rows_inside(self, x: Array) -> Rows:
        """The recurrence of Cox and de Boor, on the degree + 1 splines that are not zero."""
        knots, degree = self.knots, self.degree
        last = np.searchsorted(knots, knots[self.size], side="left") - 1
        interval = np.clip(np.searchsorted(knots, x, side="right") - 1, degree, last)
        left = [x - knots[interval - j] for j in range(degree)]
        right = [knots[interval + j + 1] - x for j in range(degree)]
        values = np.ones((degree + 1, len(x)))
        for order in range(1, degree + 1):
            carried: Array | float = 0.0
            for j in range(order):
                share = values[j] / (right[j] + left[order - 1 - j])
                values[j] = carried + right[j] * share
                carried = left[order - 1 - j] * share
            values[order] = carried
        columns = interval.astype(np.int32)[:, None] + np.arange(-degree, 1, dtype=np.int32)
        return Rows(columns, values.T)

    @cached_property
    def _end_slopes(self) -> Array:
        ends = np.array([self.low, self.high])
        return np.take_along_axis(self.derivatives(ends, 1), self.rows_inside(ends).columns, 1)

    @cached_property
    def clamped(self) -> SplineBasis:
        """The splines that span the same curves on the observed range, and end with it."""
        inner = self.knots[(self.knots > self.low) & (self.knots < self.high)]
        ends = np.ones(self.degree + 1)
        return replace(self, knots=np.concatenate([self.low * ends, inner, self.high * ends]))

    @cached_property
    def control_points(self) -> Array:
        """Rows that give the coefficients of the same curve on clamped knots.

        Over the observed range every row of the basis is an average of these. They are tighter
        than the plain coefficients, which also govern the stretch of the knots past the data.
        """
        at = np.clip(self.clamped.greville, self.low, self.high)
        own, old = (basis.rows_inside(at).dense(basis.size) for basis in (self.clamped, self))
        rows = np.linalg.lstsq(own, old, rcond=None)[0]
        return rows * (rows > 1e-12)

    def derivatives(self, x: Array, order: int) -> Array:
        """A derivative of every spline at a few points: (points, size)."""
        if order == 0:
            return self.rows_inside(x).dense(self.size)
        if self.degree == 0:
            return np.zeros((len(x), self.size))
        # A spline's derivative is a spline of one degree less, in its coefficients' slopes.
        lower = replace(self, knots=self.knots[1:-1], degree=self.degree - 1)
        run = np.diff(self.greville)
        slopes = np.diff(np.eye(self.size), axis=0) / np.where(run > 0, run, np.inf)[:, None]
        return lower.derivatives(x, order - 1) @ slopes

    @property
    def core(self) -> slice:
        """The splines that do not merely reach out to stray values."""
        return slice(self.strays[0] * self.slots, self.size - self.strays[1] * self.slots)

    @cached_property
    def greville(self) -> Array:
        """The Greville abscissae: the coefficients with which the splines sum to x itself."""
        if self.degree == 0:
            return (self.knots[:-1] + self.knots[1:]) / 2
        return np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, mode="valid")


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
        return SplineBasis(self.feature, self.knots, self.degree, self.low, self.high)

    def rows(self, values: Array) -> Rows:
        rows = self.unrolled.rows(self.low + (values - self.low) % self.period)
        return Rows(rows.columns % np.int32(self.size), rows.values)

    def derivatives(self, x: Array, order: int) -> Array:
        return self.rolled_up(self.unrolled.derivatives(x, order))

    def rolled_up(self, rows: Array) -> Array:
        """Rows on any longer run of splines, with the columns of the same spline added up."""
        return rows @ np.eye(self.size)[np.arange(rows.shape[1]) % self.size]


Basis: TypeAlias = NumericBasis | LevelBasis | SplineBasis
