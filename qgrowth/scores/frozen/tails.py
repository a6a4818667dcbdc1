"""The shape of a tail: how a value moves past the outermost curve, and the way back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array

# A tail that starts with a slope of its own takes this many z-scores to reach the parabola's.
JOIN = 0.25
# Values under this share of the knee are scored as if they were zero or less.
SMALLEST = 1e-9


@dataclass(frozen=True, eq=False)
class Tail:
    """A parabola: `d` z-scores past the outermost curve, a value has moved `slope d + bend d^2`.

    With `start`, the slope begins at that value and reaches the parabola's over the first JOIN.
    """

    slope: Array
    bend: Array
    start: Array | None = None

    def take(self, rows: Array) -> Tail:
        start = None if self.start is None else self.start[rows]
        return Tail(self.slope[rows], self.bend[rows], start)

    def distance(self, d: Array) -> Array:
        moved = d * (self.slope + self.bend * d)
        if self.start is None:
            return moved
        joining = np.minimum(d, JOIN)
        return moved + (self.start - self.slope) * joining * (1 - joining / (2 * JOIN))

    def scores(self, distance: Array) -> Array:
        """The inverse of `distance` where that is positive. It neither cancels nor overflows."""
        if self.start is None:
            half = self.slope / 2
            return distance / (half + np.hypot(half, np.sqrt(self.bend) * np.sqrt(distance)))
        extra, joined = self.start - self.slope, self.distance(np.array(JOIN))
        near, bend = np.minimum(distance, joined), self.bend - extra / (2 * JOIN)
        first = 2 * near / (self.start + np.sqrt(np.maximum(self.start**2 + 4 * bend * near, 0)))
        later = Tail(self.slope, self.bend).scores(np.maximum(distance, joined) - extra * JOIN / 2)
        return np.where(distance < joined, first, later)


def above_zero(values: Array, knee: Array, zero: float) -> Array:
    """Values of the lower tail, bent with no kink so that they approach `zero` but never reach it.

    They turn exponential at `knee` above it. Rows whose `knee` is not positive are left alone.
    """
    bent = (values - zero < knee) & (knee > 0)
    knee = np.where(bent, knee, 1.0)
    return np.where(bent, zero + knee * np.exp(np.minimum((values - zero) / knee - 1, 0)), values)


def straightened(values: Array, knee: Array, zero: float) -> Array:
    """The inverse of `above_zero`, continued as a straight line through `zero` and below."""
    bent = (values - zero < knee) & (knee > 0)
    knee = np.where(bent, knee, 1.0)
    height = np.clip(values - zero, SMALLEST * knee, knee)
    return np.where(bent, values - height + knee * (1 + np.log(height / knee)), values)
