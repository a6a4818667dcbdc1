"""What the benchmarks share: a stopwatch, Markdown tables and a description of the machine."""

from __future__ import annotations

import argparse
import os
import platform
import time
from collections.abc import Callable, Collection, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class Seconds(NamedTuple):
    wall: float
    cpu: float


def stopwatch(call: Callable[[], object]) -> Seconds:
    """Time one call. CPU time is this process's own, without any workers'."""
    wall, cpu = time.perf_counter(), time.process_time()
    call()
    return Seconds(time.perf_counter() - wall, time.process_time() - cpu)


def parse_cases(parser: argparse.ArgumentParser, known: Collection[str]) -> argparse.Namespace:
    """Parse a command line whose plain words name cases; none means all."""
    parser.add_argument("cases", nargs="*", help=f"any of: {', '.join(known)} (default: all)")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in known]:
        parser.error(f"no case is called {unknown[0]!r}; choose from {', '.join(known)}")
    options.cases = options.cases or list(known)
    return options


def print_table(rows: Iterable[dict[str, str]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    for number, row in enumerate(rows):
        if number == 0:
            print(f"| {' | '.join(row)} |\n|---|{'---:|' * (len(row) - 1)}")
        print(f"| {' | '.join(row.values())} |", flush=True)


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(models, platform.processor() or platform.machine())
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "cvxpy"))
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}; "
        f"Python {platform.python_version()}, {packages}."
    )
