"""What check() finds in a formula, its support and its curves, and that sound charts pass."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import qgrowth as qg
from qgrowth.checks.review import findings_table

pytestmark = pytest.mark.filterwarnings("error::qgrowth.errors.CheckWarning")
TAU = [0.03, 0.25, 0.5, 0.75, 0.97]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    age, sex = rng.uniform(2, 18, 1200), rng.integers(1, 3, 1200)
    y = 80 + 8 * age - 0.17 * age**2 + rng.normal(0, 5, 1200)
    return pd.DataFrame({"age": age, "sex": sex, "other": rng.normal(size=1200), "y": y})


@pytest.fixture(scope="module")
def sound(data):
    return qg.gcrq("y ~ ps(age)", data, tau=TAU)


def found(table, words):
    rows = table[table["finding"].str.contains(words)]
    assert len(rows), table["finding"].tolist()
    return rows.iloc[0]


def test_a_sound_chart_has_no_finding(sound):
    table = sound.check()
    assert list(table) == ["finding", "where", "advice"]
    assert table.empty


def test_groups_coded_as_numbers_in_by(data):
    with pytest.warns(qg.QGrowthWarning, match=r"write C\(sex\)"):
        qg.gcrq("y ~ sex + ps(age, by=sex, lam=1)", data, tau=0.5)
    qg.gcrq("y ~ sex + ps(age, lam=1) + ps(age, by=sex, lam=1)", data, tau=0.5)


def test_a_plane_where_a_surface_was_meant(data):
    with pytest.warns(qg.QGrowthWarning, match=r"te\(age, other\)"):
        qg.gcrq("y ~ ps(age, other)", data, tau=0.5)
    qg.gcrq("y ~ ps(cbind(age, other))", data, tau=0.5)


def test_a_curve_below_zero_for_a_response_that_never_is(data):
    floored = data.assign(y=np.exp(data["y"] / 12 - 10))
    with pytest.warns(qg.QGrowthWarning, match=r"never below zero.*bounds=\(0, None\)"):
        qg.gcrq("y ~ age", floored, tau=0.5)
    qg.gcrq("y ~ ps(age)", floored, tau=0.5, bounds=(0, None))


def test_too_few_children_however_many_rows(data):
    child = np.arange(len(data)) % 15
    visits = data.assign(id=child, y=data["y"] + 3 * child)
    with pytest.warns(qg.QGrowthWarning, match="15 clusters .* too few for tau=0.03"):
        qg.gcrq("y ~ ps(age, lam=1)", visits, tau=TAU, cluster="id")


def test_a_stretch_on_a_handful_of_rows(data):
    rows = pd.concat([data.query("age < 11"), data.query("age > 17").head(3)])
    with pytest.warns(qg.QGrowthWarning, match="'age' holds 17.* far from all others"):
        table = qg.gcrq("y ~ ps(age, lam=100)", rows, tau=0.5).check()
    assert found(table, "rests on")["where"].startswith("age 10.9")


def test_a_gap_is_found_but_planned_visits_are_not(data):
    table = qg.gcrq("y ~ ps(age, lam=100)", data.query("age < 7 or age > 13"), tau=0.5).check()
    assert re.fullmatch(r"age 7\.\d+ to 12\.\d+", found(table, "rests on")["where"])
    months = np.resize([0, 1, 2, 4, 6, 9, 12, 18, 24, 36], len(data)) + data["age"] / 100
    assert qg.gcrq("other ~ ps(age)", data.assign(age=months), tau=0.5).check().empty


def test_yearly_visits_that_hide_infancy_are_found():
    months = np.repeat([0.0, 12, 24, 36, 48], 200)
    median = 3.3 + 4.2 * (1 - np.exp(-months / 3.2)) + 0.18 * months
    kg = median * np.random.default_rng(0).lognormal(0, 0.12, 1000)
    table = qg.gcrq("kg ~ ps(age)", {"age": months, "kg": kg}).check()
    assert found(table, "gap in the data")["where"].startswith("age")


def test_weights_that_leave_few_rows(data):
    with pytest.warns(qg.QGrowthWarning, match="weights are so unequal"):
        qg.gcrq("y ~ age", data, tau=0.97, weights=np.exp(4 * data["other"]))


def test_a_line_through_a_curve_is_miscalibrated_by_age(data):
    finding = found(qg.gcrq("y ~ age", data, tau=TAU).check(), "rows lie below")
    assert "Give age a smooth" in finding["advice"]


@pytest.mark.parametrize(
    ("last", "words"),
    [
        (lambda q: q[3], "all but meet"),
        (lambda q: q[3] - 3, "cross"),
        (lambda q: q[4] + 300, "runs only from"),
    ],
)
def test_a_top_curve_that_goes_wrong_at_the_end(data, last, words):
    flat = data.assign(y=data["y"] - 8 * data["age"] + 0.17 * data["age"] ** 2)
    fit = qg.gcrq("y ~ I(age > 17.8)", flat, tau=TAU)
    coefs = np.array([80 + 5 * norm.ppf(TAU), np.zeros(5)])
    coefs[1, -1] = last(coefs[0]) - coefs[0, -1]
    table = findings_table(
        replace(fit._curves, coefs=coefs, gap=None), fit._sample, fit._statistics
    )
    assert re.search(r"age (17\.8|18)", found(table, words)["where"])


def test_a_curve_that_runs_off_past_its_groups_rows_warns_at_the_fit():
    rng = np.random.default_rng(0)
    short = np.arange(400) % 2 == 1
    x = rng.uniform(size=400) * np.where(short, 0.2, 1)
    data = {"x": x, "g": np.where(short, "b", "a"), "y": short * 100 * x**2 + rng.normal(size=400)}
    with pytest.warns(qg.QGrowthWarning, match="where there are no rows.*b"):
        qg.gcrq("y ~ g + ps(x, by=g)", data, tau=0.5)
