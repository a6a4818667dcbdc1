import pickle
import subprocess
import sys
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import dates
from matplotlib import pyplot as plt
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import qgrowth as qg
from qgrowth import load
from qgrowth.centile_sets import centile_name
from qgrowth.errors import ExtrapolationWarning, InputError, QGrowthWarning
from qgrowth.plots.chart.labels import spread
from qgrowth.plots.chart.views import at_same_centile


@pytest.fixture
def curves(drawn):
    def read(ax):
        lines = drawn(ax, "centile")
        return lines[0].get_xdata(), np.column_stack([line.get_ydata() for line in lines])

    return read


def test_panels_show_the_predictions_at_the_stated_values(additive, rows, curves, drawn):
    axes = additive.plot(at={"z": 0.5})
    assert [ax.get_title() for ax in axes] == ["g = a, z = 0.5", "g = b, z = 0.5"]
    for ax, level in zip(axes, "ab", strict=True):
        x, y = curves(ax)
        assert_allclose(x[[0, -1]], [rows.x.min(), rows.x.max()], atol=0.01 * np.ptp(rows.x))
        assert_allclose(y, additive.predict({"x": x, "g": level, "z": 0.5}))
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
        assert [line.get_linewidth() for line in drawn(ax, "centile")] == [1, 2, 1]


def test_moved_points_stay_between_the_same_curves(additive, rows, drawn):
    ax = additive.plot(at={"g": "b", "z": 0.1})
    own = rows[rows.g == "b"]
    x, y = np.asarray(drawn(ax, "points")[0].get_offsets()).T
    assert_array_equal(x, own.x)
    shown = additive.predict(own.assign(z=0.1)).to_numpy()
    fitted = additive.predict(own).to_numpy()
    assert_array_equal(y[:, None] > shown + 1e-9, own.y.to_numpy()[:, None] > fitted + 1e-9)
    assert "moved to the stated z" in drawn(ax, "footnote")[0].get_text()


def test_points_are_the_data_when_nothing_is_held(simple, rows, drawn):
    ax = simple.plot(rug=True)
    assert_array_equal(drawn(ax, "points")[0].get_offsets(), rows[["x", "y"]])
    assert_array_equal(drawn(ax, "rug")[0].get_xdata(), rows.x)
    assert not drawn(ax, "footnote")
    assert not drawn(simple.plot(points=False), "points")
    assert drawn(simple.plot(points="density"), "density")[0].get_array().sum() == len(rows)


def test_large_data_become_a_density(drawn):
    fit = qg.gcrq("height ~ age", qg.datasets.simulate_growth(10_001, seed=1), tau=0.5)
    assert drawn(fit.plot(), "density")[0].get_array().sum() == 10_001
    assert len(drawn(fit.plot(points=True), "points")[0].get_offsets()) == 10_001


def test_a_range_and_some_tau(simple, rows, curves, drawn):
    ax = simple.plot(at={"x": (2, 3)}, tau=0.9)
    x, y = curves(ax)
    assert (x[0], x[-1]) == (2, 3)
    assert_allclose(y, simple.predict({"x": x}, tau=0.9))
    assert len(drawn(ax, "points")[0].get_offsets()) == rows.x.between(2, 3).sum()
    with pytest.warns(ExtrapolationWarning):
        simple.plot(at={"x": (0, 9)})


def test_bands_are_those_of_bootstrap_bands(simple, curves, drawn, edges):
    options = {"n_boot": 20, "seed": 1, "level": 0.8, "simultaneous": True}
    ax = simple.plot(tau=0.9, bands=options)
    x, lower, upper = edges(drawn(ax, "band")[0])
    table = simple.bootstrap_bands({"x": x}, **options).query("tau == 0.9")
    assert_allclose([lower, upper], [table.lower, table.upper])


def test_the_velocity_of_a_line_is_its_coefficient(rows, curves, drawn, edges):
    fit = qg.gcrq("y ~ z", rows, tau=[0.2, 0.8])
    ax = fit.plot(derivative=True, tau=0.8, bands={"n_boot": 20, "seed": 1})
    assert_allclose(curves(ax)[1], fit.params.loc["z", 0.8], rtol=1e-6)
    _, lower, upper = edges(drawn(ax, "band")[0])
    ends = np.quantile(fit._bootstrap(20, seed=1).coefs[:, 1, 1], [0.025, 0.975], method="weibull")
    assert_allclose(upper - lower, np.ptp(ends), rtol=1e-5)
    assert not drawn(ax, "points")


def test_one_axes_takes_all_levels(additive, drawn, legend):
    _, ax = plt.subplots()
    assert additive.plot(ax=ax, at={"z": 1}) is ax
    assert (ax.get_title(), legend(ax)) == ("z = 1", ["g = a", "g = b"])
    assert len({(c.get_color(), c.get_linestyle()) for c in drawn(ax, "centile")}) == 2


