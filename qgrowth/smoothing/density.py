"""The density of the response at each curve, for criteria that compare values of `lam`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array, weighted_quantile
from qgrowth.smoothing.edf import NEAR_ZERO, hall_sheather
from qgrowth.smoothing.hfs import harville_fellner_schall
from qgrowth.smoothing.request import Request
from qgrowth.solve.model import Model


def density_at_quantiles(model: Model, request: Request) -> Array:
    """A difference quotient of the quantiles of the residuals from the median curve.

    An outer curve's own residuals would not do: the more it overfits, the denser they look.
    """
    median = replace(request, tau=np.array([0.5]))
    choice = harville_fellner_schall(model, median)
    fits = model.fit(median.tau, choice.strength(model), start=choice.start)
    residual, weights = model.residuals(fits.coefs)[0], model.weights[0]
    # Rows on the curve, be they interpolated or tied, say nothing of the spread.
    off = np.abs(residual) > NEAR_ZERO
    if off.sum() < 3:
        return np.full(len(request.tau), 1 / NEAR_ZERO)
    tau, step = request.tau, 1 / off.sum()
    reach = np.maximum(hall_sheather(tau, len(residual)), 2 * step)
    levels = np.clip([tau - reach, tau + reach], step / 2, 1 - step / 2)
    low, high = weighted_quantile(residual[off], levels, weights[off])
    return (levels[1] - levels[0]) / np.maximum(high - low, NEAR_ZERO)
