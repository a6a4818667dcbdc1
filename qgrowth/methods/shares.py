"""The share of rows below each curve, for the methods whose smoothing across tau can move it."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import warn

# A share is warned of if it misses tau by this much more than two standard errors.
TOLERANCE = 0.02


def share_errors(residuals: Array, tau: Array, weights: Array, on_curve: float) -> Array:
    """The share of rows below each curve, less its tau. `residuals` is (rows, tau).

    Rows within `on_curve` of a curve count on whichever side brings the share nearer to tau.
    """
    shares = weights / weights.sum()
    below, up_to = shares @ (residuals < -on_curve), shares @ (residuals <= on_curve)
    return np.clip(tau, below, up_to) - tau


def standard_errors(tau: Array, weights: Array) -> Array:
    """Those of the weighted share of rows below the true quantiles."""
    return np.sqrt(tau * (1 - tau) * (weights @ weights)) / weights.sum()


def warn_of_wrong_shares(
    residuals: Array, tau: Array, weights: Array, on_curve: float, advice: str
) -> None:
    """Warn of the curve that misses its share the most, if chance cannot explain it."""
    errors = share_errors(residuals, tau, weights, on_curve)
    excess = np.abs(errors) - TOLERANCE - 2 * standard_errors(tau, weights)
    if excess[worst := excess.argmax()] > 0:
        share = tau[worst] + errors[worst]
        warn(f"{share:.1%} of the rows lie below the curve of tau={tau[worst]:g}. {advice}")
