"""A lasso on the levels of a factor, such as an intercept for each child.

With a few rows in each level, the optimum is often not unique, and the effects that are not zero
may be noise alone. Nothing here depends on which optimum a solver reached.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, check_loss, weighted_quantile
from qgrowth.program.program import PenalisedBlock, Program, Solution
from qgrowth.program.restrictions import ZERO
from qgrowth.smoothing.density import window_reach

# A level's effect has a whole interval of optima where lam / 2 is a sum of its rows' tau and
# tau - 1. That happens at round values of lam, so a search multiplies those by this.
OFF_ROUND = 1.0137
# Two losses, or two residuals, that differ by less than this are tied.
TIED = 10 * ZERO
# A window of tied residuals counts as this wide, in spreads of the response, and not as a spike.
NARROWEST_WINDOW = 0.1


def level_columns(program: Program, block: PenalisedBlock) -> sparse.csr_array | None:
    """The block's columns per unit of its penalty rows, if it is a lasso on levels."""
    if block.squared or block.null_dimension or block.n_rows != block.n_columns:
        return None
    columns = program.design[:, block.columns]
    if np.diff(columns.indptr).max() > 1:
        # A row belongs to one level at most.
        return None
    penalty = sparse.csr_array(program.augmented[block.rows][:, block.columns])
    diagonal = penalty.diagonal()
    if penalty.nnz != block.n_rows or not diagonal.all():
        return None
    return columns @ sparse.diags_array(1 / diagonal)


def off_round(program: Program, block: PenalisedBlock) -> float:
    """The factor on the values of `lam` that a search tries."""
    return 1.0 if level_columns(program, block) is None else OFF_ROUND


def needless_effects(
    program: Program, solution: Solution, block: PenalisedBlock, columns: sparse.csr_array
) -> Array:
    """The effects that could be zero in another optimum: (programs, levels).

    Such an effect saves exactly as much loss as its penalty costs.
    """
    tau = solution.batch.tau[:, None]
    effects = program.differences(solution)[:, block.rows]
    residuals = program.residuals(solution.coefs)
    without_effects = residuals + effects @ columns.T
    saved = solution.batch.weights * (check_loss(without_effects, tau) - check_loss(residuals, tau))
    penalty = program.row_lam(solution)[:, block.rows] * np.abs(effects) / 2
    return np.abs(saved @ (columns != 0) - penalty) <= TIED


def between_level_variance(
    program: Program, solution: Solution, block: PenalisedBlock, columns: sparse.csr_array
) -> tuple[Array, Array]:
    """For each curve, the numerator and denominator of a moment estimate of the effects' variance.

    Without the effects, the scores tau - 1(r < 0) of two rows in one level have a covariance of
    about that variance times the squared density at the curve.
    """
    weights = program.weights[0]
    squares = columns * columns
    effects = program.differences(solution)[:, block.rows]
    without_effects = program.residuals(solution.coefs) + effects @ columns.T
    covariance = np.empty(len(effects))
    density = np.empty(len(effects))
    for i, (tau, residual) in enumerate(zip(solution.batch.tau, without_effects, strict=True)):
        reach = window_reach(tau, program.sampling.effective_size)
        low, middle, high = weighted_quantile(residual, [tau - reach, tau, tau + reach], weights)
        density[i] = 2 * reach / max(high - low, NARROWEST_WINDOW)

        # The sum of the scores' products over all pairs of different rows in one level.
        below = residual <= middle + TIED
        score = weights * (below - np.average(below, weights=weights))
        covariance[i] = np.sum((score @ columns) ** 2 - score**2 @ squares)
    pairs = np.sum((weights @ squares) ** 2 - weights**2 @ (squares * squares))
    return covariance, pairs * density**2
