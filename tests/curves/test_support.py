"""Typical values, nominal ranges and the region with data, from a fit and from its file."""

import numpy as np
import pandas as pd
import pytest

import qgrowth as qg

TAU = [0.1, 0.5, 0.9]


def median_weight(age, sex):
    return 8 + 2 * age + 0.08 * age**2 * (sex == 2)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    age, sex = rng.uniform(2, 18, 2000), rng.integers(1, 3, 2000)
    weight = median_weight(age, sex) * rng.lognormal(0, 0.12, 2000)
    height = 75 + 4 * age + 0.5 * weight + rng.normal(0, 4, 2000)
    noise = rng.normal(size=2000)
    return pd.DataFrame(dict(age=age, sex=sex, weight=weight, noise=noise, height=height))


@pytest.fixture(scope="module")
def fit(data):
    return qg.gcrq("height ~ sex + ps(age, lam=10) + weight + noise", data, tau=TAU)


@pytest.fixture(scope="module")
def path(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("support") / "chart.json")
    return path


def test_a_covariate_left_out_follows_its_median_by_age_and_group(fit, path):
    grid = fit.chart().index.to_frame(index=False)
    assert grid["sex"].tolist() == [1] * 17 + [2] * 17
    assert grid["age"].tolist() == 2 * list(range(2, 19))
    np.testing.assert_allclose(grid["weight"], median_weight(grid["age"], grid["sex"]), rtol=0.06)
    assert grid["noise"].nunique() == 1
    pd.testing.assert_frame_equal(qg.load(path).chart(), fit.chart())
    assert fit.lms().index.equals(fit.chart().index)


def test_a_covariate_that_is_given_stays(fit):
    assert set(fit.chart({"weight": 30}).index.get_level_values("weight")) == {30}


def test_outside_flags_what_the_data_lack(fit, path):
    people = pd.DataFrame(
        [
            (3, 1, 14),
            (17, 2, 65),
            (3, 1, 60),
            (17, 1, 12),
            (25, 1, 50),
            (10, 1.5, 30),
            (3, 1, None),
        ],
        columns=["age", "sex", "weight"],
    ).assign(noise=0.0, height=130.0)
    for reference in fit, qg.load(path):
        with pytest.warns(qg.ExtrapolationWarning):
            outside = reference.centiles(people)["outside"]
        assert outside.tolist() == [False, False, True, True, True, True, False]
    assert fit.centiles()["outside"].mean() <= 0.01


def test_a_gap_in_one_covariate_is_outside(data):
    fit = qg.gcrq("height ~ ps(age, lam=10)", data.query("age < 7 or age > 13"), tau=TAU)
    with pytest.warns(qg.ExtrapolationWarning, match="1 of 3 rows lie in a gap.*age 10"):
        scores = fit.centiles({"age": [5, 10, 15], "height": 130})
    assert scores["outside"].tolist() == [False, True, False]


def test_nominal_end_ages_are_inside(data):
    fit = qg.gcrq("height ~ ps(age, lam=10)", data, tau=TAU)
    with pytest.warns(qg.ExtrapolationWarning):
        scores = fit.centiles({"age": [1.8, 2, 18, 18.2], "height": [90, 90, 174, 174]})
    assert scores["extrapolated"].tolist() == [True, False, False, True]
    fit.predict({"age": [2, 18]}, extrapolate="raise")


def test_centiles_extrapolates_as_predict_does(data):
    fit = qg.gcrq("height ~ ps(age, lam=10)", data, tau=TAU)
    people = pd.DataFrame({"age": [10, 25]})
    for extrapolate in "linear", "constant":
        with pytest.warns(qg.ExtrapolationWarning, match="1 of 2 rows"):
            people["height"] = fit.predict(people, extrapolate=extrapolate)[0.5]
        with pytest.warns(qg.ExtrapolationWarning, match="1 of 2 rows"):
            scores = fit.centiles(people, extrapolate=extrapolate)
        np.testing.assert_allclose(scores["z"], 0, atol=1e-8)
    blank = fit.centiles(people, extrapolate="nan")
    assert blank["z"].isna().tolist() == blank["outside"].tolist() == [False, True]
    with pytest.raises(qg.InputError, match="1 of 2 rows"):
        fit.centiles(people, extrapolate="raise")


@pytest.mark.parametrize("typed", [[9999], [143.0, 171.0], [-99] * 150])
def test_stray_ages_do_not_stretch_the_table(data, typed, tmp_path):
    ages = np.append(typed, data["age"][len(typed) :])
    qg.gcrq("height ~ ps(age, lam=10)", data.assign(age=ages), tau=TAU).save(tmp_path / "a.json")
    shown = qg.load(tmp_path / "a.json").chart().index
    assert set(range(3, 18)) <= set(shown) <= set(range(2, 19))


def test_a_table_from_birth_includes_infancy():
    children = qg.datasets.simulate_growth(1500, seed=1)
    ages = qg.gcrq("height ~ ps(age)", children, tau=TAU).chart().index
    assert {0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 19} <= set(ages)
    line = qg.gcrq("y ~ age", children.assign(y=children["age"] + np.arange(1500) % 7 + 5), tau=TAU)
    assert line.chart().index.tolist() == list(range(21))
