"""A Frisch-Newton interior point (Portnoy and Koenker 1997) for a batch of programs.

It needs only products with the matrix and solutions of the weighted normal equations, so one
loop serves dense, sparse and banded programs, linear or quadratic.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import Products, RowCosts, is_optimal

MOST_ITERATIONS = 200
TOLERANCE = 1e-10
# The fraction of the way to the nearest bound that a step goes: for a short step, and a full one.
STEP_FRACTIONS = 0.9, 0.9995
DAMPING_RADIUS = 10.0
LEAST_DAMPING = 3e-8


class Operator(Products, Protocol):
    """A matrix A that can also solve (A' diag(d) A) x = v, for each program's d and v."""

    def factor(self, diagonal: Array) -> Callable[[Array], Array]: ...


def interior_point(
    rows: Operator, costs: RowCosts, start: Array, perturbation: Array | float = 0.0
) -> tuple[Array, Array]:
    """Return coefficients and duals. The caller checks that they are optimal.

    `perturbation` is added to the left of the dual's equalities.
    """
    point = _Point(rows, costs, start, perturbation)
    best = point.coefs.copy(), point.duals.copy()
    usable = finished = np.zeros(len(start), dtype=bool)
    for _ in range(MOST_ITERATIONS):
        residual, gap = point.residual(), _dot(point.slack, point.multiplier)
        loss = 1 + np.einsum("bm,bm->b", np.abs(point.duals), np.minimum(np.abs(residual), 1))
        if (~finished & (gap < 1e-8 * loss)).any():
            # The last iterations can lose accuracy, so keep the latest point that passes.
            passes = ~finished & is_optimal(rows, costs, point.coefs, point.duals, perturbation)
            best[0][passes], best[1][passes] = point.coefs[passes], point.duals[passes]
            usable = usable | passes
            finished = finished | (usable & (gap < TOLERANCE * loss))
        finished = finished | ~(gap > 1e-18 * loss) & (usable | np.isnan(gap))
        if finished.all():
            break
        point.advance(residual, gap, finished, refine=(gap < 1e-5 * loss).any())
    return best


class _Point:
    """An iterate, updated in place.

    `slack` and `multiplier` are (programs, 2, rows): how far each dual is from its lower and its
    upper bound, and those bounds' Lagrange multipliers. An absent bound keeps 1 and 0.
    """

    def __init__(
        self, rows: Operator, costs: RowCosts, start: Array, perturbation: Array | float
    ) -> None:
        target, lower, upper, variance = costs.parts()
        self.rows, self.target, self.perturbation, self.coefs = (
            rows,
            target,
            perturbation,
            start.copy(),
        )
        self.variance = variance if variance.any() else None
        self.regularisation = np.where(lower == upper, np.inf, variance)
        present = np.stack([np.isfinite(lower), np.isfinite(upper)], 1) & (lower < upper)[:, None]
        self.n_bounds = np.maximum(present.sum(axis=(1, 2)), 1)
        # How each slack changes when its dual rises.
        self.sign = present * np.array([[1.0], [-1.0]])
        self.duals = (present[:, 0] & (lower == 0)) * 1.0 - (present[:, 1] & (upper == 0))
        self.slack = np.where(present, np.stack([self.duals - lower, upper - self.duals], 1), 1)
        residual = (target - rows.apply(start))[:, None]
        barrier = 0.5 * np.minimum(np.abs(residual), 1).mean(axis=2, keepdims=True) + 1e-3
        self.multiplier = present * (barrier / self.slack + np.maximum(-self.sign * residual, 0))
        # Work space: each slack's relative change per unit of its dual, the same for a whole
        # step, and the corrector's multipliers.
        self.work = np.empty((3, *self.slack.shape))

    def residual(self) -> Array:
        residual = self.target - self.rows.apply(self.coefs)
        return residual if self.variance is None else residual - self.variance * self.duals

    def advance(self, residual: Array, gap: Array, finished: Array, refine: bool) -> None:
        """One Newton system, factored once and solved twice (Mehrotra 1992)."""
        slope, growth, corrector = self.work
        np.divide(self.sign, self.slack, out=slope)
        np.multiply(self.multiplier, slope, out=corrector)
        diagonal = 1 / (
            corrector[:, 0] - corrector[:, 1] + self.regularisation + self._damping(gap)[:, None]
        )
        diagonal[finished] = 1
        solve, duals = self.rows.factor(diagonal), diagonal * residual

        def project() -> Array:
            """Project the step `duals` onto A'z = 0, and return the coefficients' step."""
            coefs = solve(self.rows.adjoint(self.duals + duals) + self.perturbation)
            np.subtract(duals, diagonal * self.rows.apply(coefs), out=duals)
            return coefs

        coefs = project()
        np.multiply(slope, duals[:, None], out=growth)
        self._correct(gap)
        duals += diagonal * (corrector[:, 0] - corrector[:, 1])
        coefs += project()
        if refine:
            coefs += project()
        np.multiply(slope, duals[:, None], out=growth)
        self._move(coefs, duals, ~finished)

    def _damping(self, gap: Array) -> Array:
        """A proximal term, which keeps a row with far bounds from swamping the others.

        It acts like a bound at `DAMPING_RADIUS` times the largest dual. The optimum is the same.
        """
        radius = DAMPING_RADIUS * (10 + np.abs(self.duals).max(axis=1))
        return (gap / self.n_bounds / radius + LEAST_DAMPING) / radius

    def _correct(self, gap: Array) -> None:
        """Mehrotra's centring and second-order terms, from the predictor step in `growth`."""
        slope, growth, corrector = self.work
        # On the predictor step each multiplier falls by the share 1 + growth.
        dual, primal = self._lengths(-growth.min(axis=(1, 2)), 1 + growth.max(axis=(1, 2)))
        np.multiply(self.multiplier, growth, out=corrector)
        first = _dot(corrector, self.slack)
        growth *= corrector
        second = _dot(growth, self.slack)
        left = (1 - primal) * (gap + dual * first) - primal * (first + dual * second)
        barrier = gap / self.n_bounds * np.clip(left / gap, 1e-4, 1) ** 2
        corrector += growth
        # A short predictor step overstates the second-order term, which would then mislead.
        corrector *= np.minimum(1, 10 * np.minimum(dual, primal))[:, None, None]
        corrector += np.multiply(slope, np.outer(barrier, [1, -1])[..., None], out=growth)

    def _move(self, coefs: Array, duals: Array, moving: Array) -> None:
        scratch, growth, change = self.work
        change -= self.multiplier
        change -= np.multiply(self.multiplier, growth, out=scratch)
        np.divide(change, np.add(self.multiplier, 1e-300, out=scratch), out=scratch)
        dual, primal = self._lengths(-growth.min(axis=(1, 2)), -scratch.min(axis=(1, 2))) * moving
        self.coefs += primal[:, None] * coefs
        change *= primal[:, None, None]
        self.multiplier += change
        duals *= dual[:, None]
        self.duals += duals
        self.slack += np.multiply(self.sign, duals[:, None], out=scratch)

    def _lengths(self, dual_ratio: Array, primal_ratio: Array) -> Array:
        """Step lengths, from reciprocals of the longest that keep the iterate interior."""
        ratio = np.array([dual_ratio, primal_ratio])
        if self.variance is not None:
            ratio[:] = ratio.max(axis=0)
        share = np.minimum(1 / np.clip(ratio, 1, 1 / STEP_FRACTIONS[0]), STEP_FRACTIONS[1])
        return share / np.maximum(ratio, share)


def _dot(first: Array, second: Array) -> Array:
    """One inner product for each program."""
    return (first.reshape(len(first), 1, -1) @ second.reshape(len(first), -1, 1))[:, 0, 0]
