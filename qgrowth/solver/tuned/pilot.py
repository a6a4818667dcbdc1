"""Rough curves by least squares. They only say which rows to keep, and decide no answer.

So the constants here can change a fit's time, and nothing else. They were chosen by trial, and are
in units of the response's spread.
"""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, invert_definite, weighted_gram
from qgrowth.solver.batch import Batch
from qgrowth.solver.tuned.screening import Observations, thinned_rows

# The steps from the location-scale model towards each quantile.
NEWTON_STEPS = 3
# The location and the spread are fitted to about this many rows, if there are over twice as many.
SAMPLE_SIZE = 30_000
# A value counts for at most this many times a typical one, so that outliers do not drag the fits.
MOST_PULL = 10
# The least spread, as a share of the typical residual.
LEAST_SPREAD = 0.1
# The least distance between the two quantiles that give a density. Ties can make it zero.
LEAST_QUANTILE_GAP = 0.1
# Added to the diagonals of the least-squares fits and of Newton's steps, for columns with few rows.
GRAM_RIDGE = 1e-3
HESSIAN_RIDGE = 1e-2
# A penalty or a constraint is weighted as if its residual were at least this,
LEAST_RESIDUAL = 1e-3
# and by at most this many times the data's greatest weight.
MOST_WEIGHT = 1e3


class Pilot:
    """A location-scale model of y, which Newton steps then bend to each quantile."""

    def __init__(self, observations: Observations, y: Array) -> None:
        self.observations = observations
        self.sample: Array | slice = slice(None)
        if len(y) > 2 * SAMPLE_SIZE:
            self.sample = thinned_rows(len(y), SAMPLE_SIZE / len(y))
        design = observations.matrix[self.sample]
        y = y[self.sample]
        self.sampled_design = design
        self.inflation = observations.size / len(y)

        # The location is a regression of y, and the spread one of the absolute residuals.
        gram = weighted_gram(design, np.ones(len(y)))
        gram = gram + GRAM_RIDGE * np.eye(len(gram))
        inverse = invert_definite(gram)
        clipped = np.clip(y, -MOST_PULL, MOST_PULL)
        self.location = inverse @ (clipped @ design)
        residual = y - design @ self.location
        distance = np.abs(residual)
        typical = np.median(distance) + 1e-6
        distance = np.minimum(distance, MOST_PULL * typical)
        self.spread = inverse @ (distance @ design)

        # The scores are the standardised residuals. A row tells the less, the wider its spread.
        spread = np.maximum(observations.matrix @ self.spread, LEAST_SPREAD * typical)
        self.scores = np.sort(residual / spread[self.sample])
        self.information = weighted_gram(design, self.inflation / spread[self.sample])

        # Roughly the reciprocal standard error of each fitted value, from the diagonal alone.
        self.inverse_se = np.empty(observations.size, dtype=np.float32)
        coef_variance = 1 / np.diag(gram)
        for rows, block in observations.blocks:
            variance = (block * block) @ coef_variance + 1e-12
            self.inverse_se[rows] = 1 / (spread[rows] * np.sqrt(variance))

    def curves(self, batch: Batch, augmented: Array) -> Array:
        """Rough coefficients for each program."""
        # Start from the quantile of the scores. Their density there scales the Hessian.
        bandwidth = 0.5 * np.minimum(batch.tau, 1 - batch.tau)
        levels = batch.tau + np.outer([-1, 0, 1], bandwidth)
        ranks = (levels * len(self.scores)).astype(np.intp)
        below, quantile, above = self.scores[ranks]
        coefs = self.location + quantile[:, None] * self.spread
        density = 2 * bandwidth / np.maximum(above - below, LEAST_QUANTILE_GAP)
        hessian = density[:, None, None] * self.information
        hessian += HESSIAN_RIDGE * np.eye(augmented.shape[1])

        for step in range(NEWTON_STEPS):
            # The first step is a long one, for which the sample is exact enough.
            if step == 0:
                right = self.inflation * _descent(batch, coefs, self.sample, self.sampled_design)
            else:
                right = np.zeros(coefs.shape)
                for rows, block in self.observations.blocks:
                    right += _descent(batch, coefs, rows, block)
            if batch.linear is not None:
                right += batch.linear
            right += (hessian @ coefs[..., None])[..., 0]

            # The penalties and the constraints enter as weighted squares.
            weights = _least_squares_weights(batch, augmented, coefs)
            weights = np.minimum(weights, MOST_WEIGHT * hessian.max())
            right += (weights * batch.augmented.target) @ augmented
            penalty = augmented.T @ (weights[..., None] * augmented)
            coefs = np.linalg.solve(hessian + penalty, right[..., None])[..., 0]
        return coefs


def _descent(batch: Batch, coefs: Array, rows: Array | slice, design: Array) -> Array:
    """Minus the gradient of the check loss of some rows."""
    is_below = batch.y[rows] < coefs @ design.T
    slope = batch.tau[:, None] - is_below
    slope *= batch.weights[:, rows]
    return slope @ design


def _least_squares_weights(batch: Batch, augmented: Array, coefs: Array) -> Array:
    """The weights of squares that have the augmented rows' true gradient at `coefs`."""
    target, lower, upper, variance = batch.augmented.parts()
    residual = target - coefs @ augmented.T
    slope = np.where(residual > 0, upper, -lower)
    of_absolute = slope / np.maximum(np.abs(residual), LEAST_RESIDUAL)
    return np.where(variance > 0, 1 / variance, of_absolute)
