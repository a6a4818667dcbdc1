"""Where a spline's knots go."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array

MARGIN = 0.01


def even_knots(low: float, high: float, intervals: int, degree: int) -> Array:
    """quantregGrowth's knots: the range widened by 1% at each end, cut into equal intervals."""
    width = high - low
    step = width * (1 + 2 * MARGIN) / intervals
    return low - MARGIN * width + step * np.arange(-degree, intervals + degree + 1)


def default_knots(x: Array, y: Array, weights: Array, degree: int) -> Array:
    return even_knots(x.min(), x.max(), 9, degree)
