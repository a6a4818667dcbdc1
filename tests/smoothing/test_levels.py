"""A lasso on levels gives one answer, whichever optimum a solver reaches."""

import numpy as np
import pandas as pd
import pytest

import qgrowth as qg

pytestmark = pytest.mark.filterwarnings("ignore::qgrowth.QGrowthWarning")


def visits(children, spread, seed=0):
    rng = np.random.default_rng(seed)
    child, age = np.repeat(np.arange(children), 2), rng.uniform(2, 18, 2 * children)
    centre = 80 + 5 * age + spread * rng.normal(size=children)[child]
    return pd.DataFrame({"id": child, "age": age, "y": rng.normal(centre, 5), "centre": centre})


@pytest.mark.parametrize("children", [60, 260])
def test_no_child_effect_is_found_where_there_is_none(children):
    data = visits(children, spread=0)
    fit = qg.gcrq("y ~ age + ps(C(id))", data)
    assert fit.edf.loc[:, 0.5].iloc[0] == 0
    assert np.std(fit.fittedvalues[0.5] - data.centre) < 1


def test_a_true_child_effect_is_kept():
    data = visits(80, spread=15)
    fit = qg.gcrq("y ~ age + ps(C(id))", data)
    assert np.std(fit.fittedvalues[0.5] - data.centre) < 6


@pytest.mark.parametrize("select", ["hfs", "sic"])
def test_the_chosen_lam_is_the_same_for_every_solver(select):
    data = visits(40, spread=8)
    ours, stock = (
        qg.gcrq("y ~ age + ps(C(id))", data, tau=[0.25, 0.5], select=select, solver=solver)
        for solver in (None, "CLARABEL")
    )
    np.testing.assert_allclose(ours.lambdas, stock.lambdas, rtol=1e-4)
    np.testing.assert_array_equal(ours.edf, stock.edf)


@pytest.mark.parametrize("solver", [None, "CLARABEL", "HIGHS"])
def test_edf_leaves_out_effects_that_another_optimum_sets_to_zero(solver):
    """At lam=2 and the median, two rows on one side of the line exactly balance the penalty."""
    formula = "y ~ age + ps(C(id), lam=2)"
    assert qg.gcrq(formula, visits(60, spread=5), tau=0.5, solver=solver).edf.iloc[0, 0] == 0


def test_curves_that_share_lam_share_their_adaptive_weights():
    picked = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(60, 15))
        y = 2 + X[:, 0] - X[:, 1] + 0.25 * rng.normal(size=60)
        slopes = qg.gcrq("y ~ ps(X, ad=1)", {"X": X, "y": y}).params.to_numpy()[1:]
        assert (np.abs(slopes[:2]) > 0.7).all()
        picked.append((np.abs(slopes[2:]) > 0.01).any(axis=1).sum())
    assert np.mean(picked) <= 2
