"""How often 95% bands and intervals hold the truth, in simulation.

python -m benchmarks.coverage [--samples N] [--first-sample N] [--n-boot N] [--borrow] [CASE ...]

Each cell gives the share that held the truth and, in brackets, the mean width in units of y.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

import qgrowth as qg
from benchmarks.populations import POPULATIONS, RIPPLED
from benchmarks.report import machine, parse_cases, print_table

TAU = np.array([0.05, 0.5, 0.95])
METHODS = ("sandwich", "bootstrap")
STRATUM_MEANS = np.linspace(-1.3, 1.3, 15)
STRATUM_WEIGHTS = 1 + np.abs(STRATUM_MEANS)
Covered = dict[str, NDArray]
"""By kind of interval, (2, tau): the share that held the truth in one sample, and the width."""


def curves(name: str, sample: int, n_boot: int, borrow: bool) -> Covered:
    """Bands at 60 points along a population's curves, and along their slopes."""
    population = (POPULATIONS | RIPPLED)[name]
    data = population.draw(sample)
    fit = qg.gcrq("y ~ ps(x)", data, tau=TAU, borrow=borrow, n_boot=n_boot, seed=sample)
    x = np.linspace(data["x"].min(), data["x"].max(), 60)
    truth, step = population.truth(x, TAU), 1e-6 * np.ptp(x)
    slopes = (population.truth(x + step, TAU) - truth) / step
    fitted = fit.predict({"x": x}).to_numpy()
    margin = ndtri(0.975) * fit.standard_errors({"x": x}, method="sandwich").to_numpy()
    covered = _of_bands(partial(fit.bootstrap_bands, {"x": x}), truth)
    covered["sandwich, pointwise"] = _pointwise(fitted - margin, fitted + margin, truth)
    if name == "height":
        velocities = fit.bootstrap_bands({"x": x}, derivative="x")
        covered["slopes, pointwise"] = _pointwise(*_limits(velocities), slopes)
    return covered


def coefficient(
    sample: int, n_boot: int, borrow: bool, *, weighted: bool = False, step: float = 0
) -> Covered:
    """A slope beside a smooth, with a spread that grows along both; perhaps weighted or rounded."""
    rng = np.random.default_rng([1, sample])
    x, z, noise = rng.uniform(size=400), rng.uniform(size=400), rng.normal(size=400)
    y = np.sin(2 * np.pi * x) + z + (0.2 + 0.1 * x + 0.4 * z) * noise
    data = {"x": x, "z": z, "y": step * np.round(y / step) if step else y}
    weights = rng.lognormal(0, 0.7, 400) if weighted else None
    fit = qg.gcrq(
        "y ~ z + ps(x)", data, tau=TAU, weights=weights, borrow=borrow, n_boot=n_boot, seed=sample
    )
    return _by_method(fit, "z", 1 + 0.4 * ndtri(TAU))


def limited(sample: int, n_boot: int, borrow: bool, *, sign: int, smooth: bool) -> Covered:
    """A slope, with two rows in five on a floor; or, with the `sign` turned, on a ceiling."""
    rng = np.random.default_rng([3, sample])
    x = rng.uniform(size=600)
    z = rng.uniform(-3, 3, 600)
    underlying = z + 0.5 + rng.normal(size=600)
    formula = "y ~ z"
    if smooth or borrow:
        underlying += np.sin(2 * np.pi * x)
        formula += " + ps(x)"
    data = {"x": x, "z": z, "y": sign * np.maximum(underlying, 0)}
    bounds = (0, None) if sign > 0 else (None, 0)
    options = {"tau": TAU, "bounds": bounds, "borrow": borrow, "n_boot": n_boot, "seed": sample}
    return _by_method(qg.gcrq(formula, data, **options), "z", sign)


