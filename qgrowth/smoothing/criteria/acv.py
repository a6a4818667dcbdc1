"""Approximate leave-one-out cross-validation (Reiss and Huang 2012, equation 8, appendix B).

Each residual r becomes r / (1 - h), where h is the slope of the fitted value in the row's own
response. The fit is piecewise linear in that response, so at the solution itself the slope is 1
on the curve and next to 0 elsewhere. What deleting the row calls for is the secant.
"""

from __future__ import annotations

from itertools import chain

import numpy as np

from qgrowth.arrays import Array, check_loss, dense, in_blocks, weighted_gram
from qgrowth.program.program import Program, Solution
from qgrowth.smoothing.criteria.density import density_at_quantiles
from qgrowth.smoothing.density import NEAR_ZERO
from qgrowth.smoothing.edf import augmented_curvature, reweighting
from qgrowth.smoothing.matrices import CELLS, inverse_root, squared_lengths
from qgrowth.smoothing.search import Scorer, of_one_fit
from qgrowth.smoothing.settings import SmoothingSettings

# 1 - h is rounding error below this: nothing but the row itself fixes its fitted value.
LEAST_COMPLEMENT = 1e-11


def approximate_cv(program: Program, settings: SmoothingSettings) -> Scorer:
    density = density_at_quantiles(program, settings)

    def score(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
        losses = check_loss(deleted_residuals(program, solution, density), settings.tau[:, None])
        return losses @ program.weights[0] / len(program.y)

    return of_one_fit(score)(program, settings)


def deleted_residuals(program: Program, solution: Solution, density: Array) -> Array:
    """Each row's residual from the curve fitted without it, roughly: (programs, rows)."""
    residuals = program.residuals(solution.coefs)
    residuals[np.abs(residuals) <= NEAR_ZERO] = 0
    weights = reweighting(program, solution)
    gram = weighted_gram(program.compact_design, program.weights[0])

    # The penalties, and the restrictions that bind, as squares.
    curvature = augmented_curvature(program, solution)
    penalised = program.penalty_rows
    used = np.asarray(curvature.any(axis=0))
    used[penalised] = True
    augmented = dense(program.augmented[used])
    curvature = curvature[:, used]
    gradients = (curvature[:, penalised] * program.differences(solution)) @ augmented[penalised]

    for i, (tau, residual) in enumerate(zip(solution.batch.tau, residuals, strict=True)):
        penalty = augmented * np.sqrt(curvature[i])[:, None]
        on_curve = residual == 0
        limits = _on_the_curve(program, tau, residual, weights[i], penalty, gradients[i])
        # Without a row, the curve moves away from it in proportion to the row's score.
        score = tau - (residual < 0)
        residual += score * _deletion_influence(program, gram, density[i], penalty)
        residual[on_curve] = limits
    return residuals


def _deletion_influence(program: Program, gram: Array, density: float, penalty: Array) -> Array:
    """w x' H^-1 x, with the row itself left out of H: its fitted value's change per unit score."""
    root = inverse_root(density * gram, [penalty])
    variance = program.weights[0] * squared_lengths(program.compact_design, root)
    return variance / np.maximum(1 - density * variance, LEAST_COMPLEMENT)


def _on_the_curve(
    program: Program,
    tau: float,
    residual: Array,
    weights: Array,
    penalty: Array,
    penalty_gradient: Array,
) -> Array:
    """The limit of r / (1 - h) in reweighted least squares, for rows where both vanish.

    Such a row's weight is huge but finite, so one least-squares step gives it the tiny residual
    that belongs with that weight.
    """
    design = program.compact_design
    rows = np.flatnonzero(residual == 0)
    parts = (rows[block] for block in in_blocks(len(rows), CELLS // design.shape[1]))
    heavy = (dense(design[part]) * np.sqrt(weights[part])[:, None] for part in parts)
    light = weighted_gram(design, weights * (residual != 0))
    root = inverse_root(light, chain([penalty], heavy))

    gradient = (weights * residual) @ design - penalty_gradient
    tiny = -(design[rows] @ (root @ (gradient @ root)))
    # A row's score lies between tau - 1 and tau. Anything beyond is due to a constraint.
    tiny = np.clip(tiny, 2 * NEAR_ZERO * (tau - 1), 2 * NEAR_ZERO * tau)
    leverage = weights[rows] * squared_lengths(design[rows], root)
    return tiny / np.maximum(1 - leverage, LEAST_COMPLEMENT)
