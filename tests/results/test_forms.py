import numpy as np
import pandas as pd
import pytest

import qgrowth as qg

CLAMPED = np.pad(np.linspace(0, 1, 10), 3, mode="edge")


@pytest.mark.parametrize("steep_end", [0, 1])
def test_a_curve_that_bends_at_the_users_repeated_knots_is_no_polynomial(steep_end):
    x = np.linspace(0, 1, 300)
    noise = np.random.default_rng(0).normal(0, 0.1, 300)
    data = pd.DataFrame({"x": x, "y": 5 * np.exp(-20 * np.abs(x - steep_end)) + noise})
    (smooth,) = (
        qg.gcrq("y ~ ps(x, knots=CLAMPED, lam=5)", data, tau=0.5).summary().smooths.itertuples()
    )
    assert smooth.edf > 3.5
    assert smooth.form == ""


@pytest.mark.parametrize("outlier", [-40, 40])
def test_a_polynomial_that_runs_straight_on_to_an_outlier_is_named(outlier, tmp_path):
    x = np.linspace(0, 1, 300)
    y = 8 * (x - 0.5) ** 2 + np.random.default_rng(0).normal(0, 0.1, 300)
    data = pd.DataFrame({"x": np.append(x, outlier), "y": np.append(y, 5)})
    fit = qg.gcrq("y ~ ps(x, lam=100)", data, tau=0.5)
    fit.save(tmp_path / "chart.json")
    for chart in fit, qg.load(tmp_path / "chart.json"):
        assert list(chart.summary().smooths.form) == ["parabola (knot scale)"]
