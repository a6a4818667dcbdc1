"""A wild band or a runaway line does not take the vertical axis with it."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import qgrowth as qg
from qgrowth.plots import style


def skewed_table(greatest_s):
    age = np.arange(2.0, 19)
    table = {"age": age, "L": -2.0, "M": 14 + age / 3, "S": np.linspace(0.08, greatest_s, 17)}
    return qg.from_table(table, "bmi ~ age")


@pytest.mark.filterwarnings("ignore::qgrowth.errors.QGrowthWarning")
def test_a_line_that_runs_to_infinity_is_cut_off_and_named():
    table = skewed_table(0.18)
    ax = table.plot(z=[-2, 0, 2, 3])
    two_sd = table.measurements({"age": 18}, 2).iloc[0]
    assert two_sd < ax.get_ylim()[1] < 2 * two_sd
    assert any("off the scale: +3 SD" in text.get_text() for text in ax.texts)
    ax.figure.canvas.draw()
    assert ax.get_position().height > 0.8


def test_a_high_but_sound_line_is_shown_whole():
    table = skewed_table(0.14)
    ax = table.plot(z=[-2, 0, 2, 3])
    assert ax.get_ylim()[1] > table.measurements({"age": 18}, 3).iloc[0]
    assert not any("off the scale" in text.get_text() for text in ax.texts)


@pytest.mark.parametrize("side", [-1, 1])
def test_only_the_wild_stretch_of_a_band_is_cut_off(side):
    x = np.linspace(0, 10, 101)
    reach = np.where(x > 9.5, 1e4, 1)
    lower, upper = np.sort([x - side, x + side * reach], axis=0)
    ax = plt.subplots()[1]
    style.shade(ax, x, lower, upper)
    low, high = ax.get_ylim()
    assert -10 < low < -1
    assert 10.5 < high < 20


def test_a_charts_bands_leave_most_of_the_axis_to_its_curves():
    rng = np.random.default_rng(0)
    age = np.append(rng.uniform(30, 60, 200), [70, 77])
    fit = qg.gcrq("y ~ ps(age, lam=0.1)", {"age": age, "y": rng.lognormal(3, 0.5, 202)})
    ax = fit.plot(bands={"n_boot": 30, "seed": 1}, points=False)
    lines = np.concatenate([line.get_ydata() for line in ax.lines])
    bands = np.concatenate([band.get_paths()[0].vertices[:, 1] for band in ax.collections])
    assert np.ptp(ax.get_ylim()) < 2.5 * (np.nanmax(lines) - np.nanmin(lines)) < np.ptp(bands)
