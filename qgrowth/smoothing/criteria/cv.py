"""K-fold cross-validation of the check loss (Reiss and Huang 2012, equation 10)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, check_loss, in_blocks
from qgrowth.errors import InputError
from qgrowth.program.freedom import Freedom
from qgrowth.program.program import Program
from qgrowth.smoothing.matrices import CELLS
from qgrowth.smoothing.search import Scorer, Starts
from qgrowth.smoothing.settings import SmoothingSettings


def cross_validation(program: Program, settings: SmoothingSettings) -> Scorer:
    """The weighted mean loss of each row against the curve fitted without its fold."""
    n = len(program.y)
    asked = settings.n_folds if settings.folds is None else settings.folds
    folds = program.sampling.folds(asked, settings.seed)
    counted = program.weights[0] * predictable(program, folds)
    if not counted.any():
        raise InputError(
            "No held-out row can be predicted from the other folds, as when each fold is one "
            "level of a factor in the formula. Use folds that mix the levels, or drop that term."
        )
    curve, fold = np.divmod(np.arange(len(settings.tau) * (folds.max() + 1)), folds.max() + 1)
    parts = [(part, Starts()) for part in in_blocks(len(curve), CELLS // n)]

    def score(row_lam: Array) -> Array:
        losses = []
        for part, starts in parts:
            curves, held_out = curve[part], folds == fold[part, None]
            tau, weights = settings.tau[curves], program.weights * ~held_out
            solution = program.fit(
                tau, row_lam[curves], weights=weights, start=starts.nearest(row_lam)
            )
            starts.add(row_lam, solution.result)
            losses.append(
                check_loss(program.residuals(solution.coefs) * held_out, tau[:, None]) @ counted
            )
        return np.bincount(curve, np.concatenate(losses)) / counted.sum()

    return score


def predictable(program: Program, folds: Array) -> Array:
    """False for a row whose fitted value the other folds leave open, such as a lone level's."""
    freedom = Freedom(program.design, sparse.csr_array(program.augmented[: program.n_penalty_rows]))
    known = np.empty(len(folds), dtype=bool)
    for fold in range(folds.max() + 1):
        known[folds == fold] = ~freedom.left_open(folds == fold)
    return known
