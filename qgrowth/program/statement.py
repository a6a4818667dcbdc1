"""The program of one quantile as cvxpy states it. Every reported curve is its answer."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.program.program import Program, Solution
from qgrowth.solver.batch import Batch
from qgrowth.solver.cvxpy_solver import TunedSolver, canon_backend
from qgrowth.solver.primal import Primal
from qgrowth.solver.result import SolverResult

Matrix: TypeAlias = sparse.csr_array | Array
# cvxpy compiles a matrix of up to this many cells sooner if it is dense.
MOST_DENSE_CELLS = 30_000


def state_program(
    X: Matrix,
    y: Array,
    w: Array,
    D: Matrix,
    squared: Array,
    R: Matrix,
    equal: Array,
    at_limits: Array | None = None,
) -> cp.Problem:
    """The program of Muggeo et al. (2013, sections 2.1 to 2.3), in Koenker's form of its dual.

        minimise    sum w rho_tau(y - X b) + sum lam |D b - anchor| / 2
        subject to  side * (R b) >= r

    R holds the shape constraints, the order of the curves and the user's constraints, of which
    the `equal` rows are equalities. `side` is 1 above the neighbouring curve and -1 below it.
    The coefficients b are the multipliers of the dual's one constraint, and the dual's value
    exceeds the minimum by (1 - tau) w'y.

    On a `squared` row the penalty is a square, and the parameter holds the root of lam. The
    parameter `anchor` is multiplied by that one. `at_limits` is the linear term of censoring.
    """
    tau = cp.Parameter(name="tau")
    a = cp.Variable(len(y), name="a", bounds=[0, w])
    value, balance = y @ a, X.T @ a
    if count := D.shape[0]:
        lam, anchor = cp.Parameter(count, name="lam"), cp.Parameter(count, name="anchor")
        half = np.where(squared, np.inf, 0.5)
        u = cp.Variable(count, name="u", bounds=[-half, half])
        value, balance = value + anchor @ u, balance + D.T @ cp.multiply(lam, u)
        if squared.any():
            value -= cp.quad_form(u, sparse.diags_array(squared / 2), assume_PSD=True)
    if count := R.shape[0]:
        side, r = cp.Parameter(count, name="side"), cp.Parameter(count, name="r")
        c = cp.Variable(count, name="c", bounds=[np.where(equal, -np.inf, 0), np.inf])
        value, balance = value + r @ c, balance + R.T @ cp.multiply(side, c)
    if at_limits is not None:
        balance += at_limits
    # `==` may swap its two sides, which would change the sign of the multipliers.
    return cp.Problem(cp.Maximize(value), [cp.constraints.Equality(balance, (1 - tau) * (w @ X))])


class Statement:
    """Solves the programs of one chart through cvxpy, which compiles once for all that it can."""

    def __init__(self, program: Program) -> None:
        self.program, self.tuned = program, TunedSolver(program.solver)
        self._stated: tuple[tuple[Any, ...], cp.Problem] | None = None

    def problem(self, one: Batch) -> cp.Problem:
        """The problem of a batch of one, with its parameters set."""
        program, count = self.program, self.program.n_penalty_rows
        target, lower, upper, variance = (part[0] for part in one.augmented.parts())
        squared, equal = variance[:count] > 0, program.restrictions.equal
        linear = None if one.linear is None else one.linear[0]
        constants: tuple[Any, ...] = one.weights[0], squared, linear
        if self._stated is None or not all(map(np.array_equal, constants, self._stated[0])):
            matrix, n = program.solver.matrix, len(one.y)
            if np.prod(matrix.shape) <= MOST_DENSE_CELLS:
                matrix = matrix.toarray()
            X, D, R = matrix[:n], matrix[n : n + count], matrix[n + count :]
            self._stated = (
                constants,
                state_program(X, one.y, one.weights[0], D, squared, R, equal, linear),
            )
        lam = np.divide(1, np.sqrt(variance[:count]), out=2 * upper[:count], where=squared)
        side = np.where(np.isinf(upper), 1.0, np.sign(lower))[count:]
        values = {
            "tau": one.tau[0],
            "lam": lam,
            "anchor": lam * target[:count],
            "side": side,
            "r": side * target[count:],
        }
        problem = self._stated[1]
        for parameter in problem.parameters():
            # Assigning to `value` would check each one, which takes as long as a solve.
            parameter.save_value(values[parameter.name()])
        return problem

    def solve(self, one: Batch, start: SolverResult | None) -> Solution:
        """Solve a batch of one. With bounds, the batched route finds which program that is."""
        program, censoring, stated = self.program, self.program.censoring, one
        if censoring is not None:
            start = program.solve(one, start).result
            stated = censoring.program_at(one, start.coefs)
        convex = program.convex_set(one.tau[0])
        with program.naming_conflicts(one):
            if convex is None and program.solver.stock is None:
                result = self._solve_tuned(stated, start)
            else:
                result = program.solver.solve_stock(stated, convex)
        return Solution(one, result if censoring is None else censoring.with_loss(one, result))

    def _solve_tuned(self, one: Batch, start: SolverResult | None) -> SolverResult:
        """One `Problem.solve` by the tuned solver, and a stock solver's if that one fails."""
        solver, problem = self.program.solver, self.problem(one)
        self.tuned.start = start
        backend = canon_backend(solver.matrix.nnz, 2 * one.augmented.target.size)
        try:
            problem.solve(solver=self.tuned, canon_backend=backend)
        except cp.SolverError:
            return solver.solve_stock(one)
        reached, coefs = self.tuned.start, np.atleast_2d(problem.constraints[0].dual_value)
        assert reached is not None
        return replace(reached, coefs=coefs, duals=None)


def handed_out(program: Program, solved: Solution, unit: float, constant: float) -> cp.Problem:
    """A new problem for the user. Its value is `unit` (the objective of `solved` + `constant`)."""
    one, linear = solved.batch, np.zeros(solved.coefs.shape[1])
    if program.censoring is not None:
        # The loss of the rows beyond the limits does not depend on the coefficients.
        one = program.censoring.program_at(one, solved.coefs)
        linear = linear if one.linear is None else one.linear[0]
        constant += solved.loss[0] - program.solver.result_of(one, solved.coefs[0]).loss[0]
        constant += linear @ solved.coefs[0]
    stated: cp.Problem | Primal
    if (convex := program.convex_set(one.tau[0])) is None:
        stated = Statement(program).problem(one)
        constant -= (1 - stated.param_dict["tau"]) * (one.weights[0] @ one.y)
    else:
        stated = Primal(program.solver.matrix, one.costs(), linear, convex)
    value = unit * (stated.objective.expr + constant)
    return cp.Problem(type(stated.objective)(value), stated.constraints)
