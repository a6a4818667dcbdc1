"""How long a new process takes to import qgrowth, and to score a child on a saved chart.

python -m benchmarks.startup
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import qgrowth as qg
from benchmarks.report import ONE_THREAD, machine, print_table

REPEATS = 5
CHILD = {"gender": "Female", "age": 10, "height": 131}
SCRIPTS = {
    "import pandas alone": "import pandas",
    "import qgrowth": "import qgrowth",
    "load and score a child": f"import qgrowth as qg; qg.load('chart.json').centiles({CHILD})",
    "import the fitting code too": "from qgrowth import gcrq",
}


def cpu_seconds(script: str, folder: str) -> float:
    command = [sys.executable, "-c", f"{script}; import time; print(time.process_time())"]
    return float(subprocess.check_output(command, cwd=folder, env=os.environ | ONE_THREAD))


def rows() -> Iterator[dict[str, str]]:
    fit = qg.gcrq("height ~ gender + ps(age, by=gender)", qg.datasets.load_nhanes())
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "chart.json")
        for name, script in SCRIPTS.items():
            least = min(cpu_seconds(script, folder) for _ in range(REPEATS))
            yield {"A new process": name, "CPU seconds": f"{least:.2f}"}


if __name__ == "__main__":
    print_table(rows())
    print(machine())
