"""Warnings for a reference in use, which a loaded file gives too."""

import numpy as np
import pandas as pd
import pytest

import qgrowth as qg

pytestmark = pytest.mark.filterwarnings("error::qgrowth.errors.CheckWarning")


def loaded(fit, folder):
    fit.save(folder / "chart.json")
    return qg.load(folder / "chart.json")


def test_ages_in_months_on_a_chart_in_years(tmp_path):
    children = qg.datasets.simulate_growth(1500, seed=1)
    chart = loaded(qg.gcrq("height ~ ps(age)", children), tmp_path)
    infants = children.query("age < 1")
    chart.centiles(infants)
    chart.centiles({"age": 10, "height": 100})
    with pytest.warns(qg.QGrowthWarning, match="far below the reference.*months"):
        chart.centiles(infants.assign(age=12 * infants["age"]))


def test_a_chart_of_one_childs_spread(tmp_path):
    rng = np.random.default_rng(0)
    child, age = np.repeat(np.arange(60), 5), rng.uniform(4, 12, 300)
    y = 80 + 5 * age + rng.normal(0, 6, 60)[child] + rng.normal(size=300)
    data = pd.DataFrame({"id": child, "age": age, "y": y})
    fit = qg.gcrq("y ~ age + ps(C(id), lam=0.1)", data, tau=[0.1, 0.5, 0.9])
    assert fit.check()["advice"].str.contains("population").any()
    with pytest.warns(qg.QGrowthWarning, match="may reveal"):
        chart = loaded(fit, tmp_path)
    for show in chart.chart, chart.lms:
        with pytest.warns(qg.QGrowthWarning, match=r"within one id.*population\(\)"):
            show()
    chart.chart({"id": 3})
