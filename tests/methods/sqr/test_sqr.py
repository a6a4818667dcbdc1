import json
import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.interpolate import BSpline

import qgrowth as qg
from qgrowth import load
from qgrowth.errors import InputError, SolverError
from qgrowth.methods.sqr import gradient, solver
from qgrowth.methods.sqr import program as spline
from qgrowth.methods.sqr.entry import sqr

QFA = json.loads((Path(__file__).parents[2] / "reference" / "qfa.json").read_text())
TAU = np.linspace(0.1, 0.9, 9)


@pytest.fixture(scope="module")
def engel():
    data = qg.datasets.load_engel()
    return data.assign(x=(data["income"] - data["income"].mean()) / 1000)


@pytest.fixture(scope="module")
def fit(engel):
    return sqr("foodexp ~ x", engel, tau=TAU, spar=0.5)


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setattr(solver, "MOST_STACKED", 0)


def draw(n, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(0, 3, n), rng.normal(size=n)
    y = 1 + x - z + (0.1 + x) * rng.standard_t(3, n)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": np.resize(list("abc"), n)})


def primal_optimum(design, y, tau, spar, weighted=False, corners=None):
    """The paper's equation 6, written out in full."""
    unit = (tau - tau[0]) / np.ptp(tau)
    splines = BSpline(np.pad(unit, 3, mode="edge"), np.eye(len(tau) + 2), 3)
    w = 0.25 / (tau * (1 - tau)) if weighted is True else np.ones(len(tau)) * (weighted or 1)
    c = w * 1000 ** (spar - 1) * len(tau) * abs(design).sum() / (w @ abs(splines(unit, 2))).sum()
    second = np.kron(c[:, None] * splines(unit, 2), np.eye(design.shape[1]))
    rows = sparse.vstack(
        [sparse.csr_array(np.kron(splines(unit), design)), sparse.csr_array(second)]
    )
    above = np.concatenate([np.repeat(tau, len(y)), np.ones(len(second))])
    below = np.concatenate([np.repeat(1 - tau, len(y)), np.ones(len(second))])
    count, width = rows.shape
    order = {}
    if corners is not None:
        steps = np.kron(np.diff(np.eye(len(tau) + 2), axis=0), corners)
        order = {"A_ub": np.pad(-steps, ((0, 0), (0, 2 * count))), "b_ub": np.zeros(len(steps))}
    return optimize.linprog(
        np.concatenate([np.zeros(width), above, below]),
        A_eq=sparse.hstack([rows, sparse.eye_array(count), -sparse.eye_array(count)]),
        b_eq=np.concatenate([np.tile(y, len(tau)), np.zeros(len(second))]),
        bounds=[(None, None)] * width + [(0, None)] * (2 * count),
        **order,
    ).fun


@pytest.mark.parametrize("case", QFA["engel"], ids=["plain", "weighted", "thinned knots"])
def test_engel_agrees_with_qfa(engel, case, no_fallback):
    fit = sqr("foodexp ~ x", engel, tau=case["tau"], spar=case["spar"], weighted=case["weighted"])
    np.testing.assert_allclose(fit.params, case["params"], atol=1e-4)
    assert (fit.aic, fit.bic) == pytest.approx((case["aic"], case["bic"]), abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*of the rows lie below")
@settings(max_examples=12)
@given(st.integers(0, 99), st.sampled_from([15, 120]), st.floats(-0.5, 2.5), st.booleans())
def test_objective_is_the_optimum_of_the_papers_program(seed, n, spar, weighted):
    data, tau = draw(n, seed), np.array([0.1, 0.2, 0.45, 0.5, 0.7, 0.9])
    design = np.column_stack([np.ones(n), data.x, data.z])
    fit = sqr("y ~ x + z", data, tau=tau, spar=spar, weighted=weighted)
    expected = primal_optimum(design, data.y, tau, spar, weighted)
    assert fit.objective.sum() == pytest.approx(expected, rel=1e-7)
    assert fit.history.tolist() == pytest.approx([expected], rel=1e-7)


@pytest.mark.parametrize("spar", [0, 2])
def test_screening_changes_nothing(monkeypatch, no_fallback, spar):
    data = draw(4000, 1)
    screened = sqr("y ~ x", data, tau=TAU, spar=spar)
    monkeypatch.setattr(spline, "BAND", 1e3)
    np.testing.assert_allclose(
        screened.params, sqr("y ~ x", data, tau=TAU, spar=spar).params, atol=1e-5
    )


@pytest.mark.filterwarnings("ignore:.*of the rows lie below")
@pytest.mark.parametrize("noncrossing", [False, True])
def test_a_huge_penalty_on_a_calendar_year_needs_no_fallback(no_fallback, noncrossing):
    data = draw(3000, 5).assign(year=np.resize(np.arange(2000, 2020), 3000))
    fit = sqr("y ~ year + g", data, tau=TAU, spar=1, noncrossing=noncrossing)
    np.testing.assert_allclose(np.diff(fit.params.loc["Intercept"], 2), 0, atol=1e-5)


@pytest.mark.parametrize("own", [[5, 1, 1, 2, 9], [0, 0, 1, 3, 3]])
def test_own_weights_by_level_give_the_papers_optimum_in_any_order(own):
    data, tau = draw(80, 1), np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    expected = primal_optimum(np.c_[np.ones(80), data.x], data.y, tau, 0.4, own)
    for order in slice(None), slice(None, None, -1):
        fit = sqr("y ~ x", data, tau=tau[order], spar=0.4, weighted=own[order])
        assert fit.objective.sum() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("most_stated", [10**6, 3000], ids=["every row", "screened"])
def test_the_reported_curves_are_cvxpys_answer(monkeypatch, no_fallback, most_stated):
    monkeypatch.setattr(spline, "MOST_STATED", most_stated)
    data, problems, solve = draw(600, 2), [], cp.Problem.solve

    def recorded(problem, **options):
        problems.append(problem)
        return solve(problem, **options)

    monkeypatch.setattr(cp.Problem, "solve", recorded)
    fit = sqr("y ~ x", data, tau=TAU, spar=0.3, noncrossing=True)
    theta, value = fit._estimate.theta, problems[-1].value
    np.testing.assert_array_equal(problems[-1].constraints[0].dual_value[-theta.size :], theta.flat)
    assert solve(problems[-1], solver="HIGHS") == pytest.approx(value, rel=1e-5)
    monkeypatch.setattr(spline, "solve_with_cvxpy", solver.solve_directly)
    direct = sqr("y ~ x", data, tau=TAU, spar=0.3, noncrossing=True)
    np.testing.assert_allclose(fit.params, direct.params, atol=1e-6)


def test_with_many_zeros_the_chosen_spar_is_calibrated_and_a_stiff_one_warns():
    rng = np.random.default_rng(4)
    x = rng.uniform(size=500)
    data = pd.DataFrame({"x": x, "y": rng.lognormal(x, 0.7) * (rng.random(500) > 0.6)})
    share = (sqr("y ~ x", data, tau=TAU).resid.iloc[:, -3:] < 0).mean()
    np.testing.assert_allclose(share, TAU[-3:], atol=0.04)
    with pytest.warns(qg.QGrowthWarning, match="of the rows lie below.*less smoothing"):
        sqr("y ~ x", data, tau=TAU, spar=3)


def test_a_failed_interior_point_falls_back_or_raises(monkeypatch, engel, fit):
    monkeypatch.setattr(solver, "interior_point", lambda _, v, start, __: (start, 0 * v.target))
    with pytest.warns(qg.QGrowthWarning, match="fell back to a stock solver"):
        again = sqr("foodexp ~ x", engel, tau=TAU, spar=0.5)
    np.testing.assert_allclose(again.params, fit.params, atol=1e-4)
    monkeypatch.setattr(solver, "MOST_STACKED", 0)
    with pytest.raises(SolverError, match="checked optimum"):
        sqr("foodexp ~ x", engel, tau=TAU, spar=0.5)


def test_extreme_spar_gives_separate_fits_or_straight_lines(engel, no_fallback):
    rough, straight = (sqr("foodexp ~ x", engel, tau=TAU, spar=s) for s in (-500, 500))
    np.testing.assert_allclose(
        rough.params, qg.gcrq("foodexp ~ x", engel, tau=TAU, noncrossing=False).params, atol=1e-3
    )
    np.testing.assert_allclose(rough.params, straight.separate_params, atol=1e-3)
    np.testing.assert_allclose(np.diff(straight.params, 2), 0, atol=1e-6)
    np.testing.assert_allclose(straight.objective, straight.loss)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_chosen_spar_is_least_by_the_papers_criterion(engel, criterion):
    fit = sqr("foodexp ~ x", engel, tau=TAU, criterion=criterion)
    resid, price = fit.resid.to_numpy(), 2 if criterion == "aic" else np.log(235)
    expected = 2 * 235 * np.log(np.mean(resid * (TAU - (resid < 0))))
    expected += price * (abs(resid) < 1e-5).sum() / len(TAU)
    assert getattr(fit, criterion) == fit.criteria[criterion].min() == pytest.approx(expected)
    for spar, value in fit.criteria[criterion].items():
        assert getattr(sqr("foodexp ~ x", engel, tau=TAU, spar=spar), criterion) == pytest.approx(
            value
        )


@pytest.mark.parametrize("options", [{}, {"method": "adam", "max_iter": 20}])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_responses_unit_does_not_matter(engel, unit, options):
    fit = sqr("foodexp ~ x", engel, tau=TAU, **options)
    other = sqr("foodexp ~ x", engel.assign(foodexp=engel.foodexp * unit), tau=TAU, **options)
    assert other.spar == fit.spar
    np.testing.assert_allclose(other.params / unit, fit.params, rtol=1e-3 if options else 1e-6)
    np.testing.assert_array_equal(other.edf, fit.edf)


def test_whole_weights_equal_repeated_rows():
    data = draw(150, 2).assign(w=np.resize([0, 1, 2, 5], 150))
    weighted = sqr("y ~ x + g", data, tau=TAU, spar=0.6, weights="w")
    repeated = sqr("y ~ x + g", data.loc[data.index.repeat(data.w)], tau=TAU, spar=0.6)
    assert weighted.objective.sum() == pytest.approx(repeated.objective.sum())
    np.testing.assert_allclose(weighted.lambdas, repeated.lambdas)


@settings(max_examples=6)
@given(st.integers(0, 99))
def test_noncrossing_holds_on_the_box_between_levels_at_least_cost(seed):
    data = draw(30, seed)
    fit = sqr("y ~ x + z + g", data, tau=TAU, spar=0, noncrossing=True)
    ends = {name: [data[name].min(), data[name].max()] for name in "xz"} | {"g": list("abc")}
    box = pd.MultiIndex.from_product(ends.values(), names=ends).to_frame(index=False)
    assert np.diff(fit.predict(box, tau=np.linspace(0.1, 0.9, 400))).min() > 0

    def design(rows):
        return np.column_stack([np.ones(len(rows)), rows.x, rows.z, rows.g == "b", rows.g == "c"])

    expected = primal_optimum(design(data), data.y, TAU, 0, corners=design(box))
    assert fit.objective.sum() == pytest.approx(expected, rel=1e-5)
    assert expected > primal_optimum(design(data), data.y, TAU, 0) * (1 + 1e-4)


def test_gradient_methods_approach_the_optimum_and_report_their_objective(engel, fit):
    optimum, histories = fit.objective.sum(), set()
    methods = [{"method": "bfgs"}, {"method": "adam"}]
    for options in methods + [{"method": "grad", "line_search": k} for k in (1, 2, 3, 4)]:
        rough = sqr("foodexp ~ x", engel, tau=TAU, spar=0.5, max_iter=300, **options)
        resid = rough.resid.to_numpy()
        np.testing.assert_allclose(rough.loss, (resid * (TAU - (resid < 0))).sum(axis=0))
        assert rough.objective.sum() == pytest.approx(rough.history.min())
        left = (rough.objective.sum() - optimum) / (rough.history[0] - optimum)
        assert -1e-6 < left < (0.001 if options["method"] == "bfgs" else 0.1)
        assert not rough.converged and np.isnan(rough.bic)
        histories.add(tuple(rough.history))
    assert len(histories) >= 5


def test_gradient_agrees_with_differences(fit):
    objective = gradient.Objective(fit._estimate.program, fit._estimate.penalty_weights)
    theta, move = np.random.default_rng(0).normal(size=(2, 11, 2))
    slope = (objective(theta + 1e-7 * move) - objective(theta - 1e-7 * move)) / 2e-7
    assert np.vdot(objective.gradient(theta), move) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("option", "first", "fallback"), [(1, 0.25, 0.01), (2, 0.25, 0.002), (3, 1, 0.02), (4, 1, 0.1)]
)
def test_line_search_options_follow_table_2(option, first, fallback):
    trials, otherwise = gradient.limited_search(option, 0.01, 0.1)
    assert (*trials, otherwise) == pytest.approx((*(first * 0.2 ** np.arange(5)), fallback))


def test_result_serves_any_tau_and_survives_saving(engel, fit, tmp_path):
    between = fit.predict({"x": [0.0]}, tau=[0.4, 0.437, 0.5]).iloc[0].to_numpy()
    np.testing.assert_allclose(between[[0, 2]], fit.params.loc["Intercept"].iloc[[3, 4]])
    assert between[0] < between[1] < between[2]
    with pytest.raises(InputError, match="outside the fitted range"):
        fit.predict(tau=0.95)
    assert "spar 0.5" in str(fit.summary())
    person = {"x": [0.0], "foodexp": [between[1]]}
    assert fit.centiles(person)["centile"].iloc[0] == pytest.approx(43.7, abs=0.5)
    for result in fit, sqr("foodexp ~ x", engel, tau=TAU, spar=0.5, method="adam", max_iter=3):
        result.save(tmp_path / "fit.json")
        for copy in load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result)):
            np.testing.assert_allclose(copy.predict(engel, tau=0.437), result.predict(tau=0.437))


