"""The correlation of z-scores from a published matrix, carried to the ages between its own.

A z-score is a true score plus the error of one measurement. At the table's ages the true scores
have its correlations. Between two neighbouring ages the true score wanders as a first-order
autoregression that is tied to both. That describes a random process, so its correlations are
valid for any set of ages, which those from interpolating the matrix need not be.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array
from qgrowth.references.tracking.correlation import Correlation

# A matrix counts as singular if an eigenvalue is below this. Tables have at most a few decimals.
LEAST_EIGENVALUE = 1e-8
# The variance of error cannot pass the matrix's least eigenvalue. It stays between these shares
# of it, so that neither the true scores nor two close measurements are singular.
ERROR_SHARES = (0.01, 0.99)


@dataclass(frozen=True, eq=False)
class _Places:
    """Where some ages lie in the table."""

    segment: Array
    """How many of the table's ages lie at or before each."""
    clock: Array
    """Within a segment, two true scores correlate as exp(-|difference of clocks|)."""
    neighbours: tuple[Array, Array]
    """The positions of the table's ages on either side, or of the two nearest."""
    loadings: tuple[Array, Array]
    """The regression of the true score on those at the neighbours."""


@dataclass(frozen=True, eq=False)
class TabulatedCorrelation(Correlation):
    ages: Array
    """Ascending."""
    matrix: Array
    """Positive definite, and positive between neighbouring ages."""

    @classmethod
    def of(cls, id: str, variable: str, ages: Array, matrix: Array) -> TabulatedCorrelation:
        return cls(
            id=id,
            variable=variable,
            shortest_gap=float(np.diff(ages).min()),
            longest_gap=float(ages[-1] - ages[0]),
            uses_intervals=True,
            ages=ages,
            matrix=matrix,
        )

    @property
    def age_range(self) -> tuple[float, float]:
        return float(self.ages[0]), float(self.ages[-1])

    @property
    def source(self) -> str:
        return f"a table of {len(self.ages):,} ages"

    def mean(self, ages: Array) -> Array:
        return np.zeros(ages.shape)

    def variance(self, ages: Array) -> Array:
        return np.ones(ages.shape)

    def covariance(self, first: Array, second: Array) -> Array:
        one = self._places(first)
        other = self._places(second)

        # Ages in different segments are linked only through the table's ages around each.
        linked = np.zeros(np.broadcast_shapes(first.shape, second.shape))
        for row, row_loading in zip(one.neighbours, one.loadings, strict=True):
            for column, column_loading in zip(other.neighbours, other.loadings, strict=True):
                linked += row_loading * column_loading * self._true_correlation[row, column]
        within = np.exp(-np.abs(one.clock - other.clock))
        true = np.where(one.segment == other.segment, within, linked)

        # The table's diagonal is 1, so one age stands for one measurement.
        return np.where(first == second, 1.0, self._reliability * true)

    @cached_property
    def _reliability(self) -> float:
        """The share of a z-score's variance that is not error.

        If true scores are an autoregression, any three ages in order give it as r12 r23 / r13.
        It changes nothing at the table's own ages.
        """
        neighbours = np.diagonal(self.matrix, 1)
        next_but_one = np.diagonal(self.matrix, 2)
        products = neighbours[:-1] * neighbours[1:]
        # A ratio above 1 shows no error, and nor does a table of two ages.
        ratios = products / np.maximum(next_but_one, products)
        error = 1 - np.median(ratios) if len(ratios) else 0.0
        least, greatest = np.linalg.eigvalsh(self.matrix)[0] * np.array(ERROR_SHARES)
        return float(1 - np.clip(error, least, greatest))

    @cached_property
    def _true_correlation(self) -> Array:
        true = self.matrix / self._reliability
        np.fill_diagonal(true, 1.0)
        return true

    def _places(self, ages: Array) -> _Places:
        segment = np.searchsorted(self.ages, ages, side="right")
        before = np.clip(segment - 1, 0, len(self.ages) - 2)
        after = before + 1
        share = (ages - self.ages[before]) / (self.ages[after] - self.ages[before])
        decay = -np.log(self._true_correlation[before, after])

        # Between two ages, these are the weights of an autoregression that is tied at both.
        inside = np.clip(share, 0, 1)
        on_before = np.sinh((1 - inside) * decay) / np.sinh(decay)
        on_after = np.sinh(inside * decay) / np.sinh(decay)
        # Outside the table, the link with its nearest end fades as it did in the last interval.
        fading = np.exp(-np.abs(share - inside) * decay)
        loadings = (on_before * fading, on_after * fading)
        return _Places(segment, share * decay, (before, after), loadings)
