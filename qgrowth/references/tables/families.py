"""The distributions that the rows of a table describe.

Each holds one distribution for each of n rows, with its parameters as columns of shape (n, 1).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.scores.frozen.tables import FrozenFunction
from qgrowth.scores.lms import box_cox, lms_quantile
from qgrowth.scores.quantile_function import QuantileFunction

# The least probability that a float holds. It keeps the most extreme scores finite, at 37.5 SD.
SMALLEST_PROBABILITY = np.finfo(float).tiny


class RowDistributions(Protocol):
    """A distribution for each row."""

    def values(self, z: Array) -> Array:
        """The values, (n, k), at scores of shape (n, k) or (1, k)."""

    def scores(self, y: Array) -> Array:
        """The z-score of one value for each row, both (n, 1). NaN if the value is impossible."""


@dataclass(frozen=True, eq=False)
class Lms:
    """Cole's (1990) formula: z = ((y / M)^L - 1) / (L S)."""

    power: Array
    median: Array
    variation: Array

    def values(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            values = lms_quantile(self.power, self.median, self.variation, z)
        # The formula reaches zero or infinity at a finite z.
        past_the_limit = self.power * self.variation * z <= -1
        limit = np.where(self.power > 0, 0.0, np.inf)
        return np.where(past_the_limit, limit, values)

    def scores(self, y: Array) -> Array:
        positive = np.where(y > 0, y, np.nan)
        log_ratio = np.log(positive / self.median)
        return box_cox(log_ratio, self.power) / self.variation


class Symmetric(Protocol):
    """A distribution that is symmetric about zero."""

    def cdf(self, w: Array) -> Array: ...

    def quantile(self, probability: Array) -> Array: ...


class Normal:
    """The standard normal distribution, of the family BCCG."""

    def cdf(self, w: Array) -> Array:
        return np.asarray(special.ndtr(w))

    def quantile(self, probability: Array) -> Array:
        return np.asarray(special.ndtri(probability))


@dataclass(frozen=True, eq=False)
class StudentT:
    """The t distribution, of the family BCT."""

    degrees_of_freedom: Array

    def cdf(self, w: Array) -> Array:
        return np.asarray(special.stdtr(self.degrees_of_freedom, w))

    def quantile(self, probability: Array) -> Array:
        return np.asarray(special.stdtrit(self.degrees_of_freedom, probability))


@dataclass(frozen=True, eq=False)
class PowerExponential:
    """The distribution of the family BCPE, with a density proportional to exp(-|w / c|^p / 2).

    Then |w / c|^p / 2 has a gamma distribution of shape 1 / p.
    """

    exponent: Array

    @property
    def scale(self) -> Array:
        """The c that makes the variance 1: c^2 = 2^(-2 / p) Gamma(1 / p) / Gamma(3 / p)."""
        shape = 1 / self.exponent
        log_gamma_ratio = special.gammaln(shape) - special.gammaln(3 * shape)
        return np.asarray(np.exp(log_gamma_ratio / 2 - shape * np.log(2)))

    def cdf(self, w: Array) -> Array:
        with np.errstate(over="ignore"):
            gamma_variate = np.abs(w / self.scale) ** self.exponent / 2
        tail = special.gammaincc(1 / self.exponent, gamma_variate) / 2
        return np.where(w < 0, tail, 1 - tail)

    def quantile(self, probability: Array) -> Array:
        tail = np.minimum(probability, 1 - probability)
        gamma_variate = special.gammainccinv(1 / self.exponent, 2 * tail)
        distance = self.scale * (2 * gamma_variate) ** (1 / self.exponent)
        return np.where(probability < 0.5, -distance, distance)


@dataclass(frozen=True, eq=False)
class TruncatedBoxCox:
    """The families BCCG, BCT and BCPE of gamlss.

    The score w of Cole's formula has the symmetric distribution F, truncated to the w that some
    positive value gives. With L > 0 those are w > -b, where b = 1 / (|L| S), and so

        P(W < w) = (F(w) - F(-b)) / F(b)        P(W > w) = F(-w) / F(b).

    With L < 0 the same holds of -w. Each tail is computed from its own probability, for precision.
    """

    lms: Lms
    symmetric: Symmetric

    @property
    def mirror(self) -> Array:
        """The sign that puts the truncation in the lower tail."""
        return np.where(self.lms.power < 0, -1.0, 1.0)

    @property
    def cut_off(self) -> Array:
        """F(-b), the probability that the truncation removes."""
        with np.errstate(divide="ignore", over="ignore"):
            bound = 1 / np.abs(self.lms.power * self.lms.variation)
        return self.symmetric.cdf(-bound)

    def values(self, z: Array) -> Array:
        z = self.mirror * z
        cut_off = self.cut_off
        tail = special.ndtr(-np.abs(z)) * (1 - cut_off)
        tail = np.where(z < 0, cut_off + tail, tail)
        lower_quantile = self.symmetric.quantile(np.maximum(tail, SMALLEST_PROBABILITY))
        w = np.where(z < 0, lower_quantile, -lower_quantile)
        return self.lms.values(self.mirror * w)

    def scores(self, y: Array) -> Array:
        w = self.mirror * self.lms.scores(y)
        cut_off = self.cut_off
        below = (self.symmetric.cdf(w) - cut_off) / (1 - cut_off)
        above = self.symmetric.cdf(-w) / (1 - cut_off)
        tail = np.maximum(np.minimum(below, above), SMALLEST_PROBABILITY)
        distance = -special.ndtri(tail)
        return np.asarray(self.mirror * np.where(below < above, -distance, distance))


@dataclass(frozen=True, eq=False)
class Shifted:
    """The WHO's velocities. A gain can be negative, so `original` describes the gain plus Delta."""

    original: RowDistributions
    delta: Array

    def values(self, z: Array) -> Array:
        return np.asarray(self.original.values(z) - self.delta)

    def scores(self, y: Array) -> Array:
        return self.original.scores(y + self.delta)


@dataclass(frozen=True, eq=False)
class Centiles:
    """Tabulated centiles, joined by straight lines against z and continued beyond the outermost."""

    function: QuantileFunction | FrozenFunction

    def values(self, z: Array) -> Array:
        return self.function.values(z.T).T

    def scores(self, y: Array) -> Array:
        z, _ = self.function.scores(y[:, 0])
        return z[:, None]
