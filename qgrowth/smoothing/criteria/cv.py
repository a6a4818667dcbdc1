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
    asked = settings.n_folds if settings.folds is None else settings.folds
    folds = program.sampling.folds(asked, settings.seed)
    counted = program.weights[0] * predictable(program, folds)
    if not counted.any():
        raise InputError(
            "No held-out row can be predicted from the other folds, as when each fold is one "
            "level of a factor in the formula. Use folds that mix the levels, or drop that term."
        )

    # There is a program for each curve and fold. They are solved a batch at a time.
    n_folds = folds.max() + 1
    curve, fold = np.divmod(np.arange(len(settings.tau) * n_folds), n_folds)
    batches = [(batch, Starts()) for batch in in_blocks(len(curve), CELLS // len(program.y))]

    def score(row_lam: Array) -> Array:
        losses = np.empty(len(curve))
        for batch, starts in batches:
            tau = settings.tau[curve[batch]]
            held_out = folds == fold[batch, None]
            solution = program.fit(
                tau,
                row_lam[curve[batch]],
                weights=program.weights * ~held_out,
                start=starts.nearest(row_lam),
            )
            starts.add(row_lam, solution.result)
            residuals = program.residuals(solution.coefs) * held_out
            losses[batch] = check_loss(residuals, tau[:, None]) @ counted
        return np.bincount(curve, losses) / counted.sum()

    return score


def predictable(program: Program, folds: Array) -> Array:
    """False for a row whose fitted value the other folds leave open, such as a lone level's."""
    penalty = sparse.csr_array(program.augmented[program.penalty_rows])
    freedom = Freedom(program.design, penalty)
    known = np.empty(len(folds), dtype=bool)
    for fold in range(folds.max() + 1):
        known[folds == fold] = ~freedom.left_open(folds == fold)
    return known
