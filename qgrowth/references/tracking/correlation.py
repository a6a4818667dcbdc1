"""How one person's z-scores at different ages go together: what any such model provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.ranges import SLACK
from qgrowth.errors import ExtrapolationWarning, warn

# The share of a cohort's gaps that lie under its `shortest_gap`, so that an odd pair of visits
# does not vouch for all close ones.
SHORT_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Correlation(ABC):
    """A joint normal distribution for one person's z-scores at any ages."""

    id: str
    """The column that tells people apart."""
    variable: str
    """The covariate that is age."""
    shortest_gap: float
    """The source says little about visits that are closer together than this."""
    longest_gap: float
    uses_intervals: bool
    """Whether a count, a rounded value or a bound stands for an interval of z, or its middle."""

    @property
    @abstractmethod
    def age_range(self) -> tuple[float, float]:
        """The first and last age of the source."""

    @property
    @abstractmethod
    def source(self) -> str:
        """A few words on the cohort or the table."""

    @abstractmethod
    def mean(self, ages: Array) -> Array:
        """The mean z-score at each age."""

    @abstractmethod
    def variance(self, ages: Array) -> Array:
        """The variance of a z-score at each age."""

    @abstractmethod
    def covariance(self, first: Array, second: Array) -> Array:
        """The covariance of two measurements, at ages that are broadcast together."""

    def between(self, first: Array, second: Array) -> Array:
        """The correlation of two measurements, at ages that are broadcast together."""
        return self.covariance(first, second) / np.sqrt(
            self.variance(first) * self.variance(second)
        )

    def joint_covariance(self, ages: Array) -> Array:
        """The covariance matrix of one measurement at each of some distinct ages."""
        matrix = self.covariance(ages[:, None], ages)
        np.fill_diagonal(matrix, self.variance(ages))
        return matrix

    def warn_if_beyond(self, earlier: Array, later: Array) -> None:
        """Warn of pairs of ages that lie outside the source's, or are further apart."""
        low, high = self.age_range
        slack = SLACK * (high - low)
        outside = (earlier < low - slack) | (later > high + slack)
        outside |= later - earlier > self.longest_gap + slack
        if outside.any():
            warn(
                f"{outside.sum():,} of {outside.size:,} pairs of ages go beyond those from which "
                f"tracking was made ({self.variable} {low:g} to {high:g}, at most "
                f"{self.longest_gap:g} apart), so their correlation is a guess.",
                ExtrapolationWarning,
            )

    def warn_if_close(self, gaps: Array) -> None:
        """Warn of gaps under half the source's shortest, if it has no such share of them."""
        close = (gaps > 0) & (gaps < self.shortest_gap / 2)
        if close.sum() > 2 * SHORT_SHARE * close.size:
            warn(
                f"{close.sum():,} of {close.size:,} pairs of ages are much closer together than "
                f"those from which tracking was made (mostly {self.shortest_gap:.3g} or more "
                f"apart in {self.variable}), so their correlation is a guess. Compare visits "
                "that are further apart.",
                ExtrapolationWarning,
            )
