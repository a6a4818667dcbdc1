"""The primal of a program, for convex constraints that no rows of the matrix can express."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solver.batch import RowCosts


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """`constraints` on the variables `values`, which in a row equal rows @ coefs + offset."""

    values: tuple[cp.Variable, ...]
    constraints: tuple[cp.Constraint, ...]
    rows: sparse.csr_array
    offset: Array

    def on(self, coefs: cp.Variable) -> list[cp.Constraint]:
        """The equality that ties `values` to these coefficients, and then the constraints."""
        # A copy has new ids, which cannot clash with those of another process or thread.
        values, constraints = deepcopy((self.values, self.constraints))
        return [cp.hstack(values) == self.rows @ coefs + self.offset, *constraints]


class Primal:
    """The objective and constraints of one program, and its answer once they are solved."""

    def __init__(
        self, matrix: sparse.csr_array, costs: RowCosts, linear: Array, convex: ConvexSet
    ) -> None:
        self.linear, self.rows = linear, convex.rows
        self.live = costs.lower[0] < costs.upper[0]
        target, lower, upper, variance = (part[0, self.live] for part in costs.parts())
        self.coefs = cp.Variable(matrix.shape[1], name="coefs")
        # A residual is its part above zero less its part below. An infinite cost forbids a part.
        no_above, no_below = (np.isinf(bound) & (variance == 0) for bound in (upper, lower))
        above = cp.Variable(len(target), bounds=[0, np.where(no_above, 0, np.inf)], name="above")
        below = cp.Variable(len(target), bounds=[0, np.where(no_below, 0, np.inf)], name="below")
        slopes = np.nan_to_num([upper, -lower], posinf=0)
        cost = slopes[0] @ above + slopes[1] @ below - linear @ self.coefs
        if len(squared := np.flatnonzero(variance)):
            cost += (0.5 / variance[squared]) @ cp.square((above - below)[squared])
        self.residuals = target - matrix[self.live] @ self.coefs == above - below
        self.link, *self.own = convex.on(self.coefs)
        self.objective, self.constraints = cp.Minimize(cost), [self.residuals, self.link, *self.own]

    def violation(self) -> float:
        """How far the answer lies outside the convex set, against the size of its values."""
        size = 1 + np.abs(self.link.args[0].value).max()
        return float(max(np.max(own.violation()) for own in (self.link, *self.own)) / size)

    def answer(self) -> tuple[Array, Array, Array]:
        """The coefficients, the rows' duals, and the linear term that the convex set acts as."""
        duals = np.zeros(len(self.live))
        duals[self.live] = self.residuals.dual_value
        return self.coefs.value, duals, self.linear + self.link.dual_value @ self.rows
