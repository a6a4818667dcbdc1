import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.interpolate import BSpline

from qgrowth.methods.sheet.reweighting import Iterate, Sheet, fit_sheet, influence, reweight
from qgrowth.methods.sheet.tensor import Tensor
from qgrowth.program.restrictions import GAP
from qgrowth.solver.least_squares import constrained_least_squares


def splines(x, intervals):
    return BSpline(np.arange(-3, intervals + 4) / intervals, np.eye(intervals + 3), 3)(x)


def small_sheet(monotone=False, y=None):
    rng = np.random.default_rng(1)
    x, tau = rng.uniform(size=50), np.linspace(0.05, 0.95, 7)
    y = np.sin(4 * x) + 0.5 * x * rng.normal(size=50) if y is None else y
    tensor = Tensor(sparse.csr_array(splines(x, 4)), splines(tau, 2))
    roughness = (
        np.kron(np.diff(np.eye(7), 2, axis=0), np.eye(5)),
        np.kron(np.eye(7), np.diff(np.eye(5), 2, axis=0)),
    )
    shape = np.diff(np.eye(7), axis=0)[: 6 * monotone]
    sheet = Sheet(tensor, y, tau, 0.02, tuple(map(sparse.csr_array, roughness)), shape)
    return sheet, rng.uniform(0.5, 2, 50)


def kronecker(tensor):
    return np.kron(tensor.x_basis.toarray(), tensor.tau_basis)


def test_array_form_equals_the_kronecker_design():
    tensor = small_sheet()[0].tensor
    rng, design = np.random.default_rng(2), kronecker(tensor)
    weights, coefs = rng.uniform(size=(50, 7)), rng.normal(size=(7, 5))
    np.testing.assert_allclose(tensor.gram(weights), design.T * weights.ravel() @ design)
    np.testing.assert_allclose(tensor.project(weights).ravel(), design.T @ weights.ravel())
    np.testing.assert_allclose(tensor.surface(coefs).ravel(), design @ coefs.ravel())


@pytest.mark.parametrize("monotone", [False, True])
def test_solution_equals_that_of_the_explicit_kronecker_program(monotone):
    (sheet, weights), lam = small_sheet(monotone), np.array([0.05, 0.02])
    fit = fit_sheet(sheet, weights, lam, Iterate(np.zeros((7, 5))))

    coefs = cp.Variable((7, 5))
    residual = np.repeat(sheet.y, 7) - kronecker(sheet.tensor) @ cp.vec(coefs, order="C")
    size = cp.norm(cp.vstack([residual, np.full(350, 0.02)]), axis=0)
    loss = np.repeat(weights, 7) @ (size + cp.multiply(np.tile(2 * sheet.tau - 1, 50), residual))
    penalty = sum(lam[k] * cp.sum_squares(cp.diff(coefs, 2, axis=k)) for k in (0, 1))
    rules = [cp.diff(coefs, axis=1) >= GAP] + [cp.diff(coefs, axis=0) >= 0] * monotone
    cp.Problem(cp.Minimize(loss / 2 + penalty), rules).solve("CLARABEL")

    assert fit.converged and fit.active.any()
    np.testing.assert_allclose(fit.coefs, coefs.value, atol=1e-3)


@pytest.mark.parametrize(
    ("design", "y"),
    [
        (np.ones((7, 1)), [0, 0, 0, 0, 6, 23, 132]),
        (np.vander([1.0, 2, 2, 3, 3, 4], 2), [0, 1, -1, 2, -2, 0]),
    ],
    ids=["location", "regression"],
)
def test_the_appendix_examples_reach_their_median_of_zero(design, y):
    size = design.shape[1]
    none, tensor = np.zeros((0, size)), Tensor(sparse.csr_array(design), np.ones((1, 1)))
    sheet = Sheet(
        tensor, np.array(y, float), np.array([0.5]), 1e-10, (sparse.csr_array(none),) * 2, none
    )
    fit = fit_sheet(sheet, np.ones(len(y)), np.zeros(2), Iterate(np.full((size, 1), 23.0)))
    assert fit.converged
    np.testing.assert_allclose(fit.coefs, 0, atol=1e-8)


def test_the_first_weights_are_schlossmachers():
    residual = np.array([-2.0, 0.0, 0.5])
    size = np.hypot(residual, 0.1)
    np.testing.assert_allclose(reweight(residual / size, size, 0.0), (residual**2 + 0.01) ** -0.5)


def test_influence_is_the_derivative_of_the_solution():
    (sheet, weights), lam = small_sheet(True), np.array([0.5, 0.5])
    fit = fit_sheet(sheet, weights, lam, Iterate(np.zeros((7, 5))), tolerance=1e-13)
    nudged = small_sheet(True, sheet.y + 1e-5 * sheet.tensor.x_basis.toarray()[:, 2])[0]
    slope = (fit_sheet(nudged, weights, lam, fit, tolerance=1e-13).coefs - fit.coefs) / 1e-5
    np.testing.assert_allclose(
        influence(sheet, weights, lam, fit)[:, :, 2].sum(2), slope, atol=2e-3
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_constrained_least_squares_agrees_with_cvxpy_from_any_guess(seed, guessed):
    rng = np.random.default_rng(seed)
    design, y, rows = rng.normal(size=(12, 6)), 5 * rng.normal(size=12), rng.normal(size=(9, 6))
    rows = np.vstack([rows, rows[0] + rows[1]])
    least = rows @ rng.normal(size=6) - rng.uniform(size=10) * rng.integers(2, size=10)
    guess = rng.uniform(size=10) < 0.5 if guessed else None
    found, _ = constrained_least_squares(design.T @ design, design.T @ y, rows, least, guess)
    best = cp.Variable(6)
    cp.Problem(cp.Minimize(cp.sum_squares(design @ best - y)), [rows @ best >= least]).solve(
        "CLARABEL"
    )
    assert (rows @ found >= least - 1e-9).all()
    np.testing.assert_allclose(found, best.value, atol=1e-4)
