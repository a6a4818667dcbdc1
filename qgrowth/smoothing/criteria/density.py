"""The density of the response at each curve, for criteria that compare values of `lam`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array, weighted_quantile
from qgrowth.program.program import Program
from qgrowth.smoothing.density import FEWEST_IN_WINDOW, NEAR_ZERO, hall_sheather
from qgrowth.smoothing.hfs import harville_fellner_schall
from qgrowth.smoothing.settings import SmoothingSettings


def density_at_quantiles(program: Program, settings: SmoothingSettings) -> Array:
    """A difference quotient of the quantiles of the residuals from the median curve.

    An outer curve's own residuals would not do: the more it overfits, the denser they look.
    """
    median = replace(settings, tau=np.array([0.5]))
    smoothing = harville_fellner_schall(program, median)
    solution = program.fit(median.tau, smoothing.row_lam(program), start=smoothing.start)
    residual = program.residuals(solution.coefs)[0]
    weights = program.weights[0]

    # Rows on the curve, be they interpolated or tied, say nothing of the spread.
    off_curve = np.abs(residual) > NEAR_ZERO
    if off_curve.sum() < FEWEST_IN_WINDOW:
        return np.full(len(settings.tau), 1 / NEAR_ZERO)

    # The window holds at least two rows on each side, and ends at the outermost row.
    one_row = 1 / off_curve.sum()
    reach = np.maximum(hall_sheather(settings.tau, program.sampling.effective_size), 2 * one_row)
    levels = np.clip([settings.tau - reach, settings.tau + reach], one_row / 2, 1 - one_row / 2)
    low, high = weighted_quantile(residual[off_curve], levels, weights[off_curve])
    return (levels[1] - levels[0]) / np.maximum(high - low, NEAR_ZERO)
