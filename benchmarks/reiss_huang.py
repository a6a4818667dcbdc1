"""Table 1 of Reiss and Huang (2012): prediction error under each way of choosing `lam`.

    python -m benchmarks.reiss_huang [--replicates 100] [normal double-exponential t3]
    python -m benchmarks.reiss_huang --methods simulated --replicates 20

Each sample is 200 rows of sin(2 pi x) plus noise, and each tau is fitted on its own, with 30
cubic B-splines, the curvature penalty and five folds. The paper averages the check loss over
10,000 new rows; here its expectation is integrated, which takes the noise out of that step.
The paper's likelihood column stands beside both its own algorithm, "simulated", and the Laplace
approximation. Its slash noise has no mean, so no expected loss, and its mixture's figures are
four times those of the mixture that it describes. Both are left out.
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import qgrowth as qg
from benchmarks.report import machine, parse_cases, print_table, stopwatch

ROWS = 200
TAU = (0.01, 0.05, 0.2, 0.5)
# Over the published error, by tau, for CV and the Laplace approximation. Simulated may be 10% over.
ALLOWED = (1.10, 1.10, 1.02, 1.02)
NOISE = {"normal": stats.norm(), "double-exponential": stats.laplace(), "t3": stats.t(3)}
SPLINE = "y ~ ps(x, ndx=27, penalty='curvature')"
METHODS: dict[str, dict[str, Any]] = {
    "CV": {"formula": SPLINE, "select": "cv", "folds": 5},
    "likelihood": {"formula": SPLINE, "select": "likelihood"},
    "simulated": {"formula": SPLINE, "select": "simulated"},
    "SIC": {"formula": SPLINE, "select": "sic"},
    "GACV": {"formula": SPLINE, "select": "gacv"},
    "default": {"formula": "y ~ ps(x)"},
}
# 1000 times the prediction error at each tau, for CV, likelihood, SIC and GACV.
COLUMN = {"CV": 0, "likelihood": 1, "simulated": 1, "SIC": 2, "GACV": 3}
PUBLISHED = {
    "normal": [(32, 37, 74, 98), (112, 111, 133, 153), (292, 289, 290, 317), (409, 407, 412, 419)],
    "double-exponential": [
        (56, 65, 139, 152),
        (171, 173, 220, 232),
        (391, 388, 391, 427),
        (506, 504, 513, 507),
    ],
    "t3": [(81, 96, 177, 190), (205, 208, 268, 280), (432, 429, 434, 464), (565, 562, 572, 568)],
}
NEW_X = (np.arange(500) + 0.5) / 500


def expected_loss(noise: str, offset: NDArray, tau: NDArray) -> NDArray:
    """E rho(e - c) = E (e - c)+ + (1 - tau) c, for noise e with mean zero."""
    law = NOISE[noise]
    upper_moment = {
        "normal": 1,
        "double-exponential": 1 + np.abs(offset),
        "t3": (3 + offset**2) / 2,
    }[noise] * law.pdf(offset)
    return upper_moment - offset * law.sf(offset) + (1 - tau) * offset


def draw(noise: str, replicate: int) -> dict[str, NDArray]:
    rng = np.random.default_rng([2012, replicate])
    x = rng.uniform(size=ROWS)
    return {"x": x, "y": np.sin(2 * np.pi * x) + NOISE[noise].rvs(ROWS, random_state=rng)}


def prediction_errors(noise: str, method: str, replicate: int) -> NDArray:
    """Equation 17 at each tau, times 1000."""
    data = draw(noise, replicate)
    fit = qg.gcrq(data=data, tau=TAU, noncrossing=False, single_lambda=False, **METHODS[method])
    offset = fit.predict({"x": NEW_X}).to_numpy() - np.sin(2 * np.pi * NEW_X)[:, None]
    return 1000 * expected_loss(noise, offset, np.array(TAU)).mean(axis=0)


def accuracy(noises: list[str], methods: list[str], replicates: int) -> Iterator[dict[str, str]]:
    for noise in noises:
        errors = {
            method: np.mean([prediction_errors(noise, method, r) for r in range(replicates)], 0)
            for method in methods
        }
        for i, (tau, allowed) in enumerate(zip(TAU, ALLOWED, strict=True)):
            published = {m: PUBLISHED[noise][i][COLUMN[m]] for m in methods if m in COLUMN}
            row = {"noise": noise, "tau": f"{tau:g}"}
            row |= {method: f"{error[i]:.1f}" for method, error in errors.items()}
            row |= {method: f"{row[method]} ({figure})" for method, figure in published.items()}
            ratios = {"CV": allowed, "likelihood": allowed, "simulated": 1.10}
            missed = [m for m in published if errors[m][i] > ratios.get(m, np.inf) * published[m]]
            yield row | {"target": f"missed by {', '.join(missed)}" if missed else "met"}


def speed(noises: list[str], methods: list[str]) -> Iterator[dict[str, str]]:
    for method in methods:
        options = METHODS[method]
        seconds = [
            stopwatch(partial(qg.gcrq, data=draw(noise, replicate), tau=tau, **options)).cpu
            for noise, tau, replicate in itertools.product(noises, TAU, range(2))
        ]
        yield {"method": method, "mean": f"{np.mean(seconds):.3f}", "most": f"{max(seconds):.3f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parse_cases(parser, NOISE)
    warnings.simplefilter("ignore", qg.QGrowthWarning)  # Two rows lie beyond tau 0.01.
    print(f"1000 x prediction error over {options.replicates} samples (published in brackets).\n")
    print_table(accuracy(options.cases, options.methods, options.replicates))
    print("\nCPU seconds for one fit with its selection (target: under 1; simulated, under 5).\n")
    print_table(speed(options.cases, options.methods))
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
