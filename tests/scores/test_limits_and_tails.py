"""Scores at a detection limit, of counts, near zero and where all the curves coincide."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qgrowth as qg
from qgrowth.response import Response
from qgrowth.scores.line_maker import LineMaker

TAU = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])


def test_a_person_at_a_detection_limit_gets_the_middle_of_the_ties():
    rng = np.random.default_rng(2)
    age = rng.uniform(0, 10, 2000)
    data = {"age": age, "y": np.maximum(rng.lognormal(0.3 * age - 0.3, 0.8), 1)}
    fit = qg.gcrq("y ~ age", data, tau=[0.025, 0.5, 0.975], transform="log", bounds=(1, None))
    at = np.array([0.5, 2, 4])
    shares = stats.norm.cdf((0.3 - 0.3 * at) / 0.8)
    np.testing.assert_allclose(fit.centiles({"age": at, "y": 1})["centile"], 50 * shares, atol=3)
    table = fit.chart({"age": np.arange(0.5, 10, 0.25)}, long=True).query("fit > 1")
    scores = fit.centiles(table.assign(y=table["fit"]))
    np.testing.assert_allclose(scores["centile"], 100 * table["tau"], atol=1e-6)
    assert (np.diff(fit.fittedvalues) >= 0).all()


@pytest.mark.parametrize("side", [1, -1])
def test_the_share_at_a_limit_that_hides_the_median(side, tmp_path):
    rng = np.random.default_rng(0)
    data = {"x": rng.uniform(size=800), "y": side * np.maximum(rng.normal(-0.6, 1, 800), 0)}
    fit = qg.gcrq("y ~ x", data, tau=[0.025, 0.5, 0.975], bounds=(0, None)[::side])
    fit.save(tmp_path / "chart.json")
    z = qg.load(tmp_path / "chart.json").centiles({"x": [0.3, 0.7], "y": 0})["z"]
    np.testing.assert_allclose(2 * stats.norm.cdf(side * z), stats.norm.cdf(0.6), atol=0.04)


def test_a_count_scores_the_middle_of_its_tie():
    law, counts = stats.poisson(4), np.arange(9)
    y = law.ppf((np.arange(2000) + 0.5) / 2000)
    fit = qg.gcrq("y ~ 1", {"y": y}, tau=np.linspace(0.01, 0.99, 50))
    jittered = np.interp(fit.tau, law.cdf(np.arange(-1, 20)), np.arange(21))
    curves = replace(fit._curves, coefs=jittered[None], response=Response(counts=True))
    reference = qg.Reference(LineMaker(curves, fit._sample).chart(), fit._statistics)
    middle = 100 * (law.cdf(counts) - law.pmf(counts) / 2)
    np.testing.assert_allclose(reference.centiles({"y": counts})["centile"], middle, atol=0.5)
    np.testing.assert_array_equal(reference.chart().iloc[0], law.ppf(fit.tau))
    assert reference.centiles({"y": [0, 4, 30]})["extrapolated"].tolist() == [False, False, True]


def test_the_tail_of_a_positive_measure_stays_above_zero():
    y = np.random.default_rng(0).lognormal(3, 0.4, 2000)
    fit, z = qg.gcrq("y ~ 1", {"y": y}, tau=TAU), np.arange(-8, -1.5, 0.5)
    values = fit.chart(z=z).to_numpy()[0]
    assert (values > 0).all() and (np.diff(values) > 0).all()
    np.testing.assert_allclose(values[z == -3], np.exp(3 - 3 * 0.4), rtol=0.2)
    np.testing.assert_allclose(fit.centiles({"y": values})["z"], z, atol=1e-6)


def test_scores_are_moderate_where_all_curves_coincide():
    rng = np.random.default_rng(0)
    data = {"y": rng.poisson(2, 1000) * (rng.random(1000) < 0.05)}
    fit = qg.gcrq("y ~ 1", data, tau=[0.1, 0.5, 0.9])
    z = fit.centiles({"y": [1, 2, 6]})["z"]
    assert z.is_monotonic_increasing and z.between(1.28, 4).all()


def test_a_sheets_density_has_no_jump_where_its_tails_join():
    rng = np.random.default_rng(1)
    x = rng.uniform(size=400)
    sheet = qg.quantile_sheet("y ~ ps(x)", {"x": x, "y": x + rng.gamma(3, size=400) - 2}, lam=1)
    ends = stats.norm.ppf(sheet._curves.tau_spline.range)
    for end in ends:
        values = sheet.chart({"x": [0.2, 0.8]}, z=end + np.array([-1e-4, 0, 1e-4])).to_numpy()
        before, after = np.diff(values).T
        np.testing.assert_allclose(before, after, rtol=0.01)


def test_measurements_invert_centiles():
    children = qg.datasets.simulate_growth(400, seed=1).set_index("id")
    fit = qg.gcrq("height ~ gender + ps(age, lam=1)", children, tau=TAU)
    rows = children.assign(z=np.linspace(-4, 4, 400))
    rows.loc[rows.index[5], "z"] = np.nan
    heights = fit.measurements(rows, "z")
    pd.testing.assert_series_equal(heights, fit.measurements(rows, rows["z"].to_numpy()))
    assert heights.index.equals(rows.index) and heights.name == "height"
    np.testing.assert_allclose(fit.centiles(rows.assign(height=heights))["z"], rows["z"], atol=1e-6)
    np.testing.assert_allclose(fit.measurements(rows, 0), fit.predict(rows)[0.5])
    for z, words in ("zz", "zz"), ([1, 2], "z"), ("gender", "text"), (np.inf, "infinite"):
        with pytest.raises(qg.InputError, match=words):
            fit.measurements(rows, z)


def test_smooth_lms_is_nearer_the_truth_than_rows_fitted_alone():
    rng = np.random.default_rng(0)
    age, z = rng.uniform(0, 10, 3000), rng.normal(size=3000)
    y = (40 + 2 * age) * (1 - (0.04 + 0.003 * age) * z) ** -1.0
    fit = qg.gcrq("y ~ ps(age)", {"age": age, "y": y}, tau=TAU)
    rough, smooth = fit.lms(), fit.lms(smooth=True)
    assert list(smooth) == list(rough)
    np.testing.assert_allclose(smooth["M"], rough["M"])
    np.testing.assert_allclose(smooth["S"], 0.04 + 0.003 * smooth.index, rtol=0.1)
    assert (smooth["L"] + 1).abs().max() < min(0.8, (rough["L"] + 1).abs().max())
    assert smooth["departure_z"].max() < 0.4
    at = {"age": [3.0]}
    pd.testing.assert_frame_equal(fit.lms(at, smooth=True), smooth.loc[at["age"]])


def test_curves_that_meet_by_chance_keep_some_of_the_charts_spread():
    rng = np.random.default_rng(0)
    fit = qg.gcrq("y ~ I(1.0 * (x > 0.98))", {"x": rng.random(1000), "y": rng.normal(size=1000)})
    normal = stats.norm.ppf(fit.tau)
    pinched = replace(fit._curves, coefs=np.array([normal, -normal]))
    chart = qg.Reference(LineMaker(pinched, fit._sample).chart(), fit._statistics)
    assert -6 < chart.centiles({"x": 0.99, "y": -1})["z"][0] < -2


def test_a_narrow_start_keeps_its_extreme_scores():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 10, 8000)
    fit = qg.gcrq("y ~ x", {"x": x, "y": 10 * (x - 0.8) * rng.normal(1, 0.12, 8000)})
    newborn = {"x": 1.1, "y": 3 * (1 - 4 * 0.12)}
    assert fit.centiles(newborn)["z"][0] == pytest.approx(-4, abs=0.4)
