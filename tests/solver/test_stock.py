"""A stock solver's answer is checked, each check can fail, and a failure says why."""

import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from scipy import sparse

import qgrowth as qg
from qgrowth.solver import stock
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.dual import DualStatement
from qgrowth.solver.primal import ConvexSet

DATA = qg.datasets.load_nhanes().iloc[::9]


def median_program(y, floor=-5.0):
    """The median of y, with the constraint that it is at least `floor`."""
    constraint = RowCosts(*np.array([floor, 0, np.inf, 0]).reshape(4, 1, 1))
    one = Batch(np.array(y, float), np.array([0.5]), np.ones((1, len(y))), constraint)
    return sparse.csr_array(np.ones((len(y) + 1, 1))), one


@pytest.mark.parametrize(
    ("floor", "coef", "duals", "reason"),
    [
        (-5, 1.01, [-0.5, 0, 0.5, 0], "falls short"),  # A duality gap.
        (-5, 1.5, [-0.5, -0.5, 0.5, 0], "falls short"),  # No gap, but the duals do not balance.
        (-5, 1.5, [-0.5, -0.5, 1.0, 0], "falls short"),  # They balance beyond their bounds.
        (1.5, 1.5 - 7e-7, [-0.5, -0.5, 0.5, 0.5], "breaks a constraint"),
    ],
)
def test_a_wrong_answer_is_refused(monkeypatch, floor, coef, duals, reason):
    program = median_program([0, 1, 2], floor)
    assert stock.solve_stock(*program, "HIGHS") == pytest.approx(max(1, floor))
    real, wrong = DualStatement.answer, {"coefs": np.array([coef]), "duals": np.array(duals)}
    monkeypatch.setattr(DualStatement, "answer", lambda self: replace(real(self), **wrong))
    with pytest.raises(qg.SolverError, match=f"HIGHS: its answer {reason}"):
        stock.solve_stock(*program, "HIGHS")


@pytest.mark.parametrize(("value", "reason"), [(0.6, "breaks a"), (0.4, "falls short")])
def test_a_wrong_answer_in_a_convex_set_is_refused(monkeypatch, value, reason):
    v = cp.Variable(1)
    ball = ConvexSet((v,), (cp.square(v) <= 0.25,), sparse.csr_array([[1.0]]), np.zeros(1))
    program, real = median_program([0, 1, 2]), cp.Problem.solve
    assert stock.solve_stock(*program, convex=ball) == pytest.approx(0.5)

    def wrong(problem, **settings):
        real(problem, **settings)
        for variable in problem.variables():
            if variable.size == 1:
                variable.value = np.array([value])
        if value < 0.5:
            # Inside the ball, the ball exerts no force.
            problem.constraints[1].save_dual_value(np.zeros(1))

    monkeypatch.setattr(cp.Problem, "solve", wrong)
    with pytest.raises(qg.SolverError, match=reason):
        stock.solve_stock(*program, "CLARABEL", convex=ball)


def test_far_values_are_moved_nearer_only_if_the_answer_stays_the_same():
    assert stock.solve_stock(*median_program([0, 1, 1e9])) == pytest.approx(1)
    assert stock.solve_stock(*median_program([0, 2e4, 3e4])) == pytest.approx(2e4)


def test_an_ill_conditioned_program_is_solved_or_refused():
    formula, data = "height ~ ps(age, lam=1e4, ndx=100, d=5)", DATA.assign(age=DATA.weight)
    best = qg.gcrq(formula, data, tau=0.5).objective[0.5]
    try:
        assert qg.gcrq(formula, data, tau=0.5, solver="CLARABEL").objective[0.5] < best * 1.00001
    except qg.SolverError as error:
        assert "CLARABEL: it" in str(error)


def test_a_quadratic_program_on_a_linear_solver_says_so():
    with pytest.raises(qg.SolverError, match="SCIPY: it solves only linear programs"):
        qg.gcrq("height ~ ps(age, penalty='l2')", DATA, solver="SCIPY")


def test_an_iteration_limit_says_so_and_neither_warns_nor_changes_a_filter(monkeypatch):
    monkeypatch.setitem(stock.SETTINGS, "CLARABEL", [{"max_iter": 2}])
    warnings.simplefilter("error")
    before, real = list(warnings.filters), cp.Problem.solve

    def watched(*arguments, **keywords):
        assert warnings.filters == before
        return real(*arguments, **keywords)

    monkeypatch.setattr(cp.Problem, "solve", watched)
    with pytest.raises(qg.SolverError, match="CLARABEL: it reached its iteration limit"):
        qg.gcrq("height ~ ps(age)", DATA, solver="CLARABEL")


def test_a_status_that_cvxpy_does_not_know_is_a_failed_solve(monkeypatch):
    unknown = Solution("UNKNOWN", None, {}, {}, {})
    monkeypatch.setattr(SolvingChain, "invert", lambda *_: unknown)
    matrix, one = median_program([0, 1, 2])
    # It proves nothing about the constraints, so they are not blamed.
    assert stock.is_feasible(matrix[3:], one.augmented)
    with pytest.raises(qg.SolverError, match="HIGHS: it ended with a status that cvxpy does not"):
        qg.gcrq("height ~ ps(age, monotone=1)", DATA)


def test_clarabel_solves_a_curve_whose_lam_leaves_only_a_polynomial():
    rng = np.random.default_rng(28)
    age = rng.uniform(0, 10, 288)
    median = 20 - 12 * (np.maximum(8 - age, 0) / 8) ** 2
    data = {"age": age, "y": median * np.exp(0.15 * rng.normal(size=len(age)))}
    tuned = qg.gcrq("y ~ ps(age, ndx=5)", data, tau=[0.2, 0.5, 0.8])
    clarabel = qg.gcrq("y ~ ps(age, ndx=5)", data, tau=[0.2, 0.5, 0.8], solver="CLARABEL")
    assert np.allclose(clarabel.loss, tuned.loss, rtol=1e-4)
