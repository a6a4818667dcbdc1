"""Each piece of advice is followed: the finding goes, and the chart is right."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import qgrowth as qg

TAU = [0.03, 0.15, 0.5, 0.85, 0.97]
AGES = np.array([3.0, 8, 13, 17])


def median_height(age):
    return 72 + 9 * age - 0.18 * age**2


def heights(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.uniform(2, 18, n)
    return pd.DataFrame({"age": age, "y": rng.normal(median_height(age), 5)})


def chart(data, formula="y ~ ps(age)", **options):
    return qg.gcrq(formula, data, **{"tau": TAU, **options})


def only_finding(fit):
    table = fit.check()
    assert len(table) == 1, table["finding"].tolist()
    return " | ".join(table.iloc[0])


def assert_cured(fit, median=median_height, sd=5.0, within=0.25, ceiling=np.inf, **at):
    """No finding is left, and the curves are so near the truth in SDs."""
    assert fit.check().empty, fit.check()["finding"].tolist()
    truth = np.minimum(median(AGES)[:, None] + sd * norm.ppf(fit.tau), ceiling)
    errors = (fit.predict({"age": AGES, **at}).to_numpy() - truth) / sd
    assert np.sqrt(np.mean(errors**2)) < within


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("age", "Give age a smooth: ps(age)"),
        ("ps(age, lam=1e5, d=2)", "Leave out its lam"),
        ("ps(age, ndx=1, deg=1)", "Leave out its ndx"),
        ("ps(age, knots=[-14, 2, 18, 34], deg=1)", "Leave out its knots"),
        ("ps(age, concave=-1)", "without concave="),
    ],
)
def test_a_stiff_model_is_told_what_stiffens_it(right, advice):
    assert advice in only_finding(chart(heights(), f"y ~ {right}"))
    assert_cured(chart(heights()))


def test_a_ripple_that_default_knots_miss_is_told_to_use_more():
    def median(age):
        return 50 + 3 * np.sin(3 * age)

    data = heights(3000).assign(
        y=lambda rows: median(rows.age) + (rows.y - median_height(rows.age)) / 5
    )
    assert "ndx=40" in only_finding(chart(data))
    assert_cured(chart(data, "y ~ ps(age, ndx=40)"), median, sd=1, within=0.3)


def test_a_spread_that_grows_many_times_points_to_a_transform():
    rng = np.random.default_rng(0)
    age = rng.integers(6, 80, 4000)
    sex = rng.choice(["F", "M"], 4000)
    rise = np.where(sex == "M", 6, 3) / (1 + np.exp(12 - age))
    data = pd.DataFrame({"age": age, "sex": sex, "y": rng.lognormal(rise, 0.35)})
    formula = "y ~ sex + ps(age, by=sex)"
    assert 'Use transform="log"' in chart(data, formula).check()["advice"].iloc[-1]
    assert chart(data, formula, transform="log").check().empty


def test_groups_of_different_shape_are_told_to_use_by():
    def boys(age):
        return median_height(age) + 12 / (1 + np.exp(13 - age))

    data = heights(2000).assign(sex=["F", "M"] * 1000)
    data["y"] += (boys(data.age) - median_height(data.age)) * (data.sex == "M")
    said = only_finding(chart(data, "y ~ sex + ps(age)"))
    assert re.search(r"age 1[2-7].* where sex is", said)
    right = re.search(r"Write (.*)\.", said)[1]
    assert_cured(chart(data, f"y ~ {right}"), boys, sex="M", within=0.3)


@pytest.mark.parametrize("borrow", [False, True])
def test_a_pile_at_the_top_points_to_bounds(borrow):
    data = heights().assign(y=lambda rows: rows.y.clip(upper=172.5))
    with pytest.warns(qg.QGrowthWarning, match="ceiling"):
        fit = chart(data, borrow=borrow)
    assert "bounds=(None, 172.5)" in only_finding(fit)
    assert_cured(chart(data, borrow=borrow, bounds=(None, 172.5)), ceiling=172.5)


def test_a_second_pile_keeps_the_bound_that_is_on():
    data = heights().assign(y=lambda rows: rows.y.clip(92, 172))
    said = only_finding(chart(data, bounds=(None, 172)))
    assert "floor" in said
    assert "bounds=(92, 172)" in said
    assert chart(data, bounds=(92, 172)).check().empty


@pytest.mark.parametrize("code", [0, 55, 250])
def test_a_pile_set_apart_is_a_likely_code(code):
    data = heights()
    data.loc[:39, "y"] = code
    said = " ".join(chart(data).check().iloc[0])
    assert re.search(rf"holds {code}, a likely code.* 40 rows.*replace\({code}, np.nan\)", said)
    assert_cured(chart(data.replace({"y": {code: np.nan}})))


@pytest.mark.parametrize("borrow", [False, True])
def test_coarse_steps_point_to_rounding(borrow):
    def median(age):
        return 0.8 + 0.008 * age

    rng = np.random.default_rng(1)
    age = rng.uniform(2, 18, 800)
    data = pd.DataFrame({"age": age, "y": rng.normal(median(age), 0.12).round(1)})
    assert "rounding=0.1." in only_finding(chart(data, borrow=borrow))
    assert_cured(chart(data, borrow=borrow, rounding=0.1), median, sd=0.12, within=0.17)


def test_counts_point_to_jitter():
    data = heights(600).assign(y=lambda rows: np.random.default_rng(2).poisson(1 + rows.age / 9))
    assert "jitter=20" in only_finding(chart(data))
    assert chart(data, jitter=3).check().empty


@pytest.mark.parametrize(
    ("factor", "words"),
    [(2.2046, r"2\.[123] times"), (1 / 2.54, r"1/2\.[456] of"), (1000, "times")],
)
def test_a_second_cluster_suggests_a_second_unit(factor, words):
    rng = np.random.default_rng(3)
    age = rng.uniform(2, 18, 2000)
    clean = pd.DataFrame({"age": age, "y": rng.lognormal(2.3 + 0.1 * age, 0.15)})
    mixed = clean.assign(y=clean.y * np.where(clean.index < 100, factor, 1))
    with pytest.warns(qg.QGrowthWarning) as caught:
        chart(mixed)
    said = str(caught[0].message)
    assert re.search(f"{words} .*second unit", said)
    assert int(re.search(r"about (\d+) rows", said)[1]) == pytest.approx(100, abs=10)
    fit = chart(clean)
    assert fit.check().empty
    assert fit.predict({"age": 10})[0.97].iloc[0] == pytest.approx(np.exp(3.3 + 0.282), rel=0.04)


@pytest.mark.parametrize(("decimals", "copied"), [(5, 40), (1, 200), (0, 800)])
def test_copied_rows_suggest_a_bad_join(decimals, copied):
    data = heights(800).round(decimals)
    joined = pd.concat([data, data.head(copied)]).reset_index(names="id")
    assert "join" in only_finding(chart(joined))
    assert_cured(chart(joined.drop_duplicates()), within=0.3)


def test_rows_at_a_ceiling_are_no_copies():
    data = heights().assign(
        age=lambda rows: rows.age.round(), y=lambda rows: rows.y.clip(upper=165)
    )
    assert not chart(data, bounds=(None, 165)).check()["advice"].str.contains("join").any()


def test_planned_visits_with_favoured_digits_are_no_copies():
    rng = np.random.default_rng(4)
    age = np.repeat([2.0, 3, 5, 8, 12, 18], 200)
    y = rng.normal(median_height(age), 5)
    y = np.where(rng.random(len(y)) < 0.7, y.round(), y.round(1))
    assert not chart({"age": age, "y": y}).check()["advice"].str.contains("join").any()


def test_a_row_that_pulls_a_curve_points_to_borrowing():
    def head(age):
        return 35 + 12 * (1 - np.exp(-age / 0.5)) + 10 * (1 - np.exp(-age / 9))

    rng = np.random.default_rng(1)
    age = np.append(0.04, 0.04 + 21 * rng.uniform(size=749) ** 1.6)
    data = pd.DataFrame({"age": age, "y": np.append(51, rng.normal(head(age[1:]), 1.3))})
    with pytest.warns(qg.QGrowthWarning, match="holds 51, .*pulled.*borrow=True"):
        pulled = chart(data, tau="uk")
    borrowed = chart(data, tau="uk", borrow=True)
    # The top centile is at 39.5.
    assert pulled.fittedvalues.iloc[0, -1] > 46
    assert borrowed.fittedvalues.iloc[0, -1] < 43
    assert not borrowed.check().stack().str.contains("borrow|pulled").any()


def test_a_curve_below_zero_points_to_bounds():
    data = heights(400).assign(y=lambda rows: np.exp(rows.y / 25 - 5) - 0.1)
    assert chart(data, "y ~ age").check()["advice"].str.contains("bounds=(0, None)", regex=False)[0]
    assert chart(data, "y ~ age", bounds=(0, None)).fittedvalues.min(axis=None) >= 0


@pytest.mark.parametrize("right", ["age", "ps(age)"])
def test_findings_do_not_depend_on_the_order_of_the_rows(right, monkeypatch):
    monkeypatch.setattr("qgrowth.checks.misfit.MOST_ROWS", 1000)
    data = heights(3000).round()
    data.loc[[7, 70, 700], "y"] = 999
    data = data.sort_values(["age", "y"])
    ordered, shuffled = (
        chart(rows, f"y ~ {right}").check() for rows in (data, data.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(ordered, shuffled)
    assert len(ordered) == 1 + (right == "age")


@pytest.mark.parametrize("sign", [1, -1])
def test_curves_that_turn_back_on_the_last_few_rows_are_named(sign):
    # Only short children are followed past 18.
    late = pd.DataFrame({"age": np.linspace(18.5, 20, 12), "y": np.linspace(172, 160, 12)})
    data = pd.concat([heights(), late], ignore_index=True)
    data["age"] *= sign
    said = only_finding(chart(data))
    assert re.search(rf"turn back.*monotone={sign}\.", said)
    assert chart(data, f"y ~ ps(age, monotone={sign})").check().empty
    assert chart(data[data.age.abs() <= 18]).check().empty


def test_a_thin_end_that_goes_on_as_before_is_no_finding():
    age = np.linspace(18.5, 20, 12)
    late = pd.DataFrame({"age": age, "y": median_height(age) + np.tile([-4, 0, 4], 4)})
    assert chart(pd.concat([heights(), late], ignore_index=True)).check().empty


@pytest.mark.parametrize("seed", [4, 24, 48])
def test_noise_at_the_thin_ends_of_a_plateau_is_no_turn(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=300)
    fit = qg.gcrq("y ~ ps(x)", {"x": x, "y": 3 * np.tanh(x) + rng.normal(size=len(x))})
    assert not fit.check()["finding"].str.contains("turn back").any()


def test_a_runaway_curve_points_to_borrowing():
    rng = np.random.default_rng(1)
    age = rng.uniform(2, 18, 200)
    data = {"age": age, "y": np.exp(1 + 0.1 * age + 0.8 * rng.normal(size=200))}
    options = {"formula": "y ~ ps(age, lam=0.01)", "tau": [0.01, 0.5, 0.99], "transform": "log"}
    with pytest.warns(qg.QGrowthWarning, match="tau=0.99 reaches.*borrow=True"):
        chart(data, **options)
    borrowed = chart(data, borrow=True, **options)
    assert borrowed.check().empty
    truth = 1 + 0.1 * age + 0.8 * norm.ppf(0.99)
    assert np.abs(np.log(borrowed.fittedvalues[0.99]) - truth).mean() < 0.4


def test_pinched_curves_point_to_borrowing():
    data = heights(150)
    formula = "y ~ ps(age, ndx=20, lam=0.01)"
    assert re.search("all but meet.*borrow=True", only_finding(chart(data, formula)))
    borrowed = chart(data, formula, borrow=True)
    assert borrowed.check().empty
    # The true distances are 4.2 and 5.2.
    assert np.diff(borrowed.fittedvalues).min() > 2


def test_a_shape_that_changes_fast_is_told_not_to_borrow():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 10, 5000)
    z = rng.normal(size=5000)
    is_raised = rng.uniform(size=5000) < 0.15 + 0.14 * np.sin(2 * age)
    data = {"age": age, "y": age + z + 6 * is_raised}
    assert "refit without borrowing" in only_finding(chart(data, borrow=True))
    assert chart(data).check().empty


def test_straight_lines_to_a_far_row_give_no_warning_and_advice_that_sqr_can_follow():
    engel = qg.datasets.load_engel()
    engel["income"] = (engel.income - engel.income.mean()) / 1000
    with warnings.catch_warnings():
        warnings.simplefilter("error", qg.errors.CheckWarning)
        fit = qg.sqr("foodexp ~ income", engel, tau=np.linspace(0.05, 0.95, 19))
    assert 'gcrq(..., transform="log")' in fit.check()["advice"].iloc[0]


def test_copies_of_a_third_are_found_among_whole_years_of_age():
    survey = qg.datasets.load_nhanes()
    joined = pd.concat([survey, survey.head(900)], ignore_index=True)
    formula = "height ~ gender + ps(age, by=gender)"
    assert "join" in only_finding(chart(joined, formula))
    assert chart(survey, formula).check().empty
