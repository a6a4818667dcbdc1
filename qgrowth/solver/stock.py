"""The program as cvxpy states it, and its solution by cvxpy's own solvers."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.errors import InputError, SolverError
from qgrowth.solver.batch import RowCosts

# Settings to try in turn. The defaults are too loose to keep curves in order, and without a
# limit HiGHS can cycle for ever on a quadratic program.
_HIGHS = {"qp_iteration_limit": 100_000}
_FIRST_ORDER = {"eps_abs": 1e-9, "eps_rel": 1e-9}
SETTINGS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [{"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}, {}],
    "HIGHS": [_HIGHS | {"presolve": "off", "dual_feasibility_tolerance": 1e-9}, _HIGHS],
    "OSQP": [_FIRST_ORDER | {"max_iter": 500_000}],
    "SCS": [_FIRST_ORDER | {"max_iters": 500_000}],
}
LARGEST_VIOLATION = 5e-7


def state_dual(
    matrix: sparse.csr_array, costs: RowCosts | None = None, unit: float = 1.0
) -> cp.Problem:
    """State one program's dual. The coefficients are the multipliers of its one constraint.

    Without `costs` the costs and bounds are left blank, for a compiled program to fill in.
    """
    if costs is None:
        duals, value = cp.Variable(matrix.shape[0], name="duals"), cp.Constant(0.0)
    else:
        target, lower, upper, variance = (vector[0] for vector in costs.parts())
        live = lower < upper
        matrix, target, variance = matrix[live], target[live], variance[live]
        duals = cp.Variable(len(target), name="duals", bounds=[lower[live], upper[live]])
        value = (unit * target) @ duals
        if variance.any():
            value -= cp.quad_form(duals, sparse.diags_array(unit * variance / 2), assume_PSD=True)
    return cp.Problem(cp.Maximize(value), [cp.constraints.Zero(matrix.T @ duals)])


def check_solver(solver: str | None) -> str | None:
    if solver is None:
        return None
    if not isinstance(solver, str) or solver.upper() not in cp.installed_solvers():
        raise InputError(
            f"solver={solver!r} is not installed. Use None for the tuned solver, or one of "
            f"{', '.join(cp.installed_solvers())}."
        )
    return solver.upper()


def solve_stock(matrix: sparse.csr_array, costs: RowCosts, solver: str | None = None) -> Array:
    """The coefficients of one program, from `solver` or else the first that succeeds."""
    usual = ["CLARABEL", "HIGHS"] if costs.variance.any() else ["HIGHS", "CLARABEL"]
    solvers = [solver] if solver else usual
    # A solver's tolerance is relative, so one huge target would blur every other row.
    nearer = costs.nearer()
    moved = (costs.target - nearer.target)[0]
    if moved.any() and np.isfinite((costs.upper - costs.lower)[0, moved != 0]).all():
        coefs = _first_success(matrix, nearer, solvers)
        if ((nearer.target[0] - matrix @ coefs) * np.sign(moved))[moved != 0].min() > 1:
            return coefs
    return _first_success(matrix, costs, solvers)


def _first_success(matrix: sparse.csr_array, costs: RowCosts, solvers: list[str]) -> Array:
    problem = state_dual(matrix, costs)
    reasons = {}
    for solver in solvers:
        for settings in SETTINGS.get(solver, [{}]):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    problem.solve(solver=solver, warm_start=False, **settings)
                reasons[solver] = problem.status
            except (cp.SolverError, ValueError):
                reasons[solver] = "failed"
            if reasons[solver] == cp.OPTIMAL:
                coefs = np.atleast_1d(problem.constraints[0].dual_value)
                if _violation(matrix, costs, coefs) <= LARGEST_VIOLATION:
                    return coefs
                reasons[solver] = "broke a constraint"
    outcome = "; ".join(f"{solver}: {reason}" for solver, reason in reasons.items())
    raise SolverError(
        f"The program could not be solved ({outcome}). Look for wild values of the response, "
        "check that the bounds and shape constraints can hold together, or try another solver=."
    )


def _violation(matrix: sparse.csr_array, costs: RowCosts, coefs: Array) -> float:
    residual = costs.target[0] - matrix @ coefs
    hard = np.isinf(np.where(residual > 0, costs.upper[0], costs.lower[0]))
    broken = np.abs(residual[hard & (costs.variance[0] == 0)])
    return float(broken.max(initial=0) / (1 + 1e-4 * np.abs(coefs).max()))
