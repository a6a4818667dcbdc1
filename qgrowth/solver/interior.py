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
# How far a step goes towards the nearest bound: the shorter the step, the more it holds back.
STEP_SHARES = 0.9, 0.9995
REACH = 10.0
NOISE = 3e-8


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
        residual, gap = point.residual(), _dot(point.room, point.price)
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

    `room` and `price` are (programs, 2, rows): how far each dual is from its floor and its
    ceiling, and their multipliers. A bound that is absent keeps room 1 and price 0.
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
        self.inertia = np.where(lower == upper, np.inf, variance)
        present = np.stack([np.isfinite(lower), np.isfinite(upper)], 1) & (lower < upper)[:, None]
        self.n_bounds = np.maximum(present.sum(axis=(1, 2)), 1)
        # How each room changes when its dual rises.
        self.sign = present * np.array([[1.0], [-1.0]])
        self.duals = (present[:, 0] & (lower == 0)) * 1.0 - (present[:, 1] & (upper == 0))
        self.room = np.where(present, np.stack([self.duals - lower, upper - self.duals], 1), 1)
        residual = (target - rows.apply(start))[:, None]
        barrier = 0.5 * np.minimum(np.abs(residual), 1).mean(axis=2, keepdims=True) + 1e-3
        self.price = present * (barrier / self.room + np.maximum(-self.sign * residual, 0))
        # Each room's relative change for a unit of its dual; the same for a step; prices aimed at.
        self.work = np.empty((3, *self.room.shape))

    def residual(self) -> Array:
        residual = self.target - self.rows.apply(self.coefs)
        return residual if self.variance is None else residual - self.variance * self.duals

    def advance(self, residual: Array, gap: Array, finished: Array, refine: bool) -> None:
        """One Newton system, factored once and solved twice (Mehrotra 1992)."""
        slope, growth, aim = self.work
        np.divide(self.sign, self.room, out=slope)
        np.multiply(self.price, slope, out=aim)
        diagonal = 1 / (aim[:, 0] - aim[:, 1] + self.inertia + self._damping(gap)[:, None])
        diagonal[finished] = 1
        solve, duals = self.rows.factor(diagonal), diagonal * residual

        def rebalance() -> Array:
            """Change `duals` so that the step ends on the equalities, rounding errors and all."""
            coefs = solve(self.rows.adjoint(self.duals + duals) + self.perturbation)
            np.subtract(duals, diagonal * self.rows.apply(coefs), out=duals)
            return coefs

        coefs = rebalance()
        np.multiply(slope, duals[:, None], out=growth)
        self._aim_for_centre(gap)
        duals += diagonal * (aim[:, 0] - aim[:, 1])
        coefs += rebalance()
        if refine:
            coefs += rebalance()
        np.multiply(slope, duals[:, None], out=growth)
        self._move(coefs, duals, ~finished)

    def _damping(self, gap: Array) -> Array:
        """Keeps a row with far bounds from swamping the others in the normal equations.

        It acts as a bound at `REACH` times the largest dual would, and does not move the optimum.
        """
        reach = REACH * (10 + np.abs(self.duals).max(axis=1))
        return (gap / self.n_bounds / reach + NOISE) / reach

    def _aim_for_centre(self, gap: Array) -> None:
        """From the trial step in `growth`, leave in `aim` the prices to make for."""
        slope, growth, aim = self.work
        # On the trial step each price falls by the share 1 + growth.
        dual, primal = self._lengths(-growth.min(axis=(1, 2)), 1 + growth.max(axis=(1, 2)))
        np.multiply(self.price, growth, out=aim)
        first = _dot(aim, self.room)
        growth *= aim
        second = _dot(growth, self.room)
        left = (1 - primal) * (gap + dual * first) - primal * (first + dual * second)
        barrier = gap / self.n_bounds * np.clip(left / gap, 1e-4, 1) ** 2
        aim += growth
        # A short trial step overstates the second-order term, which would then mislead.
        aim *= np.minimum(1, 10 * np.minimum(dual, primal))[:, None, None]
        aim += np.multiply(slope, np.outer(barrier, [1, -1])[..., None], out=growth)

    def _move(self, coefs: Array, duals: Array, moving: Array) -> None:
        spare, growth, prices = self.work
        prices -= self.price
        prices -= np.multiply(self.price, growth, out=spare)
        np.divide(prices, np.add(self.price, 1e-300, out=spare), out=spare)
        dual, primal = self._lengths(-growth.min(axis=(1, 2)), -spare.min(axis=(1, 2))) * moving
        self.coefs += primal[:, None] * coefs
        prices *= primal[:, None, None]
        self.price += prices
        duals *= dual[:, None]
        self.duals += duals
        self.room += np.multiply(self.sign, duals[:, None], out=spare)

    def _lengths(self, dual_reach: Array, primal_reach: Array) -> Array:
        """Step lengths, from reciprocals of the longest that keep rooms and prices positive."""
        reach = np.array([dual_reach, primal_reach])
        if self.variance is not None:
            reach[:] = reach.max(axis=0)
        share = np.minimum(1 / np.clip(reach, 1, 1 / STEP_SHARES[0]), STEP_SHARES[1])
        return share / np.maximum(reach, share)


def _dot(first: Array, second: Array) -> Array:
    """One inner product for each program."""
    return (first.reshape(len(first), 1, -1) @ second.reshape(len(first), -1, 1))[:, 0, 0]
