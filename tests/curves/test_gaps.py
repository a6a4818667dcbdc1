"""What `centiles` flags as outside, `predict` warns of and a plot draws faintly."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qgrowth as qg
from qgrowth.curves.stretches import stretches_without_data

pytestmark = pytest.mark.filterwarnings("error::qgrowth.errors.ExtrapolationWarning")
TAU = [0.1, 0.5, 0.9]


def infants(months, seed=0):
    median = 3.3 + 4.2 * (1 - np.exp(-months / 3.2)) + 0.18 * months
    noise = np.random.default_rng(seed).lognormal(0, 0.12, len(months))
    return pd.DataFrame({"age": months, "kg": median * noise})


def outside(reference, rows):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qg.ExtrapolationWarning)
        rows = pd.DataFrame(rows).assign(**{reference.formula.split()[0]: 1.0})
        return reference.centiles(rows)["outside"].tolist()


@pytest.fixture(scope="module")
def birthdays():
    return qg.gcrq("kg ~ ps(age)", infants(np.repeat([0.0, 12, 24, 36, 48], 100)), tau=TAU)


@pytest.fixture(scope="module")
def young_girls():
    """An additive model, in which the girls have no smooth of their own to stop."""
    rng = np.random.default_rng(1)
    sex = np.repeat(["f", "m"], 300)
    age = rng.uniform(2, np.where(sex == "f", 10, 18))
    weight = 8 + 3 * age + rng.normal(0, 2, 600)
    data = {"sex": sex, "age": age, "weight": weight, "y": 80 + 5 * age + rng.normal(0, 4, 600)}
    return qg.gcrq("y ~ sex + ps(age, lam=5) + weight", data, tau=TAU)


def test_infancy_is_a_gap_between_birthdays(birthdays, tmp_path):
    birthdays.save(tmp_path / "chart.json")
    for reference in birthdays, qg.load(tmp_path / "chart.json"):
        assert outside(reference, {"age": [0, 3, 9, 12, 12.2, 42]}) == [0, 1, 1, 0, 0, 0]
        with pytest.warns(qg.ExtrapolationWarning, match="1 of 2 rows lie in a gap.* age 3"):
            reference.predict({"age": [3, 12]})


@pytest.mark.parametrize("extrapolate", ["constant", "nan", "raise"])
def test_a_gap_is_interpolated_under_every_choice(birthdays, extrapolate):
    with pytest.warns(qg.ExtrapolationWarning, match="gap"):
        assert np.isfinite(birthdays.predict({"age": 3}, extrapolate=extrapolate)).all(axis=None)


@pytest.mark.parametrize("unit", [1, 1 / 12])
def test_visits_near_their_planned_ages_leave_the_same_gap(unit):
    planned = np.repeat([0.0, 12, 24, 36, 48, 60, 72], 60)
    data = infants(planned + np.random.default_rng(2).uniform(0, 0.5, len(planned)))
    fit = qg.gcrq("kg ~ ps(age)", data.assign(age=data.age * unit), tau=TAU)
    assert outside(fit, {"age": np.array([0.2, 2, 12.2]) * unit}) == [0, 1, 0]
    assert not fit.centiles()["outside"].any()


def test_whole_years_of_steady_growth_have_no_gap():
    fit = qg.gcrq("height ~ ps(age)", qg.datasets.load_nhanes().iloc[::3], tau=TAU)
    assert not any(outside(fit, {"age": np.linspace(2, 19, 200)}))
    assert stretches_without_data(fit._curves) == []


@pytest.mark.parametrize(("first", "last", "flagged"), [(8, 18, [1, 0, 1, 0]), (0, 24, [0] * 4)])
def test_the_night_is_a_gap_in_a_cycle_that_was_sampled_by_day(first, last, flagged):
    rng = np.random.default_rng(4)
    data = {"hour": rng.uniform(first, last, 200), "y": rng.normal(size=200)}
    fit = qg.gcrq("y ~ ps(hour, period=24, lam=1)", data, tau=TAU)
    assert outside(fit, {"hour": [3, 12, 22, 36]}) == flagged


def test_stretches_name_the_gap_and_the_group(birthdays, young_girls):
    infancy = stretches_without_data(birthdays._curves)[0]
    assert (round(infancy.low), round(infancy.high), infancy.group) == (1, 11, "")
    (girls,) = stretches_without_data(young_girls._curves)
    assert girls.group == "sex is 'f'"
    assert 10 < girls.low < 13
    assert girls.high > 17.9


@settings(max_examples=40)
@given(st.sampled_from("fm"), st.floats(0, 22), st.floats(5, 80))
def test_predict_warns_of_just_the_rows_that_are_flagged(young_girls, sex, age, weight):
    row = {"sex": [sex], "age": age, "weight": weight}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        young_girls.predict(row)
    assert [len(caught) == 1] == outside(young_girls, row)


def test_a_lone_row_is_flagged_and_warned_of_among_any_number_of_rows():
    rng = np.random.default_rng(3)
    age = np.append(3, rng.uniform(2, 18, 999))
    weight = np.append(55, 8 + 3 * age[1:] + rng.normal(0, 2, 999))
    data = pd.DataFrame({"age": age, "weight": weight, "y": rng.normal(size=1000)})
    fit = qg.gcrq("y ~ age + weight", data, tau=TAU)
    assert outside(fit, data)[0]
    for count in 10, 1000:
        with pytest.warns(qg.ExtrapolationWarning, match="age 3 with weight 55"):
            fit.predict(data.head(count))


def test_one_child_between_visits_is_warned_of_in_a_large_file(birthdays):
    with pytest.warns(qg.ExtrapolationWarning, match="1 of 1001 rows lie in a gap"):
        birthdays.predict({"age": [3] + [12] * 1000})


@pytest.mark.parametrize("overlaid", [False, True])
def test_a_plot_is_faint_just_where_rows_are_flagged(young_girls, overlaid):
    from matplotlib import pyplot as plt

    ax = np.ravel(young_girls.plot(ax=plt.subplots()[1] if overlaid else None))[0]
    firm, faint = ax.lines[:2]
    age, heights = firm.get_data()
    grid = young_girls.plot(at={"sex": "f"}, points=False).lines[0].get_xdata()
    with pytest.warns(qg.ExtrapolationWarning):
        rows = young_girls.chart({"sex": "f", "age": grid}).index.to_frame(index=False)
    assert np.isnan(heights).tolist() == outside(young_girls, rows)
    assert np.isnan(heights[age > 13]).all()
    assert faint.get_alpha() < 0.5
    assert np.isfinite(faint.get_ydata()[np.isnan(heights)]).all()
    assert any("Faint" in text.get_text() for text in ax.texts)


@pytest.mark.parametrize("gaps", [{"age": [3.0]}, {"age": [9.0, 3.0]}, {"height": [3.0, 9.0]}])
def test_damaged_gaps_are_refused(birthdays, gaps, tmp_path):
    path = tmp_path / "chart.json"
    birthdays.save(path)
    document = json.loads(path.read_text())
    document["support"]["gaps"] = gaps
    path.write_text(json.dumps(document))
    with pytest.raises(qg.InputError, match="damaged"):
        qg.load(path)
