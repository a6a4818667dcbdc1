"""Settings for every test: no display, one BLAS thread, repeatable property tests."""

import os
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from qgrowth.formula import read_sample

matplotlib.use("Agg")

# The variables reach libraries loaded later and subprocesses; the call, those already loaded.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
threadpool_limits(1)

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_configure(config):
    # Many tests predict on whole grids. Those in curves/test_gaps.py make this an error again.
    gaps = r"ignore:\d+ of \d+ rows lie in a gap:qgrowth.errors.ExtrapolationWarning"
    config.addinivalue_line("filterwarnings", gaps)


def pytest_runtest_teardown():
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def no_fallback(monkeypatch):
    """Fail if the tuned solver hands a program to a stock one."""
    from qgrowth.solver.batch_solver import BatchSolver

    def refuse(solver, one, reason):
        raise AssertionError(f"the tuned solver fell back: {reason}")

    monkeypatch.setattr(BatchSolver, "fall_back", refuse)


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
