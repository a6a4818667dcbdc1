"""Whether repeated visits need `select="cv"`: the error of charts, in z, on simulated children.

python -m benchmarks.visits [--samples N]

Each child of `simulate_growth` has several visits, whose z-scores have correlation 0.8. They are
spread over 20 years, or all fall within half a year. An error is the root mean square over ages and
genders, averaged over the curves. After it comes its difference from the default fit's on the same
samples, with the standard error of that difference.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

import qgrowth as qg
from benchmarks.report import machine, print_table

CHILDREN = 200
VISITS = 8
CLOSE = 0.5  # years
TAU = [0.03, 0.5, 0.97]
FORMULA = "height ~ gender + ps(age, by=gender)"
GRID = pd.DataFrame({"age": np.linspace(0.5, 19.5, 77)}).merge(
    pd.DataFrame({"gender": ["Female", "Male"]}), how="cross"
)
OPTIONS: dict[str, dict[str, Any]] = {
    "Default": {},
    "cluster": {"cluster": "id"},
    "cluster, cv": {"cluster": "id", "select": "cv", "folds": 5},
}


def median_and_sd(rows: pd.DataFrame) -> tuple[NDArray, NDArray]:
    median, one_sd_above = qg.datasets.true_centiles(rows, [0.5, ndtr(1)]).to_numpy().T
    return median, one_sd_above - median


def cohort(seed: int, close: bool) -> pd.DataFrame:
    rows = qg.datasets.simulate_growth(CHILDREN, visits=VISITS, seed=seed)
    if not close:
        return rows
    # Each visit keeps its z-score, and moves to within half a year of the child's entry.
    median, sd = median_and_sd(rows)
    z = (rows["height"] - median) / sd
    rng = np.random.default_rng([7, seed])
    entry = rng.uniform(0, 20 - CLOSE, CHILDREN).repeat(VISITS)
    rows["age"] = entry + rng.uniform(0, CLOSE, len(rows))
    median, sd = median_and_sd(rows)
    return rows.assign(height=median + sd * z)


def error(rows: pd.DataFrame, **options: Any) -> float:
    fit = qg.gcrq(FORMULA, rows, tau=TAU, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qg.ExtrapolationWarning)  # close visits leave gaps in age
        curves = fit.predict(GRID).to_numpy()
    median, sd = median_and_sd(GRID)
    z = (curves - median[:, None]) / sd[:, None]
    return float(np.sqrt(((z - ndtri(TAU)) ** 2).mean(axis=0)).mean())


def _rows(samples: int) -> Iterator[dict[str, str]]:
    for close in False, True:
        cohorts = [cohort(seed, close) for seed in range(samples)]
        for borrow in False, True:
            errors = {}
            for name, options in OPTIONS.items():
                errors[name] = np.array([error(rows, borrow=borrow, **options) for rows in cohorts])
            cells = {"Visits": "close" if close else "spread", "borrow": str(borrow)}
            for name, found in errors.items():
                cells[name] = f"{found.mean():.3f}"
                if name != "Default":
                    change = found - errors["Default"]
                    standard_error = change.std(ddof=1) / np.sqrt(samples)
                    cells[name] += f" ({change.mean():+.3f} ± {standard_error:.3f})"
            yield cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=20)
    samples = parser.parse_args().samples
    print(f"{samples} samples of {CHILDREN} children with {VISITS} visits each. {machine()}\n")
    print_table(_rows(samples))


if __name__ == "__main__":
    main()
