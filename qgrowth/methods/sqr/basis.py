"""The B-splines in tau of spline quantile regression (Li and Megiddo 2026, section 2)."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import BSpline

from qgrowth.arrays import Array
from qgrowth.methods.sqr.banded import TauFactor

# Each coefficient is a cubic spline in tau.
DEGREE = 3
# R's smooth.spline takes so many knots for so many points, and interpolates on a log scale.
POINTS = (50, 200, 800, 3200)
KNOTS = (50, 100, 140, 200)


def thinned_knots(levels: Array) -> Array:
    """A knot at every level below 50 levels, then fewer, by the rule of R's smooth.spline."""
    count = len(levels)
    if count >= POINTS[0]:
        count = int(2 ** np.interp(count, POINTS, np.log2(KNOTS)))
    chosen = np.arange(count) * (len(levels) - 1) // (count - 1)
    return np.pad(levels[chosen], DEGREE, mode="edge")


class TauBasis:
    """Cubic B-splines at the levels `tau`. Derivatives are taken with tau rescaled to [0, 1]."""

    def __init__(self, tau: Array) -> None:
        self.tau = tau
        self.knots = thinned_knots(tau)
        self.size = len(self.knots) - DEGREE - 1
        splines = BSpline(self.knots, np.eye(self.size), DEGREE)
        self.values = TauFactor(splines(tau))

        # Second derivatives, and the same rows scaled to a size of 1 for the solver.
        self.curvature = splines(tau, nu=2) * np.ptp(tau) ** 2
        self.curvature_size = np.abs(self.curvature).sum(axis=1)
        self.unit_curvature = TauFactor(self.curvature / self.curvature_size[:, None])

        # For non-crossing: the differences of neighbouring coefficients, and the first alone.
        self.differences = TauFactor(np.diff(np.eye(self.size), axis=0))
        self.first = TauFactor(np.eye(1, self.size))

    def through(self, values: Array, stiffness: float = 1e-8) -> Array:
        """The spline coefficients fitted to `values`, (levels, width), by least squares.

        There can be more splines than levels, so some `stiffness` is always needed.
        """
        rows = self.values.values
        curvature = self.unit_curvature.values
        gram = rows.T @ rows + stiffness * curvature.T @ curvature
        return np.linalg.solve(gram, rows.T @ values)
