"""The primal of a program, for convex constraints that no rows of the matrix can express."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solver.answer import Answer, MatrixProducts
from qgrowth.solver.batch import Batch


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """`constraints` on the variables `values`, which end to end equal rows @ coefs + offset."""

    values: tuple[cp.Variable, ...]
    constraints: tuple[cp.Constraint, ...]
    rows: sparse.csr_array
    offset: Array

    def on(self, coefs: cp.Variable) -> list[cp.Constraint]:
        """The equality that ties `values` to these coefficients, and then the constraints."""
        # A copy has new ids, which cannot clash with those of another process or thread.
        values, constraints = deepcopy((self.values, self.constraints))
        link = cp.hstack(values) == self.rows @ coefs + self.offset
        return [link, *constraints]


class PrimalStatement:
    """One program whose coefficients must also lie in a convex set.

    minimise    upper'above - lower'below + sum (above - below)^2 / (2 variance) - linear'b
    subject to  target - A b = above - below,  above >= 0,  below >= 0,  b in the set
    """

    backend = None
    """cvxpy chooses its compiler."""

    def __init__(self, matrix: sparse.csr_array, one: Batch, convex: ConvexSet) -> None:
        self.matrix = matrix
        self.convex = convex
        self.costs = one.costs()
        self.linear = np.zeros(matrix.shape[1])
        if one.linear is not None:
            self.linear = one.linear[0]
        self.switched_on = self.costs.lower[0] < self.costs.upper[0]
        target, lower, upper, variance = self.costs.take_rows(self.switched_on).of_program(0)

        # A residual is its part above zero less its part below.
        self.coefs = cp.Variable(matrix.shape[1], name="coefs")
        above, cost_above = _part_of_residual("above", upper, variance)
        below, cost_below = _part_of_residual("below", -lower, variance)
        residual = above - below

        cost = cost_above + cost_below - self.linear @ self.coefs
        squared = np.flatnonzero(variance)
        if len(squared):
            cost += (0.5 / variance[squared]) @ cp.square(residual[squared])

        self.residuals = target - matrix[self.switched_on] @ self.coefs == residual
        self.in_set = convex.on(self.coefs)
        self.link = self.in_set[0]
        self.problem = cp.Problem(cp.Minimize(cost), [self.residuals, *self.in_set])

    def violation(self) -> float:
        """How far the answer lies outside the convex set, relative to the size of its values."""
        size = 1 + np.abs(self.link.args[0].value).max()
        largest = max(np.max(constraint.violation()) for constraint in self.in_set)
        return float(largest / size)

    def answer(self) -> Answer:
        """The solved problem's answer. At the optimum the convex set acts as a linear term."""
        duals = np.zeros(len(self.switched_on))
        duals[self.switched_on] = self.residuals.dual_value
        linear = self.linear + self.link.dual_value @ self.convex.rows
        return Answer(MatrixProducts(self.matrix), self.costs, linear, self.coefs.value, duals)


def _part_of_residual(
    name: str, slope: Array, variance: Array
) -> tuple[cp.Variable, cp.Expression]:
    """The residuals' part on one side of zero, and its linear cost.

    An infinite slope forbids that part, unless the row is a squared one.
    """
    infinite = np.isinf(slope)
    most = np.where(infinite & (variance == 0), 0, np.inf)
    part = cp.Variable(len(slope), bounds=[0, most], name=name)
    return part, np.where(infinite, 0, slope) @ part
