"""The spread of residuals between subjects and within them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.sampling import Sampling

# Rounds of imputation. A level that is wholly censored moves slowly, but matters little.
IMPUTATION_ROUNDS = 60
TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """The one-way analysis of variance of weighted `residuals`, by the level `codes`."""

    residuals: Array
    codes: Array
    weights: Array

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes)

    @cached_property
    def levels(self) -> Sampling:
        """The sample of levels. A level's sampling weight is the mean of its rows' weights."""
        return Sampling(np.bincount(self.codes, self.weights) / self.counts)

    @cached_property
    def means(self) -> Array:
        totals = np.bincount(self.codes, self.weights * self.residuals)
        return totals / np.bincount(self.codes, self.weights)

    @cached_property
    def mean_errors(self) -> Array:
        """For each level, the variance of its mean as a share of the variance within levels."""
        return np.bincount(self.codes, self.weights**2) / np.bincount(self.codes, self.weights) ** 2

    @cached_property
    def within(self) -> float:
        squares = self.weights @ (self.residuals - self.means[self.codes]) ** 2
        # Each level's own mean takes a share of the variance of its rows.
        left = self.weights @ (1 - self.mean_errors[self.codes])
        return float(squares / left) if left > 0 else 0.0

    @cached_property
    def between(self) -> float:
        weights = self.levels.weights
        n = self.levels.effective_size
        mean = np.average(self.means, weights=weights)
        variance = np.average((self.means - mean) ** 2, weights=weights) * n / max(n - 1, 1)
        noise = self.within * np.average(self.mean_errors, weights=weights)
        return max(float(variance - noise), 0.0)

    @cached_property
    def mean(self) -> float:
        """That of the population. A level counts by its weight and by its precision."""
        precision = 1 / (self.between + self.within * self.mean_errors + TINY)
        return float(
            np.average(self.means, weights=self.levels.weights * precision / precision.max())
        )

    @property
    def share(self) -> float:
        """The intraclass correlation."""
        return self.between / (self.between + self.within + TINY)


def imputed(residuals: Array, censored: Array, codes: Array, sampling: Sampling) -> Array:
    """The residuals, with a plausible value beyond its limit for each row that is `censored`.

    It is stochastic EM. Each such row is drawn from its normal distribution, given the other rows
    of its level and that it lies beyond the limit. The components are then found again.
    """
    rows = np.flatnonzero(censored)
    if not len(rows):
        return residuals
    side = censored[rows]
    levels = codes[rows]
    completed = residuals.copy()
    for seed in range(IMPUTATION_ROUNDS):
        parts = VarianceComponents(completed, codes, sampling.weights)

        # The level's effect, as its other rows show it.
        others = parts.counts[levels] - 1
        sums = np.bincount(codes, completed - parts.mean)[levels] - (completed[rows] - parts.mean)
        total = parts.within + others * parts.between + TINY
        centre = parts.mean + parts.between * sums / total
        spread = np.sqrt(parts.within * (1 + parts.between / total)) + TINY**0.25

        # The normal tail beyond the limit, in logarithms since it may be far out.
        limit = side * (residuals[rows] - centre) / spread
        shares = 1 - sampling.uniforms(seed)[rows]
        beyond = -special.ndtri_exp(np.log(shares) + special.log_ndtr(-limit))
        completed[rows] = residuals[rows] + side * spread * (beyond - limit)
    return completed
