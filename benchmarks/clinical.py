"""The error in z of nine clinical centiles, on populations shaped like growth references.

python -m benchmarks.clinical [--first-sample N]

A curve's error is the root mean squared difference, over 200 ages, between the z that it claims
and the true z of its value. A cell is the mean over the curves and the samples.
"""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

import qgrowth as qg
from benchmarks.populations import CLINICAL, LIFELONG, Population
from benchmarks.report import print_table

Z = np.arange(-4, 5) * 2 / 3
SAMPLES = {500: 4, 2000: 3, 8000: 1}
SCORES = np.linspace(-5, 5, 201)


def ages(population: Population, count: int) -> NDArray:
    """The middles of `count` equal stretches of the population's span."""
    low, high = population.span
    return low + (high - low) * (np.arange(count) + 0.5) / count


def error_in_z(population: Population, fit: qg.Reference) -> float:
    x = ages(population, 200)
    fitted = fit.predict({"x": x}).to_numpy()
    truth = population.truth(x, ndtr(SCORES))
    z = [np.interp(values, true, SCORES) for values, true in zip(fitted, truth, strict=True)]
    by_curve = np.sqrt(np.mean((z - Z) ** 2, axis=0))
    return float(by_curve.mean())


def mean_errors(population: Population, samples: range) -> NDArray:
    """Without borrowing, and with it."""

    def error(data: pd.DataFrame, borrow: bool) -> float:
        return error_in_z(population, qg.gcrq("y ~ ps(x)", data, tau=ndtr(Z), borrow=borrow))

    draws = map(population.draw, samples)
    return np.mean([[error(data, False), error(data, True)] for data in draws], axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first-sample", type=int, default=0)
    first = parser.parse_args().first_sample

    def row(name: str, population: Population) -> dict[str, str]:
        cells = {"Error in z, borrowing (and not)": name}
        for rows, count in SAMPLES.items():
            plain, pooled = mean_errors(replace(population, rows=rows), range(first, first + count))
            cells[f"{rows:,} rows"] = f"{pooled:.3f} ({plain:.3f})"
        return cells

    print_table(row(*one) for one in (CLINICAL | LIFELONG).items())


if __name__ == "__main__":
    main()
