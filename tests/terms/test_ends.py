"""Sparse ends, long tails, stray values and outliers, each against a known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import qgrowth as qg
from benchmarks.populations import POPULATIONS
from qgrowth.terms.knots import default_basis, usual_intervals
from qgrowth.terms.support import Points

pytestmark = pytest.mark.filterwarnings("ignore::qgrowth.QGrowthWarning")
TAU = [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]
NINE = norm.cdf(np.arange(-4, 5) * 2 / 3)


def head(age):
    return 35 + 12 * (1 - np.exp(-age / 0.5)) + 10 * (1 - np.exp(-age / 9))


def heads(seed, n=750):
    rng = np.random.default_rng(seed)
    age = np.sort(21 * rng.uniform(size=n) ** 1.6)
    return pd.DataFrame({"age": age, "head": head(age) + 1.3 * rng.normal(size=n)})


def test_two_low_rows_at_a_sparse_start_do_not_collapse_the_chart():
    rng = np.random.default_rng(0)
    age = np.r_[0.25, 0.35, 0.45 + rng.gamma(3, 0.6, 600)]
    count = (300 + 1500 * np.exp(-age)) * rng.gamma(4, 0.25, 602)
    fit = qg.gcrq("count ~ ps(age)", {"age": age, "count": np.r_[1, 0, count[2:]]}, tau=TAU)
    first = fit.predict({"age": 0.25}).to_numpy()[0]
    assert first[0] > -100
    assert np.diff(first).min() > 30
    assert first[3] > 700


@pytest.mark.parametrize("right", ["ps(age)", "g + ps(age, by=g)"])
def test_curves_keep_apart_at_the_ends(right):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        age, g = 10 + 6 * rng.beta(2, 2, 600), rng.choice(["a", "b"], 600, p=[0.85, 0.15])
        data = {"age": age, "g": g, "y": rng.normal(100 + 4 * age, 6)}
        fit = qg.gcrq(f"y ~ {right}", data, tau=TAU)
        assert np.diff(fit.predict({"age": [age.min(), age.max()], "g": "b"})).min() > 0.1


@pytest.mark.parametrize("smooth", ["ps(x)", "ps(x, ad=0.5)"])
@pytest.mark.parametrize("sample", [1, 4, 8])
def test_a_curve_with_its_own_lam_is_not_driven_from_its_neighbour(smooth, sample):
    grip = POPULATIONS["grip"]
    data = grip.draw(sample)
    fit = qg.gcrq(f"y ~ {smooth}", data, tau=TAU, single_lambda=False)
    # The spread of grip is about 7 kg.
    assert grip.error(data, fit.fittedvalues) < 4


@pytest.mark.parametrize(("seed", "error"), [(0, 15), (1, -15), (2, 300)])
def test_with_borrowing_one_outlier_at_birth_moves_no_curve(seed, error):
    data = heads(seed)
    data.loc[0, "head"] += error
    fit = qg.gcrq("head ~ ps(age)", data, tau=NINE, borrow=True)
    assert np.abs(fit.fittedvalues.iloc[0] - head(data.age[0])).max() < 6.5
    residual = fit.resid.to_numpy()
    np.testing.assert_allclose(fit.loss, (residual * (NINE - (residual < 0))).sum(axis=0))


@pytest.mark.parametrize("sign", [1, -1])
def test_knots_follow_a_long_tailed_covariate(sign):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 2.2, 1500)
    fit = qg.gcrq("y ~ ps(x)", {"x": sign * x, "y": rng.normal(np.log(x), 0.3)}, tau=0.5)
    at = np.quantile(x, [0.02, 0.1, 0.5, 0.9, 0.99])
    np.testing.assert_allclose(fit.predict({"x": sign * at})[0.5], np.log(at), atol=0.2)


@pytest.mark.parametrize("codes", [[40], [9999], [-99] * 20, [999, 999, -99]], ids=len)
def test_stray_ages_leave_the_other_scores_alone(codes):
    data = heads(3)
    typed = pd.concat([data, data.sample(len(codes), random_state=0).assign(age=codes)])
    clean, soiled = (qg.gcrq("head ~ ps(age)", rows, tau=TAU) for rows in (data, typed))
    assert (clean.centiles().z - soiled.centiles(data).z).abs().quantile(0.98) < 0.25


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.1, 3), st.integers(12, 400), st.sampled_from([0, 1e4]))
def test_knots_ignore_units_direction_and_repeats(seed, tail, n, stray):
    rng = np.random.default_rng(seed)
    x, counts = rng.lognormal(0, tail, n), rng.integers(1, 4, n)
    y = np.log(x) + rng.normal(size=n)
    x[0] += stray
    one = Points.of(x, y, 0.3 * counts)
    other = Points.of(-7 * x.repeat(counts), 2 * y.repeat(counts), np.ones(counts.sum()))
    a, b = (default_basis("x", p, 3, adapt=True, intervals=usual_intervals) for p in (one, other))
    np.testing.assert_allclose(a.knots, b.knots[::-1] / -7, atol=1e-9 * np.ptp(x))
    np.testing.assert_allclose(one.support(a), other.support(b)[::-1], atol=1e-4)
    assert Points.of(x, y, np.full(n, 0.3)).support(a).sum() == pytest.approx(n)


@pytest.mark.parametrize("heavy", [2, 20])
def test_a_slight_change_in_the_weights_moves_the_curves_slightly(heavy):
    data = heads(1, 60)
    light = np.arange(60) % 10 == 0
    whole, nearly = (
        qg.gcrq("head ~ ps(age, lam=1)", data, weights=np.where(light, 1, weight)).objective
        for weight in (heavy, heavy + 1e-4)
    )
    np.testing.assert_allclose(nearly, whole, rtol=1e-4)


@pytest.mark.parametrize("seed", [1, 3])
def test_a_response_without_noise_is_fitted_along_a_long_tail(seed):
    x = np.random.default_rng(seed).lognormal(0, 2.5, 300)
    data = pd.DataFrame({"x": x, "y": np.exp(-30 * x / x.max())})
    fit = qg.gcrq("y ~ ps(x)", data, tau=0.5)
    error = np.ravel(fit.predict(data)) - data.y
    assert np.quantile(np.abs(error), 0.95) < 0.01


def test_knots_are_finer_where_the_spread_jumps_between_whole_ages():
    ages = np.repeat(np.arange(6, 80), 50)
    noise = np.random.default_rng(0).normal(size=len(ages))

    def n_coefficients(spread):
        return len(qg.gcrq("y ~ ps(x)", {"x": ages, "y": spread * noise}, tau=0.5).params)

    usual = n_coefficients(1)
    assert n_coefficients(np.interp(ages, [6, 80], [1, 10])) == usual
    assert n_coefficients(np.where(ages < 12, 1, 10)) > 1.5 * usual
