"""The marginal likelihood of Reiss and Huang (2012, section 4), by Laplace's approximation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense, sparse_gram
from qgrowth.program.program import Program, Solution
from qgrowth.sampling import Sampling
from qgrowth.smoothing.criteria.density import density_at_quantiles
from qgrowth.smoothing.matrices import WIDEST_DENSE, log_determinant
from qgrowth.smoothing.search import Scorer, of_one_fit
from qgrowth.smoothing.settings import SmoothingSettings


def marginal_likelihood(program: Program, settings: SmoothingSettings) -> Scorer:
    """Minus the log of the integral of their equation 14 over the coefficients, plus a constant.

    The check loss has no curvature of its own, so its expectation f X'WX stands in.
    """
    density = density_at_quantiles(program, settings)
    theta = laplace_scale(settings.tau, density, program.sampling)
    gram = sparse_gram(program.design, program.weights[0])
    rows = program.augmented[: program.n_penalty_rows]
    if program.n_coefs <= WIDEST_DENSE:
        gram = gram.toarray()
    else:
        rows = sparse.csr_array(rows)
    priors = [_log_prior_determinant(program, term) for term in program.blocks_by_term]

    def score(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
        row_lam = program.row_lam(solution)
        penalty = (row_lam * program.differences(solution) ** 2).sum(axis=1) / 2

        # Laplace's approximation needs the log determinants of both precision matrices.
        log_prior = sum(log_determinant_at(row_lam) for log_determinant_at in priors)
        log_posterior = np.empty(len(density))
        for i, lam in enumerate(row_lam):
            prior_precision = rows.T @ (rows * lam[:, None])
            log_posterior[i] = log_determinant(density[i] * gram + prior_precision)
        return (solution.loss + penalty) / theta + (log_posterior - log_prior) / 2

    return of_one_fit(score)(program, settings)


def _log_prior_determinant(program: Program, term: slice) -> Callable[[Array], Array]:
    """From `row_lam` to the log determinant of a term's penalty on its range, plus a constant."""
    blocks = program.blocks[term]
    rank = blocks[0].n_columns - blocks[0].null_dimension
    first_rows = [block.rows.start for block in blocks]
    if len(blocks) == 1:
        return lambda row_lam: rank * np.log(row_lam[:, first_rows[0]])

    # Where the sum of a surface's two penalties is the identity, each of them is diagonal.
    rows = np.vstack([dense(program.augmented[block.rows, block.columns]) for block in blocks])
    orthonormal, _, _ = np.linalg.svd(rows, full_matrices=False)
    of_first = orthonormal[: blocks[0].n_rows, :rank]
    share = np.clip(np.linalg.eigvalsh(of_first.T @ of_first), 0, 1)
    return lambda row_lam: np.log(row_lam[:, first_rows] @ [share, 1 - share]).sum(axis=1)


def laplace_scale(tau: Array, density: Array, sampling: Sampling) -> Array:
    """The theta at which the likelihood claims as much information as the rows hold.

    It equals the maximum-likelihood theta if the errors really are asymmetric Laplace. If not,
    that one is far too small in the tails (14 times, for normal errors at tau = 0.01), and the
    curves would follow the noise.
    """
    return tau * (1 - tau) / density * sampling.weighting_effect
