"""Approximate leave-one-out cross-validation (Reiss and Huang 2012, equation 8)."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, check_loss, solve_definite, weighted_gram
from qgrowth.smoothing.edf import NEAR_ZERO, reweighting, rule_curvature
from qgrowth.smoothing.matrices import quadratic_forms
from qgrowth.smoothing.request import Request
from qgrowth.solve.model import Fits, Model

# 1 - h is rounding error below this: nothing but the row itself fixes its fitted value.
LEAST_SLACK = 1e-11


def approximate_cv(model: Model, request: Request, fits: Fits) -> Array:
    losses = check_loss(deleted_residuals(model, fits), fits.batch.tau[:, None])
    return losses @ model.weights[0] / len(model.y)


def deleted_residuals(model: Model, fits: Fits) -> Array:
    """r / (1 - h) in the least-squares form of each fit: (programs, rows).

    On a row that the curve interpolates both vanish, and their ratio is what matters most. The
    row's weight is huge but finite, so one step of the least-squares problem gives it the tiny
    residual that belongs with that weight, and the ratio is then its limit.
    """
    design, residuals = model.compact_design, model.residuals(fits.coefs)
    row_weights, curvature = reweighting(model, fits), rule_curvature(model, fits)
    rules = model.rules[: curvature.shape[1]]
    gaps = np.zeros(curvature.shape)
    gaps[:, : model.n_penalty_rows] = model.differences(fits)
    for i, (residual, weights) in enumerate(zip(residuals, row_weights, strict=True)):
        on_curve = np.abs(residual) <= NEAR_ZERO
        residual[on_curve] = 0
        normal = weighted_gram(design, weights) + weighted_gram(rules, curvature[i])
        inverse = solve_definite(normal, np.eye(model.n_coefs))
        step = inverse @ ((weights * residual) @ design - (curvature[i] * gaps[i]) @ rules)
        # No row pulls harder than the check function's slope; any more is a bound's doing.
        limits = 2 * NEAR_ZERO * (fits.batch.tau[i] - np.array([1, 0]))
        residual[on_curve] = np.clip(-(design @ step)[on_curve], *limits)
        residual /= np.maximum(1 - weights * quadratic_forms(design, inverse), LEAST_SLACK)
    return residuals
