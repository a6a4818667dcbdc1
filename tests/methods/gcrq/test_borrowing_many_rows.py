"""A large sample is pooled on merged rows, which must give the chart of all the rows."""

import numpy as np
import pandas as pd
import pytest

import qgrowth as qg
from qgrowth.methods.gcrq.borrowing import merging

ROWS = 8_000
GRID = pd.DataFrame({"x": np.linspace(0.1, 0.9, 9)})


def sample():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=ROWS)
    family = np.arange(ROWS) % 200
    noise = 0.9 * rng.normal(size=ROWS) + 0.4 * rng.normal(size=200)[family]
    weight = rng.uniform(1, 4, ROWS)
    return pd.DataFrame({"x": x, "y": 3 * x**2 + noise, "family": family, "weight": weight})


def fitted(data, **options):
    formula = "y ~ ps(x, ndx=3)"
    return qg.gcrq(formula, data, tau=[0.02, 0.5, 0.98], borrow=True, progress=False, **options)


@pytest.mark.parametrize(
    ("recorded", "options"),
    [
        (lambda y: y, {}),
        (lambda y: y.round(1), {}),
        (lambda y: y.clip(lower=0), {"bounds": (0, None)}),
        (lambda y: y, {"weights": "weight", "cluster": "family"}),
    ],
    ids=["exact", "rounded", "censored", "survey"],
)
def test_merged_rows_give_the_same_curves_in_any_order(recorded, options, monkeypatch):
    data = sample()
    data["y"] = recorded(data["y"])
    whole = fitted(data, **options)

    monkeypatch.setattr(merging, "LEAST_ROWS", 1_000)
    monkeypatch.setattr(merging, "MOST_KEPT", 1.0)
    merged = fitted(data, **options)
    shuffled = fitted(data.sample(frac=1, random_state=1), **options)

    # The outer curves have a standard error of about 0.04.
    curves = np.asarray(merged.predict(GRID))
    assert 0 < np.abs(curves - np.asarray(whole.predict(GRID))).max() < 0.01
    np.testing.assert_allclose(shuffled.predict(GRID), curves, atol=1e-6)
