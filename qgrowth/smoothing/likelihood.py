"""The marginal likelihood of Reiss and Huang (2012, section 4), by Laplace's approximation."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, sparse_gram
from qgrowth.smoothing.density import density_at_quantiles
from qgrowth.smoothing.matrices import WIDEST_DENSE, log_determinant
from qgrowth.smoothing.request import Request
from qgrowth.smoothing.search import Scorer, of_one_fit
from qgrowth.solve.model import Fits, Model


def marginal_likelihood(model: Model, request: Request) -> Scorer:
    """Minus the log of the integral of their equation 14 over the coefficients, plus a constant.

    The check loss has no curvature of its own, so its expectation f X'WX stands in.
    """
    density = density_at_quantiles(model, request)
    theta = laplace_scale(request.tau, density, model.weights[0])
    gram = sparse_gram(model.design, model.weights[0])
    rows = model.rules[: model.n_penalty_rows]
    if model.n_coefs <= WIDEST_DENSE:
        gram = gram.toarray()
    else:
        rows = sparse.csr_array(rows)
    ranks = [b.n_columns - b.null_dimension for b in model.blocks]
    firsts = [block.rows.start for block in model.blocks]

    def score(model: Model, request: Request, fits: Fits) -> Array:
        strength = model.strength(fits)
        objective = fits.loss + (strength * model.differences(fits) ** 2).sum(axis=1) / 2
        posterior = [
            log_determinant(f * gram + rows.T @ (rows * lam[:, None]))
            for f, lam in zip(density, strength, strict=True)
        ]
        return objective / theta + (np.array(posterior) - np.log(strength[:, firsts]) @ ranks) / 2

    return of_one_fit(score)(model, request)


def laplace_scale(tau: Array, density: Array, weights: Array) -> Array:
    """The theta at which the likelihood claims as much information as the rows hold.

    It equals the maximum-likelihood theta if the errors really are asymmetric Laplace. If not,
    that one is far too small in the tails (14 times, for normal errors at tau = 0.01), and the
    curves would follow the noise.
    """
    return tau * (1 - tau) / density * np.mean(weights**2)
