"""Scores of the training rows by fits that did not see them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from qgrowth.arguments import checked_count
from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError, warn
from qgrowth.formula import Sample
from qgrowth.inference.bootstrap import NUMBERS_IN_A_BLOCK, TOKEN_WEIGHT, Bootstrap, Subjects
from qgrowth.scores.centiles import Scores, z_scores

# Each refit has 95% of the rows, so it is nearly as good as the fit itself.
FOLDS = 20


def checked_folds(sample: Sample, folds: Any) -> Array:
    """Each row's fold, from a number, a column or an array. None takes the fit's own, if any."""
    sampling = sample.sampling
    if sampling.n_units < 2:
        raise InputError("Every row is in one cluster, so none can be held out. Drop cluster=.")
    if folds is None:
        return sampling.folds(sample.labels.get("folds", min(FOLDS, sampling.n_units)))
    if isinstance(folds, Integral):
        return sampling.folds(checked_count("folds", folds, 2))
    return sampling.folds(sample.codes(folds, "folds"))


def _refits(bootstrap: Bootstrap, folds: Array) -> Iterator[tuple[Array, Array]]:
    """The counts and coefficients of the fits without each fold, a batch at a time.

    They keep the fit's own smoothing. The rows with a count of zero are those held out.
    """
    curves = bootstrap.curves
    subjects = Subjects.of(curves, bootstrap.sample)
    numbers = np.arange(folds.max() + 1)
    for block in in_blocks(len(numbers), NUMBERS_IN_A_BLOCK // (len(folds) * len(curves.tau))):
        counts = np.array([_counts(subjects, folds != fold) for fold in numbers[block]])
        yield counts, bootstrap.estimate.refit(counts)


def held_out_quantiles(bootstrap: Bootstrap, folds: Array) -> Array:
    """Each row's quantiles by a refit without its fold, (rows, tau); NaN if there can be none."""
    curves = replace(bootstrap.curves, tau_spline=None)
    located = curves.locate(bootstrap.sample.columns, len(folds))
    quantiles = np.full((len(folds), len(curves.tau)), np.nan)
    for counts, coefs in _refits(bootstrap, folds):
        for own_counts, own_coefs in zip(counts, coefs, strict=True):
            rows = np.flatnonzero(own_counts == 0)
            quantiles[rows] = replace(curves, coefs=own_coefs).fitted_quantiles(
                located.take(rows), None
            )
    return quantiles


def _held_out_charts(bootstrap: Bootstrap, folds: Array) -> Iterator[tuple[Array, Curves]]:
    """For each fold: its rows, and the whole chart that is fitted without them."""
    for counts, coefs in _refits(bootstrap, folds):
        charts = bootstrap.line_maker.refits(coefs, counts)
        for own, chart in zip(counts, charts, strict=True):
            yield np.flatnonzero(own == 0), chart


def held_out_scores(bootstrap: Bootstrap, y: Array, folds: Array) -> Scores:
    """Score `y` at each row of the sample by a refit without that row's fold."""
    located = bootstrap.curves.locate(bootstrap.sample.columns, len(y))
    z = np.full(len(y), np.nan)
    beyond = np.zeros(len(y), dtype=bool)
    tied = np.zeros(len(y), dtype=bool)
    for rows, curves in _held_out_charts(bootstrap, folds):
        scores = z_scores(curves, located.take(rows), y[rows])
        z[rows] = scores.z
        beyond[rows] = scores.beyond
        tied[rows] = scores.tied
    unscored = int(np.isnan(z).sum())
    if unscored:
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
