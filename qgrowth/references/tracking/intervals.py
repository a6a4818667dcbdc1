"""Correlated z-scores of which some are known only to lie in an interval.

Their likelihood is an integral over as many dimensions as a person has such visits. Expectation
propagation avoids it: each interval is replaced by a noisy measurement of the score, chosen so
that the score has the same mean and variance given either. The formulas for normal data then hold.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from qgrowth.arrays import Array
from qgrowth.references.scoring import RecordedScores

# An interval takes at least this share from a score's variance, which keeps its noise finite.
LEAST_INFORMATION = 1e-6
# The noise of an interval is at least this, so that its precision is finite.
LEAST_NOISE = 1e-12
# All of a person's visits are updated at once, which overshoots. So go this share of the way.
DAMPING = 0.6
# Sweeps stop once no score's mean moves by this many SDs, which is below what is ever printed.
TOLERANCE = 1e-3
MOST_SWEEPS = 50
# From this many visits on, a person's matrix is worth a call of its own. It was set by timing.
MANY_VISITS = 50


@dataclass(frozen=True, eq=False)
class NoisyScores:
    """Measurements of z-scores with normal errors. The last axis runs over a person's visits."""

    z: Array
    noise: Array
    """The variance of each error: zero for a score that is exact."""

    @classmethod
    def matching(cls, scores: RecordedScores, mean: Array, variance: Array) -> NoisyScores:
        """Those that say as much as the intervals do of scores with this mean and variance."""
        expected, remaining = scores.moments(mean, np.sqrt(variance))
        information = np.maximum(1 - remaining / variance, LEAST_INFORMATION)
        z = mean + (expected - mean) / information
        noise = np.maximum(remaining / information, LEAST_NOISE)
        return cls(np.where(scores.inexact, z, scores.z), np.where(scores.inexact, noise, 0.0))

    def added_to(self, covariance: Array) -> Array:
        """The covariance of these measurements, from that of the scores."""
        total = covariance.copy()
        visits = np.arange(self.z.shape[-1])
        total[..., visits, visits] += self.noise
        return total


def as_noisy_scores(
    scores: RecordedScores, mean: Array, covariance: Array, start: NoisyScores | None = None
) -> NoisyScores:
    """The measurements that stand for `scores`, (people, visits), under a normal distribution."""
    if start is None:
        start = NoisyScores.matching(scores, mean, np.diagonal(covariance, axis1=1, axis2=2))
    z = start.z.copy()
    noise = start.noise.copy()
    last_means = np.full(z.shape, np.inf)

    people = np.flatnonzero(scores.inexact.any(axis=1))
    for _ in range(MOST_SWEEPS):
        if not len(people):
            break
        current = NoisyScores(z[people], noise[people])
        other_mean, other_variance = _given_other_visits(current, mean[people], covariance[people])
        proposed = NoisyScores.matching(scores.take(people), other_mean, other_variance)
        damped = _part_way(current, proposed)
        z[people] = damped.z
        noise[people] = damped.noise

        moved = np.abs(other_mean - last_means[people]).max(axis=1)
        last_means[people] = other_mean
        people = people[moved > TOLERANCE]
    return NoisyScores(z, noise)


def _given_other_visits(noisy: NoisyScores, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """The mean and variance of each score, given the measurements at all the other visits."""
    own_precision, weighted = _precision_parts(noisy.added_to(covariance), noisy.z - mean)
    variance = np.maximum(1 / own_precision - noisy.noise, LEAST_NOISE)
    return noisy.z - weighted / own_precision, variance


def _precision_parts(covariance: Array, residuals: Array) -> tuple[Array, Array]:
    """The diagonal of each person's inverse covariance, and its product with their residuals."""
    if covariance.shape[-1] < MANY_VISITS:
        precision = np.linalg.inv(covariance)
        diagonal = np.diagonal(precision, axis1=1, axis2=2)
        return diagonal, np.einsum("pij,pj->pi", precision, residuals)

    # The inverse of the Cholesky factor gives both, for a quarter of the work of the whole inverse.
    diagonal = np.empty(residuals.shape)
    product = np.empty(residuals.shape)
    for person, matrix in enumerate(covariance):
        root = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
        inverse_root, _ = linalg.lapack.dtrtri(root, overwrite_c=True)
        diagonal[person] = np.einsum("ij,ij->i", inverse_root, inverse_root)
        product[person] = inverse_root @ (residuals[person] @ inverse_root)
    return diagonal, product


def _part_way(current: NoisyScores, proposed: NoisyScores) -> NoisyScores:
    """A mean of two sets of measurements, each weighted by its precision."""
    inexact = current.noise > 0
    kept = (1 - DAMPING) / current.noise[inexact]
    added = DAMPING / proposed.noise[inexact]
    z = current.z.copy()
    noise = current.noise.copy()
    z[inexact] = (kept * current.z[inexact] + added * proposed.z[inexact]) / (kept + added)
    noise[inexact] = 1 / (kept + added)
    return NoisyScores(z, noise)
