"""Using a chart on people: adapting it, its population, held-out scores, and gains.

    python -m benchmarks.people adapt population held-out
    python -m benchmarks.people tracking --smocc smocc.csv

The CSV has the columns id, sex, age (years) and hgt (cm), as in the R package brokenstick.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import qgrowth as qg
from benchmarks.report import machine, parse_cases, print_table

SAMPLES = 20
TAU = [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]


def adapt() -> Iterator[dict[str, str]]:
    """The scores of new people at a site that is 0.8 SD higher and 1.3 times as wide."""
    chart = qg.from_table({"age": [0, 1], "L": 1, "M": 100, "S": 0.05}, "y ~ age")
    rng = np.random.default_rng(0)
    for count in 10, 50, 200:
        controls = ({"age": 0.5, "y": rng.normal(104, 6.5, count)} for _ in range(500))
        shift, scale = np.array([chart.adapt(own).params[0.5] for own in controls]).T
        yield {
            "Controls": str(count),
            "mean z, root mean square": f"{np.sqrt((((0.8 - shift) / scale) ** 2).mean()):.2f}",
            "SD of z, mean": f"{(1.3 / scale).mean():.2f}",
        }


def population() -> Iterator[dict[str, str]]:
    """300 children with five visits each, an SD of 6 between them and of 1 within."""
    tau, found = [0.03, 0.5, 0.97], []
    for rng in map(np.random.default_rng, range(SAMPLES)):
        child = np.repeat(np.arange(300), 5)
        age = rng.uniform(4, 12, 300)[child] + np.tile(np.arange(5), 300)
        y = rng.normal(80 + 5.5 * age + rng.normal(0, 6, 300)[child])
        fit = qg.gcrq("y ~ ps(age) + ps(C(id))", {"id": child, "age": age, "y": y}, tau=tau)
        found.append(fit.population().predict({"age": 10}).iloc[0])
    for level, own in zip(tau, np.transpose(found), strict=True):
        yield {
            "tau, at age 10": f"{level:g}",
            "truth": f"{135 + np.sqrt(37) * special.ndtri(level):.1f}",
            "population(), mean (SD)": f"{own.mean():.1f} ({own.std():.1f})",
        }


def held_out() -> Iterator[dict[str, str]]:
    """The share outside the 95% interval, in a study of 200."""
    for formula in "height ~ gender + ps(age)", "height ~ gender + ps(age, by=gender)":
        shares = []
        for seed in range(SAMPLES):
            study, new = (qg.datasets.simulate_growth(n, seed=seed + n) for n in (200, 2000))
            fit = qg.gcrq(formula, study, tau=[0.025, 0.5, 0.975])
            scores = fit.centiles(), fit.centiles(held_out=True), fit.centiles(new)
            shares.append([(own.z.abs() > 1.96).mean() for own in scores])
        means = (f"{share:.1%}" for share in np.mean(shares, axis=0))
        yield {"Formula": f"`{formula}`"} | dict(
            zip(("training", "held out", "new"), means, strict=True)
        )


def tracking(path: Path) -> Iterator[dict[str, str]]:
    """Each child scored by a chart and a correlation from the children of the other folds."""
    visits = pd.read_csv(path).dropna(subset="hgt").sort_values(["id", "age"])
    for n_folds in 2, 5:
        child = pd.factorize(visits.id)[0]
        folds, parts = np.random.default_rng(0).permutation(child.max() + 1)[child] % n_folds, []
        for fold in range(n_folds):
            cohort = visits[folds != fold]
            chart = qg.gcrq("hgt ~ sex + ps(age)", cohort, tau=TAU, cluster="id")
            parts.append(chart.tracking(cohort).scores(visits[folds == fold]))
        scores = pd.concat(parts)
        earlier = scores.z.groupby(visits.id).shift()
        yield {
            "Folds": str(n_folds),
            "plain change with earlier z": f"{(scores.z - earlier).corr(earlier):.2f}",
            "gain with earlier z": f"{scores.gain_z.corr(earlier):.2f}",
            "gain, mean": f"{scores.gain_z.mean():.2f}",
            "gain, SD": f"{scores.gain_z.std():.2f}",
        }


def main() -> None:
    simulated = {"adapt": adapt, "population": population, "held-out": held_out}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--smocc", type=Path, help="the infants' CSV, for tracking")
    options = parse_cases(parser, (*simulated, "tracking"))
    warnings.simplefilter("ignore", qg.QGrowthWarning)  # New people pass the ends of small studies.
    print(machine())
    for case in options.cases:
        print()
        if case in simulated:
            print_table(simulated[case]())
        elif options.smocc is None:
            print("Tracking needs --smocc.")
        else:
            print_table(tracking(options.smocc))


if __name__ == "__main__":
    main()
