"""The bandwidth of a density that is estimated from a difference of quantiles."""

from __future__ import annotations

import numpy as np
from scipy import special

from qgrowth.arrays import Array


def hall_sheather(tau: Array, n: float) -> Array:
    """The bandwidth in tau for a density estimate (Hall and Sheather 1988), at the 5% level."""
    z = special.ndtri(tau)
    return (1.96**2 * 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1) / n) ** (1 / 3)
