"""Time whole gcrq calls beside R's quantregGrowth, with one thread on each side.

python -m benchmarks.speed
python -m benchmarks.speed small chart --no-r --clarabel

Each case is fitted with the defaults and with borrow=True, and then scores one person. Times are
CPU seconds, which other work on the machine changes less than it changes the clock.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import qgrowth as qg
from benchmarks.many import CONTROLS, NAMES, people
from benchmarks.populations import POPULATIONS, TAU
from benchmarks.report import ONE_THREAD, machine, parse_cases, print_table, stopwatch
from qgrowth.datasets import load_nhanes

CHART = "y ~ ps(x, ndx=9, monotone=1)"
EVERY_CENTILE = tuple(centile / 100 for centile in range(1, 100))
# Quick calls are repeated for this long, to steady their median.
LEAST_SECONDS = 1.0
# A first call that takes longer than this owes little to a cold start, and is the only one timed.
LONG_SECONDS = 5.0
# The responses in the case of many charts.
RESPONSES = 50


@dataclass(frozen=True)
class Case:
    """One call, spelled alike in both packages."""

    formula: str
    data: pd.DataFrame
    tau: tuple[float, ...]
    least: tuple[float | None, float | None] = (None, None)
    """The speed-ups to reach with the defaults, and with borrow=True."""
    n_boot: int = 0
    try_sparse: bool = False
    responses: tuple[str, ...] = ()
    """For `gcrq_many`. R fits them one after another."""

    def fit(self, **options: Any) -> Any:
        options = {"tau": self.tau, "progress": False} | options
        if self.responses:
            return qg.gcrq_many(self.formula, self.data, responses=self.responses, **options)
        if self.n_boot:
            options = {"n_boot": self.n_boot, "seed": 1} | options
        return qg.gcrq(self.formula, self.data, **options)

    def fit_and_score(self, borrow: bool) -> tuple[float, float]:
        """The CPU seconds of a fit, and of its first score. One plain curve gives no score."""
        start = time.process_time()
        fit = self.fit(borrow=borrow)
        fitted = time.process_time()
        if len(self.tau) == 1 and not borrow:
            return fitted - start, np.nan
        fit.centiles(self.data[:1])
        return fitted - start, time.process_time() - fitted


def cases() -> dict[str, Case]:
    """The cases by name. Profile one with `cases()["chart"].fit()`."""
    sine = POPULATIONS["sine"].draw(rows=200)
    heights = POPULATIONS["height"].draw(rows=1500)
    bmi = POPULATIONS["bmi"].draw(rows=7000)
    registry = POPULATIONS["height"].draw(rows=100_000)
    responses = tuple(NAMES[:RESPONSES])
    controls = people(CONTROLS, np.random.default_rng(1))[["age", *responses]]
    additive = "height ~ gender + ps(age, ndx=9) + ps(weight, ndx=9, monotone=1)"
    two_smooths = "y ~ ps(x1, ndx=37) + ps(x2, ndx=37)"
    fixed_chart = "y ~ ps(x, ndx=9, monotone=1, lambda=1)"
    return {
        "small": Case("y ~ ps(x, ndx=9)", sine, TAU[1:-1], least=(1, 0.6)),
        "chart": Case(CHART, heights, TAU, least=(2.5, 1)),
        "two-smooths": Case(two_smooths, two_waves(1000), (0.5,), least=(3, 0.7)),
        "additive": Case(additive, load_nhanes(), TAU, least=(8, 4)),
        "reference": Case("y ~ ps(sqrt(x), ndx=20)", bmi, TAU, least=(20, 18), try_sparse=True),
        "registry": Case(CHART, registry, TAU, least=(30, 15), try_sparse=True),
        # Each package picks its own knots, as in benchmarks.accuracy.
        "own-knots": Case("y ~ ps(x)", bmi, TAU, try_sparse=True),
        "own-knots-small": Case("y ~ ps(x)", sine, TAU),
        "bootstrap": Case(fixed_chart, heights, TAU, least=(12, None), n_boot=200),
        "every-centile": Case(CHART, heights, EVERY_CENTILE, least=(5, None)),
        "many": Case("~ ps(age, ndx=9)", controls, (0.1, 0.5, 0.9), responses=responses),
    }


def two_waves(rows: int) -> pd.DataFrame:
    """The additive signal of Muggeo and others (2021), with standard normal noise."""
    rng = np.random.default_rng(0)
    x1, x2 = rng.uniform(-4, 4, rows), rng.uniform(0, 1, rows)
    y = 1 + 2 * np.cos(x1) + np.sin(2 * np.pi * x2) + rng.standard_normal(rows)
    return pd.DataFrame({"x1": x1, "x2": x2, "y": y})


def median_seconds(timed: Callable[[], Any], repeats: int) -> Any:
    """The median of each of the times that a call returns, after a warm-up."""
    first = timed()
    if np.nansum(first) > LONG_SECONDS:
        return first
    times: list[Any] = []
    while len(times) < repeats or np.nansum(times) < LEAST_SECONDS:
        times.append(timed())
    return np.median(times, axis=0)


def time_r(case: Case, repeats: int, *, sparse: bool = False) -> float:
    """The median CPU seconds, taken inside R by the rules of `median_seconds`."""
    # R's sparse route takes a full basis and no intercept.
    formula = case.formula.replace("~", "~ 0 +") if sparse else case.formula
    formulas = ";".join(response + formula for response in case.responses or [""])
    tau = ",".join(map(str, case.tau))
    script = Path(__file__).with_suffix(".R")
    timing = (repeats, LEAST_SECONDS, LONG_SECONDS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        case.data.to_csv(path, index=False)
        run = _rscript(script, path, formulas, tau, case.n_boot, sparse, *timing)
    if run.returncode:
        raise RuntimeError(f"R failed on {formula}:\n{run.stderr}")
    return float(np.median(np.loadtxt(run.stdout.splitlines())))


def r_versions() -> str | None:
    """The versions of R and quantregGrowth, or None if either is missing."""
    if shutil.which("Rscript") is None:
        return None
    run = _rscript("-e", 'cat(format(getRversion()), format(packageVersion("quantregGrowth")))')
    return None if run.returncode else "R {}, quantregGrowth {}".format(*run.stdout.split())


def _rscript(*words: object) -> subprocess.CompletedProcess[str]:
    command = ["Rscript", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)


def measure(name: str, case: Case, options: argparse.Namespace) -> Iterator[dict[str, str]]:
    """The rows of one case: the defaults, and then borrow=True."""
    theirs = np.nan
    if options.r:
        theirs = time_r(case, options.repeats)
    if options.r and case.try_sparse:
        theirs = min(theirs, time_r(case, options.repeats, sparse=True))

    for borrow, least in zip((False, True), case.least, strict=True):
        fit, score = median_seconds(partial(case.fit_and_score, borrow), options.repeats)
        row = {
            "Case": name,
            "Rows": f"{len(case.data):,}",
            "Options": "`borrow=True`" if borrow else "Defaults",
            "R": _figure(theirs),
            "Fit": _figure(fit),
            "First score": _figure(score),
            "Speed-up": _figure(theirs / fit),
            "Least": _figure(least),
            "With the score": _figure(theirs / (fit + score)),
        }
        if options.clarabel:
            spent = stopwatch(partial(case.fit, borrow=borrow, solver="CLARABEL"))
            row["Clarabel"] = _figure(spent.cpu)
        if options.workers:
            row["Two workers"] = _figure(_with_two_workers(case, borrow))
        yield row


def _with_two_workers(case: Case, borrow: bool) -> float | None:
    """Seconds on the clock, once the workers have started."""
    if not case.n_boot and not case.responses:
        return None
    fit = partial(case.fit, borrow=borrow, n_jobs=2)
    fit()
    return stopwatch(fit).wall


def _figure(value: float | None) -> str:
    if value is None or np.isnan(value):
        return ""
    return f"{value:.3g}"


def main() -> None:
    known = cases()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-r", action="store_true", help="leave out R")
    parser.add_argument("--clarabel", action="store_true", help='add solver="CLARABEL"')
    parser.add_argument("--workers", action="store_true", help="add n_jobs=2")
    parser.add_argument("--repeats", type=int, default=3, help="least number of timed calls")
    options = parse_cases(parser, known)
    options.repeats = max(options.repeats, 1)
    options.r = None if options.no_r else r_versions()

    os.environ.update(ONE_THREAD)  # for the workers
    threadpool_limits(1)
    warnings.simplefilter("ignore", qg.QGrowthWarning)
    if options.clarabel:
        known["small"].fit(solver="CLARABEL")  # its warm-up
    print_table(row for name in options.cases for row in measure(name, known[name], options))

    print(
        f"\nCPU seconds: the median of {options.repeats} or more calls after a warm-up, or one "
        f"call if it takes over {LONG_SECONDS:g} s."
    )
    if options.clarabel:
        print("Clarabel is timed once.")
    if options.workers:
        print("Two workers are timed once, on the clock.")
    if options.r:
        print(f"{options.r}; from 7,000 rows, the faster of sparse=TRUE and FALSE.")
    else:
        reason = "was left out" if options.no_r else "with quantregGrowth was not found"
        print(f"R {reason}, so these are qgrowth's own times and no speed-up was measured.")
    print(machine())


if __name__ == "__main__":
    main()
