"""A surface on real children: weight by age and height, fitted on odd rows and scored on even.

python -m benchmarks.surface
"""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import qgrowth as qg
from benchmarks.populations import TAU
from benchmarks.report import machine, print_table, stopwatch

FORMULAS = "weight ~ ps(age) + ps(height)", "weight ~ te(age, height)"


def measure(formula: str) -> dict[str, str]:
    children = qg.datasets.load_nhanes()
    fit, new = partial(qg.gcrq, formula, children[::2], tau=TAU), children[1::2]
    residual = new[["weight"]].to_numpy() - fit().predict(new).to_numpy()
    loss = np.mean(residual * (np.array(TAU) - (residual < 0)))
    return {
        "Formula": formula,
        "Held-out loss": f"{loss:.4f}",
        "Seconds": f"{stopwatch(fit).wall:.2f}",
    }


def main() -> None:
    threadpool_limits(1)
    warnings.simplefilter("ignore", qg.QGrowthWarning)
    print_table(map(measure, FORMULAS))
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
