"""The sandwich covariance of a penalised regression quantile (Koenker 2005, section 3.4)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, weighted_quantile
from qgrowth.inference.arrow import ArrowInverse, gram, widest_diagonal_block
from qgrowth.inference.covariance import Covariance
from qgrowth.smoothing.edf import hall_sheather
from qgrowth.solve.model import Model

if TYPE_CHECKING:
    from qgrowth.models.estimate import Estimate

# A row lies on the curve if its residual is smaller, in units of the response's spread.
ON_CURVE = 1e-6
# Keeps the variance finite, though large, in a direction that no row and no penalty holds.
LEAST_STRENGTH = 1e-2
# The rows' worth of belief in one common spread, and in one common density, for each coefficient.
PRIOR_ROWS = 5
BAYES = 1.0


@dataclass(frozen=True, eq=False)
class Sandwich:
    """H^-1 M H^-1, with H the expected curvature of the objective and M its score's variance."""

    estimate: Estimate
    edf: Array
    clusters: Array | None

    @property
    def model(self) -> Model:
        return self.estimate.model

    @property
    def weights(self) -> Array:
        return self.model.weights[0]

    @cached_property
    def penalty_rows(self) -> sparse.csr_array:
        return sparse.csr_array(self.model.rules[: self.model.n_penalty_rows])

    @cached_property
    def alone(self) -> Array:
        """The columns of the largest term of penalised levels, which need no dense algebra."""
        terms = (term for term, _ in self.estimate.assembled.penalised)
        blocks = zip(terms, self.model.blocks, strict=True)
        levels = [block.columns for term, block in blocks if term.kind == "levels"]
        return widest_diagonal_block(self.penalty_rows.T @ self.penalty_rows, levels)

    def covariance(self, position: int) -> Covariance:
        """That of the terms' coefficients, at one tau."""
        model, fits, weights = self.model, self.estimate.fits, self.weights
        tau, design = float(self.estimate.request.tau[position]), model.compact_design
        residual = model.residuals(fits.coefs[[position]])[0]
        residual[np.abs(residual) < ON_CURVE] = 0
        spread = self._spread(residual)
        density = density_at_curve(residual / spread, weights, tau, self.edf[position]) / spread
        dispersion = tau * (1 - tau) * np.mean(weights**2) / np.mean(weights * density)
        curvature = penalty_curvature(
            model.strength(fits)[position],
            model.differences(fits)[position],
            model.squared_rows,
            dispersion,
        )
        penalty = gram(self.penalty_rows, curvature)
        inverse = ArrowInverse.of(gram(design, weights * density) + penalty, self.alone)
        variance, scores = self._scores(residual, tau)
        meat = gram(design, weights**2 * variance) + BAYES * dispersion * penalty
        return self._in_terms(*sandwich_factors(inverse, meat, scores), inverse.basis)

    def _spread(self, residual: Array) -> Array:
        """A rough scale for each row: log |residual| regressed on what the penalties leave free."""
        design, off_curve = self.model.compact_design, residual != 0
        if not off_curve.any():
            return np.ones(len(residual))
        size = np.abs(residual)
        logs = np.log(size + np.median(size[off_curve]) / 10)
        logs = (logs - logs[off_curve].mean()) * off_curve
        inverse = ArrowInverse.of(gram(design, off_curve * 1.0) + self._stiffness, self.alone)
        return np.exp(np.clip(design @ (inverse @ (logs @ design)), logs.min(), logs.max()))

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        rows, largest = self.penalty_rows, abs(self.model.design).max(axis=0).toarray().ravel()
        ridge = sparse.diags_array(PRIOR_ROWS * largest**2 + 1e-9)
        return gram(rows, np.full(rows.shape[0], 10.0 * len(self.weights))) + ridge

    def _scores(self, residual: Array, tau: float) -> tuple[Array, sparse.csr_array]:
        """The part of each row's score variance that is its own, and each cluster's score."""
        if self.clusters is None:
            none = sparse.csr_array((1, self.model.n_coefs))
            return np.full(len(residual), tau * (1 - tau)), none
        weights, count = self.weights, self.clusters.max() + 1
        below = chance_below(residual, weights, tau)
        scores = weights * (tau - below) * np.sqrt(count / (count - 1))
        sums = sparse.csr_array((scores, (self.clusters, np.arange(len(scores)))))
        return below * (1 - below), sums @ self.model.design

    def _in_terms(self, levels: sparse.csr_array, left: Array, right: Array) -> Covariance:
        coordinates, unit = self.estimate.assembled.coordinates, self.estimate.assembled.y_unit
        left, right = (unit * coordinates.to_terms(factor) for factor in (left, right))
        return Covariance(left, right, sparse.csr_array(unit * levels @ coordinates.expand.T))


def sandwich_factors(
    inverse: ArrowInverse, meat: sparse.csr_array, scores: sparse.csr_array
) -> tuple[sparse.csr_array, Array]:
    """`levels` and `left` of the `Covariance` for M = meat + scores' scores; `right` is the basis."""
    diagonal, basis, core = inverse.diagonal, inverse.basis, inverse.core
    reach = basis @ core
    pushed = meat @ reach + scores.T @ (scores @ reach)
    left = 2 * diagonal[:, None] * pushed + basis @ (reach.T @ pushed)
    own = sparse.diags_array(np.sqrt(meat.diagonal()))
    return sparse.vstack([own, scores], format="csr") @ sparse.diags_array(diagonal), left


def density_at_curve(residual: Array, weights: Array, tau: float, edf: float) -> Array:
    """Powell's kernel estimate for each row, drawn towards its mean where rows are few."""
    off_curve = residual != 0
    if not off_curve.any():
        return np.full(len(residual), np.nan)
    n = weights.sum() ** 2 / (weights**2).sum()
    reach = min(float(hall_sheather(np.array(tau), n)), 0.9 * min(tau, 1 - tau))
    share = min(max(2 * reach, 3 / off_curve.sum()), 1)
    # Measured among rows off the curve, the window spans at least one step of a tied response.
    width = weighted_quantile(np.abs(residual[off_curve]), share, weights[off_curve]) / np.sqrt(3)
    kernel = np.exp(-((residual / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    # The fit passes through about edf rows by construction; only further ones are ties.
    kernel[~off_curve] *= max(1 - edf / max((~off_curve).sum(), 1), 0)
    trust = share * n / (share * n + PRIOR_ROWS * edf)
    return trust * kernel + (1 - trust) * np.average(kernel, weights=weights)


def penalty_curvature(
    strength: Array, differences: Array, squared: Array, dispersion: float
) -> Array:
    """The weight on each squared difference that stands in for its penalty.

    At zero, an absolute penalty is replaced by the normal prior with the variance of its Laplace
    prior. Far from zero it is replaced by the parabola that touches it.
    """
    slope = np.maximum(strength, LEAST_STRENGTH) / 2
    absolute = slope / (np.abs(differences) + 2 * dispersion / slope)
    return np.where(squared, np.maximum(strength, LEAST_STRENGTH**2), absolute)


def chance_below(residual: Array, weights: Array, tau: float) -> Array:
    """1 below the curve and 0 above. Rows on it share what is needed to make up tau."""
    below, on_curve = (residual < 0) * 1.0, residual == 0
    if on_curve.any():
        below[on_curve] = np.clip(weights @ (tau - below) / weights[on_curve].sum(), 0, 1)
    return below