def test_overlay_keeps_the_data_once_and_names_both(simple, additive, drawn, legend):
    ax = simple.plot(label="_plain")
    additive.plot(ax=ax, at={"g": "a", "z": 1}, color="red", linestyle=":", label="full")
    assert (ax.get_title(), legend(ax)) == ("", ["_plain", "full, g = a, z = 1"])
    last = drawn(ax, "centile")[-1]
    assert (last.get_color(), last.get_linestyle()) == ("#ff0000ff", ":")
    assert len(drawn(ax, "points")) == 1


def test_a_users_title_stays_and_the_held_values_go_below(additive, drawn):
    _, ax = plt.subplots()
    ax.set_title("Mine")
    additive.plot(ax=ax, at={"g": "a", "z": 1}, points=False)
    assert (ax.get_title(), drawn(ax, "footnote")[0].get_text()) == ("Mine", "g = a, z = 1")


@pytest.mark.parametrize("term", ["C(id)", "ps(C(id))"])
def test_many_levels_give_one_panel_that_names_its_level(rows, curves, term):
    fit = qg.gcrq(f"y ~ x + {term}", rows, tau=0.5)
    ax = fit.plot()
    x, y = curves(ax)
    assert_allclose(y, fit.predict({"x": x, "id": int(ax.get_title().removeprefix("id = "))}))


def test_a_new_subject_is_drawn_as_measured(rows, drawn):
    fit = qg.gcrq("y ~ x + ps(C(id))", rows, tau=0.5)
    ax = fit.plot(individuals={"x": [2, 3], "y": [11, 12], "id": 999}, id="id")
    assert drawn(ax, "individual")[0].get_xydata().tolist() == [[2, 11], [3, 12]]


def test_trajectories_are_in_order_and_in_their_own_panel(additive, drawn, legend):
    visits = {"x": [4, 2, 3], "y": [15, 12, 13], "g": ["a", "a", "b"], "who": ["P", "P", "Q"]}
    first, second = additive.plot(at={"z": 1}, individuals=visits, id="who")
    assert drawn(first, "individual")[0].get_xydata().tolist() == [[2, 12], [4, 15]]
    assert (legend(first), legend(second)) == (["who = P"], ["who = Q"])
    with pytest.warns(QGrowthWarning, match="1 of the 3 rows"):
        additive.plot(at={"z": 1, "g": "a"}, individuals=visits)


def test_an_individual_on_a_curve_stays_on_it(additive, drawn):
    person = pd.DataFrame({"x": [2.0], "z": 1.8, "g": "a"})
    person["y"] = additive.predict(person)[0.9]
    ax = additive.plot(at={"z": 0.2, "g": "a"}, individuals=person)
    assert_allclose(
        drawn(ax, "individual")[0].get_ydata(), additive.predict(person.assign(z=0.2))[0.9]
    )


def test_a_factor_on_the_axis_and_no_covariate(additive, rows, curves):
    ax = additive.plot("g", at={"x": 2, "z": 1, "g": ["b", "a"]})
    assert [text.get_text() for text in ax.get_xticklabels()] == ["b", "a"]
    assert_allclose(curves(ax)[1][::3], additive.predict({"g": ["b", "a"], "x": 2, "z": 1}))
    alone = qg.gcrq("y ~ 1", rows.head(101), tau=0.5).plot()
    assert_allclose(curves(alone)[1], rows.y.head(101).median())


def test_dates_and_durations(rows, curves):
    age = pd.to_timedelta(rows.x * 365.25, unit="D")
    data = rows.assign(age=age, day=pd.Timestamp("2020-01-01") + age, y=rows.y + 5 * rows.x)
    ax = qg.gcrq("y ~ age", data, tau=0.5).plot(derivative=True)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age (years)", "change in y per year")
    assert_allclose(curves(ax)[1], qg.gcrq("y ~ x", data, tau=0.5).params.loc["x", 0.5], rtol=1e-5)
    x, _ = curves(qg.gcrq("y ~ day", data, tau=0.5).plot())
    ends = dates.date2num([data.day.min(), data.day.max()])
    assert_allclose(x[[0, -1]], ends, atol=0.01 * np.ptp(ends))


def test_a_loaded_reference_draws_the_same_curves(additive, curves, drawn, tmp_path):
    additive.save(tmp_path / "chart.json")
    loaded = load(tmp_path / "chart.json")
    for ours, theirs in zip(additive.plot(), loaded.plot(), strict=True):
        assert_array_equal(curves(ours)[1], curves(theirs)[1])
        assert ours.get_title() == theirs.get_title()
        assert not drawn(theirs, "points")
    for option in ("bands", "points", "rug"):
        with pytest.raises(InputError, match="loaded reference"):
            loaded.plot(**{option: True})


