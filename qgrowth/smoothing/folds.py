"""Which rows are held out together in cross-validation."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError


def assign_folds(
    n_rows: int, n_folds: int, labels: Array | None, cluster: Array | None, seed: int
) -> Array:
    """Each row's fold, numbered from 0: by the user's `labels`, or whole clusters at random."""
    units = np.arange(n_rows) if cluster is None else _codes(cluster)
    if labels is not None:
        return _checked(_codes(labels), units)
    count = units.max() + 1
    if n_folds > count:
        what = "row" if cluster is None else "cluster"
        raise InputError(
            f"folds={n_folds} needs as many {what}s, but the data have {count}. "
            + (f"Use folds={count} to leave out one at a time." if count > 1 else "Drop cluster=.")
        )
    return (np.random.default_rng(seed).permutation(count) % n_folds)[units]


def _codes(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]


def _checked(folds: Array, units: Array) -> Array:
    if folds.max() == 0:
        raise InputError(
            "folds puts every row in one fold, which leaves nothing to fit when it is held out. "
            "Give at least two labels, or a number such as folds=10."
        )
    usual = folds[np.unique(units, return_index=True)[1]]
    if len(split := np.unique(units[folds != usual[units]])):
        raise InputError(
            f"folds splits {len(split):,} of the {len(usual):,} clusters, so a cluster would help "
            "to predict itself. Give all rows of a cluster one label, or pass a number such as "
            "folds=10 to have whole clusters dealt out."
        )
    return folds
