"""The density of the response at a fitted curve, row by row."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, normal_density, weighted_quantile
from qgrowth.smoothing.edf import hall_sheather

# Each row's density is shrunk to the mean, as if by this many rows for each coefficient.
PRIOR_ROWS = 5


def informative_rows(y: Array, residual: Array) -> Array:
    """The rows whose residuals measure the spread.

    Those on the curve do not, nor those piled at a floor or a ceiling.
    """
    off_curve = residual != 0
    informative = off_curve.copy()
    for end in (y == y.min(), y == y.max()):
        informative &= ~end | (end.sum() == 1)
    return informative if 10 * informative.sum() > off_curve.sum() else off_curve


def rounding_steps(y: Array) -> Array:
    """For a tied response, its distance to the nearest other value; for the rest, zero."""
    distinct, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    return np.where(counts > 1, np.minimum(gaps[:-1], gaps[1:]), 0)[places]


def density_at_curve(
    residual: Array, steps: Array, weights: Array, informative: Array, tau: float, edf: float
) -> tuple[Array, float]:
    """Powell's kernel estimate for each row, and the mean to which it is drawn if rows are few.

    The kernel is never so narrow that it sees the `steps` of a rounded response as spikes.
    """
    n = weights.sum() ** 2 / (weights**2).sum()
    reach = min(float(hall_sheather(np.array(tau), n)), 0.9 * min(tau, 1 - tau))
    share = min(max(2 * reach, 3 / informative.sum()), 1)
    window = weighted_quantile(np.abs(residual[informative]), share, weights[informative])
    width, on_curve = np.maximum(window, steps) / np.sqrt(3), residual == 0
    kernel = normal_density(residual / width) / width
    # The fit passes through about edf rows by construction; only further ones are ties.
    kernel[on_curve] *= max(1 - edf / max(on_curve.sum(), 1), 0)
    ordinary = informative | (np.abs(residual) > 2 * window)
    mean = float(np.average(kernel[ordinary], weights=weights[ordinary]))
    trust = share * n / (share * n + PRIOR_ROWS * edf)
    return trust * kernel + (1 - trust) * mean, mean
