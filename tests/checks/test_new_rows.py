"""Scored rows that disagree with a chart are warned of, with the slip that explains it."""

import numpy as np
import pytest

import qgrowth as qg
from benchmarks.findings import infants

pytestmark = pytest.mark.filterwarnings(
    "error::qgrowth.errors.CheckWarning", "ignore::qgrowth.errors.ExtrapolationWarning"
)


@pytest.fixture(scope="module")
def chart():
    return qg.gcrq("y ~ ps(age)", infants(np.random.default_rng(0), 1500, 24), borrow=True)


@pytest.fixture(scope="module")
def rows():
    return infants(np.random.default_rng(1), 2500)


@pytest.mark.parametrize(
    ("column", "factor", "words"),
    [
        ("age", 1 / 12, "age multiplied by 12, .*years on a chart in months"),
        ("age", 12, "age divided by 12, .*months on a chart in years"),
        ("age", 30.44, "age divided by 30.44"),
        ("y", 2.2046, "y divided by 2.2046, .*pounds"),
        ("y", 1000, "far above.*y divided by 1000, .*grams"),
    ],
)
def test_another_unit_is_named(chart, rows, column, factor, words):
    with pytest.warns(qg.QGrowthWarning, match=words):
        chart.centiles(rows.assign(**{column: rows[column] * factor}))


def test_completed_months_are_named_and_the_advice_mends_them(chart, rows):
    with pytest.warns(qg.QGrowthWarning, match="0.5 added to age.*completed months"):
        chart.centiles(rows.assign(age=rows.age // 1))
    assert abs(chart.centiles(rows.assign(age=rows.age // 1 + 0.5)).z.mean()) < 0.1


def test_patients_disagree_but_no_slip_is_blamed(chart, rows):
    patients = rows.assign(y=0.9 * rows.y)
    with pytest.warns(qg.QGrowthWarning, match=r"median of -0\.[89].*patients"):
        chart.centiles(patients)
    # A site that the chart is adapted to is expected to differ.
    chart.adapt(patients)


def test_sound_rows_and_one_small_childs_visits_pass(chart, rows):
    for count in 5, 50, 200, 2500:
        chart.centiles(rows.head(count))
    visits = {"age": np.arange(1.0, 21)}
    chart.centiles(visits | {"y": chart.measurements(visits, np.full(20, -2.5))})


def test_ties_at_a_floor_are_no_disagreement():
    rng = np.random.default_rng(2)
    age = rng.uniform(0, 10, 1200)
    data = {"age": age, "y": np.maximum(rng.normal(0.1 * age), 1)}
    qg.gcrq("y ~ age", data, bounds=(1, None)).centiles(data)


def test_a_table_of_two_limits_is_judged_by_those_alone():
    rng = np.random.default_rng(3)
    limits = {"age": [20, 80], "P2.5": np.exp(3 - 1.96), "P97.5": np.exp(3 + 1.96)}
    table = qg.from_table(limits, "y ~ age")
    healthy = {"age": rng.uniform(20, 80, 1000), "y": rng.lognormal(3, 1, 1000)}
    table.centiles(healthy)
    with pytest.warns(qg.QGrowthWarning, match="y divided by 100,"):
        table.centiles(healthy | {"y": 100 * healthy["y"]})


@pytest.mark.parametrize("seed", range(4))
def test_patients_who_would_fit_at_another_age_are_not_told_of_a_slip(seed):
    def median(age):
        return 2 + 0.6 * age / 35 * np.exp(1 - age / 35)

    ages = np.arange(3.0, 81)
    table = {"age": ages, "L": 1, "M": median(ages), "S": 0.1 / median(ages)}
    rng = np.random.default_rng(seed)
    age = rng.uniform(15, 70, 60)
    patients = {"age": age, "y": rng.normal(median(age) - 0.17, 0.1)}
    with pytest.warns(qg.QGrowthWarning, match="may be right for patients"):
        qg.from_table(table, "y ~ age").centiles(patients)
