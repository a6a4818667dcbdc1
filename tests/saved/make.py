"""How the files here were made: ``python -m tests.saved.make``.

A file that exists is never written again, because it stands for what users have on their disks.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import qgrowth as qg
from qgrowth.methods.sheet.entry import quantile_sheet
from qgrowth.methods.sqr.entry import sqr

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
    "sheet": lambda data: quantile_sheet("y ~ ps(age, ndx=4)", data, tau=TAU, lam=(1, 1)),
    "sqr": lambda data: sqr("y ~ age + sex", data, tau=np.arange(1, 10) / 10, spar=0.5),
}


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
    return data


def answers(reference, rows):
    return {
        "predict": reference.predict(rows).to_numpy().tolist(),
        "z": reference.centiles(rows)["z"].tolist(),
        "chart": reference.chart({"age": [2, 7]}, z=Z).to_numpy().tolist(),
        "params": reference.params.to_numpy()[:2].tolist(),
    }


if __name__ == "__main__":
    if not (FOLDER / "rows.csv").exists():
        people(400, 0).iloc[:8].to_csv(FOLDER / "rows.csv", index=False)
    for name, fit_to in MODELS.items():
        if not (path := FOLDER / f"v1-{name}.json").exists():
            fit = fit_to(people(400, 0))
            fit.save(path)
            expected = answers(fit, pd.read_csv(FOLDER / "rows.csv"))
            path.with_suffix(".expected").write_text(json.dumps(expected) + "\n")
