"""`precision` against studies drawn from the true population.

python -m benchmarks.precision [--pilots N] [--studies N] [CASE ...]

Each cell is a pilot's se_z over the true one, both as root mean squares over ages and curves: the
median over the pilots, and their range.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

import qgrowth as qg
from benchmarks.populations import POPULATIONS
from benchmarks.report import machine, parse_cases, print_table

PILOT = 600
MULTIPLES = np.array([0.25, 1, 8])
TAU = np.array([0.03, 0.5, 0.97])
SCORES = np.linspace(-4.5, 4.5, 181)
CASES = {
    "sine": ("sine", False),
    "height": ("height", False),
    "height-borrow": ("height", True),
    "bmi-borrow": ("bmi", True),
}


def ratios(case: str, pilots: int, studies: int) -> np.ndarray:
    """(pilots, sizes)"""
    name, borrow = CASES[case]
    population = POPULATIONS[name]
    ages = np.quantile(population.draw(0)["x"], np.linspace(0.05, 0.95, 10))
    truth = population.truth(ages, ndtr(SCORES))
    sizes = (PILOT * MULTIPLES).astype(int)

    def fit(rows: int, sample: int) -> qg.GrowthFit:
        return qg.gcrq("y ~ ps(x)", population.draw(sample, rows=rows), tau=TAU, borrow=borrow)

    def true_scores(rows: int, sample: int) -> list[np.ndarray]:
        curves = fit(rows, sample).predict({"x": ages}).to_numpy()
        return [np.interp(row, true, SCORES) for row, true in zip(curves, truth, strict=True)]

    variances = [
        np.var([true_scores(rows, 100 + k) for k in range(studies)], axis=0, ddof=1).mean()
        for rows in sizes
    ]
    tables = [fit(PILOT, k).precision(sizes, {"x": ages}) for k in range(pilots)]
    claimed = [(table.se_z**2).groupby(table.n).mean().to_numpy() for table in tables]
    return np.sqrt(np.array(claimed) / variances)


def _rows(cases: list[str], pilots: int, studies: int) -> Iterator[dict[str, str]]:
    for case in cases:
        row = {"Case": case}
        for multiple, own in zip(MULTIPLES, ratios(case, pilots, studies).T, strict=True):
            row[f"{multiple:g} x pilot"] = f"{np.median(own):.2f} ({own.min():.2f}-{own.max():.2f})"
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pilots", type=int, default=3)
    parser.add_argument("--studies", type=int, default=50)
    options = parse_cases(parser, CASES)
    print(f"{options.pilots} pilots of {PILOT} rows, {options.studies} studies. {machine()}\n")
    print_table(_rows(options.cases, options.pilots, options.studies))


if __name__ == "__main__":
    main()
