"""Solving one program by cvxpy's stock solvers, and checking their answers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.errors import InputError, SolverError
from qgrowth.solver.batch import RowCosts, is_optimal
from qgrowth.solver.primal import ConvexSet, Primal

# Settings to try in turn. The defaults are too loose to keep curves in order, and without a
# limit HiGHS can cycle for ever on a quadratic program.
_HIGHS = {"qp_iteration_limit": 100_000}
_TIGHT_HIGHS = {"presolve": "off", "dual_feasibility_tolerance": 1e-9}
_FIRST_ORDER = {"eps_abs": 1e-9, "eps_rel": 1e-9}
SETTINGS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [{"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}, {}],
    "HIGHS": [
        _HIGHS | _TIGHT_HIGHS | {"qp_regularization_value": 1e-11},
        _HIGHS | _TIGHT_HIGHS,
        _HIGHS,
    ],
    "OSQP": [_FIRST_ORDER | {"max_iter": 500_000}],
    "SCS": [_FIRST_ORDER | {"max_iters": 500_000}],
}
# The tuned solver's test of an optimum is applied with this looser tolerance.
TOLERANCE = 1e-6
LARGEST_VIOLATION = 5e-7

_NO_SOLUTION = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED)


class InfeasibleError(SolverError):
    """No coefficients meet all the constraints."""


class QuietProblem(cp.Problem):
    """A problem that reports a doubtful answer in its `status` alone.

    cvxpy would warn of it, and to silence a warning changes the filters of the whole process.
    """

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        outcome = chain.invert(solution, inverse_data)
        if outcome.status in (*cp.settings.INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
            self.unpack(outcome)
        elif outcome.status in cp.settings.ERROR:
            raise cp.SolverError("it broke down, or stopped making progress")
        else:
            super().unpack_results(solution, chain, inverse_data)


def check_solver(solver: str | None) -> str | None:
    if solver is None:
        return None
    if not isinstance(solver, str) or solver.upper() not in cp.installed_solvers():
        raise InputError(
            f"solver={solver!r} is not installed. Use None for the tuned solver, or one of "
            f"{', '.join(cp.installed_solvers())}."
        )
    return solver.upper()


def solve_stock(
    matrix: sparse.csr_array,
    costs: RowCosts,
    solver: str | None = None,
    linear: Array | None = None,
    convex: ConvexSet | None = None,
) -> Array:
    """The coefficients of one program, from `solver` or else the first that succeeds."""
    program = _Program(
        matrix, costs, np.zeros(matrix.shape[1]) if linear is None else linear, convex
    )
    if solver is not None:
        solvers = [solver]
    elif convex is not None:
        solvers = ["CLARABEL", "SCS"]
    else:
        # The tuned solver has failed. This says why much sooner than the whole program would.
        program.check_feasible()
        solvers = ["CLARABEL", "HIGHS"] if costs.variance.any() else ["HIGHS", "CLARABEL"]
    # A solver's tolerance is relative, so one huge target would blur every other row.
    nearer = costs.nearer()
    moved = (costs.target - nearer.target)[0]
    if moved.any():
        coefs = replace(program, costs=nearer).solve(solvers)
        if ((nearer.target[0] - matrix @ coefs) * np.sign(moved))[moved != 0].min() > 1:
            return coefs
    return program.solve(solvers)


def is_feasible(matrix: sparse.csr_array, costs: RowCosts, convex: ConvexSet | None = None) -> bool:
    """False if it is proved that no coefficients meet the constraints among these rows."""
    hard = _constraint_rows(costs)
    if not hard.any() and convex is None:
        return True
    own = RowCosts(*(part[:, hard] for part in costs.parts()))
    coefs = cp.Variable(matrix.shape[1])
    residual = own.target[0] - matrix[hard] @ coefs
    constraints = [
        sign * residual[np.flatnonzero(np.isinf(bound))] <= 0
        for sign, bound in ((1, own.upper[0]), (-1, own.lower[0]))
        if np.isinf(bound).any()
    ]
    if convex is not None:
        constraints += convex.on(coefs)
    problem = QuietProblem(cp.Minimize(0), constraints)
    try:
        if convex is None:
            # At this tolerance its presolve can call a feasible set empty.
            problem.solve(solver="HIGHS", presolve="off", primal_feasibility_tolerance=1e-9)
        else:
            problem.solve(solver="CLARABEL")
    except cp.SolverError:
        return True
    return problem.status not in _NO_SOLUTION


def _constraint_rows(costs: RowCosts) -> Array:
    return ((np.isinf(costs.lower) | np.isinf(costs.upper)) & (costs.variance == 0))[0]


class _Dual:
    """The dual of one program. The coefficients are the multipliers of its one constraint."""

    def __init__(self, matrix: sparse.csr_array, costs: RowCosts, linear: Array) -> None:
        self.linear, self.live = linear, costs.lower[0] < costs.upper[0]
        target, lower, upper, variance = (part[0, self.live] for part in costs.parts())
        self.duals = cp.Variable(len(target), name="duals", bounds=[lower, upper])
        value = target @ self.duals
        if variance.any():
            value -= cp.quad_form(self.duals, sparse.diags_array(variance / 2), assume_PSD=True)
        self.objective = cp.Maximize(value)
        self.constraints = [matrix[self.live].T @ self.duals + linear == 0]

    def answer(self) -> tuple[Array, Array, Array]:
        duals = np.zeros(len(self.live))
        duals[self.live] = self.duals.value
        return np.atleast_1d(self.constraints[0].dual_value), duals, self.linear


@dataclass(frozen=True, eq=False)
class _Program:
    matrix: sparse.csr_array
    costs: RowCosts
    linear: Array
    convex: ConvexSet | None

    def apply(self, coefs: Array) -> Array:
        return coefs @ self.matrix.T

    def adjoint(self, duals: Array) -> Array:
        return duals @ self.matrix

    def solve(self, solvers: list[str]) -> Array:
        stated: _Dual | Primal
        if self.convex is None:
            stated = _Dual(self.matrix, self.costs, self.linear)
        else:
            stated = Primal(self.matrix, self.costs, self.linear, self.convex)
        problem = QuietProblem(stated.objective, stated.constraints)
        reasons = {}
        for solver in solvers:
            for settings in SETTINGS.get(solver, [{}]):
                reasons[solver] = self._attempt(problem, solver, settings) or self._fault(stated)
                if not reasons[solver]:
                    return stated.answer()[0]
        self.check_feasible()
        outcome = "; ".join(f"{solver}: {reason}" for solver, reason in reasons.items())
        advice = (
            "Leave solver= out for the tuned solver, or try another."
            if len(solvers) == 1
            else "Look for wild values of the response, a huge lam or a very fine basis."
        )
        raise SolverError(f"The program could not be solved ({outcome}). {advice}")

    def check_feasible(self) -> None:
        if not is_feasible(self.matrix, self.costs, self.convex):
            raise InfeasibleError(
                "The program could not be solved, because its constraints cannot hold together. "
                "Drop a shape constraint, or use noncrossing=False."
            )

    def _attempt(self, problem: cp.Problem, solver: str, settings: dict[str, Any]) -> str:
        """Run the solver. Return why it gave no answer, or nothing if it gave one."""
        try:
            problem.solve(solver=solver, warm_start=False, **settings)
        except (cp.SolverError, ValueError) as error:
            return self._refusal() if "cannot solve this problem" in str(error) else str(error)
        if problem.status == cp.USER_LIMIT:
            return "it reached its iteration limit"
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return f"it ended as {problem.status!r}"
        return ""

    def _refusal(self) -> str:
        if self.convex is not None:
            return "it does not take this kind of convex constraint, as CLARABEL does"
        return "it solves only linear programs, and a squared penalty makes this one quadratic"

    def _fault(self, stated: _Dual | Primal) -> str:
        """What is wrong with the answer, or nothing."""
        coefs, duals, linear = stated.answer()
        if self._violation(coefs) > LARGEST_VIOLATION or (
            isinstance(stated, Primal) and stated.violation() > TOLERANCE
        ):
            return "its answer breaks a constraint"
        if not is_optimal(self, self.costs, coefs[None], duals[None], linear, TOLERANCE)[0]:
            return "its answer falls short of the optimum"
        return ""

    def _violation(self, coefs: Array) -> float:
        costs = self.costs
        residual = costs.target[0] - self.matrix @ coefs
        hard = np.isinf(np.where(residual > 0, costs.upper[0], costs.lower[0]))
        broken = np.abs(residual[hard & _constraint_rows(costs)])
        return float(broken.max(initial=0) / (1 + 1e-4 * np.abs(coefs).max()))
