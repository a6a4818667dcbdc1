"""The rules by which the WHO and the CDC replace the tails of a distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.references.tables.families import RowDistributions

# The WHO uses the LMS formula only within this many SD of the median.
WHO_LIMIT_Z = 3.0
# The CDC's extended BMI begins at the 95th centile.
CDC_TAIL_SHARE = 0.05
CDC_LIMIT_Z = float(-special.ndtri(CDC_TAIL_SHARE))


@dataclass(frozen=True, eq=False)
class WhoTails:
    """Beyond 3 SD, each further SD is as long as the distance from 2 to 3 SD."""

    original: RowDistributions

    def values(self, z: Array) -> Array:
        values = self.original.values(z)
        for side in (-1, 1):
            limit, unit = self._limit_and_unit(side)
            straight = limit + unit * (z - side * WHO_LIMIT_Z)
            values = np.where(side * z > WHO_LIMIT_Z, straight, values)
        return values

    def scores(self, y: Array) -> Array:
        z = self.original.scores(y)
        for side in (-1, 1):
            limit, unit = self._limit_and_unit(side)
            excess = y - limit
            in_tail = (side * excess > 0) & (unit > 0)
            z[in_tail] = side * WHO_LIMIT_Z + excess[in_tail] / unit[in_tail]
        return z

    def _limit_and_unit(self, side: int) -> tuple[Array, Array]:
        """The value at 3 SD on one side, and its distance from that at 2 SD."""
        limit = self.original.values(np.array([[side * WHO_LIMIT_Z]]))
        inner = self.original.values(np.array([[side * (WHO_LIMIT_Z - 1)]]))
        return limit, np.abs(limit - inner)


@dataclass(frozen=True, eq=False)
class CdcTail:
    """The excess over the 95th centile is half-normal, with the scale `sigma`.

    The CDC writes this as: centile = 90 + 10 Phi((BMI - P95) / sigma). Here it is worked in the
    logarithm of the probability above, which keeps the largest scores finite.
    """

    original: RowDistributions
    sigma: Array

    @property
    def limit(self) -> Array:
        """The 95th centile."""
        return self.original.values(np.array([[CDC_LIMIT_Z]]))

    def values(self, z: Array) -> Array:
        log_above = special.log_ndtr(-np.maximum(z, CDC_LIMIT_Z))
        excess = -special.ndtri_exp(log_above - np.log(2 * CDC_TAIL_SHARE))
        return np.where(z > CDC_LIMIT_Z, self.limit + self.sigma * excess, self.original.values(z))

    def scores(self, y: Array) -> Array:
        excess = (y - self.limit) / self.sigma
        log_above = np.log(2 * CDC_TAIL_SHARE) + special.log_ndtr(-excess)
        return np.where(excess > 0, -special.ndtri_exp(log_above), self.original.scores(y))
