"""Time and peak memory of large problems, each in a fresh process with one thread.

python -m benchmarks.scale
python -m benchmarks.scale registry million
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import qgrowth as qg
from benchmarks.populations import POPULATIONS, TAU
from benchmarks.report import ONE_THREAD, Seconds, machine, parse_cases, print_table, stopwatch
from benchmarks.speed import CHART, EVERY_CENTILE

HEIGHT = POPULATIONS["height"]
Call = Callable[[], Any]


def chart(rows: int, formula: str = CHART, tau: tuple[float, ...] = TAU) -> Call:
    return partial(qg.gcrq, formula, HEIGHT.draw(rows=rows), tau=tau, progress=False)


def subjects(children: int, visits: int) -> Call:
    """A smooth of age, and a penalised intercept for each child."""
    data = qg.datasets.simulate_growth(children, seed=1, visits=visits)
    return partial(qg.gcrq, "height ~ ps(age) + ps(C(id))", data, tau=0.5, progress=False)


def score(rows: int) -> Call:
    """A response of 13 whole values, so that most curves lie on thousands of ties."""
    rng = np.random.default_rng(0)
    x = rng.uniform(2, 18, rows)
    y = np.clip(np.round(rng.normal(1 + 10 * np.sqrt(x / 18), 2)), 0, 12)
    return partial(qg.gcrq, CHART, {"x": x, "y": y}, tau=TAU, progress=False)


def root_curve(rows: int, response: str = "plain") -> Call:
    """A root of x with noise: as it is, with a fifth of it on a floor, or rounded to 13 values."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 20, rows)
    y = np.sqrt(x) + rng.normal(size=rows)
    options: dict[str, Any] = {}
    if response == "floor":
        floor = np.quantile(y, 0.2)
        y = np.maximum(y, floor)
        options["bounds"] = (floor, None)
    elif response == "tied":
        y = np.clip(np.round(1.5 * y), 0, 12)
    return partial(qg.gcrq, "y ~ ps(x)", {"x": x, "y": y}, tau=TAU, progress=False, **options)


def constrained(points: int) -> Call:
    """A median that must rise at every point of a fine grid."""
    data = HEIGHT.draw(rows=1000)
    low, high = data["x"].quantile([0.01, 0.99])
    grid = {"x": np.linspace(low, high, points)}

    def rising(curve: Any) -> list[Any]:
        return [curve.slope("x", grid) >= 0]

    return partial(qg.gcrq, "y ~ ps(x)", data, tau=0.5, constraints=rising, progress=False)


def surface(rows: int, intervals: int) -> Call:
    """A surface with about half as many splines as rows."""
    rng = np.random.default_rng(0)
    a, b = rng.uniform(size=(2, rows))
    data = {"a": a, "b": b, "y": np.sin(3 * a) * np.cos(4 * b) + rng.normal(0, 0.3, rows)}
    return partial(qg.gcrq, f"y ~ te(a, b, ndx={intervals})", data, progress=False)


def sites(rows: int, levels: int) -> Call:
    """A smooth of its own for each of many levels."""
    data = HEIGHT.draw(rows=rows)
    site = np.random.default_rng(0).integers(levels, size=rows)
    data = data.assign(g=[f"site {k}" for k in site], y=data["y"] + 3 * np.sin(site))
    return partial(qg.gcrq, "y ~ g + ps(x, by=g)", data, tau=TAU, progress=False)


def squared(rows: int) -> Call:
    """A criterion over three squared penalties, with few rows."""
    rng = np.random.default_rng(0)
    data = {name: rng.uniform(0, 20, rows) for name in ("a", "b", "c")}
    data["y"] = np.sqrt(data["a"]) + np.sin(data["b"] / 3) + rng.normal(size=rows)
    formula = "y ~ " + " + ".join(f"ps({name}, penalty='l2')" for name in "abc")
    return partial(qg.gcrq, formula, data, tau=TAU, select="cv", folds=5, progress=False)


