"""The simulations in section 4 of Muggeo et al. (2021) and of Muggeo et al. (2013).

    python -m benchmarks.muggeo [--replicates 20] [accuracy speed noncrossing penalties]

accuracy      2021: HFS against a grid search by SIC, with one smooth and with two.
speed         2021, Table 1: their times with 1,000 rows.
noncrossing   2013, Table 1: sequential non-crossing against separate fits.
penalties     2013, Table 2: absolute against squared differences, by five-fold CV.

`--replicates` counts samples for each of the 40 scenarios of `accuracy`. The cases of 2013 have
few scenarios, and take five times as many.
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import qgrowth as qg
from benchmarks.report import machine, parse_cases, print_table, stopwatch

Rows = Iterator[dict[str, str]]
Data = dict[str, NDArray]

TAU = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
NOISE = {"normal": stats.norm(), "chi2(3)": stats.chi2(3), "t3": stats.t(3), "t1": stats.t(1)}
SHIFT = 2**-1.4
SIGNALS: dict[str, Callable[[NDArray, NDArray], NDArray]] = {
    "linear": lambda x, z: 0.2 + 0.4 * x,
    "logarithm": lambda x, z: np.log(x),
    "sine": lambda x, z: np.sin(2 * np.pi * x),
    "root sine": lambda x, z: np.sqrt(x * (1 - x)) * np.sin(2 * np.pi * (1 + SHIFT) / (x + SHIFT)),
    "two smooths": lambda x, z: 1 + 2 * np.cos(z) + np.sin(2 * np.pi * x),
}


def draw(signal: str, noise: str, widening: int, rows: int, replicate: int) -> tuple[Data, NDArray]:
    """A sample of the 2021 paper, and its true quantiles."""
    rng = np.random.default_rng([2021, replicate])
    x, z = rng.uniform(size=rows), rng.uniform(-4, 4, rows)
    centre, scale = SIGNALS[signal](x, z), 0.2 * (1 + widening * x)
    y = centre + scale * NOISE[noise].rvs(rows, random_state=rng)
    return {"x": x, "z": z, "y": y}, centre[:, None] + np.outer(scale, NOISE[noise].ppf(TAU))


def formula(signal: str, lams: tuple[Any, Any] = (-1, -1)) -> str:
    """40 cubic B-splines for each smooth, with third differences."""
    names = "xz" if signal == "two smooths" else "x"
    terms = (f"ps({name}, ndx=37, lam={lam})" for name, lam in zip(names, lams, strict=False))
    return f"y ~ {' + '.join(terms)}"


def grid(size: int) -> list[float]:
    return np.geomspace(0.1, 1000, size).tolist()


def rmse(fit: Any, truth: NDArray) -> NDArray:
    return np.sqrt(np.mean((fit.fittedvalues.to_numpy() - truth) ** 2, axis=0))


def accuracy(replicates: int) -> Rows:
    """Root MISE of HFS over that of SIC: geometric means over samples, tau and both scales."""
    apart = partial(qg.gcrq, tau=TAU, noncrossing=False, single_lambda=False)
    for signal in SIGNALS:
        ratios: dict[str, list[NDArray]] = {noise: [] for noise in NOISE}
        for noise, widening, replicate in itertools.product(NOISE, (0, 1), range(replicates)):
            data, truth = draw(signal, noise, widening, 400, 2 * replicate + widening)
            hfs = apart(formula(signal), data)
            sic = apart(formula(signal, (grid(15), grid(15))), data, select="sic")
            ratios[noise].append(rmse(hfs, truth) / rmse(sic, truth))
        ratios["all"] = list(itertools.chain(*ratios.values()))
        cells = {noise: f"{stats.gmean(part, axis=None):.2f}" for noise, part in ratios.items()}
        yield {"signal": signal} | cells


def speed(replicates: int) -> Rows:
    """Mean CPU seconds at the median. The paper's search fits every combination of values."""

    def every_combination(signal: str, data: Data) -> None:
        for lam in grid(15):
            qg.gcrq(formula(signal, (grid(15), lam)), data, tau=0.5, select="sic")

    def search(signal: str, data: Data) -> None:
        qg.gcrq(formula(signal, (grid(15), grid(15))), data, tau=0.5, select="sic")

    def iterate(signal: str, data: Data) -> None:
        qg.gcrq(formula(signal), data, tau=0.5)

    for signal, name, call, published in (
        ("sine", "HFS", iterate, "0.07"),
        ("sine", "SIC, 15 values", search, "0.12"),
        ("two smooths", "HFS", iterate, "0.33"),
        ("two smooths", "SIC, 15 values each in turn", search, ""),
        ("two smooths", "SIC, 15 x 15", every_combination, "8.61"),
    ):
        samples = (draw(signal, "normal", 0, 1000, r)[0] for r in range(min(replicates, 10)))
        seconds = np.mean([stopwatch(partial(call, signal, data)).cpu for data in samples])
        yield {"signal": signal, "method": name, "seconds": f"{seconds:.3f}", "paper": published}


