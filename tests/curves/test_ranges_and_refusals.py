"""Each level's own range, pinched tails, and requests that must not pass in silence."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import qgrowth as qg
from qgrowth.methods.gcrq import result as growth

NORMAL = norm.ppf([0.1, 0.25, 0.5, 0.75, 0.9])
BY_GENDER = "height ~ gender + ps(age, by=gender)"
PEOPLE = {"gender": ["Female", "Female", "Male"], "age": [17, 10.5, 17], "height": [0, 0, 0]}


@pytest.fixture(scope="module")
def young_girls():
    data = qg.datasets.load_nhanes()
    return qg.gcrq(BY_GENDER, data[(data.gender == "Male") | (data.age <= 10)])


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(1, 10, 300), "z": rng.uniform(1, 3, 300)})
    return data.assign(y=data.x + 3 * (data.x > 5) + data.z + rng.normal(size=300) / 4)


@pytest.fixture(scope="module")
def linear(rows):
    return qg.gcrq("y ~ x + z + I(x > 5)", rows)


def reloaded(fit, folder):
    fit.save(folder / "chart.json")
    return qg.load(folder / "chart.json")


@pytest.mark.parametrize("saved", [False, True])
def test_a_row_beyond_its_own_level_is_outside(young_girls, saved, tmp_path):
    fit = reloaded(young_girls, tmp_path) if saved else young_girls
    with pytest.warns(qg.ExtrapolationWarning, match="1 of 3.*2 to 10 where gender is 'Female'"):
        medians = fit.predict(PEOPLE)[0.5]
    with pytest.warns(qg.ExtrapolationWarning):
        assert fit.centiles(PEOPLE | {"height": medians})["extrapolated"].tolist() == [1, 0, 0]
    assert fit.predict(PEOPLE, extrapolate="nan")[0.5].isna().tolist() == [1, 0, 0]
    with pytest.raises(qg.InputError, match="Female"):
        fit.predict(PEOPLE, extrapolate="raise")
    with pytest.warns(qg.ExtrapolationWarning, match="at the edge"):
        held = fit.predict(PEOPLE, extrapolate="constant")
    assert_allclose(held, fit.predict(PEOPLE | {"age": [10, 10, 17]}))


def test_chart_and_plot_stop_with_the_level(young_girls):
    ages = young_girls.chart(long=True).groupby("gender")["age"].max()
    assert ages.to_dict() == {"Female": 10, "Male": 19}
    for options in ({}, {"derivative": True}):
        ends = [ax.lines[0].get_xdata().max() for ax in young_girls.plot(**options)]
        assert_allclose(ends, [10, 19], atol=0.05)
    with pytest.warns(qg.ExtrapolationWarning):
        assert len(young_girls.chart({"age": [17]})) == 2


def test_a_smooth_of_several_columns_keeps_its_levels_ranges(rows):
    data = rows.assign(g=np.where((rows.x / rows.z > 4) | (rows.index % 2 == 0), "a", "b"))
    fit = qg.gcrq("y ~ g + ps(I(x / z), by=g, lam=1)", data)
    found = fit.predict({"x": 9, "z": 1.5, "g": ["a", "b"]}, extrapolate="nan")
    assert found[0.5].isna().tolist() == [False, True]


@pytest.mark.parametrize("seed", range(5))
def test_levels_that_differ_by_sampling_alone_cover_the_whole_box(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.gamma(8, size=120), "g": list("abc") * 40, "y": rng.random(120)})
    fit = qg.gcrq("y ~ g + ps(x, by=g, lam=1, ndx=3)", data, tau=0.5)
    corners = {"g": list("aabbcc"), "x": [data.x.min(), data.x.max()] * 3}
    assert np.isfinite(fit.predict(corners, extrapolate="raise")).all(axis=None)


@pytest.mark.parametrize("change", [{"low": [2]}, {"low": [50, 50]}, {"by": "age"}, {"by": 1}])
def test_damaged_ranges_are_refused(young_girls, change, tmp_path):
    young_girls.save(path := tmp_path / "chart.json")
    document = json.loads(path.read_text())
    document["ranges"][0] |= change
    path.write_text(json.dumps(document))
    with pytest.raises(qg.InputError, match="damaged"):
        qg.load(path)


@pytest.mark.parametrize(("tau", "side"), [([0.6, 0.9], "below"), ([0.1, 0.5], "above")])
def test_curves_on_one_side_of_the_median_warn(rows, tau, side):
    with pytest.warns(qg.QGrowthWarning, match=f"none {side} the median"):
        qg.gcrq("y ~ x", rows, tau=tau).centiles()


def test_a_near_miss_among_the_rows_of_a_chart_is_refused(linear):
    with pytest.raises(qg.InputError, match="Did you mean 'z'"):
        linear.chart(pd.DataFrame({"x": [2, 3], "Z": [1, 2]}))
    with pytest.raises(qg.InputError, match="reset_index"):
        linear.chart(pd.DataFrame({"x": [2, 3], "z": 2}).set_index("z"))
    assert len(linear.chart(pd.DataFrame({"x": [2, 3], "z": 2, "Z": 1}))) == 2


def test_chart_and_plot_hold_the_same_values(rows):
    fit = qg.gcrq("y ~ z + ps(x, lam=1) + ps(C(id), lam=0.1)", rows.assign(id=rows.index % 7))
    x, y = fit.plot(tau=0.5).lines[0].get_data()
    assert_allclose(fit.chart({"x": x})[0.5], y)


def test_conf_int_takes_alpha_first(linear, rows):
    half = np.diff(linear.conf_int(0.05)[0.5]).ravel() / 2
    assert_allclose(half / linear.bse[0.5], 1.968, atol=1e-3)
    for fit in (linear, qg.sqr("y ~ x", rows, tau=[0.25, 0.5, 0.75], spar=0.5)):
        assert_allclose(fit.conf_int(0.1), fit.conf_int(level=0.9))
        with pytest.raises(qg.InputError, match=r"write level=0\.95"):
            fit.conf_int(0.95)
        with pytest.raises(qg.InputError, match="not both"):
            fit.conf_int(0.05, level=0.9)
        for ask in (fit.conf_int, fit.bootstrap_bands, fit.calibration):
            with pytest.raises(qg.InputError, match=r"write level=0\.95"):
                ask(level=0.05)


def test_an_undefined_expression_is_named(rows):
    fit, people = qg.gcrq("y ~ ps(log(x), lam=1)", rows), {"x": [0, np.nan], "y": 1}
    with pytest.warns(qg.ExtrapolationWarning, match=r"^1 of 2.*undefined there: log\(x\)\.$"):
        assert fit.predict(people).isna().all(axis=None)
    with pytest.warns(qg.ExtrapolationWarning, match="undefined"):
        assert fit.centiles(people)["extrapolated"].tolist() == [True, False]


def test_a_step_has_no_slope(linear):
    with pytest.warns(qg.QGrowthWarning, match="jump or end at 1 of 3 rows"):
        slopes = linear.derivative("x", {"x": [5, 5.00003, 7], "z": 2})
    assert_allclose(slopes[0.5], np.array([np.nan, 1, 1]) * linear.params.loc["x", 0.5])


def test_thin_tails_count_the_rows_of_each_level(rows):
    data = rows.assign(g=np.where(rows.index < 20, "few", "many"))
    with pytest.warns(qg.QGrowthWarning, match="20 rows where g is 'few' are too few"):
        qg.gcrq("y ~ g + ps(x, by=g, lam=1)", data, tau=[0.03, 0.5])


def test_calibration_takes_weights_for_the_original_rows(rows):
    data = rows.assign(y=rows.y.mask(rows.index % 10 == 0))
    fit = qg.gcrq("y ~ x", data)
    expected = fit.calibration(data, weights="z")
    pd.testing.assert_frame_equal(fit.calibration(weights=data.z.to_numpy()), expected)


def test_misplaced_arguments_get_a_short_error(linear, rows):
    for ask in (linear.derivative, linear.plot, lambda frame: linear.plot(at=frame)):
        with pytest.raises(qg.InputError, match="<DataFrame>"):
            ask(rows)
    with pytest.raises(qg.InputError, match="extrapolate"):
        linear.predict(extrapolate=["nan"])


def test_a_loaded_reference_says_what_needs_the_rows(linear, tmp_path):
    loaded = pickle.loads(pickle.dumps(reloaded(linear, tmp_path)))
    fits = (qg.GrowthFit, qg.SplineQuantileFit)
    for name in {name for kind in fits for name in dir(kind) if name[0] != "_"} - {*dir(loaded)}:
        assert not hasattr(loaded, name)
        with pytest.raises(qg.QGrowthError, match="training rows"):
            getattr(loaded, name)


def test_a_saved_sheet_opens_whole(rows, tmp_path):
    sheet = qg.quantile_sheet("y ~ ps(x, ndx=4)", rows, lam=(1, 1))
    loaded = reloaded(sheet, tmp_path)
    assert_allclose(loaded.cdf(rows), sheet.cdf())
    assert_allclose(loaded.density(rows), sheet.density())
    assert loaded.plot_sheet().name == "3d"


def test_showing_a_big_fit_computes_no_errors(rows, monkeypatch):
    fit = qg.gcrq("y ~ x", rows)
    monkeypatch.setattr(growth, "SHOWN_ROWS", 100)
    monkeypatch.setattr("qgrowth.methods.gcrq.quantiles.Sandwich", None)
    assert "in summary()" in fit._repr_html_()
