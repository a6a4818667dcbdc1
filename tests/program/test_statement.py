"""Every reported curve is the answer of a real cvxpy problem, whoever solves it."""

import tracemalloc
import warnings

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing
from scipy import sparse

import qgrowth as qg
from qgrowth.program.sequence import fit_outwards
from qgrowth.solver.cvxpy_solver import DualSolver, TunedSolver
from qgrowth.solver.dual import canon_backend

pytestmark = pytest.mark.usefixtures("no_fallback")
DATA = qg.datasets.load_nhanes().iloc[::9]
SOLVE = cp.Problem.solve
FORMULA = "height ~ gender + ps(age, monotone=1, penalty='{}')"
PIN = {"gender": "Male", "age": 2}
OPTIONS = {
    "plain": {},
    "separate": {"noncrossing": False},
    "borrowed": {"borrow": True},
    "weighted": {"weights": "weight"},
    "censored": {"bounds": (None, 170)},
    "pinned": {"constraints": lambda curve: [curve(PIN) == 85 + 10 * curve.tau]},
}


def fit_watched(monkeypatch, watch, formula=FORMULA.format("l1"), **options):  # noqa: B008
    """Fit with `watch(problem, parameters, solve)` in the place of each `Problem.solve`."""

    def wrapped(problem, *arguments, **keywords):
        return watch(problem, problem.param_dict, lambda: SOLVE(problem, *arguments, **keywords))

    data = DATA.assign(height=DATA.height.clip(*options.get("bounds", (None, None))))
    with monkeypatch.context() as patch:
        patch.setattr(cp.Problem, "solve", wrapped)
        return qg.gcrq(formula, data, **options)


def stock_value(problem):
    return SOLVE(cp.Problem(problem.objective, problem.constraints), solver="CLARABEL")


@pytest.mark.parametrize(
    ("penalty", "kind"), [*(("l1", kind) for kind in OPTIONS), ("l2", "pinned"), ("l2", "censored")]
)
def test_one_real_solve_for_each_tau_and_the_batched_route_agrees(monkeypatch, penalty, kind):
    levels, answers = [], {}

    def watch(problem, parameters, solve):
        expected = stock_value(problem)
        assert solve() == pytest.approx(expected, rel=2e-6, abs=1e-5)
        assert problem.constraints[0].violation().max() < 1e-4
        levels.append(tau := float(parameters["tau"].value))
        answers[tau] = problem.constraints[0].dual_value

    fit = fit_watched(monkeypatch, watch, FORMULA.format(penalty), **OPTIONS[kind])
    assert levels == [0.5, 0.75, 0.9, 0.25, 0.1]
    estimate = getattr(fit._estimate, "departing", fit._estimate)
    np.testing.assert_array_equal(estimate.solution.coefs, [answers[t] for t in fit.tau])
    handed_out = fit.problem(0.9)
    assert handed_out.solve(solver="CLARABEL") == pytest.approx(fit.objective[0.9], rel=2e-6)
    assert handed_out.solve(solver=TunedSolver()) == pytest.approx(fit.objective[0.9], rel=2e-6)

    batched = fit_outwards(
        estimate.program,
        fit.tau,
        estimate.smoothing.row_lam(estimate.program),
        noncrossing=estimate.noncrossing,
        anchor=estimate.anchor,
    )
    np.testing.assert_allclose(batched.loss, estimate.solution.loss, rtol=1e-6)
    residuals = (estimate.program.residuals(s.coefs) for s in (batched, estimate.solution))
    np.testing.assert_allclose(*residuals, atol=1e-7 if penalty == "l1" else 1e-3)


@pytest.mark.parametrize(
    ("name", "penalty"),
    [
        *((name, "l1") for name in ("tau", "lam", "anchor", "side", "r")),
        ("lam", "l2"),
        ("anchor", "l2"),
    ],
)
def test_the_answer_follows_every_parameter(monkeypatch, name, penalty):
    change = {"tau": lambda v: v - 0.2, "lam": lambda v: v / 500, "anchor": lambda v: v + 0.1}
    change |= {"side": lambda v: 2 * v, "r": lambda v: v + 0.2}

    def watch(problem, parameters, solve):
        if parameters["tau"].value == 0.75:
            before = solve()
            parameters[name].value = change[name](parameters[name].value)
            expected = stock_value(problem)
            assert expected != pytest.approx(before, rel=1e-4)
            assert solve() == pytest.approx(expected, rel=2e-6)
        else:
            solve()

    fit_watched(monkeypatch, watch, FORMULA.format(penalty), tau=[0.5, 0.75])


