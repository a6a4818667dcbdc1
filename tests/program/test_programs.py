"""gcrq's programs against independent ones: the primal on a stock solver, and R's numbers."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.interpolate import BSpline

import qgrowth as qg

pytestmark = pytest.mark.usefixtures("no_fallback")
NHANES = qg.datasets.load_nhanes()
SOME = NHANES.iloc[::7]


def r_basis(x, ndx):
    low, high = x.min() - 0.01 * np.ptp(x), x.max() + 0.01 * np.ptp(x)
    knots = low + (high - low) / ndx * np.arange(-3, ndx + 4)
    return BSpline(knots, np.eye(ndx + 3), 3)


def primal(tau, penalty="l1", monotone=0, concave=0, lam=3.0, above=None, row_weights=1.0):
    """height ~ ps(weight, ndx=8), written out."""
    x, y = SOME.weight.to_numpy(), SOME.height.to_numpy()
    basis, b = r_basis(x, 8), cp.Variable(11)
    residual = y - basis(x) @ b
    grid = np.linspace(x.min(), x.max(), 20_001)
    bends = basis((grid[1:] + grid[:-1]) / 2, nu=2)
    roughness = {
        "l1": cp.sum(cp.multiply(row_weights, cp.abs(cp.diff(b, 3)))),
        "l2": cp.sum(cp.multiply(row_weights, cp.square(cp.diff(b, 3)))),
        "curvature": cp.quad_form(b, bends.T @ bends * (grid[1] - grid[0]), assume_PSD=True),
    }[penalty]
    constraints = [monotone * cp.diff(b) >= 0, concave * cp.diff(b, 2) <= 0]
    if above is not None:
        constraints.append(b >= above)
    loss = cp.sum(cp.maximum(tau * residual, (tau - 1) * residual))
    problem = cp.Problem(cp.Minimize(loss + lam / 2 * roughness), constraints)
    problem.solve(solver="CLARABEL")
    return problem.value, b.value


@pytest.mark.parametrize("tau", [0.02, 0.5, 0.97])
@pytest.mark.parametrize("penalty", ["l1", "l2", "curvature"])
@pytest.mark.parametrize(("monotone", "concave"), [(0, 0), (1, 0), (1, 1), (-1, -1)])
def test_objective_is_the_primal_optimum(tau, penalty, monotone, concave):
    options = f"penalty='{penalty}', monotone={monotone}, concave={concave}"
    fit = qg.gcrq(f"height ~ ps(weight, ndx=8, lam=3, {options})", SOME, tau=tau)
    assert fit.objective[tau] == pytest.approx(primal(tau, penalty, monotone, concave)[0], rel=1e-6)
    residual = fit.resid[tau]
    assert fit.loss[tau] == pytest.approx(residual @ (tau - (residual < 0)), rel=1e-9)


def test_noncrossing_objective_is_the_primal_optimum():
    fit = qg.gcrq("height ~ ps(weight, ndx=8, lam=0.05)", SOME, tau=[0.5, 0.52])
    free, (_, median) = primal(0.52, lam=0.05)[0], primal(0.5, lam=0.05)
    held = primal(0.52, lam=0.05, above=median)[0]
    assert held > free * (1 + 1e-5)
    assert fit.objective[0.52] == pytest.approx(held, rel=1e-6)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_varying_penalty(penalty):
    formula = f'height ~ ps(weight, ndx=8, lam=3, var.pen="(1:k)^2", penalty="{penalty}")'
    expected = primal(0.5, penalty, row_weights=np.arange(1, 9) ** 2)[0]
    assert qg.gcrq(formula, SOME, tau=0.5).objective[0.5] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("first_column", [0, 1])
def test_own_penalty_matrix_with_or_without_its_first_column(first_column):
    matrix = np.diff(np.eye(11), 3, axis=0)[:, first_column:]  # noqa: F841
    fit = qg.gcrq("height ~ ps(weight, ndx=8, lam=3, pen.matrix=matrix)", SOME, tau=0.5)
    assert fit.objective[0.5] == pytest.approx(primal(0.5)[0], rel=1e-6)


R_FITS = json.loads((Path(__file__).parents[1] / "reference/quantreggrowth.json").read_text())


@pytest.mark.parametrize("case", R_FITS, ids=lambda case: case["formula"])
def test_medians_agree_with_quantreggrowth(case):
    fit = qg.gcrq(case["formula"], NHANES, tau=0.5)
    if "lam" in case["formula"]:
        assert fit.objective[0.5] == pytest.approx(case["objective"], rel=1e-6)
    else:
        assert fit.loss[0.5] == pytest.approx(case["loss"], rel=2e-3)


MIXED = "height ~ gender + ps(age, lam=2, monotone=1) + ps(weight, lam=1, penalty='{}')"


@pytest.mark.parametrize(("penalty", "solver"), [("l1", "HIGHS"), ("l2", "CLARABEL")])
def test_stock_solver_and_handed_out_problem_agree(penalty, solver):
    tuned, stock = (qg.gcrq(MIXED.format(penalty), SOME, solver=s) for s in (None, solver))
    np.testing.assert_allclose(stock.objective, tuned.objective, rtol=1e-6)
    for tau in 0.1, 0.5:
        problem = tuned.problem(tau)
        assert problem.solve(solver=solver) == pytest.approx(tuned.objective[tau], rel=1e-6)


def test_params_are_those_of_a_centred_basis_without_its_first_column():
    fit = qg.gcrq("height ~ gender + ps(weight, ndx=8)", SOME)
    basis = r_basis(SOME.weight.to_numpy(), 8)(SOME.weight)[:, 1:]
    design = np.column_stack([np.ones(len(SOME)), SOME.gender == "Male", basis - basis.mean(0)])
    np.testing.assert_allclose(design @ fit.params, fit.fittedvalues, rtol=1e-10)
