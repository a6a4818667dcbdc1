"""The two routes to the banded interior point: through cvxpy, and direct."""

from __future__ import annotations

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import SolverError
from qgrowth.methods.sqr.banded import OVERLAP, BandedRows
from qgrowth.solver.batch import RowCosts, is_optimal
from qgrowth.solver.cvxpy_solver import Dual, DualSolver, canon_backend
from qgrowth.solver.stock import solve_stock
from qgrowth.solver.tuned.interior import interior_point
from qgrowth.solver.tuned.screening import scatter

# A stock solver needs the stacked rows, and is not tried on more entries than this.
MOST_STACKED = 20_000_000
# The size of the linear term that picks one of several optima, for each unit of weight.
TIE_BREAK = 1e-6


def state_problem(rows: BandedRows, costs: RowCosts) -> cp.Problem:
    """The dual program (Li and Megiddo 2026, equation 9): maximise b'z subject to D'z = 0.

    An observation's z lies in [tau - 1, tau] times its weight, and a penalty row's within its
    weight c_l. D is stated as its two factors, which have a quarter of its entries. The
    multipliers of the constraint are each level's coefficients, and then theta.
    """
    by_level, splines = rows.factors()
    z = cp.Variable(by_level.shape[0], "z", bounds=[costs.lower[0], costs.upper[0]])
    scores = cp.Variable(splines.shape[0], "scores")
    balance = cp.hstack([by_level.T @ z - scores, splines.T @ scores])
    return cp.Problem(cp.Maximize(costs.target[0] @ z), [cp.constraints.Zero(balance)])


class BandedSolver(DualSolver):
    """The cvxpy solver for `state_problem`. It reads the matrix, costs and bounds from cvxpy.

    `shapes` groups the entries of z into blocks of (levels, rows). `start` is a warm start.
    """

    def __init__(self, shapes: Sequence[tuple[int, int]], start: Array) -> None:
        super().__init__()
        self.shapes, self.start = shapes, start

    def solve_dual(self, dual: Dual) -> tuple[Array, Array, bool]:
        n, n_scores = dual.n_first, dual.matrix.shape[0] - dual.n_first
        by_level, splines = dual.matrix[:n, :n_scores], dual.matrix[n:, n_scores:]
        rows = BandedRows.from_factors(by_level, splines, self.shapes)
        costs = RowCosts(*(part[:, :n] for part in dual.costs.parts()))
        theta, z, certified = _run_interior_point(rows, costs, self.start)
        return np.append(splines @ theta, theta), np.append(z, z @ by_level), certified


def solve_with_cvxpy(rows: BandedRows, costs: RowCosts, start: Array) -> Array:
    """The optimal theta, flattened, as the answer of `cvxpy.Problem.solve`."""
    problem = state_problem(rows, costs)
    solver = BandedSolver([block.shape for block in rows.blocks], start)
    try:
        problem.solve(solver=solver, canon_backend=canon_backend(costs.target.size * rows.width))
    except cp.SolverError:
        return _fall_back(rows, costs)
    return problem.constraints[0].dual_value[-start.size :]


def solve_directly(rows: BandedRows, costs: RowCosts, start: Array) -> Array:
    """The same theta, without cvxpy's compilation."""
    theta, _, certified = _run_interior_point(rows, costs, start)
    return theta if certified else _fall_back(rows, costs)


def _run_interior_point(
    rows: BandedRows, costs: RowCosts, start: Array
) -> tuple[Array, Array, bool]:
    """Theta, z, and whether they pass the test of an optimum."""
    perturbation = _tie_break(rows, costs)
    # A breakdown shows as NaN, and is left uncertified.
    with np.errstate(all="ignore"):
        theta, z = interior_point(rows, costs, start.reshape(1, -1), perturbation)
        return theta[0], z[0], bool(is_optimal(rows, costs, theta, z, perturbation)[0])


def _tie_break(rows: BandedRows, costs: RowCosts) -> Array:
    """A tiny cost on each level's coefficients.

    Tied data give many optima. With this, the one returned depends on neither the order of the
    rows, nor the response's unit, nor the start.
    """
    observed = rows.blocks[0]
    levels, count = observed.shape
    total_weight = (costs.upper[0, :count] - costs.lower[0, :count]).sum()
    in_use = observed.columns.any(axis=-1).reshape(-1, rows.width).any(axis=0)
    pattern = 1 + scatter(np.arange(levels * rows.width)).reshape(levels, -1)
    slopes = TIE_BREAK * total_weight * pattern * in_use
    return -(observed.tau_factor.values.T @ slopes).reshape(1, -1)


def _fall_back(rows: BandedRows, costs: RowCosts) -> Array:
    if costs.target.size * rows.width * OVERLAP > MOST_STACKED:
        raise SolverError(
            "The interior point did not reach a checked optimum, and the program is too large for "
            "a stock solver. Centre and scale the covariates, or use fewer tau or a lower spar."
        )
    return solve_stock(rows.stacked(), costs)
