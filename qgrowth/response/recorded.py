"""The recorded responses of a fit, on the solver's scale, and which of them inform a curve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array

# A curve this near a limit, in spreads of the response, is at it. Solvers stop at about 1e-8.
AT_LIMIT = 1e-6


@dataclass(frozen=True, eq=False)
class Recorded:
    """Values `y` that are censored at `limits`, either of which may be infinite."""

    y: Array
    limits: tuple[float, float] = (-np.inf, np.inf)

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    @cached_property
    def censored(self) -> Array:
        """For each row: -1 at the floor, 1 at the ceiling, and else 0."""
        return self._sides(self.y, 0)

    @cached_property
    def steps(self) -> Array:
        """For a tied value, its distance to the nearest other; 0 for the rest, and at a limit.

        Ties show that the values were rounded, even if nobody said so.
        """
        distinct, places, counts = np.unique(self.y, return_inverse=True, return_counts=True)
        gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
        nearest = np.minimum(gaps[:-1], gaps[1:])
        tied = (counts > 1)[places] & (self.censored == 0)
        return np.where(tied, nearest[places], 0)

    @cached_property
    def piled(self) -> Array:
        """Which rows are censored, or share the least or the greatest value as if they were."""
        piled = self.censored != 0
        for end in self.y.min(), self.y.max():
            at_end = self.y == end
            if at_end.sum() > 1:
                piled = piled | at_end
        return piled

    def intervals(self) -> Array:
        """(2, rows): a tied value stands for all that round to it, and a limit for all beyond."""
        low = np.where(self.censored < 0, -np.inf, self.y - self.steps / 2)
        high = np.where(self.censored > 0, np.inf, self.y + self.steps / 2)
        return np.array([low, high])

    def beyond(self, fitted: Array) -> Array:
        """-1 where a curve is at or under the floor, 1 at or over the ceiling, and else 0."""
        return self._sides(fitted, AT_LIMIT)

    def informs(self, fitted: Array) -> Array:
        """Which rows hold a curve in place: those at which it lies within the limits.

        Where it is beyond a limit, a small move of the curve changes no loss (Powell 1986).
        """
        if not self.bounded:
            return np.ones(fitted.shape, dtype=bool)
        return self.beyond(fitted) == 0

    def residuals(self, fitted: Array) -> Array:
        """The distances from the curves, once those are clipped to the limits."""
        if self.bounded:
            fitted = np.clip(fitted, *self.limits)
        return self.y - fitted

    def _sides(self, values: Array, margin: float) -> Array:
        low, high = self.limits
        return (values >= high - margin).view(np.int8) - (values <= low + margin).view(np.int8)
