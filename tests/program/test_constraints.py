"""``constraints=``: they hold everywhere, and the curves are the constrained optimum."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import qgrowth as qg
from qgrowth.program.program import Program

pytestmark = pytest.mark.usefixtures("no_fallback")
NHANES = qg.datasets.load_nhanes().iloc[::7]
BY_SEX = "height ~ gender + ps(age, by=gender, monotone=True)"
ADULTS = {"gender": ["Female", "Male"], "age": 19}
TAU = [0.1, 0.5, 0.9]


def adult(curve):
    return [curve.slope("age", ADULTS) == 0, curve(ADULTS)[1] >= curve(ADULTS)[0] + 18]


def gains(n=400):
    """Weight gained since birth, which is 0 at birth for every centile."""
    rng = np.random.default_rng(0)
    age = np.r_[0, rng.uniform(0, 24, n - 1)]
    return pd.DataFrame({"age": age, "y": 9 * (1 - np.exp(-age / 9)) * rng.lognormal(0, 0.15, n)})


@pytest.mark.parametrize(
    "options",
    [{}, {"borrow": True}, {"select": "sic"}, {"solver": "CLARABEL"}, {"noncrossing": False}],
    ids=str,
)
def test_growth_stops_and_men_are_taller(options):
    fit = qg.gcrq(BY_SEX, NHANES, tau=TAU, constraints=adult, **options)
    assert np.abs(fit.derivative("age", ADULTS).to_numpy()).max() < 1e-5
    assert np.diff(fit.predict(ADULTS), axis=0).min() == pytest.approx(18, abs=1e-5)


@pytest.mark.parametrize(("penalty", "borrow"), [("l1", False), ("l2", False), ("l1", True)])
def test_every_curve_pinned_to_one_point(tmp_path, penalty, borrow):
    formula, pin = f"y ~ ps(age, penalty='{penalty}')", lambda curve: [curve({"age": 0}) == 0]
    fit = qg.gcrq(formula, gains(), constraints=pin, borrow=borrow)
    at = {"age": [0, 1, 2, 12]}
    curves = fit.predict(at).to_numpy()
    np.testing.assert_allclose(curves[0], 0, atol=1e-7)
    assert np.diff(curves).min() >= -1e-12
    true_width = 9 * (1 - np.exp(-np.array([1, 2, 12]) / 9)) * 2 * np.sinh(0.15 * 1.2816)
    np.testing.assert_allclose(curves[1:, -1] - curves[1:, 0], true_width, rtol=0.5)
    fit.save(tmp_path / "chart.json")
    for copy in qg.load(tmp_path / "chart.json"), pickle.loads(pickle.dumps(fit)):
        np.testing.assert_array_equal(copy.predict(at), curves)


def test_a_pin_lets_the_curves_meet_there_alone():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(-1, 1, 600), 1.4]
    data = {"x": x, "y": x + np.abs(x) * rng.normal(size=601) * (x < 1)}
    fit = qg.gcrq("y ~ ps(x)", data, constraints=lambda curve: [curve({"x": 0}) == 0])
    at_pin, near, at_end = np.diff(fit.predict({"x": [0, 0.05, 1.4]}))
    assert np.abs(at_pin).max() < 1e-9
    assert near.sum() > 1e-3
    assert at_end.min() > 0.01
    assert np.diff(fit.predict({"x": np.linspace(-1, 1.4, 999)})).min() > -1e-12


def test_joins_a_chart_that_knows_only_its_own_levels():
    young, old = NHANES[NHANES.age <= 10], NHANES[NHANES.age >= 10]
    known = qg.gcrq("height ~ ps(age)", young, tau=[0.2, 0.8]).predict({"age": 10})

    def join(curve):
        return [curve({"age": 10}) == known[curve.tau]]

    for options in {"borrow": True}, {"select": "acv"}:
        fit = qg.gcrq("height ~ ps(age)", old, tau=[0.2, 0.8], constraints=join, **options)
        np.testing.assert_allclose(fit.predict({"age": 10}), known, rtol=1e-8)


KINDS = {
    "equal": lambda v, k: [v[0] == k],
    "above": lambda v, k: [v >= k, cp.NonNeg(v[0] - v[1] + 1)],
    "repeated": lambda v, k: [v[0] == k, 2 * v[0] == 2 * k, v[1] <= k + 1, v[1] <= k],
    "broadcast": lambda v, k: [v >= v[1:] + np.array([0.5, 0]), cp.cumsum(v) / 2 <= k],
    "table": lambda v, k: [cp.vstack([v, -v]) <= np.array([[k, 99], [99, -k - 1]])],
    "ball": lambda v, k: [cp.norm(v - k) <= 1],
    "absolute": lambda v, k: [cp.abs(v[0] - v[1]) <= 0.1, v[0] >= k],
    "exponential": lambda v, k: [cp.log_sum_exp(v) <= k],
    "own variable": lambda v, k: [v == cp.Variable() + np.array([0, k])],
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 999), tau=st.sampled_from([0.2, 0.5, 0.9]))
def test_objective_is_that_of_the_primal_written_out(seed, kind, tau):
    rng = np.random.default_rng(seed)
    (x, z), at, k = rng.normal(5, 1, (2, 60)), rng.normal(5, 1, (2, 2)), rng.normal(8, 2)
    y, w = 3 + x + rng.normal(size=60), rng.uniform(1, 3, 60)
    fit = qg.gcrq(
        "y ~ x + z",
        {"x": x, "y": y, "z": z},
        tau=tau,
        weights=w,
        constraints=lambda curve: KINDS[kind](curve({"x": at[:, 0], "z": at[:, 1]}), k),
    )
    b = cp.Variable(3)
    residual = y - b[0] - x * b[1] - z * b[2]
    loss = w @ cp.maximum(tau * residual, (tau - 1) * residual)
    expected = cp.Problem(cp.Minimize(loss), KINDS[kind](b[0] + at @ b[1:], k)).solve("CLARABEL")
    assert fit.objective[tau] == pytest.approx(expected, rel=1e-6)
    assert fit.problem(tau).solve("CLARABEL") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.parametrize("monotone", [0, 1])
def test_flat_over_a_whole_stretch(penalty, monotone):
    """Many more equalities than the spline has freedom for, which agree only to rounding."""
    at = {"age": np.linspace(17, 19, 40)}
    formula = f"height ~ ps(age, monotone={monotone}, penalty='{penalty}')"
    fit = qg.gcrq(formula, NHANES, tau=TAU, constraints=lambda c: [c.slope("age", at) == 0])
    assert np.ptp(fit.predict(at), axis=0).max() < 1e-5
    assert fit.loss[0.5] < 1.05 * qg.gcrq(formula, NHANES, tau=0.5).loss[0.5]


@pytest.mark.parametrize("select", ["hfs", "cv"])
def test_they_hold_in_every_fit_of_the_search(monkeypatch, select):
    worst, real = [], Program.solve

    def watched(program, batch, start):
        solution = real(program, batch, start)
        worst.append(np.abs(program.residuals(solution.coefs)[:, 0]).max())
        return solution

    monkeypatch.setattr(Program, "solve", watched)
    data = gains(300)
    data.loc[0, "y"] = 3
    qg.gcrq("y ~ ps(age)", data, tau=0.5, select=select, constraints=lambda c: [c(data[:1]) == 3])
    assert len(worst) > 1
    assert max(worst) < 1e-8


@pytest.mark.parametrize("options", [{}, {"borrow": True}], ids=str)
def test_they_hold_in_the_bootstrap(options):
    def pin(curve):
        return [curve({"age": 0}) == curve.tau]

    fit = qg.gcrq("y ~ ps(age)", gains(), tau=TAU, constraints=pin, n_boot=10, seed=1, **options)
    errors = fit.standard_errors({"age": [0, 12]}).to_numpy()
    assert errors[0].max() < 1e-7 < 0.01 < errors[1].min()


def test_the_sandwich_knows_that_a_pinned_value_cannot_vary():
    fit = qg.gcrq("y ~ ps(age)", gains(), tau=0.5, constraints=lambda c: [c({"age": 12}) == 6.6])
    at_pin, elsewhere = fit.standard_errors({"age": [12, 20]})[0.5]
    assert at_pin < 1e-3 < 0.02 < elsewhere


def test_convex_ones_hold_in_the_bootstrap_and_in_a_copy():
    def near(curve):
        return [cp.square(curve({"age": 12}) - 20) <= 1]

    fit = qg.gcrq("y ~ age", gains(100), tau=0.5, constraints=near)
    assert fit.predict({"age": 12}).iloc[0, 0] == pytest.approx(19)
    coefs = pickle.loads(pickle.dumps(fit._estimate)).refit(np.array([[2.0, 0] * 50]))
    assert coefs[0, :, 0] @ [1, 12] == pytest.approx(19)


def test_a_parameter_counts_with_the_value_that_it_had():
    limit = cp.Parameter()

    def below(curve):
        limit.value = 2 * curve.tau
        return [cp.abs(curve({"age": 12})) <= limit, curve({"age": 6}) == limit]

    fit = qg.gcrq("y ~ age", gains(100), tau=[0.2, 0.6], constraints=below)
    np.testing.assert_allclose(fit.predict({"age": [6, 12]}), [[0.4, 1.2]] * 2, atol=1e-6)


def test_values_are_on_the_fitting_scale_in_each_of_many_charts():
    def pin(curve):
        return curve({"age": 2}) == np.log(80 + 10 * curve.tau)

    options = {"tau": TAU, "transform": "log", "constraints": pin}
    for fit in qg.gcrq_many("height ~ ps(age)", NHANES, groups="gender", **options).values():
        np.testing.assert_allclose(fit.predict({"age": 2}), [[81, 85, 89]])


def test_constraints_that_always_hold_change_nothing():
    def idle(curve):
        at = curve({"age": [3, 5]})
        return [at - curve({"age": [3, 5]}) <= 0, at <= np.array([np.inf, 1e9])]

    free = qg.gcrq("height ~ ps(age)", NHANES, tau=0.5).fittedvalues
    for constraints in idle, lambda curve: []:
        fit = qg.gcrq("height ~ ps(age)", NHANES, tau=0.5, constraints=constraints)
        np.testing.assert_allclose(fit.fittedvalues, free, rtol=1e-8)


AT = {"age": 10}
IMPOSSIBLE = {
    r"tau=0.9, constraints\[1\] .*curve\(age=10.* together with constraints\[2\]": lambda c: [
        c({"age": 5}) >= 0,
        c(AT) >= 200 * c.tau,
        c(AT) <= 170,
    ],
    r"tau=0.1, constraints\[0\] .*slope.* with monotone": lambda c: [c.slope("age", AT) <= -1],
    r"tau=0.9, constraints\[0\] .* above the curve": lambda c: [c(AT) <= 100] * (c.tau > 0.5),
    r"tau=0.1, constraints\[0\] .* for any curve": lambda c: [c(AT) - c(AT) >= 1],
    r"constraints\[0\] .* with constraints\[1\]": lambda c: [c(AT) >= 9, cp.norm(c(AT)) <= 8],
}


@pytest.mark.parametrize("message", IMPOSSIBLE)
def test_an_impossible_set_is_named(monkeypatch, message):
    monkeypatch.undo()
    options = {"tau": TAU, "constraints": IMPOSSIBLE[message]}
    with pytest.raises(qg.InputError, match=message) as raised:
        qg.gcrq("height ~ ps(age, monotone=1)", NHANES[::3], **options)
    assert isinstance(raised.value, qg.SolverError)


KEPT = []
MISTAKES = {
    "must be a function": [],
    "gave NoneType": lambda c: None,
    "gave bool": lambda c: [c.tau > 0],
    "gave Variable": lambda c: c(AT),
    "not convex": lambda c: [cp.abs(c(AT)) >= 1],
    "no integer variable": lambda c: [c(AT) == cp.Variable(integer=True)],
    "holds a missing value": lambda c: [c(AT) == np.nan],
    "no value at row 1": lambda c: [c({"age": [3, None]}) >= 0],
    "numeric covariates": lambda c: [c.slope("height", AT) == 0],
    "not about this curve": lambda c: [KEPT.append(c(AT)) or KEPT[0] >= 0],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_refused_in_words(message):
    with pytest.raises(qg.InputError, match=message):
        qg.gcrq("height ~ ps(age)", NHANES, constraints=MISTAKES[message])
