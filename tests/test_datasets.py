import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qgrowth import datasets
from qgrowth.errors import InputError

TAU = [0.03, 0.1, 0.5, 0.9, 0.97]


def grid(gender, age):
    return pd.DataFrame({"gender": gender, "age": age})


def z_scores(data):
    median, plus_one = datasets.true_centiles(data, stats.norm.cdf([0, 1])).to_numpy().T
    return (data["height"].to_numpy() - median) / (plus_one - median)


def test_nhanes_is_complete_and_its_units_agree():
    data = datasets.load_nhanes()
    assert list(data) == ["gender", "age", "height", "weight", "bmi"]
    assert data["gender"].value_counts().to_dict() == {"Female": 1426, "Male": 1404}
    assert data.notna().all(axis=None)
    assert set(data["age"]) == set(range(2, 20))
    np.testing.assert_allclose(data["bmi"], data["weight"] / (data["height"] / 100) ** 2, atol=0.05)


def test_engel_gives_the_known_least_squares_line():
    data = datasets.load_engel()
    assert data.shape == (235, 2)
    line = np.polyfit(data["income"], data["foodexp"], 1)
    np.testing.assert_allclose(line, [0.4852, 147.4754], atol=1e-4)


def test_sunspots_have_every_year_and_an_eleven_year_cycle():
    data = datasets.load_sunspots()
    assert data["year"].tolist() == list(range(1700, 2009))
    power = np.abs(np.fft.rfft(data["sunspots"].to_numpy()[:308]))
    assert 1 + power[1:].argmax() == 28


def test_changing_a_loaded_frame_does_not_reach_the_next_load():
    first = datasets.load_engel()
    first["income"] = 0.0
    assert datasets.load_engel()["income"].min() > 0


@settings(max_examples=20)
@given(n=st.integers(1, 30), visits=st.integers(1, 4), seed=st.integers(0, 2**32))
def test_simulation_is_repeatable_and_ordered_by_child_and_age(n, visits, seed):
    data = datasets.simulate_growth(n, seed=seed, visits=visits)
    assert list(data) == ["id", "gender", "age", "height"]
    assert data.groupby("id").size().tolist() == [visits] * n
    assert (data.groupby("id")["gender"].nunique() == 1).all()
    assert data.equals(data.sort_values(["id", "age"]))
    assert data.equals(datasets.simulate_growth(n, seed=seed, visits=visits))
    assert not data.equals(datasets.simulate_growth(n, seed=seed + 1, visits=visits))


@pytest.mark.parametrize("visits", [1, 4])
def test_true_centiles_cut_off_their_share_at_every_age(visits):
    data = datasets.simulate_growth(80_000, seed=1, visits=visits)
    below = datasets.true_centiles(data, TAU).gt(data["height"], axis=0)
    shares = below.groupby([data["gender"], data["age"] // 5]).mean()
    np.testing.assert_allclose(shares, np.tile(TAU, (8, 1)), atol=0.015)


def test_visits_of_one_child_are_correlated():
    z = z_scores(datasets.simulate_growth(10_000, seed=2, visits=2))
    assert np.corrcoef(z[::2], z[1::2])[0, 1] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(("gender", "spurt", "adult"), [("Female", 12, 163), ("Male", 14, 177)])
def test_growth_has_infancy_a_spurt_and_an_end(gender, spurt, adult):
    age = np.linspace(0, 20, 201)
    curves = datasets.true_centiles(grid(gender, age), TAU)
    assert (np.diff(curves, axis=0) > 0).all()
    np.testing.assert_allclose(curves[0.5].iloc[[0, 10, 200]], [50, 75, adult], atol=1.5)
    velocity = np.gradient(curves[0.5], age)
    assert age[80 + velocity[80:].argmax()] == pytest.approx(spurt, abs=0.5)
    assert velocity[-1] < 0.1


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_true_centiles_keep_the_index_and_missing_rows(dtype):
    data = grid(pd.Series(["Male", None, "Female"], dtype=dtype), pd.array([3, 4, None]))
    data.index = ["b", "a", "b"]
    table = datasets.true_centiles(data, [0.9, 0.1])
    assert table.index.equals(data.index)
    assert table.columns.tolist() == [0.1, 0.9]
    assert table[0.1].isna().tolist() == [False, True, True]
    assert data["gender"].isna().sum() == 1
    assert table.iloc[0, 0] == datasets.true_centiles(grid("Male", [3]), 0.1).iloc[0, 0]


@pytest.mark.parametrize(
    ("data", "tau", "message"),
    [
        (grid("boy", [1]), 0.5, "'boy'"),
        (grid("Male", [240]), 0.5, "240.*years"),
        (grid("Male", ["7,5"]), 0.5, "'7,5'"),
        (pd.DataFrame({"age": [1]}), 0.5, "'gender'"),
        (grid("Male", [1]), [3, 97], "0.97"),
        (grid("Male", [1]), "median", "'median'"),
        (grid("Male", [1]), [], "between 0 and 1"),
    ],
)
def test_true_centiles_refuse_bad_input(data, tau, message):
    with pytest.raises(InputError, match=message):
        datasets.true_centiles(data, tau)


@pytest.mark.parametrize(("name", "value"), [("n", 0), ("n", 2.5), ("visits", 0), ("seed", -1)])
def test_simulation_refuses_bad_counts(name, value):
    with pytest.raises(InputError, match=f"^{name}={value} must be a whole number"):
        datasets.simulate_growth(**{name: value})