def test_the_fit_reports_what_the_problem_says(monkeypatch):
    def watch(problem, parameters, solve):
        parameters["tau"].value = 0.8
        solve()

    formula = "height ~ ps(age, lam=1)"
    swapped = fit_watched(monkeypatch, watch, formula, tau=0.5)
    np.testing.assert_allclose(swapped.params, qg.gcrq(formula, DATA, tau=0.8).params, atol=1e-6)


@pytest.mark.parametrize("right", ["1", "age", "0 + age", "ps(age, lam=1)", "ps(C(gender), lam=1)"])
@pytest.mark.parametrize("tau", [0.3, [0.3, 0.6]], ids=str)
def test_a_program_that_lacks_some_kinds_of_rows(right, tau):
    tuned, stock = (qg.gcrq(f"height ~ {right}", DATA, tau=tau, solver=s) for s in (None, "HIGHS"))
    np.testing.assert_allclose(tuned.objective, stock.objective, rtol=1e-6)


def test_many_charts_and_the_regressor_take_the_same_route(monkeypatch):
    from qgrowth.sklearn import QuantileGrowthRegressor

    filters, seen = list(warnings.filters), []

    def watched(problem, **keywords):
        seen.append(warnings.filters == filters)
        return SOLVE(problem, **keywords)

    monkeypatch.setattr(cp.Problem, "solve", watched)
    qg.gcrq_many("height ~ ps(age)", DATA, groups="gender", tau=[0.2, 0.8])
    assert seen == [True] * 4
    pinned = QuantileGrowthRegressor(jitter=3, constraints=lambda curve: [curve(PIN) == 99])
    pinned.fit(DATA[["gender", "age"]], DATA.height.round())
    assert len(seen) == 7
    assert pinned.result_.predict(PIN).iloc[0, 0] == 99


def test_a_warm_start_from_other_data_changes_no_answer():
    one, other = (qg.gcrq("height ~ ps(age, ndx=5, lam=1)", DATA[k::2][:150]) for k in (0, 1))
    warm = TunedSolver(other._estimate.program.solver, other._estimate.solution.result.take([2]))
    assert one.problem(0.5).solve(solver=warm) == pytest.approx(one.objective[0.5], rel=1e-6)


def test_one_compilation_serves_a_whole_fit(monkeypatch):
    compiled, real = [], ConeMatrixStuffing.apply
    monkeypatch.setattr(ConeMatrixStuffing, "apply", lambda *a: compiled.append(a) or real(*a))
    qg.gcrq("height ~ ps(age)", DATA, n_boot=5)
    assert len(compiled) == 1


@pytest.mark.parametrize("size", [(1, 1), (10**6, 1), (1, 10**6)])
def test_compiled_data_is_read_as_it_was_stated(size):
    """This fails if cvxpy changes the layout of its compiled problem."""
    seen = []

    class Recording(DualSolver):
        def solve_dual(self, dual):
            seen.append(dual)
            return np.array([7.0, 8.0]), np.array([0.5, 1.0, -3.0, 0.0]), True

    a, u = cp.Variable(2, bounds=[0, np.array([1, 2])]), cp.Variable(2, bounds=[-1, 2])
    scale, cost = cp.Parameter(2, value=[-2, 0]), cp.Parameter(value=6)
    rows = sparse.csr_array(np.arange(1.0, 9).reshape(4, 2))
    value = np.array([3, 4]) @ a + cost * u[0] - cp.quad_form(u, np.diag([2.0, 0]))
    balance = rows[:2].T @ a + rows[2:].T @ cp.multiply(scale, u) == cost * np.array([1, 2]) + 1
    problem = cp.Problem(cp.Maximize(value), [balance])
    problem.solve(solver=Recording(), canon_backend=canon_backend(*size))
    (dual,) = seen
    np.testing.assert_array_equal(dual.matrix.toarray(), rows.toarray())
    expected = [[3, 4, -3, 0], [0, 0, -4, 0], [1, 2, 2, 0], [0, 0, 1, 0]]
    np.testing.assert_array_equal(np.vstack(dual.costs.parts()), expected)
    assert (dual.right.tolist(), dual.n_first) == ([7, 13], 2)
    assert (u.value.tolist(), balance.dual_value.tolist()) == ([1.5, 0], [7, 8])


