"""Each criterion's scores, against the same numbers worked out another way."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import qgrowth as qg
from qgrowth.arrays import check_loss
from qgrowth.sampling import Sampling
from qgrowth.smoothing import matrices, search
from qgrowth.smoothing.criteria import cv, likelihood
from qgrowth.smoothing.criteria.acv import deleted_residuals
from qgrowth.smoothing.criteria.density import density_at_quantiles

pytestmark = pytest.mark.filterwarnings("ignore::qgrowth.errors.QGrowthWarning")

GRID = [0, 0.3, 3, 30]
KNOTS = np.linspace(-0.5, 1.5, 13).tolist()


def wave(n=120, seed=0):
    rng = np.random.default_rng(seed)
    x = np.r_[0, 1, 0, 1, rng.uniform(size=n - 4)]  # Every training set keeps both ends.
    y = 50 + 4 * np.sin(6 * x) + rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": y, "w": rng.uniform(1, 5, n), "fold": np.arange(n) % 3})


def scores(fit):
    return [search.path.score for search in fit._estimate.searches]


@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.parametrize("single_lambda", [True, False])
def test_cv_equals_refitting_each_fold(penalty, single_lambda):
    data, tau = wave(), np.array([0.3, 0.8])
    model = f"y ~ ps(x, knots={KNOTS}, penalty={penalty!r}, lam={{}})"
    options = {"tau": tau, "weights": "w", "noncrossing": False}
    by_hand = np.zeros((len(GRID), len(tau)))
    for i, lam in enumerate(GRID):
        for fold, test in data.groupby("fold"):
            curves = qg.gcrq(model.format(lam), data[data.fold != fold], **options).predict(test)
            by_hand[i] += test.w.to_numpy() @ check_loss(curves.rsub(test.y, axis=0).values, tau)
    if single_lambda:
        by_hand = by_hand.sum(axis=1, keepdims=True)
    fit = qg.gcrq(model.format(GRID), data, folds="fold", single_lambda=single_lambda, **options)
    np.testing.assert_allclose(np.transpose(scores(fit)), by_hand / by_hand.min(axis=0), rtol=1e-5)
    assert (fit.lambdas.to_numpy() == np.take(GRID, by_hand.argmin(axis=0))).all()


@pytest.mark.parametrize("select", ["cv", "acv"])
def test_working_in_parts_changes_nothing(select, monkeypatch):
    whole = qg.gcrq(f"y ~ ps(x, lam={GRID})", wave(), select=select)
    for module in cv, matrices:
        monkeypatch.setattr(module, "CELLS", 500)
    parts = qg.gcrq(f"y ~ ps(x, lam={GRID})", wave(), select=select)
    np.testing.assert_allclose(scores(parts), scores(whole), rtol=1e-7)


def test_cv_leaves_out_rows_that_other_folds_cannot_predict():
    data = wave().assign(site="a")
    data.loc[[6, 9], "site"] = "b"  # Both are in fold 0.
    model, options = f"y ~ ps(x, knots={KNOTS}, lam={GRID})", {"tau": 0.37, "folds": "fold"}
    fit = qg.gcrq(f"{model} + site", data, **options)
    known = cv.predictable(fit._estimate.program, data.fold.to_numpy())
    assert np.flatnonzero(~known).tolist() == [6, 9]
    data.loc[[6, 9], "y"] += 20
    moved = qg.gcrq(f"{model} + site", data, **options)
    np.testing.assert_allclose(scores(moved), scores(fit), rtol=1e-6)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.parametrize("select", ["sic", "aic", "gacv"])
def test_information_criteria_equal_their_formulas(select, penalty):
    data, model = wave(), f"y ~ ps(x, ndx=8, penalty={penalty!r}, lam={{}})"
    fits = [qg.gcrq(model.format(lam), data, tau=0.37) for lam in GRID]
    n = len(data)
    loss = np.array([check_loss(fit.resid.to_numpy(), 0.37).mean() for fit in fits])
    edf = np.array([1 + fit.edf.iloc[0, 0] for fit in fits])
    score = {
        "sic": np.log(loss) + np.log(n) * edf / (2 * n),
        "aic": 2 * n * np.log(loss) + 2 * edf,
        "gacv": loss / (1 - edf / n),
    }[select]
    expected = score / score.min() if select == "gacv" else score - score.min()
    fit = qg.gcrq(model.format(GRID), data, tau=0.37, select=select)
    np.testing.assert_allclose(scores(fit)[0], expected, atol=1e-4)
    assert fit.lambdas.iloc[0, 0] == GRID[score.argmin()]


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_acv_on_the_curve_is_deletion_from_reweighted_least_squares(penalty):
    tau, tiny = 0.3, 1e-7
    fit = qg.gcrq(f"y ~ ps(x, ndx=4, penalty={penalty!r}, lam=0.5)", wave(41), tau=tau)
    model, fits = fit._estimate.program, fit._estimate.solution
    design, y, lam = model.design.toarray(), model.y, model.row_lam(fits)[0]
    rules, coefs = model.augmented[: len(lam)], fits.coefs[0, : model.n_coefs]
    for _ in range(2000):
        residual = y - design @ coefs
        weights = np.where(residual > 0, tau, 1 - tau) / np.maximum(np.abs(residual), tiny)
        stiffness = lam if penalty == "l2" else lam / 2 / np.maximum(np.abs(rules @ coefs), tiny)
        normal = design.T * weights @ design + rules.T * stiffness @ rules
        coefs = np.linalg.solve(normal, design.T @ (weights * y))
    deleted = [
        y[i] - x @ np.linalg.solve(normal - w * np.outer(x, x), normal @ coefs - w * y[i] * x)
        for i, (x, w) in enumerate(zip(design, weights, strict=True))
    ]
    on_curve = np.abs(residual) < 1e-6
    assert on_curve.sum() >= 3 and np.abs(deleted)[on_curve].max() > 0.01
    ours = deleted_residuals(model, fits, np.ones(1))[0]
    np.testing.assert_allclose(ours[on_curve], np.array(deleted)[on_curve], rtol=0.02, atol=1e-3)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_acv_finds_the_optimism_that_leaving_each_row_out_does(penalty):
    tau, ours, exact = 0.3, 0, 0
    for seed in range(3):
        formula = f"y ~ ps(x, ndx=6, penalty={penalty!r}, lam=0.01)"
        estimate = qg.gcrq(formula, wave(seed=seed), tau=tau)._estimate
        model, fits, n = estimate.program, estimate.solution, 120
        without = model.fit(np.full(n, tau), model.row_lam(fits), weights=1 - np.eye(n))
        exact += check_loss(model.residuals(without.coefs).diagonal(), tau).sum() - fits.loss[0]
        deleted = deleted_residuals(model, fits, density_at_quantiles(model, estimate.settings))
        ours += check_loss(deleted, tau).sum() - fits.loss[0]
    assert ours == pytest.approx(exact, rel=0.3)


@pytest.mark.parametrize("many_rows", [10, 10_000])
@settings(max_examples=15)
@given(powers=st.tuples(st.floats(-4, 6), st.floats(-4, 6)))
def test_the_search_finds_the_bottom_of_a_bowl_anywhere_in_its_range(many_rows, powers):
    estimate = qg.gcrq("y ~ ps(x, ndx=4)", wave(), tau=[0.3, 0.6], single_lambda=False)._estimate
    start = replace(estimate.smoothing, lam=np.ones((2, 1)))

    def bowl(strength):
        return (np.log10(strength[:, 0]) - powers) ** 2

    with mock.patch.object(search, "MANY_ROWS", many_rows):
        found = search.coordinate_search(estimate.program, estimate.settings, start, [True], bowl)
    np.testing.assert_allclose(np.log10(found.lam[:, 0]), powers, atol=1.001 / 16)


@pytest.mark.parametrize("tau", [0.1, 0.5])
def test_likelihood_is_close_to_the_integral_by_importance_sampling(tau):
    model = "y ~ ps(x, ndx=5, d=2, penalty='l2', lam=[0.001, 0.01, 0.03, 0.1, 0.3])"
    fit = qg.gcrq(model, wave(300), tau=tau, select="likelihood")
    model, request = fit._estimate.program, fit._estimate.settings
    density = density_at_quantiles(model, request)[0]
    theta = tau * (1 - tau) / density
    design, rules = model.design.toarray(), model.augmented[: model.n_penalty_rows]
    logs = []
    for lam in request.grids[0]:
        centre = model.fit(request.tau, np.full((1, len(rules)), lam)).coefs[0]
        spread = theta * np.linalg.inv(density * design.T @ design + lam * rules.T @ rules)
        proposal = stats.multivariate_t(centre, spread, df=5, seed=0)
        draws = proposal.rvs(4000)
        joint = -check_loss(model.y - draws @ design.T, tau).sum(axis=1) / theta
        joint += stats.norm(0, np.sqrt(theta / lam)).logpdf(draws @ rules.T).sum(axis=1)
        logs.append(special.logsumexp(joint - proposal.logpdf(draws)))
    assert np.ptp(logs) > 5
    np.testing.assert_allclose(scores(fit)[0], np.max(logs) - np.array(logs), atol=0.7, rtol=0.1)


def test_likelihood_scale_is_that_of_asymmetric_laplace_errors():
    rng, tau, theta = np.random.default_rng(0), 0.2, 0.7
    noise = theta * (rng.exponential(size=20_000) / tau - rng.exponential(size=20_000) / (1 - tau))
    data = {"x": rng.uniform(size=20_000), "y": noise}
    estimate = qg.gcrq("y ~ ps(x, ndx=3, penalty='l2', lam=1)", data, tau=tau)._estimate
    density = density_at_quantiles(estimate.program, estimate.settings)
    scale = likelihood.laplace_scale(tau, density, estimate.program.sampling)
    assert scale[0] * estimate.model.y_unit == pytest.approx(theta, rel=0.1)


def test_likelihood_is_the_same_by_sparse_algebra(monkeypatch):
    model = "y ~ ps(x, penalty='l2') + ps(C(fold), penalty='l2', lam=2)"
    dense = qg.gcrq(model, wave(), tau=0.5, select="likelihood")
    monkeypatch.setattr(likelihood, "WIDEST_DENSE", 0)
    sparse = qg.gcrq(model, wave(), tau=0.5, select="likelihood")
    np.testing.assert_allclose(scores(sparse), scores(dense), atol=1e-4)


def test_random_folds_are_even_seeded_and_keep_clusters_whole():
    cluster = np.arange(120) // 3 * 7
    folds = Sampling(np.ones(120), cluster).folds(4, 0)
    assert np.bincount(folds).tolist() == [30] * 4
    assert not np.ptp(folds.reshape(40, 3), axis=1).any()
    assert (folds == Sampling(np.ones(120), cluster).folds(4, 0)).all()
    assert (folds != Sampling(np.ones(120), cluster).folds(4, 1)).any()


@pytest.mark.parametrize("tied", [False, True])
def test_a_typo_in_many_rows_moves_neither_the_choice_nor_the_loss(tied):
    data = wave(2000)
    data = data.round({"x": 1, "y": 0}) if tied else data
    fits = []
    for typo in 1e3, 1e6:
        data.loc[5, "y"] = typo
        fits.append(fit := qg.gcrq("y ~ ps(x)", data, tau=0.5, select="sic"))
        assert fit.loss[0.5] == pytest.approx(fit.resid[0.5].abs().sum() / 2)
    np.testing.assert_allclose(fits[1].fittedvalues, fits[0].fittedvalues, atol=1e-6)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_acv_keeps_its_digits_whatever_the_order_of_the_rows(penalty):
    data, formula = wave(60), f"y ~ ps(x, monotone=1, penalty={penalty!r}, lam=0.01)"
    deleted = []
    for rows in data, data[::-1]:
        estimate = qg.gcrq(formula, rows, tau=0.3)._estimate
        deleted.append(deleted_residuals(estimate.program, estimate.solution, np.ones(1))[0])
    np.testing.assert_allclose(deleted[0], deleted[1][::-1], rtol=1e-6, atol=1e-7)


def test_a_heavy_row_does_not_swamp_the_rest_of_an_inverse():
    row = 1e8 * np.array([1.0, -2.0, 1.0])
    root = matrices.inverse_root(np.eye(3), [row[None]])
    sherman_morrison = np.eye(3) - np.outer(row, row) / (1 + row @ row)
    np.testing.assert_allclose(root @ root.T, sherman_morrison, atol=1e-7)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_search_over_several_terms_ignores_the_names_of_levels(seed):
    rng, level = np.random.default_rng(seed), np.arange(120) % 3
    x, z = rng.uniform(size=(2, 120))
    data = {"x": x, "z": z, "y": np.sin(5 * x + level) + np.sin(6 * z) + rng.normal(0, 0.7, 120)}
    fits = [
        qg.gcrq("y ~ g + ps(x, by=g) + ps(z)", data | {"g": names[level]}, tau=0.5, select="sic")
        for names in np.array([list("abc"), list("zyx")])
    ]
    np.testing.assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues, atol=1e-8)