@pytest.mark.parametrize("height", [1.5, 5])
def test_labels_of_99_coinciding_curves_do_not_collide(rows, drawn, height):
    data = rows.assign(y=np.minimum(rows.y + 8 * rows.x, 30))
    fit = qg.gcrq("y ~ x", data, tau=np.arange(1, 100) / 100, bounds=(None, 30))
    ax = fit.plot()
    ax.figure.set_figheight(height)
    ax.figure.canvas.draw()
    labels = [label for label in drawn(ax, "end label") if label.get_visible()]
    assert {"1st", "50th", "99th"} <= {label.get_text() for label in labels}
    boxes = [Text.get_window_extent(label) for label in labels]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert [box.y0 for box in boxes] == sorted(box.y0 for box in boxes)


def test_labels_follow_a_zoom_and_survive_pickling(simple, drawn):
    ax = pickle.loads(pickle.dumps(simple.plot()))
    ax.set_xlim(1, 3)
    ax.figure.canvas.draw()
    anchors = np.array([label.xy for label in drawn(ax, "end label")])
    assert_allclose(anchors[:, 1], simple.predict({"x": 3}).iloc[0], atol=1e-3)


def test_names_stay_text_and_settings_stay_as_they_were(rows):
    data = pd.DataFrame({"$x_$": rows.x, "$y^$": rows.y, "$g_$": "_$" + rows.g + "^$"})
    fit = qg.gcrq("`$y^$` ~ `$g_$` + ps(`$x_$`)", data)
    plt.figure()
    before = dict(matplotlib.rcParams)
    plots = [fit.plot(ax=plt.gca()), fit.plot("$g_$"), fit.plot_terms(bands=False)]
    plots += [fit.plot_coefficients(level=None), fit.plot_selection(), fit.plot_diagnostics(bins=1)]
    for axes in plots:
        np.ravel(axes)[0].figure.draw_without_rendering()  # As mathtext, these names are errors.
    assert plots[0].get_xlabel() == "$x_$"
    assert dict(matplotlib.rcParams) == before


def test_matplotlib_is_not_imported_with_the_package():
    code = "import sys, qgrowth; qgrowth.gcrq; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "xx"}, "not a single column"),
        ({"at": {"w": 1}}, "does not read"),
        ({"at": {"g": "c"}}, "has not seen"),
        ({"at": {"z": np.nan}}, "missing"),
        ({"at": {"x": 2}}, "needs two values"),
        ({"at": {"z": np.linspace(1, 2, 50)}}, "limit is 36"),
        ({"at": 3}, "must map"),
        ({"tau": 0.3}, "not fitted"),
        ({"bands": 0.9}, "must be True"),
        ({"bands": {"nboot": 5}}, "n_boot"),
        ({"points": "dots"}, "density"),
        ({"derivative": True, "variable": "g"}, "numeric variable"),
        ({"derivative": True, "points": True}, "no place"),
        ({"id": "id"}, "Pass individuals"),
        ({"individuals": {"x": 1, "y": 1, "g": "a"}}, "no column 'z'"),
        ({"color": "reddish"}, "colour"),
        ({"linestyle": "wavy"}, "unknown"),
        ({"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_bad_options_are_named_before_a_figure_opens(additive, options, message):
    with pytest.raises(InputError, match=message):
        additive.plot(**options)
    assert not plt.get_fignums()


def test_centile_names():
    tau = [0.01, 0.02, 0.03, 0.11, 0.5, 0.004, 0.91, 0.996, 0.0227501, 0.9986501]
    names = "1st 2nd 3rd 11th 50th 0.4th 91st 99.6th 2.28th 99.865th"
    assert " ".join(map(centile_name, tau)) == names


@settings(max_examples=40)
@given(st.lists(st.floats(0, 100), min_size=1, max_size=10))
def test_spread_keeps_order_distance_and_range(wanted):
    places = spread(np.sort(wanted), 10, 0, 100)
    assert (np.diff(places) > 10 - 1e-9).all()
    assert places[0] >= 0 and places[-1] <= 100 + 1e-9


@settings(max_examples=40)
@given(st.lists(st.integers(-5, 5), min_size=1, max_size=5), st.floats(-8, 8), st.floats(-3, 3))
def test_carrying_between_parallel_curves_is_a_shift(rungs, y, shift):
    source = np.sort(np.array([rungs], dtype=float))
    assert_allclose(at_same_centile(np.array([y]), source, source + shift), y + shift, atol=1e-9)


def test_the_footnote_names_the_lines_that_the_data_cannot_confirm(drawn):
    rng = np.random.default_rng(0)
    data = {"x": rng.uniform(size=300), "y": rng.normal(size=300)}
    fit = qg.gcrq("y ~ x", data, tau=[0.03, 0.5, 0.97])
    assert not drawn(fit.plot(z=[-2, 0, 2]), "footnote")
    with pytest.warns(qg.ExtrapolationWarning):
        ax = fit.plot(z=[-2, 0, 2, 3])
    assert drawn(ax, "footnote")[0].get_text().endswith("can confirm: +3 SD.")
