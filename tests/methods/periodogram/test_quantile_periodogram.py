import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qgrowth as qg
from qgrowth.errors import InputError
from qgrowth.methods.periodogram.entry import quantile_periodogram
from qgrowth.methods.sqr.entry import sqr

QFA = json.loads((Path(__file__).parents[2] / "reference" / "qfa.json").read_text())


def test_sunspots_peak_at_eleven_years():
    sunspots = qg.datasets.load_sunspots()["sunspots"][:308]
    power = quantile_periodogram(sunspots, [0.25, 0.5, 0.9]).power
    assert power.shape == (153, 3)
    assert (power.idxmax() == 28 / 308).all()
    np.testing.assert_allclose(power.max(), [37227.06, 74261.69, 187911.2], rtol=2e-7)


@pytest.mark.parametrize(
    ("name", "options"), [("qdft", {}), ("sqdft", {"method": "sqr", "spar": 0.6})]
)
def test_transform_agrees_with_qfa(name, options):
    expected = np.array(QFA[name]["real"]) + 1j * np.array(QFA[name]["imaginary"])
    result = quantile_periodogram(QFA["series"][: len(expected)], QFA["tau"], **options)
    # At frequency zero qfa interpolates the sample quantile, where this fits a constant.
    np.testing.assert_allclose(result.qdft.iloc[1:], expected[1:], atol=1e-3)


def test_frequency_zero_holds_the_sample_quantiles():
    expected = 23 * np.quantile(QFA["series"], QFA["tau"], method="inverted_cdf")
    np.testing.assert_allclose(
        quantile_periodogram(QFA["series"], QFA["tau"]).qdft.loc[0], expected
    )


@settings(max_examples=10)
@given(st.integers(9, 16), st.integers(1, 4), st.floats(0, 6), st.sampled_from([1e-8, 1, 1e8]))
def test_a_pure_wave_has_its_fourier_power_at_every_level(n, cycles, phase, size):
    y = size * (5 + np.cos(2 * np.pi * cycles * np.arange(n) / n + phase))
    result = quantile_periodogram(y, [0.3, 0.6])
    np.testing.assert_allclose(result.power.loc[cycles / n], n * size**2 / 4, rtol=1e-6)
    np.testing.assert_allclose(np.fft.ifft(result.qdft, axis=0).imag / size, 0, atol=1e-9)


def test_one_spar_minimises_the_mean_criterion():
    y, tau = np.array(QFA["series"][:9]), QFA["tau"]
    result = quantile_periodogram(y, tau, method="sqr", criterion="aic")
    angles = 2 * np.pi * np.outer(np.arange(1, 5), np.arange(1, 10)) / 9
    fits = [
        sqr("y ~ c + s", {"y": y, "c": np.cos(a), "s": np.sin(a)}, tau=tau, spar=result.spar)
        for a in angles
    ]
    assert result.criteria["aic"].min() == pytest.approx(np.mean([fit.aic for fit in fits]))
    expected = [9 / 4 * (fit.params.iloc[1:] ** 2).sum() for fit in fits]
    np.testing.assert_allclose(result.power, expected, rtol=1e-5)


def test_plot_is_lines_for_few_levels_and_an_image_for_many():
    few = quantile_periodogram(QFA["series"], [0.3, 0.6])
    np.testing.assert_array_equal(few.plot().lines[1].get_ydata(), few.power[0.6])
    many = quantile_periodogram(QFA["series"], np.linspace(0.2, 0.8, 7))
    np.testing.assert_array_equal(many.plot().collections[0].get_array(), many.power.T)
    assert few.plot(log=True).get_yscale() == "log"
    with pytest.raises(InputError, match="Did you mean log"):
        few.plot(logs=True)


def test_plot_shows_the_cycle_of_a_weak_level():
    time = np.arange(120)
    noise = np.random.default_rng(0).lognormal(size=120)
    result = quantile_periodogram((1.2 + np.sin(time)) * noise, np.linspace(0.1, 0.9, 7))
    peaks = result.power.max()
    assert peaks.min() < 0.02 * peaks.max()
    assert result.plot().collections[0].norm(peaks.min()) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": [1, 2, np.nan, 4, 5, 6]}, "position 2"),
        ({"y": [1, 2, np.inf, 4, 5, 6]}, "inf"),
        ({"y": list("abcdef")}, "text"),
        ({"y": [1, 2]}, "at least 4"),
        ({"y": np.ones((9, 2))}, "single column"),
        ({"spar": 1}, 'method="sqr"'),
        ({"criterion": "aic"}, 'method="sqr"'),
        ({"method": "sqr"}, "at least 3"),
        ({"n_jobs": 0}, "workers"),
        ({"n_cores": 2}, "n_jobs"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        quantile_periodogram(**{"y": QFA["series"], "tau": 0.5} | options)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1990, 2014),
        pd.date_range("2020-01-01", periods=24, freq="MS"),
        pd.date_range("2020-03-20", periods=24, freq="D", tz="UTC").date,
        pd.period_range("1990", periods=24, freq="Y"),
        pd.bdate_range("2020-01-01", periods=24),
    ],
)
def test_the_index_must_be_in_order_and_even(index):
    y = pd.Series(np.random.default_rng(0).normal(size=24), index)
    expected = qg.quantile_periodogram(y.to_numpy(), 0.5).power
    pd.testing.assert_frame_equal(qg.quantile_periodogram(y, 0.5).power, expected)
    with pytest.raises(qg.InputError, match="not in order of time"):
        qg.quantile_periodogram(y.sample(frac=1, random_state=0), 0.5)
    with pytest.warns(qg.QGrowthWarning, match="uneven steps"):
        qg.quantile_periodogram(y.drop(y.index[9]), 0.5)
