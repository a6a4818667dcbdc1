"""The reported curves. Each is the answer of a cvxpy problem, checked against its statement."""

from __future__ import annotations

from dataclasses import replace

import cvxpy as cp
import numpy as np

from qgrowth.program.program import Program, Solution
from qgrowth.solver.batch import Batch
from qgrowth.solver.cvxpy_solver import TunedSolver
from qgrowth.solver.dual import DualStatement
from qgrowth.solver.primal import PrimalStatement
from qgrowth.solver.result import SolverResult
from qgrowth.solver.tuned.screening import LARGEST_TAU_SHIFT


class Statement:
    """Solves the programs of one chart through cvxpy, which compiles once for all that it can."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._tuned = TunedSolver(program.solver)
        self._stated: DualStatement | None = None
        entries = program.solver.matrix.data
        self._largest_entry = max(entries.max(initial=0), -entries.min(initial=0))

    def solve(self, one: Batch, start: SolverResult | None) -> Solution:
        """Solve a batch of one."""
        program = self.program
        censoring = program.censoring

        # Powell's loss is minimised by a series of programs. The batched route finds the last.
        stated = one
        if censoring is not None:
            start = program.solve(one, start).result
            stated = censoring.program_at(one, start.coefs)

        convex = program.convex_set(one.tau[0])
        with program.naming_conflicts(one):
            if convex is None and program.solver.stock is None:
                result = self._solve_tuned(stated, start)
            else:
                result = program.solver.solve_stock(stated, convex)

        if censoring is not None:
            result = censoring.with_loss(one, result)
        return Solution(one, result)

    def _solve_tuned(self, one: Batch, start: SolverResult | None) -> SolverResult:
        """One `Problem.solve` by the tuned solver, and a stock solver's if that one fails."""
        solver = self.program.solver
        if self._stated is None:
            is_censored = self.program.censoring is not None
            self._stated = DualStatement(solver.matrix, one, reweighted=is_censored)
        else:
            self._stated.update(one)

        self._tuned.start = start
        failure = self._tuned.run(self._stated.problem, self._stated.backend)
        if failure:
            return solver.fall_back(one, failure)

        # The tuned solver has tested its answer on the program that it read from cvxpy's compiled
        # data. This tests it on the one that was stated, allowing for how ties are broken.
        answer = self._stated.answer()
        tie_break = LARGEST_TAU_SHIFT * one.weights.sum() * self._largest_entry
        fault = answer.fault(linear_error=tie_break)
        if fault:
            return solver.fall_back(one, f"checked against the stated problem, {fault}")

        reached = self._tuned.start
        assert reached is not None
        return replace(reached, coefs=answer.coefs[None], duals=None)


def handed_out(program: Program, solved: Solution, unit: float, constant: float) -> cp.Problem:
    """A new problem for the user. Its value is `unit` (the objective of `solved` + `constant`)."""
    one = solved.batch
    coefs = solved.coefs[0]
    if program.censoring is not None:
        # The last of Powell's programs differs from his loss by a constant near the answer.
        one = program.censoring.program_at(one, solved.coefs)
        assert one.linear is not None
        program_loss = program.solver.result_of(one, coefs).loss[0] - np.dot(one.linear[0], coefs)
        constant += solved.loss[0] - program_loss

    matrix = program.solver.matrix
    convex = program.convex_set(one.tau[0])
    if convex is None:
        stated = DualStatement(matrix, one).problem
        constant -= (1 - stated.param_dict["tau"]) * (one.weights[0] @ one.y)
    else:
        stated = PrimalStatement(matrix, one, convex).problem

    sense = type(stated.objective)
    value = unit * (stated.objective.expr + constant)
    return cp.Problem(sense(value), stated.constraints)
