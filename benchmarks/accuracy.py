"""The distance of gcrq's curves from known centiles, and held-out loss on real data.

python -m benchmarks.accuracy [--first-sample N] [--dutch-boys CSV]
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd

import qgrowth as qg
from benchmarks.populations import FURTHER, POPULATIONS, SAMPLES, STANDARD, TAU

SETTINGS = {
    "`ndx=9`": ("y ~ ps(x, ndx=9)", {}),
    "defaults": ("y ~ ps(x)", {}),
    '`penalty="l2"`': ('y ~ ps(x, penalty="l2")', {}),
    '`select="cv"`': ("y ~ ps(x)", {"select": "cv"}),
    "`single_lambda=False`": ("y ~ ps(x)", {"single_lambda": False}),
    "`borrow=True`": ("y ~ ps(x)", {"borrow": True}),
}
# Mean errors on samples 0 to 11 of the standard populations: quantregGrowth 1.7-1 with its
# defaults, and gamlss 5.5-0 with a family picked for each.
PEERS = {
    "quantregGrowth": [0.0655384, 0.0618845, 0.0895229, 0.0523769, 0.568372, 0.261385, 9.52691],
    "gamlss": [0.0495441, 0.0483559, 0.105203, 0.0280715, 0.547958, 0.227872, 11.6357],
}


def errors(first_sample: int) -> pd.DataFrame:
    table = pd.DataFrame(index=list(SETTINGS), columns=list(POPULATIONS), dtype=float)
    for name, population in POPULATIONS.items():
        draws = [population.draw(first_sample + sample) for sample in range(SAMPLES)]
        for label, (formula, options) in SETTINGS.items():
            fits = (qg.gcrq(formula, data, tau=TAU, **options).fittedvalues for data in draws)
            table.loc[label, name] = np.mean(list(map(population.error, draws, fits)))
    return table


def print_ratios(table: pd.DataFrame, base: str) -> None:
    ratios = table / table.loc[base]
    ratios["geometric mean"] = np.exp(np.log(ratios).mean(axis=1))
    print_table(ratios.map("{:.2f}".format), f"Error relative to {base}")


def print_table(table: pd.DataFrame, corner: str) -> None:
    print(f"| {corner} | {' | '.join(table.columns)} |\n|---|{'---:|' * table.shape[1]}")
    for label, row in table.iterrows():
        print(f"| {label} | {' | '.join(row)} |")
    print()


def held_out_loss(boys: pd.DataFrame, response: str, borrow: bool) -> str:
    """Fit the odd rows and score the even ones; in brackets, infants under six months."""
    training, held_out = (boys.iloc[first::2].dropna(subset=["age", response]) for first in (0, 1))
    held_out = held_out[held_out.age.between(training.age.min(), training.age.max())]
    fit = qg.gcrq(f"{response} ~ ps(age)", training, tau=TAU, borrow=borrow)
    residual = held_out[[response]].to_numpy() - fit.predict(held_out).to_numpy()
    loss = (residual * (np.array(TAU) - (residual < 0))).mean(axis=1)
    return f"{loss.mean():.4f} ({loss[held_out.age < 0.5].mean():.3f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-sample", type=int, default=0, help="0 compares with the peers")
    parser.add_argument("--dutch-boys", help="a CSV with columns age, hgt, wgt and hc")
    arguments = parser.parse_args()
    if arguments.dutch_boys:
        boys, settings = pd.read_csv(arguments.dutch_boys), {"defaults": False, "borrow": True}
        losses = {
            response: [held_out_loss(boys, response, borrow) for borrow in settings.values()]
            for response in ("hgt", "wgt", "hc")
        }
        print_table(pd.DataFrame(losses, index=list(settings)), "Held-out loss")
    table = errors(arguments.first_sample)
    if arguments.first_sample == 0:
        peers = pd.DataFrame(PEERS, index=list(STANDARD)).T
        print_ratios(pd.concat([peers, table[list(STANDARD)]]), "quantregGrowth")
    else:
        print_ratios(table[list(STANDARD)], "`ndx=9`")
    print_ratios(table[list(FURTHER)], "`ndx=9`")


if __name__ == "__main__":
    main()
