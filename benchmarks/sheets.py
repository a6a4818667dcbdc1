"""Quantile sheets: their error beside gcrq's, their speed, and the figures of their paper.

    python -m benchmarks.sheets accuracy speed
    python -m benchmarks.sheets figures --boys dutchboys.csv --out figures

The CSV has the columns age (years), hgt (cm) and wgt (kg), as in the R package expectreg.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt

from benchmarks.populations import POPULATIONS, SAMPLES, TAU
from benchmarks.report import machine, parse_cases, print_table, stopwatch
from qgrowth import gcrq
from qgrowth.methods.sheet.entry import quantile_sheet

# The mean errors of quantregGrowth 1.7-1, with its defaults, on the same 12 samples.
QUANTREGGROWTH = {
    "sine": 0.0655384,
    "doppler": 0.0618845,
    "log": 0.0895229,
    "linear": 0.0523769,
    "height": 0.568372,
    "bmi": 0.261385,
    "ceiling": 9.52691,
}


def accuracy(samples: int) -> Iterator[dict[str, str]]:
    ratios = []
    for name, population in POPULATIONS.items():
        errors, miss = np.zeros(2), 0.0
        for data in map(population.draw, range(samples)):
            fits = [model("y ~ ps(x)", data, tau=TAU) for model in (quantile_sheet, gcrq)]
            errors += [population.error(data, fit.fittedvalues) / samples for fit in fits]
            miss = max(miss, np.abs((fits[0].resid < 0).mean() - fits[0].tau).max())
        relative = errors / QUANTREGGROWTH.get(name, np.nan)
        ratios.append(relative)
        yield _row(name, relative, errors[0] / errors[1], f"{miss:.3f}")
    means = np.exp(np.nanmean(np.log(ratios), axis=0))
    yield _row("geometric mean of the first seven", means, means[0] / means[1], "")


def _row(name: str, relative: np.ndarray, ratio: float, miss: str) -> dict[str, str]:
    sheet, curves = ("" if np.isnan(value) else f"{value:.2f}" for value in relative)
    return {
        "Population": name,
        "sheet / quantregGrowth": sheet,
        "gcrq / quantregGrowth": curves,
        "sheet / gcrq": f"{ratio:.2f}",
        "worst share below less tau": miss,
    }


def speed() -> Iterator[dict[str, str]]:
    for name, rows, formula in (
        ("bmi", 7000, "y ~ ps(x)"),
        ("bmi", 7000, "y ~ ps(sqrt(x), ndx=20)"),
        ("height", 7000, "y ~ ps(x, monotone=True)"),
        ("height", 5000, "weight ~ te(x, y)"),
    ):
        data = POPULATIONS[name].draw(rows=rows)
        bmi = np.random.default_rng(0).lognormal(np.log(16 + data.x / 4), 0.12)
        data["weight"] = bmi * (data.y / 100) ** 2
        chosen, fixed = (
            stopwatch(partial(quantile_sheet, formula, data, tau=TAU, lam=lam)).cpu
            for lam in (None, (1, 10))
        )
        yield {
            "Sheet": f"{name}, {rows:,} rows, `{formula}`",
            "10-fold cross-validation, s": f"{chosen:.1f}",
            "fixed lam, s": f"{fixed:.2f}",
        }


def figures(path: Path, out: Path) -> Iterator[dict[str, str]]:
    """Figures 1 to 3 of Schnabel and Eilers (2013), with gcrq's separate curves for COBS."""
    boys = pd.read_csv(path).eval("months = 12 * age").eval("bmi = wgt / (hgt / 100) ** 2")
    boys = boys.assign(log10_age=np.log10(boys.age)).dropna(subset=["bmi"])
    few, tau = boys.sample(500, random_state=1), np.arange(1, 20) / 20
    bmi = "bmi ~ ps(log10_age)"
    fits = {
        "Figure 1": quantile_sheet("wgt ~ ps(months)", boys[boys.age <= 2], tau=tau),
        "Figure 2": quantile_sheet(bmi, boys, tau=tau),
        "Figure 3, sheet": quantile_sheet(bmi, few, tau=tau[::3], lam=(1, 10)),
        "Figure 3, separate curves": gcrq(bmi, few, tau=tau[::3], noncrossing=False),
    }
    figure, axes = plt.subplots(2, 2, figsize=(13, 10), layout="constrained")
    for ax, (title, fit) in zip(axes.flat, fits.items(), strict=True):
        fit.plot(ax=ax).set_title(title)
        crossed = (np.diff(fit.fittedvalues, axis=1) < 0).any(axis=1).sum()
        yield {
            "Dutch boys": title,
            "rows": f"{fit.nobs:,}",
            "rows where curves cross": str(crossed),
            "worst share below less tau": f"{np.abs((fit.resid < 0).mean() - fit.tau).max():.3f}",
        }
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "sheet-figures.png")
    fits["Figure 2"].plot_sheet().figure.savefig(out / "sheet-surface.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--samples", type=int, default=SAMPLES, help="from each population")
    parser.add_argument("--boys", type=Path, help="the Dutch boys' CSV, for the figures")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the figures")
    options = parse_cases(parser, ("accuracy", "speed", "figures"))
    print(machine())
    for case in options.cases:
        print()
        if case == "accuracy":
            print_table(accuracy(options.samples))
        elif case == "speed":
            print_table(speed())
        elif options.boys is None:
            print("The figures need --boys.")
        else:
            print_table(figures(options.boys, options.out))


if __name__ == "__main__":
    main()
