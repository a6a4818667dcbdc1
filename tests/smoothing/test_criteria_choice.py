"""What the search chooses, warns of and refuses."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qgrowth as qg
from qgrowth.errors import ConvergenceWarning, InputError, QGrowthWarning

SEARCHED = ["cv", "sic", "aic", "acv", "gacv", "likelihood"]
no_warnings = pytest.mark.filterwarnings("error::qgrowth.errors.QGrowthWarning")
any_warnings = pytest.mark.filterwarnings("ignore::qgrowth.errors.QGrowthWarning")


def sample(n=150, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["x", "z", "w"])
    return data.assign(
        y=np.sin(7 * data.x) + 0.2 * rng.normal(size=n),
        child=np.arange(n) // 3,
        sex=np.where(np.arange(n) % 2, "f", "m"),
    )


def choose(formula, data, select="hfs", **options):
    return qg.gcrq(formula, data, select=select, **{"tau": 0.43} | options)


def smooth(select):
    return "ps(x, ndx=12, penalty='curvature')" if select == "likelihood" else "ps(x, ndx=12)"


@no_warnings
@pytest.mark.parametrize("select", SEARCHED)
def test_the_curve_is_near_the_truth_and_lam_reproduces_it(select):
    data = sample(400)
    fit = choose(f"y ~ {smooth(select)}", data, select, tau=0.5)
    # A parabola is 0.55 from the truth, and the noise is 0.2.
    assert np.sqrt(np.mean((fit.fittedvalues[0.5] - np.sin(7 * data.x)) ** 2)) < 0.07
    again = choose(f"y ~ {smooth(select)[:-1]}, lam={fit.lambdas.iloc[0, 0]})", data, tau=0.5)
    np.testing.assert_allclose(again.fittedvalues, fit.fittedvalues, atol=1e-5)


@pytest.mark.parametrize("select", SEARCHED)
@settings(max_examples=2)
@given(seed=st.integers(0, 99), power=st.sampled_from([-6, 5]))
def test_units_and_the_scale_of_weights_do_not_matter(select, seed, power):
    data, unit = sample(80, seed), 3 * 10.0**power
    other = data.assign(y=unit * (data.y + 9), x=data.x / unit, w=unit * data.w)
    first, second = (choose(f"y ~ {smooth(select)}", d, select, weights="w") for d in (data, other))
    np.testing.assert_allclose(second.fittedvalues / unit - 9, first.fittedvalues, atol=1e-4)


@pytest.mark.parametrize("select", SEARCHED)
def test_a_typo_does_not_flatten_the_curve(select):
    data = sample()
    data.loc[5, "y"] = 1e7
    fit = choose(f"y ~ {smooth(select)}", data, select, tau=0.5)
    assert np.abs(fit.fittedvalues[0.5] - np.sin(7 * data.x)).mean() < 0.1


@pytest.mark.parametrize("select", ["sic", "aic", "gacv"])
def test_a_small_sample_is_not_interpolated(select):
    fit = choose("y ~ ps(x, ndx=20)", sample(14), select)
    assert (fit.resid.abs() > 1e-4).to_numpy().sum() >= 5


@any_warnings
def test_two_smooths_reach_a_point_that_neither_can_improve():
    data, grid = sample(), [0.01, 0.3, 10, 300]
    program = "y ~ ps(x, ndx=8, lam={}) + ps(z, ndx=8, penalty='l2', lam={})"
    table = pd.Series(
        {
            pair: choose(program.format(*pair), data).sic.iloc[0]
            for pair in itertools.product(grid, grid)
        }
    ).unstack()
    fit = choose(program.format(grid, grid), data, "sic")
    first, second = fit.lambdas.iloc[:, 0]
    best = table.loc[first, second]
    paths = [search.path.score for search in fit._estimate.searches]
    np.testing.assert_allclose(paths, [table[second] - best, table.loc[first] - best], atol=1e-6)


def test_likelihood_smooths_noise_more_than_signal():
    program = "y ~ ps(x, ndx=10, penalty='curvature') + ps(z, ndx=10, penalty='curvature')"
    wave, noise = choose(program, sample(300), "likelihood").edf.iloc[:, 0]
    assert wave > 5 and noise < 2.5


def test_each_tau_chooses_as_it_would_alone():
    data, tau = sample(), [0.21, 0.77]
    fit = choose("y ~ ps(x, ndx=9) + ps(z, ndx=5)", data, "aic", tau=tau, single_lambda=False)
    for level in tau:
        alone = choose("y ~ ps(x, ndx=9) + ps(z, ndx=5)", data, "aic", tau=level)
        np.testing.assert_allclose(fit.lambdas[level], alone.lambdas[level])


def test_levels_share_a_lam_beside_a_fixed_term():
    program = "y ~ sex + ps(x, by=sex, shared_pen=True, ndx=8) + ps(z, ndx=5, lam=7)"
    fit = choose(program, sample(), "cv", folds=3, cluster="child", tau=np.linspace(0.2, 0.8, 11))
    female, male, fixed = fit.lambdas.to_numpy()
    assert len({*female, *male}) == 1 and (fixed == 7).all()
    assert fit.edf.iloc[0, 5] > 3


@any_warnings
@pytest.mark.parametrize("single_lambda", [True, False])
def test_a_sequence_is_cross_validated_and_the_rest_left_to_hfs(single_lambda):
    data, program = sample(), "y ~ ps(x, ndx=8) + ps(z, ndx=8, lam={})"
    fit = choose(program.format([0.2, 50]), data, tau=[0.3, 0.7], single_lambda=single_lambda)
    assert {(search.label, search.path.criterion) for search in fit._estimate.searches} == {
        ("ps(x)", "hfs"),
        ("ps(z)", "cv"),
    }
    held = program.format(fit.lambdas.loc["ps(z)", 0.7])
    again = choose(held, data, tau=[0.3, 0.7] if single_lambda else 0.7)
    np.testing.assert_allclose(fit.lambdas[0.7], again.lambdas[0.7], rtol=1e-6)


def test_an_adaptive_lasso_keeps_the_column_that_matters():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(150, 6))
    fit = choose(
        "y ~ ps(m, ad=1)", {"m": matrix, "y": 2 * matrix[:, 0] + rng.normal(size=150)}, "sic"
    )
    assert fit.params.iloc[1, 0] == pytest.approx(2, abs=0.3)
    assert (fit.params.iloc[2:, 0] == 0).all()


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        ([30, 300], ["smallest"]),
        ([0, 300], []),
        ([1e-4, 0.5], ["largest"]),
        ([1e-4, 0.5, 300], []),
    ],
)
def test_an_edge_of_the_grid_warns_unless_it_is_zero(grid, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QGrowthWarning)
        choose(f"y ~ ps(x, ndx=20, lam={grid})", sample(), "sic")
    assert len(caught) == len(expected)
    assert all(word in str(w.message) for word, w in zip(expected, caught, strict=True))


def test_a_search_cut_short_says_so():
    with pytest.warns(ConvergenceWarning):
        fit = choose("y ~ ps(x, ndx=8) + ps(z, ndx=5)", sample(), "sic", max_iter=1)
    assert not fit.converged


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("y ~ ps(x)", {"select": "likelihood"}, r"ps\(x\) has an absolute"),
        ("y ~ ps(x, lam=1)", {"select": "cv"}, "every lam in the formula is fixed"),
        ("y ~ x", {"select": "sic"}, "no ps"),
        ("y ~ ps(x)", {"folds": "sex"}, "nothing here is cross-validated"),
        ("y ~ ps(x, lam=[1, 2])", {"select": "aic", "folds": 5}, "nothing here is cross-val"),
        ("y ~ ps(x)", {"select": "gacv", "method": "ML"}, "form of the HFS"),
        ("y ~ ps(x, lam=[1, 2])", {"method": "ML"}, "form of the HFS"),
        ("y ~ ps(x)", {"select": "cv", "folds": np.ones(30)}, "one fold"),
        ("y ~ ps(x)", {"select": "cv", "folds": "sex", "cluster": "child"}, "splits 10 of the 10"),
        ("y ~ ps(x)", {"select": "cv", "cluster": "sex"}, "Use folds=2"),
        ("y ~ ps(x)", {"select": "cv", "folds": 31}, "Use folds=30"),
        ("y ~ sex + ps(x)", {"select": "cv", "folds": "sex"}, "No held-out row"),
        ("y ~ ps(x, ndx=25, lam=[0, 1e-5])", {"select": "sic"}, "over half"),
    ],
)
def test_requests_with_no_meaning_are_refused(formula, options, reason):
    with pytest.raises(InputError, match=reason):
        choose(formula, sample(30), **options)
