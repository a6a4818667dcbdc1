"""The smoothing of bootstrap replicates, which is lighter than the fit's.

A chosen `lam` trades bias for variance, and may flatten a slight bend altogether. Replicates at
that `lam` would share the bias and hide it. So theirs is capped at a level that depends on the
noise alone, and lets through any bend that the splines can follow.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from qgrowth.arrays import Array, normal_density
from qgrowth.program.program import Program, Solution

# An absolute penalty's cap, as a share of the standard deviation of one coefficient's signs.
# Both shares were chosen on `benchmarks.coverage`.
ABSOLUTE_SHARE = 0.75
# A squared penalty's cap, as a share of the curvature that the data give one coefficient.
SQUARED_SHARE = 0.3


def lightened(program: Program, solution: Solution, row_lam: Array, chosen: Array) -> Array:
    """`row_lam`, (tau, penalty rows), with that of the `chosen` blocks capped."""
    tau = solution.batch.tau
    weights = program.weights[0]
    row_lam = row_lam.copy()

    # For normal noise the mean check loss is the spread times the normal density.
    density = normal_density(ndtri(tau)) ** 2 * weights.sum() / np.maximum(solution.loss, 1e-12)

    for k in np.flatnonzero(chosen):
        block = program.blocks[k]
        # Each row's share in the information about one typical coefficient.
        squares = program.design[:, block.columns].sum(axis=1) ** 2 / block.n_columns
        if block.squared:
            cap = SQUARED_SHARE * density * (weights @ squares)
        else:
            cap = ABSOLUTE_SHARE * np.sqrt(tau * (1 - tau) * (weights**2 @ squares))
        row_lam[:, block.rows] = np.minimum(row_lam[:, block.rows], cap[:, None])
    return row_lam