def survey_rows(sample: int) -> pd.DataFrame:
    """Two areas of 50 people from each of 15 strata, which differ far more than their areas do.

    Strata are sampled at different rates.
    """
    rng = np.random.default_rng([4, sample])
    stratum = np.repeat(np.arange(15), 100)
    area = np.tile(np.repeat([1, 2], 50), 15)
    x = rng.uniform(size=len(area))
    area_effects = rng.normal(0, 0.3, (15, 2))[stratum, area - 1]
    y = np.sin(3 * x) + STRATUM_MEANS[stratum] + area_effects + rng.normal(size=len(area))
    columns = {"stratum": stratum, "area": area, "w": STRATUM_WEIGHTS[stratum], "x": x, "y": y}
    return pd.DataFrame(columns)


def survey_quantiles() -> NDArray:
    """The true quantiles at `TAU`, less the effect of x."""
    values = np.linspace(-6, 6, 2401)
    below = ndtr((values[:, None] - STRATUM_MEANS) / np.hypot(1, 0.3)) @ STRATUM_WEIGHTS
    return np.interp(TAU, below / STRATUM_WEIGHTS.sum(), values)


def survey(sample: int, n_boot: int, borrow: bool) -> Covered:
    """The curves of a stratified survey, at five values of x."""
    design = {"weights": "w", "cluster": "area", "strata": "stratum"}
    options = {"tau": TAU, "borrow": borrow, "n_boot": n_boot, "seed": sample}
    fit = qg.gcrq("y ~ ps(x)", survey_rows(sample), **design, **options)
    at = {"x": np.linspace(0.1, 0.9, 5)}
    truth = np.sin(3 * at["x"])[:, None] + survey_quantiles()
    return {"bootstrap, pointwise": _pointwise(*_limits(fit.bootstrap_bands(at)), truth)}


def survey_level(sample: int, n_boot: int, borrow: bool) -> Covered:
    """The quantiles of the same survey with no covariate, by `conf_int`."""
    rows = survey_rows(sample)
    rows["y"] -= np.sin(3 * rows["x"])
    design = {"weights": "w", "cluster": "area", "strata": "stratum"}
    fit = qg.gcrq("y ~ 1", rows, tau=TAU, n_boot=n_boot, seed=sample, **design)
    return _by_method(fit, "Intercept", survey_quantiles())


def repeated(sample: int, n_boot: int, borrow: bool) -> Covered:
    """A treatment given to half of 150 children, each measured five times, which adds 2 cm."""
    data = qg.datasets.simulate_growth(150, visits=5, seed=sample)
    data["treated"] = data["id"] % 2
    data["height"] += 2 * data["treated"]
    formula = "height ~ treated + gender + ps(age, by=gender)"
    fit = partial(qg.gcrq, formula, data, tau=TAU, borrow=borrow)
    clustered = _by_method(fit(cluster="id", n_boot=n_boot, seed=sample), "treated", 2)
    return {f"{method}, by cluster": covered for method, covered in clustered.items()} | {
        "sandwich, without cluster": _holds(fit().conf_int().loc["treated"], 2)
    }


def levels(sample: int, n_boot: int, borrow: bool) -> Covered:
    """A treatment given to half of 40 subjects, each with a penalised intercept and five rows."""
    rng, subject = np.random.default_rng([2, sample]), np.repeat(np.arange(40), 5)
    y = subject % 2 + rng.normal(size=40)[subject] + rng.normal(size=len(subject))
    data = {"y": y, "id": subject, "treated": subject % 2}
    formula = "y ~ treated + ps(C(id))"
    if borrow:  # Borrowing needs a smooth.
        data["x"] = rng.uniform(size=len(y))
        data["y"], formula = y + np.sin(3 * data["x"]), formula + " + ps(x)"
    fit = qg.gcrq(formula, data, tau=TAU, cluster="id", borrow=borrow, n_boot=n_boot, seed=sample)
    return _by_method(fit, "treated", 1)


