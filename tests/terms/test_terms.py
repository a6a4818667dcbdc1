"""Each kind of term and option does what it says, judged against a known truth."""

import numpy as np
import pandas as pd
import pytest

import qgrowth as qg

TAU = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])
GROWTH = qg.datasets.simulate_growth(1500, seed=3)


def distance(fit, truth):
    return np.sqrt(((fit.fittedvalues.to_numpy() - np.asarray(truth)) ** 2).mean(axis=0)).mean()


def wave(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    return pd.DataFrame({"x": x, "y": np.sin(2 * np.pi * x) + 0.3 * rng.normal(size=n)})


def test_defaults_follow_growth_and_borrowing_improves_on_them():
    truth = qg.datasets.true_centiles(GROWTH, TAU)
    plain, borrowed = (
        distance(qg.gcrq("height ~ gender + ps(age, by=gender)", GROWTH, tau=TAU, borrow=b), truth)
        for b in (False, True)
    )
    assert plain < 1.2
    assert borrowed < 0.92 * plain


def test_default_knots_follow_infancy_and_leave_a_wave_alone():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 21, 2000)
    truth = 35 + 12 * (1 - np.exp(-x / 0.4)) + x / 2
    data = {"x": x, "y": truth + rng.normal(size=2000)}
    default, even = (qg.gcrq(f"y ~ ps(x{ndx})", data, tau=0.5) for ndx in ("", ", ndx=9"))
    assert distance(default, truth[:, None]) < 0.6 * distance(even, truth[:, None])
    steps = np.diff(qg.gcrq("y ~ ps(x)", wave(400))._curves.terms[1].bases[0].knots)
    np.testing.assert_allclose(steps, steps[0])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_heavy_penalty_leaves_a_polynomial_in_x(d):
    fit = qg.gcrq(f"height ~ ps(age, lam=1e9, d={d})", GROWTH, tau=0.5)
    polynomial = qg.gcrq("height ~ " + (f"poly(age, {d - 1})" if d > 1 else "1"), GROWTH, tau=0.5)
    assert fit.objective[0.5] == pytest.approx(polynomial.objective[0.5], rel=1e-7)
    assert fit.edf.iloc[0, 0] == d - 1


def test_full_basis_without_intercept_gives_the_same_curves():
    usual, full = (
        qg.gcrq(f"y ~ {right}", wave(200))
        for right in ("ps(x)", "0 + ps(x, dropc=FALSE, center=FALSE)")
    )
    np.testing.assert_allclose(full.fittedvalues, usual.fittedvalues, atol=1e-6)
    assert len(full.params) == len(usual.params)
    assert "Intercept" not in full.params.index


def test_varying_coefficient_and_its_missing_main_effect():
    data = wave(600).assign(z=np.random.default_rng(1).uniform(1, 3, 600))
    truth = data.z * (2 + np.cos(3 * data.x))
    data["y"] = truth + data.y - np.sin(2 * np.pi * data.x)
    fit = qg.gcrq("y ~ z + ps(x, by=z)", data, tau=0.5)
    assert distance(fit, truth.to_frame()) < 0.06
    with pytest.warns(qg.QGrowthWarning, match="no main effect"):
        without = qg.gcrq("y ~ ps(x, by=z)", data, tau=0.5)
    assert distance(without, truth.to_frame()) < 0.06


def test_levels_and_curves_share_a_lam_only_when_asked():
    data = wave(600).assign(g=["a", "b"] * 300)
    data.loc[data.g == "b", "y"] -= np.sin(2 * np.pi * data.x)
    apart = qg.gcrq("y ~ g + ps(x, by=g)", data).lambdas
    assert list(apart.index) == ["ps(x):g[a]", "ps(x):g[b]"]
    assert apart.iloc[1, 0] > 3 * apart.iloc[0, 0]
    assert (apart.nunique(axis=1) == 1).all()
    assert qg.gcrq("y ~ g + ps(x, by=g, shared.pen=TRUE)", data).lambdas.nunique().max() == 1
    assert qg.gcrq("y ~ g + ps(x, by=g)", data, single_lambda=False).lambdas.iloc[0].nunique() > 1


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_penalised_intercepts_of_many_subjects(no_fallback, penalty):
    rng = np.random.default_rng(2)
    subject = np.repeat(np.arange(500), 8)
    effect = rng.normal(size=500)
    data = wave(4000).assign(id=subject)
    data["y"] += effect[subject]
    fit = qg.gcrq(f"y ~ ps(x) + ps(factor(id), penalty='{penalty}')", data, tau=[0.25, 0.5])
    assert np.corrcoef(fit.params[0.5].filter(like="id"), effect)[0, 1] > 0.97
    assert 350 < fit.edf.iloc[1, 1] <= 500
    assert (fit.fittedvalues.diff(axis=1)[0.5] > 0).all()


