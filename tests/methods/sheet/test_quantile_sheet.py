import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from scipy import stats

from qgrowth import load
from qgrowth.errors import ConvergenceWarning, ExtrapolationWarning, InputError, QGrowthWarning
from qgrowth.methods.sheet.entry import quantile_sheet

TAU = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])


def truth(x, tau):
    return (3 + np.sin(4 * x)) * np.exp((0.1 + 0.1 * x) * stats.norm.ppf(tau))


def draw(rows, seed=0):
    x, u = np.random.default_rng(seed).uniform(size=(2, rows))
    return pd.DataFrame({"x": x, "y": truth(x, u)})


@pytest.fixture(scope="module")
def data():
    return draw(1000)


@pytest.fixture(scope="module")
def sheet(data):
    return quantile_sheet("y ~ ps(x)", data, tau=TAU, folds=5)


def test_curves_are_near_the_truth_at_fitted_and_other_levels(sheet, data):
    tau = np.array([0.05, 0.333, 0.5, 0.95])
    error = sheet.predict(data, tau=tau) - truth(data.x.to_numpy()[:, None], tau)
    assert sheet.converged
    assert np.sqrt((error**2).mean()).max() < 0.1


@pytest.mark.parametrize("lam", [None, (1, 1e8)])
def test_share_below_each_curve_is_near_tau_for_a_skewed_response(lam):
    data = draw(400)
    data["y"] = data.x + np.random.default_rng(3).exponential(size=400)
    fit = quantile_sheet("y ~ ps(x)", data, tau=TAU, lam=lam, folds=10 if lam else 3)
    np.testing.assert_allclose((fit.resid < 0).mean(), TAU, atol=0.03)


@pytest.mark.filterwarnings("ignore::qgrowth.errors.QGrowthWarning")
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0, 1e-3, 1, 1e12]), st.sampled_from([-1, 0, 1]))
def test_never_crosses_and_keeps_its_direction(seed, lam, sign):
    data = draw(25, seed)
    fit = quantile_sheet(f"y ~ ps(x, ndx=5, monotone={sign})", data, lam=lam)
    tau = np.linspace(0.01, 0.99, 99)
    inside = fit.predict({"x": np.linspace(data.x.min(), data.x.max(), 200)}, tau=tau).to_numpy()
    assert fit.converged
    assert np.diff(inside, axis=1).min() > 0
    assert (sign * np.diff(inside, axis=0)).min() >= 0
    assert np.diff(fit.predict({"x": [-5, 5]}, tau=tau), axis=1).min() > 0


def test_concave_holds(data):
    fit = quantile_sheet("y ~ ps(x, ndx=5, concave=-1)", data[:200], lam=1)
    assert np.diff(fit.predict({"x": np.linspace(0.1, 0.9, 30)}), 2, axis=0).min() > -1e-12


def test_units_and_the_total_weight_do_not_matter():
    data = draw(150).assign(w=np.tile([1.0, 2, 5], 50))
    other = pd.DataFrame({"x": 365 * data.x + 40, "y": data.y / 1e5 - 3, "w": data.w * 1e4})
    one, two = (quantile_sheet("y ~ ps(x)", d, weights="w", folds=3) for d in (data, other))
    np.testing.assert_allclose((two.fittedvalues + 3) * 1e5, one.fittedvalues, atol=1e-5)
    np.testing.assert_allclose(one.lambdas, two.lambdas, rtol=1e-5)


def test_whole_weights_equal_repeated_rows():
    data = draw(90).assign(w=np.tile([1, 2, 5], 30))
    weighted = quantile_sheet("y ~ ps(x, ndx=5)", data, weights="w", lam=(1, 10))
    repeated = quantile_sheet("y ~ ps(x, ndx=5)", data.loc[data.index.repeat(data.w)], lam=(1, 10))
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-6)
    np.testing.assert_allclose(weighted.objective, repeated.objective, rtol=1e-6)


def test_a_curve_does_not_depend_on_the_other_levels_asked_for(data):
    alone, among = (quantile_sheet("y ~ ps(x)", data, tau=t, lam=1) for t in (0.9, TAU))
    np.testing.assert_allclose(alone.fittedvalues[0.9], among.fittedvalues[0.9])


def test_reported_lam_reproduces_the_fit(sheet, data):
    again = quantile_sheet("y ~ ps(x)", data, tau=TAU, lam=sheet.lambdas[0.5].to_numpy())
    np.testing.assert_allclose(again.params, sheet.params)


def test_cross_validation_picks_the_candidate_with_the_least_held_out_loss():
    data = draw(200).assign(fold=np.arange(200) % 2)
    formula, candidates = f"y ~ ps(x, d=2, knots={list(range(-3, 12))})", [1e-4, 30, 1e6]
    data["x"] *= 8

    def held_out(lam, fold):
        fit = quantile_sheet(formula, data[data.fold != fold], tau=TAU, lam=(lam, 10))
        rows = data[data.fold == fold]
        residual = rows.y.to_numpy()[:, None] - fit.predict(rows, extrapolate="nan")
        return (residual * (TAU - (residual < 0))).sum().sum()

    best = min(candidates, key=lambda lam: held_out(lam, 0) + held_out(lam, 1))
    fit = quantile_sheet(formula, data, lam=(candidates, 10), folds="fold")
    assert list(fit.lambdas[0.5]) == [best, 10]


