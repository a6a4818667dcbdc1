"""A Frisch-Newton interior point (Portnoy and Koenker 1997) for a batch of programs.

It needs only products with the matrix and solutions of the weighted normal equations, so one
loop serves dense, sparse and banded programs, linear or quadratic.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solve.batch import Products, Vectors, is_optimal

MOST_ITERATIONS = 200
TOLERANCE = 1e-10
STEP_SHARE = 0.9995


class Operator(Products, Protocol):
    """A matrix A that can also solve (A' diag(d) A) x = v, for each program's d and v."""

    def factor(self, diagonal: Array) -> Callable[[Array], Array]: ...


@dataclass
class _Bound:
    """One side of the duals' box: the room left to it, and its multiplier."""

    present: Array
    room: Array
    price: Array

    def gap(self) -> Array:
        return np.einsum("bm,bm->b", self.room, self.price)

    def longest(self, room_step: Array, price_step: Array) -> tuple[Array, Array]:
        """Reciprocals of the longest steps that keep both positive."""
        return (
            -(room_step / self.room).min(axis=1),
            -(price_step / (self.price + 1e-300)).min(axis=1),
        )


def interior_point(
    rows: Operator, vectors: Vectors, start: Array, tilt: Array | float = 0.0
) -> tuple[Array, Array]:
    """Return coefficients and duals. The caller checks that they are optimal.

    `tilt` is added to the left of the dual's equalities.
    """
    target, lower, upper, softness = vectors.parts()
    coefs = start.copy()
    duals, floor, ceiling = _starting_point(vectors, target - rows.apply(coefs))
    switched_off = np.where(lower == upper, np.inf, 0) + softness
    n_bounds = np.maximum(floor.present.sum(axis=1) + ceiling.present.sum(axis=1), 1)
    best = coefs.copy(), duals.copy()
    usable = finished = np.zeros(len(coefs), dtype=bool)
    for _ in range(MOST_ITERATIONS):
        residual = target - rows.apply(coefs) - softness * duals
        gap = floor.gap() + ceiling.gap()
        loss = 1 + (np.abs(duals) * np.minimum(np.abs(residual), 1)).sum(axis=1)
        if (~finished & (gap < 1e-8 * loss)).any():
            # The last iterations can lose accuracy, so keep the latest point that passes.
            passes = ~finished & is_optimal(rows, vectors, coefs, duals, tilt)
            best[0][passes], best[1][passes] = coefs[passes], duals[passes]
            usable = usable | passes
            finished = finished | (usable & (gap < TOLERANCE * loss))
        finished = finished | ~(gap > 1e-18 * loss) & (usable | np.isnan(gap))
        if finished.all():
            break
        diagonal = 1 / (floor.price / floor.room + ceiling.price / ceiling.room + switched_off)
        diagonal[finished] = 1
        newton = _Newton(rows, diagonal, rows.factor(diagonal), duals, tilt, floor, ceiling)
        step = newton.predict_and_correct(residual, gap / n_bounds, gap, softness.any())
        step.take(coefs, duals, floor, ceiling, ~finished)
    return best


def _starting_point(vectors: Vectors, residual: Array) -> tuple[Array, _Bound, _Bound]:
    _, lower, upper, _ = vectors.parts()
    live = lower < upper
    has_floor, has_ceiling = live & np.isfinite(lower), live & np.isfinite(upper)
    duals = np.where(has_floor & (lower == 0), 1.0, 0) - (has_ceiling & (upper == 0))
    barrier = 0.5 * np.minimum(np.abs(residual), 1).mean(axis=1, keepdims=True) + 1e-3
    bounds = []
    for present, room, push in (
        (has_floor, duals - lower, -residual),
        (has_ceiling, upper - duals, residual),
    ):
        room = np.where(present, room, 1)
        bounds.append(_Bound(present, room, present * (barrier / room + np.maximum(push, 0))))
    return duals, bounds[0], bounds[1]


@dataclass
class _Step:
    coefs: Array
    duals: Array
    floor_price: Array
    ceiling_price: Array
    dual_length: Array
    primal_length: Array

    def take(
        self, coefs: Array, duals: Array, floor: _Bound, ceiling: _Bound, moving: Array
    ) -> None:
        dual = (self.dual_length * moving)[:, None] * self.duals
        primal = (self.primal_length * moving)[:, None]
        coefs += primal * self.coefs
        duals += dual
        floor.room += dual * floor.present
        ceiling.room -= dual * ceiling.present
        floor.price += primal * self.floor_price
        ceiling.price += primal * self.ceiling_price


@dataclass
class _Newton:
    """The Newton system at one point, factored once and solved twice (Mehrotra 1992)."""

    rows: Operator
    diagonal: Array
    solve: Callable[[Array], Array]
    duals: Array
    tilt: Array | float
    floor: _Bound
    ceiling: _Bound

    def predict_and_correct(
        self, residual: Array, barrier: Array, gap: Array, quadratic: bool
    ) -> _Step:
        floor, ceiling = self.floor, self.ceiling
        trial = self.step(residual, 0.0, 0.0, quadratic)
        dual, primal = trial.dual_length[:, None] * trial.duals, trial.primal_length[:, None]
        left = (floor.room + dual) * (floor.price + primal * trial.floor_price)
        left += (ceiling.room - dual) * (ceiling.price + primal * trial.ceiling_price)
        aim = (barrier * np.clip(left.sum(axis=1) / gap, 1e-3, 1) ** 3)[:, None]
        # A short trial step overstates the second-order term, which would then mislead.
        trust = np.minimum(1, 10 * np.minimum(trial.dual_length[:, None], primal)) * trial.duals
        return self.step(
            residual,
            (aim * floor.present - trust * trial.floor_price) / floor.room,
            (aim * ceiling.present + trust * trial.ceiling_price) / ceiling.room,
            quadratic,
        )

    def step(
        self, residual: Array, floor_aim: Array | float, ceiling_aim: Array | float, quadratic: bool
    ) -> _Step:
        floor, ceiling = self.floor, self.ceiling
        pushed = self.diagonal * (residual + floor_aim - ceiling_aim)
        coefs = self.solve(self.rows.adjoint(self.duals + pushed) + self.tilt)
        duals = pushed - self.diagonal * self.rows.apply(coefs)
        floor_price = floor_aim - floor.price * (1 + duals / floor.room)
        ceiling_price = ceiling_aim - ceiling.price * (1 - duals / ceiling.room)
        reach = np.maximum(
            floor.longest(duals * floor.present, floor_price),
            ceiling.longest(-duals * ceiling.present, ceiling_price),
        )
        if quadratic:
            reach[:] = reach.max(axis=0)
        dual_length, primal_length = STEP_SHARE / np.maximum(reach, STEP_SHARE)
        return _Step(coefs, duals, floor_price, ceiling_price, dual_length, primal_length)
