"""A quantile sheet by reweighted least squares in array form (Schnabel and Eilers 2013).

With bases B in x and C in tau, the sheet is B A C'. Its coefficients A solve

    minimise    sum_ij w_i rho_j(y_i - (B A C')_ij) + lam_x |R_x a|^2 + lam_tau |R_tau a|^2
    subject to  each row of A rises by at least GAP,  S A >= 0,

where rho_j is the check function with its corner rounded, and a is A flattened row by row. A
volume (their section 4) has two covariates in B, and a term lam_x |R_x a|^2 for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qgrowth.arrays import Array, dense
from qgrowth.errors import SolverError
from qgrowth.methods.sheet.tensor import Tensor
from qgrowth.program.restrictions import GAP
from qgrowth.solver.least_squares import constrained_least_squares

# Shape constraints hold with this margin, in spreads of the response, to absorb rounding.
MARGIN = 1e-9
# A ridge on each step keeps it defined for a spline without data. It does not move the optimum.
DAMPING = 1e-7
# A predicted sign stays short of 1, so that no weight vanishes.
SUREST = 1 - 1e-6
# The line search tries these lengths of a step. The shortest is lost in rounding.
STEP_LENGTHS = 0.5 ** np.arange(30)
# It takes the first that gives this share of the predicted decrease, as is usual in Armijo's rule.
SUFFICIENT_DECREASE = 1e-4


@dataclass(frozen=True, eq=False)
class Iterate:
    """A solution, which can serve as a warm start."""

    coefs: Array
    signs: Array | float = 0.0
    """The residuals' rounded signs as the last step predicted them."""
    active: Array | None = None
    """Which inequalities bind."""
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Sheet:
    """The program above, on a standardised scale."""

    tensor: Tensor
    y: Array
    tau: Array
    beta: Array | float
    """The half-width of the rounded corner, for each row and level."""
    roughness: tuple[sparse.csr_array, ...]
    """R_x for each covariate, and then R_tau."""
    shape_rows: Array

    def penalty_rows(self, lam: Array) -> sparse.csr_array:
        """Rows whose squared length is the penalty (equation 10)."""
        parts = [root * rows for root, rows in zip(np.sqrt(lam), self.roughness, strict=True)]
        return sparse.vstack(parts, "csr")

    def penalty(self, lam: Array) -> Array:
        """The penalty's matrix (equation 12)."""
        parts = [own * gram for own, gram in zip(lam, self._roughness_grams, strict=True)]
        return dense(sum(parts))

    @cached_property
    def _roughness_grams(self) -> list[sparse.csr_array]:
        return [sparse.csr_array(rows.T @ rows) for rows in self.roughness]

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """Rows on the flattened coefficients, and the least value of each."""
        n_x, n_tau = self.tensor.shape
        rising = np.kron(np.eye(n_x), np.diff(np.eye(n_tau), axis=0))
        shaped = np.kron(self.shape_rows, np.eye(n_tau))
        least = np.repeat([GAP, MARGIN], [len(rising), len(shaped)])
        return np.vstack([rising, shaped]), least

    def residuals(self, coefs: Array) -> tuple[Array, Array]:
        """The residuals, and their rounded sizes sqrt(r^2 + beta^2) (equation 4)."""
        residual = self.y[:, None] - self.tensor.surface(coefs)
        return residual, np.sqrt(residual**2 + self._beta_squared)

    @cached_property
    def _beta_squared(self) -> Array:
        return np.square(self.beta)


