"""How often 95% bands and intervals hold the truth, in simulation.

python -m benchmarks.coverage [--samples N] [--n-boot N] [CASE ...]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

import qgrowth as qg
from benchmarks.populations import POPULATIONS
from benchmarks.report import machine, parse_cases, print_table

TAU = np.array([0.1, 0.5, 0.9])
METHODS = ("sandwich", "bootstrap")
Covered = dict[str, NDArray]
"""By kind of interval, the share that held the truth at each tau in one sample."""


def curves(name: str, sample: int, n_boot: int, *, borrow: bool = False) -> Covered:
    """Bands at 60 points along a population's curves."""
    population = POPULATIONS[name]
    data = population.draw(sample)
    fit = qg.gcrq("y ~ ps(x)", data, tau=TAU, borrow=borrow, n_boot=n_boot, seed=sample)
    grid = {"x": np.linspace(data["x"].min(), data["x"].max(), 60)}
    truth = population.truth(grid["x"], TAU)
    margin = ndtri(0.975) * fit.standard_errors(grid, method="sandwich")
    return {
        "bootstrap, pointwise": _inside(fit.bootstrap_bands(grid), truth).mean(axis=0),
        "bootstrap, simultaneous": _inside(fit.bootstrap_bands(grid, simultaneous=True), truth).all(
            axis=0
        ),
        "sandwich, pointwise": (abs(fit.predict(grid) - truth) <= margin).mean().to_numpy(),
    }


def coefficient(sample: int, n_boot: int, *, weighted: bool = False, step: float = 0) -> Covered:
    """A slope beside a smooth, with a spread that grows along both; perhaps weighted or rounded."""
    rng = np.random.default_rng([1, sample])
    x, z, noise = rng.uniform(size=400), rng.uniform(size=400), rng.normal(size=400)
    y = np.sin(2 * np.pi * x) + z + (0.2 + 0.1 * x + 0.4 * z) * noise
    data = {"x": x, "z": z, "y": step * np.round(y / step) if step else y}
    weights = rng.lognormal(0, 0.7, 400) if weighted else None
    fit = qg.gcrq("y ~ z + ps(x)", data, tau=TAU, weights=weights, n_boot=n_boot, seed=sample)
    return _by_method(fit, "z", 1 + 0.4 * ndtri(TAU))


def repeated(sample: int, n_boot: int) -> Covered:
    """A treatment given to half of 150 children, each measured five times, which adds 2 cm."""
    data = qg.datasets.simulate_growth(150, visits=5, seed=sample)
    data["treated"] = data["id"] % 2
    data["height"] += 2 * data["treated"]
    formula = "height ~ treated + gender + ps(age, by=gender)"
    fit = partial(qg.gcrq, formula, data, tau=TAU)
    clustered = _by_method(fit(cluster="id", n_boot=n_boot, seed=sample), "treated", 2)
    return {f"{method}, by cluster": covered for method, covered in clustered.items()} | {
        "sandwich, without cluster": _holds(fit().conf_int().loc["treated"], 2)
    }


def levels(sample: int, n_boot: int) -> Covered:
    """A treatment given to half of 40 subjects, each with a penalised intercept and five rows."""
    rng, subject = np.random.default_rng([2, sample]), np.repeat(np.arange(40), 5)
    y = subject % 2 + rng.normal(size=40)[subject] + rng.normal(size=len(subject))
    data = {"y": y, "id": subject, "treated": subject % 2}
    formula = "y ~ treated + ps(C(id))"
    fit = qg.gcrq(formula, data, tau=TAU, cluster="id", n_boot=n_boot, seed=sample)
    return _by_method(fit, "treated", 1)


def difference(sample: int, n_boot: int) -> Covered:
    """Boys' heights less girls', in 1,500 children."""
    data = qg.datasets.simulate_growth(1500, seed=sample)
    fit = qg.gcrq("height ~ gender + ps(age, by=gender)", data, tau=TAU, n_boot=n_boot, seed=sample)
    grid = pd.DataFrame({"age": np.linspace(0.5, 19.5, 39)})
    boys, girls = (
        qg.datasets.true_centiles(grid.assign(gender=gender), TAU) for gender in ("Male", "Female")
    )
    bands, truth = partial(fit.difference_bands, "gender", "Male", "Female", grid), boys - girls
    return {
        "bootstrap, pointwise": _inside(bands(), truth.to_numpy()).mean(axis=0),
        "bootstrap, simultaneous": _inside(bands(simultaneous=True), truth.to_numpy()).all(axis=0),
    }


def _inside(bands: pd.DataFrame, truth: NDArray) -> NDArray:
    lower, upper = (bands[end].to_numpy().reshape(len(TAU), -1).T for end in ("lower", "upper"))
    return (lower <= truth) & (truth <= upper)


def _holds(limits: pd.Series, truth: NDArray | float) -> NDArray:
    return (limits[:, "lower"].to_numpy() <= truth) & (truth <= limits[:, "upper"].to_numpy())


def _by_method(fit: qg.GrowthFit, name: str, truth: NDArray | float) -> Covered:
    return {method: _holds(fit.conf_int(method=method).loc[name], truth) for method in METHODS}


CASES: dict[str, Callable[[int, int], Covered]] = {
    "sine": partial(curves, "sine"),
    "borrowed": partial(curves, "sine", borrow=True),
    "height": partial(curves, "height"),
    "difference": difference,
    "coefficient": coefficient,
    "weighted": partial(coefficient, weighted=True),
    "rounded": partial(coefficient, step=0.25),
    "repeated": repeated,
    "levels": levels,
}


def coverage(case: str, samples: int, n_boot: int) -> dict[str, NDArray]:
    """By kind of interval, the coverage at each tau."""
    results = [CASES[case](sample, n_boot) for sample in range(samples)]
    return {kind: np.mean([result[kind] for result in results], axis=0) for kind in results[0]}


def _rows(cases: list[str], samples: int, n_boot: int) -> Iterator[dict[str, str]]:
    for case in cases:
        for kind, shares in coverage(case, samples, n_boot).items():
            cells = {f"tau {tau:g}": f"{share:.1%}" for tau, share in zip(TAU, shares, strict=True)}
            yield {"Case": f"{case}: {kind}", **cells}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--n-boot", type=int, default=200)
    options = parse_cases(parser, CASES)
    print(f"{options.samples} samples, {options.n_boot} replicates. {machine()}\n")
    print_table(_rows(options.cases, options.samples, options.n_boot))


if __name__ == "__main__":
    main()
