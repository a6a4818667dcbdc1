"""Scores of the training rows by fits that did not see them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array, in_blocks
from qgrowth.errors import InputError, warn
from qgrowth.inference.bootstrap import NUMBERS_IN_A_BLOCK, TOKEN_WEIGHT, Bootstrap, Subjects
from qgrowth.scores.centiles import Scores, z_scores

# Each refit has 95% of the rows, so it is nearly as good as the fit itself.
FOLDS = 20


def held_out_scores(bootstrap: Bootstrap, y: Array) -> Scores:
    """Score `y` at each row of the sample by a refit without that row's fold.

    The refits are the bootstrap's, which keep the smoothing parameters.
    """
    curves, sample = bootstrap.curves, bootstrap.sample
    located = curves.locate(sample.columns, len(y))
    subjects = Subjects.of(curves, sample)
    if subjects.count < 2:
        raise InputError("Every row is in one cluster, so none can be held out. Drop cluster=.")
    folds = sample.sampling.folds(sample.labels.get("folds", min(FOLDS, subjects.count)))
    z, (beyond, tied) = np.full(len(y), np.nan), np.zeros((2, len(y)), dtype=bool)
    numbers = np.arange(folds.max() + 1)
    for block in in_blocks(len(numbers), NUMBERS_IN_A_BLOCK // (len(y) * len(curves.tau))):
        counts = np.array([_counts(subjects, folds != fold) for fold in numbers[block]])
        for own, coefs in zip(counts, bootstrap.estimate.refit(counts), strict=True):
            rows = np.flatnonzero(own == 0)
            without = replace(curves, coefs=coefs, tau_spline=None)
            scores = z_scores(without, located.take(rows), y[rows])
            z[rows], beyond[rows], tied[rows] = scores.z, scores.beyond, scores.tied
    if unscored := int(np.isnan(z).sum()):
        warn(
            f"{unscored:,} of {len(y):,} rows belong to a level that has no rows outside their own "
            "fold, so their held-out scores are NaN. Merge rare levels, or take the clusters "
            "out of the formula."
        )
    return Scores(z, beyond, tied)


def _counts(subjects: Subjects, kept: Array) -> Array:
    """Weights for a refit. A level that would lose all its rows keeps them at a token weight."""
    lost = subjects.rare.lost(np.bincount(subjects.codes, kept))[subjects.codes]
    return np.where(kept, 1.0, TOKEN_WEIGHT * lost)
