"""Many charts: the time for 741 responses, and the error rates of screening.

The design is Reiss and Huang's: 128 controls and 46 cases aged 7 to 25, with curves at the 10th
and 90th centiles. The responses are simulated, and independent of each other.
"""

from __future__ import annotations

import argparse
import resource
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor

from benchmarks.report import machine, parse_cases, print_table
from qgrowth import QGrowthWarning
from qgrowth.methods.many.entry import gcrq_many
from qgrowth.methods.many.result import ManyFits

RESPONSES, CONTROLS, CASES, PLANTED = 741, 128, 46, 20
NAMES = [f"r{k}" for k in range(RESPONSES)]
TESTS = {"default": True, "curve_error=False": False}


def people(n: int, rng: np.random.Generator, oldest: float = 25) -> pd.DataFrame:
    """Each response has its own trend, bend and change of spread, the same in every sample."""
    trend, bend, widening = np.random.default_rng(0).uniform(-1, 1, (3, RESPONSES))
    age = rng.uniform(7, oldest, n)
    t = (age[:, None] - 16) / 9
    noise = np.exp(0.3 * widening * t) * rng.normal(size=(n, RESPONSES))
    return pd.DataFrame(trend * t + bend * np.cos(2 * t) + noise, columns=NAMES).assign(age=age)


def charts(controls: pd.DataFrame, n_jobs: int | None = None) -> ManyFits:
    return gcrq_many("~ ps(age)", controls, responses=NAMES, tau=[0.1, 0.9], n_jobs=n_jobs)


def cpu_seconds() -> float:
    """Of this process and of the workers that have ended."""
    workers = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + workers.ru_utime + workers.ru_stime


def speed(_: int) -> Iterator[dict[str, str]]:
    controls = people(CONTROLS, np.random.default_rng(1))
    for n_jobs in (1, 2):
        wall, cpu = time.perf_counter(), cpu_seconds()
        fits = charts(controls, n_jobs)
        wall = time.perf_counter() - wall
        if n_jobs > 1:
            get_reusable_executor(reuse=True).shutdown(wait=True)
        yield {
            "Workers": str(n_jobs),
            "Fitted": str(len(fits)),
            "Seconds": f"{wall:.1f}",
            "CPU seconds": f"{cpu_seconds() - cpu:.1f}",
        }


def screening(studies: int) -> Iterator[dict[str, str]]:
    """Each study has new controls and cases. Planted responses are shifted by their noise's SD."""
    designs = {
        "46, null": (CASES, 25, 0.0),
        "46 aged 7 to 11, null": (CASES, 11, 0.0),
        "500, null": (500, 25, 0.0),
        f"46, {PLANTED} shifted 1 SD": (CASES, 25, 1.0),
        f"46, {PLANTED} shifted 1.5 SD": (CASES, 25, 1.5),
    }
    results: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for study in range(studies):
        rng = np.random.default_rng([2, study])
        fits = charts(people(CONTROLS, rng))
        for design, (n, oldest, shift) in designs.items():
            cases = people(n, rng, oldest)
            cases[NAMES[:PLANTED]] += shift * (-1) ** np.arange(PLANTED)
            planted = (np.arange(RESPONSES) < PLANTED) & (shift > 0)
            for test, curve_error in TESTS.items():
                table = fits.screen(cases, curve_error=curve_error).assign(planted=planted)
                results.setdefault((design, test), []).append(table)
    for (design, test), tables in results.items():
        yield {"Cases": design, "Test": test} | error_rates(tables)


def error_rates(tables: list[pd.DataFrame]) -> dict[str, str]:
    pooled = pd.concat(tables)
    null, planted = pooled[~pooled.planted], pooled[pooled.planted]
    selected = [table[table.fdr <= 0.05] for table in tables]
    false_share = [(~found.planted).sum() / max(len(found), 1) for found in selected]
    return {
        **{f"Null p < {p}": f"{(null.pvalue < p).mean():.4f}" for p in (0.05, 0.01, 0.001)},
        "False finds a study": f"{(null.fdr <= 0.05).sum() / len(tables):.2f}",
        "FDR at 0.05": f"{np.mean(false_share):.2f}",
        "Planted found": f"{(planted.fdr <= 0.05).mean():.0%}" if len(planted) else "",
    }


def main() -> None:
    parts = {"speed": speed, "screening": screening}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=20, help="simulated studies for screening")
    options = parse_cases(parser, parts)
    warnings.simplefilter("ignore", QGrowthWarning)
    print(machine())
    for name in options.cases:
        print()
        print_table(parts[name](options.studies))


if __name__ == "__main__":
    main()
