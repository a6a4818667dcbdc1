"""Criteria that charge the loss of one fit for its degrees of freedom."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.program.program import Program, Solution
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.settings import SmoothingSettings

# A mean loss below this is rounding error: the curve passes through every row.
LEAST_LOSS = 1e-6


def schwarz(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """SIC (Muggeo et al. 2021, equation 3.3; Reiss and Huang 2012, equation 4)."""
    n = len(program.y)
    return np.log(_mean_loss(program, solution)) + np.log(n) / (2 * n) * _edf(
        program, settings, solution
    )


def akaike(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """AIC of the asymmetric Laplace model, less a constant."""
    return 2 * len(program.y) * np.log(_mean_loss(program, solution)) + 2 * _edf(
        program, settings, solution
    )


def generalised_acv(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """GACV (Reiss and Huang 2012, equation 9)."""
    edf = _edf(program, settings, solution)
    return np.where(
        np.isinf(edf), np.inf, _mean_loss(program, solution) / (1 - edf / len(program.y))
    )


def _mean_loss(program: Program, solution: Solution) -> Array:
    return np.maximum(solution.loss / len(program.y), LEAST_LOSS)


def _edf(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """Infinite once the penalties have let through half of the spare degrees of freedom.

    Beyond that the loss falls towards zero, and every one of these criteria with it.
    """
    edf = total_edf(program, term_edf(program, solution, settings.edf))
    least = total_edf(program, np.array([[b.least_edf for b in program.blocks]]))
    return np.where(edf < (len(program.y) + least) / 2 + 1e-6, edf, np.inf)
