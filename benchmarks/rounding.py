"""The error of charts of a rounded assay, in z: as it stands, with `rounding=`, and unrounded.

python -m benchmarks.rounding [--samples N]

The assay has an SD of 0.15 at the median and is rounded to 0.1. An error is the root mean square
over 100 ages, averaged over the curves of `tau="who"`.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

import qgrowth as qg
from benchmarks.report import machine, print_table

ROWS = 2_000
STEP = 0.1
AGES = np.linspace(50, 90, 100)


def median(age: NDArray) -> NDArray:
    return 0.9 + 0.3 * ((age - 50) / 40) ** 2


def value(age: NDArray, z: NDArray, skewed: bool) -> NDArray:
    return median(age) + 0.15 * (np.expm1(0.2 * z) / 0.2 if skewed else z)


def error(fit: qg.GrowthFit, skewed: bool) -> float:
    distance = (fit.predict({"age": AGES}, extrapolate="constant").T - median(AGES)).T / 0.15
    z = np.log1p(0.2 * distance) / 0.2 if skewed else distance
    return float(np.sqrt(((z - ndtri(fit.tau)) ** 2).mean()).mean())


def errors(sample: int, skewed: bool, borrow: bool) -> list[float]:
    rng = np.random.default_rng([5, sample])
    age = np.append(rng.uniform(50, 90, ROWS - 2), [50, 90])
    exact = value(age, rng.normal(size=ROWS), skewed)
    rounded = STEP * np.round(exact / STEP)
    fits = (
        qg.gcrq("y ~ ps(age)", {"age": age, "y": y}, tau="who", borrow=borrow, rounding=step)
        for y, step in [(rounded, None), (rounded, STEP), (exact, None)]
    )
    return [error(fit, skewed) for fit in fits]


def _rows(samples: int) -> Iterator[dict[str, str]]:
    for skewed in False, True:
        for borrow in False, True:
            means = np.mean([errors(k, skewed, borrow) for k in range(samples)], axis=0)
            cells = zip(["As it stands", "rounding=0.1", "Unrounded"], means, strict=True)
            labels = {"Assay": "skewed" if skewed else "normal", "borrow": str(borrow)}
            yield labels | {name: f"{mean:.3f}" for name, mean in cells}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=8)
    samples = parser.parse_args().samples
    print(f"{samples} samples of {ROWS:,} rows. {machine()}\n")
    print_table(_rows(samples))


if __name__ == "__main__":
    main()
