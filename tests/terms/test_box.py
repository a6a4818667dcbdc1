"""Curves stay in order where a transform goes beyond the values that it has at the data."""

import numpy as np
import pytest

import qgrowth as qg


@pytest.mark.parametrize(
    "term", ["ps(I((x - 5)**2), lam=1)", "ps(abs(x - 5), lam=1)", "abs(x - 5)"]
)
def test_curves_stay_in_order_in_a_gap_of_the_data(term):
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0, 3, 100), rng.uniform(7, 10, 100)]
    y = (np.abs(x - 5) - 1.9) * rng.normal(size=200)
    fit = qg.gcrq(f"y ~ {term}", {"x": x, "y": y}, tau=[0.1, 0.5, 0.9])
    assert np.diff(fit.predict({"x": np.arange(30, 71) / 10})).min() > 0
