"""What the bootstrap and held-out scores ask of the method that made a fit."""

from __future__ import annotations

from typing import Protocol

from qgrowth.arrays import Array


class Refittable(Protocol):
    """An estimate that can be made again from the same rows with other weights.

    Both methods take a factor on each row's weight, (fits, rows), and give the coefficients of
    each fit, (fits, coefficients, tau).
    """

    def refit(self, counts: Array) -> Array:
        """The same estimator at the same smoothing, as for a fold that is held out."""

    def replicate(self, counts: Array) -> Array:
        """Bootstrap replicates, which may be smoothed more lightly so as to show the bias."""
