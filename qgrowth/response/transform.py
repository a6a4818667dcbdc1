"""An increasing transform of the response, with its inverse and its slope."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array
from qgrowth.formula import compile_expression

NAMED = {"log": "log(y)", "sqrt": "sqrt(y)"}
INVERSES: dict[str, Callable[[Array], Array]] = {
    "log(y)": np.exp,
    "sqrt(y)": lambda values: np.maximum(values, 0) ** 2,
}
# Any other transform is inverted from a table with this many points over the data. Halving one
# of its intervals 14 times leaves 2^-25 of the range, and interpolation then squares that error.
TABLE_POINTS = 2049
HALVINGS = 14
# Beyond the data the table's steps start at this share of the range, and grow by this factor.
# So many steps reach 10^17 ranges away, or close in on the end of the transform's domain.
FIRST_STEP = 1 / 64
STEP_GROWTH = 1.25
MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Transform:
    """An `expression` in y, and an interval `around` on which it is known to increase."""

    expression: str
    around: tuple[float, float]

    def __call__(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return compile_expression(self.expression, "y")(y)

    def inverse(self, values: Array) -> Array:
        if self.expression in INVERSES:
            with np.errstate(over="ignore"):
                return INVERSES[self.expression](values)

        # Find each value's interval in the table, and halve it.
        y, transformed = self.table
        inside = np.clip(values, transformed[0], transformed[-1]).ravel()
        place = np.clip(np.searchsorted(transformed, inside), 1, len(y) - 1)
        low = y[place - 1]
        high = y[place]
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            past = self(middle) >= inside
            low = np.where(past, low, middle)
            high = np.where(past, middle, high)

        # What is left of the interval is as good as straight.
        rise = self(high) - self(low)
        share = (inside - self(low)) / np.where(rise > 0, rise, 1)
        return (low + np.clip(share, 0, 1) * (high - low)).reshape(values.shape)

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Values of y and of the transform, over the whole stretch on which it increases."""
        below = self._points_beyond(self.around[0], -1)
        above = self._points_beyond(self.around[1], 1)
        y = np.concatenate([below[::-1], np.linspace(*self.around, TABLE_POINTS), above])
        return y, np.maximum.accumulate(self(y))

    def _points_beyond(self, start: float, sign: int) -> Array:
        """Points from `start` outwards, for as long as the transform goes on increasing."""
        step = FIRST_STEP * (self.around[1] - self.around[0])
        points = [start]
        value = self(np.array([start]))[0]
        for _ in range(MOST_STEPS):
            trial = points[-1] + sign * step
            reached = self(np.array([trial]))[0]
            if np.isfinite(reached) and sign * (reached - value) > 0:
                points.append(trial)
                value = reached
                step *= STEP_GROWTH
            else:
                step /= 2
        return np.array(points[1:])
