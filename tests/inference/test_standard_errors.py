import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import ndtri

import qgrowth as qg
from qgrowth.inference import sandwich

TAU = np.array([0.25, 0.5])
METHODS = ["sandwich", "bootstrap"]


@pytest.fixture(scope="module")
def children():
    data = qg.datasets.simulate_growth(80, visits=3, seed=1)
    return data.assign(w=np.random.default_rng(0).uniform(1, 3, len(data)))


@pytest.fixture(scope="module")
def fit(children):
    return qg.gcrq("height ~ gender + ps(age)", children, tau=TAU, weights="w")


def normal_quantile_error(n):
    return np.sqrt(TAU * (1 - TAU) / n) / stats.norm.pdf(stats.norm.ppf(TAU))


def test_the_sandwich_meets_the_asymptotic_formula():
    rng = np.random.default_rng(0)
    x, w = rng.uniform(-1, 1, 20_000), rng.uniform(0.1, 3, 20_000)
    spread, design = 0.2 + 3 * np.abs(x), np.c_[np.ones(len(x)), x]
    fit = qg.gcrq("y ~ x", {"x": x, "y": x + spread * rng.normal(size=len(x))}, tau=0.5, weights=w)
    bread = np.linalg.inv(design.T * (w * stats.norm.pdf(0) / spread) @ design)
    expected = bread @ (design.T * w**2 / 4 @ design) @ bread
    assert_allclose(fit.bse[0.5], np.sqrt(np.diag(expected)), rtol=0.12)


@pytest.mark.parametrize("step", [0.1, 0.5, 1.0])
def test_the_sandwich_sees_the_density_through_rounding(step):
    y = step * np.round(np.random.default_rng(0).normal(size=3000) / step)
    fit = qg.gcrq("y ~ 1", {"y": y}, tau=TAU)
    expected = np.sqrt(TAU * (1 - TAU) / 3000) / stats.norm.pdf(fit.params)
    assert_allclose(fit.bse, expected, rtol=0.25)


def test_a_ceiling_in_one_group_does_not_shrink_the_error_of_another():
    rng, group = np.random.default_rng(0), np.arange(600) % 2
    data = {"g": group, "y": np.minimum(rng.normal(size=600) + 5 * group, 3)}
    errors = qg.gcrq("y ~ g", data, tau=TAU).standard_errors({"g": 0})
    assert_allclose(errors.iloc[0], normal_quantile_error(300), rtol=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_identical_rows_of_a_cluster_count_once(method):
    y = np.random.default_rng(0).normal(size=500).repeat(4)
    fit = qg.gcrq("y ~ 1", {"y": y}, tau=TAU, cluster=np.arange(2000) // 4)
    errors = fit.standard_errors(method=method).iloc[0]
    assert_allclose(errors, normal_quantile_error(500), rtol=0.3)


@pytest.mark.parametrize("cluster", [None, "id", "site"])
def test_eliminating_the_levels_equals_dense_algebra(children, monkeypatch, cluster):
    data, formula = children.assign(site=children["id"] % 12), "height ~ ps(age) + ps(C(id), lam=1)"
    fit = qg.gcrq(formula, data, tau=0.5, cluster=cluster)
    matrix, errors = fit.cov_params(0.5), fit.standard_errors()
    monkeypatch.setattr(sandwich, "diagonal_block", lambda m, _: np.zeros(m.shape[1], bool))
    dense = qg.gcrq(formula, data, tau=0.5, cluster=cluster)
    assert_allclose(dense.cov_params(0.5), matrix, atol=1e-6)
    assert_allclose(dense.standard_errors(), errors, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_matrix_gives_the_errors_of_predictions(children, method):
    fit = qg.gcrq("height ~ age", children, tau=TAU)
    design = np.array([[1, 2.0], [1, 15.0], [1, np.nan]])
    expected = np.sqrt(np.diag(design @ fit.cov_params(0.25, method=method).to_numpy() @ design.T))
    assert_allclose(fit.standard_errors({"age": design[:, 1]}, method=method)[0.25], expected)


def test_errors_intervals_and_tests_agree(fit):
    matrix = fit.cov_params(0.5)
    assert list(matrix.index) == list(matrix.columns) == list(fit.params.index)
    assert_allclose(np.sqrt(np.diag(matrix)), fit.bse[0.5])
    assert np.linalg.eigvalsh(matrix)[0] > -1e-9
    limits = fit.conf_int(fit.pvalues.loc["gender[T.Male]", 0.5]).loc["gender[T.Male]", 0.5]
    assert limits.abs().min() == pytest.approx(0, abs=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(fit)).bse, fit.bse)


def test_kept_replicates_become_the_default(children):
    plain = qg.gcrq("height ~ age", children, tau=0.5)
    kept = qg.gcrq("height ~ age", children, tau=0.5, n_boot=30, seed=1)
    assert_allclose(kept.cov_params(0.5), np.cov(kept._bootstrap().coefs[:, :, 0].T))
    plain.conf_int(method="bootstrap")
    assert_allclose(plain.conf_int(), kept.conf_int(method="sandwich"))


@settings(max_examples=5)
@given(unit=st.floats(-5, 5), mass=st.floats(-3, 4))
def test_units_and_the_total_weight_do_not_matter(children, fit, unit, mass):
    data = children.assign(height=children["height"] * 10**unit, w=children["w"] * 10**mass)
    other = qg.gcrq("height ~ gender + ps(age)", data, tau=TAU, weights="w")
    assert_allclose(other.bse / 10**unit, fit.bse, rtol=1e-4)
    assert_allclose(other.sic - np.log(10**unit), fit.sic, rtol=1e-6)


def test_a_transform_is_undone_in_errors_and_likelihood(children):
    logged = qg.gcrq("log(height) ~ age", children, tau=TAU)
    fit = qg.gcrq("height ~ age", children, tau=TAU, transform="log")
    assert_allclose(fit.standard_errors(), logged.standard_errors() * fit.fittedvalues, rtol=1e-5)
    residual, tau = fit.resid.to_numpy(), fit.tau
    loss = (residual * (tau - (residual < 0))).mean(axis=0)
    assert_allclose(fit.llf, fit.nobs * (np.log(tau * (1 - tau)) - 1 - np.log(loss)))


@pytest.mark.parametrize("transform", ["sqrt", "log(y + 1)"])
def test_the_same_curves_have_the_same_aic_on_any_scale(transform):
    data = {"y": np.arange(21.0) ** 2}
    own, moved = (qg.gcrq("y ~ 1", data, tau=0.3, transform=one) for one in (None, transform))
    assert_allclose(moved.aic, own.aic)


def test_criteria_equal_those_of_quantreggrowth():
    fit = qg.gcrq("height ~ weight", qg.datasets.load_nhanes()[:301], tau=TAU, noncrossing=False)
    assert_allclose(fit.llf, [-1283.74824398, -1240.35708948])
    assert_allclose(fit.aic, [2571.49648796, 2484.71417897])
    assert_allclose(fit.bic, [2578.91070849, 2492.12839950])
    assert_allclose(
        fit.sic, np.log(np.array([1477.45776488, 1705.48290155]) / 301 * 301 ** (1 / 301))
    )


def test_a_level_of_one_row_has_no_error():
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=41), "g": [*"ab" * 20, "c"]})
    with pytest.warns(qg.QGrowthWarning, match="1 of 3 coefficients"):
        assert qg.gcrq("y ~ g", data, tau=0.5).bse[0.5].isna().tolist() == [False, False, True]


