"""The error of the pooled coefficients, to first order and under lighter priors than the fit's.

Besides the sampling error it has the bias of smoothing. The lighter priors remove some of that,
and say how large the rest may be, as in Bayesian intervals for splines.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qgrowth.arrays import Array, weighted_gram
from qgrowth.methods.gcrq.borrowing.pooled import Pooled
from qgrowth.methods.gcrq.borrowing.priors import Priors

# Bands must hold bends that the fit has flattened. Standard errors stay nearer the fit's own.
FOR_BANDS, FOR_ERRORS = 1.0, 6.0


def reweighted_changes(pooled: Pooled, counts: Array) -> Array:
    """How the coefficients move if each row's weight is multiplied by `counts`, (fits, rows).

    It is one scoring step under the fit's own priors, with the information of the rows kept.
    """
    weights = pooled.rows.weights
    changes = []
    for own in counts:
        scores = (pooled.scores * (own - 1)[:, None]).T @ pooled.rows.design
        information = pooled.information * (own @ weights / weights.sum())
        changes.append(pooled.priors.inverse(information) @ scores.ravel())
    return np.array(changes)


@dataclass(frozen=True, eq=False)
class PooledErrors:
    """Coefficients are flattened here, one component after another."""

    pooled: Pooled
    headroom: float
    """A factor on the caps of the lighter priors."""

    def changes(self, counts: Array) -> Array:
        """One scoring step for each replicate, with the priors' centre drawn from the priors.

        The draw depends on the replicate's `counts` alone, so workers cannot change it.
        """
        pooled, root = self.pooled, self._prior_root
        scores = np.hstack([(counts * score) @ pooled.rows.design for score in pooled.scores.T])
        seeds = (zlib.crc32(np.ascontiguousarray(drawn, float).tobytes()) for drawn in counts)
        noise = np.array([np.random.default_rng(seed).normal(size=len(root)) for seed in seeds])
        return (scores + (noise - pooled.coefs.ravel() @ root) @ root.T) @ self._inverse

    def covariance(self) -> Array:
        """H^-1 (M + P) H^-1. Without clusters M is the information, which leaves H^-1."""
        rows, root = self.pooled.rows, self._prior_root
        if rows.clusters is None:
            return self._inverse
        parts = [rows.design * score[:, None] for score in self.pooled.scores.T]
        sums = rows.by_subject(sparse.hstack(parts, format="csr"))
        meat = weighted_gram(sums, np.full(sums.shape[0], sums.shape[0] / (sums.shape[0] - 1)))
        return self._inverse @ (meat + root @ root.T) @ self._inverse

    @cached_property
    def _priors(self) -> Priors:
        return self.pooled.priors.lightened(self.pooled.information, self.headroom)

    @cached_property
    def _inverse(self) -> Array:
        return self._priors.inverse(self.pooled.information)

    @cached_property
    def _prior_root(self) -> Array:
        values, vectors = np.linalg.eigh(self._priors.precisions())
        return linalg.block_diag(*(vectors * np.sqrt(np.maximum(values, 0))[:, None]))
