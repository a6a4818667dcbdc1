"""How the files here were made: ``python -m tests.saved.make``.

A file that exists is never written again, because it stands for what users have on their disks.
Those of format 1 were written by qgrowth 0.1.0, of `MODELS` alone. Those of format 2 were written
by 0.2.0, which added `SINCE_FORMAT_TWO`, and those of format 3 by 0.3.0, which added
`SINCE_FORMAT_THREE`.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import qgrowth as qg

FOLDER = Path(__file__).parent
TAU = [0.1, 0.3, 0.5, 0.9]
Z = [-2.5, -0.2, 1.0, 3.0]
MODELS = {
    "terms": lambda data: qg.gcrq(
        "y ~ sex * dose + ps(age, by=sex, ndx=4, lam=1) + ps(age, by=dose, ndx=3, lam=1)"
        " + ps(C(site), lam=1) + ps(cbind(a, b), lam=1)",
        data,
        tau=TAU,
    ),
    "expressions": lambda data: qg.gcrq(
        "log(y) ~ poly(age, 2) + scale(a) + I(b > 0) + C(site) + seen + ps(sqrt(dose), lam=1)",
        data,
        tau=TAU,
    ),
    "transform": lambda data: qg.gcrq(
        "y ~ ps(age, monotone=True, lam=1)", data, tau=TAU, transform="log(y + 1)"
    ),
    "bounds": lambda data: qg.gcrq("words ~ ps(age, ndx=5, lam=1)", data, tau=TAU, bounds=(0, 20)),
    "ranges": lambda data: qg.gcrq(
        "y ~ age + I(a > 0) + ps(a, by=I(a > 0), ndx=3, lam=1)", data, tau=TAU
    ),
    "sheet": lambda data: qg.quantile_sheet("y ~ ps(age, ndx=4)", data, tau=TAU, lam=(1, 1)),
    "sqr": lambda data: qg.sqr("y ~ age + sex", data, tau=np.arange(1, 10) / 10, spar=0.5),
}
LMS = {"age": [0, 4, 4, 11], "L": [1, 0.5, 0.4, -1], "M": [14, 20, 19.5, 24], "S": 0.1}
CENTILES = {"age": [0, 5, 11], "P3": [10, 15, 18], "P50": [14, 20, 24], "P97": [19, 26, 31]}
SINCE_FORMAT_TWO = {
    "surface": lambda data: qg.gcrq("y ~ te(age, a, ndx=2, lam=1)", data, tau=TAU),
    "cyclic": lambda data: qg.gcrq("y ~ age + ps(dose, period=1, ndx=5, lam=1)", data, tau=TAU),
    "counts": lambda data: qg.gcrq("round(y) ~ age", data, tau=TAU, jitter=2, seed=0),
    "volume": lambda data: qg.quantile_sheet("y ~ te(age, a, ndx=1)", data, tau=TAU, lam=1),
    "lms": lambda data: qg.from_table(LMS, "y ~ age", tails="who"),
    "centiles": lambda data: qg.from_table(CENTILES, "y ~ age"),
    "adapted": lambda data: MODELS["transform"](data).adapt(data[:80], by="site"),
    "population": lambda data: qg.gcrq("y ~ age + ps(C(id))", data, tau=TAU).population(),
    "tracking": lambda data: qg.from_table(LMS, "y ~ age").tracking(data),
}
GRID = {"age": [0, 5, 11] * 2, "a": [-4.5] * 3 + [4.5] * 3, "M": [11, 17, 21, 17, 23, 28]}
SINCE_FORMAT_THREE = {
    "borrowed": lambda data: qg.gcrq("y ~ ps(age, monotone=True)", data, tau=0.5, borrow=True),
    "rounded": lambda data: qg.gcrq("round(y) ~ age", data, tau=TAU, rounding=1, jitter=2),
    "gaps": lambda data: qg.gcrq("y ~ ps(age, lam=0.1)", planned_visits(data), tau=TAU),
    "bct": lambda data: qg.from_table(LMS | {"tau": 6, "Delta": 2}, "y ~ age", family="BCT"),
    "bcpe": lambda data: qg.from_table(LMS | {"tau": 1.5}, "y ~ age", family="BCPE"),
    "cdc": lambda data: qg.from_table(LMS | {"sigma": 3}, "y ~ age", tails="cdc"),
    "bands": lambda data: qg.from_table(CENTILES | {"to": [5, 11, 12]}, "y ~ age", until="to"),
    "grid": lambda data: qg.from_table(GRID | {"L": 1, "S": 0.1}, "y ~ age + a"),
    "tracking-table": lambda data: qg.from_table(LMS, "y ~ age").tracking_from_table(
        pd.DataFrame([[1, 0.8, 0.7], [0.8, 1, 0.9], [0.7, 0.9, 1]], [1, 4, 10], [1, 4, 10])
    ),
}


def planned_visits(data):
    """Four ages, with a steep rise after the first."""
    age = 1 + 3 * (data.age // 2.6)
    return data.assign(age=age, y=data.y - 30 / age**2)


def people(count, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.uniform(1, 10, count),
            "dose": rng.uniform(1, 2, count),
            "a": rng.normal(size=count),
            "b": rng.normal(size=count),
            "sex": rng.choice(["girl", "boy"], count),
            "site": rng.integers(1, 5, count),
            "seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, count), "D"),
        }
    )
    data["y"] = 10 + 3 * np.sqrt(data["age"]) + data["a"] + rng.gamma(4, size=count)
    data["words"] = np.clip(5 * data["age"] - 15 + 4 * rng.normal(size=count), 0, 20)
    data["id"] = np.arange(count) // 4
    return data


def answers(reference, rows):
    if isinstance(reference, qg.Tracking):
        return {
            "gain": reference.scores(rows.assign(id=1))["gain_z"].dropna().tolist(),
            "forecast": reference.forecast(rows[:3].assign(id=1), 9.9).to_numpy().tolist(),
        }
    return {
        "predict": reference.predict(rows).to_numpy().tolist(),
        "z": reference.centiles(rows)["z"].tolist(),
        "chart": reference.chart({"age": [2, 7]}, z=Z).to_numpy().tolist(),
        "params": reference.params.to_numpy()[:2].tolist(),
    }


if __name__ == "__main__":
    if not (FOLDER / "rows.csv").exists():
        people(400, 0).iloc[:8].to_csv(FOLDER / "rows.csv", index=False)
    for name, fit_to in (MODELS | SINCE_FORMAT_TWO | SINCE_FORMAT_THREE).items():
        path = FOLDER / f"v3-{name}.json"
        if not path.exists():
            fit = fit_to(people(400, 0))
            fit.save(path, description="Invented people", units={"age": "years"})
            expected = answers(fit, pd.read_csv(FOLDER / "rows.csv"))
            path.with_suffix(".expected").write_text(json.dumps(expected) + "\n")
