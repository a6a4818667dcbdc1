"""Solving one program by cvxpy's stock solvers, and checking their answers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.errors import InputError, SolverError, warn
from qgrowth.solver.answer import TOLERANCE
from qgrowth.solver.batch import FARTHEST, Batch, RowCosts
from qgrowth.solver.dual import DualStatement
from qgrowth.solver.highs_threads import own_highs_threads
from qgrowth.solver.primal import ConvexSet, PrimalStatement

# Settings to try in turn, found by trial. The defaults are too loose to keep curves in order, and
# without a limit HiGHS can cycle for ever on a quadratic program.
_HIGHS = {"qp_iteration_limit": 100_000}
_TIGHT_HIGHS = {"presolve": "off", "dual_feasibility_tolerance": 1e-9}
_TIGHT_CLARABEL = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
_FIRST_ORDER = {"eps_abs": 1e-9, "eps_rel": 1e-9}
SETTINGS: dict[str, list[dict[str, Any]]] = {
    # At a huge lam Clarabel can stall, unless it regularises more or takes shorter steps.
    "CLARABEL": [
        _TIGHT_CLARABEL,
        {},
        _TIGHT_CLARABEL | {"static_regularization_constant": 1e-6},
        _TIGHT_CLARABEL | {"max_step_fraction": 0.8},
    ],
    "HIGHS": [
        _HIGHS | _TIGHT_HIGHS | {"qp_regularization_value": 1e-11},
        _HIGHS | _TIGHT_HIGHS,
        _HIGHS,
    ],
    "OSQP": [_FIRST_ORDER | {"max_iter": 500_000}],
    "SCS": [_FIRST_ORDER | {"max_iters": 500_000}],
}

# Why the tuned solver gave way, if it did so by its own test.
NO_OPTIMUM = "it did not reach a checked optimum"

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
    """The user's `solver=` as cvxpy spells it."""
    if solver is None:
        return None
    if not isinstance(solver, str) or solver.upper() not in cp.installed_solvers():
        raise InputError(
            f"solver={solver!r} is not installed. Use None for the tuned solver, or one of "
            f"{', '.join(cp.installed_solvers())}."
        )
    return solver.upper()


def fall_back(matrix: sparse.csr_array, one: Batch, reason: str, solver: str | None) -> Array:
    """The coefficients of a program on which the tuned solver failed, with a warning."""
    # The usual cause is constraints that conflict, which this finds much sooner than a solve.
    _check_feasible(matrix, one, None)
    coefs = solve_stock(matrix, one, solver)
    warn(
        f"qgrowth's tuned solver failed on a program ({reason}), so the fit fell back to a stock "
        f"solver through cvxpy {cp.__version__}. That answer passed the test of an optimum, so "
        "the result stands, but the fit may have been slow."
    )
    return coefs


def solve_stock(
    matrix: sparse.csr_array,
    one: Batch,
    solver: str | None = None,
    convex: ConvexSet | None = None,
) -> Array:
    """The coefficients of a batch of one, from `solver` or else the first that succeeds."""
    if solver is not None:
        solvers = [solver]
    elif convex is not None:
        solvers = ["CLARABEL", "SCS"]
    elif one.augmented.variance.any():
        solvers = ["CLARABEL", "HIGHS"]
    else:
        solvers = ["HIGHS", "CLARABEL"]

    # A solver's tolerance is relative, so one huge target would blur every other row. Far targets
    # are brought nearer, and the answer stands if the curve keeps well clear of them.
    target = np.concatenate([one.y, one.augmented.target[0]])
    far = np.flatnonzero(np.abs(target) > FARTHEST)
    if len(far):
        y = np.clip(one.y, -FARTHEST, FARTHEST)
        nearer = replace(one, y=y, augmented=one.augmented.nearer())
        coefs = _first_to_succeed(matrix, nearer, convex, solvers)
        clearance = FARTHEST - np.sign(target[far]) * (matrix[far] @ coefs)
        if clearance.min() > 1:
            return coefs
    return _first_to_succeed(matrix, one, convex, solvers)