def on_new_rows(method: str, rows: int) -> Call:
    """A method of a fitted chart, given new rows within its range."""
    fit = chart(3000)()
    new = HEIGHT.draw(1, rows=rows)
    new["x"] = np.clip(new["x"], *HEIGHT.draw(rows=3000)["x"].agg(["min", "max"]))
    return partial(getattr(fit, method), new)


class Case(NamedTuple):
    description: str
    prepare: Callable[[], Call]
    target: str = ""


CASES = {
    "registry": Case("100,000 rows, 7 tau", lambda: chart(100_000)),
    "million": Case("1,000,000 rows, 7 tau", lambda: chart(10**6), "12 x registry; 1,500 MB"),
    "score": Case("100,000 rows of a 13-valued score", lambda: score(100_000), "5 x registry"),
    "one-smooth": Case("ps(x), 100,000 rows", lambda: chart(100_000, "y ~ ps(x)")),
    "sites": Case(
        "g + ps(x, by=g), 50 levels, 100,000 rows", lambda: sites(100_000, 50), "30 x one-smooth"
    ),
    "squared": Case(
        "three squared penalties by cross-validation, 64 rows", lambda: squared(64), "5 s"
    ),
    "every-centile": Case("25,000 rows, 99 tau", lambda: chart(25_000, tau=EVERY_CENTILE)),
    "rich-basis": Case("20,000 rows, ndx=100, 7 tau", lambda: chart(20_000, "y ~ ps(x, ndx=100)")),
    "subjects": Case("ps(C(id)), 3,000 levels, 12,000 rows, median", lambda: subjects(3000, 4)),
    "levels": Case(
        "ps(C(id)), 100,000 levels, 200,000 rows, median", lambda: subjects(100_000, 2), "2,000 MB"
    ),
    "constraints": Case("40,000 rows of constraints", lambda: constrained(40_000), "600 MB"),
    "plain": Case("a root of x, 100,000 rows, 7 tau", lambda: root_curve(100_000)),
    "floor": Case("plain, a fifth on a floor", lambda: root_curve(100_000, "floor"), "5 x plain"),
    "tied": Case("plain, rounded to 13 values", lambda: root_curve(100_000, "tied"), "5 x plain"),
    "plain-million": Case("a root of x, 1,000,000 rows, 7 tau", lambda: root_curve(10**6)),
    "borrow-million": Case(
        "plain-million, borrowing",
        lambda: partial(root_curve(10**6), borrow=True),
        "15 s; 1,500 MB",
    ),
    "floor-million": Case(
        "plain-million, a fifth on a floor", lambda: root_curve(10**6, "floor"), "5 x plain-million"
    ),
    "surface": Case("te(a, b, ndx=28), 2,000 rows, 5 tau", lambda: surface(2000, 28), "10 s"),
    "predict": Case("1,000,000 new rows, 7 tau", lambda: on_new_rows("predict", 10**6), "1 s"),
    "centiles": Case("1,000,000 new rows, 7 tau", lambda: on_new_rows("centiles", 10**6)),
}


def run(name: str) -> tuple[Seconds, float]:
    """The call's time, and the whole process's peak megabytes, with imports and data."""
    chart(500)()  # loads whatever is imported on first use
    spent = stopwatch(CASES[name].prepare())
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return spent, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6


def main() -> None:
    options = parse_cases(argparse.ArgumentParser(description=__doc__.splitlines()[0]), CASES)
    os.environ.update(ONE_THREAD)
    times: dict[str, Seconds] = {}

    def rows() -> Iterator[dict[str, str]]:
        for name in options.cases:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                times[name], megabytes = process.submit(run, name).result()
            yield {
                "Case": f"{name}: {CASES[name].description}",
                "Wall, s": f"{times[name].wall:.3g}",
                "CPU, s": f"{times[name].cpu:.3g}",
                "Peak, MB": f"{megabytes:,.0f}",
                "At most": CASES[name].target,
            }

    print_table(rows())
    if {"registry", "million"} <= times.keys():
        wall, cpu = np.divide(times["million"], times["registry"])
        print(f"\nTen times the rows take {wall:.1f} times as long ({cpu:.1f} in CPU time).")
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
