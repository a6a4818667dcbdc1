"""How the pooled coefficients move when the rows are reweighted or drawn afresh.

Errors are taken under lighter priors than the fit's. Besides the sampling error a fit has the bias
of smoothing. The lighter priors remove some of that, and say how large the rest may be, as in
Bayesian intervals for splines. Coefficients are flattened here, one component after another.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.pooled import Pooled, refitted_parameters
from qgrowth.methods.gcrq.borrowing.priors import Priors

# Factors on the caps of the lighter priors, chosen by trial on `benchmarks.coverage`.
# Bands must hold bends that the fit has flattened.
FOR_BANDS = 1.0
# Standard errors stay nearer the fit's own.
FOR_ERRORS = 6.0


def reweighted_changes(pooled: Pooled, counts: Array) -> Array:
    """How the coefficients move if each row's weight is multiplied by `counts`, (fits, rows).

    The priors are the fit's own. The first step takes the information of the share of rows kept.
    """
    weights = pooled.rows.weights
    shares_kept = counts @ weights / weights.sum()
    gradients = _gradients(pooled, counts - 1)
    changes = []
    for own_counts, share, gradient in zip(counts, shares_kept, gradients, strict=True):
        first_step = pooled.priors.solve(share * pooled.information, gradient)
        changes.append(refitted_parameters(pooled, own_counts, first_step) - pooled.parameters)
    return _as_coefficients(pooled, np.array(changes))


@dataclass(frozen=True, eq=False)
class PooledErrors:
    """The errors of the coefficients, by replicates or as a covariance."""

    pooled: Pooled
    headroom: float
    """A factor on the caps of the lighter priors."""

    def changes(self, counts: Array) -> Array:
        """One scoring step for each replicate, with the priors' centre drawn from the priors.

        The draw depends on the replicate's `counts` alone, so workers cannot change it.
        """
        pooled = self.pooled
        noise = np.array([self._noise(drawn) for drawn in counts])
        prior_pull = noise @ self._prior_root - self._priors.precision @ pooled.parameters
        gradients = _gradients(pooled, counts) + prior_pull
        return _as_coefficients(pooled, gradients @ self._inverse)

    def covariance(self) -> Array:
        """H^-1 (M + P) H^-1, where M is the variance of the scores and P the priors' precision.

        For independent rows M is the information, which leaves H^-1.
        """
        pooled = self.pooled
        covariance = self._inverse
        if not pooled.rows.sampling.independent:
            middle = self._score_variance() + self._priors.precision
            covariance = self._inverse @ middle @ self._inverse
        return _as_coefficients(pooled, _as_coefficients(pooled, covariance).T)

    def _score_variance(self) -> Array:
        rows = self.pooled.rows
        bases = self.pooled.priors.coordinates.bases
        totals = np.hstack(
            [
                rows.sampling.unit_totals(sparse.csr_array(rows.design * score[:, None])) @ basis
                for score, basis in zip(self.pooled.scores.T, bases, strict=True)
            ]
        )
        return totals.T @ totals

    def _noise(self, counts: Array) -> Array:
        # The rows are put in their own order first, so that sorting a file changes no draw.
        in_order = np.empty(len(counts))
        in_order[self.pooled.rows.sampling.ranks] = counts
        rng = np.random.default_rng(zlib.crc32(in_order.tobytes()))
        return rng.normal(size=len(self._inverse))

    @cached_property
    def _priors(self) -> Priors:
        return self.pooled.priors.lightened(self.pooled.information, self.headroom)

    @cached_property
    def _inverse(self) -> Array:
        return self._priors.inverse(self.pooled.information)

    @cached_property
    def _prior_root(self) -> Array:
        """The symmetric square root of the precision, which rounding cannot turn or reflect."""
        roots = []
        for component in range(self._priors.coordinates.n_components):
            values, vectors = np.linalg.eigh(self._priors.component_precision(component))
            roots.append((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
        return linalg.block_diag(*roots)


def _gradients(pooled: Pooled, counts: Array) -> Array:
    """(fits, parameters): the sums of the rows' scores, each taken `counts` times."""
    by_component = [pooled.rows.totals((counts * score).T).T for score in pooled.scores.T]
    return pooled.priors.coordinates.gradient(np.stack(by_component, axis=1))


def _as_coefficients(pooled: Pooled, parameters: Array) -> Array:
    """From (any number, parameters) to (as many, flattened coefficients)."""
    return pooled.priors.coordinates.coefficients(parameters).reshape(len(parameters), -1)
