"""How fast people are scored, and how standard the z-scores of new draws are.

python -m benchmarks.scoring [speed] [scores]
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

import qgrowth as qg
from benchmarks.populations import POPULATIONS, TAU
from benchmarks.report import machine, parse_cases, print_table, stopwatch
from qgrowth.methods.sheet.entry import quantile_sheet

SAMPLES = 5


def speed() -> Iterator[dict[str, str]]:
    train, people = (qg.datasets.simulate_growth(n, seed=n) for n in (3000, 1_000_000))
    formula = "height ~ gender + ps(age, by=gender)"
    fits = {
        "gcrq, 7 tau": qg.gcrq(formula, train, tau=TAU),
        "gcrq, 7 tau, log": qg.gcrq(formula, train, tau=TAU, transform="log"),
        "gcrq, 99 tau": qg.gcrq("height ~ ps(age)", train, tau=np.arange(1, 100) / 100),
        "quantile sheet": quantile_sheet("height ~ ps(age)", train, tau=TAU),
    }
    for name, fit in fits.items():
        seconds = stopwatch(partial(fit.centiles, people))
        yield {"A million people": name, "CPU seconds": f"{seconds.cpu:.2f}"}


def scores() -> Iterator[dict[str, str]]:
    """Each fit has 5,000 rows and seven tau, and scores 50,000 new draws."""
    for name, population in POPULATIONS.items():
        moments = []
        for sample in range(SAMPLES):
            fit = qg.gcrq("y ~ ps(x)", population.draw(sample, rows=5000), tau=TAU)
            z = fit.centiles(population.draw(100 + sample, rows=50_000))["z"]
            moments.append((z.mean(), z.std()))
        mean, sd = np.transpose(moments)
        yield {
            "Population": name,
            "Mean of z": f"{mean.min():+.3f} to {mean.max():+.3f}",
            "SD of z": f"{sd.min():.3f} to {sd.max():.3f}",
        }


if __name__ == "__main__":
    cases = {"speed": speed, "scores": scores}
    for case in parse_cases(argparse.ArgumentParser(description=__doc__), cases).cases:
        print_table(cases[case]())
        print()
    print(machine())
