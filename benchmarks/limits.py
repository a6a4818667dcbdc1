"""Try each limit of docs/limits.md from both sides, in a process that is capped at 8 GB.

    python -m benchmarks.limits
    python -m benchmarks.limits levels tau --seconds 60

A request at the limit must run, and one just past it must raise InputError at once. The cases
whose names start with "memory" are within every limit: the smaller must run, and the larger must
be refused for want of memory. Each request is the cheapest that has its size. It needs Linux.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import qgrowth as qg
from benchmarks.people import cohort, daily_history, flat_chart
from benchmarks.report import ONE_THREAD, machine, parse_cases, print_table

CAP_BYTES = 8_000_000_000
# A refusal is at once if it takes no more CPU seconds than this, which allows for reading the rows.
AT_ONCE = 3.0
SMOOTH = "y ~ ps(x, lam=1)"
WITH_LEVELS = "y ~ x + ps(C(g), lam=1)"

Request = Callable[[], object]


@dataclass(frozen=True)
class Limit:
    most: int
    prepare: Callable[[int], Request]
    """Makes the data for a request of some size. Only the request itself is timed."""
    refusal: str
    """Words of the right error, so that one with another cause does not pass for it."""
    past: int | None = None
    """The larger size, if it is not one more. It is 0 for a product that has no limit."""


def rows(count: int, levels: int = 2) -> pd.DataFrame:
    """A response `y` that depends on `x` and on the level `g`."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, count)
    g = np.arange(count) % levels
    y = 10 + np.sqrt(x) + rng.normal(0, 0.5, levels)[g] + rng.normal(size=count)
    return pd.DataFrame({"x": x, "g": g, "y": y})


def even_tau(count: int) -> np.ndarray:
    return np.arange(1, count + 1) / (count + 1)


def fit(formula: str, data: Any, **options: Any) -> Request:
    return partial(qg.gcrq, formula, data, **({"tau": 0.5} | options))


def used(request: Request, data: pd.DataFrame) -> Request:
    """A fit, and what is usually done with one."""

    def fit_and_use() -> None:
        result: Any = request()
        str(result.summary())
        result.centiles(data[:100])
        with tempfile.TemporaryDirectory() as folder:
            result.save(Path(folder, "chart.json"))
            qg.load(Path(folder, "chart.json")).centiles(data[:100])

    return fit_and_use


def with_splines(count: int) -> str:
    """A cubic smooth of so many functions."""
    return f"y ~ ps(x, ndx={count - 3}, lam=1)"


# Formulas and models.


def terms(count: int) -> Request:
    rng = np.random.default_rng(0)
    data = {f"x{k}": rng.normal(size=count + 20) for k in range(count + 1)}
    return fit("x0 ~ " + " + ".join(list(data)[1:]), data)


def crossed_factors(count: int) -> Request:
    data = rows(20 * 2**count)
    for k in range(count):
        data[f"f{k}"] = (np.arange(len(data)) >> k) % 2
    return fit("y ~ " + ":".join(f"C(f{k})" for k in range(count)), data, tau=[0.25, 0.75])


def levels(count: int) -> Request:
    data = rows(2 * count, count)
    return used(fit(WITH_LEVELS, data, tau=[0.1, 0.5, 0.9]), data)


def coefficients(count: int) -> Request:
    """A second factor makes up the rest. Its levels are nested in those of the first."""
    data = rows(200_000, 100_000)
    data["h"] = data["g"] % (count - 100_001)
    return fit("y ~ ps(C(g), lam=1) + ps(C(h), lam=1)", data)


