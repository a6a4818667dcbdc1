"""What must hold for every chart: order, shape, units, weights, and independence of rows."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import qgrowth as qg

TAU = [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]
NHANES = qg.datasets.load_nhanes()
HEADLINE = "height ~ gender + ps(age) + ps(weight, monotone=True)"


def noisy(seed, n=90):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(0.05, 1, n), "z": rng.normal(size=n)})
    data["w"], data["g"] = rng.uniform(-1, 2, n), rng.choice(list("abc"), n)
    data["site"] = rng.integers(0, 6, n)
    data["y"] = 8 + np.log(data.x) + data.z / 2 + (1.1 - data.x) * rng.normal(size=n)
    return data


def box(data, points=9):
    axes = {name: np.linspace(data[name].min(), data[name].max(), points) for name in "zw"}
    axes |= {"x": np.linspace(data.x.min(), data.x.max(), 60), "g": list("abc"), "site": range(6)}
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


@pytest.mark.parametrize("borrow", [False, True])
def test_headline_chart(no_fallback, borrow):
    fit = qg.gcrq(HEADLINE, NHANES, tau=TAU, borrow=borrow)
    weights = np.linspace(NHANES.weight.min(), NHANES.weight.max(), 200)
    grid = itertools.product(["Female", "Male"], np.linspace(2, 19, 120), weights)
    curves = fit.predict(pd.DataFrame(grid, columns=["gender", "age", "weight"])).to_numpy()
    assert np.diff(curves, axis=1).min() > 0
    assert np.diff(curves.reshape(-1, 200, 7), axis=1).min() > -1e-9
    np.testing.assert_allclose((fit.resid < 0).mean(), TAU, atol=0.01)
    pd.testing.assert_frame_equal(fit.predict(NHANES), fit.fittedvalues)
    assert fit.converged


FORMULAS = [
    "x + z + w",
    "g * x + z:w",
    "x + I(x^2) + log(x)",
    "poly(x, 3) + z",
    "x + I(x > 0.5) + I(abs(z))",
    "ps(x, lam=0) + ps(z, lam=0.1)",
    "z + ps(x) + ps(x, by=z)",
    "g + ps(x, by=g, monotone=1) + ps(z, by=g, shared_pen=True)",
    "g + ps(x) + ps(x, by=g)",
    "ps(sqrt(x), concave=1) + x:z",
    "ps(x, penalty='l2') + ps(C(site)) + ps(z, w)",
    "ps(x, ad=0.8) + g:z",
    "0 + ps(x, by=g, dropc=FALSE, center=FALSE)",
    "ps(x, deg=1, d=1) + ps(x, by=w, ndx=3) + w",
]


@pytest.mark.parametrize("right", FORMULAS)
@pytest.mark.parametrize("options", [{}, {"bounds": (4, 10)}, {"borrow": True}], ids=str)
def test_no_crossing_on_the_box(right, options):
    if options.get("borrow") and "ps" not in right:
        options = {"transform": "log"}
    data = noisy(len(right))
    data["y"] = data.y.clip(4, 10)
    fit = qg.gcrq(f"y ~ {right}", data, tau=[0.1, 0.3, 0.45, 0.5, 0.55, 0.9], **options)
    curves = fit._curves
    index, columns = curves.layout.read(box(data, 4))
    # The bare linear predictor, so that no step after the program can hide a crossing.
    fitted = curves.design(curves.locate(columns, len(index))) @ curves.coefs
    assert np.diff(fitted, axis=1).min() > (-1e-8 if "bounds" in options else 0)


def test_separate_fits_would_cross():
    data = noisy(1)
    fit = qg.gcrq("y ~ x + z + w", data, tau=[0.45, 0.5, 0.55], noncrossing=False)
    assert np.diff(fit.predict(box(data, 2)), axis=1).min() < 0


MODELS = st.sampled_from(
    [
        ("y ~ g + ps(x, monotone=1)", {}),
        ("y ~ z + ps(x) + ps(x, by=z)", {"single_lambda": False}),
        ("y ~ ps(x, penalty='curvature')", {}),
        ("y ~ ps(x, ad=1) + ps(z, w, st=TRUE)", {}),
        ("y ~ ps(x) + w", {"borrow": True}),
        ("y ~ ps(x)", {"edf": "trace"}),
        ("y ~ x * g", {}),
    ]
)
UNITS = st.sampled_from([1e-5, 0.01, 2.54, 1e5])


@settings(max_examples=30)
@example(2, ("y ~ ps(x) + w", {"borrow": True}), 1e-5, 1e-5)
@given(st.integers(0, 99), MODELS, UNITS, UNITS)
def test_units_and_row_order_change_no_chart(seed, model, y_unit, x_unit):
    data = noisy(seed, 200)
    other = data.assign(y=(data.y + 50) * y_unit, x=(data.x + 3) * x_unit, z=data.z / x_unit)
    first, second = (qg.gcrq(model[0], d, **model[1]) for d in (data, other[::-1]))
    np.testing.assert_allclose(second.predict(other) / y_unit - 50, first.fittedvalues, atol=1e-5)


@pytest.mark.parametrize("term", ["ps(x)", "ps(x, ndx=9, lam=1)"])
def test_reversing_x_changes_no_chart(term):
    data = noisy(3, 400)
    first, second = (qg.gcrq(f"y ~ {term}", d) for d in (data, data.assign(x=-data.x)))
    np.testing.assert_allclose(second.fittedvalues, first.fittedvalues, atol=1e-6)


@settings(max_examples=12)
@given(st.integers(0, 99), st.sampled_from(["l1", "l2"]))
def test_whole_weights_equal_repeated_rows(seed, penalty):
    data = noisy(seed, 150)
    data["n"] = np.random.default_rng(seed).integers(0, 4, len(data))
    formula = f"y ~ g + ps(x, lam=2, penalty='{penalty}')"
    weighted = qg.gcrq(formula, data, weights="n")
    repeated = qg.gcrq(formula, data.loc[data.index.repeat(data.n)])
    np.testing.assert_allclose(weighted.objective, repeated.objective, rtol=1e-6)
    if penalty == "l1":
        np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"select": "sic"}, {"borrow": True}], ids=str)
def test_scaling_the_weights_changes_no_automatic_fit(options):
    data = noisy(5, 300)
    weights = np.random.default_rng(0).uniform(0.2, 3, 300)
    fits = [
        qg.gcrq("y ~ ps(x)", data, weights=w, **options) for w in (weights, 5000 * weights, None)
    ]
    np.testing.assert_allclose(fits[1].fittedvalues, fits[0].fittedvalues, atol=1e-5)
    np.testing.assert_allclose(fits[1].lambdas, 5000 * fits[0].lambdas, rtol=1e-6)
    assert (fits[2].fittedvalues - fits[0].fittedvalues).abs().max().max() > 0.01


@pytest.mark.parametrize("term", ["ps(x{})", "ps(x, penalty='l2'{})", "z + ps(x, by=z{})"])
def test_reported_lam_gives_the_same_fit_again(term):
    data = noisy(6, 300)
    first = qg.gcrq("y ~ " + term.format(""), data)
    second = qg.gcrq("y ~ " + term.format(f", lam={first.lambdas.iloc[0, 0]}"), data)
    np.testing.assert_allclose(second.objective, first.objective, rtol=1e-7)


def test_a_row_depends_on_itself_alone_and_stays_ordered_outside():
    data = noisy(2)
    fit = qg.gcrq("y ~ g + ps(x) + scale(z)", data)
    new = pd.DataFrame({"x": [0.5, -40, 40, np.nan], "z": [0.1, 0, 9, 0], "g": "a"})
    with pytest.warns(qg.ExtrapolationWarning, match="2 of 4 rows") as caught:
        together = fit.predict(new)
    assert len(caught) == 1
    pd.testing.assert_frame_equal(together[:1], fit.predict(new[:1]))
    assert np.diff(together[:3], axis=1).min() > 0
    assert together.iloc[3].isna().all()


def test_ways_to_extrapolate():
    data = noisy(2)
    # An end that several rows share is kept exactly.
    data.loc[:4, "x"] = 1.0
    fit, edge = qg.gcrq("y ~ ps(x)", data, tau=0.5), data.x.max()
    at_edge, slope = (
        f({"x": edge}).iloc[0, 0] for f in (fit.predict, lambda d: fit.derivative("x", d))
    )
    with pytest.warns(qg.ExtrapolationWarning):
        assert fit.predict({"x": edge + 2}).iloc[0, 0] == pytest.approx(
            at_edge + 2 * slope, rel=1e-5
        )
    with pytest.warns(qg.ExtrapolationWarning):
        assert fit.predict({"x": 9}, extrapolate="constant").iloc[0, 0] == at_edge
    assert fit.predict({"x": 9}, extrapolate="nan").isna().all().all()
    with pytest.raises(qg.InputError, match="outside the range"):
        fit.predict({"x": 9}, extrapolate="raise")


@pytest.mark.parametrize("lam", ["", ", lam=0", ", lam=1000", ", penalty='l2'", ", lam=0, ndx=9"])
@pytest.mark.parametrize("kind", ["tied", "two ages", "three ages", "twelve rows", "exact"])
@pytest.mark.parametrize("borrow", [False, True])
def test_awkward_data_fit(kind, lam, borrow):
    rng = np.random.default_rng(4)
    n = 12 if kind == "twelve rows" else 300
    x = rng.integers(0, {"two ages": 2, "three ages": 3}.get(kind, 40), n) * 1.0
    y = x / 20 + (kind != "exact") * rng.normal(size=n)
    data = {"x": x, "y": np.round(y) if kind == "tied" else y}
    fit = qg.gcrq(f"y ~ ps(x, monotone=1{lam})", data, borrow=borrow)
    curves = fit.predict({"x": np.linspace(x.min(), x.max(), 101)}).to_numpy()
    assert np.diff(curves, axis=1).min() > 0
    assert np.diff(curves, axis=0).min() > -1e-8
    assert np.abs(curves - np.median(data["y"])).max() < np.ptp(data["y"]) + 1e-4
    assert (fit.resid[0.5] < -1e-4).mean() <= 0.5 >= (fit.resid[0.5] > 1e-4).mean()


def test_a_typo_does_not_flatten_the_chart():
    data = qg.datasets.simulate_growth(1000, seed=2)
    typo = data.assign(height=data.height.mask(data.index == 7, 1e9))
    clean, spoilt = (qg.gcrq("height ~ ps(age)", d).fittedvalues for d in (data, typo))
    assert (clean - spoilt).abs().mean().max() < 0.3
