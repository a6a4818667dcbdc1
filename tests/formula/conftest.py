import numpy as np
import pandas as pd
import pytest

from qgrowth.formula import read_sample


@pytest.fixture(scope="session")
def make_frame():
    def make(n=60):
        rng = np.random.default_rng(0)
        return pd.DataFrame(
            {
                "y": rng.uniform(50, 150, n).round(1),
                "x": rng.uniform(1, 19, n).round(2),
                "z": rng.normal(size=n),
                "g": np.resize(["male", "female", "male"], n),
                "h": np.resize(["c", "a", "b", "d"], n),
                "site": np.resize([3, 1, 2, 10, 7], n),
            }
        )

    return make


@pytest.fixture
def frame(make_frame):
    return make_frame()


@pytest.fixture
def read(frame):
    """Read a formula on the standard frame; other keywords are the caller's variables."""

    def read(formula, data=frame, weights=None, labels=None, **variables):
        return read_sample(formula, data, namespace=variables, weights=weights, labels=labels)

    return read
