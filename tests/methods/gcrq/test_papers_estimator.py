"""The recipe in docs/papers.md, and the default fit, are optima for the rows as they were given."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import qgrowth as qg


def heavy_tailed(seed, rows=300):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows)
    return {"x": x, "y": np.sin(3 * x) + rng.standard_t(2, rows)}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lam", ["", ", lam=2"])
def test_the_recipe_is_the_papers_sequence_of_primal_programs(seed, lam):
    data = heavy_tailed(seed)
    x, y = data["x"], data["y"]
    tau = [0.01, 0.1, 0.5, 0.9, 0.99]
    fit = qg.gcrq(f"y ~ ps(x, ndx=9{lam})", data, tau=tau, single_lambda=False)

    step = 1.02 * np.ptp(x) / 9
    knots = x.min() - 0.01 * np.ptp(x) + step * np.arange(-3, 13)
    basis = BSpline.design_matrix(x, knots, 3).toarray()
    curves = np.linalg.lstsq(basis, fit.fittedvalues, rcond=None)[0].T
    for k, level in enumerate(tau):
        b = cp.Variable(12)
        residual = y - basis @ b
        loss = cp.sum(cp.maximum(level * residual, (level - 1) * residual))
        penalty = fit.lambdas.iloc[0, k] / 2 * cp.norm1(cp.diff(b, 3))
        side = np.sign(k - 2)
        problem = cp.Problem(cp.Minimize(loss + penalty), [side * (b - curves[k - side]) >= 0])
        assert fit.objective[level] == pytest.approx(problem.solve(solver="CLARABEL"), rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_typing_in_the_chosen_lam_changes_nothing(seed):
    data = heavy_tailed(seed)
    chosen = qg.gcrq("y ~ ps(x)", data, tau="uk")
    typed = qg.gcrq(f"y ~ ps(x, lam={chosen.lambdas.iloc[0, 0]:.17g})", data, tau="uk")
    assert_allclose(chosen.fittedvalues, typed.fittedvalues, atol=1e-4)
    assert_allclose(chosen.centiles(held_out=True).z, typed.centiles(held_out=True).z, atol=0.02)
