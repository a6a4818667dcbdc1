"""Rows that are copies of others, as after a join on a key that is not unique.

Rounded values coincide by chance too. Among rows with nearly the same response, though, those that
share their covariates should share the exact response no more often than the others do.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.checks.finding import Finding, which_rows
from qgrowth.checks.fitted import Fitted

# The identical pairs must be so many times what chance gives, which leaves room for the
# approximation. By trial, real sets of growth, laboratory and test data reach 1.33 times.
EXCESS = 1.5
# They must be this unlikely too. Copies of under 2% of the rows do no harm. Both are conventions.
CHANCE = 1e-4
LEAST_SHARE = 0.02
# So many different rows cannot all be repeated the same number of times by chance.
FEWEST_DISTINCT = 20


def copied_rows(fitted: Fitted) -> Iterator[Finding]:
    """More identical rows than rounding explains."""
    sample = fitted.sample
    covariates = _joint_codes([*sample.columns.values(), *sample.labels.values(), sample.weights])
    # Rows at a floor or a ceiling are rightly the same, so each gets a code of its own.
    at_end = (sample.y == fitted.ordered[0]) | (sample.y == fitted.ordered[-1])
    covariates = np.where(at_end, -1 - np.arange(len(at_end)), covariates)
    identical = _joint_codes([covariates, sample.y])
    repeats = np.bincount(identical)
    n_copies = len(identical) - len(repeats)
    if n_copies < LEAST_SHARE * len(identical):
        return

    inner_repeats = repeats[np.unique(identical[~at_end])]
    all_repeated_alike = len(inner_repeats) >= FEWEST_DISTINCT and np.gcd.reduce(inner_repeats) > 1
    observed = np.sum(repeats * (repeats - 1) // 2)
    allowed = EXCESS * _pairs_by_chance(fitted, covariates)
    if all_repeated_alike or special.pdtrc(observed - 1, allowed) < CHANCE:
        yield Finding(
            f"{n_copies:,} of the {len(identical):,} rows are identical to another in every column "
            "of the model, far more than rounding explains",
            which_rows(sample, repeats[identical] > 1),
            "Copies make the curves too rough and their bands too narrow. Look for a join on a key "
            "that is not unique, remove the duplicates, and refit.",
        )


def _pairs_by_chance(fitted: Fitted, covariates: Array) -> float:
    """The identical pairs to expect if responses were shuffled within narrow bins."""
    # Across a bin of one SD, the distribution at any covariates is nearly flat.
    width = np.quantile(fitted.local_sd, 0.1)
    bins = _joint_codes([np.floor(fitted.y / width)])

    def pairs_in_bins(codes: Array) -> Array:
        """For each bin, the pairs of rows that have the same code."""
        joint = _joint_codes([bins, codes])
        partners = np.bincount(joint)[joint] - 1
        return np.bincount(bins, partners) / 2

    same_response = pairs_in_bins(fitted.y) / np.maximum(pairs_in_bins(bins), 1)
    return float(pairs_in_bins(covariates) @ same_response)


def _joint_codes(columns: list[Array]) -> Array:
    """A code from 0 for each distinct combination of values. A matrix counts as its columns."""
    joint = np.zeros(len(columns[0]), dtype=np.int64)
    for matrix in columns:
        for column in matrix.reshape(len(joint), -1).T:
            codes, distinct = pd.factorize(column)
            joint, _ = pd.factorize(joint * len(distinct) + codes)
    return joint
