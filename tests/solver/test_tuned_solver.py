"""The tuned solver against the primal program on a stock solver."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import qgrowth as qg
from qgrowth.solver.batch import Batch, RowCosts, is_optimal
from qgrowth.solver.batch_solver import BatchSolver
from qgrowth.solver.tuned import dense, engine, operators, small
from qgrowth.solver.tuned.operators import DenseRows, SparseRows


def random_batch(seed, n, width, faults, programs=3, squared=False):
    """Observations, first differences as a penalty, and again as constraints."""
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(n), rng.normal(size=(n, width - 1))])
    y = design @ rng.normal(size=width) / 2 + rng.standard_t(3, n)
    weights = np.ones((1, n))
    if "ties" in faults:
        design, y = np.round(design), np.round(y / 2)
    if "rank" in faults:
        design[:, -1] = design[:, 0] - design[:, 1]
    if "outliers" in faults:
        y[rng.choice(n, 2, replace=False)] = 1e9, -1e9
    if "weights" in faults:
        weights = rng.poisson(1.0, (programs, n)).astype(float)
    steps = np.diff(np.eye(width), axis=0)
    half = rng.choice([1e-7, 0.3, 20.0], (programs, 1)) * np.ones(width - 1)
    constraint = np.full(half.shape, np.inf if "constraints" in faults else 0.0)
    zeros = np.zeros_like(half)
    limit = np.full_like(half, np.inf) if squared else half
    penalty = RowCosts(zeros, -limit, limit, squared / half)
    augmented = penalty.followed_by(RowCosts(zeros + 0.05, zeros, constraint, zeros))
    matrix = sparse.csr_array(np.vstack([design, steps, steps]))
    return matrix, Batch(y, rng.choice([0.02, 0.25, 0.5, 0.9], programs), weights, augmented)


def primal_cost(matrix, costs, coefs):
    """The objective less a constant, so that outliers of 1e9 cannot swamp it."""
    target, lower, upper, variance = (part[0] for part in costs.parts())
    residual = np.clip(target, -1e4, 1e4) - matrix @ coefs
    hard, soft = np.isinf(upper) & (variance == 0), variance > 0
    assert residual[hard].max(initial=0) < 1e-7
    plain = np.isfinite(upper)
    linear = np.maximum(lower[plain] * residual[plain], upper[plain] * residual[plain])
    far = np.abs(target[plain]) > 1e4
    linear[far] -= 1e4 * np.where(target[plain] > 0, upper[plain], -lower[plain])[far]
    return linear.sum() + (residual[soft] ** 2 / (2 * variance[soft])).sum()


def primal_solution(matrix, costs):
    target, lower, upper, variance = (part[0] for part in costs.parts())
    target = np.clip(target, -1e4, 1e4)
    plain, soft = np.isfinite(upper), variance > 0
    hard = ~plain & ~soft
    if soft.any():
        coefs = cp.Variable(matrix.shape[1])
        residual = target - matrix @ coefs
        cost = upper[plain] @ cp.pos(residual[plain]) - lower[plain] @ cp.neg(residual[plain])
        cost += (0.5 / variance[soft]) @ cp.square(residual[soft])
        problem = cp.Problem(cp.Minimize(cost), [residual[hard] <= 0] if hard.any() else [])
        problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-11)
        return coefs.value
    eye, width = sparse.eye_array(plain.sum()), matrix.shape[1]
    padding = sparse.csr_array((hard.sum(), 2 * plain.sum()))
    return linprog(
        np.concatenate([np.zeros(width), upper[plain], -lower[plain]]),
        A_ub=sparse.hstack([-matrix[hard], padding]),
        b_ub=-target[hard],
        A_eq=sparse.hstack([matrix[plain], eye, -eye]),
        b_eq=target[plain],
        bounds=[(None, None)] * width + [(0, None)] * (2 * plain.sum()),
    ).x[:width]


def assert_optimal(matrix, batch, solution):
    for i, coefs in enumerate(solution.coefs):
        costs = batch.take(slice(i, i + 1)).costs()
        expected = primal_cost(matrix, costs, primal_solution(matrix, costs))
        assert primal_cost(matrix, costs, coefs) == pytest.approx(expected, rel=1e-6, abs=1e-6)


FAULTS = st.sets(st.sampled_from(["ties", "rank", "outliers", "weights", "constraints"]))


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 10**6), st.sampled_from([300, 700]), st.integers(3, 12), FAULTS)
def test_linear_programs_cold_and_warm(no_fallback, seed, n, width, faults):
    matrix, batch = random_batch(seed, n, width, faults)
    if "outliers" in faults:
        batch.tau[:] = np.clip(batch.tau, 0.25, 0.75)
    program = BatchSolver(matrix, n, None)
    solution = program.solve(batch)
    assert_optimal(matrix, batch, solution)
    moved = Batch(batch.y, batch.tau[::-1], batch.weights, batch.augmented)
    assert_optimal(matrix, moved.take(slice(1)), program.solve(moved, solution).take(slice(1)))


# A rank-deficient design under a vanishing penalty can need the stock solver.
@pytest.mark.filterwarnings("ignore:.*fell back to a stock solver")
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([150, 500]), st.integers(3, 8), FAULTS)
def test_quadratic_programs(seed, n, width, faults):
    matrix, batch = random_batch(seed, n, width, faults, programs=2, squared=True)
    if "outliers" in faults:
        batch.tau[:] = np.clip(batch.tau, 0.25, 0.75)
    assert_optimal(matrix, batch, BatchSolver(matrix, n, None).solve(batch))


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("narrow", [0, 80])
def test_sparse_interior_point(monkeypatch, no_fallback, squared, narrow):
    monkeypatch.setattr(operators, "NARROW", narrow)
    monkeypatch.setattr(engine, "WIDEST_DENSE", 0)
    matrix, batch = random_batch(1, 200, 8, {"ties", "weights", "constraints"}, squared=squared)
    assert_optimal(matrix, batch, BatchSolver(matrix, 200, None).solve(batch))


@pytest.mark.parametrize("widest", [0, 250])
@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize(("n", "width", "faults"), [(60, 20, {"weights"}), (2000, 4, {"ties"})])
def test_duals_prove_the_optimum_under_equalities_and_a_linear_term(
    monkeypatch, widest, squared, n, width, faults
):
    monkeypatch.setattr(engine, "WIDEST_DENSE", widest)
    matrix, batch = random_batch(3, n, width, faults, programs=1, squared=squared)
    # The third equality is the sum of the others.
    equal = np.vstack([np.eye(2, width), np.eye(2, width).sum(axis=0)])
    matrix = sparse.csr_array(sparse.vstack([matrix, equal]))
    free = np.full((1, 3), np.inf)
    pinned = RowCosts(np.array([[0.2, -0.5, -0.3]]), -free, free, np.zeros((1, 3)))
    linear = 0.01 * (batch.weights * (batch.y > 0)) @ matrix[:n]
    batch = replace(batch, augmented=batch.augmented.followed_by(pinned), linear=linear)
    result = engine.Engine(matrix, batch.y).solve(batch, with_duals=True)
    assert result.certified.all()
    np.testing.assert_allclose(result.coefs[0, :2], [0.2, -0.5], atol=1e-8)
    assert is_optimal(SparseRows(matrix), batch.costs(), result.coefs, result.duals, linear, 1e-5)


def test_certificate_refuses_a_wrong_answer():
    rows = DenseRows(np.ones((1, 3, 1)))
    half = np.full((1, 3), 0.5)
    costs = RowCosts(np.array([[0.0, 1.0, 1e9]]), -half, half, 0 * half)
    duals = np.array([[-0.5, 0.0, 0.5]])
    assert is_optimal(rows, costs, np.array([[1.0]]), duals)
    assert not is_optimal(rows, costs, np.array([[1.001]]), duals)
    assert not is_optimal(rows, costs, np.array([[1.0]]), duals + np.array([0, 0.01, 0]))


def test_uncertified_answer_falls_back_to_a_stock_solver(monkeypatch):
    real = small.simplex

    def wrong(*arguments):
        coefs, duals, basis = real(*arguments)
        return coefs + 1e-3, duals, basis

    monkeypatch.setattr(small, "simplex", wrong)
    matrix, batch = random_batch(2, 60, 4, {"constraints"})
    with pytest.warns(qg.QGrowthWarning, match="checked optimum.*fell back to a stock solver"):
        assert_optimal(matrix, batch, BatchSolver(matrix, 60, None).solve(batch))


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_infeasible_program_raises(solver):
    matrix = sparse.csr_array(np.ones((5, 1)))
    augmented = RowCosts(*np.array([[[1.0, 0.0]], [[0, -np.inf]], [[np.inf, 0]], [[0, 0]]]))
    batch = Batch(np.arange(3.0), np.array([0.5]), np.ones((1, 3)), augmented)
    with pytest.raises(qg.SolverError, match="could not be solved"):
        BatchSolver(matrix, 3, solver).solve(batch)


def test_tied_rows_merge_and_a_far_curve_is_found_among_many_rows(no_fallback):
    data = qg.datasets.simulate_growth(12_000, seed=1)
    for rows in data.round(), data:
        fit = qg.gcrq("height ~ ps(age, ndx=4, monotone=-1, lam=1)", rows, tau=0.9)
        level = np.quantile(rows.height, 0.9, method="inverted_cdf")
        np.testing.assert_allclose(fit.fittedvalues, level, rtol=1e-9)


def test_solves_that_overlap_as_on_threads_keep_their_own_weights(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=3000)
    data = {"x": x, "y": x + rng.normal(size=3000)}
    estimate = qg.gcrq("y ~ x", data, tau=0.5)._estimate
    model, start, real = estimate.program, estimate.solution.result, dense.keep_nearest
    mine, theirs = rng.uniform(0.9, 1.1, (2, 1, 3000))

    def solve(tau, weights):
        return model.fit(np.array([tau]), np.zeros((1, 0)), weights=weights, start=start).loss

    def interrupted(*arguments):
        monkeypatch.setattr(dense, "keep_nearest", real)
        solve(0.49, theirs)
        return real(*arguments)

    alone = solve(0.5, theirs)
    monkeypatch.setattr(dense, "keep_nearest", interrupted)
    solve(0.5, mine)
    np.testing.assert_allclose(solve(0.5, theirs), alone)


@pytest.mark.parametrize("widest", [0, 250])
def test_an_optimum_among_far_targets_needs_no_stock_solver(monkeypatch, no_fallback, widest):
    """The nearest point to zero with a + b >= 30,000 and a - b >= -20,000."""
    monkeypatch.setattr(engine, "WIDEST_DENSE", widest)
    matrix = sparse.csr_array(np.array([[0.0, 0], [1, 0], [0, 1], [1, 1], [1, -1]]))
    costs = [[0, 0, 3e4, -2e4], [-np.inf, -np.inf, 0, 0], [np.inf] * 4, [1e3, 1e3, 0, 0]]
    augmented = RowCosts(*np.array(costs)[:, None])
    batch = Batch(np.zeros(1), np.array([0.5]), np.ones((1, 1)), augmented)
    np.testing.assert_allclose(BatchSolver(matrix, 1, None).solve(batch).coefs, [[1.5e4, 1.5e4]])
