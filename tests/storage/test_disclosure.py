"""A saved file holds nobody's exact value, or `save` says that it does."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qgrowth as qg
from qgrowth.errors import CheckWarning
from qgrowth.frames.anonymous import blurred_median, padded_range, possible_range
from qgrowth.warning_capture import caught_warnings

pytestmark = pytest.mark.filterwarnings("error::qgrowth.errors.CheckWarning")
TAU = [0.25, 0.5, 0.75]


def children(count=301, seed=0):
    rng = np.random.default_rng(seed)
    sex = rng.choice(["f", "m"], count)
    age = rng.uniform(0, np.where(sex == "f", 11, 18))
    weight = (4 + 3 * age) * rng.lognormal(0, 0.15, count)
    height = (50 + 28 * np.sqrt(age)) * rng.lognormal(0, 0.04, count)
    return pd.DataFrame({"sex": sex, "age": age, "weight": weight, "height": height})


def fitted(formula, data, **options):
    with caught_warnings():
        return qg.gcrq(formula, data, tau=TAU, **options)


def numbers_in(reference, folder):
    path = folder / "chart.json"
    reference.save(path)
    numbers = []
    json.loads(path.read_text(), parse_float=lambda text: numbers.append(float(text)))
    return np.array(numbers)


def assert_none_is_held(values, numbers):
    distance = np.abs(numbers[:, None] - np.asarray(values))
    assert (distance > 1e-11 * np.abs(numbers[:, None])).all()


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("sex + ps(age, by=sex)", {}),
        ("sex + ps(age) + weight", {"transform": "log"}),
        ("ps(log(age)) + ps(weight)", {"borrow": True}),
        ("te(age, weight)", {}),
        ("poly(age, 3) + I(weight / age) + scale(weight)", {}),
    ],
)
@pytest.mark.parametrize("stray", [False, True])
def test_no_number_in_the_file_is_a_value_of_a_row(right, options, stray, tmp_path):
    data = children()
    if stray:
        data.loc[0, ["age", "weight"]] = 143.21, 987.65
    numbers = numbers_in(fitted(f"height ~ {right}", data, **options), tmp_path)
    for values in data.age, data.weight, data.height, np.log(data.age), data.weight / data.age:
        assert_none_is_held(values, numbers)


def test_the_margin_of_the_knots_does_not_give_the_ends_away(tmp_path):
    data = children().assign(height=np.random.default_rng(1).normal(size=301))
    (basis,) = fitted("height ~ ps(age)", data)._curves.terms[1].splines
    first, last = basis.knots[[3, -4]]
    margin = 0.01 * (last - first) / 1.02
    assert abs(first + margin - data.age.min()) > 0.01
    assert abs(last - margin - data.age.max()) > 0.01


def test_a_tracking_holds_no_age_of_a_visit(tmp_path):
    visits = children(240).assign(id=np.arange(240) // 3)
    tracking = fitted("height ~ ps(age)", visits).tracking(visits)
    numbers = numbers_in(tracking, tmp_path)
    assert_none_is_held(visits.age, numbers)
    assert_none_is_held(visits.groupby("id").age.agg(np.ptp), numbers)


def with_groups():
    data = children(300)
    data["clinic"] = ["Island"] + ["North", "South", "West"] * 99 + ["North"] * 2
    data["twin"] = (np.arange(300) < 3).astype(int)
    data["code"] = [f"patient-{k // 6}" for k in range(300)]
    data["site"] = np.resize(list("abc"), 300)
    data["arm"] = np.where((data.site == "a") & (data.index > 5), "x", np.resize(["x", "y"], 300))
    data["birth"] = np.random.default_rng(2).normal(3.4, 0.5, 50).repeat(6)
    data["home"] = np.where(data.index < 12, "far", "near")
    return data


@pytest.mark.parametrize(
    ("right", "options", "said"),
    [
        ("clinic + ps(age)", {}, "clinic is 'Island' rest on one person"),
        ("twin + ps(age)", {}, "twin is 1.0 rest on only 3 people"),
        ("site * arm + age", {}, "site:arm is 'a':'y' rest on one person"),
        ("home + age", {"cluster": "code"}, "home is 'far' rest on only 2 people"),
        ("ps(age) + ps(C(code))", {}, "50 values of code.*identifiers.*population"),
        ("ps(age, ndx=5)", {}, "exact least or greatest age"),
        ("bs(age, df=4)", {}, "exact least or greatest age"),
        ("age + birth", {"cluster": "code"}, "exact least or greatest birth"),
    ],
)
def test_save_says_what_a_file_reveals(right, options, said, tmp_path):
    fit = fitted(f"height ~ {right}", with_groups(), **options)
    with pytest.warns(CheckWarning, match=f"reveal single people.*{said}") as caught:
        fit.save(tmp_path / "chart.json")
    assert len(caught) == 1
    assert qg.load(tmp_path / "chart.json").formula == fit.formula


def test_following_the_advice_ends_the_warning(tmp_path):
    data = with_groups()
    path = tmp_path / "chart.json"
    with caught_warnings():
        population = fitted("height ~ ps(age) + ps(C(code))", data).population()
    population.save(path)
    assert "patient" not in path.read_text()
    fitted("height ~ ps(age, ndx=5)", data.assign(age=data.age.round().clip(0, 16))).save(path)
    fitted("height ~ ps(age) + ps(C(site))", data, cluster="site").save(path)
    assert qg.load(path).nobs == 300


@pytest.mark.parametrize(("by", "said"), [("code", "identifiers"), ("clinic", "one person")])
def test_an_adapted_chart_can_reveal_its_controls(by, said, tmp_path):
    data = with_groups()
    fit = fitted("height ~ ps(age)", data)
    fit.adapt(data, by="site").save(tmp_path / "chart.json")
    with pytest.warns(CheckWarning, match=said):
        fit.adapt(data, by=by).save(tmp_path / "chart.json")


@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(2, 200), st.sampled_from([-7.0, 1e-6, 12.0]))
def test_a_padded_range_follows_the_units_and_stays_close(seed, count, unit):
    x = np.sort(np.random.default_rng(seed).lognormal(0, 2, count))
    low, high = padded_range(x)
    assert 0 < x[0] - low <= 0.01 * np.ptp(x)
    assert 0 < high - x[-1] <= 0.01 * np.ptp(x)
    other = np.array(padded_range(np.sort((x + 3) * unit)))
    np.testing.assert_allclose(np.sort(other / unit - 3), [low, high], atol=1e-9 * np.ptp(x))


def test_a_value_that_a_handful_share_is_kept():
    x = np.repeat([2.0, 3.0, 4.0], 5)
    assert padded_range(x) == (2, 4)
    assert blurred_median(x) == 3
    assert blurred_median(np.array([1.0, 2, 3, 4, 6, 9, 50])) == pytest.approx(4.8)


def test_an_end_stops_at_zero_or_at_a_round_number_before_it():
    x = np.array([0.0137, 0.2, 0.3, 0.4, 0.5, 20])
    assert possible_range(x, lambda value, end: True)[0] == 0
    assert possible_range(x, lambda value, end: end > 0)[0] == pytest.approx(0.01)


def test_people_who_share_a_number_in_different_strata_are_told_apart(tmp_path):
    data = children(300)
    data["stratum"], data["person"] = np.divmod(np.arange(300) // 3, 4)
    data["home"] = np.where(data.index < 6, "far", "near")
    fit = fitted("height ~ home + age", data, cluster="person", strata="stratum")
    with pytest.warns(CheckWarning, match="home is 'far' rest on only 2 people"):
        fit.save(tmp_path / "chart.json")
