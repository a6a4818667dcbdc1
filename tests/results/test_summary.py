from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qgrowth as qg
from qgrowth.results.reference import Reference


@pytest.fixture(scope="module")
def children():
    return qg.datasets.simulate_growth(300, seed=1)


@pytest.fixture(scope="module")
def fit(children):
    data = children.assign(w=np.r_[0, 0, np.nan, np.arange(1.0, 298)])
    return qg.gcrq("height ~ gender + ps(age, monotone=True)", data, tau=[0.1, 0.5], weights="w")


def test_the_tables_hold_the_fit(fit):
    summary, name = fit.summary(), "gender[T.Male]"
    assert list(summary.coefficients.index.unique(0)) == ["Intercept", name]
    row = summary.coefficients.loc[name, 0.5]
    assert_allclose(
        row[["estimate", "se", "p"]], [t.loc[name, 0.5] for t in (fit.params, fit.bse, fit.pvalues)]
    )
    assert_allclose(row[["lower", "upper"]], fit.conf_int().loc[name, 0.5])
    assert_allclose(summary.smooths.loc["ps(age)", "lam"], fit.lambdas.loc["ps(age)"])
    assert_allclose(summary.smooths.loc["ps(age)", "edf"], fit.edf.loc["ps(age)"])
    assert_allclose(summary.quantiles["objective"], fit.objective)
    below = np.average(fit.resid < -1e-3, weights=np.arange(1, 298), axis=0)
    assert_allclose(summary.quantiles["below"], below)


@pytest.mark.parametrize("render", [str, lambda summary: summary._repr_html_()])
def test_both_forms_tell_the_essentials(fit, render):
    shown = render(fit.summary())
    rows = "297 used, 1 dropped for missing values, 2 dropped for zero weight"
    for part in fit.formula, rows, "increasing", "sandwich", f"{fit.bse.iloc[1, 0]:#.4g}":
        assert part in shown


def test_a_single_tau_shows_intervals_and_names_the_method(children):
    shown = str(qg.gcrq("height ~ age", children, tau=0.5, cluster="id", n_boot=10).summary())
    assert "upper" in shown and "bootstrap of 10, 300 clusters" in shown
    assert "Penalised" not in shown


def test_many_tau_and_levels_stay_compact(children):
    data = children.assign(site=children["id"] % 30)
    fit = qg.gcrq("height ~ age + C(site)", data, tau=np.arange(20, 81, 4) / 100, noncrossing=False)
    summary = fit.summary()
    lines = str(summary).splitlines()
    assert len(lines) < 70 and max(map(len, lines)) <= 100
    assert "21 more" in str(summary) and "7 of 16 tau" in str(summary)
    assert len(summary.coefficients) == 31 * 16


def test_the_users_text_stays_text(children):
    data = children.assign(g=np.where(children["id"] % 2, "<script>\x1b[2J", "&"))
    summary = qg.gcrq("height ~ g + I(age < 5)", data, tau=0.5).summary()
    assert "<script>" not in summary._repr_html_() and "&lt;script&gt;" in summary._repr_html_()
    assert "\x1b" not in str(summary)


def test_a_reference_without_data_or_tables(fit):
    assert list(Reference(fit._curves, fit._statistics).summary().coefficients) == ["estimate"]
    empty = dict.fromkeys(fit._statistics.tables, ((), np.empty((0, 2))))
    statistics = replace(fit._statistics, tables=empty, constraints={}, converged=False)
    summary = Reference(fit._curves, statistics).summary()
    assert summary.coefficients.empty and summary.smooths.empty
    assert "below" not in summary.quantiles and "NO" in str(summary)


@pytest.mark.parametrize("tau", [0.5, [0.25, 0.5]])
def test_shares_are_called_shares(children, tau):
    summary = qg.gcrq("height ~ age", children, tau=tau).summary()
    for shown in str(summary), summary._repr_html_():
        assert "share below" in shown and "share on" in shown


def test_a_term_smoothed_to_its_polynomial_is_named_in_place_of_its_lam(tmp_path):
    x = np.linspace(0, 1, 200)
    data = {"x": x, "y": x + np.random.default_rng(0).normal(size=200)}
    straight = qg.gcrq("y ~ ps(x, d=2)", data, tau=0.5)
    assert np.abs(np.diff(straight.fittedvalues[0.5], 2)).max() < 1e-8
    straight.save(tmp_path / "fit.json")
    for one in straight, qg.load(tmp_path / "fit.json"):
        assert "straight line" in str(one.summary())
    data["y"] = np.sin(6 * x) + data["y"] / 10
    forms = [
        qg.gcrq(f"y ~ ps(x, lam={lam})", data, tau=0.5).summary().smooths for lam in (1e9, 0.1)
    ]
    assert [table["form"].item() for table in forms] == ["parabola", ""]


def test_a_lasso_is_called_a_lasso(children):
    summary = qg.gcrq("height ~ age + ps(C(gender), lam=1)", children, tau=0.5).summary()
    assert summary.heading.loc["Lasso", "value"] == "ps(C(gender))"


def test_findings_are_shown_in_words(children):
    data = children.astype({"gender": object})
    data.loc[:2, "gender"] = "<NA>"
    summary = qg.gcrq("height ~ gender + ps(age, lam=1)", data, tau=0.5).summary()
    assert "'gender' holds '<NA>'" in str(summary)
    assert "&lt;NA&gt;&#x27; in row 0" in summary._repr_html_()
    assert len(summary.findings) >= 1


def test_a_polynomial_is_named_beside_a_stray_covariate():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0, 10, 300), 500]
    fit = qg.gcrq("y ~ ps(x, lam=1e5)", {"x": x, "y": rng.normal(size=301)}, tau=0.5)
    assert "parabola" in str(fit.summary())
