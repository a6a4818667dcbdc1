"""The chart, its LMS form and calibration."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qgrowth as qg
from benchmarks.populations import POPULATIONS, TAU
from qgrowth.curves.steps import round_values
from qgrowth.methods.sheet.entry import quantile_sheet


@pytest.fixture(scope="module")
def data():
    return qg.datasets.load_nhanes().iloc[::3]


@pytest.fixture(scope="module")
def fit(data):
    return qg.gcrq("height ~ ps(age) + gender + log(bmi)", data)


def test_default_grid(fit, data):
    chart = fit.chart()
    grid = chart.index.to_frame(index=False)
    assert list(grid) == ["gender", "age", "bmi"]
    assert grid["age"].tolist() == 2 * list(range(2, 20))
    assert grid["gender"].tolist() == ["Female"] * 18 + ["Male"] * 18
    medians = qg.datasets.load_nhanes().groupby("age")["bmi"].median()
    np.testing.assert_allclose(grid["bmi"], medians[grid["age"]], atol=1.1)
    pd.testing.assert_frame_equal(chart.reset_index(drop=True), fit.predict(grid))


def test_long_is_the_wide_table_melted(fit):
    at = {"age": range(3, 6), "gender": "Male", "bmi": [16, 20]}
    melted = fit.chart(at).melt(ignore_index=False, value_name="fit").reset_index()
    pd.testing.assert_frame_equal(fit.chart(at, long=True), melted, check_dtype=False)
    assert len(melted) == 3 * 2 * 5


def test_rows_of_a_frame_are_not_crossed(fit):
    rows = pd.DataFrame({"age": [3, 9], "bmi": [15, 19], "note": "x"}, index=[7, 7])
    expected = [(sex, *row) for row in [(3, 15), (9, 19)] for sex in ("Female", "Male")]
    assert fit.chart(rows).index.tolist() == expected


def test_penalised_levels_are_held_and_durations_kept():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": rng.choice(list("aaabc"), 200), "days": rng.uniform(0, 99, 200)})
    data = data.assign(y=rng.normal(size=200) + data["site"].map({"a": 0, "b": 9, "c": -9}))
    data = data.assign(age=pd.to_timedelta(data["days"], unit="D"))
    grid = qg.gcrq("y ~ ps(C(site), lam=1) + ps(age, lam=1)", data).chart().index.to_frame()
    assert set(grid["site"]) == {"a"}
    assert grid["age"].tolist() == list(pd.to_timedelta(range(0, 101, 5), unit="D"))


@given(low=st.floats(-1e6, 1e6), width=st.floats(1e-3, 1e6))
def test_round_values_fill_the_range(low, width):
    values = round_values(low, low + width)
    assert 9 <= len(values) <= 26
    assert low - 1e-6 * width <= values[0] < values[-1] <= low + width * (1 + 1e-6)
    assert f"{values[1] - values[0]:.2e}"[:4] in ("1.00", "2.00", "5.00")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"aeg": [3]}}, "'age'"),
        ({"at": [3, 4]}, "must map"),
        ({"at": {"age": []}}, "at least one"),
        ({"at": {"gender": "Boy"}}, "known levels"),
        ({"at": {"age": range(10**5), "bmi": range(10**5)}}, "rows"),
        ({"tau": 0.5, "z": 0}, "not both"),
        ({"tau": [3, 97]}, "divide by 100"),
        ({"z": [np.inf]}, "finite"),
        ({"n_boot": 20}, "bands=True"),
        ({"lng": True}, "long"),
    ],
)
def test_bad_requests(fit, options, message):
    with pytest.raises(qg.InputError, match=message):
        fit.chart(**options)


def test_a_grid_outside_the_data_warns(fit):
    with pytest.warns(qg.ExtrapolationWarning):
        fit.chart({"age": 30})


@pytest.mark.parametrize("name", ["tau", "fit", "z"])
def test_a_covariate_is_never_overwritten(data, name):
    fit = qg.gcrq(f"height ~ {name}", data.rename(columns={"age": name}))
    with pytest.warns(qg.QGrowthWarning, match=f"'{name}_'"):
        table = fit.chart({name: [4, 5]}, z=[0], long=True)
    assert table[f"{name}_"].tolist() == [4, 5]
    assert table["tau"].tolist() == [0.5, 0.5]


def test_bands(fit):
    at, options = {"age": [5, 12]}, {"n_boot": 20, "seed": 1, "level": 0.8}
    table = fit.chart(at, long=True, bands=True, **options)
    direct = fit.bootstrap_bands(table.iloc[:4], **options)
    np.testing.assert_allclose(table[["lower", "upper"]], direct[["lower", "upper"]])
    between = fit.chart(at, tau=[0.25 + 1e-7, 0.99], bands=True, **options)
    quartile = table[table["tau"] == 0.25]
    np.testing.assert_allclose(between.iloc[:, :3], quartile[["fit", "lower", "upper"]], rtol=1e-5)
    assert (between[0.99, "lower"] < between[0.99, "fit"]).all()
    with pytest.raises(qg.InputError, match="no training rows"):
        qg.Reference(fit._curves, fit._statistics).chart(bands=True)


def test_bands_of_a_sheet_surround_its_own_curve(data):
    sheet = quantile_sheet("weight ~ ps(age, ndx=4)", data, tau=[0.1, 0.5, 0.9], lam=(1, 1))
    table = sheet.chart({"age": 10}, tau=[0.3, 0.7, 0.98], long=True, bands=True, n_boot=20, seed=1)
    np.testing.assert_allclose(table["fit"], sheet.predict({"age": 10}, tau=table["tau"]).iloc[0])
    assert table.eval("lower < fit < upper").all()


@pytest.mark.parametrize("power", [-1.7, 0, 1, 2.3])
def test_lms_recovers_an_lms_population(power):
    fit, z = qg.gcrq("y ~ 1", {"y": np.arange(200.0)}, tau=TAU), stats.norm.ppf(TAU)
    curves = 17 * (np.exp(0.12 * z) if power == 0 else (1 + power * 0.12 * z) ** (1 / power))
    table = qg.Reference(replace(fit._curves, coefs=curves[None]), fit._statistics).lms()
    np.testing.assert_allclose(table.iloc[0], [power, 17, 0.12, 0, 0], atol=1e-6)


def test_lms_reports_its_departure(fit):
    table, chart, z = fit.lms(), fit.chart(), stats.norm.ppf(fit.tau)
    power, median, variation = (table[[name]].to_numpy() for name in "LMS")
    rebuilt = median * (1 + power * variation * z) ** (1 / power)
    np.testing.assert_allclose(table["departure"], (chart - rebuilt).abs().max(axis=1))
    scores = ((chart / median) ** power - 1) / (power * variation)
    np.testing.assert_allclose(table["departure_z"], (scores - z).abs().max(axis=1))
    np.testing.assert_allclose(table["M"], chart[0.5])


def test_lms_needs_three_positive_curves(data):
    with pytest.raises(qg.InputError, match="three curves"):
        qg.gcrq("height ~ age", data, tau=[0.1, 0.9]).lms()
    with pytest.raises(qg.InputError, match="positive"):
        qg.gcrq("I(-height) ~ age", data).lms()
    with pytest.warns(qg.QGrowthWarning, match="NaN"):
        table = qg.gcrq("I(height - 120) ~ age", data).lms({"age": [3, 18]})
    assert table["L"].isna().tolist() == [True, False]


def test_calibration_exposes_a_straight_line_and_passes_a_smooth():
    population = POPULATIONS["height"]
    train, new = population.draw(0, rows=5000), population.draw(1, rows=1000)
    new = new[new["x"].between(0.1, 19.9)]
    line, smooth = (qg.gcrq(formula, train) for formula in ("y ~ x", "y ~ ps(x)"))
    assert line.calibration()["consistent"].all()
    for rows in (None, new):
        assert line.calibration(rows, by="x")["consistent"].mean() < 0.5
        assert smooth.calibration(rows, by="x")["consistent"].mean() >= 0.8


def test_calibration_counts_and_intervals(fit, data):
    new = data.assign(height=data["height"] + 0.0123)
    table = fit.calibration(new, by=["gender", "age"], bins=[2, 10, 19], level=0.9)
    assert table["age"].unique().tolist() == ["[2, 10)", "[10, 19]"]
    rows = new.query("gender == 'Male' and age >= 10")
    below = int((rows["height"] < fit.predict(rows)[0.9]).sum())
    limits = stats.binomtest(below, len(rows)).proportion_ci(0.9)
    found = table.iloc[-1][["n", "observed", "lower", "upper"]].tolist()
    assert found == pytest.approx([len(rows), below / len(rows), *limits])


def test_calibration_uses_the_weights(data):
    heavy = data.assign(w=np.where(data["gender"] == "Male", 9.0, 1.0))
    fit = qg.gcrq("height ~ age", heavy, weights="w")
    table = fit.calibration()
    below = fit.resid < -1e-9
    np.testing.assert_allclose(table["observed"], np.average(below, axis=0, weights=heavy["w"]))
    pd.testing.assert_frame_equal(table, fit.calibration(heavy, weights=1000 * heavy["w"]))
    assert (table.eval("upper - lower") > fit.calibration(heavy).eval("upper - lower")).all()


def test_calibration_with_a_discrete_response():
    y = np.random.default_rng(0).poisson(0.8, 2000)
    fit = qg.gcrq("y ~ 1", {"y": y})
    table, steps = fit.calibration(), np.quantile(y, fit.tau)
    np.testing.assert_allclose(table["observed"], (y[:, None] < steps).mean(axis=0))
    np.testing.assert_allclose(table["tied"], (y[:, None] == steps).mean(axis=0))
    assert table["consistent"].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "aeg"}, "no column"),
        ({"by": 3}, "name"),
        ({"bins": 3}, "numeric column"),
        ({"by": "age", "bins": [5, 2]}, "ascending"),
        ({"by": "age", "bins": [50, 60]}, "No row"),
        ({"weights": -np.ones(944)}, "negative"),
    ],
)
def test_bad_calibration_requests(fit, options, message):
    with pytest.raises(qg.InputError, match=message):
        fit.calibration(**options)


def test_smooth_lms_keeps_the_changing_skewness_of_a_borrowed_chart():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 10, 4000)
    power = 1.5 - 0.25 * age
    y = 20 * np.maximum(1 + 0.1 * power * rng.normal(size=4000), 0.1) ** (1 / power)
    fit = qg.gcrq("y ~ ps(age)", {"age": age, "y": y}, tau="uk", borrow=True)
    rough, smooth = (fit.lms({"age": [0.5, 5, 9.5]}, smooth=own) for own in (False, True))
    np.testing.assert_allclose(smooth.L, rough.L, atol=0.05)
