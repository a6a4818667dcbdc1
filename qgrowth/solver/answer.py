"""The check of an answer that comes back from cvxpy, against the program as it was stated.

It uses our own arrays alone, so it holds however cvxpy compiled the problem and whoever solved it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solver.batch import Products, RowCosts, is_optimal

# The tolerance of the test of an optimum. Stock solvers do not reliably reach the tuned one's.
TOLERANCE = 1e-6
# Half of the gap that keeps neighbouring curves apart, so that they cannot touch.
LARGEST_VIOLATION = 5e-7


class MatrixProducts:
    """The products of one matrix, dense or sparse."""

    def __init__(self, matrix: sparse.csr_array | Array) -> None:
        self.matrix = matrix
        self.transposed = matrix.T

    def apply(self, coefs: Array) -> Array:
        return (self.matrix @ coefs.T).T

    def adjoint(self, duals: Array) -> Array:
        return (self.transposed @ duals.T).T


@dataclass(frozen=True, eq=False)
class Answer:
    """One program in the form of `solver.batch`, with the coefficients and duals found for it."""

    rows: Products
    costs: RowCosts
    linear: Array | float
    coefs: Array
    duals: Array

    def fault(self, linear_error: float = 0.0) -> str:
        """What is wrong with the answer, or nothing. `is_optimal` explains the argument."""
        coefs = self.coefs[None]
        duals = self.duals[None]
        # An answer that holds NaN fails the test, and needs no warning from NumPy besides.
        with np.errstate(all="ignore"):
            fitted = self.rows.apply(coefs)
            optimal = is_optimal(
                self.rows, self.costs, coefs, duals, self.linear, TOLERANCE, linear_error, fitted
            )
            violation = self._violation(fitted[0])
        if violation > LARGEST_VIOLATION:
            return "its answer breaks a constraint"
        if not optimal[0]:
            return "its answer falls short of the optimum"
        return ""

    def _violation(self, fitted: Array) -> float:
        """The most by which the coefficients break a constraint."""
        constraints = np.flatnonzero(self.costs.is_constraint()[0])
        if len(constraints) == 0:
            return 0.0
        target, lower, upper, _ = self.costs.take_rows(constraints).of_program(0)
        residual = target - fitted[constraints]
        forbidden = np.isinf(np.where(residual > 0, upper, lower))
        largest = np.abs(residual[forbidden]).max(initial=0)
        # Huge coefficients bring rounding errors in proportion.
        return float(largest / (1 + 1e-4 * np.abs(self.coefs).max()))
