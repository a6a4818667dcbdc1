"""Plots of terms, coefficients, smoothing parameters and z-scores."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qgrowth as qg
from qgrowth.errors import InputError
from qgrowth.plots.coefficients import draw_coefficients
from qgrowth.plots.diagnostics import spread_at_bounds, worm, worm_limit


def heights(dots):
    return np.asarray(dots.get_offsets())[:, 1]


def test_effects_and_partial_residuals_add_up_to_the_data(additive, rows, drawn):
    axes = additive.plot_terms(tau=0.9, bands=False)
    assert axes[0].get_ylabel() == f"ps(x), edf {additive.edf.loc['ps(x)', 0.9]:g}"
    x, effect = drawn(axes[0], "effect")[0].get_data()
    assert np.ptp(additive.predict({"x": x, "z": 1, "g": "a"})[0.9] - effect) < 1e-9
    smooth, factor, linear = (heights(drawn(ax, "points")[0]) - additive.resid[0.9] for ax in axes)
    assert_allclose(smooth, np.interp(rows.x, x, effect), atol=1e-3)
    assert_allclose(linear, additive.params.loc["z", 0.9] * (rows.z - rows.z.mean()), atol=1e-9)
    assert np.ptp(additive.fittedvalues[0.9] - smooth - factor - linear) < 1e-9


def test_a_linear_terms_band_is_that_of_its_coefficient(rows, drawn, edges):
    fit = qg.gcrq("y ~ z", rows, tau=0.5)
    ax = fit.plot_terms(bands={"n_boot": 20, "seed": 2, "level": 0.9})
    x, lower, upper = edges(drawn(ax, "band")[0])
    # The percentiles are those of Student's t, to first order.
    z = stats.norm.ppf(0.95)
    tail = stats.norm.sf(z * (1 + (z**2 + 1) / (4 * (len(rows) - 1))))
    ends = np.quantile(
        fit._bootstrap(20, seed=2).coefs[:, 1, 0], [tail, 1 - tail], method="weibull"
    )
    assert_allclose(upper - lower, np.ptp(ends) * np.abs(x - rows.z.mean()), atol=1e-9)


def test_residuals_are_on_the_fitting_scale(rows, drawn):
    fit = qg.gcrq("y ~ ps(log(x))", rows, tau=0.5, transform="log")
    ax = fit.plot_terms(bands=False)
    assert np.ptp(heights(drawn(ax, "points")[0]) - np.log(rows.y)) < 1e-9
    assert (ax.get_xlabel(), "log(y)" in ax.get_title()) == ("x", True)


@pytest.mark.parametrize("terms", ["z + ps(x, by=z)", "g + ps(x, by=z, dropc=False)"])
def test_a_varying_coefficient_is_the_effect_of_one_unit(rows, drawn, terms):
    fit = qg.gcrq(f"y ~ {terms}", rows, tau=0.5)
    ax = fit.plot_terms("ps(x):z", bands=False)
    x, effect = drawn(ax, "effect")[0].get_data()
    step = fit.predict({"x": x, "z": 1.5, "g": "a"}) - fit.predict({"x": x, "z": 0.5, "g": "a"})
    assert_allclose(effect, step[0.5])
    assert not drawn(ax, "points")
    assert ax.get_title() == "Effect on y per unit of z, τ = 0.5"


def test_a_varying_coefficients_band_is_that_of_one_unit(rows, drawn, edges):
    fit = qg.gcrq("y ~ z + ps(x, by=z)", rows, tau=0.5, n_boot=20, seed=1)
    x, lower, upper = edges(drawn(fit.plot_terms("ps(x):z"), "band")[0])
    bands = fit.difference_bands("z", 1.5, 0.5, {"x": x})
    assert_allclose([lower, upper], bands[["lower", "upper"]].T)


def test_a_varying_coefficient_tells_of_terms_that_it_leaves_out(rows):
    fit = qg.gcrq("y ~ z * g + ps(x, by=z)", rows, tau=0.5)
    assert fit.plot_terms("ps(x):z", bands=False).get_title().endswith("less other terms in z")


def test_a_curve_for_each_level_shares_a_panel(rows, drawn, legend):
    fit = qg.gcrq("y ~ g + ps(x, by=g)", rows, tau=0.5)
    ax = fit.plot_terms("ps(x):g", bands=False)
    for line, level, name in zip(drawn(ax, "effect"), "ab", legend(ax), strict=True):
        x, effect = line.get_data()
        assert np.ptp(fit.predict({"x": x, "g": level})[0.5] - effect) < 1e-9
        assert name == f"{level}, edf {fit.edf.loc[f'ps(x):g[{level}]', 0.5]:g}"


def test_penalised_intercepts_are_ranked_and_lasso_zeros_hollow(rows, drawn):
    X = np.random.default_rng(1).normal(size=(400, 8))
    data = rows.assign(y=rows.y + 4 * X[:, 2] + rows.id % 3)
    fit = qg.gcrq("y ~ ps(C(id), lam=1) + ps(X, lam=40)", data, tau=0.5)
    subjects, lasso = (drawn(ax, "effect")[0] for ax in fit.plot_terms())
    params = fit.params[0.5]
    assert_array_equal(heights(subjects), np.sort(params.filter(like="id")))
    assert_array_equal(heights(lasso), params.filter(like="ps(X)"))
    hollow = (lasso.get_facecolors() == 1).all(axis=1)
    assert hollow.any() and (hollow == (heights(lasso) == 0)).all()


def test_terms_of_two_fits_share_an_axes(simple, additive, drawn, legend):
    ax = simple.plot_terms(bands=False, label="one")
    additive.plot_terms("x", ax=ax, tau=[0.1, 0.9], bands=False, color="red", label="two")
    assert [name.split(", edf")[0] for name in legend(ax)] == [
        "one",
        "two, τ = 0.1",
        "two, τ = 0.9",
    ]
    assert (len(drawn(ax, "effect")), len(drawn(ax, "points"))) == (3, 1)


def test_terms_drawn_over_others_take_the_next_colour(simple, additive, drawn):
    ax = simple.plot_terms(bands=False)
    additive.plot_terms("x", ax=ax, bands=False)
    simple.plot_terms(ax=ax, bands=False)
    assert len({line.get_color() for line in drawn(ax, "effect")}) == 3
    assert len({line.get_linestyle() for line in drawn(ax, "effect")}) == 3


def test_worm_titles_round_only_the_edges_found_in_the_data(simple, rows):
    low, middle, high = np.quantile(rows.x, [0, 0.5, 1], method="inverted_cdf").round(1)
    assert [ax.get_title() for ax in simple.plot_diagnostics(bins=2)] == [
        f"x [{low:g}, {middle:g}), n = 199",
        f"x [{middle:g}, {high:g}], n = 201",
    ]
    assert simple.plot_diagnostics(bins=[1, 3.125, 5])[0].get_title().startswith("x [1, 3.125)")


def test_coefficients_with_their_intervals(additive, drawn, edges):
    axes = additive.plot_coefficients(level=0.8)
    assert [ax.get_title() for ax in axes] == ["Intercept", "g[T.b]", "z"]
    assert_array_equal(drawn(axes[2], "estimate")[0].get_ydata(), additive.params.loc["z"])
    tau, lower, upper = edges(drawn(axes[2], "band")[0])
    assert_allclose(tau, additive.tau)
    assert_allclose(np.column_stack([lower, upper]).ravel(), additive.conf_int(0.2).loc["z"])
    assert not drawn(additive.plot_coefficients("g", level=None), "band")


def test_smooth_coefficients_with_separate_estimates(drawn):
    estimates = pd.DataFrame([[1.0, 2, 3]], index=["a"], columns=[0.2, 0.5, 0.8])
    separate = pd.DataFrame([[1.5, 2.5]], index=["a"], columns=[0.3, 0.6])
    ax = draw_coefficients(estimates, separate=separate, smooth=True)
    assert drawn(ax, "separate")[0].get_xydata().tolist() == [[0.3, 1.5], [0.6, 2.5]]
    assert drawn(ax, "estimate")[0].get_marker() == ""


def test_selection_shows_a_grid_with_zero_and_marks_its_best(rows, drawn):
    data = rows.assign(y=rows.y - 3 * rows.z)
    fit = qg.gcrq("y ~ ps(x, ndx=30, lam=c(0, 1, 10, 1e5))", data, tau=0.5)
    ax = fit.plot_selection()
    lam, score = drawn(ax, "path")[0].get_data()
    assert_allclose(lam, [0, 1, 10, 1e5])
    assert ax.get_xlim()[0] <= 0
    assert_allclose(
        [drawn(ax, "chosen")[0].get_xdata()[0], lam[score.argmin()]], fit.lambdas.iloc[0, 0]
    )


def test_selection_has_a_path_for_each_tau(rows, drawn):
    fit = qg.gcrq("y ~ ps(x)", rows, tau=[0.3, 0.7], single_lambda=False)
    chosen = [line.get_xdata()[0] for line in drawn(fit.plot_selection(), "chosen")]
    assert_allclose(chosen, fit.lambdas.iloc[0])


def test_worms_are_the_detrended_scores_of_each_group(additive, rows, drawn):
    z = additive.centiles(rows).z
    for ax, level in zip(additive.plot_diagnostics(by="g"), "ab", strict=True):
        dots = np.vstack([drawn(ax, gid)[0].get_xydata() for gid in ("worm", "beyond")])
        assert_array_equal(
            np.unique(dots.sum(axis=1).round(8)), np.unique(z[rows.g == level].round(8))
        )
        assert ax.get_title() == f"g {level}, n = {(rows.g == level).sum()}"


def test_worms_expose_a_line_through_curved_growth(drawn, edges):
    data, new = (qg.datasets.simulate_growth(2000, seed=seed) for seed in (1, 2))
    new = new[new.age.between(0.1, 19.9)]

    def share_outside(formula):
        outside = []
        for ax in qg.gcrq(formula, data).plot_diagnostics(new, bins=4):
            x, departure = drawn(ax, "worm")[0].get_data()
            grid, _, limit = edges(drawn(ax, "band")[0])
            outside += list(np.abs(departure) > np.interp(x, grid, limit))
        return np.mean(outside)

    assert share_outside("height ~ ps(age)") < 0.25
    assert share_outside("height ~ age") > 0.6


def test_worm_limits_cover_normal_samples():
    worms = [worm(z, np.ones(200)) for z in np.random.default_rng(1).normal(size=(300, 200))]
    covered = [np.abs(departure) < worm_limit(x, 200, 0.9) for x, departure in worms]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.02)


def test_worm_weights_equal_repeated_rows():
    z, counts = np.array([0.3, -1, 2]), np.array([2, 1, 3])
    assert_allclose(worm(z, counts), worm(z.repeat(counts), np.ones(6)))


def test_scores_on_a_floor_and_a_ceiling_become_normal_again():
    y = np.clip(np.random.default_rng(2).normal(size=4000), -1, 0.5)
    middles = stats.norm.ppf([stats.norm.cdf(-1) / 2, (1 + stats.norm.cdf(0.5)) / 2])
    z = np.select([y == -1, y == 0.5], list(middles), y)
    assert stats.kstest(spread_at_bounds(z, y, (-1, 0.5)), "norm").pvalue > 0.05


def test_given_axes_set_the_number_of_bands(simple):
    assert simple.plot_diagnostics(ax=plt.subplots()[1]).get_title() == "n = 400"
    assert len(simple.plot_diagnostics(ax=plt.subplots(1, 3)[1])) == 3


def test_what_cannot_be_drawn_is_explained(additive, rows):
    bare = qg.gcrq("y ~ 1", rows, tau=0.5)
    for call, message in [
        (bare.plot_terms, "no term but the intercept"),
        (bare.plot_selection, "No smoothing parameter"),
        (bare.plot_diagnostics, "more than one curve"),
        (lambda: additive.plot_terms("w"), "cannot show"),
        (lambda: additive.plot_coefficients([]), "empty"),
        (lambda: additive.plot_terms(ax=plt.gca()), "3 panels, but ax holds 1"),
        (lambda: additive.plot_diagnostics(by="x", bins=50), "1 to 36 groups"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
