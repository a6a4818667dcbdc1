"""Which rows are held out together."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError


def dealt_folds(n_folds: int, strata: Array, kind: str, seed: int) -> Array:
    """A fold for each unit, dealt out at random, one stratum after another.

    `strata` has each unit's stratum, and `kind` says what a unit is.
    """
    count = len(strata)
    if n_folds > count:
        fix = f"Use folds={count} to leave out one at a time." if count > 1 else "Drop cluster=."
        raise InputError(f"folds={n_folds} needs as many {kind}s, but the data have {count}. {fix}")
    shuffled = np.random.default_rng(seed).permutation(count)
    folds = np.empty(count, dtype=np.intp)
    folds[np.lexsort([shuffled, strata])] = np.arange(count) % n_folds
    return folds


def checked_folds(labels: Array, units: Array) -> Array:
    """The user's label for each row, numbered from 0. It must keep each of the `units` whole."""
    _, folds = np.unique(labels, return_inverse=True)
    if folds.max() == 0:
        raise InputError(
            "folds puts every row in one fold, which leaves nothing to fit when it is held out. "
            "Give at least two labels, or a number such as folds=10."
        )
    _, first_rows = np.unique(units, return_index=True)
    fold_of_unit = folds[first_rows]
    split = np.unique(units[folds != fold_of_unit[units]])
    if len(split):
        raise InputError(
            f"folds splits {len(split):,} of the {len(first_rows):,} clusters, so a cluster would "
            "help to predict itself. Give all rows of a cluster one label, or pass a number such "
            "as folds=10 to have whole clusters dealt out."
        )
    return folds