def _first_to_succeed(
    matrix: sparse.csr_array, one: Batch, convex: ConvexSet | None, solvers: list[str]
) -> Array:
    """Try each solver with each of its settings, until an answer passes the check."""
    stated = _statement(matrix, one, convex)
    problem = QuietProblem(stated.problem.objective, stated.problem.constraints)

    reasons = {}
    for solver in solvers:
        for settings in SETTINGS.get(solver, [{}]):
            reason = _run(problem, solver, canon_backend=stated.backend, **settings)
            reasons[solver] = _fault(stated, reason)
            if not reasons[solver]:
                return stated.answer().coefs

    _check_feasible(matrix, one, convex)
    outcome = "; ".join(f"{solver}: {reason}" for solver, reason in reasons.items())
    if len(solvers) == 1:
        advice = "Leave solver= out for the tuned solver, or try another."
    else:
        advice = "Look for wild values of the response, a huge lam or a very fine basis."
    raise SolverError(f"The program could not be solved ({outcome}). {advice}")


def _statement(
    matrix: sparse.csr_array, one: Batch, convex: ConvexSet | None
) -> DualStatement | PrimalStatement:
    """The dual, as the tuned solver is given it, unless a convex set needs the primal."""
    if convex is None:
        return DualStatement(matrix, one)
    return PrimalStatement(matrix, one, convex)


def _run(problem: cp.Problem, solver: str, **settings: Any) -> str:
    """Run a stock solver. Return why it gave no answer, or nothing if it gave one."""
    try:
        with own_highs_threads():
            problem.solve(solver=solver, warm_start=False, **settings)
    except (cp.SolverError, ValueError) as error:
        # cvxpy raises ValueError if a solver ends with a status that it does not know.
        if "Cannot unpack invalid solution" in str(error):
            return "it ended with a status that cvxpy does not know"
        return str(error) or "it failed"
    if problem.status == cp.USER_LIMIT:
        return "it reached its iteration limit"
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return f"it ended as {problem.status!r}"
    return ""


def _fault(stated: DualStatement | PrimalStatement, failure: str) -> str:
    """Why a run cannot be used, or nothing. `failure` is what `_run` returned."""
    if "cannot solve this problem" in failure:
        if isinstance(stated, PrimalStatement):
            return "it does not take this kind of convex constraint, as CLARABEL does"
        return "it solves only linear programs, and a squared penalty makes this one quadratic"
    if failure:
        return failure
    if isinstance(stated, PrimalStatement) and stated.violation() > TOLERANCE:
        return "its answer breaks a constraint"
    return stated.answer().fault()


def _check_feasible(matrix: sparse.csr_array, one: Batch, convex: ConvexSet | None) -> None:
    if not is_feasible(matrix[len(one.y) :], one.augmented, convex):
        raise InfeasibleError(
            "The program could not be solved, because its constraints cannot hold together. "
            "Drop a shape constraint, or use noncrossing=False."
        )


def is_feasible(matrix: sparse.csr_array, costs: RowCosts, convex: ConvexSet | None = None) -> bool:
    """False if it is proved that no coefficients meet the constraints among these rows."""
    is_constraint = costs.is_constraint()[0]
    target, lower, upper, _ = costs.of_program(0)
    at_least = is_constraint & np.isinf(upper)
    at_most = is_constraint & np.isinf(lower)

    coefs = cp.Variable(matrix.shape[1])
    constraints = []
    if at_least.any():
        constraints.append(matrix[at_least] @ coefs >= target[at_least])
    if at_most.any():
        constraints.append(matrix[at_most] @ coefs <= target[at_most])
    if convex is not None:
        constraints += convex.on(coefs)
    if not constraints:
        return True

    # A solver that fails proves nothing, and leaves the status unset.
    problem = QuietProblem(cp.Minimize(0), constraints)
    if convex is None:
        # At this tolerance its presolve can call a feasible set empty.
        _run(problem, "HIGHS", presolve="off", primal_feasibility_tolerance=1e-9)
    else:
        _run(problem, "CLARABEL")
    return problem.status not in _NO_SOLUTION
