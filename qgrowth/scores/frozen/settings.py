"""What a file of format 1 or 2 says of its tails."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

BoundSlopes: TypeAlias = tuple[tuple[float, ...], tuple[float, ...]]


@dataclass(frozen=True)
class TailSettings:
    """The edition of the rules, and the numbers that the second edition adds."""

    edition: int
    least_spread: float
    """How far a response typically lies from curves that all coincide, on the fitting scale."""
    bound_slopes: BoundSlopes
    """For the floor and the ceiling, going inwards: the slope in z where the bound lies between
    two curves, or 0 if unknown."""

    @property
    def censored(self) -> bool:
        """A curve past a bound tells how many people are on it. Otherwise it is just clipped."""
        return self.edition > 1

    @property
    def smooth_tails(self) -> bool:
        """The tails of a model that is smooth in tau start with the model's own slope."""
        return self.edition > 1
