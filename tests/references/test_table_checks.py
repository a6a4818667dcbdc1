"""Nothing in a table is ignored in silence. Any warning that a test does not expect fails it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import qgrowth as qg

MONTHS = np.arange(37.0)
UK_NAMES = ["0.4th", "2nd", "9th", "25th", "50th", "75th", "91st", "98th", "99.6th"]


def weights(age=MONTHS):
    median = 3.3 + 4.2 * (1 - np.exp(-age / 3.2)) + 0.18 * age
    return pd.DataFrame({"age": age, "L": 0.2, "M": median, "S": 0.12})


def line(table, z):
    return table.M * (1 + table.L * table.S * z) ** (1 / table.L)


def as_centiles(table):
    return table[["age"]].assign(SD2neg=line(table, -2), SD0=table.M, SD2=line(table, 2))


def warned(table, message, formula="y ~ age", **options):
    with pytest.warns(qg.QGrowthWarning, match=message):
        return qg.from_table(table, formula, **options)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"n": 100}, "column 'n'"),
        ({"sex": "Male"}, "'sex'.*add it to the formula"),
        ({"tau": 5}, 'family="BCT"'),
        ({"sigma": 2}, 'tails="cdc"'),
        ({"to": MONTHS + 1}, "until='to'"),
        ({"P3": "see note"}, "column 'P3'"),
        ({"Z12": 1}, "column 'Z12'"),
    ],
)
def test_a_column_that_plays_no_part_is_named(extra, message):
    warned(weights().assign(**extra), message)


def test_unused_columns_of_centile_tables_are_named_too():
    warned(as_centiles(weights()).assign(Delta=400), "column 'Delta'")
    long = qg.from_table(weights(), "y ~ age").chart(long=True)
    warned(long.assign(site="A"), "column 'site'")


def test_columns_that_agree_with_the_parameters_pass_in_silence():
    table = weights()
    who_four = 2 * line(table, 3) - line(table, 2)
    table = table.assign(P3=line(table, norm.ppf(0.03)), SD0=table.M, Median=table.M, SD4=who_four)
    table = table.assign(SD=table.M * table.S).round(dict.fromkeys(["P3", "SD0", "SD4"], 1))
    qg.from_table(table.assign(**{"Unnamed: 0": np.arange(37), "loh": "L"}), "y ~ age")


@pytest.mark.parametrize("column", ["P97", "SD"])
def test_a_column_that_disagrees_is_named_with_its_row(column):
    table = weights()
    table = table.assign(P97=line(table, norm.ppf(0.97)), SD=table.M * table.S)
    table.loc[20, column] += 0.3
    warned(table, f"'{column}' differs in 1 of 37 rows.*row 20")


def test_the_lines_show_a_delta_that_was_left_out():
    table = weights()
    warned(table.assign(Median=table.M - 2), "do not agree")
    qg.from_table(table.assign(Median=table.M - 2, Delta=2), "y ~ age")


@pytest.mark.parametrize(
    "table",
    [
        weights().assign(S=12),
        weights().assign(S=0.0012),
        weights().assign(S=lambda table: table.M * table.S),
        weights()[:7].assign(S=lambda table: table.M * table.S),
        weights().assign(L=2, S=0.8),
    ],
)
def test_an_s_in_other_units_is_named(table):
    warned(table, "table's S is typically")


def test_an_assays_large_s_is_plausible():
    qg.from_table(weights().assign(L=0, S=np.linspace(0.5, 0.9, 37)), "y ~ age")


@settings(max_examples=20)
@given(st.integers(4, 36), st.sampled_from([0.75, 1.3, 10]), st.booleans())
def test_a_mistyped_median_is_found_at_its_age(age, factor, centiles):
    table = weights()
    table.loc[age, "M"] *= factor
    warned(as_centiles(table) if centiles else table, rf"(at|and) (age )?{age}\b")


def test_a_mistyped_s_or_first_row_is_found():
    warned(weights().assign(S=np.where(MONTHS == 9, 0.21, 0.12)), "row at age 9 ")
    table = weights()
    table.loc[0, "M"] = 33
    warned(table, "between age 0 and 1")


def test_overlapping_tables_and_joined_groups_zigzag():
    lying = weights(MONTHS[:30] + 0.5).assign(M=lambda table: 1.025 * table.M)
    warned(pd.concat([lying, weights()[20:]]), "zigzags from age 2.*stacked")
    boys = weights(MONTHS + 0.1).assign(M=lambda table: 1.07 * table.M, sex="M")
    both = pd.concat([boys, weights().assign(sex="F")])
    with pytest.warns(qg.QGrowthWarning, match="no use"):
        warned(both, "zigzags.*add 'sex' to the formula")
    qg.from_table(both, "y ~ age + sex")


def test_a_wrong_line_of_a_grid_is_found():
    heights = range(50, 120, 10)
    table = pd.concat([weights().assign(height=height) for height in heights])
    table["M"] *= np.where(table.height == 80, 1.2, 1)
    warned(table, "row at height 80 where age is 0", "y ~ age + height")


def test_what_real_tables_do_raises_no_alarm():
    days = np.arange(60.0)
    loss_after_birth = weights(days / 30.4)
    loss_after_birth["M"] -= 0.25 * (1 - np.exp(-days / 1.5)) * np.exp(-days / 20)
    small_step = weights().assign(M=lambda table: table.M - 0.4 * (table.age > 24))
    years = np.arange(8.0, 19)
    spurt = weights(years).assign(M=5 - 0.4 * (years - 8) + 6 * np.exp(-((years - 14) ** 2) / 2))
    rounded = as_centiles(weights(days / 30.4)).round({"SD2neg": 1, "SD0": 1, "SD2": 1})
    for table in loss_after_birth, small_step, spurt, rounded, weights(12 * MONTHS[:6]):
        qg.from_table(table, "y ~ age")


def test_gestations_are_read_as_weeks_in_the_table_and_in_new_data(tmp_path):
    weeks = np.arange(24, 41)
    table = {"ga": [f"{week}+0" for week in weeks], "L": 1, "M": 0.1 * weeks, "S": 0.1}
    qg.from_table(table, "y ~ ga").save(tmp_path / "table.json")
    reference = qg.load(tmp_path / "table.json")
    medians = reference.predict({"ga": ["25+3", "25 + 3/7", "25w3d", "26", None]})[0.5]
    np.testing.assert_allclose(medians, [2.5 + 0.3 / 7] * 3 + [2.6, np.nan])
    with pytest.raises(qg.InputError, match=r"'25\+9'"):
        reference.predict({"ga": ["25+3", "25+9"]})
    with pytest.raises(qg.InputError, match="'Term'"):
        qg.from_table(table | {"ga": [*table["ga"][:-1], "Term"]}, "y ~ ga")


def test_weeks_plus_days_are_not_taken_for_ages_in_an_unknown_unit():
    with pytest.raises(qg.InputError, match="weeks plus days"):
        qg.from_table(weights(), "y ~ age").predict({"age": "25+3"})


@pytest.mark.parametrize("minus", ["\N{MINUS SIGN}", "\N{EN DASH}"])
def test_a_typographic_minus_is_a_minus(minus):
    typed = {"age": [f"{minus}2", "0", "2"], "L": f"{minus}0.5", "M": [2, 3, 4], "S": 0.1}
    reference = qg.from_table(typed, "y ~ age")
    assert reference.measurements({"age": -1}, 2)[0] == pytest.approx(2.5 / 0.9**2)
    with pytest.raises(qg.InputError, match="typographic minus"):
        reference.predict({"age": f"{minus}1"})


@pytest.mark.parametrize(
    "spelling",
    [
        str,
        lambda name: f"P{name[:-2]}",
        lambda name: name[:-2],
        lambda name: name.replace("50th", "Median"),
    ],
)
def test_the_nine_uk_headers_are_two_thirds_of_an_sd_apart(spelling):
    lines = {spelling(name): 100 + 2 * place for place, name in enumerate(UK_NAMES)}
    reference = qg.from_table({"age": [0, 1], **lines}, "y ~ age")
    np.testing.assert_allclose(reference.centiles({"age": 1, "y": [100, 102]}).z, [-8 / 3, -2])


@pytest.mark.parametrize(
    "levels",
    [
        {"tau": "uk"},
        {"tau": norm.cdf([-2, 0, 2])},
        {"tau": [float(name[:-2]) / 100 for name in UK_NAMES]},
        {"tau": [0.001, 0.004]},
        {"z": [-2, 0, 1.5]},
    ],
    ids=str,
)
def test_a_labelled_chart_reads_back(levels, tmp_path):
    original = qg.from_table(weights(), "y ~ age")
    for long in False, True:
        original.chart(labels=True, long=long, **levels).to_csv(tmp_path / "chart.csv")
        copy = qg.from_table(pd.read_csv(tmp_path / "chart.csv"), "y ~ age")
        np.testing.assert_allclose(copy.chart(), original.chart(**levels))
        np.testing.assert_allclose(copy.chart(**levels), original.chart(**levels))


@pytest.mark.parametrize(("row", "typed"), [(12, 21), (21, 12), (12, 1.2)])
def test_a_mistyped_age_is_found_even_if_it_repeats_another(row, typed):
    table = weights()
    table.loc[row, "age"] = typed
    with pytest.warns(qg.QGrowthWarning) as caught:
        qg.from_table(table, "y ~ age")
    assert any("mistyped cell" in str(warning.message) for warning in caught)


def test_a_step_of_any_size_is_allowed_at_a_repeated_age():
    later = weights()[18:].assign(M=lambda table: 2 * table.M)
    qg.from_table(pd.concat([weights()[:19], later]), "y ~ age")


def test_one_groups_s_in_per_cent_is_named():
    table = pd.concat([weights().assign(sex="F"), weights()[:9].assign(sex="M", S=12)])
    warned(table, "S where sex is 'M' is typically 12", "y ~ age + sex")


def test_an_unused_column_may_hold_anything():
    warned(weights().assign(notes=[[1, 2]] * 37), "column 'notes'")
    warned(pd.concat([weights().assign(n=1), weights().assign(n=2).n], axis=1), "column 'n'")


def test_a_gestation_with_too_many_days_is_not_told_to_lose_its_separator():
    table = {"ga": ["24+0", "24+7", "26+0"], "P10": [1, 2, 3], "P90": [2, 3, 4]}
    with pytest.raises(qg.InputError, match="days run from 0 to 6"):
        qg.from_table(table, "y ~ ga")