def test_a_replicate_is_a_fit_to_the_drawn_rows():
    data = draw(200, 3)
    counts = np.resize([0.0, 1, 2], 200)
    for options in {}, {"method": "bfgs", "max_iter": 400}:
        fit = sqr("y ~ x", data, tau=TAU, spar=2, **options)
        drawn = sqr("y ~ x", data, tau=TAU, spar=2, weights=counts)
        np.testing.assert_allclose(fit._estimate.refit(counts[None])[0], drawn.params, atol=0.01)


def test_bands_have_the_asymptotic_width():
    y = np.random.default_rng(4).normal(size=1500)
    fit = sqr("y ~ 1", {"y": y}, tau=[0.3, 0.5, 0.7], spar=-1)
    for options in {}, {"method": "bootstrap", "n_boot": 60, "seed": 1}:
        lower, upper = fit.conf_int(**options)[0.5].iloc[0]
        assert upper - lower == pytest.approx(2 * 1.96 * np.sqrt(np.pi / 2 / 1500), rel=0.3)
        assert (upper + lower) / 2 == pytest.approx(fit.params[0.5].iloc[0])
    with pytest.raises(InputError, match='method="bootstrap"'):
        fit.conf_int(n_boot=50)


def test_plot_shows_the_separate_estimates_as_circles(fit):
    ax = fit.plot_coefficients("x")
    drawn = {artist.get_gid(): artist for artist in ax.get_children()}
    np.testing.assert_array_equal(drawn["separate"].get_ydata(), fit.separate_params.loc["x"])
    line = np.interp(TAU, *drawn["estimate"].get_data())
    np.testing.assert_allclose(line, fit.params.loc["x"])
    assert "band" in drawn and len(fit.plot_coefficients(level=None)) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "foodexp ~ ps(x)"}, "gcrq"),
        ({"formula": "foodexp ~ x + income"}, "collinear"),
        ({"formula": "foodexp ~ C(income)"}, "at most 200"),
        ({"tau": [0.2, 0.8]}, "at least 3"),
        ({"spar": np.nan}, "finite"),
        ({"spar": [0, 1]}, "one finite number"),
        ({"criterion": "cv"}, "'bic'"),
        ({"method": "newton"}, "'bfgs'"),
        ({"method": "adam", "noncrossing": True}, "method='lp'"),
        ({"method": "adam", "line_search": 2}, "method='grad'"),
        ({"method": "grad", "line_search": 5}, "from 1 to 4"),
        ({"method": "bfgs", "step_size": 0.1}, "no meaning"),
        ({"method": "adam", "step_size": 0}, "above 0"),
        ({"max_iter": 10}, "no meaning"),
        ({"lam": 1}, "spar"),
        ({"weighted": "w"}, "True or False"),
        ({"tau": TAU, "weighted": [1, 2]}, "one for each level"),
        ({"tau": TAU, "weighted": -TAU}, "at least 0"),
    ],
)
def test_bad_input_is_refused(engel, options, message):
    with pytest.raises(InputError, match=message):
        sqr(**{"formula": "foodexp ~ x", "data": engel, "tau": TAU} | options)


def test_the_criteria_count_rows_by_their_effective_number(engel):
    some = engel[:60]
    padded = pd.concat([some.assign(w=1.0), engel[60:].assign(w=1e-9)])
    weighted = sqr("foodexp ~ x", padded, tau=TAU, spar=0.3, weights="w")
    assert weighted.bic == pytest.approx(sqr("foodexp ~ x", some, tau=TAU, spar=0.3).bic, rel=1e-3)
