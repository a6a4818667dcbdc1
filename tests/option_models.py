"""The options of `gcrq`, and for any set of them a sample in which each one matters.

The underlying measure is lognormal around a curve that stops rising at age 8. Its z-score is the
sum of a site's effect and a row's own. Both are spread evenly, not drawn at random, so a small
sample lies close to the truth and the tests can be strict.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

import qgrowth as qg

TAU = np.array([0.2, 0.5, 0.8])
ROWS = 288
SITES = 24
STRATA = 4
LOG_SD = 0.15
SITE_SD = 0.6
OWN_SD = 0.8
# With weights, the rows' own z-scores are sampled around this mean. The weights undo it.
TILT = 0.45
BOUNDS = (12.0, 22.0)
STEP = 2.0
FLAT_AT = pd.DataFrame({"age": [9.0], "sex": "F", "site": 0})


def flat_at_nine(curve):
    return [curve.slope("age", FLAT_AT) == 0]


# Each option's keywords. Those with none change the formula.
OPTIONS = {
    "weights": {"weights": "w"},
    "cluster": {"cluster": "cluster"},
    "strata": {"strata": "stratum"},
    "transform": {"transform": "log"},
    "bounds": {"bounds": BOUNDS},
    "jitter": {"jitter": 3},
    "rounding": {"rounding": STEP, "jitter": 2},
    "borrow": {"borrow": True},
    "constraints": {"constraints": flat_at_nine},
    "cv": {"select": "cv", "folds": 3},
    "solver": {"solver": "CLARABEL"},
    "crossing": {"noncrossing": False},
    "own_lambdas": {"single_lambda": False},
    "monotone": {},
    "squared": {},
    "by": {},
    "intercepts": {},
    "fixed_lam": {},
}


def even_normal(count):
    scores = ndtri((np.arange(count) + 0.5) / count)
    return scores / scores.std()


@dataclass(frozen=True)
class Model:
    """A set of options, with its sample, its fit and its truth."""

    options: frozenset

    def __contains__(self, option):
        return option in self.options

    def __str__(self):
        return "+".join(option for option in OPTIONS if option in self)

    @property
    def counts(self):
        """With `rounding`, `jitter` only sets the number of samples."""
        return "jitter" in self and "rounding" not in self

    @property
    def limits(self):
        return BOUNDS if "bounds" in self else (-np.inf, np.inf)

    # The truth.

    def underlying(self, rows, z):
        """The measure at each row's z-score in the whole population."""
        median = 20 - 12 * (np.maximum(8 - rows.age, 0) / 8) ** 2
        if "by" in self:
            median = median * np.where(rows.sex == "M", 1.2 - 0.03 * np.minimum(rows.age, 8), 1)
        return np.asarray(median * np.exp(LOG_SD * z))

    def reported(self, underlying):
        """A quantile of the measure, as a chart should give it."""
        if self.counts:
            underlying = np.floor(underlying)
        return np.clip(underlying, *self.limits)

    def recorded(self, underlying):
        if "rounding" in self:
            underlying = STEP * np.round(underlying / STEP)
        return self.reported(underlying)

    def true_curves(self, rows, *, within_sites):
        columns = []
        for z in ndtri(TAU):
            if within_sites:
                z = rows.site_effect + OWN_SD * z
            columns.append(self.reported(self.underlying(rows, z)))
        return np.column_stack(columns)

    # Samples.

    def sample(self, count, *, tilted=False, seed=0):
        """Each site's rows span the ages. A stratum holds sites with similar effects."""
        rng = np.random.default_rng(seed)
        number = np.arange(count)
        site = np.concatenate([rng.permutation(SITES) for _ in range(count // SITES)])
        stratum, within_stratum = np.divmod(site, SITES // STRATA)

        # Multiples of an irrational number fill the unit interval evenly at every age.
        ranks = (number * np.sqrt(2) % 1).argsort().argsort()
        own = even_normal(count)[ranks] + TILT * tilted
        rows = pd.DataFrame(
            {
                "age": 10 * (number + rng.random(count)) / count,
                "sex": np.resize(["F", "M"], count),
                "site": site,
                "stratum": stratum,
                # A survey numbers its clusters afresh in each stratum.
                "cluster": within_stratum if "strata" in self else site,
                "w": np.exp(-TILT * own),
                "site_effect": SITE_SD * even_normal(SITES)[site],
                "own": own,
            }
        )
        rows["z"] = rows.site_effect + OWN_SD * own
        rows["y"] = self.recorded(self.underlying(rows, rows.z))
        return rows

    @cached_property
    def data(self):
        return self.sample(ROWS, tilted="weights" in self)

    @cached_property
    def fresh(self):
        """Other people of the same sites, within the ages of the fit."""
        rows = self.sample(2 * ROWS, seed=1)
        return rows[rows.age.between(0.2, 9.8)]

    # The fit.

    @property
    def formula(self):
        smooth = ["age", "ndx=5"]
        if "monotone" in self:
            smooth.append("monotone=True")
        if "squared" in self:
            smooth.append("penalty='l2'")
        if "fixed_lam" in self:
            smooth.append("lam=0.1")
        if "by" in self:
            smooth.append("by=sex")
        terms = [f"ps({', '.join(smooth)})"]
        if "by" in self:
            terms.insert(0, "sex")
        if "intercepts" in self:
            terms.append("ps(C(site))")
        return "y ~ " + " + ".join(terms)

    @property
    def keywords(self):
        keywords = {"tau": TAU}
        for option in reversed(OPTIONS):
            if option in self:
                keywords |= OPTIONS[option]
        return keywords

    def fitted_to(self, data, **changes):
        return qg.gcrq(self.formula, data, **(self.keywords | changes))

    @cached_property
    def fit(self):
        return self.fitted_to(self.data)