def test_adaptive_lasso_finds_two_columns_among_25():
    rng = np.random.default_rng(5)
    X = rng.normal(size=(300, 25))
    y = 1 + X[:, 3] - 0.7 * X[:, 11] + rng.normal(size=300)  # noqa: F841
    slopes = qg.gcrq("y ~ ps(X, ad=1)", tau=0.5).params[0.5].to_numpy()[1:]
    np.testing.assert_allclose(slopes[[3, 11]], [1, -0.7], atol=0.2)
    assert np.count_nonzero(slopes) <= 4


def test_adaptive_spline_beats_the_plain_one_on_a_doppler_curve():
    rng = np.random.default_rng(6)
    x = np.arange(1, 3001) / 3000
    truth = np.sqrt(x * (1 - x)) * np.sin(2 * np.pi * 1.125 / (x + 0.125))
    data = {"x": x, "y": truth + 0.2 * rng.normal(size=3000)}
    plain, adaptive = (
        distance(qg.gcrq(f"y ~ ps(x, ndx=80, ad={ad})", data, tau=0.5), truth[:, None])
        for ad in (0, 0.8)
    )
    assert adaptive < 0.95 * plain


def test_larger_k_smooths_more():
    edf = [qg.gcrq(f"y ~ ps(x, ndx=20, K={K})", wave(400)).edf.mean(axis=None) for K in (1, 6)]
    assert edf[1] < edf[0] - 1


@pytest.mark.parametrize(
    ("transform", "forward"),
    [("log", np.log), ("sqrt", np.sqrt), ("-1 / (y + 2)", lambda y: -1 / (y + 2))],
)
def test_transform_reports_on_the_original_scale(transform, forward):
    fit = qg.gcrq("height ~ ps(age)", GROWTH, transform=transform)
    by_hand = qg.gcrq("moved ~ ps(age)", GROWTH.assign(moved=forward(GROWTH.height)))
    np.testing.assert_allclose(forward(fit.fittedvalues), by_hand.fittedvalues, rtol=1e-9)


def test_curves_coincide_at_a_ceiling():
    data = wave(800)
    fit = qg.gcrq("y ~ ps(x)", data.assign(y=data.y.clip(upper=0.2)), bounds=(None, 0.2))
    assert fit.fittedvalues.max(axis=None) <= 0.2
    np.testing.assert_allclose(fit.predict({"x": 0.25}).iloc[0, 1:], 0.2, atol=1e-3)


def test_derivative_runs_through_transforms():
    x = np.linspace(0, 4, 200)
    y = np.exp(1 + np.sqrt(x) + np.tile([-0.1, 0, 0.1, 0], 50))
    fit = qg.gcrq("y ~ ps(sqrt(x))", {"x": x, "y": y}, tau=0.5, transform="log")
    at = np.array([0.5, 2, 4])
    expected = np.exp(1 + np.sqrt(at)) / (2 * np.sqrt(at))
    np.testing.assert_allclose(fit.derivative("x", {"x": at})[0.5], expected, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"edf": "trace"}, {"method": "ML"}], ids=str)
def test_hfs_ends_at_a_fixed_point_of_the_papers_update(options):
    fit = qg.gcrq("y ~ ps(x, ndx=9)", wave(1000), tau=TAU, noncrossing=False, **options)
    lam, loss, edf = fit.lambdas.iloc[0, 0], fit.loss.sum(), fit.edf.iloc[0].sum()
    roughness = 2 * (fit.objective.sum() - loss) / lam
    if options.get("method") == "ML":
        update = (loss / 7000) / (roughness / 63)
    else:
        update = (loss / (7 * 999 - 2 * edf)) / (roughness / (2 * edf))
    assert update == pytest.approx(lam, rel=0.06)


def test_failure_to_converge_warns():
    with pytest.warns(qg.ConvergenceWarning, match="max_iter"):
        assert not qg.gcrq("y ~ ps(x)", wave(300), max_iter=1).converged


def test_borrowing_needs_no_intercept():
    usual, full = (
        qg.gcrq(f"y ~ {start}ps(x, lam=1)", wave(300), borrow=True) for start in ("", "0 + ")
    )
    np.testing.assert_allclose(full.fittedvalues, usual.fittedvalues, atol=0.01)


def test_k_is_refused_where_it_would_do_nothing():
    with pytest.raises(qg.InputError, match="Leave K out"):
        qg.gcrq("y ~ ps(x, K=3)", wave(100), select="sic")
