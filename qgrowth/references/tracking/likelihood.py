"""The penalised normal likelihood of a cohort's z-scores under the smooth model.

The parameters are a row of spline coefficients for each of `PARTS`, flattened, and then the power.
The clock's row holds the logarithms of its speed, so that it never runs backwards.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from qgrowth.arrays import Array, in_blocks
from qgrowth.references.scoring import RecordedScores
from qgrowth.references.tracking.intervals import NoisyScores, as_noisy_scores
from qgrowth.references.tracking.smooth import LARGEST_LOG, PARTS, Parts
from qgrowth.references.tracking.visits import Occasions
from qgrowth.terms.bases import SplineBasis

# A longer series is cut into runs of this many visits, since the work grows as its cube.
LONGEST_RUN = 30
# The covariance matrices of a batch hold about this many numbers, and so stay in the cache.
BATCH_ENTRIES = 30_000

# For each of PARTS, a normal prior. These are weak conventions, which matter in small cohorts.
# The centre of a coefficient: a mean of zero, and three variances that sum to about one.
CENTRE = np.array([0.0, np.log(0.6), np.log(0.7), np.log(0.3), 0.0])
# The SD of a coefficient.
SPREAD = np.array([0.5, 2.0, 2.0, 2.0, 4.0])
# The SD of the step from one coefficient to the next.
STEP = np.array([0.1, 0.2, 0.2, 0.3, 0.5])

# Above a power of 2 the covariance is not valid. Well below 1, drift looks like error.
POWER_BOUNDS = (0.5, 2.0)
# The least SD of measurement error, which keeps close visits from being singular.
LEAST_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs of one person's visits that have one length. Arrays are (runs, visits)."""

    design: Array
    """The splines of age, on a last axis."""
    weights: Array
    """One for each run."""
    scores: RecordedScores
    noisy: NoisyScores | None = None
    """What stands for the scores in the likelihood, once `Likelihood.settled` has found it."""

    def parts(self, coefs: Array) -> Parts:
        return Parts.of(np.tensordot(coefs, self.design, axes=(1, 2)))


