"""K-fold cross-validation of the check loss (Reiss and Huang 2012, equation 10)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, check_loss
from qgrowth.errors import InputError
from qgrowth.smoothing.matrices import CELLS, factor_definite
from qgrowth.smoothing.request import Request
from qgrowth.smoothing.search import Scorer
from qgrowth.solve.model import Model
from qgrowth.solve.solution import Solution


def cross_validation(model: Model, request: Request) -> Scorer:
    """The weighted mean loss of each row against the curve fitted without its fold."""
    folds, n = assign_folds(request, len(model.y)), len(model.y)
    counted = model.weights[0] * predictable(model, folds)
    if not counted.any():
        raise InputError(
            "No held-out row can be predicted from the other folds, as when each fold is one "
            "level of a factor in the formula. Use folds that mix the levels, or drop that term."
        )
    curve, fold = np.divmod(np.arange(len(request.tau) * (folds.max() + 1)), folds.max() + 1)
    size = max(1, CELLS // n)
    starts: dict[int, Solution] = {}

    def score(strength: Array) -> Array:
        losses = []
        for first in range(0, len(curve), size):
            curves, held_out = curve[first : first + size], folds == fold[first:][:size, None]
            tau, weights = request.tau[curves], model.weights * ~held_out
            fits = model.fit(tau, strength[curves], weights=weights, start=starts.get(first))
            starts[first] = fits.solution.take(slice(None))
            losses.append(
                check_loss(model.residuals(fits.coefs) * held_out, tau[:, None]) @ counted
            )
        return np.bincount(curve, np.concatenate(losses)) / counted.sum()

    return score


def assign_folds(request: Request, n: int) -> Array:
    """Each row's fold, numbered from 0: the user's, or whole clusters dealt out at random."""
    units = np.arange(n) if request.cluster is None else _codes(request.cluster)
    if request.folds is not None:
        return _checked(_codes(request.folds), units)
    count = units.max() + 1
    if request.n_folds > count:
        what = "row" if request.cluster is None else "cluster"
        raise InputError(
            f"folds={request.n_folds} needs as many {what}s, but the data have {count}. "
            + (f"Use folds={count} to leave out one at a time." if count > 1 else "Drop cluster=.")
        )
    return (np.random.default_rng(request.seed).permutation(count) % request.n_folds)[units]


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


def predictable(model: Model, folds: Array) -> Array:
    """False for a row whose fitted value the other folds leave open, such as a lone level's.

    Inverse iteration shrinks a vector to its part that neither data nor penalties can see.
    """
    design, penalty = model.design, sparse.csr_array(model.rules[: model.n_penalty_rows])
    penalty = sparse.diags_array(1 / np.sqrt((penalty * penalty).sum(axis=1) + 1e-300)) @ penalty
    whole = design.T @ design + penalty.T @ penalty
    ridge = 1e-12 * whole.diagonal() + 1e-30
    probe = np.random.default_rng(0).uniform(1, 2, model.n_coefs)
    known = np.empty(len(folds), dtype=bool)
    for fold in range(folds.max() + 1):
        rows = design[folds == fold]
        solve = factor_definite(whole - rows.T @ rows + sparse.diags_array(ridge)).solve
        known[folds == fold] = np.abs(rows @ solve(ridge * solve(ridge * probe))) < 1e-5
    return known