def test_an_exact_fit_has_no_sandwich():
    fit = qg.gcrq("y ~ x", {"x": np.arange(9.0), "y": 2 * np.arange(9.0)}, tau=0.5)
    assert fit.bse.isna().all(axis=None)


def test_wrong_arguments_are_refused(fit):
    with pytest.raises(qg.InputError, match="'sandwich', 'bootstrap'"):
        fit.conf_int(method="boot")
    with pytest.raises(qg.InputError, match="alpha=95"):
        fit.conf_int(95)
    with pytest.raises(qg.InputError, match="not fitted"):
        fit.cov_params(0.3)


def test_a_bootstrap_interval_widens_where_few_rows_lie_beyond_the_curve():
    rng = np.random.default_rng(0)
    data = {"x": rng.uniform(size=100), "y": rng.normal(size=100)}
    fit = qg.gcrq("y ~ x", data, tau=[0.1, 0.5], n_boot=30, seed=0)
    factors = (fit.conf_int().loc["x"][:, "upper"] - fit.params.loc["x"]) / fit.bse.loc["x"]
    # Student's t on 100 * 0.1 * 0.9 / 0.8**2 = 14 degrees of freedom, and on 100 - 2.
    assert_allclose(factors, [2.144, 1.984], atol=0.002)


def test_the_sandwich_allows_for_the_bias_of_smoothing():
    """Under a squared penalty it is the posterior covariance, tau (1 - tau) / f times H^-1."""
    x = np.linspace(0, 1, 4000)
    # Multiples of the golden ratio spread the noise evenly, so its density is found exactly.
    data = {"x": x, "y": ndtri((0.5 + np.arange(4000) * (1 + 5**0.5) / 2) % 1)}
    fit = qg.gcrq("y ~ ps(x, ndx=20, d=1, lam=2000, penalty='l2')", data, tau=0.5)
    basis = BSpline.design_matrix(x, -0.01 + 1.02 / 20 * np.arange(-3, 24), 3).toarray()
    differences, density = np.diff(np.eye(23), axis=0), 1 / np.sqrt(2 * np.pi)
    inverse = np.linalg.inv(density * basis.T @ basis + 2000 * differences.T @ differences)
    expected = np.sqrt(0.25 / density * ((basis @ inverse) * basis).sum(axis=1))
    assert_allclose(fit.standard_errors()[0.5][::400], expected[::400], rtol=0.04)
