"""Using a chart on people: adapting it, its population, held-out scores, and gains.

    python -m benchmarks.people adapt population held-out
    python -m benchmarks.people ties sizes
    python -m benchmarks.people tracking --smocc smocc.csv

The CSV has the columns id, sex, age (years) and hgt (cm), as in the R package brokenstick.
"""

from __future__ import annotations

import argparse
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import qgrowth as qg
from benchmarks.report import machine, parse_cases, print_table, stopwatch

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


def flat_chart() -> qg.Reference:
    """On it y is normal with a mean of 100 and an SD of 5, from age 0 to 10."""
    return qg.from_table({"age": [0, 10], "L": 1, "M": 100, "S": 0.05}, "y ~ age")


def cohort(children: int, visits: int, seed: int = 0) -> pd.DataFrame:
    """Children of `flat_chart`, whose scores t years apart correlate as 0.5 + 0.4 exp(-t / 2)."""
    rng = np.random.default_rng(seed)
    age = np.sort(rng.uniform(0, 10, (children, visits)))
    drift = rng.normal(size=age.shape)
    for visit in range(1, visits):
        kept = np.exp((age[:, visit - 1] - age[:, visit]) / 2)
        drift[:, visit] = kept * drift[:, visit - 1] + np.sqrt(1 - kept**2) * drift[:, visit]
    level = rng.normal(size=(children, 1))
    z = np.sqrt(0.5) * level + np.sqrt(0.4) * drift + np.sqrt(0.1) * rng.normal(size=age.shape)
    child = np.repeat(np.arange(children), visits)
    return pd.DataFrame({"id": child, "age": age.ravel(), "y": 100 + 5 * z.ravel()})


def ties() -> Iterator[dict[str, str]]:
    """The truth is a shift of -0.5, a scale of 1.3, and a correlation of 0.74 a year apart."""
    recordings = {
        "exact": (lambda y: y, {}),
        "half on a floor": (lambda y: np.maximum(y, 100), {"bounds": (100, None)}),
        "counts with a mean of 1": (
            lambda y: np.floor(np.exp((y - 99) / 7)),
            {"jitter": 5, "seed": 0},
        ),
    }
    rows = cohort(20_000, 1, seed=1)
    controls = cohort(5000, 1, seed=2).eval("y = 97.5 + 1.3 * (y - 100)")
    visits = cohort(2000, 5, seed=3)
    for name, (record, options) in recordings.items():
        chart = qg.gcrq("y ~ age", rows.assign(y=record(rows.y)), tau="uk", **options)
        shift, scale = chart.adapt(controls.assign(y=record(controls.y))).params.iloc[:, 0]
        correlation = chart.tracking(visits.assign(y=record(visits.y))).correlation([4, 5])
        yield {
            "Response": name,
            "shift": f"{shift:.2f}",
            "scale": f"{scale:.2f}",
            "correlation": f"{correlation.iloc[0, 1]:.2f}",
        }


def cost(call: Callable[[], object]) -> dict[str, str]:
    """The time of one call, and the memory that a second allocates, since tracing is slow."""
    seconds = stopwatch(call).cpu
    tracemalloc.start()
    call()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return {"CPU, s": f"{seconds:.2f}", "Peak, MB": f"{peak / 1e6:,.0f}"}


def daily_history(days: int) -> dict[str, np.ndarray]:
    return {"age": np.linspace(1, 4, days), "y": np.random.default_rng(0).normal(97, 1, days)}


def sizes() -> Iterator[dict[str, str]]:
    """Large cohorts, long histories and many sites."""
    chart = flat_chart()
    tracking = chart.tracking(cohort(200, 5))
    tracking.plot(daily_history(3), at=6)  # Loads matplotlib.
    for visits in 2, 5, 10, 100:
        call = partial(chart.tracking, cohort(100_000 // visits, visits))
        yield {"Case": f"tracking, 100,000 visits, {visits} a child"} | cost(call)
    for days in 365, 1000:
        call = partial(tracking.plot, daily_history(days), at=6)
        yield {"Case": f"tracking.plot, {days:,} visits"} | cost(call)
    for sites in 1000, 10_000:
        call = partial(chart.adapt, cohort(sites, 100), by="id")
        yield {"Case": f"adapt(by=), {sites:,} sites of 100 rows"} | cost(call)


def main() -> None:
    simulated = {
        "adapt": adapt,
        "population": population,
        "held-out": held_out,
        "ties": ties,
        "sizes": sizes,
    }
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
