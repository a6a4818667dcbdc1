"""Rough curves by least squares. They only say which rows to keep, and decide no answer."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, invert_definite, weighted_gram
from qgrowth.solver.batch import Batch
from qgrowth.solver.tuned.screening import Observations, thinned_rows

NEWTON_STEPS = 3
SAMPLE_SIZE = 30_000


class Pilot:
    """A location-scale model of y, which Newton steps then bend to each quantile."""

    def __init__(self, observations: Observations, y: Array) -> None:
        self.observations = observations
        self.sample: Array | slice = slice(None)
        if len(y) > 2 * SAMPLE_SIZE:
            self.sample = thinned_rows(len(y), SAMPLE_SIZE / len(y))
        self.sampled, y = observations.matrix[self.sample], y[self.sample]
        self.inflation, matrix = observations.size / len(y), self.sampled
        gram = weighted_gram(matrix, np.ones(len(y)))
        inverse = invert_definite(gram + 1e-3 * np.eye(len(gram)))
        self.location = inverse @ (np.clip(y, -10, 10) @ matrix)
        residual = y - matrix @ self.location
        typical = np.median(np.abs(residual)) + 1e-6
        self.spread = inverse @ (np.minimum(np.abs(residual), 10 * typical) @ matrix)
        spread = np.maximum(observations.matrix @ self.spread, 0.1 * typical)
        self.scores = np.sort(residual / spread[self.sample])
        self.information = weighted_gram(matrix, self.inflation / spread[self.sample])
        self.inverse_se = np.empty(observations.size, dtype=np.float32)
        """Roughly the reciprocal standard error of each fitted value."""
        for rows, block in observations.blocks:
            variance = (block * block) @ (1 / (np.diag(gram) + 1e-3)) + 1e-12
            self.inverse_se[rows] = 1 / (spread[rows] * np.sqrt(variance))

    def curves(self, batch: Batch, augmented: Array) -> Array:
        """Rough coefficients for each program."""
        bandwidth = 0.5 * np.minimum(batch.tau, 1 - batch.tau)
        levels = batch.tau + np.outer([-1, 0, 1], bandwidth)
        below, score, above = self.scores[(levels * len(self.scores)).astype(np.intp)]
        density = 2 * bandwidth / np.maximum(above - below, 0.1)
        hessian = density[:, None, None] * self.information + 1e-2 * np.eye(augmented.shape[1])
        coefs = self.location + score[:, None] * self.spread
        for step in range(NEWTON_STEPS):
            if step == 0:
                right = self.inflation * _gradient(batch, coefs, self.sample, self.sampled)
            else:
                right = sum(_gradient(batch, coefs, *block) for block in self.observations.blocks)
            if batch.linear is not None:
                right += batch.linear
            weights = _irls_weights(batch, augmented, coefs, hessian.max())
            right += (weights * batch.augmented.target) @ augmented + (hessian @ coefs[..., None])[
                ..., 0
            ]
            penalty = augmented.T @ (weights[..., None] * augmented)
            coefs = np.linalg.solve(hessian + penalty, right[..., None])[..., 0]
        return coefs


def _gradient(batch: Batch, coefs: Array, rows: Array | slice, design: Array) -> Array:
    slope = batch.tau[:, None] - (batch.y[rows] < coefs @ design.T)
    slope *= batch.weights[:, rows]
    return slope @ design


def _irls_weights(batch: Batch, augmented: Array, coefs: Array, most: float) -> Array:
    """Least-squares weights that give the augmented rows their true gradient at `coefs`."""
    target, lower, upper, variance = batch.augmented.parts()
    residual = target - coefs @ augmented.T
    absolute = np.where(residual > 0, upper, -lower) / np.maximum(np.abs(residual), 1e-3)
    return np.minimum(np.where(variance > 0, 1 / variance, absolute), 1e3 * most)
