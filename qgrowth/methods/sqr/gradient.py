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

CELLS_AT_ONCE = 200_000
DISCOUNT = 0.2
SUFFICIENT_DECREASE = 1e-4
WARM_UP, SEARCH_EVERY, TRIALS = 70, 20, 5
MEMORY, SQUARES_MEMORY = 0.9, 0.999


@dataclass(frozen=True, eq=False)
class Objective:
    """Li and Megiddo's equation 4, as a function of the spline coefficients."""

    program: SplineProgram
    penalty_weights: Array

    def __call__(self, theta: Array) -> float:
        tau = self.program.basis.tau[:, None]
        loss = sum((check_loss(r, tau) @ w).sum() for r, _, w in self._residuals(theta))
        return float(
            loss + self.penalty_weights @ np.abs(self.program.curvature(theta)).sum(axis=1)
        )

    def gradient(self, theta: Array) -> Array:
        """At a kink the derivative is taken to be zero."""
        program, basis = self.program, self.program.basis
        scores = sum(
            ((basis.tau[:, None] - (r < 0)) * (r != 0) * w) @ rows
            for r, rows, w in self._residuals(theta)
        )
        second = self.penalty_weights[:, None] * np.sign(program.curvature(theta))
        return basis.curvature.T @ second @ program.reported - basis.values.values.T @ scores

    def _residuals(self, theta: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Residuals, design and weights, a few rows at a time."""
        program, coefs = self.program, self.program.basis.values.values @ theta
        for rows in in_blocks(len(program.y), CELLS_AT_ONCE // len(coefs)):
            design = program.design[rows]
            yield program.y[rows] - coefs @ design.T, design, program.weights[rows]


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
    for step in steps if slope < 0 else ():
        if objective(theta + step * direction) < value + SUFFICIENT_DECREASE * step * slope:
            return float(step)
    return None


def bfgs(objective: Objective, theta: Array) -> Iterator[tuple[Array, float]]:
    """Quasi-Newton steps with backtracking, until not even the gradient's direction descends."""
    value, gradient = objective(theta), objective.gradient(theta)
    inverse, fresh = np.eye(theta.size), True
    while True:
        direction = -(inverse @ gradient.ravel()).reshape(theta.shape)
        step = backtrack(objective, theta, value, gradient, direction, DISCOUNT ** np.arange(25))
        if step is None:
            if fresh:
                return
            inverse, fresh = np.eye(theta.size), True
            continue
        theta, before, fresh = theta + step * direction, gradient, False
        value, gradient = objective(theta), objective.gradient(theta)
        _update_inverse(inverse, step * direction.ravel(), (gradient - before).ravel())
        yield theta, value


def _update_inverse(inverse: Array, move: Array, change: Array) -> None:
    """The BFGS update. A move that crosses no kink says nothing of curvature."""
    if (curvature := move @ change) > 0:
        projected = inverse @ change
        half = np.outer(
            move, ((1 + change @ projected / curvature) * move / 2 - projected) / curvature
        )
        inverse += half + half.T


def adam(
    objective: Objective, theta: Array, default_step: float, line_search: int | None
) -> Iterator[tuple[Array, float]]:
    """ADAM (Kingma and Ba 2015); with a `line_search` option, the paper's GRAD."""
    mean, squares, step = np.zeros(theta.shape), np.zeros(theta.shape), default_step
    value = objective(theta)
    for done in count():
        gradient = objective.gradient(theta)
        mean += (1 - MEMORY) * (gradient - mean)
        squares += (1 - SQUARES_MEMORY) * (gradient**2 - squares)
        size = np.sqrt(squares / (1 - SQUARES_MEMORY ** (done + 1))) + 1e-8
        direction = -mean / (1 - MEMORY ** (done + 1)) / size
        if line_search and done >= WARM_UP and (done - WARM_UP) % SEARCH_EVERY == 0:
            trials, fallback = limited_search(line_search, default_step, step)
            step = backtrack(objective, theta, value, gradient, direction, trials) or fallback
        theta = theta + step * direction
        value = objective(theta)
        yield theta, value


def limited_search(option: int, default_step: float, step: float) -> tuple[Array, float]:
    """Table 2: the steps to try, and the one to take if none is accepted."""
    first = default_step if option in (1, 2) else step
    trials = min(1, first / DISCOUNT ** (TRIALS // 2)) * DISCOUNT ** np.arange(TRIALS)
    return trials, first if option in (1, 4) else first * DISCOUNT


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
        best, history = start, [least := objective(start)]
        for theta, value in islice(iterates, self.max_iter):
            history.append(value)
            if value < least:
                best, least = theta, value
        if not np.isfinite(history).all():
            raise SolverError(f'method="{self.method}" diverged. Use method="lp", which is exact.')
        return best, np.array(history)
