"""The sandwich covariance of a penalised regression quantile."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, sparse_gram
from qgrowth.inference.covariance import Covariance
from qgrowth.inference.density import PRIOR_ROWS, Residuals, density_at_curve
from qgrowth.memory import check_memory
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.program import Program, Solution
from qgrowth.sampling import Sampling
from qgrowth.smoothing.density import NEAR_ZERO
from qgrowth.solver.schur import ArrowInverse, diagonal_block

# Keeps the variance finite, though large, in a direction that no row and no penalty holds.
LEAST_LAM = 1e-2
# The curvature that stands in for one of the user's equalities, against the largest other.
PINNED = 1e4
# `sandwich_factors` holds this many arrays of all the coefficients by the dense ones at once.
DENSE_ARRAYS = 5


@dataclass(frozen=True, eq=False)
class Sandwich:
    """H^-1 M H^-1, with H the expected curvature of the objective and M its score's variance."""

    model: StandardisedModel
    solution: Solution
    edf: Array
    """The whole model's degrees of freedom, by tau."""
    sampling: Sampling

    @property
    def program(self) -> Program:
        return self.model.program

    @property
    def weights(self) -> Array:
        return self.sampling.relative_weights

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
        program = self.program
        design = program.compact_design
        tau = float(self.solution.batch.tau[position])
        residuals = self._residuals(position)
        if not residuals.measured.any():
            unknown = np.full((2, self.model.coordinates.expand.shape[0]), np.nan)
            return Covariance.of_replicates(unknown)
        weights = self.weights * residuals.informs
        self._check_memory()

        # The density of the response at the curve gives the curvature of the expected loss.
        spread = self._spread(residuals)
        density, mean = density_at_curve(residuals, spread, self.weights, tau, self.edf[position])
        usual_density = np.mean(mean / spread[residuals.measured])
        dispersion = tau * (1 - tau) * self.sampling.weighting_effect / usual_density

        # The penalties and the user's equalities add to it.
        row_lam, differences = (part[position] for part in self.penalties)
        curvature = penalty_curvature(row_lam, differences, program.squared_rows, dispersion)
        penalty = sparse_gram(self.penalty_rows, curvature)
        # A row that does not inform the curve keeps a trace of its weight. So a direction that
        # only such rows see has a huge variance, and not an undefined one.
        traces = NEAR_ZERO * mean * self.weights * ~residuals.informs
        hessian = sparse_gram(design, (weights * density + traces) / spread) + penalty
        fixed = program.equality_rows(tau)
        if fixed.shape[0]:
            hessian = hessian + PINNED * hessian.diagonal().max() * (fixed.T @ fixed)
        inverse = ArrowInverse.of(hessian, self.diagonal_columns)

        variance, totals = self._scores(residuals, weights, tau)
        meat = sparse_gram(design, weights**2 * variance + dispersion * traces / spread)
        meat = meat + smoothing_bias(penalty, dispersion)
        return self._in_terms(*sandwich_factors(inverse, meat, totals), inverse.basis)

    def _check_memory(self) -> None:
        """Only one factor's penalised levels escape dense algebra, so two large ones are costly."""
        n_coefs = self.program.n_coefs
        n_dense = int(np.count_nonzero(~self.diagonal_columns))
        check_memory(
            DENSE_ARRAYS * n_coefs * n_dense,
            f"Sandwich errors of these {n_coefs:,} coefficients",
            'Use method="bootstrap", or fit with n_boot=200.',
        )

    def _residuals(self, position: int) -> Residuals:
        program = self.program
        fitted = program.fitted(self.solution.coefs[[position]])[0]
        values = program.recorded.residuals(fitted)
        # Tied rows lie on several curves, which only their gaps keep apart.
        values[np.abs(values) < NEAR_ZERO + len(self.edf) * program.restrictions.gap] = 0
        return Residuals(program.recorded, fitted, values)

    def _spread(self, residuals: Residuals) -> Array:
        """A rough scale for each row: log |residual| regressed on what the penalties leave free."""
        design = self.program.compact_design
        measured = residuals.measured
        size = np.abs(residuals.values)
        # The offsets keep a residual that is nearly zero from having a huge logarithm.
        logs = np.log(size + self.program.recorded.steps / 4 + np.median(size[measured]) / 10)
        logs = (logs - logs[measured].mean()) * measured
        gram = sparse_gram(design, measured * 1.0) + self._spread_penalty
        coefs = ArrowInverse.of(gram, self.diagonal_columns) @ (logs @ design)
        return np.exp(np.clip(design @ coefs, logs.min(), logs.max()))

    @cached_property
    def _spread_penalty(self) -> sparse.csr_array:
        """Penalties that outweigh all the rows, and a ridge that is worth a few of them."""
        rows = self.penalty_rows
        stiff = sparse_gram(rows, np.full(rows.shape[0], 10.0 * len(self.weights)))
        largest = abs(self.program.design).max(axis=0).toarray().ravel()
        return stiff + sparse.diags_array(PRIOR_ROWS * largest**2 + 1e-9)

    def _scores(
        self, residuals: Residuals, weights: Array, tau: float
    ) -> tuple[Array, sparse.csr_array]:
        """The part of each row's score variance that is its own, and the units' total scores."""
        if self.sampling.independent:
            # The variance of a sign is known, so it need not be estimated.
            no_totals = sparse.csr_array((1, self.program.n_coefs))
            return np.full(len(weights), tau * (1 - tau)), no_totals
        below = chance_below(residuals.values, weights, tau)
        scores = sparse.diags_array(weights * (tau - below)) @ self.program.design
        return below * (1 - below), self.sampling.unit_totals(scores)

    def _in_terms(self, levels: sparse.csr_array, left: Array, right: Array) -> Covariance:
        """From the solver's coefficients to the terms', in the units of y."""
        coordinates = self.model.coordinates
        unit = self.model.y_unit
        return Covariance(
            unit * coordinates.to_terms(left),
            unit * coordinates.to_terms(right),
            sparse.csr_array(unit * levels @ coordinates.expand.T),
        )


def smoothing_bias(penalty: sparse.csr_array, dispersion: float) -> sparse.csr_array:
    """The part of M that allows for the bias of smoothing, as in Wahba's Bayesian intervals."""
    return dispersion * penalty


def sandwich_factors(
    inverse: ArrowInverse, meat: sparse.csr_array, scores: sparse.csr_array
) -> tuple[sparse.csr_array, Array]:
    """`levels` and `left` of the `Covariance`, whose `right` is the inverse's basis.

    M is `meat` plus the cross-products of `scores`.
    """
    # H^-1 is D + B C B', with D diagonal. So H^-1 M H^-1 is D M D plus terms that end in B'.
    diagonal = inverse.diagonal
    basis = inverse.basis
    reach = basis @ inverse.core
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
    below = (residual < 0) * 1.0
    on_curve = (residual == 0) & (weights > 0)
    if on_curve.any():
        below[on_curve] = np.clip(weights @ (tau - below) / weights[on_curve].sum(), 0, 1)
    return below
