"""te(): against the primal on a stock solver, a known truth, and its own invariants."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy.interpolate import BSpline

import qgrowth as qg

TAU = [0.1, 0.5, 0.9]


def truth(a, b):
    return 2 * np.sin(3 * a) * np.cos(2 * b) + a * b


def diagonal(n, seed=0):
    """Rows along a diagonal, so that two corners of the box are empty."""
    rng = np.random.default_rng(seed)
    a = rng.uniform(size=n)
    b = a + 0.25 * rng.normal(size=n)
    y = truth(a, b) + (0.1 + 0.3 * a) * rng.normal(size=n)
    return pd.DataFrame(dict(a=a, b=b, y=y, g=rng.choice(["f", "m"], n), z=rng.normal(size=n)))


def box(data, count=25):
    sides = (np.linspace(data[name].min(), data[name].max(), count) for name in "ab")
    a, b = np.meshgrid(*sides, indexing="ij")
    return pd.DataFrame({"a": a.ravel(), "b": b.ravel(), "g": "f", "z": 0.0})


def splines(x, ndx):
    low, high = x.min() - 0.01 * np.ptp(x), x.max() + 0.01 * np.ptp(x)
    return BSpline(low + (high - low) / ndx * np.arange(-3, ndx + 4), np.eye(ndx + 3), 3)(x)


DATA, SMALL = diagonal(600), diagonal(200)


@pytest.fixture(scope="module")
def fit():
    return qg.gcrq("y ~ te(a, b)", DATA, tau=TAU)


@pytest.mark.parametrize(("penalty", "power"), [("l1", 1), ("l2", 2)])
def test_objective_is_the_primal_optimum(penalty, power):
    options = f"ndx=(3, 4), lam=c(0.5, 2), monotone=(0, 'decreasing'), penalty='{penalty}'"
    ours = qg.gcrq(f"y ~ te(a, b, {options})", SMALL, tau=0.8)
    coefs = cp.Variable((6, 7))
    surface = cp.multiply(splines(SMALL.a, 3) @ coefs, splines(SMALL.b, 4))
    residual = SMALL.y.to_numpy() - cp.sum(surface, axis=1)
    along_a, along_b = (cp.sum(cp.abs(cp.diff(coefs, 2, axis=k)) ** power) for k in (0, 1))
    objective = cp.sum(cp.maximum(0.8 * residual, -0.2 * residual)) + along_a / 4 + along_b
    best = cp.Problem(cp.Minimize(objective), [cp.diff(coefs, axis=1) <= 0]).solve("CLARABEL")
    assert ours.objective[0.8] == pytest.approx(best, rel=1e-6)
    assert ours.lambdas[0.8].to_dict() == {"te(a, b)[a]": 0.5, "te(a, b)[b]": 2}


def test_it_finds_the_surface_and_never_crosses_on_the_box(fit):
    assert np.std(fit.fittedvalues[0.5] - truth(DATA.a, DATA.b)) < 0.06
    assert np.diff(fit.predict(box(DATA, 60))).min() > 0


def test_order_in_the_empty_corners_costs_the_fit_little(fit):
    free = qg.gcrq("y ~ te(a, b)", DATA, tau=TAU, noncrossing=False)
    assert (fit.loss / free.loss).max() < 1.02


def test_the_order_and_units_of_the_covariates_do_not_matter(fit):
    swapped = qg.gcrq("y ~ te(b, a)", DATA.assign(a=5 - 12 * DATA.a), tau=TAU)
    np.testing.assert_allclose(swapped.fittedvalues, fit.fittedvalues, atol=1e-5)


@pytest.mark.parametrize(
    ("penalty", "select"), [("l1", "hfs"), ("l1", "sic"), ("l2", "hfs"), ("l2", "likelihood")]
)
def test_each_direction_gets_its_own_smoothness(penalty, select):
    rng = np.random.default_rng(1)
    a, b = rng.uniform(size=(2, 300))
    data = {"a": a, "b": b, "y": np.sin(7 * a) * (1 + b) + 0.2 * rng.normal(size=300)}
    fit = qg.gcrq(f"y ~ te(a, b, ndx=(6, 2), penalty='{penalty}')", data, tau=0.5, select=select)
    assert fit.lambdas.iloc[1, 0] > 3 * fit.lambdas.iloc[0, 0]
    assert fit.edf.iloc[0, 0] > 2 * fit.edf.iloc[1, 0]


def test_edf_counts_the_rows_that_the_surface_passes_through():
    fit = qg.gcrq("y ~ te(a, b, lam=(0.3, 0.5))", SMALL, tau=0.5)
    assert 1 + fit.edf[0.5].sum() == pytest.approx((fit.resid[0.5].abs() < 1e-7).sum())


@pytest.mark.parametrize(
    "right", ["g + te(a, b, by=g)", "z + te(a, b) + ps(a)", "te(a, b, ndx=2) + te(a, z, ndx=2)"]
)
def test_it_mixes_with_other_terms_and_is_saved(tmp_path, right):
    fit = qg.gcrq(f"y ~ {right}", SMALL, tau=TAU)
    assert np.std(fit.fittedvalues[0.5] - truth(SMALL.a, SMALL.b)) < 0.15
    curves = fit.predict(box(SMALL))
    assert np.diff(curves).min() > 0
    fit.save(tmp_path / "surface.json")
    loaded = qg.load(tmp_path / "surface.json")
    np.testing.assert_array_equal(loaded.predict(box(SMALL)), curves)
    assert loaded.centiles(SMALL).equals(fit.centiles(SMALL))


def test_borrowing_bounds_and_the_bootstrap():
    data = SMALL.assign(y=SMALL.y.clip(lower=0))
    fit = qg.gcrq("y ~ te(a, b)", data, tau=TAU, borrow=True, bounds=(0, None), n_boot=10, seed=0)
    assert np.std(fit.fittedvalues[0.5] - truth(data.a, data.b).clip(lower=0)) < 0.12
    assert fit.predict(box(data)).min(axis=None) == 0
    assert np.isfinite(fit.bse).all(axis=None)


def test_contours_are_the_centile_and_keep_to_the_data(fit):
    lines = next(c for c in fit.plot_terms(tau=0.9).collections if c.get_gid() == "contour")
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        a, b = path.vertices.T
        if len(a):
            np.testing.assert_allclose(fit.predict({"a": a, "b": b})[0.9], level, atol=0.01)
            assert np.abs(a - b).max() < 1
    assert len(fit.plot_terms(tau=TAU)) == len(fit.plot(at={"b": [0.2, 0.5, 0.8]})) == 3
    plt.close("all")


@pytest.mark.parametrize(
    ("right", "said"),
    [
        ("te(a)", "two different columns"),
        ("te(a, a)", "two different columns"),
        ("te(a, b, z)", "two different columns"),
        ("te(a, C(g))", "is a factor"),
        ("te(a, b, ndx=(1, 2, 3))", "a pair"),
        ("te(a, b, ndx=40)", "the limit is 1,000"),
        ("te(a, b, k=5)", "ndx"),
        ("te(a, b, penalty='curvature')", "differences"),
        ("te(a, b) + te(b, a)", "twice"),
        ("te(a, b) + a", "collinear"),
        ("te(a, b):g", "by="),
        ("s(a, b)", r"te\(a, b\)"),
    ],
)
def test_refusals(right, said):
    with pytest.raises(qg.InputError, match=said):
        qg.gcrq(f"y ~ {right}", SMALL)