def difference(sample: int, n_boot: int, borrow: bool) -> Covered:
    """Boys' heights less girls', in 1,500 children."""
    data = qg.datasets.simulate_growth(1500, seed=sample)
    formula = "height ~ gender + ps(age, by=gender)"
    fit = qg.gcrq(formula, data, tau=TAU, borrow=borrow, n_boot=n_boot, seed=sample)
    grid = pd.DataFrame({"age": np.linspace(0.5, 19.5, 39)})
    boys, girls = (
        qg.datasets.true_centiles(grid.assign(gender=gender), TAU) for gender in ("Male", "Female")
    )
    bands = partial(fit.difference_bands, "gender", "Male", "Female", grid)
    return _of_bands(bands, (boys - girls).to_numpy())


def _of_bands(bands: Callable[..., pd.DataFrame], truth: NDArray) -> Covered:
    whole = _pointwise(*_limits(bands(simultaneous=True)), truth)
    return {
        "bootstrap, pointwise": _pointwise(*_limits(bands()), truth),
        "bootstrap, simultaneous": np.array([whole[0] == 1, whole[1]]),
    }


def _limits(bands: pd.DataFrame) -> list[NDArray]:
    return [bands[end].to_numpy().reshape(len(TAU), -1).T for end in ("lower", "upper")]


def _pointwise(lower: NDArray, upper: NDArray, truth: NDArray | float) -> NDArray:
    return np.mean([(lower <= truth) & (truth <= upper), upper - lower], axis=1)


def _holds(limits: pd.Series, truth: NDArray | float) -> NDArray:
    lower, upper = (limits[:, end].to_numpy()[None] for end in ("lower", "upper"))
    return _pointwise(lower, upper, truth)


def _by_method(fit: qg.GrowthFit, name: str, truth: NDArray | float) -> Covered:
    return {method: _holds(fit.conf_int(method=method).loc[name], truth) for method in METHODS}


CASES: dict[str, Callable[[int, int, bool], Covered]] = {
    "sine": partial(curves, "sine"),
    "fetal": partial(curves, "fetal"),
    "height": partial(curves, "height"),
    "difference": difference,
    "coefficient": coefficient,
    "weighted": partial(coefficient, weighted=True),
    "rounded": partial(coefficient, step=0.25),
    "floor": partial(limited, sign=1, smooth=False),
    "ceiling": partial(limited, sign=-1, smooth=True),
    "survey": survey,
    "survey-level": survey_level,
    "repeated": repeated,
    "levels": levels,
}


def cover_and_width(case: str, samples: range, n_boot: int, borrow: bool = False) -> Covered:
    """By kind of interval, the coverage and the mean width at each tau."""
    results = [CASES[case](sample, n_boot, borrow) for sample in samples]
    return {kind: np.mean([result[kind] for result in results], axis=0) for kind in results[0]}


def coverage(case: str, samples: int, n_boot: int, borrow: bool = False) -> dict[str, NDArray]:
    """By kind of interval, the coverage at each tau."""
    measured = cover_and_width(case, range(samples), n_boot, borrow)
    return {kind: shares for kind, (shares, _) in measured.items()}


def _rows(cases: list[str], samples: range, n_boot: int, borrow: bool) -> Iterator[dict[str, str]]:
    for case in cases:
        for kind, (shares, widths) in cover_and_width(case, samples, n_boot, borrow).items():
            cells = zip(TAU, shares, widths, strict=True)
            yield {"Case": f"{case}: {kind}"} | {
                f"tau {tau:g}": f"{share:.1%} ({width:.3g})" for tau, share, width in cells
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--first-sample", type=int, default=0)
    parser.add_argument("--n-boot", type=int, default=200)
    parser.add_argument("--borrow", action="store_true")
    options = parse_cases(parser, CASES)
    print(f"{options.samples} samples, {options.n_boot} replicates. {machine()}\n")
    samples = range(options.first_sample, options.first_sample + options.samples)
    print_table(_rows(options.cases, samples, options.n_boot, options.borrow))


if __name__ == "__main__":
    main()
