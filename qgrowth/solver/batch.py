"""The one form that every program takes, and the test of an optimum.

A program is a list of rows a_j with targets c_j. With residuals r = c - A b it minimises

    sum_j max(lower_j r_j, upper_j r_j) - linear'b

An observation has bounds ((tau - 1) w, tau w), an absolute penalty (-lam / 2, lam / 2), a
constraint a'b >= c has (0, inf), an equality (-inf, inf), and (0, 0) switches a row off. A row
with variance s > 0 has infinite bounds and costs r^2 / (2 s): a squared penalty. The dual is

    maximise  c'z - sum_j s_j z_j^2 / 2   subject to  A'z + linear = 0,  lower <= z <= upper

Programs come in batches that share the matrix, so the first axis of a vector counts programs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from qgrowth.arrays import Array

# A target beyond this many spreads of the response counts as far. Rounding errors of that size
# are 1e-12, well inside the tolerance below.
FARTHEST = 1e4
# The relative infeasibility and duality gap that the tuned solver's answers may have. It is about
# the square root of the machine's precision, as is the convention.
OPTIMALITY_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class RowCosts:
    """Targets, bounds and variances of some rows, each of shape (programs, rows)."""

    target: Array
    lower: Array
    upper: Array
    variance: Array

    @staticmethod
    def switched_off(n_programs: int, n_rows: int) -> RowCosts:
        return RowCosts(*np.zeros((4, n_programs, n_rows)))

    def parts(self) -> tuple[Array, Array, Array, Array]:
        return self.target, self.lower, self.upper, self.variance

    def of_program(self, program: int) -> tuple[Array, Array, Array, Array]:
        """The targets, bounds and variances of one program, as vectors."""
        return (
            self.target[program],
            self.lower[program],
            self.upper[program],
            self.variance[program],
        )

    def take(self, programs: Array | slice) -> RowCosts:
        """All the rows of some programs."""
        return RowCosts(*[part[programs] for part in self.parts()])

    def take_rows(self, rows: Array | slice) -> RowCosts:
        """Some rows of all the programs."""
        return RowCosts(*[part[:, rows] for part in self.parts()])

    def followed_by(self, *others: RowCosts) -> RowCosts:
        """These rows, and then those of `others`."""
        all_parts = [costs.parts() for costs in (self, *others)]
        joined = [np.concatenate(same, axis=1) for same in zip(*all_parts, strict=True)]
        return RowCosts(*joined)

    def is_constraint(self) -> Array:
        """Mark the rows whose residual is forbidden on one side, or on both."""
        unbounded = np.isinf(self.lower) | np.isinf(self.upper)
        return unbounded & (self.variance == 0)

    def is_equality(self) -> Array:
        """Mark the rows whose residual must be zero."""
        unbounded = np.isinf(self.lower) & np.isinf(self.upper)
        return unbounded & (self.variance == 0)

    def nearer(self) -> RowCosts:
        """Clip far targets. That moves no optimum, unless their residuals change sign."""
        return replace(self, target=np.clip(self.target, -FARTHEST, FARTHEST))

    def loss(self, fitted: Array, n_rows: int) -> Array:
        """What the first `n_rows` rows cost each program."""
        residual = self.target[:, :n_rows] - fitted[:, :n_rows]
        cost_below = self.lower[:, :n_rows] * residual
        cost_above = self.upper[:, :n_rows] * residual
        return np.maximum(cost_below, cost_above).sum(axis=1)


def observation_costs(y: Array, tau: Array, weights: Array) -> RowCosts:
    """The rows of the check loss, one program for each tau."""
    upper = tau[:, None] * weights
    lower = upper - weights
    target = np.empty(upper.shape)
    target[:] = y
    return RowCosts(target, lower, upper, np.zeros(upper.shape))


@dataclass(frozen=True, eq=False)
class Batch:
    """Programs whose first rows are the observations `y`; the other rows are `augmented`.

    The augmented rows are penalties and constraints. `weights` has one row for each program, or
    a single row for all.
    """

    y: Array
    tau: Array
    weights: Array
    augmented: RowCosts
    linear: Array | None = None
    """(programs, coefficients): the objective's linear term, which is no part of the loss."""

    def __len__(self) -> int:
        return len(self.tau)

    def take(self, programs: Array | slice) -> Batch:
        weights = self.weights
        if len(weights) > 1:
            weights = weights[programs]
        linear = self.linear
        if linear is not None:
            linear = linear[programs]
        return Batch(self.y, self.tau[programs], weights, self.augmented.take(programs), linear)

    def single(self, program: int) -> Batch:
        """One of the programs, as a batch of one."""
        return self.take(slice(program, program + 1))

    def costs(self) -> RowCosts:
        """The costs of all the rows: the observations, and then the augmented rows."""
        observed = observation_costs(self.y, self.tau, self.weights)
        return observed.followed_by(self.augmented)


class Products(Protocol):
    """A matrix A known by its products with one vector for each program."""

    def apply(self, coefs: Array) -> Array:
        """A b."""

    def adjoint(self, duals: Array) -> Array:
        """A'z."""


def is_optimal(
    rows: Products,
    costs: RowCosts,
    coefs: Array,
    duals: Array,
    linear: Array | float = 0.0,
    tolerance: float = OPTIMALITY_TOLERANCE,
    linear_error: float = 0.0,
    fitted: Array | None = None,
) -> Array:
    """For each program: are `coefs` and `duals` both feasible, with no duality gap?

    By weak duality that proves both optimal, whatever method found them. `linear_error` is how
    far that method may have moved the linear term, to choose among equal optima. `fitted` is
    A b, if the caller has it.
    """
    target, lower, upper, variance = costs.parts()

    # The dual is feasible if it meets its equalities while it is within its bounds.
    duals = np.maximum(duals, lower)
    np.minimum(duals, upper, out=duals)
    dual_size = np.abs(duals)
    imbalance = np.abs(rows.adjoint(duals) + linear).max(axis=1)
    allowed_imbalance = tolerance * (1 + 0.01 * dual_size.sum(axis=1)) + linear_error
    dual_is_feasible = imbalance <= allowed_imbalance

    # A residual counts only as far as it exceeds the rounding error of its fitted value.
    if fitted is None:
        fitted = rows.apply(coefs)
    residual = target - fitted
    residual -= variance * duals
    rounding = 1e-3 * tolerance * (10 + np.abs(coefs).max(axis=1, keepdims=True))
    distance = np.abs(residual)
    distance -= rounding
    np.maximum(distance, 0, out=distance)

    # At the optimum the dual of a positive residual is at its upper bound, and that of a negative
    # one at its lower bound. Where that bound is infinite, the residual breaks a constraint.
    slack = np.where(residual > 0, upper, lower)
    slack -= duals
    np.abs(slack, out=slack)
    forbidden = np.isinf(slack)
    primal_is_feasible = ~(forbidden & (distance > tolerance)).any(axis=1)
    slack[forbidden] = 0

    # The gap is summed row by row, where nothing cancels. A far target is brought nearer, which
    # leaves the optimum where it is. In the loss no row counts for more than 1, so that an outlier
    # cannot hide an error.
    np.minimum(distance, FARTHEST, out=distance)
    gap = np.einsum("pr,pr->p", slack, distance)
    np.minimum(distance, 1, out=distance)
    loss = np.einsum("pr,pr->p", dual_size, distance)
    return dual_is_feasible & primal_is_feasible & (gap <= tolerance * (1 + loss))
