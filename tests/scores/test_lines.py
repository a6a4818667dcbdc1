"""The lines of a chart keep its shapes and constraints, and do not depend on the curves drawn."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qgrowth as qg

AGES = pd.DataFrame({"age": np.linspace(2.2, 17.8, 79)})
SCORES = np.arange(-6, 6.1, 0.3)


def height(age, z):
    """Growth stops at 14, and the spread then narrows, so that free upper lines would fall."""
    spread = 3 + 5 * np.exp(-(((age - 12) / 3) ** 2))
    return 160 - 0.5 * np.maximum(14 - age, 0) ** 2 + spread * z


def draw(count, seed=0, law=height):
    rng = np.random.default_rng(seed)
    age = np.append([2, 18], rng.uniform(2, 18, count - 2))
    return pd.DataFrame({"age": age, "y": law(age, rng.normal(size=count))})


DATA = draw(500)


def lines(chart, z=SCORES, at=AGES):
    return chart.chart(at, z=z).to_numpy()


def test_free_lines_fall():
    """Otherwise the tests of shapes would show nothing."""
    assert np.diff(lines(qg.gcrq("y ~ ps(age)", DATA)), axis=0).min() < -0.1


@pytest.mark.parametrize("borrow", [False, True])
@pytest.mark.parametrize(
    ("shape", "order", "sign"), [("monotone=True", 1, 1), ("concave=True", 2, -1)]
)
def test_shapes_hold_on_every_line(shape, order, sign, borrow):
    fit = qg.gcrq(f"y ~ ps(age, {shape})", DATA, borrow=borrow)
    controls = draw(60, seed=1).assign(y=lambda rows: rows.y + 4)
    for chart, z in (fit, SCORES), (fit.adapt(controls), np.arange(-4, 5)):
        values = lines(chart, z)
        assert (sign * np.diff(values, order, axis=0)).min() > -1e-4
        assert np.diff(values, axis=1).min() >= 0
    np.testing.assert_allclose(lines(fit, stats.norm.ppf(fit.tau) + 1e-8), fit.predict(AGES))


def test_a_sheets_tails_keep_its_shape():
    sheet = qg.quantile_sheet("y ~ ps(age, monotone=True)", DATA, lam=0.1)
    assert np.diff(lines(sheet), axis=0).min() > -1e-4


@pytest.mark.parametrize("borrow", [False, True])
def test_lines_obey_the_constraints_that_all_curves_share(borrow):
    def constraints(curve):
        return [curve({"age": 2}) == 88, curve(AGES) <= 175, curve.slope("age", AGES) >= 0.1]

    fit = qg.gcrq("y ~ ps(age)", DATA, constraints=constraints, borrow=borrow)
    np.testing.assert_allclose(lines(fit, at={"age": [2]}), 88, atol=1e-2)
    assert lines(fit).max() < 175 + 1e-2
    slopes = (lines(fit, at=AGES + 1e-4) - lines(fit, at=AGES - 1e-4)) / 2e-4
    assert slopes.min() > 0.1 - 1e-3


def test_a_constraint_that_differs_by_tau_binds_no_other_line():
    def constraints(curve):
        return [curve({"age": 2}) == height(2, stats.norm.ppf(curve.tau))]

    fit = qg.gcrq("y ~ ps(age)", DATA, constraints=constraints)
    np.testing.assert_allclose(lines(fit, [-2, 2], {"age": [2]}), [[82, 94]], atol=1.5)


def test_lines_obey_a_shared_convex_constraint():
    def constraints(curve):
        return [cp.max(curve(AGES[::6])) <= 172]

    fit = qg.gcrq("y ~ ps(age, lam=1)", DATA[:200], tau=[0.1, 0.9], constraints=constraints)
    assert lines(fit, at=AGES[::6]).max() == pytest.approx(172, abs=0.01)


def test_borrowed_scores_do_not_depend_on_the_curves_drawn():
    data = draw(1500, law=lambda age, z: (10 + 3 * age) * np.exp((0.1 + 0.005 * age) * z))
    fits = [qg.gcrq("y ~ ps(age)", data, tau=tau, borrow=True) for tau in (0.5, "who", "uk")]
    z = np.column_stack([fit.centiles().z for fit in fits])
    assert np.ptp(z, axis=1).max() < 0.1
    true = np.log(data.y / (10 + 3 * data.age)) / (0.1 + 0.005 * data.age)
    assert np.std(z[:, 0] - true) < 0.1
    np.testing.assert_allclose(fits[0].lms().S, fits[1].lms().S, rtol=0.02)
    assert (lines(fits[0], np.arange(-12, 0)) > 0).all()


def test_a_users_lam_smooths_the_borrowed_lines_too():
    fit = qg.gcrq("y ~ ps(age, d=2, lam=1e6)", DATA, borrow=True)
    assert np.abs(np.diff(lines(fit, [-3, -0.3, 3]), 2, axis=0)).max() < 1e-3


@pytest.mark.parametrize("borrow", [False, True])
def test_a_pickle_and_a_file_give_the_same_lines(borrow, tmp_path):
    def fitted():
        return qg.gcrq("y ~ ps(age, monotone=True)", DATA, borrow=borrow)

    fitted().save(tmp_path / "chart.json")
    expected = lines(fitted())
    np.testing.assert_array_equal(lines(qg.load(tmp_path / "chart.json")), expected)
    np.testing.assert_array_equal(lines(pickle.loads(pickle.dumps(fitted()))), expected)


def test_the_pickle_of_an_adapted_chart_holds_no_training_rows():
    fit = qg.gcrq("y ~ ps(age)", DATA)
    assert DATA.y.to_numpy().tobytes() in pickle.dumps(fit)
    assert DATA.y.to_numpy().tobytes() not in pickle.dumps(fit.adapt(draw(30, seed=1)))


@pytest.mark.parametrize("bounds", [(0, None), None])
def test_a_share_of_zeros_below_the_lowest_curve_scores_its_middle(bounds):
    data = draw(2000, law=lambda age, z: np.exp(3 + 0.05 * age + 0.3 * z))
    data.loc[data.index % 16 == 5, "y"] = 0
    fit = qg.gcrq("y ~ ps(age)", data, tau=[0.25, 0.5, 0.75], bounds=bounds)
    z = fit.centiles({"age": [3, 10, 17], "y": 0}).z
    np.testing.assert_allclose(z, stats.norm.ppf(1 / 32), atol=0.25)


def test_a_rounded_value_scores_the_middle_of_its_step():
    law = stats.norm(1, 0.15)
    y = law.ppf((np.arange(2000) + 0.5) / 2000).round(1)
    fit = qg.gcrq("y ~ 1", {"y": y}, rounding=0.1)
    values = np.array([0.7, 0.9, 1.0, 1.2, 1.3])
    middle = stats.norm.ppf((law.cdf(values - 0.05) + law.cdf(values + 0.05)) / 2)
    np.testing.assert_allclose(fit.centiles({"y": values}).z, middle, atol=0.08)


@pytest.mark.parametrize("borrow", [False, True])
def test_bands_widen_beyond_the_fitted_curves(borrow):
    fit = qg.gcrq("y ~ ps(age)", DATA, borrow=borrow)
    table = fit.chart({"age": [5, 10, 15]}, z=[0, 2, 3], bands=True, n_boot=30, seed=0, long=True)
    widths = (table.upper - table.lower).groupby(table.z).mean()
    assert widths.is_monotonic_increasing and widths[3] > 2 * widths[0]


@pytest.mark.filterwarnings("error")
def test_a_line_beyond_the_data_says_so():
    fit = qg.gcrq("y ~ age", DATA.assign(y=DATA.y - height(DATA.age, 0)), tau=[0.25, 0.75])
    fit.chart(z=[-1.5, 1.5])
    with pytest.warns(qg.ExtrapolationWarning, match=r"For \+2.5 SD, refit"):
        fit.chart(z=[0, 2.5])
    with pytest.warns(qg.ExtrapolationWarning, match="of 500 is expected to hold nobody beyond -3"):
        fit.chart(z=[-4, -3, 0])


@pytest.mark.parametrize("direction", [1, -1])
def test_a_monotone_table_of_centiles_has_monotone_tails(direction):
    printed = qg.gcrq("y ~ ps(age, monotone=True)", DATA).chart({"age": np.arange(2, 18.1)})
    table = printed.reset_index().assign(age=lambda rows: direction * rows.age)
    chart = qg.from_table(table.sort_values("age"), "y ~ age")
    at = {"age": direction * AGES.age}
    values = np.column_stack([chart.measurements(at, z) for z in SCORES])
    assert np.diff(values, axis=0).min() > -1e-4
    assert np.diff(values, axis=1).min() > 0


def test_the_tails_of_a_lognormal_table_are_lognormal():
    age, tau = np.arange(5.0), np.array([0.03, 0.15, 0.5, 0.85, 0.97])
    cells = (10 + age[:, None]) * np.exp(0.3 * stats.norm.ppf(tau))
    chart = qg.from_table(pd.DataFrame(cells, pd.Index(age, name="age"), tau), "y ~ age")
    z = np.array([-4, -3, -2.2, 2.2, 3, 4])
    np.testing.assert_allclose(
        chart.centiles({"age": 2, "y": 12 * np.exp(0.3 * z)}).z, z, atol=0.03
    )


def test_a_value_just_past_a_sharp_edge_has_a_moderate_borrowed_score():
    data = draw(600, law=lambda age, z: age + 10 * stats.norm.cdf(z) - 20)
    fit = qg.gcrq("y ~ ps(age)", data, borrow=True)
    z = fit.centiles({"age": 10, "y": [-10.5, 0.5]}).z.abs()
    assert z.between(2, 5).all()


@pytest.mark.parametrize("floor", [130, 163])
def test_a_chart_is_monotone_where_its_curves_come_out_from_a_floor(floor):
    data = DATA.assign(y=DATA.y.clip(lower=floor))
    fit = qg.gcrq("y ~ ps(age, monotone=True)", data, bounds=(floor, None))
    assert np.diff(lines(fit), axis=0).min() > -1e-4
    assert fit.centiles().z.max() < 4.5


def test_a_tables_tail_does_not_collapse_where_its_centiles_narrow_by_chance():
    table = {"age": [1, 2], "P10": 140.7, "P25": 143.8, "P50": 149.6, "P75": 153.9, "P90": 158.1}
    z = qg.from_table(table, "y ~ age").centiles({"age": 1.5, "y": 133.7}).z
    assert -3.2 < z[0] < -2.4


def test_a_value_on_the_lowest_curve_scores_its_tau_even_at_zero():
    fit = qg.gcrq("y ~ 1", {"y": np.maximum(np.arange(200.0) - 30, 0)})
    assert fit.centiles({"y": 0}).centile[0] == pytest.approx(10)
