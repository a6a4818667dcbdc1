"""The marginal likelihood of Reiss and Huang (2012, section 4), by Laplace's approximation."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, sparse_gram
from qgrowth.program.program import Program, Solution
from qgrowth.smoothing.density import density_at_quantiles
from qgrowth.smoothing.matrices import WIDEST_DENSE, log_determinant
from qgrowth.smoothing.search import Scorer, of_one_fit
from qgrowth.smoothing.settings import SmoothingSettings


def marginal_likelihood(program: Program, settings: SmoothingSettings) -> Scorer:
    """Minus the log of the integral of their equation 14 over the coefficients, plus a constant.

    The check loss has no curvature of its own, so its expectation f X'WX stands in.
    """
    density = density_at_quantiles(program, settings)
    theta = laplace_scale(settings.tau, density, program.weights[0])
    gram = sparse_gram(program.design, program.weights[0])
    rows = program.augmented[: program.n_penalty_rows]
    if program.n_coefs <= WIDEST_DENSE:
        gram = gram.toarray()
    else:
        rows = sparse.csr_array(rows)
    ranks = [b.n_columns - b.null_dimension for b in program.blocks]
    firsts = [block.rows.start for block in program.blocks]

    def score(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
        row_lam = program.row_lam(solution)
        objective = solution.loss + (row_lam * program.differences(solution) ** 2).sum(axis=1) / 2
        posterior = [
            log_determinant(f * gram + rows.T @ (rows * lam[:, None]))
            for f, lam in zip(density, row_lam, strict=True)
        ]
        return objective / theta + (np.array(posterior) - np.log(row_lam[:, firsts]) @ ranks) / 2

    return of_one_fit(score)(program, settings)


def laplace_scale(tau: Array, density: Array, weights: Array) -> Array:
    """The theta at which the likelihood claims as much information as the rows hold.

    It equals the maximum-likelihood theta if the errors really are asymmetric Laplace. If not,
    that one is far too small in the tails (14 times, for normal errors at tau = 0.01), and the
    curves would follow the noise.
    """
    return tau * (1 - tau) / density * np.mean(weights**2)
