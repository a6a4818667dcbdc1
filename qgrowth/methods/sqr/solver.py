"""The two routes to the banded interior point: through cvxpy, and direct."""

from __future__ import annotations

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import SolverError
from qgrowth.methods.sqr.banded import OVERLAP, BandedRows
from qgrowth.solver.answer import Answer
from qgrowth.solver.batch import Batch, RowCosts, is_optimal
from qgrowth.solver.compiled import Dual
from qgrowth.solver.cvxpy_solver import DualSolver
from qgrowth.solver.dual import canon_backend
from qgrowth.solver.stock import NO_OPTIMUM, fall_back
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
        self.shapes = shapes
        self.start = start

    def solve_dual(self, dual: Dual) -> tuple[Array, Array, bool]:
        # The variables are z and then the scores, and each factor has its own equalities.
        n_rows = dual.n_first
        n_scores = dual.matrix.shape[0] - n_rows
        by_level = dual.matrix[:n_rows, :n_scores]
        splines = dual.matrix[n_rows:, n_scores:]
        rows = BandedRows.from_factors(by_level, splines, self.shapes)
        costs = dual.costs.take_rows(slice(n_rows))

        theta, z, certified = _run_interior_point(rows, costs, self.start)
        multipliers = np.append(splines @ theta, theta)
        variables = np.append(z, z @ by_level)
        return multipliers, variables, certified


def solve_with_cvxpy(rows: BandedRows, costs: RowCosts, start: Array) -> Array:
    """The optimal theta, flattened, as the answer of `cvxpy.Problem.solve`."""
    problem = state_problem(rows, costs)
    solver = BandedSolver([block.shape for block in rows.blocks], start)
    failure = solver.run(problem, canon_backend(costs.target.size * rows.width))
    if failure:
        return _fall_back(rows, costs, failure)

    # The solver has tested its answer on the rows that it read from cvxpy's compiled data. This
    # tests it on our own.
    theta = problem.constraints[0].dual_value[-start.size :]
    z = problem.var_dict["z"].value
    fault = Answer(rows, costs, _tie_break(rows, costs), theta, z).fault()
    if fault:
        return _fall_back(rows, costs, f"checked against the stated problem, {fault}")
    return theta


def solve_directly(rows: BandedRows, costs: RowCosts, start: Array) -> Array:
    """The same theta, without cvxpy's compilation."""
    theta, _, certified = _run_interior_point(rows, costs, start)
    if not certified:
        return _fall_back(rows, costs, NO_OPTIMUM)
    return theta


def _run_interior_point(
    rows: BandedRows, costs: RowCosts, start: Array
) -> tuple[Array, Array, bool]:
    """Theta, z, and whether they pass the test of an optimum."""
    linear = _tie_break(rows, costs)
    # A breakdown shows as NaN, and is left uncertified.
    with np.errstate(all="ignore"):
        theta, z = interior_point(rows, costs, start.reshape(1, -1), linear)
        certified = is_optimal(rows, costs, theta, z, linear)
    return theta[0], z[0], bool(certified[0])


def _tie_break(rows: BandedRows, costs: RowCosts) -> Array:
    """A tiny cost on each level's coefficients.

    Tied data give many optima. With this, the one returned depends on neither the order of the
    rows, nor the response's unit, nor the start.
    """
    observed = rows.blocks[0]
    n_levels, n_observations = observed.shape
    weights = costs.upper[0, :n_observations] - costs.lower[0, :n_observations]

    # A coefficient that no observation uses would run off under any cost.
    in_use = observed.columns.any(axis=-1).reshape(-1, rows.width).any(axis=0)
    pattern = 1 + scatter(np.arange(n_levels * rows.width)).reshape(n_levels, -1)
    slopes = TIE_BREAK * weights.sum() * pattern * in_use
    return -(observed.tau_factor.values.T @ slopes).reshape(1, -1)


def _fall_back(rows: BandedRows, costs: RowCosts, reason: str) -> Array:
    """Theta from a stock solver, with a warning that gives the `reason`."""
    if costs.target.size * rows.width * OVERLAP > MOST_STACKED:
        raise SolverError(
            f"The interior point failed ({reason}), and the program is too large for a stock "
            "solver. Centre and scale the covariates, or use fewer tau or a lower spar."
        )
    # Each row has its own tau. Its loss is that of a median, plus a term linear in the residual.
    matrix = rows.stacked()
    target, lower, upper, _ = costs.parts()
    as_median = Batch(
        y=target[0],
        tau=np.array([0.5]),
        weights=upper - lower,
        augmented=RowCosts.switched_off(1, 0),
        linear=((upper + lower) / 2) @ matrix,
    )
    return fall_back(matrix, as_median, reason, solver=None)
