"""Rough curves by least squares. They only say which rows to keep, and decide no answer."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, solve_definite, weighted_gram
from qgrowth.solve.batch import Batch
from qgrowth.solve.screening import Observations

NEWTON_STEPS = 3
SAMPLE_SIZE = 20_000


class Pilot:
    """A location-scale model of y, which Newton steps then bend to each quantile."""

    def __init__(self, observations: Observations, y: Array) -> None:
        self.observations, matrix = observations, observations.matrix
        gram = weighted_gram(matrix, np.ones(len(y)))
        inverse = solve_definite(gram + 1e-3 * np.eye(len(gram)), np.eye(len(gram)))
        self.location = inverse @ (np.clip(y, -10, 10) @ matrix)
        residual = y - matrix @ self.location
        stride = slice(None, None, 1 + len(y) // SAMPLE_SIZE)
        distance = np.abs(residual)
        typical = np.median(distance[stride]) + 1e-6
        self.spread = inverse @ (np.minimum(distance, 10 * typical) @ matrix)
        spread = np.maximum(matrix @ self.spread, 0.1 * typical)
        self.scores = np.sort((residual / spread)[stride])
        self.information = weighted_gram(matrix, 1 / spread)
        variance = (matrix * matrix) @ (1 / (np.diag(gram) + 1e-12)) + 1e-12
        self.steadiness = (1 / (spread * np.sqrt(variance))).astype(np.float32)
        """Roughly the reciprocal standard error of each fitted value."""

    def curves(self, batch: Batch, rules: Array) -> Array:
        reach = 0.5 * np.minimum(batch.tau, 1 - batch.tau)
        levels = batch.tau + np.outer([-1, 0, 1], reach)
        below, score, above = self.scores[(levels * len(self.scores)).astype(np.intp)]
        density = 2 * reach / np.maximum(above - below, 0.1)
        hessian = density[:, None, None] * self.information + 1e-2 * np.eye(rules.shape[1])
        coefs = self.location + score[:, None] * self.spread
        for _ in range(NEWTON_STEPS):
            slope = batch.tau[:, None] - (self.observations.residuals(batch.y, coefs) < 0)
            slope *= batch.weights
            stiffness = _stiffness(batch, rules, coefs, hessian.max())
            right = slope @ self.observations.matrix + (stiffness * batch.rules.target) @ rules
            right += (hessian @ coefs[..., None])[..., 0]
            penalty = rules.T @ (stiffness[..., None] * rules)
            coefs = np.linalg.solve(hessian + penalty, right[..., None])[..., 0]
        return coefs


def _stiffness(batch: Batch, rules: Array, coefs: Array, most: float) -> Array:
    """Weights on the rules' squared residuals that pull as the rules do at `coefs`."""
    target, lower, upper, softness = batch.rules.parts()
    residual = target - coefs @ rules.T
    pull = np.where(residual > 0, upper, -lower) / np.maximum(np.abs(residual), 1e-3)
    return np.minimum(np.where(softness > 0, 1 / softness, pull), 1e3 * most)