def test_a_large_lam_leaves_the_polynomial_that_the_penalty_ignores(data):
    fit = quantile_sheet("y ~ ps(x, ndx=8, d=2, lam=1e12)", data[:200], lam=(None, 1))
    np.testing.assert_allclose(
        np.diff(fit.predict({"x": [0.2, 0.5, 0.8]}), 2, axis=0), 0, atol=1e-5
    )
    np.testing.assert_allclose(fit.edf.loc["ps(x)"], 1, atol=0.01)


@pytest.mark.parametrize("transform", [None, "log"])
def test_cdf_inverts_the_sheet_and_density_is_its_slope(data, transform):
    fit = quantile_sheet("y ~ ps(x)", data, lam=(10, 1000), transform=transform)
    tau = np.array([0.02, 0.3, 0.5, 0.77, 0.98])
    y, above = (fit.predict({"x": 0.4}, tau=t).to_numpy()[0] for t in (tau, tau + 1e-6))
    rows = pd.DataFrame({"x": 0.4, "y": y})
    np.testing.assert_allclose(fit.cdf(rows), tau, atol=1e-6)
    np.testing.assert_allclose(fit.density(rows), 1e-6 / (above - y), rtol=2e-3)
    grid = pd.DataFrame({"x": 0.4, "y": np.linspace(0.5, 9, 2000)})
    assert np.trapezoid(fit.density(grid), grid.y) == pytest.approx(1, abs=2e-3)
    known = stats.lognorm(0.14, scale=truth(0.4, 0.5))
    np.testing.assert_allclose(fit.cdf(grid), known.cdf(grid.y), atol=0.06)


@pytest.mark.parametrize("method", ["cdf", "density"])
def test_distribution_keeps_the_index_and_missing_rows_and_warns_outside(sheet, method):
    rows = pd.DataFrame({"x": [0.5, np.nan, 0.5, 2], "y": [4, 4, np.nan, 4]}, index=list("abcd"))
    with pytest.warns(ExtrapolationWarning):
        values = getattr(sheet, method)(rows)
    assert values.isna().to_dict() == {"a": False, "b": True, "c": True, "d": False}


def test_tables_files_and_bands_come_with_it(sheet, tmp_path):
    sheet.save(tmp_path / "sheet.json")
    at = {"x": [0.2, 0.7]}
    for copy in load(tmp_path / "sheet.json"), pickle.loads(pickle.dumps(sheet)):
        pd.testing.assert_frame_equal(copy.predict(at, tau=0.42), sheet.predict(at, tau=0.42))
    np.testing.assert_allclose(sheet.chart(at), sheet.predict(at))
    np.testing.assert_allclose(sheet.centiles().centile, 100 * sheet.cdf())
    assert "5-fold cross-validation" in str(sheet.summary())
    bands = sheet.bootstrap_bands(at, n_boot=30, seed=1)
    assert ((bands.lower < bands.fit) & (bands.fit < bands.upper)).all()
    assert (bands.upper - bands.lower).between(0.03, 0.8).all()


def test_plot_sheet_draws_a_surface_or_contours(sheet):
    surface, contours = sheet.plot_sheet(), sheet.plot_sheet(ax=plt.subplots()[1])
    assert (surface.get_xlabel(), surface.get_zlabel(), len(surface.lines)) == ("x", "y", len(TAU))
    assert contours.get_ylim() == pytest.approx((0.01, 0.99))
    plt.close("all")


def test_an_unsettled_fit_says_so(data):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not quantile_sheet("y ~ ps(x)", data, lam=1, max_iter=1).converged


def test_folds_at_a_fixed_lam_are_warned_of():
    with pytest.warns(QGrowthWarning, match="folds does nothing"):
        quantile_sheet("y ~ ps(x)", draw(60), lam=1, folds=3)


def test_a_response_that_jumps_is_warned_of(data):
    with pytest.warns(QGrowthWarning, match="heavy ties"):
        quantile_sheet("y ~ ps(x)", data.assign(y=(data.index % 5 == 0) * 1.0), tau=TAU, lam=1)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "one ps"),
        ("y ~ g + ps(x)", {}, "each group"),
        ("y ~ ps(x, by=g)", {}, "one ps"),
        ("y ~ ps(C(g))", {}, "one ps"),
        ("y ~ ps(x, penalty='l1')", {}, "squared"),
        ("y ~ ps(x, penalty='curvature')", {}, "squared"),
        ("y ~ ps(x, ad=0.5)", {}, "no option ad"),
        ("y ~ ps(x, d=0)", {}, "d of 1"),
        ("y ~ ps(x, ndx=500)", {}, "smaller ndx"),
        ("y ~ ps(x, lam=1)", {"lam": 2}, "twice"),
        ("y ~ ps(x)", {"lam": (1, 2, 3)}, "pair"),
        ("y ~ ps(x)", {"lam": (1, -2)}, "pair"),
        ("y ~ ps(x)", {"lam": (np.nan, "a")}, "pair"),
        ("y ~ ps(x)", {"folds": 1}, "folds"),
        ("y ~ ps(x)", {"cluster": "g"}, "clusters"),
        ("y ~ ps(x)", {"monotone": True}, "inside the term"),
        ("y ~ ps(x)", {"wieghts": "x"}, "Did you mean weights"),
    ],
)
def test_refusals_say_what_to_do(formula, options, message):
    with pytest.raises(InputError, match=message):
        quantile_sheet(formula, draw(60).assign(g=["a", "b"] * 30), **options)
