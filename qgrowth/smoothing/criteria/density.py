"""The density of the response at each curve, for criteria that compare values of `lam`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array, weighted_quantile
from qgrowth.program.program import Program
from qgrowth.smoothing.density import NEAR_ZERO, hall_sheather
from qgrowth.smoothing.hfs import harville_fellner_schall
from qgrowth.smoothing.settings import SmoothingSettings


def density_at_quantiles(program: Program, settings: SmoothingSettings) -> Array:
    """A difference quotient of the quantiles of the residuals from the median curve.

    An outer curve's own residuals would not do: the more it overfits, the denser they look.
    """
    median = replace(settings, tau=np.array([0.5]))
    smoothing = harville_fellner_schall(program, median)
    solution = program.fit(median.tau, smoothing.row_lam(program), start=smoothing.start)
    residual, weights = program.residuals(solution.coefs)[0], program.weights[0]
    # Rows on the curve, be they interpolated or tied, say nothing of the spread.
    off = np.abs(residual) > NEAR_ZERO
    if off.sum() < 3:
        return np.full(len(settings.tau), 1 / NEAR_ZERO)
    tau, step = settings.tau, 1 / off.sum()
    reach = np.maximum(hall_sheather(tau, program.sampling.effective_size), 2 * step)
    levels = np.clip([tau - reach, tau + reach], step / 2, 1 - step / 2)
    low, high = weighted_quantile(residual[off], levels, weights[off])
    return (levels[1] - levels[0]) / np.maximum(high - low, NEAR_ZERO)
