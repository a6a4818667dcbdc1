"""The scale on which a response is fitted, and the way back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import compile_expression

NAMED = {"log": "log(y)", "sqrt": "sqrt(y)"}
INVERSES: dict[str, Callable[[Array], Array]] = {
    "log(y)": np.exp,
    "sqrt(y)": lambda values: np.maximum(values, 0) ** 2,
}


@dataclass(frozen=True, eq=False)
class Scale:
    """An increasing `transform` of y (None for y itself), and `bounds` in the data's units.

    `around` is an interval of y on which the transform is known to increase.
    """

    transform: str | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    around: tuple[float, float] = (0.0, 1.0)
    counts: bool = False
    """The response is a count, and the curves are those of the count plus a uniform on (0, 1)."""

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest response: the bounds, and for a count by default a floor of 0."""
        if not self.counts:
            return self.bounds
        low, high = self.bounds
        return float(np.ceil(low)) if np.isfinite(low) else 0.0, float(np.floor(high))

    def jittered(self) -> Scale:
        """The scale of the curves themselves: for a count, that of the count plus the uniform."""
        if not self.counts:
            return self
        return Scale(self.transform, (self.limits[0], self.limits[1] + 1), self.around)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).any())

    def forward(self, y: Array) -> Array:
        """Apply the transform."""
        if self.transform is None:
            return y
        with np.errstate(all="ignore"):
            return compile_expression(self.transform, "y")(y)

    def back(self, values: Array) -> Array:
        """Invert the transform, and clip the result to the bounds.

        A count's quantile is the whole number of Machado and Santos Silva (2005).
        """
        if self.transform in INVERSES:
            with np.errstate(over="ignore"):
                values = INVERSES[self.transform](values)
        elif self.transform is not None:
            values = self._invert(values)
        if self.counts:
            return np.clip(np.ceil(values - 1), *self.limits) + 0.0
        return np.clip(values, *self.bounds) if self.bounded else values

    def fitting_bounds(self) -> tuple[float, float]:
        """The bounds on the fitting scale. One outside the transform's domain cannot bind."""
        bounds = np.add(self.bounds, [0, self.counts])
        moved = self.forward(bounds)
        low, high = np.where(np.isfinite(bounds) & np.isfinite(moved), moved, [-np.inf, np.inf])
        return float(low), float(high)

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Points of the transform on the whole stretch where it increases."""
        below, above = (
            self._walk(end, sign) for end, sign in zip(self.around, (-1, 1), strict=True)
        )
        y = np.concatenate([below[::-1], np.linspace(*self.around, 2049), above])
        return y, np.maximum.accumulate(self.forward(y))

    def _walk(self, start: float, sign: int) -> Array:
        """Points from `start` outwards, for as long as the transform goes on increasing."""
        step, points = (self.around[1] - self.around[0]) / 64, [start]
        value = self.forward(np.array([start]))[0]
        for _ in range(200):
            trial = points[-1] + sign * step
            reached = self.forward(np.array([trial]))[0]
            if np.isfinite(reached) and sign * (reached - value) > 0:
                points.append(trial)
                value, step = reached, step * 1.25
            else:
                step /= 2
        return np.array(points[1:])

    def _invert(self, values: Array) -> Array:
        """Invert the transform by bisection in the table, then by linear interpolation."""
        y, table = self.table
        inside = np.clip(values, table[0], table[-1])
        place = np.clip(np.searchsorted(table, inside), 1, len(y) - 1)
        low, high = y[place - 1], y[place]
        for _ in range(14):
            middle = (low + high) / 2
            past = self.forward(middle.ravel()).reshape(middle.shape) >= inside
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        first, last = (self.forward(end.ravel()).reshape(end.shape) for end in (low, high))
        share = (inside - first) / np.where(last > first, last - first, 1)
        return low + np.clip(share, 0, 1) * (high - low)


def checked_scale(y: Array, name: str, transform: object, bounds: Any) -> Scale:
    """Check the user's `transform` and `bounds` against the response."""
    if transform is not None and not isinstance(transform, str):
        raise InputError(
            f"transform={transform!r} must be text, so that it can be inverted and saved: "
            '"log", "sqrt", or an increasing expression in y such as "log(y + 1)".'
        )
    if transform is None:
        scale = Scale(None, _checked_bounds(bounds, y, name))
    else:
        ends = float(y.min()), float(y.max())
        scale = Scale(NAMED.get(transform, transform), _checked_bounds(bounds, y, name), ends)
        if not np.isfinite(moved := scale.forward(y)).all():
            raise InputError(
                f"transform={transform!r} is not finite where {name} is "
                f'{y[~np.isfinite(moved)][0]:g}. Shift it, as in "log(y + 1)", or drop such rows.'
            )
        if not (np.diff(scale.forward(np.linspace(*ends, 2049))) > 0).all():
            raise InputError(
                f"transform={transform!r} must increase over the range of {name}, {ends[0]:g} to "
                f'{ends[1]:g}. For a decreasing function, change its sign: "-1 / y".'
            )
    return scale


def _checked_bounds(bounds: Any, y: Array, name: str) -> tuple[float, float]:
    if bounds is None:
        return -np.inf, np.inf
    try:
        low, high = bounds
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(
            f"bounds={bounds!r} must be (low, high) with low below high; either may be None."
        )
    if (outside := (y < low) | (y > high)).any():
        raise InputError(
            f"{name} is {y[outside][0]:g}, outside bounds={bounds!r}, in {outside.sum()} of its "
            "rows. Correct or drop those rows, or widen the bounds."
        )
    return low, high