def test_problems_of_another_form_are_refused():
    a, p = cp.Variable(2, bounds=[0, 1]), cp.Parameter(value=1)
    for objective, constraints in (
        (cp.sum(a), [a[0] == 1, a[1] == 0]),
        (cp.sum(a), [cp.sum(a) + p * a[0] == 1]),
        (-cp.quad_form(a, np.ones((2, 2))), [cp.sum(a) == 1]),
        (-cp.quad_form(a, np.eye(2)), [cp.sum(a) == 1]),
    ):
        with pytest.raises(cp.SolverError, match="qgrowth's solver"):
            cp.Problem(cp.Maximize(objective), constraints).solve(solver=TunedSolver())


@pytest.mark.parametrize("kind", ["plain", "censored", "pinned"])
def test_a_stock_solver_is_given_the_same_statement(monkeypatch, kind):
    def statements(solver):
        seen = []

        def watch(problem, parameters, solve):
            if "tau" in parameters:
                shapes = {name: variable.shape for name, variable in problem.var_dict.items()}
                values = {name: parameter.value for name, parameter in parameters.items()}
                seen.append((shapes, values))
            return solve()

        fit_watched(monkeypatch, watch, tau=[0.5, 0.8], solver=solver, **OPTIONS[kind])
        return seen

    tuned, stock = statements(None), statements("HIGHS")
    assert len(tuned) == len(stock) == 2
    for (shapes, values), (stock_shapes, stock_values) in zip(tuned, stock, strict=True):
        assert shapes == stock_shapes
        assert values.keys() == stock_values.keys() == {"tau", "lam", "anchor", "side", "r"}
        for name in values:
            np.testing.assert_allclose(values[name], stock_values[name], atol=1e-6)


@pytest.mark.parametrize("many", ["levels", "constraints"])
def test_memory_is_linear_in_the_penalties_and_the_constraints(many):
    # In the square of this count, one array would take 128 MB.
    count, rng = 4000, np.random.default_rng(0)
    data = {"x": rng.uniform(size=count), "id": np.arange(count), "y": rng.normal(size=count)}
    formula, options = "y ~ x + ps(C(id), lam=2)", {}
    if many == "constraints":
        grid = {"x": np.linspace(0.01, 0.99, count)}
        formula, options = "y ~ x", {"constraints": lambda curve: [curve(grid) >= 0.1]}
    tracemalloc.start()
    try:
        qg.gcrq(formula, data, tau=0.5, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.parametrize("smooth", ["ps(age)", "ps(age, penalty='l2')", "ps(age, ndx=90, lam=30)"])
def test_a_large_censored_chart_compiles_once_and_gives_the_same_curves(monkeypatch, smooth):
    data = DATA.assign(height=DATA["height"].clip(lower=105))

    def curves():
        fit = qg.gcrq(f"height ~ {smooth}", data, tau=[0.25, 0.5, 0.75], bounds=(105, None))
        return fit.fittedvalues

    one_by_one = curves()
    real, compiled = ConeMatrixStuffing.apply, []

    def counted(self, problem):
        compiled.append(problem)
        return real(self, problem)

    monkeypatch.setattr(ConeMatrixStuffing, "apply", counted)
    monkeypatch.setattr("qgrowth.solver.dual.MOST_ENTRIES_FOR_COO", 100)
    np.testing.assert_allclose(curves(), one_by_one, atol=1e-6)
    assert len(compiled) == 1
