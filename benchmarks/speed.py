"""Time whole gcrq calls beside R's quantregGrowth, with one thread on each side.

python -m benchmarks.speed
python -m benchmarks.speed small chart --no-r --no-clarabel
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import qgrowth as qg
from benchmarks.populations import POPULATIONS, TAU
from benchmarks.report import ONE_THREAD, Seconds, machine, parse_cases, print_table, stopwatch
from qgrowth.datasets import load_nhanes

CHART = "y ~ ps(x, ndx=9, monotone=1)"
EVERY_CENTILE = tuple(centile / 100 for centile in range(1, 100))
LEAST_SECONDS = 1.0  # quick calls are repeated for this long, to steady their median


@dataclass(frozen=True)
class Case:
    """One call, spelled alike in both packages, with the least and the hoped-for speed-up."""

    formula: str
    data: pd.DataFrame
    tau: tuple[float, ...]
    least: float
    aim: float
    n_boot: int = 0
    try_sparse: bool = False

    def fit(self, **options: Any) -> Any:
        if self.n_boot:
            options = {"n_boot": self.n_boot, "seed": 1} | options
        return qg.gcrq(self.formula, self.data, tau=self.tau, progress=False, **options)


def cases() -> dict[str, Case]:
    """The cases by name. Profile one with `cases()["chart"].fit()`."""
    sine = POPULATIONS["sine"].draw(rows=200)
    heights = POPULATIONS["height"].draw(rows=1500)
    bmi = POPULATIONS["bmi"].draw(rows=7000)
    registry = POPULATIONS["height"].draw(rows=100_000)
    additive = "height ~ gender + ps(age, ndx=9) + ps(weight, ndx=9, monotone=1)"
    two_smooths = "y ~ ps(x1, ndx=37) + ps(x2, ndx=37)"
    fixed_chart = "y ~ ps(x, ndx=9, monotone=1, lambda=1)"
    return {
        "small": Case("y ~ ps(x, ndx=9)", sine, TAU[1:-1], least=1, aim=5),
        "chart": Case(CHART, heights, TAU, least=2.5, aim=10),
        "additive": Case(additive, load_nhanes(), TAU, least=8, aim=25),
        "reference": Case("y ~ ps(sqrt(x), ndx=20)", bmi, TAU, least=20, aim=25, try_sparse=True),
        "two-smooths": Case(two_smooths, two_waves(1000), (0.5,), least=3, aim=10),
        "bootstrap": Case(fixed_chart, heights, TAU, least=12, aim=50, n_boot=200),
        "every-centile": Case(CHART, heights, EVERY_CENTILE, least=5, aim=25),
        "registry": Case(CHART, registry, TAU, least=30, aim=100, try_sparse=True),
    }


def two_waves(rows: int) -> pd.DataFrame:
    """The additive signal of Muggeo and others (2021), with standard normal noise."""
    rng = np.random.default_rng(0)
    x1, x2 = rng.uniform(-4, 4, rows), rng.uniform(0, 1, rows)
    y = 1 + 2 * np.cos(x1) + np.sin(2 * np.pi * x2) + rng.standard_normal(rows)
    return pd.DataFrame({"x1": x1, "x2": x2, "y": y})


def time_python(call: Callable[[], object], repeats: int) -> Seconds:
    """Median times after a warm-up."""
    call()
    times: list[Seconds] = []
    while len(times) < repeats or sum(spent.wall for spent in times) < LEAST_SECONDS:
        times.append(stopwatch(call))
    return Seconds(*np.median(times, axis=0))


def time_r(case: Case, repeats: int, *, sparse: bool = False) -> Seconds:
    """Median times after a warm-up, taken inside R."""
    # R's sparse route takes a full basis and no intercept.
    formula = case.formula.replace("~", "~ 0 +") if sparse else case.formula
    tau = ",".join(map(str, case.tau))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        case.data.to_csv(path, index=False)
        script = Path(__file__).with_suffix(".R")
        run = _rscript(script, path, formula, tau, case.n_boot, sparse, repeats, LEAST_SECONDS)
    if run.returncode:
        raise RuntimeError(f"R failed on {formula}:\n{run.stderr}")
    return Seconds(*np.median(np.loadtxt(run.stdout.splitlines(), ndmin=2), axis=0))


def r_versions() -> str | None:
    """The versions of R and quantregGrowth, or None if either is missing."""
    if shutil.which("Rscript") is None:
        return None
    run = _rscript("-e", 'cat(format(getRversion()), format(packageVersion("quantregGrowth")))')
    return None if run.returncode else "R {}, quantregGrowth {}".format(*run.stdout.split())


def _rscript(*words: object) -> subprocess.CompletedProcess[str]:
    command = ["Rscript", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)


def measure(case: Case, repeats: int, *, r: bool, clarabel: bool) -> dict[str, str]:
    """One row of the table."""
    ours = time_python(case.fit, repeats)
    row = {"Rows": f"{len(case.data):,}", "qgrowth": _wall_and_cpu(ours)}
    if r:
        theirs = time_r(case, repeats)
        if case.try_sparse:
            theirs = min(theirs, time_r(case, repeats, sparse=True))
        row["R"] = _wall_and_cpu(theirs)
        row["Speed-up"] = f"{theirs.wall / ours.wall:.1f} ({theirs.cpu / ours.cpu:.1f})"
    row |= {"Least": f"{case.least:g}", "Aim": f"{case.aim:g}"}
    if clarabel:
        row["Clarabel"] = _wall_and_cpu(stopwatch(lambda: case.fit(solver="CLARABEL")))
    row["Two workers"] = ""
    if case.n_boot:
        row["Two workers"] = f"{time_python(lambda: case.fit(n_jobs=2), repeats).wall:.3g}"
    return row


def _wall_and_cpu(spent: Seconds) -> str:
    return f"{spent.wall:.3g} ({spent.cpu:.3g})"


def main() -> None:
    known = cases()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-r", action="store_true", help="leave out R")
    parser.add_argument("--no-clarabel", action="store_true", help='leave out solver="CLARABEL"')
    parser.add_argument("--repeats", type=int, default=3, help="least number of timed calls")
    options = parse_cases(parser, known)
    repeats, clarabel = max(options.repeats, 1), not options.no_clarabel
    r = None if options.no_r else r_versions()

    os.environ.update(ONE_THREAD)  # for the workers
    threadpool_limits(1)
    if clarabel:
        known["small"].fit(solver="CLARABEL")  # its warm-up
    print_table(
        {"Case": name} | measure(known[name], repeats, r=bool(r), clarabel=clarabel)
        for name in options.cases
    )
    print(f"\nWall seconds (CPU seconds): the median of {repeats} or more calls after a warm-up.")
    if clarabel:
        print("Clarabel is timed once.")
    if r:
        print(f"{r}; for reference and registry, the faster of sparse=TRUE and FALSE.")
    else:
        reason = "was left out" if options.no_r else "with quantregGrowth was not found"
        print(f"R {reason}, so these are qgrowth's own times and no speed-up was measured.")
    print(machine())


if __name__ == "__main__":
    main()
