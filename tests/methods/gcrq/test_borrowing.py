"""``borrow=True``: against known truths, and the invariants of any estimator."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr, ndtri

import qgrowth as qg
from benchmarks.clinical import Z, error_in_z
from benchmarks.populations import CLINICAL, POPULATIONS
from qgrowth.methods.gcrq.borrowing import pooled
from qgrowth.methods.gcrq.borrowing.family import Distributions

TAU = [0.03, 0.5, 0.97]
pytestmark = pytest.mark.filterwarnings("ignore::qgrowth.QGrowthWarning")


def groups(seed, n=200):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(0, 20, n), "g": rng.choice(["a", "b", "c"], n)})
    return data.assign(
        y=np.exp(0.4 * np.sqrt(data.x) + (data.g == "b") / 3 + rng.normal(0, 0.2, n))
    )


@pytest.mark.parametrize(("name", "most"), [("weight", 0.75), ("onset", 0.95), ("impaired", 1.1)])
def test_it_gains_on_most_shapes_and_loses_little_on_a_mixture(name, most):
    population = CLINICAL[name]
    data = population.draw(0, rows=1500)
    plain, pooled = (
        error_in_z(population, qg.gcrq("y ~ ps(x)", data, tau=ndtr(Z), borrow=borrow))
        for borrow in (False, True)
    )
    assert pooled < most * plain


def test_scores_have_mean_zero_and_the_variance_of_their_information():
    z = ndtri((np.arange(4000) + 0.5) / 4000)
    components = np.array([[1.0, 0.3, 0.2, 0.1]])
    y = Distributions(components).quantiles(z)[0]
    every = Distributions(np.repeat(components, len(y), axis=0))
    floor = np.quantile(y, 0.3)
    censored = np.array([np.where(y <= floor, -np.inf, y), np.maximum(y, floor)])
    for intervals, limits in (np.array([y, y]), None), (censored, np.array([floor, np.inf])):
        scores = every.scores(every.normal_scores(intervals), limits)
        information = Distributions(components).information(limits)
        errors = np.sqrt(np.diag(information[0]))
        assert_allclose(scores.mean(axis=0) / errors, 0, atol=0.01)
        assert_allclose(scores.std(axis=0) / errors, 1, atol=0.12)


@settings(max_examples=4)
@given(st.integers(0, 99), st.sampled_from(["ps(x, monotone=True)", "ps(x, by=g, ndx=5)"]))
def test_names_order_and_units_change_nothing(seed, smooth):
    data = groups(seed)
    other = data.assign(g=data.g.map(dict(zip("abc", "zyx", strict=True))), x=12 * data.x + 5)
    other = other.assign(y=1.8 * data.y - 32)
    first, second = (qg.gcrq(f"y ~ g + {smooth}", d, borrow=True) for d in (data, other[::-1]))
    assert_allclose((second.predict(other) + 32) / 1.8, first.fittedvalues, atol=1e-5)


def test_a_negated_response_gives_the_mirror_image():
    data = groups(1, 301)
    up, down = (qg.gcrq(f"{y} ~ ps(x)", data, tau=TAU, borrow=True) for y in ("y", "I(-y)"))
    assert_allclose(-down.fittedvalues.to_numpy()[:, ::-1], up.fittedvalues, atol=1e-4)
    assert "log(y" in str(up.summary())
    assert "-log(" in str(down.summary())


def test_the_summary_names_a_normal_shape_on_the_scale_of_y():
    x = np.linspace(0, 1, 400)
    noise = np.random.default_rng(0).permutation(ndtri((np.arange(400) + 0.5) / 400))
    fit = qg.gcrq("y ~ ps(x)", {"x": x, "y": np.sin(5 * x) + noise / 4}, borrow=True)
    text = " ".join(str(fit.summary()).split())
    assert "scale of y," in text
    assert "a normal shape" in text


def test_each_curve_is_the_optimum_of_its_own_linear_program():
    fit = qg.gcrq("y ~ g + ps(x, monotone=True)", groups(2), tau=TAU, borrow=True)
    for tau in TAU:
        assert fit.problem(tau).solve(solver="HIGHS") == pytest.approx(fit.objective[tau], 1e-6)


def test_a_given_lam_still_smooths():
    data, at = groups(3, 400), {"x": np.linspace(1, 19, 30)}
    stiff, loose = (
        qg.gcrq(f"y ~ ps(x, d=2, lam={lam})", data, tau=TAU, borrow=True).predict(at).diff().diff()
        for lam in (1e5, 0.01)
    )
    assert stiff.abs().max().max() < 1e-5 < 0.01 < loose.abs().max().min()


def test_a_typing_error_carries_no_curve():
    data = groups(4, 400)
    wrong = data.assign(y=data.y.mask(data.index == data.x.idxmin(), 900))
    clean, moved = (qg.gcrq("y ~ ps(x)", d, tau=TAU, borrow=True) for d in (data, wrong))
    ratios = moved.fittedvalues / clean.fittedvalues
    assert np.abs(np.log(ratios)).mean().max() < 0.05


def test_curves_follow_a_pile_at_an_undeclared_ceiling():
    rng = np.random.default_rng(5)
    x = rng.uniform(size=800)
    y = np.minimum(1.1 - 0.4 * x + 0.1 * rng.normal(size=800), 1)
    fit = qg.gcrq("y ~ ps(x)", {"x": x, "y": y}, tau=TAU, borrow=True)
    assert_allclose(
        fit.fittedvalues, np.minimum(1.1 - 0.4 * x[:, None] + 0.1 * ndtri(TAU), 1), atol=0.05
    )


def hormone(seed, n):
    """It rises two hundredfold in puberty, and is recorded at whole ages."""
    rng = np.random.default_rng(seed)
    age, z = rng.integers(6, 70, n), rng.normal(size=n)
    y = np.exp(0.5 * z) * (2 + 400 * expit((age - 13 + z) / 0.6))
    return pd.DataFrame({"age": age, "y": y, "noise": rng.normal(size=n)})


@pytest.mark.parametrize("seed", range(3))
def test_a_positive_measure_stays_positive(seed):
    data, tau = hormone(seed, 400), [0.001, 0.002, 0.5, 0.97]
    fit = qg.gcrq("y ~ ps(age)", data, tau=tau, borrow=True)
    assert fit.predict({"age": np.linspace(6, 69, 2000)}).min().min() > 0
    assert fit.problem(0.001).solve(solver="HIGHS") == pytest.approx(fit.objective[0.001], 1e-5)
    additive = qg.gcrq("y ~ ps(age) + noise", data, tau=tau, borrow=True)
    assert additive.fittedvalues.min().min() > 0


def test_the_low_years_of_a_hormone_keep_their_own_spread():
    fit = qg.gcrq("y ~ ps(age)", hormone(0, 1000), tau=TAU, borrow=True)
    assert_allclose(fit.predict({"age": 7}).iloc[0], 2 * np.exp(0.5 * ndtri(TAU)), rtol=0.6)


def test_the_origin_of_a_logarithm_lies_below_a_pile_of_zeros():
    rng = np.random.default_rng(1)
    age = rng.uniform(2, 18, 500)
    data = {"age": age, "y": rng.poisson(np.exp(0.15 * age - 1))}
    z = qg.gcrq("y ~ ps(age)", data, borrow=True).centiles().z
    assert z[data["y"] == 0].min() > -4


def test_rows_of_almost_no_weight_add_no_information():
    data, at = groups(8, 1500), {"x": [3, 10, 17]}
    weights = np.where(data.index < 300, 1, 1e-6)
    weighted = qg.gcrq("y ~ ps(x, ndx=8)", data, tau=TAU, borrow=True, weights=weights)
    alone = qg.gcrq("y ~ ps(x, ndx=8)", data[:300], tau=TAU, borrow=True)
    assert_allclose(weighted.standard_errors(at), alone.standard_errors(at), rtol=0.2)


def test_derivatives_are_those_of_the_quantiles():
    components, z = np.array([[1.0, 0.3, -0.6, 0.2, 0.1]]), np.array([-4.0, -1.2, 0.3, 2.5])
    moved = Distributions(components + 1e-6 * np.eye(5)).quantiles(z)
    differences = (moved - Distributions(components).quantiles(z)) / 1e-6
    assert_allclose(Distributions(components).derivatives(z)[0], differences, rtol=1e-4, atol=1e-6)


def test_a_large_sample_ignores_row_order_and_sign():
    data = groups(9, 8000).assign(y=lambda d: d.y.round(2))
    up = qg.gcrq("y ~ ps(x, ndx=6)", data, tau=0.9, borrow=True)
    down = qg.gcrq("I(-y) ~ ps(x, ndx=6)", data[::-1], tau=0.1, borrow=True)
    assert_allclose(-down.predict(data), up.fittedvalues, atol=1e-4)


def test_thinning_many_rows_hardly_moves_a_curve(monkeypatch):
    data = groups(10, 3000).assign(g=lambda d: np.where(d.index < 60, "rare", "common"))
    formula = "y ~ g + ps(x, by=g, ndx=4)"
    whole = qg.gcrq(formula, data, tau=TAU, borrow=True)
    monkeypatch.setattr(pooled, "FEW_ROWS", 0)
    monkeypatch.setattr(pooled, "ROWS_FOR_A_COLUMN", 100)
    first, second = (qg.gcrq(formula, d, tau=TAU, borrow=True) for d in (data, data[::-1]))
    assert_allclose(second.predict(data), first.fittedvalues, atol=1e-5)
    moved = (first.fittedvalues - whole.fittedvalues).abs() / whole.standard_errors(data)
    assert moved.max().max() < 0.1


def test_copies_in_a_cluster_add_no_information():
    data, at = groups(6, 300).assign(id=range(300)), {"x": [3, 10, 17]}
    once, thrice = (
        qg.gcrq("y ~ ps(x, ndx=8)", d, tau=TAU, borrow=True, cluster="id")
        for d in (data, pd.concat([data] * 3, ignore_index=True))
    )
    errors = once.standard_errors(at)
    assert_allclose(thrice.standard_errors(at), errors, rtol=0.25)
    assert ((thrice.predict(at) - once.predict(at)).abs() < errors).all().all()


def test_standard_errors_are_those_of_the_borrowed_curves():
    data, at = POPULATIONS["sine"].draw(7), {"x": np.linspace(0.1, 0.9, 9)}
    plain = qg.gcrq("y ~ ps(x)", data, tau=TAU).standard_errors(at)
    fit = qg.gcrq("y ~ ps(x)", data, tau=TAU, borrow=True, n_boot=60, seed=0)
    sandwich, bootstrap = (fit.standard_errors(at, method=m) for m in ("sandwich", "bootstrap"))
    assert_allclose((sandwich / bootstrap).mean(), 1, atol=0.25)
    assert sandwich[0.97].mean() < 0.85 * plain[0.97].mean()


def test_a_rare_group_in_a_small_skewed_sample_leaves_the_curves_calibrated():
    rng, tau = np.random.default_rng(3), [0.1, 0.25, 0.5, 0.75, 0.9]
    x, z = rng.uniform(size=(2, 60))
    y, g = np.exp(2 * x + rng.normal(size=60)), np.where(np.arange(60) < 8, "rare", "common")
    formula = "y ~ g + ps(x, by=g, monotone=1) + ps(z)"
    fit = qg.gcrq(formula, {"x": x, "z": z, "g": g, "y": y}, tau=tau, borrow=True)
    assert_allclose((y[:, None] < fit.fittedvalues.to_numpy()).mean(axis=0), tau, atol=0.08)
