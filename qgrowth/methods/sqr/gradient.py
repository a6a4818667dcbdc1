"""Gradient methods that approximate spline quantile regression (Li and Megiddo 2026, section 5).

Each yields its iterates with their objectives. None of them descends to a checked optimum.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from qgrowth.arrays import Array, check_loss, in_blocks
from qgrowth.errors import SolverError
from qgrowth.methods.sqr.program import SplineProgram

# Residuals held at once, which then stay in the cache.
CELLS_AT_ONCE = 200_000
# A line search multiplies its step by this after each failure.
DISCOUNT = 0.2
# A step must give this share of the predicted decrease, as is usual in Armijo's rule.
SUFFICIENT_DECREASE = 1e-4
# BFGS tries these steps. The shortest is lost in rounding.
BFGS_STEPS = DISCOUNT ** np.arange(25)
# GRAD takes this many steps of ADAM before its first line search.
WARM_UP = 70
# It then searches at this interval.
SEARCH_EVERY = 20
# Each search tries this many steps.
TRIALS = 5
# ADAM's rates of forgetting the gradient and its square, and its guard against dividing by zero
# (Kingma and Ba 2015).
MEMORY = 0.9
SQUARES_MEMORY = 0.999
EPSILON = 1e-8


@dataclass(frozen=True, eq=False)
class Objective:
    """Li and Megiddo's equation 4, as a function of the spline coefficients."""

    program: SplineProgram
    penalty_weights: Array

    def __call__(self, theta: Array) -> float:
        tau = self.program.basis.tau[:, None]
        loss = 0.0
        for residuals, _, weights in self._residuals(theta):
            loss += (check_loss(residuals, tau) @ weights).sum()
        penalty = self.penalty_weights @ self.program.roughness(theta)
        return float(loss + penalty)

    def gradient(self, theta: Array) -> Array:
        """At a kink the derivative is taken to be zero."""
        program = self.program
        basis = program.basis

        # Minus the slope of the loss in each level's coefficients.
        scores = np.zeros((len(basis.tau), theta.shape[1]))
        for residuals, design, weights in self._residuals(theta):
            slopes = (basis.tau[:, None] - (residuals < 0)) * (residuals != 0)
            scores += (slopes * weights) @ design
        of_loss = -(basis.values.values.T @ scores)

        signs = self.penalty_weights[:, None] * np.sign(program.curvature(theta))
        of_penalty = basis.curvature.T @ signs @ program.reported
        return of_loss + of_penalty

    def _residuals(self, theta: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Residuals, design and weights, a few rows at a time."""
        program = self.program
        coefs = program.basis.values.values @ theta
        for rows in in_blocks(len(program.y), CELLS_AT_ONCE // len(coefs)):
            design = program.design[rows]
            residuals = program.y[rows] - coefs @ design.T
            yield residuals, design, program.weights[rows]


def backtrack(
    objective: Objective,
    theta: Array,
    value: float,
    gradient: Array,
    direction: Array,
    steps: Array,
) -> float | None:
    """The first of `steps` that lowers the objective enough (Armijo's rule), if any does."""
    slope = np.vdot(gradient, direction)
    if slope >= 0:
        return None
    for step in steps:
        if objective(theta + step * direction) < value + SUFFICIENT_DECREASE * step * slope:
            return float(step)
    return None


def bfgs(objective: Objective, theta: Array) -> Iterator[tuple[Array, float]]:
    """Quasi-Newton steps with backtracking, until not even the gradient's direction descends."""
    value = objective(theta)
    gradient = objective.gradient(theta)
    inverse_hessian = np.eye(theta.size)
    just_restarted = True
    while True:
        direction = -(inverse_hessian @ gradient.ravel()).reshape(theta.shape)
        step = backtrack(objective, theta, value, gradient, direction, BFGS_STEPS)
        if step is None:
            # Forget the curvature, and try the gradient's own direction once.
            if just_restarted:
                return
            inverse_hessian = np.eye(theta.size)
            just_restarted = True
            continue
        just_restarted = False

        move = step * direction
        theta = theta + move
        value = objective(theta)
        last_gradient = gradient
        gradient = objective.gradient(theta)
        _update_inverse(inverse_hessian, move.ravel(), (gradient - last_gradient).ravel())
        yield theta, value


def _update_inverse(inverse: Array, move: Array, change: Array) -> None:
    """The BFGS update in place, from a move and the change that it made in the gradient."""
    curvature = move @ change
    # A move that crosses no kink says nothing of curvature.
    if curvature <= 0:
        return
    # The update is symmetric and of rank two, so it is one outer product plus its transpose.
    projected = inverse @ change
    along_move = 1 + change @ projected / curvature
    half = np.outer(move, (along_move * move / 2 - projected) / curvature)
    inverse += half + half.T


def adam(
    objective: Objective, theta: Array, default_step: float, line_search: int | None
) -> Iterator[tuple[Array, float]]:
    """ADAM (Kingma and Ba 2015); with a `line_search` option, the paper's GRAD."""
    mean = np.zeros(theta.shape)
    mean_square = np.zeros(theta.shape)
    step = default_step
    value = objective(theta)
    for done in count():
        # Running means of the gradient and its square, corrected for their start at zero.
        gradient = objective.gradient(theta)
        mean += (1 - MEMORY) * (gradient - mean)
        mean_square += (1 - SQUARES_MEMORY) * (gradient**2 - mean_square)
        corrected_mean = mean / (1 - MEMORY ** (done + 1))
        corrected_square = mean_square / (1 - SQUARES_MEMORY ** (done + 1))
        direction = -corrected_mean / (np.sqrt(corrected_square) + EPSILON)

        search_is_due = done >= WARM_UP and (done - WARM_UP) % SEARCH_EVERY == 0
        if line_search and search_is_due:
            trials, fallback = limited_search(line_search, default_step, step)
            step = backtrack(objective, theta, value, gradient, direction, trials) or fallback

        theta = theta + step * direction
        value = objective(theta)
        yield theta, value


def limited_search(option: int, default_step: float, step: float) -> tuple[Array, float]:
    """Table 2: the steps to try, and the one to take if none is accepted."""
    centre = default_step if option in (1, 2) else step
    longest = min(1, centre / DISCOUNT ** (TRIALS // 2))
    trials = longest * DISCOUNT ** np.arange(TRIALS)
    fallback = centre if option in (1, 4) else centre * DISCOUNT
    return trials, fallback


@dataclass(frozen=True)
class GradientMethod:
    """A gradient method with its settings."""

    method: str
    max_iter: int
    step_size: float
    line_search: int | None

    def run(self, objective: Objective, start: Array) -> tuple[Array, Array]:
        """The best theta met, and the objective at the start and after each iteration."""
        if self.method == "bfgs":
            iterates = bfgs(objective, start)
        else:
            iterates = adam(objective, start, self.step_size, self.line_search)

        # ADAM's objective can rise, so the last iterate need not be the best.
        best = start
        least = objective(start)
        history = [least]
        for theta, value in islice(iterates, self.max_iter):
            history.append(value)
            if value < least:
                best = theta
                least = value
        if not np.isfinite(history).all():
            raise SolverError(f'method="{self.method}" diverged. Use method="lp", which is exact.')
        return best, np.array(history)
