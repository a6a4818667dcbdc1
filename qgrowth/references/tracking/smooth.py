"""The correlation of a cohort's z-scores, as smooth functions of age.

A z-score is the sum of four parts, whose sizes change smoothly with age: the cohort's mean, a
level that the person keeps for good, a drift that fades, and the error of one measurement. So for
two visits at ages s and t

    cov = level(s) level(t) + drift(s) drift(t) exp(-|clock(s) - clock(t)| ^ power),

where the clock runs fast at ages when people cross centiles often. Unlike a regression of
correlations on the two ages (Cole 1995), this is a valid covariance for any set of visits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.references.tracking.correlation import Correlation
from qgrowth.terms.bases import SplineBasis

PARTS = ("mean", "level", "drift", "error", "clock")
# Beyond this, the logs of the three SDs could make a covariance singular to rounding.
LARGEST_LOG = 8


@dataclass(frozen=True, eq=False)
class Parts:
    """The model's five functions at some ages."""

    mean: Array
    level: Array
    drift: Array
    error: Array
    clock: Array

    @classmethod
    def of(cls, splines: Array) -> Parts:
        """From the values of the five splines. Those of the three SDs are logarithms."""
        mean, log_level, log_drift, log_error, clock = splines
        return cls(mean, np.exp(log_level), np.exp(log_drift), np.exp(log_error), clock)


@dataclass(frozen=True, eq=False)
class SmoothCorrelation(Correlation):
    """The fitted model, and what it was fitted to."""

    basis: SplineBasis
    """Its range is that of the visits."""
    coefs: Array
    """A row for each of `PARTS`."""
    power: float
    n_people: int
    n_visits: int

    @property
    def age_range(self) -> tuple[float, float]:
        return self.basis.low, self.basis.high

    @property
    def source(self) -> str:
        return f"{self.n_people:,} people, {self.n_visits:,} visits"

    def mean(self, ages: Array) -> Array:
        return self._parts(ages).mean

    def variance(self, ages: Array) -> Array:
        parts = self._parts(ages)
        return parts.level**2 + parts.drift**2 + parts.error**2

    def covariance(self, first: Array, second: Array) -> Array:
        one = self._parts(first)
        other = self._parts(second)
        remaining = np.exp(-(np.abs(one.clock - other.clock) ** self.power))
        return one.level * other.level + one.drift * other.drift * remaining

    def _parts(self, ages: Array) -> Parts:
        """Outside the visits' ages the clock runs on, and all else stays as at the nearest end."""
        basis = self.basis
        column = ages.reshape(-1, 1)
        inside = np.clip(column, basis.low, basis.high)
        splines = self.coefs @ basis.rows(inside).dense(basis.size).T
        splines[-1] = basis.rows(column).dense(basis.size) @ self.coefs[-1]
        return Parts.of(splines.reshape(len(PARTS), *ages.shape))
