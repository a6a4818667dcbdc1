"""Centiles and z-scores, against known populations and curves laid down by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import make_interp_spline
from scipy.stats import norm

import qgrowth as qg
from benchmarks.populations import POPULATIONS, TAU
from qgrowth.curves.curves import ModelDistribution, TauSpline
from qgrowth.response import Response
from qgrowth.scores.line_maker import LineMaker
from qgrowth.scores.quantile_function import QuantileFunction

Z = norm.ppf(TAU)
EVEN = norm.ppf((np.arange(4000) + 0.5) / 4000)


def by_hand(quantiles, tau=TAU, y=None, **changes):
    """A reference with these quantiles on the fitting scale, and tails from the rows `y`."""
    if y is None:
        y = np.mean(quantiles) + max(np.std(quantiles), 1) * EVEN
    fit = qg.gcrq("y ~ 1", {"y": y}, tau=tau)
    changes = {"coefs": np.array([quantiles], dtype=float), "gap": 0.0, "sign": "any"} | changes
    curves = replace(fit._curves, distribution=ModelDistribution(), **changes)
    return qg.Reference(LineMaker(curves, fit._sample).chart(), fit._statistics)


def score(reference, y):
    return reference.centiles({"y": y})


@pytest.fixture(scope="module")
def children():
    return qg.datasets.simulate_growth(1500, seed=1)


@pytest.fixture(scope="module", params=[None, "log", "-1 / y"])
def fit(request, children):
    return qg.gcrq("height ~ gender + ps(age)", children, tau=TAU, transform=request.param)


@pytest.mark.parametrize("name", ["height", "bmi", "ceiling"])
def test_new_draws_have_standard_scores(name):
    population = POPULATIONS[name]
    fit = qg.gcrq("y ~ ps(x)", population.draw(0, rows=5000), tau=TAU)
    z = fit.centiles(population.draw(100, rows=50_000))["z"]
    assert abs(z.mean()) < 0.05
    assert abs(z.std() - 1) < 0.05


def test_a_point_on_a_curve_scores_its_tau(fit, children):
    rows = children[children["age"].between(1, 19)]
    for tau, curve in fit.predict(rows).items():
        scores = fit.centiles(rows.assign(height=curve))
        np.testing.assert_allclose(scores["centile"], 100 * tau, atol=1e-5)
        assert not scores["extrapolated"].any()


def test_chart_is_the_inverse(fit):
    table = fit.chart({"age": range(1, 20)}, z=np.linspace(-5, 5, 23), long=True)
    scores = fit.centiles(table.assign(height=table["fit"]))
    np.testing.assert_allclose(scores["z"], table["z"], atol=1e-6)
    assert (scores["extrapolated"] == (table["z"].abs() > Z[-1])).all()


@pytest.mark.filterwarnings("ignore::qgrowth.errors.ExtrapolationWarning")
def test_any_response_has_a_finite_score_in_order(fit):
    heights = [-1e300, -5, 0, 1e-9, 1, 100, 140, 300, 1e9, 1e300]
    for age in (10, 60):
        z = fit.centiles({"gender": "Male", "age": age, "height": heights})["z"].to_numpy()
        assert np.isfinite(z).all()
        assert (z[1:] >= z[:-1]).all()
        assert (np.diff(z[3:]) > 0).all()


def test_missing_and_outside_rows(fit):
    rows = pd.DataFrame(
        {
            "gender": ["Male", None, "Male", "Male", "Male"],
            "age": [10, 10, np.nan, 10, 20.2],
            "height": [140, 140, 140, np.nan, 178],
        },
        index=list("abcaa"),
    )
    with pytest.warns(qg.ExtrapolationWarning, match="1 of 5 rows"):
        scores = fit.centiles(rows)
    assert scores.index.equals(rows.index)
    assert scores["z"].isna().tolist() == [False, True, True, True, False]
    assert scores["extrapolated"].tolist() == [False, False, False, False, True]
    assert scores.iloc[:1].equals(fit.centiles(rows.iloc[:1]))
    assert fit.centiles(rows.iloc[:0]).dtypes.equals(scores.dtypes)


def test_training_rows_are_the_default(fit, children):
    pd.testing.assert_frame_equal(fit.centiles(), fit.centiles(children))


def test_normal_and_lognormal_rows_give_their_own_scores():
    z = np.linspace(-6, 6, 49)
    normal = by_hand(10 + 2 * Z, y=10 + 2 * EVEN)
    np.testing.assert_allclose(score(normal, 10 + 2 * z)["z"], z, atol=0.02)
    logs = Response("log(y)", around=(0.1, 10.0))
    lognormal = by_hand(Z / 2, y=np.exp(EVEN / 2), response=logs)
    np.testing.assert_allclose(score(lognormal, np.exp(z / 2))["z"], z, atol=0.02)


@pytest.mark.parametrize("law", [stats.t(5), stats.gamma(3), stats.lognorm(0.5), stats.logistic])
def test_the_tails_follow_the_rows_beyond_the_curves(law):
    fit = qg.gcrq("y ~ 1", {"y": law.ppf(norm.cdf(EVEN))})
    z = np.array([-2.7, -2, 2, 2.7])
    np.testing.assert_allclose(score(fit, law.ppf(norm.cdf(z)))["z"], z, atol=0.1)


def test_a_few_wrong_values_do_not_widen_the_tail():
    fit = qg.gcrq("y ~ 1", {"y": np.append(EVEN, [999, 9999])})
    z = score(fit, [3, 999])["z"]
    assert z[0] == pytest.approx(3, abs=0.15) and z[1] > 100


def test_outer_curves_that_touch_give_no_wild_score():
    z = score(by_hand([*Z[:-1], Z[-2] + 1e-5]), [2.0])["z"][0]
    assert 2 < z < 4.5


def test_ties_on_bounds_include_the_tail():
    reference = by_hand(
        4 + 4 * Z, y=np.clip(4 + 4 * EVEN, 0, 10), response=Response(bounds=(0.0, 10.0))
    )
    scores = score(reference, [0, 10, -1, 11])
    np.testing.assert_allclose(
        scores["centile"][:2], [50 * norm.cdf(-1), 100 - 50 * norm.sf(1.5)], atol=0.05
    )
    assert scores["z"][2] < scores["z"][0] and scores["z"][3] > scores["z"][1]
    assert scores["extrapolated"].tolist() == [False, False, True, True]


def test_a_square_root_has_its_own_floor():
    reference = by_hand(
        1 + Z, y=np.maximum(1 + EVEN, 0) ** 2, response=Response("sqrt(y)", around=(0.0, 30.0))
    )
    assert score(reference, [0])["centile"][0] == pytest.approx(50 * norm.cdf(-1))


@pytest.mark.parametrize(("bounds", "middle"), [(None, 26.5), ((0, None), 50 * norm.cdf(0.3))])
def test_a_fitted_floor(bounds, middle):
    rng = np.random.default_rng(0)
    data = {"x": rng.uniform(size=600), "y": np.maximum(rng.normal(-0.3, 1, 600), 0)}
    fit = qg.gcrq("y ~ ps(x)", data, tau=TAU, bounds=bounds)
    np.testing.assert_allclose(fit.centiles({"x": [0.2, 0.7], "y": 0})["centile"], middle, atol=2.5)


def test_crossed_curves_are_sorted_with_a_warning():
    reference = by_hand([1, 2, 3, 5, 4, 6, 7], gap=None)
    with pytest.warns(qg.QGrowthWarning, match="cross at 2 of 2 rows"):
        np.testing.assert_allclose(score(reference, [4, 5])["centile"], [50, 75])


def test_one_curve_is_not_enough():
    with pytest.raises(qg.InputError, match="more than one curve"):
        score(by_hand([1], tau=0.5), [1])


@pytest.mark.parametrize("normal_score", [True, False])
def test_a_model_smooth_in_tau_uses_its_own_curve(normal_score):
    fine = np.linspace(0.02, 0.98, 15)
    spline = make_interp_spline(
        norm.ppf(fine) if normal_score else fine, np.exp(norm.ppf(fine))[:, None]
    )
    tau_spline, fitted = TauSpline(spline.t, 3, spline.c, normal_score), np.array([0.1, 0.5, 0.9])
    reference = by_hand(tau_spline(fitted)[0], tau=fitted, tau_spline=tau_spline)
    tau = np.linspace(0.021, 0.979, 200)
    y = spline(norm.ppf(tau) if normal_score else tau)[:, 0]
    scores = score(reference, y)
    np.testing.assert_allclose(scores["z"], norm.ppf(tau), atol=1e-6)
    assert not scores["extrapolated"].any()
    np.testing.assert_allclose(reference.chart(tau=tau).iloc[0], y)


@given(
    steps=st.lists(st.sampled_from([0, 0, 1e-7, 0.01, 1, 5]), min_size=1, max_size=8),
    bounds=st.sampled_from([(-np.inf, np.inf), (0, np.inf), (-1, 4), (1, 2)]),
    lowest=st.floats(-3, 1),
)
def test_scores_never_decrease_and_invert(steps, bounds, lowest):
    quantiles = np.clip(np.cumsum([0, *steps]), *bounds)
    y = np.sort(
        np.concatenate([np.linspace(-9, 50, 119), *(quantiles + d for d in (-3e-6, 0, 3e-6))])
    )
    levels = lowest + 0.4 * np.arange(len(quantiles))
    function = QuantileFunction(levels, np.tile(quantiles[:, None], len(y)), 0.02, 1e-6, bounds)
    z, tied = function.scores(y)
    assert np.isfinite(z).all()
    assert (np.diff(z) >= -1e-9).all()
    np.testing.assert_allclose(function.values(z[None])[0, ~tied], y[~tied], atol=1e-9)
