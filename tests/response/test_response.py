"""What a recorded value says of the underlying one, and fits that rest on it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

import qgrowth as qg
from qgrowth.arrays import check_loss
from qgrowth.response import checked_response

TAU = np.array([0.1, 0.5, 0.9])
KINDS = [{}, {"counts": True}, {"rounding": 1}]
Y = np.arange(1.0, 9)


@given(
    kind=st.sampled_from(KINDS),
    transform=st.sampled_from([None, "log", "y^0.3"]),
    bounds=st.sampled_from([None, (1, None), (1, 8)]),
    share=st.floats(0.01, 0.99),
)
def test_a_jittered_value_is_recorded_as_it_was(kind, transform, bounds, share):
    response = checked_response(Y, "y", transform, bounds, **kind)
    underlying = response.forward(response.jittered(Y, np.full(len(Y), share)))
    assert_allclose(response.recorded(underlying), Y)


@given(kind=st.sampled_from(KINDS), curve=st.floats(0, 10), tau=st.floats(0.01, 0.99))
def test_the_loss_is_its_mean_over_the_step(kind, curve, tau):
    response = checked_response(Y, "y", **kind)
    drawn = response.jittered(Y, (np.arange(2000)[:, None] + 0.5) / 2000)
    expected = check_loss(drawn - curve, tau).mean(axis=0)
    assert_allclose(response.loss(Y, np.full(len(Y), curve), tau), expected, atol=1e-6)


def assay(seed=0, rows=1500):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows)
    return pd.DataFrame({"x": x, "y": (1 + 0.3 * x**2 + 0.15 * rng.normal(size=rows)).round(1)})


@pytest.mark.parametrize("borrow", [False, True])
def test_rounded_curves_describe_the_underlying_measure(borrow):
    x = np.linspace(0.02, 0.98, 40)
    truth = 1 + 0.3 * x[:, None] ** 2 + 0.15 * ndtri(TAU)
    fit = qg.gcrq("y ~ ps(x)", assay(), tau=TAU, rounding=0.1, borrow=borrow)
    assert np.sqrt(np.mean((fit.predict({"x": x}).to_numpy() - truth) ** 2)) < 0.1 * 0.15
    assert "steps of 0.1" in str(fit.summary())


@pytest.mark.parametrize(("sd", "tolerance"), [(0.07, 0.12), (0.15, 0.03)])
def test_rounding_does_not_widen_the_outer_curves(sd, tolerance):
    y = (1.02 + sd * ndtri((np.arange(20_000) + 0.5) / 20_000)).round(1)
    fit = qg.gcrq("y ~ 1", {"y": y}, tau="who", rounding=0.1, jitter=2)
    assert_allclose((fit.params.iloc[0] - 1.02) / sd, ndtri(fit.tau), atol=tolerance)


def test_a_rounded_median_has_a_band_of_the_true_width():
    data = assay(rows=600).assign(y=lambda rows: (rows.y - 0.3 * rows.x**2).round(1))
    band = qg.gcrq("y ~ 1", data, tau=0.5, rounding=0.1).bootstrap_bands(n_boot=100, seed=1)
    width = 2 * 1.96 * 1.25 * 0.15 / np.sqrt(600)
    assert (band.upper - band.lower).iloc[0] == pytest.approx(width, rel=0.3)


@pytest.mark.parametrize(
    ("rounding", "message"),
    [(0, "positive step"), ("0.1", "positive step"), (0.25, "lie between them, such as")],
)
def test_a_wrong_step_is_refused(rounding, message):
    with pytest.raises(qg.InputError, match=message):
        qg.gcrq("y ~ x", assay(rows=50), rounding=rounding)


def test_counts_have_errors_on_a_log_scale_and_ignore_the_order_of_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=400)})
    data["y"] = rng.poisson(np.exp(1 + data.x))
    own = qg.gcrq("y ~ x", data, tau=0.5, jitter=3)
    logged = qg.gcrq("y ~ x", data, tau=0.5, jitter=3, transform="log")
    assert np.median(logged.standard_errors() / own.standard_errors()) == pytest.approx(1, abs=0.2)
    assert_array_equal(qg.gcrq("y ~ x", data[::-1], tau=0.5, jitter=3).predict(data), own.predict())


@pytest.mark.parametrize("sign", [1, -1])
def test_only_rows_within_the_limits_inform_an_error(sign):
    """Powell's variance of a median slope, for standard normal errors and x from 0 to 3."""
    rng = np.random.default_rng(1)
    x = rng.uniform(-3, 3, 8000)
    data = {"x": x, "y": sign * np.maximum(x + rng.normal(size=len(x)), 0)}
    fit = qg.gcrq("y ~ x", data, tau=0.5, bounds=(0, None) if sign > 0 else (None, 0))
    expected = np.sqrt(np.pi / 2 / (4000 * 0.75))
    assert fit.bse.loc["x", 0.5] == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("options", [{"edf": "trace"}, {}])
def test_rows_far_below_a_floor_add_no_degrees_of_freedom(options):
    rng = np.random.default_rng(0)
    x = np.linspace(-10, 10, 800)
    data = pd.DataFrame({"x": x, "y": np.maximum(x + rng.normal(size=len(x)), 0)})
    formula = "y ~ ps(x, ndx=20, d=2, lam=0.3, penalty='l2')"
    whole = qg.gcrq(formula, data.assign(y=x + rng.normal(size=len(x))), tau=0.5, **options)
    floored = qg.gcrq(formula, data, tau=0.5, bounds=(0, None), **options)
    assert floored.edf.iloc[0, 0] < 0.7 * whole.edf.iloc[0, 0]


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("options", "origin", "bound"),
    [({}, 0, 10), ({"rounding": 1}, 0, 10), ({"rounding": 1}, 0, 9.7), ({"rounding": 1}, 0.4, 10)],
)
def test_a_bound_on_a_stepped_response_does_not_flatten_a_slope(options, origin, bound, side):
    """A value at the bound may lie anywhere beyond the inner edge of its step."""
    x = np.linspace(-3, 3, 3000)
    measure = 10 + 1.5 * x + 1.5 * ndtri((np.arange(len(x)) + 0.5) * 0.618034 % 1)
    y = np.round(measure - origin) + origin if options else np.floor(measure)
    bounds = (bound, np.inf) if side > 0 else (-np.inf, bound)
    data = {"x": x, "y": np.clip(y, *bounds)}
    tau = 0.5 + 0.4 * side
    fit = qg.gcrq("y ~ x", data, tau=tau, jitter=2, bounds=bounds, **options)
    assert_allclose(fit.params[tau], [10 + 1.5 * ndtri(tau), 1.5], atol=0.08)


@pytest.mark.parametrize("options", [{}, {"rounding": 1}])
def test_a_curve_that_is_wholly_censored_is_reported_as_the_bound(options):
    y = np.repeat([3, 4, 5, 6, 7], [30, 15, 10, 15, 30])
    fit = qg.gcrq("y ~ 1", {"y": y}, tau=TAU, jitter=2, bounds=(3, 7), **options)
    assert_allclose(fit.fittedvalues.iloc[0], [3, 5, 7], atol=0.15)
    assert fit.fittedvalues.iloc[0, [0, 2]].tolist() == [3, 7]


def test_a_bound_between_two_steps_is_no_step_itself():
    response = checked_response(np.array([8.7, 9, 10, 12]), "y", None, (8.7, None), rounding=1)
    assert_allclose(response.recorded(np.array([7, 8.6, 8.8, 11.6])), [8.7, 8.7, 9, 12])
