"""Solving programs that have been cut down to a few dense rows, exactly and from a basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch, RowCosts, is_optimal, observation_costs
from qgrowth.solver.result import NO_BASIS, SolverResult
from qgrowth.solver.tuned.operators import DenseRows, independent_rows
from qgrowth.solver.tuned.quadratic import solve_quadratic
from qgrowth.solver.tuned.screening import scatter
from qgrowth.solver.tuned.simplex import simplex

# Targets move by up to this much while pivoting, so that no two rows tie. It is a tenth of the
# tolerance of the test of an optimum, and far above rounding error.
JITTER = 1e-9
# The share of it that a second attempt keeps, which is still above rounding error.
FINER_JITTER = 1e-3
# Under a squared penalty the tie-break also moves a unique optimum, so only this share is used.
SQUARED_TIE_BREAK = 0.1
# A constraint becomes an exact penalty, of this many times the total weight (chosen by trial). If
# that is too little, the constraint is broken and the answer fails the test of an optimum.
BIG_M = 1e4
# An equality follows from others if it adds less than this to their rank: rounding error.
REDUNDANT = 1e-10


@dataclass(frozen=True, eq=False)
class StandIns:
    """The rows that stand for the observations. The first axis of each array counts programs."""

    rows: Array
    y: Array
    weights: Array
    tie_break: Array
    """The linear term that chooses among equal optima."""

    def take(self, programs: Array) -> StandIns:
        return StandIns(*[part[programs] for part in vars(self).values()])


class SmallSolver:
    """Solves programs whose rows are: the stand-ins, the `augmented` rows, and artificial rows.

    There is an artificial row for each coefficient. It holds that one at its start, and costs
    nothing. Together they are a first basis, where none is known.
    """

    def __init__(self, augmented: Array) -> None:
        self.augmented = augmented
        self.width = augmented.shape[1]
        self.last_rows = np.vstack([augmented, np.eye(self.width)])

    def solve(
        self, batch: Batch, stand_ins: StandIns, start: Array, basis: Array, labels: Array
    ) -> SolverResult:
        """Solve from the coefficients `start` and from `basis`, which may hold `NO_BASIS`.

        Bases and duals refer to the rows listed above. `labels` has a number for each of those
        rows, which decides its jitter and should stay with it from one solve to the next.
        """
        jitter = JITTER * scatter(labels)
        result = self._solve(batch, stand_ins, start, basis, jitter)

        # Where the data lie almost exactly on the curve, the jitter itself can leave too wide a
        # gap. A finer one closes it in a few more pivots.
        again = np.flatnonzero(~result.certified & np.isfinite(result.loss))
        if len(again):
            finer = self._solve(
                batch.take(again),
                stand_ins.take(again),
                result.coefs[again],
                result.basis[again],
                FINER_JITTER * jitter[again],
            )
            result.put(again, finer)
        return result

    def _solve(
        self, batch: Batch, stand_ins: StandIns, start: Array, basis: Array, jitter: Array
    ) -> SolverResult:
        n_stand_ins = stand_ins.rows.shape[1]
        rows = np.empty((len(batch), n_stand_ins + len(self.last_rows), self.width))
        rows[:, :n_stand_ins] = stand_ins.rows
        rows[:, n_stand_ins:] = self.last_rows

        observed = observation_costs(stand_ins.y, batch.tau, stand_ins.weights)
        zeros = np.zeros(start.shape)
        artificial = RowCosts(start, zeros, zeros, zeros)
        costs = observed.followed_by(batch.augmented, artificial)
        linear = self._linear_term(batch, stand_ins)

        # No basis can hold equalities that follow from each other, so the pivots see only some.
        pivot_costs = costs
        redundant = self._redundant_equalities(batch.augmented)
        if redundant.any():
            parts = [np.where(redundant, 0, part) for part in batch.augmented.parts()]
            pivot_costs = observed.followed_by(RowCosts(*parts), artificial)

        jitter = jitter * _jitter_direction(pivot_costs)
        big_m = BIG_M * stand_ins.weights.sum(axis=1).max()
        artificial_basis = np.arange(rows.shape[1] - self.width, rows.shape[1])
        unknown = basis == NO_BASIS
        if batch.augmented.variance.any():
            basis = np.where(unknown, artificial_basis, basis)
            coefs, duals, basis = solve_quadratic(
                rows, pivot_costs, linear, basis, jitter, start, big_m
            )
        else:
            # The simplex needs a whole basis, and a working set is only part of one.
            basis = np.where(unknown.any(axis=1, keepdims=True), artificial_basis, basis)
            coefs, duals, basis = simplex(rows, pivot_costs, linear, basis, jitter, big_m)

        products = DenseRows(rows)
        fitted = products.apply(coefs)
        certified = is_optimal(products, costs, coefs, duals, linear, fitted=fitted)
        loss = costs.loss(fitted, n_stand_ins)
        return SolverResult(coefs, loss, certified, basis, duals)

    def _linear_term(self, batch: Batch, stand_ins: StandIns) -> Array:
        has_square = batch.augmented.variance.any(axis=1, keepdims=True)
        linear = stand_ins.tie_break * np.where(has_square, SQUARED_TIE_BREAK, 1)
        if batch.linear is not None:
            linear += batch.linear
        return linear

    def _redundant_equalities(self, costs: RowCosts) -> Array:
        """Mark the augmented rows that are equalities and follow from the unmarked ones."""
        equal = costs.is_equality()
        if not equal.any():
            return equal
        redundant = equal.copy()
        for program, is_equality in enumerate(equal):
            equalities = np.flatnonzero(is_equality)
            independent = independent_rows(self.augmented[equalities], REDUNDANT)
            redundant[program, equalities[independent]] = False
        return redundant


def _jitter_direction(costs: RowCosts) -> Array:
    """Which way each target moves. A constraint is only loosened, so that all can still hold."""
    direction = np.isfinite(costs.upper).astype(float)
    is_lower_limit = np.isinf(costs.upper) & (costs.lower == 0)
    direction[is_lower_limit] = -1
    return direction
