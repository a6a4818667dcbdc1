"""Requests too large for the machine, and work that is cut into parts to stay small."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import qgrowth as qg
from qgrowth import limits, memory
from qgrowth.inference import bands
from qgrowth.results import summary
from qgrowth.solver import batch_solver
from qgrowth.storage import json_text
from qgrowth.terms import box

TAU = np.arange(1, 100) / 100


def rows(count, levels=2):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, count)
    y = np.sqrt(x) + rng.normal(size=count)
    return pd.DataFrame({"x": x, "g": np.arange(count) % levels, "y": y})


@pytest.fixture
def small_machine(monkeypatch, tmp_path):
    """One of 102 MB."""
    path = tmp_path / "meminfo"
    path.write_text("MemTotal:  60000 kB\nHugePages_Total: 0\nSwapTotal:  40000 kB\n")
    monkeypatch.setattr(memory, "SYSTEM_MEMORY", path)


def test_memory_includes_swap_and_keeps_to_a_containers_share(small_machine, monkeypatch, tmp_path):
    share = tmp_path / "memory.max"
    monkeypatch.setattr(memory, "CONTAINER_MEMORY", share)
    share.write_text("max\n")
    assert memory.most_memory() == 1024 * 100_000
    share.write_text("1000\n")
    assert memory.most_memory() == 1000 + 1024 * 40_000


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qg.gcrq("y ~ ps(C(g))", rows(24_000, 12_000), tau=TAU), "99 curves.*fewer tau"),
        (lambda: qg.gcrq("y ~ ps(x)", rows(500), tau=TAU, n_boot=99_000), "n_boot=99,000"),
        (lambda: qg.gcrq("y ~ ps(x)", rows(500).round(), tau=TAU, rounding=1, jitter=9999), "jitt"),
        (lambda: qg.quantile_sheet("y ~ ps(x)", rows(200_000)), "sheet of 200,000 rows"),
        (lambda: qg.gcrq("y ~ x", rows(50)).precision(99, {"x": np.linspace(1, 9, 50_000)}), "at="),
        (lambda: qg.sqr("y ~ x", rows(100_000), tau=TAU), "100,000 rows"),
    ],
)
def test_a_product_of_allowed_sizes_is_refused_before_the_work(small_machine, call, words):
    with pytest.raises(qg.InputError, match=words) as caught:
        call()
    assert "this process can have 0.1 GB" in str(caught.value)


def test_sandwich_of_two_large_factors_points_to_the_bootstrap(small_machine):
    data = rows(8000, 4000).assign(h=lambda table: table.g // 4)
    fit = qg.gcrq("y ~ ps(C(g), lam=1) + ps(C(h), lam=1)", data, tau=0.5)
    with pytest.raises(qg.InputError, match='method="bootstrap"'):
        fit.conf_int()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_running_out_of_memory_gives_the_cause_and_the_fix():
    script = """
import resource, numpy as np, qgrowth as qg
chart = qg.from_table({"age": [0, 10], "L": 1, "M": 100, "S": 0.05}, "y ~ age")
resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9, 8 * 10**9))
try:
    chart.predict({"age": np.linspace(0, 10, 1_100_000)}, tau=np.arange(1, 1000) / 1000)
except qg.InputError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "predict ran out of memory" in run.stdout, run.stderr
    assert "in parts" in run.stdout


def test_work_in_parts_gives_the_same_answers(monkeypatch):
    def answers():
        fit = qg.gcrq("y ~ ps(x)", rows(300), n_boot=20, seed=1)
        at = {"x": [1, 2, np.nan, 4, 5]}
        slopes = fit.bootstrap_bands(at, derivative="x", simultaneous=True)
        return fit.params, fit.summary().quantiles, slopes

    whole = answers()
    monkeypatch.setattr(batch_solver, "CELLS_AT_ONCE", 1000)
    monkeypatch.setattr(summary, "NUMBERS_AT_ONCE", 350)
    monkeypatch.setattr(bands, "NUMBERS_AT_ONCE", 150)
    for expected, found in zip(whole, answers(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_product_of_many_numbers_is_refused_before_its_corners_are_visited(monkeypatch):
    rng = np.random.default_rng(0)
    data = {f"x{k}": rng.uniform(1, 2, 50) for k in range(19)}
    monkeypatch.delattr(box, "_branch")
    with pytest.raises(qg.InputError, match="500,000 constraints"):
        qg.gcrq("x0 ~ " + ":".join(list(data)[1:]), data)


def test_the_widest_model_fits_a_file(monkeypatch, tmp_path):
    """At a hundredth of its size, with a hundredth of each limit."""
    for name in "MOST_BYTES", "MOST_VALUES", "MOST_CONTAINERS":
        monkeypatch.setattr(json_text, name, getattr(json_text, name) // 100)
    count = limits.COEFFICIENTS // 100
    fit = qg.gcrq("y ~ x + ps(C(g), lam=1)", rows(3 * count, count), tau="uk")
    fit.save(tmp_path / "chart.json")
    assert qg.load(tmp_path / "chart.json").params.shape == fit.params.shape
