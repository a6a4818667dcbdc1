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

# Targets are clipped to this many spreads of the response for a first solve.
FARTHEST = 1e4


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

    def take(self, programs: Array | slice) -> RowCosts:
        return RowCosts(*(vector[programs] for vector in self.parts()))

    def parts(self) -> tuple[Array, Array, Array, Array]:
        return self.target, self.lower, self.upper, self.variance

    def nearer(self) -> RowCosts:
        """Clip huge targets. That moves no optimum, unless their residuals change sign."""
        return replace(self, target=np.clip(self.target, -FARTHEST, FARTHEST))

    def loss(self, fitted: Array, n_rows: int) -> Array:
        """What the first `n_rows` rows cost each program."""
        residual = self.target[:, :n_rows] - fitted[:, :n_rows]
        lower, upper = self.lower[:, :n_rows], self.upper[:, :n_rows]
        return np.maximum(lower * residual, upper * residual).sum(axis=1)

    def followed_by(self, other: RowCosts) -> RowCosts:
        pairs = zip(self.parts(), other.parts(), strict=True)
        return RowCosts(*(np.concatenate(pair, axis=1) for pair in pairs))


def observation_costs(y: Array, tau: Array, weights: Array) -> RowCosts:
    """The rows of the check loss, one program for each tau."""
    upper = tau[:, None] * weights
    return RowCosts(np.broadcast_to(y, upper.shape), upper - weights, upper, np.zeros(upper.shape))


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
        weights = self.weights if len(self.weights) == 1 else self.weights[programs]
        linear = None if self.linear is None else self.linear[programs]
        return Batch(self.y, self.tau[programs], weights, self.augmented.take(programs), linear)

    def costs(self) -> RowCosts:
        return observation_costs(self.y, self.tau, self.weights).followed_by(self.augmented)


class Products(Protocol):
    """A matrix known by its products with one vector for each program."""

    def apply(self, coefs: Array) -> Array: ...

    def adjoint(self, duals: Array) -> Array: ...


def is_optimal(
    rows: Products,
    costs: RowCosts,
    coefs: Array,
    duals: Array,
    perturbation: Array | float = 0.0,
    tolerance: float = 1e-8,
) -> Array:
    """For each program: are both solutions feasible, with no duality gap?

    The gap is summed row by row, where nothing cancels, and is compared with a loss in which
    no row counts for more than 1. So an outlier of 1e9 cannot hide an error.
    """
    target, lower, upper, variance = costs.parts()
    duals = np.clip(duals, lower, upper)
    size = np.abs(duals)
    infeasibility = np.abs(rows.adjoint(duals) + perturbation).max(axis=1)
    residual = target - rows.apply(coefs) - variance * duals
    rounding = 1e-3 * tolerance * (10 + np.abs(coefs).max(axis=1, keepdims=True))
    violation = np.maximum(np.abs(residual) - rounding, 0)
    slack = np.where(residual > 0, upper - duals, duals - lower)
    hard = np.isinf(slack)
    gap = (np.where(hard, 0, slack) * violation).sum(axis=1)
    loss = (size * np.minimum(violation, 1)).sum(axis=1)
    return (
        (infeasibility <= tolerance * (1 + 0.01 * size.sum(axis=1)))
        & (gap <= tolerance * (1 + loss))
        & ((hard * violation).max(axis=1) <= tolerance)
    )
