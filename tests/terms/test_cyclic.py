"""ps(x, period=): a smooth round a circle."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import qgrowth as qg

RNG = np.random.default_rng(0)
HOUR = RNG.integers(0, 24, 600)


def rhythm(hour):
    return 10 * np.sin(2 * np.pi * hour / 24) + 3 * np.cos(4 * np.pi * hour / 24)


DATA = pd.DataFrame({"hour": HOUR, "y": rhythm(HOUR) + RNG.normal(size=600), "g": ["a", "b"] * 300})


def test_objective_is_the_primal_optimum():
    fit = qg.gcrq("y ~ ps(hour, period=24, ndx=8, lam=2)", DATA, tau=0.3)
    coefs = cp.Variable(8)
    round_again = cp.hstack([coefs, coefs[:3]])
    residual = (
        DATA.y.to_numpy() - BSpline(3.0 * np.arange(-3, 12), np.eye(11), 3)(HOUR) @ round_again
    )
    loss = cp.sum(cp.maximum(0.3 * residual, -0.7 * residual))
    best = cp.Problem(cp.Minimize(loss + cp.norm1(cp.diff(round_again, 3)))).solve("CLARABEL")
    assert fit.objective[0.3] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("more", ["", ", penalty='curvature'", ", by=g"])
def test_values_wrap_and_none_is_outside(tmp_path, more):
    qg.gcrq(f"y ~ g + ps(hour, period=24{more})", DATA).save(tmp_path / "rhythm.json")
    chart = qg.load(tmp_path / "rhythm.json")
    at = pd.DataFrame({"hour": np.arange(0, 24.1, 0.25), "g": "a"}).assign(
        y=lambda at: rhythm(at.hour)
    )
    curves, later = chart.predict(at), at.assign(hour=at.hour - 72)
    assert np.abs(curves[0.5] - rhythm(at.hour)).max() < 0.7
    assert np.diff(curves).min() > 0
    np.testing.assert_allclose(chart.predict(later, extrapolate="raise"), curves, atol=1e-9)
    assert not chart.centiles(later)[["extrapolated", "outside"]].any(axis=None)
    slopes = chart.derivative("hour", {"hour": [1e-3, 24 - 1e-3], "g": "a"})
    np.testing.assert_allclose(slopes.iloc[0], slopes.iloc[1], atol=0.01)


def test_a_trend_and_a_season_in_one_column():
    day = RNG.uniform(0, 1500, 500)
    centre = day / 300 + np.sin(2 * np.pi * day / 365.25)
    data = {"day": day, "y": centre + 0.3 * RNG.normal(size=500)}
    fit = qg.gcrq("y ~ ps(day) + ps(day, period=365.25)", data)
    assert np.std(fit.fittedvalues[0.5] - centre) < 0.08
    with pytest.warns(qg.ExtrapolationWarning):
        assert fit.centiles({"day": [700, 2000], "y": 0}).outside.tolist() == [False, True]


def test_a_surface_wraps_in_one_direction():
    data = DATA.assign(age=RNG.uniform(1, 2, 600)).eval("y = y * age")
    fit = qg.gcrq("y ~ te(hour, age, period=(24, None), ndx=(8, 1))", data, tau=[0.5, 0.9])
    at = {"hour": np.array([0, 6, 24, 30]), "age": 1.5}
    np.testing.assert_allclose(fit.predict(at)[0.5], 1.5 * rhythm(at["hour"]), atol=0.8)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("period=0", "positive"),
        ("period=1", "same point"),
        ("period=24, monotone=1", "returns to where"),
        ("period=24, ndx=3", "more than deg"),
        ("period=24, knots=-3:27", "equal intervals"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(qg.InputError, match=said):
        qg.gcrq(f"y ~ ps(hour, {options})", DATA)
