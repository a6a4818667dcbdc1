"""Criteria that charge the loss of one fit for its degrees of freedom."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.request import Request
from qgrowth.solve.model import Fits, Model

# A mean loss below this is rounding error: the curve passes through every row.
LEAST_LOSS = 1e-6


def schwarz(model: Model, request: Request, fits: Fits) -> Array:
    """SIC (Muggeo et al. 2021, equation 3.3; Reiss and Huang 2012, equation 4)."""
    n = len(model.y)
    return np.log(_mean_loss(model, fits)) + np.log(n) / (2 * n) * _edf(model, request, fits)


def akaike(model: Model, request: Request, fits: Fits) -> Array:
    """AIC of the asymmetric Laplace model, less a constant."""
    return 2 * len(model.y) * np.log(_mean_loss(model, fits)) + 2 * _edf(model, request, fits)


def generalised_acv(model: Model, request: Request, fits: Fits) -> Array:
    """GACV (Reiss and Huang 2012, equation 9)."""
    edf = _edf(model, request, fits)
    return np.where(np.isinf(edf), np.inf, _mean_loss(model, fits) / (1 - edf / len(model.y)))


def _mean_loss(model: Model, fits: Fits) -> Array:
    return np.maximum(fits.loss / len(model.y), LEAST_LOSS)


def _edf(model: Model, request: Request, fits: Fits) -> Array:
    """Infinite once the penalties have let through half of the spare degrees of freedom.

    Beyond that the loss falls towards zero, and every one of these criteria with it.
    """
    edf = total_edf(model, term_edf(model, fits, request.edf))
    least = total_edf(model, np.array([[b.least_edf for b in model.blocks]]))
    return np.where(edf < (len(model.y) + least) / 2 + 1e-6, edf, np.inf)
