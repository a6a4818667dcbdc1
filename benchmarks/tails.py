"""The error of z-scores, for people whose true z is from 2 to 3.5 away from the median.

python -m benchmarks.tails [--first-sample N] [population ...]

Cut-offs such as -3 SD depend on these scores. A fit's error is the root mean squared error over 50
ages, averaged over eight true scores. A cell is the mean over its samples. The fits have the WHO's
five centiles, so most of these people lie beyond the outermost curve.
"""

from __future__ import annotations

import argparse

import numpy as np
from scipy.special import ndtr

import qgrowth as qg
from benchmarks.clinical import SAMPLES, ages
from benchmarks.populations import CLINICAL, LIFELONG, Population
from benchmarks.report import parse_cases, print_table

Z = np.array([-3.5, -3, -2.5, -2, 2, 2.5, 3, 3.5])


def error_of_scores(population: Population, fit: qg.Reference) -> float:
    x = ages(population, 50)
    people = {"x": np.repeat(x, len(Z)), "y": population.truth(x, ndtr(Z)).ravel()}
    scores = fit.centiles(people)["z"].to_numpy().reshape(len(x), len(Z))
    by_true_score = np.sqrt(np.mean((scores - Z) ** 2, axis=0))
    return float(by_true_score.mean())


def mean_error(population: Population, rows: int, samples: range, borrow: bool) -> float:
    errors = []
    for sample in samples:
        fit = qg.gcrq("y ~ ps(x)", population.draw(sample, rows=rows), tau="who", borrow=borrow)
        errors.append(error_of_scores(population, fit))
    return float(np.mean(errors))


def row(population: Population, first_sample: int) -> dict[str, str]:
    cells = {"Error of tail scores, borrowing (and not)": population.name}
    for rows, count in SAMPLES.items():
        samples = range(first_sample, first_sample + count)
        pooled = mean_error(population, rows, samples, borrow=True)
        plain = mean_error(population, rows, samples, borrow=False)
        cells[f"{rows:,} rows"] = f"{pooled:.3f} ({plain:.3f})"
    return cells


def main() -> None:
    known = CLINICAL | LIFELONG
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first-sample", type=int, default=0)
    options = parse_cases(parser, known)
    print_table(row(known[name], options.first_sample) for name in options.cases)


if __name__ == "__main__":
    main()