@dataclass(frozen=True, eq=False)
class Likelihood:
    n_splines: int
    batches: list[Batch]

    @classmethod
    def of(cls, basis: SplineBasis, occasions: Occasions, weights: Array) -> Likelihood:
        """`weights` has that of its person for each occasion."""
        rows = np.arange(len(occasions.age))
        place_in_series = rows - np.searchsorted(occasions.person, occasions.person)
        starts = rows[place_in_series % LONGEST_RUN == 0]
        lengths = np.diff(starts, append=len(rows))
        design = basis.rows(occasions.age[:, None]).dense(basis.size)

        batches = []
        for length in np.unique(lengths):
            runs = starts[lengths == length, None] + np.arange(length)
            for block in in_blocks(len(runs), BATCH_ENTRIES // length**2):
                own = runs[block]
                batches.append(Batch(design[own], weights[own[:, 0]], occasions.scores.take(own)))
        return cls(basis.size, batches)

    # The parameters.

    @property
    def prior_mean(self) -> Array:
        return np.append(np.repeat(CENTRE, self.n_splines), 1.0)

    @cached_property
    def prior_precision(self) -> Array:
        """The power has no prior, and so a last row and column of zeros."""
        identity = np.eye(self.n_splines)
        steps = np.diff(identity, axis=0)
        blocks = [
            identity / spread**2 + steps.T @ steps / step**2
            for spread, step in zip(SPREAD, STEP, strict=True)
        ]
        return linalg.block_diag(*blocks, 0.0)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest value of each parameter."""
        lower = np.full((len(PARTS), self.n_splines), -float(LARGEST_LOG))
        upper = -lower
        lower[PARTS.index("mean")] = -np.inf
        upper[PARTS.index("mean")] = np.inf
        lower[PARTS.index("error")] = np.log(LEAST_ERROR)
        return np.append(lower, POWER_BOUNDS[0]), np.append(upper, POWER_BOUNDS[1])

    def coefs(self, parameters: Array) -> Array:
        """The coefficients of the five splines."""
        coefs = parameters[:-1].reshape(len(PARTS), -1).copy()
        coefs[-1] = np.cumsum(self._clock_steps(parameters))
        return coefs

    def _clock_steps(self, parameters: Array) -> Array:
        """The steps between the clock's coefficients. The two at the ends span half as much."""
        log_speed = parameters[:-1].reshape(len(PARTS), -1)[-1]
        spans = np.ones(self.n_splines)
        spans[0] = 0
        spans[[1, -1]] = 0.5
        return np.exp(log_speed) * spans / spans.sum()

    # The likelihood.

    @property
    def has_intervals(self) -> bool:
        return any(batch.scores.inexact.any() for batch in self.batches)

    def settled(self, parameters: Array) -> Likelihood:
        """The likelihood with every interval replaced as the model at `parameters` has it."""
        coefs = self.coefs(parameters)
        batches = []
        for batch in self.batches:
            parts = batch.parts(coefs)
            covariance = _Covariance(parts, parameters[-1]).total
            noisy = as_noisy_scores(batch.scores, parts.mean, covariance, batch.noisy)
            batches.append(replace(batch, noisy=noisy))
        return replace(self, batches=batches)

    def penalised(self, parameters: Array) -> tuple[float, Array, Array]:
        """Minus the log posterior, its gradient, and an estimate of its second derivatives.

        That estimate is the prior's precision plus the outer products of the runs' gradients.
        """
        distance = parameters - self.prior_mean
        gradient = self.prior_precision @ distance
        loss = distance @ gradient / 2
        information = self.prior_precision.copy()
        for batch in self.batches:
            losses, gradients = self._of_runs(batch, parameters)
            loss += batch.weights @ losses
            gradient += batch.weights @ gradients
            information += gradients.T @ (batch.weights[:, None] * gradients)
        return float(loss), gradient, information

    def _of_runs(self, batch: Batch, parameters: Array) -> tuple[Array, Array]:
        """Each run's loss, and its gradient in the parameters."""
        assert batch.noisy is not None
        parts = batch.parts(self.coefs(parameters))
        losses, by_spline, by_power = _normal_loss(parts, parameters[-1], batch.noisy)
        by_coef = by_spline @ batch.design
        # A step of the clock raises all of its later coefficients.
        by_later_coefs = np.cumsum(by_coef[:, -1, ::-1], axis=1)[:, ::-1]
        by_coef[:, -1] = self._clock_steps(parameters) * by_later_coefs
        return losses, np.column_stack([by_coef.reshape(len(losses), -1), by_power])


class _Covariance:
    """The covariance matrix of each run, and the pieces of it that its derivatives need."""

    def __init__(self, parts: Parts, power: float) -> None:
        elapsed = parts.clock[:, :, None] - parts.clock[:, None, :]
        apart = elapsed != 0
        # Where no time has elapsed the decay and its slopes are zero, whatever stands here.
        self.elapsed = np.where(apart, elapsed, 1.0)
        self.log_elapsed = np.log(np.abs(self.elapsed))
        self.decay = np.exp(power * self.log_elapsed) * apart
        self.drift = _outer(parts.drift) * np.exp(-self.decay)
        self.total = _outer(parts.level) + self.drift
        visits = np.arange(elapsed.shape[-1])
        self.total[:, visits, visits] += parts.error**2


def _normal_loss(parts: Parts, power: float, noisy: NoisyScores) -> tuple[Array, Array, Array]:
    """Minus each run's log-likelihood, and its slopes in the splines' values and in the power.

    The first slopes are (runs, parts, visits).
    """
    covariance = _Covariance(parts, power)
    total = noisy.added_to(covariance.total)
    precision = np.linalg.inv(total)
    residual = noisy.z - parts.mean
    weighted = np.einsum("rij,rj->ri", precision, residual)
    _, log_determinant = np.linalg.slogdet(total)
    losses = (log_determinant + (weighted * residual).sum(axis=1)) / 2

    # Twice the slope in each entry of the covariance, and then the chain rule for each part.
    by_entry = precision - _outer(weighted)
    by_log_drift = by_entry * covariance.drift
    by_log_decay = -by_log_drift * covariance.decay
    by_spline = [
        -weighted,
        parts.level * np.einsum("rij,rj->ri", by_entry, parts.level),
        np.einsum("rij->ri", by_log_drift),
        parts.error**2 * np.diagonal(by_entry, axis1=1, axis2=2),
        power * np.einsum("rij->ri", by_log_decay / covariance.elapsed),
    ]
    by_power = np.einsum("rij,rij->r", by_log_decay, covariance.log_elapsed) / 2
    return losses, np.stack(by_spline, axis=1), by_power


def _outer(values: Array) -> Array:
    return values[:, :, None] * values[:, None, :]
