"""The sandwich covariance of a penalised regression quantile."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, sparse_gram
from qgrowth.inference.covariance import Covariance
from qgrowth.inference.density import PRIOR_ROWS, density_at_curve, informative_rows, rounding_steps
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.program import Program, Solution
from qgrowth.solver.schur import ArrowInverse, diagonal_block

# A row lies on the curve if its residual is smaller, in units of the response's spread.
ON_CURVE = 1e-6
# Keeps the variance finite, though large, in a direction that no row and no penalty holds.
LEAST_LAM = 1e-2
# The curvature that stands in for one of the user's equalities, against the largest other.
PINNED = 1e4


@dataclass(frozen=True, eq=False)
class Sandwich:
    """H^-1 M H^-1, with H the expected curvature of the objective and M its score's variance."""

    model: StandardisedModel
    solution: Solution
    edf: Array
    """The whole model's degrees of freedom, by tau."""
    clusters: Array | None

    @property
    def program(self) -> Program:
        return self.model.program

    @property
    def weights(self) -> Array:
        return self.program.weights[0]

    @cached_property
    def steps(self) -> Array:
        return rounding_steps(self.program.y)

    @cached_property
    def penalty_rows(self) -> sparse.csr_array:
        return sparse.csr_array(self.program.augmented[: self.program.n_penalty_rows])

    @cached_property
    def diagonal_columns(self) -> Array:
        """Columns of penalised levels that share no row, and so need no dense algebra."""
        levels = np.zeros(self.program.n_coefs, dtype=bool)
        for (term, _), block in zip(self.model.penalised, self.program.blocks, strict=True):
            levels[block.columns] = term.kind == "levels"
        fixed = map(self.program.equality_rows, self.solution.batch.tau.tolist())
        rows = sparse.vstack([self.program.design, self.penalty_rows, *fixed], "csr")
        return diagonal_block(rows, levels)

    @cached_property
    def penalties(self) -> tuple[Array, Array]:
        """The `lam` and the value of each penalty row, both (tau, rows)."""
        return self.program.row_lam(self.solution), self.program.differences(self.solution)

    def covariance(self, position: int) -> Covariance:
        """That of the terms' coefficients, at one tau. It is NaN if no row lies off the curve."""
        program, weights, tau = (
            self.program,
            self.weights,
            float(self.solution.batch.tau[position]),
        )
        residual = program.residuals(self.solution.coefs[[position]])[0]
        residual[np.abs(residual) < ON_CURVE + len(self.edf) * program.gap] = 0
        if not residual.any():
            return Covariance.of_replicates(
                np.full((2, self.model.coordinates.expand.shape[0]), np.nan)
            )
        informative = informative_rows(program.y, residual)
        spread = self._spread(residual, informative)
        density, mean = density_at_curve(
            residual / spread, self.steps / spread, weights, informative, tau, self.edf[position]
        )
        dispersion = tau * (1 - tau) * np.mean(weights**2) / np.mean(mean / spread[informative])
        row_lam, differences = (part[position] for part in self.penalties)
        curvature = penalty_curvature(row_lam, differences, program.squared_rows, dispersion)
        design, penalty = program.compact_design, sparse_gram(self.penalty_rows, curvature)
        hessian = sparse_gram(design, weights * density / spread) + penalty
        if (fixed := program.equality_rows(tau)).shape[0]:
            hessian = hessian + PINNED * hessian.diagonal().max() * (fixed.T @ fixed)
        inverse = ArrowInverse.of(hessian, self.diagonal_columns)
        variance, scores = self._scores(residual, tau)
        # The penalty's share allows for the bias of smoothing, as in Wahba's Bayesian intervals.
        meat = sparse_gram(design, weights**2 * variance) + dispersion * penalty
        return self._in_terms(*sandwich_factors(inverse, meat, scores), inverse.basis)

    def _spread(self, residual: Array, informative: Array) -> Array:
        """A rough scale for each row: log |residual| regressed on what the penalties leave free."""
        design, size = self.program.compact_design, np.abs(residual)
        logs = np.log(size + self.steps / 4 + np.median(size[informative]) / 10)
        logs = (logs - logs[informative].mean()) * informative
        inverse = ArrowInverse.of(
            sparse_gram(design, informative * 1.0) + self._spread_penalty, self.diagonal_columns
        )
        return np.exp(np.clip(design @ (inverse @ (logs @ design)), logs.min(), logs.max()))

    @cached_property
    def _spread_penalty(self) -> sparse.csr_array:
        rows, largest = self.penalty_rows, abs(self.program.design).max(axis=0).toarray().ravel()
        ridge = sparse.diags_array(PRIOR_ROWS * largest**2 + 1e-9)
        return sparse_gram(rows, np.full(rows.shape[0], 10.0 * len(self.weights))) + ridge

    def _scores(self, residual: Array, tau: float) -> tuple[Array, sparse.csr_array]:
        """The part of each row's score variance that is its own, and each cluster's score."""
        if self.clusters is None:
            none = sparse.csr_array((1, self.program.n_coefs))
            return np.full(len(residual), tau * (1 - tau)), none
        weights, count = self.weights, self.clusters.max() + 1
        below = chance_below(residual, weights, tau)
        scores = weights * (tau - below) * np.sqrt(count / (count - 1))
        sums = sparse.csr_array((scores, (self.clusters, np.arange(len(scores)))))
        return below * (1 - below), sums @ self.program.design

    def _in_terms(self, levels: sparse.csr_array, left: Array, right: Array) -> Covariance:
        coordinates, unit = self.model.coordinates, self.model.y_unit
        left, right = (unit * coordinates.to_terms(factor) for factor in (left, right))
        return Covariance(left, right, sparse.csr_array(unit * levels @ coordinates.expand.T))


def sandwich_factors(
    inverse: ArrowInverse, meat: sparse.csr_array, scores: sparse.csr_array
) -> tuple[sparse.csr_array, Array]:
    """`levels` and `left` of the `Covariance`, whose `right` is the inverse's basis.

    M is `meat` plus the cross-products of `scores`.
    """
    diagonal, basis, core = inverse.diagonal, inverse.basis, inverse.core
    reach = basis @ core
    pushed = meat @ reach + scores.T @ (scores @ reach)
    left = 2 * diagonal[:, None] * pushed + basis @ (reach.T @ pushed)
    own = sparse.diags_array(np.sqrt(meat.diagonal()))
    return sparse.vstack([own, scores], format="csr") @ sparse.diags_array(diagonal), left


def penalty_curvature(
    row_lam: Array, differences: Array, squared: Array, dispersion: float
) -> Array:
    """The weight on each squared difference that stands in for its penalty.

    At zero, an absolute penalty is replaced by the normal prior with the variance of its Laplace
    prior. Far from zero it is replaced by the parabola that touches it.
    """
    slope = np.maximum(row_lam, LEAST_LAM) / 2
    absolute = slope / (np.abs(differences) + 2 * dispersion / slope)
    return np.where(squared, np.maximum(row_lam, LEAST_LAM**2), absolute)


def chance_below(residual: Array, weights: Array, tau: float) -> Array:
    """1 below the curve and 0 above. Rows on it share what is needed to make up tau."""
    below, on_curve = (residual < 0) * 1.0, residual == 0
    if on_curve.any():
        below[on_curve] = np.clip(weights @ (tau - below) / weights[on_curve].sum(), 0, 1)
    return below
