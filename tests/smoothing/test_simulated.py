import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import qgrowth as qg
from qgrowth.arrays import check_loss
from qgrowth.smoothing.criteria import simulated

SPLINE = "y ~ ps(x, ndx=10, penalty='curvature')"


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(simulated, "MOST_DRAWS", 2_000)


def draw(rows, signal=1.0, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows)
    return pd.DataFrame({"x": x, "y": signal * np.sin(2 * np.pi * x) + rng.normal(size=rows)})


@pytest.mark.parametrize(("tau", "lam"), [(0.5, 3.0), (0.1, 0.5)])
def test_one_random_effect_agrees_with_quadrature(tau, lam):
    rng = np.random.default_rng(1)
    z, weights, u = rng.normal(size=30), np.resize([0.5, 1.5], 30), np.linspace(-4, 4, 4001)
    y = 0.4 * z + rng.normal(size=30) - stats.norm.ppf(tau)
    loss = check_loss(y - np.outer(u, z), tau) @ weights

    def integrand(theta):
        """Equation 14, for the penalty lam (2 u)^2 / 2."""
        return np.exp(-loss / theta) / theta**30, stats.norm.pdf(u, 0, np.sqrt(theta / lam) / 2)

    best = optimize.minimize_scalar(
        lambda theta: -np.log(np.trapezoid(np.prod(integrand(theta), axis=0), u)), bounds=(0.05, 2)
    )
    density, prior = integrand(best.x)
    share = np.trapezoid(density * prior, u) ** 2 / np.trapezoid(density**2 * prior, u)
    normals = stats.norm.ppf((np.arange(4000)[None] + 0.5) / 4000)
    model = simulated.MixedModel(
        np.array([tau]), weights, y[None], z[:, None], np.array([[2.0]]), normals
    )
    log_likelihood, draws = model.profile(np.array([[lam]]), model.largest_thetas())
    assert log_likelihood[0] == pytest.approx(-best.fun, abs=0.005)
    assert draws[0] == pytest.approx(4000 * share, rel=0.02)


def test_it_follows_a_wave_and_keeps_a_line_straight():
    data = draw(150)
    fit = qg.gcrq(SPLINE, data, tau=0.5, select="simulated")
    assert np.abs(fit.fittedvalues[0.5] - np.sin(2 * np.pi * data.x)).mean() < 0.3
    assert "Effective draws" in str(fit.summary())
    line = qg.gcrq(SPLINE, draw(150, signal=0), tau=0.5, select="simulated")
    assert line.edf.iloc[0, 0] < 2 < fit.edf.iloc[0, 0]


def test_the_choice_depends_on_neither_units_nor_the_order_of_rows():
    data = draw(80)
    other = data.assign(x=12 * data.x + 5, y=data.y * 1e4 - 7).sample(frac=1, random_state=0)
    one, two = (qg.gcrq(SPLINE, d, tau=0.4, select="simulated") for d in (data, other))
    np.testing.assert_allclose(
        (two.fittedvalues.sort_index() + 7) / 1e4, one.fittedvalues, atol=1e-5
    )


def test_a_strong_signal_leaves_too_few_draws_to_trust():
    with pytest.warns(qg.QGrowthWarning, match="effective draws of 2,000 at tau=0.5"):
        qg.gcrq(SPLINE, draw(150, signal=30), tau=0.5, select="simulated")


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [("y ~ ps(x)", 50, "squared penalties"), (SPLINE, 10_001, "at most 10,000 rows")],
)
def test_refusals_say_what_to_do(formula, rows, message):
    with pytest.raises(qg.InputError, match=message):
        qg.gcrq(formula, draw(rows), tau=0.5, select="simulated")