def by_columns(count: int) -> Request:
    data = rows(4 * count, count // 10)
    return fit("y ~ C(g) + ps(x, by=C(g), ndx=7, lam=1)", data)


def order_constraints(count: int) -> Request:
    """An interaction of numbers is kept in order at each corner of their box."""
    rng = np.random.default_rng(0)
    data = rows(200)
    names = [f"x{k}" for k in range(count)]
    for name in names:
        data[name] = rng.uniform(0.5, 1.5, len(data))
    return fit("y ~ " + ":".join(names), data, tau=[0.25, 0.75])


# Methods.


def covariance_matrix(count: int) -> Request:
    result: Any = fit(WITH_LEVELS, rows(2 * count, count - 2))()
    return partial(result.cov_params, 0.5)


def table_grid(count: int) -> Request:
    return partial(flat_chart().chart, {"age": np.linspace(0, 10, count)})


def norms(count: int) -> Request:
    at = {"age": np.linspace(0, 10, count // 1000)}
    return partial(flat_chart().norms, at, values=np.linspace(80, 120, 1000))


def kept_replicates(count: int) -> Request:
    """Of 5,000 coefficients at 10 tau. It takes hours to draw as many as are allowed."""
    return fit(WITH_LEVELS, rows(10_000, 4_998), tau=even_tau(10), n_boot=count)


def panels(count: int) -> Request:
    result: Any = fit(SMOOTH + " + C(g)", rows(50 * count, count), tau=[0.25, 0.75])()
    return partial(result.plot, "x", at={"g": list(range(count))})


def screening(count: int) -> Request:
    data = rows(2 * count, count - 2)
    charts = qg.gcrq_many("~ x + ps(C(g), lam=1)", data, responses=["y"], tau=[0.25, 0.75])
    return partial(charts.screen, data[:100])


def sqr_columns(count: int, tau: int = 5, **options: Any) -> Request:
    data = rows(10 * count, count)
    return partial(qg.sqr, "y ~ C(g)", data, tau=even_tau(tau), spar=0.5, **options)


def periodogram(count: int) -> Request:
    series = np.random.default_rng(0).normal(size=count // 500)
    return partial(qg.quantile_periodogram, series, even_tau(500))


def tracking() -> qg.Tracking:
    return flat_chart().tracking(cohort(200, 5))


def floored_history(count: int) -> Request:
    """Half of the visits are on the chart's floor."""
    visits = cohort(200, 5).assign(y=lambda table: table["y"].clip(97))
    chart = qg.gcrq("y ~ age", visits, bounds=(97, None))
    history = daily_history(count)
    history["y"] = history["y"].clip(97)
    return partial(chart.tracking(visits).forecast, history, 6)


def published_matrix(count: int) -> Request:
    ages = np.linspace(0, 10, count)
    matrix = np.exp(-np.abs(ages[:, None] - ages))
    return partial(flat_chart().tracking_from_table, pd.DataFrame(matrix, ages, ages))


def saved_bytes(count: int) -> Request:
    """A chart's file, filled up with spaces."""

    def save_and_load() -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "chart.json")
            flat_chart().save(path)
            path.write_bytes(path.read_bytes().ljust(count))
            qg.load(path)

    return save_and_load


# Products of sizes.


def rows_by_tau(count: int) -> Request:
    """Tied rows keep it quick."""
    data = rows(count).round()
    return used(fit("y ~ x", data, tau=even_tau(999)), data)


def crossed_levels(count: int) -> Request:
    data = rows(200_000, 100_000)
    data["h"] = data["g"] % count
    result: Any = fit("y ~ ps(C(g), lam=1) + ps(C(h), lam=1)", data)()
    return result.summary


def slope_bands(count: int) -> Request:
    result: Any = fit(SMOOTH, rows(200), tau=even_tau(9), n_boot=200)()
    return partial(result.bootstrap_bands, {"x": np.linspace(1, 9, count)}, derivative="x")


def precision(count: int) -> Request:
    result: Any = fit("y ~ x", rows(100), tau=even_tau(5))()
    return partial(result.precision, 200, {"x": np.linspace(1, 9, count)})


def predictions(count: int) -> Request:
    return partial(flat_chart().predict, {"age": np.linspace(0, 10, count)}, tau=even_tau(999))


def ages(count: int, youngest: float = 0) -> np.ndarray:
    return np.linspace(youngest, 10, count)


LIMITS = {
    "characters": Limit(20_000, lambda n: fit("y ~" + "x".rjust(n - 3), rows(100)), "20,000"),
    "nesting": Limit(40, lambda n: fit(f"y ~ {'(' * n}x{')' * n}", rows(100)), "40 levels"),
    "terms": Limit(500, terms, "500 terms"),
    "crossed-factors": Limit(6, crossed_factors, "6 factors"),
    "tau": Limit(999, lambda n: used(fit(SMOOTH, rows(500), tau=even_tau(n)), rows(100)), "999"),
    "levels": Limit(100_000, levels, "100,000"),
    "coefficients": Limit(110_000, coefficients, "110,000"),
    "unpenalised": Limit(2_000, lambda n: fit("y ~ C(g)", rows(3 * n, n)), "2,000"),
    "splines": Limit(1_000, lambda n: fit(with_splines(n), rows(3_000)), "1,000"),
    "candidates": Limit(
        1_000, lambda n: fit(f"y ~ ps(x, lam={list(range(1, n + 1))})", rows(100), folds=2), "1,000"
    ),
    "degree": Limit(10, lambda n: fit(f"y ~ ps(x, deg={n}, lam=1)", rows(500)), "10"),
    "by": Limit(4_000, by_columns, "4,000", past=4_010),
    "order": Limit(17, order_constraints, "500,000"),
    "borrow": Limit(400, lambda n: fit(with_splines(n), rows(2_000), borrow=True), "400"),
    "acv": Limit(
        2_000, lambda n: fit("y ~ x + ps(C(g))", rows(2 * n, n - 2), select="acv"), "2,000"
    ),
    "simulated-coefficients": Limit(
        500,
        lambda n: fit(f"y ~ ps(x, ndx={n - 3}, penalty='l2')", rows(1_000), select="simulated"),
        "500",
    ),
    "simulated-rows": Limit(
        10_000, lambda n: fit("y ~ ps(x, penalty='l2')", rows(n), select="simulated"), "10,000"
    ),
    "jitter": Limit(10_000, lambda n: fit("y ~ 1", rows(30).round(), jitter=n), "10,000"),
    "cov-params": Limit(10_000, covariance_matrix, "10,000"),
    "replicates": Limit(100_000, lambda n: fit("y ~ x", rows(30), n_boot=n), "100,000"),
    "kept-replicates": Limit(10_000, kept_replicates, "10,000"),
    "grid": Limit(50_000_000 // 11, table_grid, "grid"),
    "norms": Limit(5_000_000, norms, "Give fewer", past=5_001_000),
    "panels": Limit(36, panels, "36"),
    "sheet": Limit(
        170,
        lambda n: partial(qg.quantile_sheet, f"y ~ ps(x, ndx={n - 3})", rows(999), lam=1),
        "170",
    ),
    "screening": Limit(4_000, screening, "4,000"),
    "sqr": Limit(200, sqr_columns, "200"),
    "bfgs": Limit(100, lambda n: sqr_columns(n, 48, method="bfgs", max_iter=5), "5,000"),
    "periodogram": Limit(20_000_000, periodogram, "20,000,000", past=20_000_500),
    "adapt": Limit(100_000, lambda n: partial(flat_chart().adapt, cohort(n, 2), "id"), "100,000"),
    "history": Limit(5_000, lambda n: partial(tracking().forecast, daily_history(n), 6), "5,000"),
    "floored-history": Limit(5_000, floored_history, "5,000"),
    "correlation": Limit(5_000, lambda n: partial(tracking().correlation, ages(n)), "5,000"),
    "thrive-lines": Limit(5_000, lambda n: partial(tracking().thrive_lines, ages(n)), "5,000"),
    "published-matrix": Limit(1_000, published_matrix, "1,000"),
    "forecast": Limit(
        1_000_000, lambda n: partial(tracking().forecast, daily_history(5), ages(n, 4)), "1,000,000"
    ),
    "file-size": Limit(200_000_000, saved_bytes, "200 MB"),
    "memory-rows-by-tau": Limit(1_000_000, rows_by_tau, "", past=0),
    "memory-slope-bands": Limit(50_000, slope_bands, "", past=0),
    "memory-levels-by-tau": Limit(
        9, lambda n: fit(WITH_LEVELS, rows(200_000, 100_000), tau=even_tau(n)), "GB", past=999
    ),
    "memory-crossed-levels": Limit(200, crossed_levels, "GB", past=9_000),
    "memory-sheet": Limit(
        200_000, lambda n: partial(qg.quantile_sheet, "y ~ ps(x)", rows(n), lam=1), "GB", 10_000_000
    ),
    "memory-sqr": Limit(
        20_000,
        lambda n: partial(qg.sqr, "y ~ x", rows(n), tau=even_tau(99), spar=1),
        "GB",
        6_000_000,
    ),
    "memory-precision": Limit(1_000, precision, "GB", past=3_000_000),
    "memory-predict": Limit(50_000, predictions, "memory", past=2_000_000),
}


def attempt(limit: Limit, size: int) -> dict[str, Any]:
    """How one request ends, and what it costs."""
    start = time.process_time()
    try:
        request = limit.prepare(size)
        start = time.process_time()
        request()
        outcome = "runs"
    except qg.InputError as error:
        outcome = "refused" if limit.refusal in str(error) else f"another error: {error}"
    except (qg.QGrowthError, MemoryError) as error:
        outcome = f"{type(error).__name__}: {error}"
    peak_kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"outcome": outcome, "seconds": time.process_time() - start, "peak": peak_kilobytes}


def try_both_sides(name: str, seconds: int) -> None:
    """In a process of its own: print the attempt past the limit, and then the one at it."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 1))
    warnings.simplefilter("ignore")
    limit = LIMITS[name]
    past = limit.most + 1 if limit.past is None else limit.past
    print(json.dumps({"past": attempt(limit, past)} if past else {}), flush=True)
    print(json.dumps({"at": attempt(limit, limit.most)}), flush=True)


def measure(name: str, seconds: int) -> dict[str, str]:
    """One row of the table."""
    command = [sys.executable, "-m", "benchmarks.limits", name, "--here", f"--seconds={seconds}"]
    environment = os.environ | ONE_THREAD | {"MPLBACKEND": "Agg"}
    run = subprocess.run(command, capture_output=True, text=True, env=environment)
    found: dict[str, Any] = {}
    for line in run.stdout.splitlines():
        found |= json.loads(line)

    # A side that did not report was stopped, or crashed.
    stopped = f"unfinished after {seconds} s"
    if run.returncode != -signal.SIGXCPU:
        stopped = "crashed: " + run.stderr.strip().rpartition("\n")[2]
    missing = {"outcome": stopped, "seconds": np.nan, "peak": np.nan}
    at = found.get("at", missing)
    row = {
        "Limit": name,
        "Size": f"{LIMITS[name].most:,}",
        "At it": at["outcome"],
        "CPU, s": f"{at['seconds']:.1f}",
        "Peak, MB": f"{at['peak'] / 1000:,.0f}",
        "Past it": "",
    }
    holds = at["outcome"] == "runs"
    if LIMITS[name].past != 0:
        past = found.get("past", missing)
        row["Past it"] = f"{past['outcome']} in {past['seconds']:.2f} s"
        holds = holds and past["outcome"] == "refused" and past["seconds"] <= AT_ONCE
    return row | {"Holds": "yes" if holds else "no"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=300, help="CPU seconds for each limit")
    parser.add_argument("--here", action="store_true", help="cap this process, and try one limit")
    options = parse_cases(parser, LIMITS)
    if options.here:
        try_both_sides(options.cases[0], options.seconds)
        return
    print_table(measure(name, options.seconds) for name in options.cases)
    print("\nThe peak is the whole process's, with its imports and its data.")
    print(machine())


if __name__ == "__main__":
    main()
