"""How often `check()` blames a sound chart, and how often it finds each kind of fault.

python -m benchmarks.findings [sound] [faults] [new] [--samples N] [--first-sample N]

A sound chart is one whose model can describe its population. At most 5% should get any finding.
A fault counts as found only if the finding or its advice names the right cause.
"""

from __future__ import annotations

import argparse
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

import qgrowth as qg
from benchmarks.report import parse_cases, print_table
from qgrowth.errors import CheckWarning

SIZES = (300, 1500)
FORMULA = "y ~ ps(age)"

Study = tuple[pd.DataFrame, dict[str, Any]]
"""Rows, and the keywords of `gcrq` that differ from the usual ones."""
Draw = Callable[[Generator, int], Study]


def weights_in_kg(rng: Generator, z: NDArray, spread: float = 0.15) -> pd.DataFrame:
    """Children of 2 to 18 years whose log weights have these standard scores."""
    age = rng.uniform(2, 18, len(z))
    return pd.DataFrame({"age": age, "y": np.exp(1.8 + 0.55 * np.sqrt(age) + spread * z)})


def heights_in_cm(rng: Generator, z: NDArray) -> pd.DataFrame:
    age = rng.uniform(2, 18, len(z))
    return pd.DataFrame({"age": age, "y": 72 + 9 * age - 0.18 * age**2 + (3 + 0.2 * age) * z})


# Sound charts.


def normal(rng: Generator, n: int) -> Study:
    return heights_in_cm(rng, rng.normal(size=n)), {}


def skewed(rng: Generator, n: int) -> Study:
    return weights_in_kg(rng, rng.normal(size=n), spread=0.35), {}


def heavy_tailed(rng: Generator, n: int) -> Study:
    return heights_in_cm(rng, rng.standard_t(4, n)), {}


def heavy_tailed_with_nine_centiles(rng: Generator, n: int) -> Study:
    return heights_in_cm(rng, rng.standard_t(4, 2 * n)), {"tau": "uk"}


def rounded_and_sorted(rng: Generator, n: int) -> Study:
    return weights_in_kg(rng, rng.standard_t(6, n)).round().sort_values(["age", "y"]), {}


def weighted(rng: Generator, n: int) -> Study:
    return normal(rng, n)[0], {"weights": rng.lognormal(0, 0.8, n)}


def repeated_visits(rng: Generator, n: int) -> Study:
    child = np.arange(n) // 5
    z = 0.9 * rng.normal(size=n)[child] + 0.44 * rng.normal(size=n)
    return heights_in_cm(rng, z), {"cluster": child}


