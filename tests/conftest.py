"""Settings for every test: no display, one BLAS thread, repeatable property tests."""

import os
import sys

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")

# The variables reach libraries loaded later and subprocesses; the call, those already loaded.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
threadpool_limits(1)

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_runtest_teardown():
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def no_fallback(monkeypatch):
    """Fail if the tuned solver hands a program to a stock one."""
    from qgrowth.solve.program import Program

    real = Program._solve_stock

    def guarded(program, batch):
        assert program.solver is not None, "the tuned solver fell back"
        return real(program, batch)

    monkeypatch.setattr(Program, "_solve_stock", guarded)
