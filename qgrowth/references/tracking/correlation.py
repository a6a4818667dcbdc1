"""How one person's z-scores at different ages go together.

A z-score is the sum of four parts, whose sizes change smoothly with age: the cohort's mean, a
level that the person keeps for good, a drift that fades, and the error of one measurement. So for
two visits at ages s and t

    cov = level(s) level(t) + drift(s) drift(t) exp(-|clock(s) - clock(t)| ^ power),

where the clock runs fast at ages when people cross centiles often. Unlike a regression of
correlations on the two ages (Cole 1995), this is a valid covariance for any set of visits.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis

PARTS = ("mean", "level", "drift", "error", "clock")


@dataclass(frozen=True, eq=False)
class Parts:
    """The model's functions at some visits. The last axis runs over one person's visits."""

    mean: Array
    level: Array
    drift: Array
    error: Array
    clock: Array
    power: float

    @classmethod
    def of(cls, splines: Array, power: float) -> Parts:
        """From the values of the five splines. Those of the three SDs are logarithms."""
        mean, level, drift, error, clock = splines
        return cls(mean, np.exp(level), np.exp(drift), np.exp(error), clock, power)

    @cached_property
    def elapsed(self) -> Array:
        """The clock's signed difference for each pair of visits."""
        return self.clock[..., :, None] - self.clock[..., None, :]

    @cached_property
    def drift_covariance(self) -> Array:
        return _outer(self.drift) * np.exp(-(np.abs(self.elapsed) ** self.power))

    @cached_property
    def covariance(self) -> Array:
        errors = self.error[..., None] ** 2 * np.eye(self.error.shape[-1])
        return _outer(self.level) + self.drift_covariance + errors


@dataclass(frozen=True, eq=False)
class Correlation:
    """The fitted model, and what it was fitted to."""

    id: str
    basis: SplineBasis
    """Its `feature` is the covariate that is age, and its range is that of the visits."""
    coefs: Array
    """A row for each of `PARTS`."""
    power: float
    longest_gap: float
    """Between any two visits of one person."""
    n_people: int
    n_visits: int

    @property
    def variable(self) -> str:
        return self.basis.feature

    def parts(self, ages: Array) -> Parts:
        """Outside the visits' ages the clock runs on, and all else stays as at the nearest end."""
        basis, flat = self.basis, ages.reshape(-1, 1)
        inside = np.clip(flat, basis.low, basis.high)
        splines = self.coefs @ basis.rows(inside).dense(basis.size).T
        splines[-1] = basis.rows(flat).dense(basis.size) @ self.coefs[-1]
        return Parts.of(splines.reshape(len(PARTS), *ages.shape), self.power)

    def between(self, first: Array, second: Array) -> Array:
        """The correlation of two different measurements, at each pair of ages."""
        covariance = self.parts(np.stack([first, second], axis=-1)).covariance
        return covariance[..., 0, 1] / np.sqrt(covariance[..., 0, 0] * covariance[..., 1, 1])

    def given(self, ages: Array, z: Array) -> tuple[Array, Array]:
        """The mean and SD of the z-score at the last of each row of `ages`, given `z` at the rest.

        For one earlier visit on a chart that fits, they are Cole's r z and sqrt(1 - r^2).
        """
        parts = self.parts(ages)
        covariance = parts.covariance
        shared = covariance[..., :-1, -1]
        weights = np.linalg.solve(covariance[..., :-1, :-1], shared[..., None])[..., 0]
        mean = parts.mean[..., -1] + (weights * (z - parts.mean[..., :-1])).sum(axis=-1)
        return mean, np.sqrt(covariance[..., -1, -1] - (weights * shared).sum(axis=-1))


def _outer(values: Array) -> Array:
    return values[..., :, None] * values[..., None, :]
