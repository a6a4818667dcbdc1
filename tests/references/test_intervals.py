"""Reference intervals by bands of age."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.stats import norm

import qgrowth as qg

TAU = [0.025, 0.25, 0.5, 0.75, 0.975]
Z = norm.ppf(0.975)
COLUMNS = ["start", "end", "lower", "upper", "departure_z"]


def normal_table(ages, means):
    """A table of a normal distribution with an SD of 1."""
    means = np.asarray(means, dtype=float)
    return qg.from_table({"age": ages, "L": 1.0, "M": means, "S": 1 / means}, "y ~ age")


def lines_table(ages, means):
    """The same as centiles, which are interpolated exactly if the means are straight."""
    means = np.asarray(means, dtype=float)
    columns = {"age": ages, "P2.5": means - Z, "P50": means, "P97.5": means + Z}
    return qg.from_table(columns, "y ~ age")


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"age": rng.uniform(20, 80, 900), "sex": rng.choice(["F", "M"], 900)})
    data["years"] = np.floor(data["age"])
    data["y"] = 20 + 0.04 * data["age"] + 2 * (data["sex"] == "M") + rng.normal(size=900)
    data["w"] = np.where(data["age"] < 40, 6.0, 1.0)
    return data


@pytest.fixture(scope="module")
def fit(people):
    return qg.gcrq("y ~ sex + age", people, tau=TAU, weights="w")


def share_below(reference, rows, limit, weights=None):
    centiles = reference.centiles(rows.assign(y=limit))["centile"]
    return np.average(centiles, weights=weights) / 100


def rows_of(people, band, age="age"):
    inside = people[age].between(band.start, band.end, inclusive="left")
    return people[inside & (people["sex"] == band.sex)]


def test_limits_are_the_centiles_of_a_known_mixture():
    table = lines_table([0, 10], [20, 24]).intervals("age", breaks=[0, 10])
    means = 20 + 4 * (np.arange(4000) + 0.5) / 4000
    upper = optimize.brentq(lambda y: norm.cdf(y - means).mean() - 0.975, 20, 30)
    assert list(table) == COLUMNS
    assert table.loc[0, "upper"] == pytest.approx(upper, abs=1e-3)
    assert table.loc[0, "lower"] == pytest.approx(44 - upper, abs=1e-3)
    assert table.loc[0, "departure_z"] == pytest.approx(upper - 20 - Z, abs=1e-3)


def test_limits_are_the_centiles_of_a_fits_weighted_rows(fit, people):
    table = fit.intervals("age", breaks=[20, 60, 80])
    assert list(table) == ["sex", *COLUMNS]
    for band in table.itertuples():
        rows = rows_of(people, band)
        assert share_below(fit, rows, band.lower, rows["w"]) == pytest.approx(0.025, abs=2e-5)
        assert share_below(fit, rows, band.upper, rows["w"]) == pytest.approx(0.975, abs=2e-5)


def test_bands_hold_everyone_and_keep_the_tolerance_at_every_age(fit, people):
    table = fit.intervals("age")
    assert sum(len(rows_of(people, band)) for band in table.itertuples()) == len(people)
    assert (table[["start", "end"]] % 1 == 0).all(axis=None)
    for band in table.itertuples():
        ages = np.linspace(band.start, band.end, 50).clip(*people["age"].agg(["min", "max"]))
        at = pd.DataFrame({"sex": band.sex, "age": ages})
        lower = fit.centiles(at.assign(y=band.lower))["z"]
        upper = fit.centiles(at.assign(y=band.upper))["z"]
        departure = max((lower + Z).abs().max(), (upper - Z).abs().max())
        assert band.departure_z == pytest.approx(departure, abs=0.01)
        assert band.departure_z <= 0.25


def test_no_partition_at_whole_years_has_fewer_bands():
    ages = np.arange(13)
    reference = normal_table(ages, 20 + 0.7 * np.sin(ages / 3) + 0.1 * ages)
    fewest = {0: 0}
    for end in range(1, 13):
        counts = []
        for start in range(end):
            band = reference.intervals("age", breaks=[start, end]) if end - start < 9 else None
            if band is not None and band.loc[0, "departure_z"] <= 0.25:
                counts.append(fewest[start] + 1)
        fewest[end] = min(counts)
    assert 2 < len(reference.intervals("age")) == fewest[12]


def test_the_roundest_of_equally_few_bands_are_chosen():
    table = lines_table([0, 100], [20, 20.7]).intervals("age")
    assert table[["start", "end"]].to_numpy().tolist() == [[0, 50], [50, 100]]


def test_ends_are_finer_only_where_the_curves_are_steep():
    ages = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.7, 1, 2, 5, 10, 18])
    table = normal_table(ages, 20 + 2 * np.exp(-ages / 0.3) + 0.08 * ages).intervals("age")
    assert table["departure_z"].max() <= 0.25
    assert table.loc[0, "end"] <= 0.1
    assert (table.loc[table["end"] > 1, "end"] % 1 == 0).all()


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(0.01, 500), st.floats(-3, 3), st.floats(0.1, 1))
def test_bands_meet_and_keep_the_tolerance_in_any_units(width, rise, tolerance):
    table = lines_table([0, width], [20, 20 + rise]).intervals("age", tolerance=tolerance)
    assert table["start"].tolist() == [0, *table["end"][:-1]]
    assert table["end"].iloc[-1] == pytest.approx(width, rel=2e-4)
    assert table["departure_z"].max() <= tolerance


def test_completed_years_give_the_same_bands_from_a_fit_and_its_file(people, tmp_path):
    fit = qg.gcrq("y ~ sex + years", people, tau=TAU)
    fit.save(tmp_path / "chart.json")
    own = fit.intervals("years", breaks=[20, 21, 50, 80])
    loaded = qg.load(tmp_path / "chart.json").intervals("years", breaks=[20, 21, 50, 80])
    pd.testing.assert_frame_equal(own, loaded, atol=0.05)
    at_twenty = fit.predict({"sex": "F", "years": 20}).iloc[0, [0, -1]]
    np.testing.assert_allclose(own.loc[0, ["lower", "upper"]].astype(float), at_twenty)
    assert fit.intervals("years")["end"].max() == 80


def test_a_file_remembers_that_most_people_are_young(tmp_path):
    rng = np.random.default_rng(0)
    age = 60 * rng.beta(1, 3, 1500)
    fit = qg.gcrq("y ~ age", {"age": age, "y": 20 + 0.1 * age + rng.normal(size=1500)}, tau=TAU)
    fit.save(tmp_path / "chart.json")
    own = fit.intervals("age", breaks=[0, 40])
    loaded = qg.load(tmp_path / "chart.json").intervals("age", breaks=[0, 40])
    # Evenly spread ages would raise the upper limit by 0.5.
    pd.testing.assert_frame_equal(own, loaded, atol=0.12)


def test_no_band_is_empty_where_the_data_have_a_gap(people):
    rows = people[~people["age"].between(35, 65)]
    fit = qg.gcrq("y ~ sex + age", rows, tau=TAU)
    with pytest.warns(qg.QGrowthWarning, match="tolerance=0.25 is exceeded"):
        table = fit.intervals("age")
    assert all(len(rows_of(rows, band)) for band in table.itertuples())
    with pytest.raises(qg.InputError, match="age 40 to 60 holds nobody where sex is 'F'"):
        fit.intervals("age", breaks=[20, 40, 60, 80])


def test_a_limit_on_the_floor_needs_no_more_bands():
    rng = np.random.default_rng(1)
    age = rng.uniform(0, 10, 600)
    data = {"age": age, "y": np.maximum(rng.normal(size=600), -0.5)}
    table = qg.gcrq("y ~ age", data, tau=TAU, bounds=(-0.5, None)).intervals("age", tolerance=0.4)
    assert table["lower"].tolist() == [-0.5]


def test_counts_have_whole_limits_that_are_the_mixtures_centiles():
    rng = np.random.default_rng(2)
    age = rng.integers(0, 10, 800)
    data = pd.DataFrame({"age": age, "y": rng.poisson(6 + age)})
    fit = qg.gcrq("y ~ age", data, tau=[0.1, 0.5, 0.9], jitter=2)
    table = fit.intervals("age", breaks=[0, 5, 10], tau=(0.1, 0.9))
    assert (table[["lower", "upper"]] % 1 == 0).all(axis=None)
    for band in table.itertuples():
        seen = data.loc[data["age"].between(band.start, band.end - 1), "y"].quantile([0.1, 0.9])
        np.testing.assert_allclose([band.lower, band.upper], seen, atol=1)


def test_an_adapted_chart_has_the_sites_limits(fit, people):
    adapted = fit.adapt(people.assign(y=people["y"] + 1))
    moved = adapted.intervals("age", breaks=[30, 35])["upper"]
    np.testing.assert_allclose(moved - fit.intervals("age", breaks=[30, 35])["upper"], 1, atol=0.2)


def test_durations_are_cut_at_whole_days(people):
    data = people.assign(age=pd.to_timedelta(people["age"], unit="D"))
    fit = qg.gcrq("y ~ age", data, tau=TAU)
    table = fit.intervals("age")
    assert table["start"].iloc[0] == pd.Timedelta(days=20)
    breaks = [*table["start"], table["end"].iloc[-1]]
    pd.testing.assert_frame_equal(fit.intervals("age", breaks=breaks), table, atol=1e-3)


def test_at_chooses_the_group_and_the_range(fit):
    table = fit.intervals("age", at={"sex": "M", "age": (30, 60)})
    assert set(table["sex"]) == {"M"}
    assert (table["start"].min(), table["end"].max()) == (30, 60)


def test_another_covariate_is_chosen_or_warned_of(people):
    data = people.assign(x=np.random.default_rng(0).normal(size=len(people)))
    fit = qg.gcrq("y ~ age + x", data.assign(y=data["y"] + data["x"]), tau=TAU)
    table = fit.intervals("age", at={"x": [-1, 1]}, breaks=[20, 80])
    assert table["x"].tolist() == [-1, 1]
    assert table["upper"].diff().iloc[1] == pytest.approx(2, abs=0.4)
    with pytest.warns(qg.QGrowthWarning, match="typical values of 'x'"):
        fit.intervals("age")
    with pytest.warns(qg.ExtrapolationWarning, match="where x is 40"):
        fit.intervals("age", at={"x": 40}, breaks=[20, 80])


def test_breaks_far_past_the_data_are_warned_of(fit):
    with pytest.warns(qg.ExtrapolationWarning, match="The bands cover age 0 to 120"):
        fit.intervals("age", breaks=[0, 50, 120])


@pytest.mark.parametrize("tau", [(0.025, 0.975), (0.25, 0.5)])
def test_the_table_reads_back_as_it_is(fit, tau):
    table = fit.intervals("age", tau=tau).round(2).assign(lower_ci_low=0.0)
    steps = qg.from_table(table, "y ~ age + sex", until="end")
    found = steps.predict(table.assign(age=table["start"]))
    assert found.columns.tolist() == list(tau)
    np.testing.assert_allclose(found, table[["lower", "upper"]])


def test_limits_of_unknown_tau_are_not_guessed(fit):
    retyped = fit.intervals("age").to_dict("list")
    with pytest.raises(qg.InputError, match="Rename lower and upper"):
        qg.from_table(retyped, "y ~ start + sex", until="end")


def test_the_table_reads_back_as_a_reference(fit):
    table = fit.intervals("age")
    named = table.rename(columns={"start": "age", "lower": "P2.5", "upper": "P97.5"})
    steps = qg.from_table(named, "y ~ age + sex", until="end")
    np.testing.assert_allclose(steps.predict(named), table[["lower", "upper"]])
    again = steps.intervals("age", tolerance=0.01)
    pd.testing.assert_frame_equal(again.iloc[:, :5], table.iloc[:, :5])


def test_confidence_limits_of_one_age_are_those_of_the_curves(people):
    fit = qg.gcrq("y ~ years", people, tau=TAU, n_boot=40, seed=1)
    table = fit.intervals("years", breaks=[30, 31, 60], confidence=True)
    bands = fit.bootstrap_bands({"years": [30]}, level=0.9).iloc[[0, -1]]
    found = table.iloc[0, -4:].to_numpy(dtype=float)
    np.testing.assert_allclose(found, bands[["lower", "upper"]].to_numpy().ravel())
    wider = fit.intervals("years", breaks=[30, 31, 60], confidence={"level": 0.99})
    assert (wider["upper_ci_high"] > table["upper_ci_high"]).all()
    assert (table["upper_ci_low"] < table["upper"]).all()


def test_the_steps_are_drawn_over_each_groups_curves(fit):
    from matplotlib.figure import Figure

    axes = Figure().subplots(1, 2)
    table = fit.intervals("age", ax=axes, confidence={"n_boot": 5, "seed": 0})
    for ax, (sex, bands) in zip(axes, table.groupby("sex"), strict=True):
        lower, upper = [line for line in ax.lines if line.get_gid() == "limit"]
        assert sex in ax.get_title()
        assert sum(line.get_gid() == "centile" for line in ax.lines) == 2
        np.testing.assert_allclose(lower.get_ydata()[::2], bands["lower"])
        np.testing.assert_allclose(upper.get_xdata()[2::2], bands["start"][1:])
        assert "90% confidence limits" in [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "sex"}, "not a numeric covariate"),
        ({"variable": "agee"}, "Did you mean"),
        ({"tau": 0.5}, "two levels"),
        ({"tolerance": 0}, "positive number"),
        ({"breaks": 4}, "two or more rising"),
        ({"breaks": [50, 30]}, "two or more rising"),
        ({"breaks": [20, np.nan]}, "two or more rising"),
        ({"breaks": [20, np.inf]}, "an end that nobody reaches"),
        ({"breaks": [20, 80], "at": {"age": (20, 50)}}, "Leave one out"),
        ({"at": {"age": (90, 99)}}, "holds nobody"),
        ({"at": {"age": [20, 30, 40]}}, "pass them as breaks"),
        ({"at": {"sex": None}}, "missing value"),
        ({"at": {"sexx": "F"}}, "not a covariate"),
        ({"at": ["F"]}, "must map"),
        ({"confidence": 0.9}, "must be True, False"),
    ],
)
def test_bad_input_is_refused(fit, options, message):
    with pytest.raises(qg.InputError, match=message):
        fit.intervals(**{"variable": "age"} | options)


def test_only_a_fit_has_confidence_limits():
    with pytest.raises(qg.InputError, match="holds no training rows"):
        lines_table([0, 10], [20, 24]).intervals("age", confidence=True)


def test_a_steep_first_band_does_not_claim_ages_before_the_data():
    rng = np.random.default_rng(0)
    age = np.exp(rng.uniform(np.log(0.06), np.log(18), 600))
    data = {"age": age, "y": 20 - 0.5 * np.log(age) + rng.normal(size=600)}
    table = qg.gcrq("y ~ log(age)", data, tau=TAU).intervals("age")
    assert 0.05 <= table.loc[0, "start"] <= age.min()


def test_a_rounded_limit_on_the_floor_needs_no_more_bands():
    rng = np.random.default_rng(1)
    age = rng.uniform(0, 10, 600)
    data = {"age": age, "y": np.maximum(np.round(rng.normal(1.5, 1, size=600)), 0)}
    fit = qg.gcrq("y ~ age", data, tau=TAU, bounds=(0, None), rounding=1)
    assert fit.intervals("age", tolerance=0.4)["lower"].tolist() == [0]
