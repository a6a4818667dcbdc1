import os
import subprocess
import sys
import time

import joblib
import pandas as pd
import pytest

import qgrowth as qg
from qgrowth import parallel
from qgrowth.parallel import run_tasks


def test_the_plain_loop_needs_no_joblib():
    script = (
        "import sys; from qgrowth.parallel import run_tasks;"
        "before = set(sys.modules); assert run_tasks(abs, [-1, 2], n_jobs=1) == [1, 2];"
        "assert not {'joblib', 'tqdm'} & (set(sys.modules) - before)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_configured_backend_is_used_and_keeps_the_order():
    with joblib.parallel_config(n_jobs=2):
        results = run_tasks(lambda k: (k, os.getpid()), range(5))
    assert [k for k, _ in results] == list(range(5))
    assert os.getpid() not in {pid for _, pid in results}


def test_a_dask_cluster_gives_the_serial_bands():
    distributed = pytest.importorskip("distributed")
    fit = qg.gcrq("height ~ ps(age)", qg.datasets.simulate_growth(150, seed=1), tau=[0.25, 0.5])
    serial = fit.bootstrap_bands(n_boot=110, seed=3)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(processes=False, **options), joblib.parallel_config(backend="dask"):
        assert set(run_tasks(lambda _: distributed.get_worker().name, range(4))) <= {0, 1}
        pd.testing.assert_frame_equal(fit.bootstrap_bands(n_boot=110, seed=3), serial)


@pytest.mark.parametrize(
    ("progress", "terminal", "long", "shown"),
    [
        (True, False, False, True),
        (False, True, True, False),
        (None, False, True, False),
        (None, True, False, False),
        (None, True, True, True),
    ],
)
def test_the_bar_appears_if_asked_or_on_long_watched_work(
    capsys, monkeypatch, progress, terminal, long, shown
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(parallel, "LONG_WORK_SECONDS", 0.01 if long else 1e6)
    run_tasks(time.sleep, [0.15], progress=progress, description="Waiting")
    assert ("Waiting" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    "wrong", [{"n_jobs": 0}, {"n_jobs": 1.5}, {"n_jobs": True}, {"progress": 1}]
)
def test_wrong_options_are_refused(wrong):
    with pytest.raises(qg.InputError, match=next(iter(wrong))):
        run_tasks(abs, [], **wrong)
