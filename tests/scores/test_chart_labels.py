import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import qgrowth as qg

UK = norm.cdf(np.arange(-4, 5) * 2 / 3)
AT = {"age": [2, 4, 6]}


@pytest.fixture(scope="module")
def chart():
    return qg.from_table({"age": [0, 10], "L": 1, "M": [80, 140], "S": 0.04}, "y ~ age")


@pytest.mark.parametrize(
    ("levels", "headers"),
    [
        ({"tau": "uk"}, ["0.4th", "2nd", "9th", "25th", "50th", "75th", "91st", "98th", "99.6th"]),
        ({"tau": [0.03, 0.5, 0.975]}, ["3rd", "50th", "97.5th"]),
        ({"z": [-2, 0, 1.5]}, ["-2 SD", "median", "+1.5 SD"]),
        ({"tau": UK[[1, 4]]}, ["2nd (2.27501319%)", "50th (50%)"]),
    ],
)
def test_labels_head_the_columns_as_the_plot_names_its_lines(chart, levels, headers):
    table = chart.chart(AT, labels=True, **levels)
    assert table.columns.tolist() == headers
    np.testing.assert_array_equal(table, chart.chart(AT, **levels))
    long = chart.chart(AT, labels=True, long=True, **levels)
    assert long["label"].unique().tolist() == headers


def test_labels_must_be_a_flag(chart):
    with pytest.raises(qg.InputError, match="True or False"):
        chart.chart(labels=["low", "high"])


def test_labelled_bands_keep_their_three_parts():
    data = pd.DataFrame({"age": np.arange(60) / 6, "y": np.random.default_rng(0).normal(size=60)})
    fit = qg.gcrq("y ~ age", data, tau=[0.25, 0.5])
    table = fit.chart(AT, labels=True, bands=True, n_boot=20, seed=0)
    assert table["25th"].columns.tolist() == ["fit", "lower", "upper"]
