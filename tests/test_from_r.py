"""What a user of quantregGrowth does, with formulas in R's spelling, against simulated truths."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

import qgrowth as qg

DECILES = np.arange(1, 10) / 10
X_GRID = np.linspace(0.03, 0.97, 48)
GRID = {"x": X_GRID}


def rmse(fitted, truth):
    return np.sqrt(np.mean((np.asarray(fitted) - np.asarray(truth)) ** 2))


def curves(ax):
    """The (x, y) of each drawn curve."""
    return [line.get_xydata().T for line in ax.lines if len(line.get_xdata()) > 20]


def plateau(x, tau):
    return 1 + 8 * (1 - np.exp(-5 * x)) + (0.3 + 0.6 * x) * ndtri(tau)


@pytest.fixture(scope="module")
def growth():
    rng = np.random.default_rng(1)
    x = rng.uniform(size=400)
    return pd.DataFrame({"x": x, "y": plateau(x, rng.uniform(size=400))})


@pytest.fixture(scope="module")
def chart(growth):
    return qg.gcrq("y~ps(x)", tau=DECILES, data=growth, n_boot=50, seed=1)


EFFECTS = {
    "x0": lambda x: 1.5 * np.cos(2 * np.pi * x),
    "x1": lambda x: 3 * x,
    "x2": lambda x: 4 * np.exp(-(((x - 0.35) / 0.15) ** 2)),
    "x3": lambda x: 0 * x,
}


@pytest.fixture(scope="module")
def additive():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.uniform(size=(400, 4)), columns=list(EFFECTS))
    data["mu"] = sum(effect(data[name]) for name, effect in EFFECTS.items())
    return data.assign(y=data.mu + rng.normal(0, 0.6, 400))


def two_courses(x, z):
    return np.where(z == 0, 5 + np.cos(2 * np.pi * x), 1 + 3 * x)


@pytest.fixture(scope="module")
def groups():
    x, z = np.tile(np.linspace(0, 1, 80), 2), np.repeat([0, 1], 80)
    y = two_courses(x, z) + np.random.default_rng(3).normal(0, 0.2, 160)
    return pd.DataFrame({"x": x, "z": z, "g": pd.Categorical(z), "y": y})


@pytest.mark.parametrize(
    "formula",
    [
        "y~ps(x)",
        "y~ps(x, lambda=0)",
        "y~ps(x, monotone=1)",
        "y~ps(x, monotone=1, concave=1)",
        "y~ps(x, monotone=1, lambda=10)",
        'y~ps(x, monotone=1, lambda=10, var.pen="(1:k)")',
        'y~ps(x, monotone=1, lambda=10, var.pen="(1:k)^2")',
        "y~ps(x, d=1)",
        "y~ps(x, d=1, monotone = 1)",
        "y~ps(x, knots=seq(-.6, 1.6, by=.2))",
        "y~0+ps(x, center=FALSE, dropc=FALSE, monotone=1, constr.fit=FALSE)",
    ],
)
def test_one_smooth_finds_the_deciles(growth, formula):
    fitted = qg.gcrq(formula, tau=DECILES, data=growth).predict(GRID).to_numpy()
    assert rmse(fitted, plateau(X_GRID[:, None], DECILES)) < 0.3
    assert (np.diff(fitted, axis=1) > 0).all()
    if "monotone" in formula:
        assert (np.diff(fitted, axis=0) > -1e-8).all()


@pytest.mark.parametrize("d", [2, 3])
def test_a_heavy_penalty_leaves_a_polynomial(growth, d):
    fit = qg.gcrq(f"y~ps(x, lambda=1000, d={d}, ndx=9)", tau=DECILES, data=growth)
    assert np.abs(np.diff(fit.predict(GRID), d, axis=0)).max() < 1e-7
    assert fit.loss[0.5] == pytest.approx(qg.gcrq(f"y~poly(x, {d - 1})", growth, tau=0.5).loss[0.5])


def test_a_varying_penalty_straightens_the_right_end(growth):
    fit = qg.gcrq('y~ps(x, ndx=9, lambda=.05, var.pen="(1:k)^3")', growth, tau=0.5)
    rough = np.abs(np.diff(np.r_[0, fit.params[0.5].iloc[1:]], 3)) > 1e-8
    assert rough[:4].any() and not rough[-3:].any()


def test_a_sequence_of_lambda_is_cross_validated(growth):
    fit = qg.gcrq("y~ps(x, ndx=9, lambda=seq(0,10,l=20))", tau=DECILES, data=growth)
    assert np.isclose(fit.lambdas.iloc[0, 0], np.linspace(0, 10, 20)).any()
    assert rmse(fit.predict(GRID), plateau(X_GRID[:, None], DECILES)) < 0.2
    assert fit.plot_selection().lines


def test_a_full_basis_gives_the_same_curves(growth, chart):
    full = qg.gcrq("y ~ 0 + ps(x, center = FALSE, dropc = FALSE)", growth, tau=DECILES)
    assert_allclose(full.fittedvalues, chart.fittedvalues, atol=1e-6)


def test_a_penalty_matrix_flattens_the_end(growth):
    A = np.diff(np.eye(23), axis=0)[:, 1:] * np.repeat([1, 1000], [15, 7])[:, None]  # noqa: F841
    fit = qg.gcrq("y~ps(x, ndx=20, pen.matrix=A)", data=growth, tau=0.5)
    assert np.ptp(fit.predict({"x": [0.8, 0.9, 0.97]})[0.5]) < 1e-8
    assert rmse(fit.predict(GRID)[0.5], plateau(X_GRID, 0.5)) < 0.2


def test_charts_and_predictions_with_errors(chart):
    at = {"x": [0.3, 0.7]}
    truth = plateau(np.array([[0.3], [0.7]]), DECILES)
    assert_allclose(chart.chart(at), chart.predict(at))
    for method in ("sandwich", "bootstrap"):
        errors = chart.standard_errors(at, method=method)
        assert (np.abs(chart.predict(at) - truth) < 3 * errors).all(axis=None)
        assert (errors < 0.25).all(axis=None)
        assert np.linalg.eigvalsh(chart.cov_params(0.5, method=method)).min() > -1e-9
    table = chart.chart(at, bands=True, level=0.9, long=True)
    assert table.assign(truth=truth.T.ravel()).eval("lower < truth < upper").mean() > 0.7


def test_likelihood_and_criteria_follow_their_formulas(growth, chart):
    n, residuals = len(growth), chart.resid.to_numpy()
    rho = (residuals * (DECILES - (residuals < 0))).sum(axis=0)
    llf = n * (np.log(DECILES * (1 - DECILES)) - 1 - np.log(rho / n))
    edf = 1 + chart.edf.sum()
    assert_allclose(chart.loss, rho)
    assert_allclose(chart.llf, llf)
    assert_allclose(chart.aic, -2 * llf + 2 * edf)
    assert_allclose(chart.bic, -2 * llf + np.log(n) * edf)
    assert_allclose(chart.sic, np.log(rho / n) + np.log(n) * edf / (2 * n))


def test_plots_choose_curves_and_add_to_axes(growth, chart):
    ax = chart.plot(tau=[0.1, 0.5, 0.9], rug=True, color="C3")
    for (x, y), tau in zip(curves(ax)[:3], [0.1, 0.5, 0.9], strict=True):
        assert rmse(y, plateau(x, tau)) < 0.25
    before = len(curves(ax))
    qg.gcrq("y~x", growth, tau=[0.1, 0.9]).plot(ax=ax, linestyle="--")
    assert len(curves(ax)) == before + 2
    [(x, slope)] = curves(chart.plot(derivative=True, tau=0.5))
    assert rmse(slope[x > 0.1], 40 * np.exp(-5 * x[x > 0.1])) < 1.5


def test_a_transform_reports_on_the_original_scale(growth):
    positive = growth.assign(y=np.exp(growth.y / 4))
    fit = qg.gcrq("y~ps(x)", positive, transform="log(y+0.1)")
    assert rmse(4 * np.log(fit.predict(GRID)), plateau(X_GRID[:, None], fit.tau)) < 0.2


def test_an_adaptive_penalty_follows_a_doppler_curve():
    x = np.linspace(0, 1, 3000)
    mu = np.sqrt(x * (1 - x)) * np.sin(2.2 * np.pi / (x + 0.1))
    data = {"x": x, "y": mu + np.random.default_rng(4).normal(0, 0.2, len(x))}
    default, rich, adaptive = (
        rmse(qg.gcrq(formula, data, tau=0.5).fittedvalues[0.5], mu)
        for formula in ("y ~ ps(x)", "y ~ 0+ps(x, ndx=100)", "y ~ 0+ps(x, ndx=100, ad=.8)")
    )
    assert adaptive < rich < default


def test_an_additive_model_draws_each_effect(additive):
    formula = "y ~ ps(x0) + ps(x1)+ ps(x2) + ps(x3)"
    fit = qg.gcrq(formula, data=additive, tau=0.5, n_boot=50, seed=1)
    axes = fit.plot_terms(bands={"level": 0.9}, points=True)
    for ax, (name, effect) in zip(axes, EFFECTS.items(), strict=True):
        [(x, y)] = curves(ax)
        assert rmse(y, effect(x) - effect(additive[name]).mean()) < 0.2


def test_linear_terms_beside_smooths(additive):
    fit = qg.gcrq("y ~ ps(x0) + x1 + ps(x2) + x3", data=additive, tau=0.5)
    limits = fit.conf_int()[0.5]
    assert limits.lower["x1"] < 3 < limits.upper["x1"]
    assert fit.pvalues[0.5]["x1"] < 1e-6 and fit.pvalues[0.5]["x3"] > 0.05
    assert all(name in str(fit.summary()) for name in ("x1", "x3", "ps(x0)", "ps(x2)"))

    tau = [0.12, 0.25, 0.5, 0.7, 0.8, 0.9]
    fitted = qg.gcrq("y ~ x1 + x3 + ps(x0) + ps(x2)", data=additive, tau=tau).fittedvalues
    assert rmse(fitted, additive.mu.to_numpy()[:, None] + 0.6 * ndtri(tau)) < 0.25
    assert (np.diff(fitted) > 0).all()


def test_a_varying_coefficient(additive):
    noise = additive.y - additive.mu
    data = additive.assign(y=EFFECTS["x2"](additive.x2) * additive.x1 + noise / 2)
    fit = qg.gcrq("y~ x1 + ps(x2, by=x1)", data=data, tau=0.5)
    coefficient = fit.derivative("x1", {"x1": 0.5, "x2": X_GRID})[0.5]
    assert rmse(coefficient, EFFECTS["x2"](X_GRID)) < 0.2


@pytest.mark.parametrize(
    "formula",
    [
        "y~ g+ps(x,by=g)",
        "y~ g+ps(x,by=g, shared.pen=TRUE)",
        "y~ factor(z)+ps(x,by=factor(z))",
        "y ~ 0 + ps(x, by=g, dropc=FALSE, center=FALSE)",
        "y~ ps(x) + z+ ps(x,by=z)",
    ],
)
def test_a_curve_for_each_group(groups, formula):
    fit = qg.gcrq(formula, groups, tau=0.5)
    new = pd.DataFrame({"x": [0.3, 0.7], "g": [0, 1], "z": [0, 1]})
    assert_allclose(fit.predict(new)[0.5], two_courses(new.x, new.z), atol=0.15)
    assert rmse(fit.fittedvalues[0.5], two_courses(groups.x, groups.z)) < 0.1


def test_each_group_is_drawn_at_its_own_level(groups):
    axes = qg.gcrq("y~ g+ps(x,by=g)", groups, tau=0.5).plot()
    for z, ax in enumerate(axes):
        [(x, y)] = curves(ax)
        assert rmse(y, two_courses(x, z)) < 0.1


def test_linear_quantiles_and_their_slopes_against_tau():
    rng = np.random.default_rng(5)
    x = rng.uniform(size=1000)
    y = 2 * x + rng.normal(size=1000) * (1.1 - x)  # noqa: F841
    fit = qg.gcrq("y ~ x", tau=np.linspace(0.05, 0.95, 10))
    assert rmse(fit.params.loc["x"], 2 - ndtri(fit.tau)) < 0.15
    drawn = [line.get_ydata() for line in fit.plot_coefficients("x").lines]
    assert any(len(y) == 10 and np.allclose(y, fit.params.loc["x"]) for y in drawn)


def test_penalised_intercepts_find_the_odd_subjects():
    rng = np.random.default_rng(6)
    x, subject = rng.uniform(size=120), rng.permutation(120) % 15
    effects = np.zeros(15)
    effects[[1, 6, 10]] = 1.5, -1, 1
    y = 2 * x + effects[subject] + rng.normal(0, 0.15, 120)
    fit = qg.gcrq("y~x+ps(id)", {"x": x, "y": y, "id": pd.Categorical(subject)}, tau=0.5)
    assert_allclose(fit.params[0.5], np.r_[0, 2, effects], atol=0.2)
    assert fit.plot_terms("ps(id)").has_data()


def test_the_lasso_with_few_rows_for_its_columns():
    rng = np.random.default_rng(7)
    X, effects = rng.normal(5, 1, (50, 30)), np.r_[2, -2, 1.5, -1.5, np.zeros(26)]
    y = 2 + X @ effects + rng.normal(size=50)  # noqa: F841
    fitted = qg.gcrq("y~ps(X)", tau=0.7).params[0.7].to_numpy()[1:]
    assert set(np.argsort(-np.abs(fitted))[:4]) == {0, 1, 2, 3}


@pytest.mark.parametrize("tau", [0.5, [0.1, 0.25, 0.5, 0.75, 0.9]])
def test_the_adaptive_lasso_beats_the_plain_one(tau):
    rng = np.random.default_rng(8)
    X, z, effects = rng.uniform(size=(150, 20)), rng.uniform(size=150), np.zeros(20)
    effects[[1, 8, 15]] = 1, -1.5, 0.8
    data = {"z": z, "y": 3 + z + X @ effects + rng.normal(0, 0.25, 150)}
    plain = qg.gcrq("y~ z + ps(X)", data, tau=tau)
    adaptive = qg.gcrq("y~ z + ps(X, ad=1)", data, tau=tau)
    errors = [rmse(fit.params.iloc[2:], effects[:, None]) for fit in (adaptive, plain)]
    assert errors[0] < errors[1] < 0.15
    assert (adaptive.params[0.5].iloc[2:][effects == 0] == 0).mean() > 0.7
    _, ax = plt.subplots()
    plain.plot_terms("ps(X)", ax=ax, tau=tau, label="plain")
    adaptive.plot_terms("ps(X)", ax=ax, tau=tau, label="adaptive")
    named = {text.get_text().split(",")[0] for text in ax.get_legend().get_texts()}
    assert named == {"plain", "adaptive"}


@pytest.mark.parametrize(
    ("option", "advice"),
    [
        ("n.boot", "n_boot"),
        ("single.lambda", "single_lambda"),
        ("transf", "transform="),
        ("df.opt", "edf="),
        ("it.max", "max_iter"),
        ("nfolds", "folds="),
        ("subset", "data="),
        ("sparse", "Leave it out"),
        ("lambda.ridge", "Leave it out"),
    ],
)
def test_an_argument_of_r_says_what_to_write(growth, option, advice):
    with pytest.raises(qg.InputError, match=advice):
        qg.gcrq("y~ps(x)", growth, **{option: 1})
