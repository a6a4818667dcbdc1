"""Norm tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import qgrowth as qg

TAU = [0.03, 0.16, 0.5, 0.84, 0.97]


@pytest.fixture(scope="module")
def normal():
    """Mean 40 at age 6 and 50 at age 8, with an SD of 5."""
    table = {"age": [6, 8], "L": 1.0, "M": [40.0, 50.0], "S": [5 / 40, 5 / 50]}
    return qg.from_table(table, "raw ~ age")


def pupils(seed, count=400):
    """A test of 30 items, with a floor and a ceiling."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(6, 12, count)
    ability = 0.6 * (np.minimum(age, 10) - 8.5) + rng.normal(size=count)
    return pd.DataFrame({"age": age, "raw": rng.binomial(30, special.expit(ability))})


@pytest.fixture(scope="module")
def fit():
    return qg.gcrq("raw ~ ps(age, monotone=True)", pupils(0), tau=TAU, bounds=(0, 30))


@pytest.mark.parametrize(
    ("scale", "scores"),
    [("T", [40, 70]), ("IQ", [85, 130]), ("z", [-1, 2]), ((10, 3), [7, 16])],
)
def test_scores_on_each_scale(normal, scale, scores):
    table = normal.norms({"age": 6}, scale=scale, values=[50, 35])
    assert list(table) == ["age", "raw", "centile", "score"]
    assert table["raw"].tolist() == [35, 50]
    np.testing.assert_allclose(table["score"], scores)
    np.testing.assert_allclose(table["centile"], [15.8655, 97.7250], atol=1e-4)


def test_scores_and_centiles_are_clipped(normal):
    table = normal.norms({"age": 6}, values=[1, 99])
    assert table["score"].tolist() == [20, 80]
    np.testing.assert_allclose(table["centile"], [0.135, 99.865], atol=1e-3)
    wider = normal.norms({"age": 6}, scale="IQ", values=[1, 99], clip=(40, 160))
    assert wider["score"].tolist() == [40, 160]


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_interval_covers_the_true_scores_of_those_with_one_raw_score(normal, level):
    rng = np.random.default_rng(0)
    true = rng.normal(0, np.sqrt(0.8), 400_000)
    observed = true + rng.normal(0, np.sqrt(0.2), len(true))
    row = normal.norms({"age": 6}, scale="z", values=45, reliability=0.8, level=level).iloc[0]
    alike = pd.Series(true[np.abs(observed - 1) < 0.05])
    assert alike.between(row["lower"], row["upper"]).mean() == pytest.approx(level, abs=0.01)


def test_a_clipped_score_has_an_interval_that_is_open_outwards(normal):
    table = normal.norms({"age": 6}, values=[1, 99], reliability=0.5)
    assert table.loc[0, "lower"] == 20
    assert table.loc[1, "upper"] == 80
    assert table.loc[0, "upper"] == pytest.approx(35 + 9.8, abs=0.01)


def test_every_possible_score_is_listed_as_centiles_scores_it(fit, tmp_path):
    table = fit.norms({"age": [7, 9]}, scale="z")
    assert table["raw"].tolist() == 2 * list(range(31))
    np.testing.assert_allclose(table["score"], fit.centiles(table)["z"].clip(-3, 3), atol=1e-8)
    fit.save(tmp_path / "test.json")
    loaded = qg.load(tmp_path / "test.json").norms({"age": [7, 9]}, scale="z")
    pd.testing.assert_frame_equal(loaded, table)


def test_a_rounded_response_is_listed_at_its_own_steps():
    data = pupils(1).eval("raw = raw / 2 + 0.25")
    table = qg.gcrq("raw ~ age", data, tau=TAU, rounding=0.5).norms({"age": 9})
    np.testing.assert_allclose(table["raw"], np.arange(data["raw"].min(), 15.3, 0.5))


@settings(max_examples=4, deadline=None, derandomize=True)
@given(
    st.integers(0, 1000),
    st.sampled_from([{}, {"bounds": (0, 30)}, {"jitter": 2, "bounds": (0, 30)}, {"borrow": True}]),
)
def test_scores_rise_with_the_raw_score_and_fall_with_age(seed, options):
    data = pupils(seed, 250)
    fit = qg.gcrq("raw ~ ps(age, monotone=True)", data, tau=TAU, **options)
    ages = np.linspace(data["age"].min(), data["age"].max(), 60)
    table = fit.norms({"age": ages}, reliability=0.85)
    for column in "centile", "score", "lower", "upper":
        wide = table.pivot(index="raw", columns="age", values=column)
        assert np.diff(wide, axis=0).min() >= 0
        assert np.diff(wide, axis=1).max() <= 0


def test_a_response_named_score_keeps_its_column():
    fit = qg.gcrq("score ~ age", pupils(0).rename(columns={"raw": "score"}), tau=TAU)
    with pytest.warns(qg.QGrowthWarning, match="so yours is shown as 'score_'"):
        table = fit.norms({"age": 9}, values=[20])
    assert table["score_"].tolist() == [20]


def test_a_missing_age_has_no_scores(normal):
    table = normal.norms({"age": [6, np.nan]}, values=[40], reliability=0.9)
    assert table[["score", "lower"]].isna().sum(axis=1).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "iq"}, "Did you mean"),
        ({"scale": (50, -10)}, "positive SD"),
        ({"clip": (-3, 3)}, r"such as \(20, 80\)"),
        ({"reliability": 90}, "at most 1"),
        ({"reliability": [0.8, 0.9]}, "a table for each age"),
        ({"values": []}, "raw scores to list"),
        ({"values": "raw"}, "raw scores to list"),
        ({"values": [31]}, "from 0 to 30"),
        ({"level": 95}, "level"),
        ({"at": {"age": np.linspace(7, 9, 200_000)}}, "Give fewer"),
    ],
)
def test_bad_input_is_refused(fit, options, message):
    with pytest.raises(qg.InputError, match=message):
        fit.norms(**{"at": {"age": 8}} | options)