def fit_sheet(
    sheet: Sheet,
    weights: Array,
    lam: Array,
    start: Iterate,
    *,
    tolerance: float = 1e-9,
    max_iter: int = 200,
) -> Iterate:
    """Minimise equation 9 by iteratively reweighted least squares, with a line search.

    The rounded loss is (size + (2 tau - 1) residual) / 2. Every iterate keeps the inequalities.
    It stops when a step's predicted decrease is below `tolerance` times the weighted sum of beta.
    """
    tensor = sheet.tensor
    rows, least = sheet.inequalities
    penalty_curvature = sheet.penalty(2 * lam)
    penalty_rows = sheet.penalty_rows(lam)
    half_weights = weights[:, None] / 2
    asymmetry = 2 * sheet.tau - 1
    asymmetry_descent = tensor.project(half_weights * asymmetry).ravel()
    threshold = tolerance * (half_weights * sheet.beta * np.ones_like(asymmetry)).sum()

    coefs = start.coefs
    signs = start.signs
    active = start.active
    residual, size = sheet.residuals(coefs)
    for _ in range(max_iter):
        # The gradient has a part from the sizes, and one from the rest of the objective, which
        # is a quadratic.
        flat = coefs.ravel()
        slope = residual / size
        quadratic_gradient = 2 * (penalty_rows @ flat) @ penalty_rows - asymmetry_descent
        descent = tensor.project(half_weights * slope).ravel() - quadratic_gradient

        # The weighted least-squares step that keeps the inequalities.
        working_weights = reweight(slope, size, signs)
        gram = _damped(tensor.gram(half_weights * working_weights), penalty_curvature)
        shortfall = least - rows @ flat
        step, active = constrained_least_squares(gram, descent, rows, shortfall, active)
        decrease = descent @ step
        feasible = bool((shortfall < MARGIN).all())
        converged = feasible and decrease <= threshold

        # Shorten it until the objective falls. A start that violates an inequality takes the
        # whole step, which mends that.
        step_penalty = np.square(penalty_rows @ step).sum()
        for length in STEP_LENGTHS:
            trial = coefs + length * step.reshape(coefs.shape)
            new_residual, new_size = sheet.residuals(trial)
            change = (weights @ (new_size - size)).sum() / 2
            change += length * (quadratic_gradient @ step) + length**2 * step_penalty
            if converged or not feasible or change <= -SUFFICIENT_DECREASE * length * decrease:
                break

        predicted_signs = slope + working_weights * (new_residual - residual)
        signs = np.clip(predicted_signs, -SUREST, SUREST)
        coefs = trial
        residual = new_residual
        size = new_size
        if converged:
            break

    if not (least - rows @ coefs.ravel() < GAP / 100).all():
        raise SolverError("The sheet could not be kept in order. Raise lam or lower ndx.")
    return Iterate(coefs, signs, active, bool(converged))


def influence(sheet: Sheet, weights: Array, lam: Array, fit: Iterate) -> Array:
    """At [k, l, m, n], the change in A[k, l] when the data move by the product spline (m, n)."""
    residual, size = sheet.residuals(fit.coefs)
    slope = residual / size
    newton_weights = reweight(slope, size, slope)
    gram = sheet.tensor.gram(weights[:, None] / 2 * newton_weights)
    penalised_gram = _damped(gram.copy(), sheet.penalty(2 * lam))

    # The coefficients move only in directions that keep the binding inequalities binding.
    rows, _ = sheet.inequalities
    binding = rows[fit.active]
    free = linalg.null_space(binding) if len(binding) else np.eye(len(gram))
    hat = free @ np.linalg.solve(free.T @ penalised_gram @ free, free.T @ gram)
    return hat.reshape(*sheet.tensor.shape, *sheet.tensor.shape)


def reweight(slope: Array, size: Array, signs: Array | float) -> Array:
    """The weights of the next least-squares step.

    With `signs` at zero they are Schlossmacher's, 1 / size (equation 4). As `signs` nears
    `slope` they become Newton's, which reach the same answer in far fewer steps.
    """
    return (1 - signs * slope) / size


def _damped(gram: Array, penalty: Array) -> Array:
    """The whole matrix of a step. It takes the place of `gram`, since a volume's is large."""
    diagonal = np.diag(gram)
    # The second term exceeds the rounding error of a large penalty, which is singular.
    ridge = DAMPING * np.median(diagonal[diagonal > 0]) + 1e-14 * np.diag(penalty)
    gram += penalty
    gram[np.diag_indices_from(gram)] += ridge
    return gram