def survey(rng: Generator, n: int) -> Study:
    """Two towns in each of 15 strata, with weights."""
    town = rng.integers(30, size=n)
    z = 0.3 * rng.normal(size=30)[town] + 0.95 * rng.normal(size=n)
    design = {"weights": rng.lognormal(0, 0.5, n), "cluster": town % 2, "strata": town // 2}
    return heights_in_cm(rng, z), design


def two_sexes(rng: Generator, n: int) -> Study:
    data, _ = unmodelled_sexes(rng, n)
    return data, {"formula": "y ~ sex + ps(age, by=sex)"}


def stated_ceiling(rng: Generator, n: int) -> Study:
    return ceiling(rng, n)[0], {"bounds": (None, 170)}


def counts(rng: Generator, n: int) -> Study:
    age = rng.uniform(2, 18, n)
    return pd.DataFrame({"age": age, "y": rng.poisson(1 + age / 3)}), {"jitter": 5}


SOUND: list[Draw] = [
    normal,
    skewed,
    heavy_tailed,
    heavy_tailed_with_nine_centiles,
    rounded_and_sorted,
    weighted,
    repeated_visits,
    survey,
    two_sexes,
    stated_ceiling,
    counts,
]


# Faults.


def straight_line(rng: Generator, n: int) -> Study:
    return normal(rng, n)[0], {"formula": "y ~ age", "borrow": False}


def lam_too_large(rng: Generator, n: int) -> Study:
    data, _ = normal(rng, n)
    spurt = 15 / (1 + np.exp(-2 * (data.age - 12)))
    return data.assign(y=data.y + spurt), {"formula": "y ~ ps(age, lam=1e4)"}


def wrong_constraint(rng: Generator, n: int) -> Study:
    age = rng.uniform(2, 18, n)
    y = 16 + 0.08 * (age - 8) ** 2 + rng.normal(size=n)
    return pd.DataFrame({"age": age, "y": y}), {"formula": "y ~ ps(age, monotone=True)"}


def unmodelled_sexes(rng: Generator, n: int) -> Study:
    data, _ = normal(rng, n)
    sex = rng.choice(["F", "M"], n)
    spurt = 12 * (sex == "M") / (1 + np.exp(13 - data.age))
    return data.assign(sex=sex, y=data.y + spurt), {"formula": "y ~ sex + ps(age)"}


def ceiling(rng: Generator, n: int) -> Study:
    data, _ = normal(rng, n)
    return data.assign(y=data.y.clip(upper=170)), {}


def zeros_for_missing(rng: Generator, n: int) -> Study:
    data, _ = skewed(rng, n)
    return data.assign(y=data.y.where(np.arange(n) >= n // 50, 0)), {}


def coarse_steps(rng: Generator, n: int) -> Study:
    age = rng.uniform(50, 90, n)
    y = rng.normal(0.8 + 0.002 * age, 0.12).round(1)
    return pd.DataFrame({"age": age, "y": y}), {}


def some_in_pounds(rng: Generator, n: int) -> Study:
    data = weights_in_kg(rng, rng.normal(size=n))
    return data.assign(y=data.y.where(np.arange(n) >= n // 25, 2.2046 * data.y)), {}


def copied_rows(rng: Generator, n: int) -> Study:
    data = normal(rng, n)[0].round(1)
    return pd.concat([data, data.head(n // 5)]), {}


def outlier_at_the_start(rng: Generator, n: int) -> Study:
    """The youngest child is 8 SDs too tall."""
    data, _ = normal(rng, n)
    data.loc[data.age.idxmin(), "y"] = 89.5 + 8 * 3.4
    return data, {"tau": "uk"}


# Each with the words that name its cause or its cure.
FAULTS: dict[Draw, str] = {
    straight_line: r"ps\(age\)",
    lam_too_large: "Leave out its lam",
    wrong_constraint: "without monotone",
    unmodelled_sexes: "by=sex",
    ceiling: r"bounds=\(None, 170\)",
    zeros_for_missing: "code",
    coarse_steps: r"rounding=0\.1",
    some_in_pounds: "second unit",
    copied_rows: "join",
    outlier_at_the_start: r"116\.7",
}


def findings(draw: Draw, rows: int, sample: int) -> str:
    """The text of one chart's findings. Every other sample is fitted with borrowing."""
    data, keywords = draw(np.random.default_rng([sample, rows]), rows)
    keywords = {"formula": FORMULA, "tau": "who", "borrow": sample % 2 == 1} | keywords
    table = qg.gcrq(data=data, **keywords).check()
    return " ".join(table.to_numpy().ravel())


def rates(words: dict[Draw, str], title: str, samples: range) -> Iterator[dict[str, str]]:
    """The share of charts whose findings hold the words."""
    for draw, pattern in words.items():
        row = {title: draw.__name__.replace("_", " ")}
        for rows in SIZES:
            found = [bool(re.search(pattern, findings(draw, rows, sample))) for sample in samples]
            row[f"{rows:,} rows"] = f"{np.mean(found):.0%}"
        yield row


# New rows on a chart of infants.


def infants(rng: Generator, n: int, oldest: float = 12) -> pd.DataFrame:
    months = rng.uniform(0, oldest, n)
    median = 3.3 + 4.2 * (1 - np.exp(-months / 3.2)) + 0.18 * months
    return pd.DataFrame({"age": months, "y": median * rng.lognormal(0, 0.12, n)})


# Each change to the new rows, with the words that a warning must hold.
SLIPS: dict[str, tuple[Callable[[pd.DataFrame], pd.DataFrame], str]] = {
    "none (any warning)": (lambda data: data, "."),
    "years for months": (lambda data: data.assign(age=data.age / 12), "years on a chart in months"),
    "days for months": (lambda data: data.assign(age=data.age * 30.44), "days on a chart in mon"),
    "completed months": (lambda data: data.assign(age=data.age // 1), "cut to whole steps"),
    "pounds": (lambda data: data.assign(y=data.y * 2.2046), "pounds"),
    "0.7 SD lighter": (lambda data: data.assign(y=data.y * np.exp(-0.084)), "patients"),
}


def rates_for_new_rows(samples: range) -> Iterator[dict[str, str]]:
    charts = [qg.gcrq(FORMULA, infants(np.random.default_rng(k), 1500, 24)) for k in samples]
    for name, (slip, pattern) in SLIPS.items():
        row = {"Slip in new rows named": name}
        for rows in 100, 1000:
            found = []
            for sample, chart in zip(samples, charts, strict=True):
                data = slip(infants(np.random.default_rng([sample, rows]), rows))
                with warnings.catch_warnings(record=True) as seen:
                    warnings.simplefilter("always", CheckWarning)
                    chart.centiles(data)
                found.append(any(re.search(pattern, str(warning.message)) for warning in seen))
            row[f"{rows:,} rows"] = f"{np.mean(found):.0%}"
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--first-sample", type=int, default=0)
    options = parse_cases(parser, ["sound", "faults", "new"])
    samples = range(options.first_sample, options.first_sample + options.samples)
    warnings.simplefilter("ignore", qg.QGrowthWarning)

    tables = {
        "sound": rates(dict.fromkeys(SOUND, "."), "Sound charts with a finding", samples),
        "faults": rates(FAULTS, "Fault named", samples),
        "new": rates_for_new_rows(samples),
    }
    for case in options.cases:
        print_table(tables[case])
        print()


if __name__ == "__main__":
    main()
