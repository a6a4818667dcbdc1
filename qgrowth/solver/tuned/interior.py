"""A Frisch-Newton interior point (Portnoy and Koenker 1997) for a batch of programs.

It needs only products with the matrix and solutions of the weighted normal equations, so one
loop serves dense, sparse and banded programs, linear or quadratic.

In the notation of `solver.batch`, each dual z has a slack s to each of its finite bounds, and each
bound has a multiplier m. At the optimum

    A'z + linear = 0,    c - A b - variance z = m_upper - m_lower,    s m = 0.

Newton's method follows the solutions with s m = barrier instead, as the barrier falls to zero.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import OPTIMALITY_TOLERANCE, Products, RowCosts, is_optimal

# A program needs about 25.
MOST_ITERATIONS = 200

# The duality gap, as a share of the loss, passes these marks in turn. All were chosen by trial.
# From here the Newton step is refined, since its equations are ill-conditioned.
REFINING_GAP = 1e-5
# Here a point that passes the test of an optimum is final.
FINAL_GAP = 1e-10

# The share of the way to the nearest bound that a step goes: a short step, and a full one.
LEAST_STEP_SHARE = 0.9
MOST_STEP_SHARE = 0.9995
# The proximal term acts like a bound at this many times the largest dual,
DAMPING_RADIUS = 10.0
# and keeps at least this strength as the gap closes.
LEAST_DAMPING = 3e-8

# The second axis of the slacks and the multipliers.
LOWER = 0
UPPER = 1


class Operator(Products, Protocol):
    """A matrix A that can also solve (A' diag(d) A) x = v, for each program's d and v."""

    def factor(self, diagonal: Array) -> Callable[[Array], Array]: ...


def interior_point(
    rows: Operator, costs: RowCosts, start: Array, linear: Array | float = 0.0
) -> tuple[Array, Array]:
    """Return coefficients and duals. The caller checks that they are optimal."""
    point = _Point(rows, costs, start, linear)
    best_coefs = point.coefs.copy()
    best_duals = point.duals.copy()
    has_passed = np.zeros(len(start), dtype=bool)
    finished = np.zeros(len(start), dtype=bool)

    for _ in range(MOST_ITERATIONS):
        residual = point.residual()
        gap = _dot(point.slack, point.multiplier)
        # As in the test of an optimum, no row's residual counts for more than 1.
        loss = 1 + _dot(np.abs(point.duals), np.minimum(np.abs(residual), 1))

        # The last iterations can lose accuracy, so keep the latest point that passes.
        if (~finished & (gap < OPTIMALITY_TOLERANCE * loss)).any():
            passes = ~finished & is_optimal(rows, costs, point.coefs, point.duals, linear)
            best_coefs[passes] = point.coefs[passes]
            best_duals[passes] = point.duals[passes]
            has_passed |= passes
            finished |= has_passed & (gap < FINAL_GAP * loss)

        # A gap of NaN shows a breakdown, from which no step returns.
        finished |= np.isnan(gap)
        if finished.all():
            break
        refine = (gap < REFINING_GAP * loss).any()
        point.advance(residual, gap, finished, refine)
    return best_coefs, best_duals


def interior_point_with_far_targets(
    rows: Operator, costs: RowCosts, start: Array, linear: Array | float = 0.0
) -> tuple[Array, Array]:
    """The same where some targets may be so far away that they would blur all the others.

    Those are brought nearer first. Only if the optimum itself lies that far out does it move.
    """
    nearer = costs.nearer()
    coefs, duals = interior_point(rows, nearer, start, linear)
    was_moved = (nearer.target != costs.target).any(axis=1)
    if not was_moved.any():
        return coefs, duals

    wrong = was_moved & ~is_optimal(rows, costs, coefs, duals, linear)
    if wrong.any():
        exact_coefs, exact_duals = interior_point(rows, costs, start, linear)
        coefs[wrong] = exact_coefs[wrong]
        duals[wrong] = exact_duals[wrong]
    return coefs, duals


class _Point:
    """An iterate, updated in place, since its arrays can have millions of entries.

    `slack` and `multiplier` are (programs, 2, rows), for the lower and the upper bound of each
    dual. An absent bound keeps the slack 1 and the multiplier 0.
    """

    def __init__(
        self, rows: Operator, costs: RowCosts, start: Array, linear: Array | float
    ) -> None:
        target, lower, upper, variance = costs.parts()
        self.rows = rows
        self.target = target
        self.linear = linear
        self.coefs = start.copy()
        self.variance = variance if variance.any() else None
        # An infinite variance holds the dual of a row that is switched off at zero.
        self.regularisation = np.where(lower == upper, np.inf, variance)

        has_bound = np.stack([np.isfinite(lower), np.isfinite(upper)], axis=1)
        has_bound &= (lower < upper)[:, None]
        self.n_bounds = np.maximum(has_bound.sum(axis=(1, 2)), 1)
        # How each slack changes when its dual rises.
        self.sign = has_bound * np.array([[1.0], [-1.0]])

        # A dual starts at zero. Where that is a bound, it starts one unit inside, or halfway to
        # the other bound if that is nearer.
        self.duals = np.zeros(target.shape)
        on_lower = has_bound[:, LOWER] & (lower == 0)
        on_upper = has_bound[:, UPPER] & (upper == 0)
        self.duals[on_lower] = np.minimum(upper[on_lower] / 2, 1)
        self.duals[on_upper] = np.maximum(lower[on_upper] / 2, -1)
        distances = np.stack([self.duals - lower, upper - self.duals], axis=1)
        self.slack = np.where(has_bound, distances, 1)

        # The multipliers start as the residual's two parts, raised by a barrier of its usual size.
        residual = (target - rows.apply(start))[:, None]
        barrier = 0.5 * np.minimum(np.abs(residual), 1).mean(axis=2, keepdims=True) + 1e-3
        parts = np.maximum(-self.sign * residual, 0)
        self.multiplier = has_bound * (barrier / self.slack + parts)

        # Work space: each slack's relative change for a unit of its dual,
        self.slope = np.empty(self.slack.shape)
        # the same for a whole step,
        self.growth = np.empty(self.slack.shape)
        # and the corrector's part of the new multipliers.
        self.corrector = np.empty(self.slack.shape)

    def residual(self) -> Array:
        residual = self.target - self.rows.apply(self.coefs)
        if self.variance is not None:
            residual -= self.variance * self.duals
        return residual

    def advance(self, residual: Array, gap: Array, finished: Array, refine: bool) -> None:
        """One Newton system, factored once and solved twice (Mehrotra 1992)."""
        # Eliminating the slacks and the multipliers leaves weighted least squares.
        np.divide(self.sign, self.slack, out=self.slope)
        ratio = np.multiply(self.multiplier, self.slope, out=self.corrector)
        stiffness = ratio[:, LOWER] - ratio[:, UPPER] + self.regularisation
        stiffness += self._damping(gap)[:, None]
        weights = 1 / stiffness
        weights[finished] = 1
        solve = self.rows.factor(weights)

        # The predictor aims at a barrier of zero.
        dual_step = weights * residual
        coef_step = self._project(dual_step, weights, solve)
        np.multiply(self.slope, dual_step[:, None], out=self.growth)

        # The corrector aims at a barrier that the predictor's progress suggests.
        self._set_corrector(gap)
        dual_step += weights * (self.corrector[:, LOWER] - self.corrector[:, UPPER])
        coef_step += self._project(dual_step, weights, solve)
        if refine:
            coef_step += self._project(dual_step, weights, solve)
        np.multiply(self.slope, dual_step[:, None], out=self.growth)

        self._move(coef_step, dual_step, ~finished)

    def _project(self, dual_step: Array, weights: Array, solve: Callable[[Array], Array]) -> Array:
        """Make `dual_step` meet the dual's equalities, and give the coefficients' step."""
        imbalance = self.rows.adjoint(self.duals + dual_step) + self.linear
        coef_step = solve(imbalance)
        dual_step -= weights * self.rows.apply(coef_step)
        return coef_step

    def _damping(self, gap: Array) -> Array:
        """A proximal term, which keeps a row with far bounds from swamping the others.

        It shortens steps, and leaves the optimum the same.
        """
        radius = DAMPING_RADIUS * (10 + np.abs(self.duals).max(axis=1))
        barrier = gap / self.n_bounds
        return (barrier / radius + LEAST_DAMPING) / radius

    def _set_corrector(self, gap: Array) -> None:
        """Mehrotra's centring and second-order terms, from the predictor step in `growth`."""
        growth = self.growth
        corrector = self.corrector

        # On the predictor step each multiplier falls by the share 1 + growth.
        slack_fall = -growth.min(axis=(1, 2))
        multiplier_fall = 1 + growth.max(axis=(1, 2))
        dual_length, primal_length = self._lengths(slack_fall, multiplier_fall)

        # The gap that the predictor would leave is a polynomial in its two lengths.
        first_order = np.multiply(self.multiplier, growth, out=corrector)
        second_order = np.multiply(growth, first_order, out=growth)
        first_sum = _dot(first_order, self.slack)
        second_sum = _dot(second_order, self.slack)
        gap_left = (1 - primal_length) * (gap + dual_length * first_sum)
        gap_left -= primal_length * (first_sum + dual_length * second_sum)
        barrier = gap / self.n_bounds * np.clip(gap_left / gap, 1e-4, 1) ** 2

        # A short predictor step overstates the second-order term, which would then mislead.
        corrector += second_order
        trust = np.minimum(1, 10 * np.minimum(dual_length, primal_length))
        corrector *= trust[:, None, None]
        signed_barrier = np.outer(barrier, [1, -1])[..., None]
        corrector += np.multiply(self.slope, signed_barrier, out=growth)

    def _move(self, coef_step: Array, dual_step: Array, moving: Array) -> None:
        """Go as far along the step as keeps the slacks and the multipliers positive."""
        # The slopes are not needed again, so their array holds the intermediate results.
        scratch = self.slope
        multiplier_step = self.corrector
        multiplier_step -= self.multiplier
        multiplier_step -= np.multiply(self.multiplier, self.growth, out=scratch)

        # The tiny addition keeps an absent bound from giving 0 / 0.
        np.add(self.multiplier, 1e-300, out=scratch)
        multiplier_growth = np.divide(multiplier_step, scratch, out=scratch)
        slack_fall = -self.growth.min(axis=(1, 2))
        multiplier_fall = -multiplier_growth.min(axis=(1, 2))
        dual_length, primal_length = self._lengths(slack_fall, multiplier_fall) * moving

        self.coefs += primal_length[:, None] * coef_step
        multiplier_step *= primal_length[:, None, None]
        self.multiplier += multiplier_step
        dual_step *= dual_length[:, None]
        self.duals += dual_step
        self.slack += np.multiply(self.sign, dual_step[:, None], out=scratch)

    def _lengths(self, slack_fall: Array, multiplier_fall: Array) -> Array:
        """The dual and the primal step length, from the greatest relative falls on a full step."""
        fall = np.array([slack_fall, multiplier_fall])
        if self.variance is not None:
            # A squared penalty ties the duals to the coefficients, so both take the same length.
            fall[:] = fall.max(axis=0)
        # The shorter the step, the further it stays from the bound that stops it.
        share = 1 / np.clip(fall, 1, 1 / LEAST_STEP_SHARE)
        share = np.minimum(share, MOST_STEP_SHARE)
        return share / np.maximum(fall, share)


def _dot(first: Array, second: Array) -> Array:
    """One inner product for each program."""
    n_programs = len(first)
    products = first.reshape(n_programs, 1, -1) @ second.reshape(n_programs, -1, 1)
    return products[:, 0, 0]
