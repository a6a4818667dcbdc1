"""Spline quantile regression and the quantile periodogram, on Li and Megiddo's examples.

python -m benchmarks.sqr speed gradient
python -m benchmarks.sqr table1 --replicates 1000
python -m benchmarks.sqr birthweight --birthweight birthweight.csv
"""

from __future__ import annotations

import argparse
import resource
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

import qgrowth as qg
from benchmarks.report import machine, parse_cases, print_table, stopwatch
from qgrowth.methods.periodogram.entry import quantile_periodogram
from qgrowth.methods.sqr.entry import sqr

Table = Iterator[dict[str, str]]
TAU_91, TAU_97 = np.arange(5, 96) / 100, np.arange(2, 99) / 100
BIRTHWEIGHT = "BirthWeight ~ Boy + Black + Married + Age + AgeSq + C(Precare)"
IN_R = {
    "engel": 'd <- read.csv("data/engel.csv"); x <- cbind(1, (d$income - mean(d$income)) / 1000);'
    "f <- function() qfa::sqr.fit(x, d$foodexp, (2:98) / 100, spar = 0.5)",
    "sunspots": 'y <- read.csv("data/sunspots.csv")$sunspots[1:308];'
    "f <- function() qfa::qper(y, (5:95) / 100)",
}


def engel() -> pd.DataFrame:
    data = qg.datasets.load_engel()
    return data.assign(x=(data["income"] - data["income"].mean()) / 1000)


def seconds_in_r(name: str) -> float:
    """The best CPU time of three calls; NaN without R and qfa."""
    if shutil.which("Rscript") is None:
        return np.nan
    script = f"library(qfa); {IN_R[name]}; cat(min(replicate(3, sum(system.time(f())[1:2]))))"
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=False)
    return np.nan if done.returncode else float(done.stdout)


def speed(options: argparse.Namespace) -> Table:
    on_engel = partial(sqr, "foodexp ~ x", engel(), tau=TAU_97)
    on_sunspots = partial(quantile_periodogram, qg.datasets.load_sunspots().sunspots[:308], TAU_91)
    for case, call, repeats, peer in (
        ("Engel, 97 tau, spar 0.5", partial(on_engel, spar=0.5), 3, "engel"),
        ("the same, spar by BIC", on_engel, 3, None),
        ("sunspots, 91 tau", on_sunspots, 3, "sunspots"),
        ("the same by sqr, spar 0.5", partial(on_sunspots, method="sqr", spar=0.5), 1, None),
    ):
        ours = min(stopwatch(call).cpu for _ in range(repeats))
        theirs = seconds_in_r(peer) if peer else np.nan
        row = {"CPU s": f"{ours:.3f}", "qfa": f"{theirs:.2f}", "ratio": f"{theirs / ours:.1f}"}
        yield {"Case": case} | {name: text.replace("nan", "") for name, text in row.items()}


def gradient(options: argparse.Namespace) -> Table:
    """As the paper's Table 3: the summed mean absolute distance from the exact coefficients."""
    on_engel = partial(sqr, "foodexp ~ x", engel(), tau=TAU_97, spar=0.5)
    exact = on_engel()
    for method, search in [("bfgs", None), ("adam", None)] + [("grad", k) for k in (1, 2, 3, 4)]:
        row = {"Method": f"{method} {search or ''}"}
        for iterations in 100, 300, 1000:
            fit = on_engel(method=method, line_search=search, max_iter=iterations)
            row[f"error, {iterations}"] = (
                f"{(fit.params - exact.params).abs().mean(axis=1).sum():.2f}"
            )
        yield row | {"excess objective": f"{fit.objective.sum() / exact.objective.sum() - 1:.1e}"}


def autoregression(u: np.ndarray) -> np.ndarray:
    """The intercept and slope of the paper's equation 14."""
    return np.array([0.4 * ndtri(u), 0.85 + 0.1 * u + 0.25 * np.maximum(u - 0.5, 0)])


def draw_series(n: int, seed: int) -> dict[str, np.ndarray]:
    y = [0.0]
    for intercept, slope in autoregression(np.random.default_rng([n, seed]).random(n + 200)).T:
        y.append(intercept + slope * y[-1])
    return {"y": np.array(y[-n:]), "before": np.array(y[-n - 1 : -1])}


def table1(options: argparse.Namespace) -> Table:
    """Mean absolute errors times 100. The gain is paired, and is given with its standard error."""
    truth = autoregression(TAU_91)
    for n in options.rows:
        errors = []
        for seed in range(options.replicates):
            on_series = partial(sqr, "y ~ before", draw_series(n, seed), tau=TAU_91)
            by_bic = on_series()
            # The search for BIC has scored its candidates by AIC too.
            by_aic = on_series(spar=by_bic.criteria["aic"].idxmin())
            tables = by_bic.separate_params, by_aic.params, by_bic.params
            errors.append([100 * np.abs(t.to_numpy() - truth).mean(axis=1) for t in tables])
        names, totals = ("separate", "AIC", "BIC"), np.sum(errors, axis=2).T
        for name, mean, total in zip(names, np.mean(errors, axis=0), totals, strict=True):
            gain = totals[0] - total
            yield {
                "Rows, fit": f"{n}, {name}",
                "intercept": f"{mean[0]:.2f}",
                "slope": f"{mean[1]:.2f}",
                "total": f"{mean.sum():.2f}",
                "gain": f"{gain.mean():.2f} ± {gain.std() / np.sqrt(len(gain)):.2f}",
            }


def birthweight(options: argparse.Namespace) -> Table:
    """Without the natality file, on invented rows of the same shape."""
    data = pd.read_csv(options.birthweight) if options.birthweight else invented_births()
    for case, settings in (
        ("spar -1", {"spar": -1}),
        ("spar -1, non-crossing", {"spar": -1, "noncrossing": True}),
        ("spar by BIC", {}),
    ):
        seconds = stopwatch(partial(sqr, BIRTHWEIGHT, data, tau=TAU_91, **settings)).cpu
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        yield {
            f"{len(data):,} rows, 91 tau": case,
            "CPU s": f"{seconds:.1f}",
            "peak MB so far": f"{peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f}",
        }


def invented_births(n: int = 50_000) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((n, 3)) < [0.5, 0.2, 0.7], columns=["Boy", "Black", "Married"])
    data = data.astype(int).assign(
        Age=rng.integers(18, 46, n), Precare=rng.choice(4, n, p=[0.8, 0.02, 0.14, 0.04])
    )
    weight = 3200 + 110 * data.Boy - 200 * data.Black + 4 * data.Age + 450 * rng.standard_t(5, n)
    return data.assign(AgeSq=data.Age**2, BirthWeight=weight.round())


CASES = {"speed": speed, "gradient": gradient, "table1": table1, "birthweight": birthweight}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100, help="for table1")
    parser.add_argument("--rows", type=int, nargs="+", default=[200, 500], help="for table1")
    parser.add_argument("--birthweight", help="a CSV file with the columns of " + BIRTHWEIGHT)
    options = parse_cases(parser, CASES)
    print(machine())
    for name in options.cases:
        print()
        print_table(CASES[name](options))


if __name__ == "__main__":
    main()
