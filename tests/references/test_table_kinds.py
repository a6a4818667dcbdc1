"""Each kind of published table, against its formula or R. All the parameters are invented."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import norm

import qgrowth as qg

TESTS = Path(__file__).parents[1]
GAMLSS = json.loads((TESTS / "reference" / "gamlss.json").read_text())
AGES = np.arange(2.0, 11)
LMS = pd.DataFrame({"age": AGES, "L": -1.5, "M": 15 + 0.3 * AGES, "S": 0.08})
BANDS = pd.DataFrame({"age": [0, 1, 3, 6], "to": [1, 3, 6, 18], "P50": [40, 70, 110, 380]})
BANDS = BANDS.assign(**{"P2.5": 0.6 * BANDS.P50, "P97.5": 1.4 * BANDS.P50})


def litres(age, height):
    return np.exp(-10.3 + 2.2 * np.log(height) + 0.1 * np.log(age))


def grid(ages=AGES, heights=range(100, 151, 10)):
    table = pd.MultiIndex.from_product([ages, heights], names=["age", "height"]).to_frame(False)
    return table.assign(L=1, M=litres(table.age, table.height), S=0.12)


@pytest.mark.parametrize("family", ["BCCG", "BCT", "BCPE"])
@pytest.mark.parametrize("names", [{}, {"mu": "M", "sigma": "S", "nu": "L"}], ids=["gamlss", "LMS"])
def test_gamlss_families_give_rs_numbers(family, names):
    expected = GAMLSS[family]
    table = pd.DataFrame(expected["table"]).rename(columns=names).assign(case=list("abcdef"))
    reference = qg.from_table(table, "y ~ case", family=family)
    np.testing.assert_allclose(reference.chart(z=GAMLSS["z"]), expected["quantiles"], rtol=1e-8)
    people = {"case": np.repeat(table.case.to_numpy(), 5), "y": np.ravel(expected["y"])}
    centiles = reference.centiles(people).centile
    np.testing.assert_allclose(centiles / 100, np.ravel(expected["probabilities"]), atol=1e-11)


@pytest.mark.parametrize(
    ("family", "symmetric"),
    [("BCT", stats.t(3)), ("BCPE", stats.gennorm(3, scale=1 / stats.gennorm(3).std()))],
)
def test_with_a_power_of_zero_the_logarithm_has_the_familys_distribution(family, symmetric):
    reference = qg.from_table(LMS.assign(L=0, tau=3), "y ~ age", family=family)
    w = np.array([-3, -0.5, 1, 2.5])
    scores = reference.centiles({"age": 5, "y": 16.5 * np.exp(0.08 * w)})
    np.testing.assert_allclose(scores.z, norm.ppf(symmetric.cdf(w)))


@settings(max_examples=25)
@given(
    st.sampled_from(["BCT", "BCPE"]), st.integers(-20, 20), st.floats(0.02, 0.2), st.floats(1.5, 30)
)
def test_scores_invert_values_in_every_family(family, tenths, variation, tau):
    table = LMS.assign(L=tenths / 10, S=variation, tau=tau + 3 * (family == "BCT"))
    reference = qg.from_table(table, "y ~ age", family=family)
    people = pd.DataFrame({"age": 4.3, "z": np.linspace(-4, 4, 9)})
    people["y"] = reference.measurements(people, "z")
    np.testing.assert_allclose(reference.centiles(people).z, people.z, atol=1e-5)


def test_the_cdcs_extended_bmi_is_half_normal_above_the_95th_centile():
    reference = qg.from_table(LMS.assign(sigma=2 + 0.2 * AGES), "y ~ age", tails="cdc")
    p95 = 16.5 * (1 - 1.5 * 0.08 * norm.ppf(0.95)) ** (-1 / 1.5)
    y = np.array([p95 + 0.01, 24, 30])
    centiles = reference.centiles({"age": 5, "y": y}).centile
    np.testing.assert_allclose(centiles, 90 + 10 * norm.cdf((y - p95) / 3), rtol=1e-12)
    below = {"age": 5, "y": [13, p95 - 0.01]}
    plain = qg.from_table(LMS, "y ~ age")
    np.testing.assert_array_equal(reference.centiles(below).z, plain.centiles(below).z)
    assert 10 < reference.centiles({"age": 5, "y": 80}).z[0] < 25


def test_a_velocity_table_describes_the_gain_plus_delta():
    table = {"interval": ["2-3 mo", "3-4 mo"], "L": 0.5, "M": [900, 600], "S": 0.3, "Delta": 400}
    reference = qg.from_table(table, "gain ~ interval")
    gains = 600 * (1 + 0.5 * 0.3 * np.array([-2, 0, 1])) ** 2 - 400
    assert gains[0] < 0
    scores = reference.centiles({"interval": "3-4 mo", "gain": gains})
    np.testing.assert_allclose(scores.z, [-2, 0, 1], atol=1e-12)
    with pytest.warns(qg.QGrowthWarning, match=r"gain \+ Delta is zero or less"):
        assert reference.centiles({"interval": "3-4 mo", "gain": -400}).z.isna().all()


def test_a_band_holds_from_its_start_up_to_but_not_including_its_end():
    reference = qg.from_table(BANDS.sample(frac=1, random_state=0), "y ~ age", until="to")
    medians = reference.predict({"age": [0, 0.999, 1, 5.999, 6, 17.999]})[0.5]
    np.testing.assert_allclose(medians, [40, 40, 70, 110, 380, 380])
    with pytest.warns(qg.ExtrapolationWarning, match="age 0 to 18"):
        reference.centiles({"age": 18, "y": 380})
    assert reference.centiles({"age": [-0.1, 18], "y": 380}, extrapolate="nan").z.isna().all()


def test_groups_may_have_their_own_bands_or_a_single_one():
    men = BANDS[:1].assign(to=10, sex=2)
    reference = qg.from_table(pd.concat([BANDS.assign(sex=1), men]), "y ~ sex + age", until="to")
    people = {"age": [9, 9, 10], "sex": [1, 2, 2]}
    np.testing.assert_allclose(reference.predict(people, extrapolate="nan")[0.5], [380, 40, np.nan])


def test_a_grid_is_exact_at_its_rows_and_near_the_truth_between():
    table = grid().sample(frac=1, random_state=0)
    reference = qg.from_table(table, "y ~ age + height")
    np.testing.assert_allclose(reference.predict(table)[0.5], table.M)
    age, height = np.random.default_rng(0).uniform([3, 100], [10, 150], (200, 2)).T
    scores = reference.centiles({"age": age, "height": height, "y": 1.12 * litres(age, height)})
    np.testing.assert_allclose(scores.z, 1, atol=0.01)
    assert reference.predict({"age": 5, "height": 151}, extrapolate="nan").isna().all(axis=None)


def test_three_evenly_spaced_ages_are_interpolated():
    reference = qg.from_table(grid(ages=[4, 6, 8]), "y ~ age + height")
    median = reference.predict({"age": 7, "height": 125})[0.5][0]
    assert median == pytest.approx(litres(7, 125), rel=1e-3)


def test_codes_stay_groups_of_the_chart():
    sexes = qg.from_table(pd.concat([LMS.assign(sex=1), LMS.assign(sex=2)]), "y ~ age + sex")
    with pytest.raises(qg.InputError, match="level"):
        sexes.predict({"age": 5, "sex": 1.5})
    stages = qg.from_table(pd.concat([LMS.assign(k=k) for k in range(1, 6)]), "y ~ k + age")
    assert stages.chart({"age": 5}).reset_index().k.tolist() == [1, 2, 3, 4, 5]


def test_a_grid_with_holes_is_scored_only_at_the_values_it_lists():
    table = grid().query("height < 120 + 5 * age")
    with pytest.warns(qg.QGrowthWarning, match=r"full grid.*C\(height\)"):
        qg.from_table(table, "y ~ age + height")
    reference = qg.from_table(table, "y ~ C(age) + height")
    assert reference.predict({"age": 5, "height": 123})[0.5][0] == pytest.approx(
        litres(5, 123), rel=1e-3
    )
    with pytest.raises(qg.InputError, match=r"nothing is interpolated.*completed years"):
        reference.predict({"age": 5.5, "height": 123})


KINDS = {
    "BCT": lambda: qg.from_table(LMS.assign(tau=5), "y ~ age", family="BCT", tails="who"),
    "BCPE": lambda: qg.from_table(LMS.assign(tau=1.5), "y ~ age", family="bcpe"),
    "cdc": lambda: qg.from_table(LMS.assign(sigma=3), "y ~ age", tails="cdc"),
    "delta": lambda: qg.from_table(LMS.assign(Delta=16), "y ~ age"),
    "bands": lambda: qg.from_table(BANDS, "y ~ age", until="to"),
    "grid": lambda: qg.from_table(grid(), "y ~ age + height"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_scores_plots_adapts_and_saves(kind, tmp_path):
    reference = KINDS[kind]()
    z = 0.5 + norm.ppf((np.arange(300) + 0.5) / 300)
    people = pd.DataFrame({"age": np.linspace(2, 10, 300), "height": 123.0})
    people["y"] = reference.measurements(people, z)
    np.testing.assert_allclose(reference.centiles(people).z, z, atol=1e-7)
    assert np.ravel(reference.plot())[0].lines
    assert "Table" in str(reference.summary())

    local = reference.adapt(people)
    assert local.params.loc["shift"].iloc[0] == pytest.approx(0.5, abs=0.02)
    local.save(tmp_path / "local.json")
    pd.testing.assert_frame_equal(
        qg.load(tmp_path / "local.json").centiles(people), local.centiles(people)
    )


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LMS, {"family": "BCT"}, "has no 'tau'"),
        (LMS, {"family": "gamma"}, "'BCCG', 'BCT', 'BCPE'"),
        (LMS.assign(tau=0), {"family": "BCPE"}, "tau must be positive"),
        (LMS.rename(columns={"L": "nu", "M": "mu", "S": "sigma"}), {}, 'family="BCCG"'),
        (LMS, {"tails": "cdc"}, "has no 'sigma'"),
        (LMS.assign(sigma=3), {"tails": "cdc", "family": "BCCG"}, "cannot go with"),
        (LMS.assign(sigma=3, S=0.5), {"tails": "cdc"}, "needs the 95th centile"),
        (BANDS.assign(to=[0.9, 3, 6, 18]), {"until": "to"}, "0 to 0.9 leaves a gap"),
        (BANDS.assign(to=[2, 3, 6, 18]), {"until": "to"}, "0 to 2 overlaps"),
        (BANDS.assign(to=[0, 2, 5, 17]), {"until": "to"}, "is empty.*add 1"),
        (BANDS.assign(to=[1, 3, 6, np.inf]), {"until": "to"}, "row 3 has no end"),
        (BANDS, {"until": "age"}, "end of each band"),
        (BANDS, {"until": "end"}, "no column 'end'"),
    ],
)
def test_refusals_name_the_cause(table, options, message):
    with pytest.raises(qg.InputError, match=message):
        qg.from_table(table, "y ~ age", **options)


CENTILES = pd.DataFrame({"age": AGES, "P3": 12 + AGES, "P50": 15 + AGES, "P97": 19 + AGES})


@pytest.mark.parametrize("table", [LMS, CENTILES], ids=["LMS", "centiles"])
def test_outside_a_table_its_edge_holds_with_a_warning(table):
    reference = qg.from_table(table, "y ~ age")
    with pytest.warns(qg.ExtrapolationWarning, match=r"table \(age 2 to 10\).*edge"):
        outside = reference.predict({"age": [-50, 1.99, 10.01, 99]})
    np.testing.assert_array_equal(outside, reference.predict({"age": [2, 2, 10, 10]}))
    blank = reference.centiles({"age": [1.99, 2, 10.01], "y": 16}, extrapolate="nan")
    assert blank.z.isna().tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (LMS, {}),
        (LMS, {"tails": "who"}),
        (LMS.assign(sigma=3), {"tails": "cdc"}),
        (LMS.assign(tau=4), {"family": "BCT"}),
        (CENTILES, {}),
        (CENTILES, {"tails": "who"}),
    ],
)
def test_zero_or_less_has_no_score_under_any_tails(table, options):
    reference = qg.from_table(table, "y ~ age", **options)
    with pytest.warns(qg.QGrowthWarning, match="zero or less in 2 rows"):
        scores = reference.centiles({"age": 5, "y": [16, 0, -1, np.nan]})
    assert scores.z.isna().tolist() == [False, True, True, True]
    assert reference.measurements({"age": 5}, -40)[0] >= 0


def test_a_table_that_prints_negative_values_scores_them():
    reference = qg.from_table({"age": [0, 1], "SD2neg": -2, "SD0": 0, "SD2": 2}, "y ~ age")
    np.testing.assert_allclose(reference.centiles({"age": 1, "y": [-3, 0]}).z, [-3, 0])


@pytest.mark.filterwarnings("ignore::qgrowth.ExtrapolationWarning")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lms", [2.0, -0.37142857143, -12.008419747]),
        ("centiles", [0.91873918071, -0.039895621991, -63.166262912]),
    ],
)
def test_a_file_of_format_two_keeps_its_numbers_outside_and_at_zero(name, expected, tmp_path):
    qg.load(TESTS / "saved" / f"v2-{name}.json").save(tmp_path / "again.json")
    scores = qg.load(tmp_path / "again.json").centiles({"age": [-1, 14, 5], "y": [15, 25, 0]})
    np.testing.assert_allclose(scores.z, expected, rtol=1e-9)
