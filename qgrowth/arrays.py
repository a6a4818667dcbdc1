"""Array types, and the small numerical helpers that every stage shares."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def check_loss(residual: Array, tau: Array | float) -> Array:
    """The check function rho_tau, element by element."""
    return residual * (tau - (residual < 0))


def weighted_quantile(values: Array, levels: ArrayLike, weights: Array | None = None) -> Array:
    """The inverse of the weighted distribution function, so that weights equal repeats."""
    if weights is None or weights.min() == weights.max():
        ordered, mass = np.sort(values), np.arange(1.0, len(values) + 1)
    else:
        order = np.argsort(values)
        ordered, mass = values[order], np.cumsum(weights[order])
    # The slack keeps rounding in the sum from deciding a level that falls on a step.
    return ordered[np.searchsorted(mass, np.asarray(levels) * mass[-1] * (1 - 1e-10))]


def central(tau: Array) -> int:
    """The position of the tau nearest 0.5; of two, the lower."""
    return int(np.argmin(np.round(np.abs(tau - 0.5), 12)))