def noncrossing(replicates: int) -> Rows:
    """Mean root MISE of sequential fits over that of separate ones; six splines, no penalty."""
    tau = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    for example, rows in itertools.product((4, 5), (50, 100, 500)):
        errors = np.zeros((2, len(tau)))
        for replicate in range(5 * replicates):
            rng = np.random.default_rng([2013, replicate])
            x = rng.uniform(size=rows)
            wave = 0.5 + 2 * x + np.sin(2 * np.pi * x - 0.5)
            centre, scale = (wave, np.ones(rows)) if example == 4 else (3 * x, wave)
            data = {"x": x, "y": centre + scale * rng.normal(size=rows)}
            truth = centre[:, None] + np.outer(scale, stats.norm.ppf(tau))
            for i, ordered in enumerate((True, False)):
                fit = qg.gcrq("y ~ ps(x, ndx=3, lam=0)", data, tau=tau, noncrossing=ordered)
                errors[i] += rmse(fit, truth)
        ratios = zip(tau, errors[0] / errors[1], strict=True)
        cells = {f"tau {level:g}": f"{ratio:.3f}" for level, ratio in ratios}
        yield {"example": str(example), "rows": str(rows)} | cells


def penalties(replicates: int) -> Rows:
    """Mean root MISE of the median; ten splines, first differences."""
    laws = {"uniform": (1, 1), "beta(1, 3.5)": (1, 3.5)}
    for (law, shape), rows in itertools.product(laws.items(), (50, 100, 500)):
        errors = {"l1": 0.0, "l2": 0.0}
        for replicate in range(5 * replicates):
            rng = np.random.default_rng([2013, replicate])
            x = rng.beta(*shape, rows)
            median = 2 + x - 2 * np.maximum(x - 0.4, 0) ** 2
            data = {"x": x, "y": median + 0.3 * x * rng.normal(size=rows)}
            for penalty in errors:
                model = f"y ~ ps(x, ndx=7, d=1, penalty={penalty!r})"
                fit = qg.gcrq(model, data, tau=0.5, select="cv", folds=5)
                errors[penalty] += rmse(fit, median[:, None])[0] / (5 * replicates)
        cells = {penalty: f"{error:.4f}" for penalty, error in errors.items()}
        yield {
            "x": law,
            "rows": str(rows),
            **cells,
            "l2 / l1": f"{errors['l2'] / errors['l1']:.2f}",
        }


CASES = {case.__name__: case for case in (accuracy, speed, noncrossing, penalties)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=20)
    options = parse_cases(parser, CASES)
    warnings.simplefilter("ignore", qg.QGrowthWarning)  # A straight line picks the grid's edge.
    for name in options.cases:
        print(f"{name}: {CASES[name].__doc__}\n")
        print_table(CASES[name](options.replicates))
        print()
    print(machine())


if __name__ == "__main__":
    main()
