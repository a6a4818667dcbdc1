"""Criteria that charge the loss of one fit for its degrees of freedom."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.program.program import Program, Solution
from qgrowth.smoothing.density import NEAR_ZERO
from qgrowth.smoothing.edf import edf_of, least_edf
from qgrowth.smoothing.settings import SmoothingSettings

# A mean loss below this is rounding error: the curve passes through every row.
LEAST_LOSS = 1e-6


def schwarz(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """SIC (Muggeo et al. 2021, equation 3.3; Reiss and Huang 2012, equation 4)."""
    n = program.sampling.effective_size
    edf = _edf(program, settings, solution)
    return np.log(_mean_loss(program, solution)) + np.log(n) / (2 * n) * edf


def akaike(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """AIC of the asymmetric Laplace model, less a constant."""
    n = program.sampling.effective_size
    edf = _edf(program, settings, solution)
    return 2 * n * np.log(_mean_loss(program, solution)) + 2 * edf


def generalised_acv(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """GACV (Reiss and Huang 2012, equation 9)."""
    n = program.sampling.effective_size
    edf = _edf(program, settings, solution)
    score = _mean_loss(program, solution) / (1 - edf / n)
    return np.where(np.isinf(edf), np.inf, score)


def _mean_loss(program: Program, solution: Solution) -> Array:
    return np.maximum(solution.loss / len(program.y), LEAST_LOSS)


def _edf(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """Infinite once the penalties have let through half of the spare degrees of freedom.

    Beyond that the loss falls towards zero, and every one of these criteria with it.
    """
    edf = edf_of(program, solution, settings.edf).total
    least = least_edf(program)
    spare = max(program.sampling.effective_size - least, 0)
    return np.where(edf < least + spare / 2 + NEAR_ZERO, edf, np.inf)
