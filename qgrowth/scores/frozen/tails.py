"""The shape of a tail: how a value moves past the outermost curve, and the way back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array

# A tail that starts with a slope of its own takes this many z-scores to reach the parabola's.
JOIN = 0.25
# Values under this share of the bend point are scored as if they were zero or less.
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
        """How far a value has moved, `d` z-scores past the outermost curve."""
        moved = d * (self.slope + self.bend * d)
        if self.start is None:
            return moved

        # The excess of the starting slope fades linearly over the join.
        excess = self.start - self.slope
        joining = np.minimum(d, JOIN)
        mean_share = 1 - joining / (2 * JOIN)
        return moved + excess * joining * mean_share

    def scores(self, distance: Array) -> Array:
        """The inverse of `distance` where that is positive. It neither cancels nor overflows."""
        if self.start is None:
            half_slope = self.slope / 2
            bent = np.sqrt(self.bend) * np.sqrt(distance)
            root = np.hypot(half_slope, bent)
            return distance / (half_slope + root)

        # Within the join, the tail is a parabola with another slope and bend.
        excess = self.start - self.slope
        end_of_join = self.distance(np.array(JOIN))
        within = np.minimum(distance, end_of_join)
        bend = self.bend - excess / (2 * JOIN)
        discriminant = self.start**2 + 4 * bend * within
        root = np.sqrt(np.maximum(discriminant, 0))
        in_join = 2 * within / (self.start + root)

        # After it, the tail is the plain parabola, shifted by what the join has added.
        plain = Tail(self.slope, self.bend)
        added = excess * JOIN / 2
        after_join = plain.scores(np.maximum(distance, end_of_join) - added)
        return np.where(distance < end_of_join, in_join, after_join)


def above_zero(values: Array, bend_point: Array, zero: float) -> Array:
    """Values of the lower tail, bent with no kink so that they approach `zero` but never reach it.

    They turn exponential at `bend_point` above it. Rows where that is not positive are left alone.
    """
    heights = values - zero
    bent = (heights < bend_point) & (bend_point > 0)
    bend_point = np.where(bent, bend_point, 1.0)
    exponent = np.minimum(heights / bend_point - 1, 0)
    decayed = zero + bend_point * np.exp(exponent)
    return np.where(bent, decayed, values)


def straightened(values: Array, bend_point: Array, zero: float) -> Array:
    """The inverse of `above_zero`, continued as a straight line through `zero` and below."""
    heights = values - zero
    bent = (heights < bend_point) & (bend_point > 0)
    bend_point = np.where(bent, bend_point, 1.0)
    heights = np.clip(heights, SMALLEST * bend_point, bend_point)
    straight_heights = bend_point * (1 + np.log(heights / bend_point))
    return np.where(bent, values - heights + straight_heights, values)
