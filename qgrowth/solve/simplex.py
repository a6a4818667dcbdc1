"""A long-step simplex that pivots a whole batch of small dense programs at once.

A vertex interpolates as many rows as there are coefficients: its basis. A pivot releases the
basic row whose dual is furthest out of bounds, and follows that edge past every row that
changes sign, for as long as the objective falls (Barrodale and Roberts 1973).
"""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solve.batch import Vectors

# A constraint is priced as a penalty this many times the total weight, which makes it exact.
CONSTRAINT_PRICE = 1e4
PIVOTS_BETWEEN_REFRESHES = 150
MOST_REFRESHES = 200


def simplex(
    rows: Array, vectors: Vectors, tilt: Array, basis: Array, jitter: Array, total_weight: float
) -> tuple[Array, Array, Array]:
    """Return coefficients, duals and the final basis. The caller checks that they are optimal.

    `jitter` moves the targets while pivoting, so that ties cannot make it cycle. It is taken
    off before the coefficients are computed.
    """
    price = CONSTRAINT_PRICE * total_weight
    lower, upper = np.maximum(vectors.lower, -price), np.minimum(vectors.upper, price)
    target = vectors.target + jitter
    each = np.arange(len(rows))[:, None]
    basis = basis.copy()
    side = np.zeros(target.shape)
    for _ in range(MOST_REFRESHES):
        inverse = np.linalg.inv(rows[each, basis])
        residual = target - (rows @ (inverse @ target[each, basis, None]))[..., 0]
        distance = np.abs(residual)
        # The sign of a residual lost in rounding is the one that the pivots gave it.
        side = np.where((distance < 1e-10) & (side != 0), side, np.copysign(1.0, residual))
        side[each, basis] = 0
        duals = np.where(side > 0, upper, lower)
        duals[each, basis] = 0
        pull = tilt + (duals[:, None] @ rows)[:, 0]
        basic = -(pull[:, None] @ inverse)[:, 0]
        low, high = lower[each, basis], upper[each, basis]
        slack = 1e-10 + 1e-14 * (np.abs(duals).sum(axis=1) + np.abs(basic).sum(axis=1))
        if not (np.maximum(basic - high, low - basic).max(axis=1) > 2 * slack).any():
            break
        edges = inverse.transpose(0, 2, 1).copy()
        _pivot(rows, lower, upper, basis, side, distance, edges, pull, slack)
    duals[each, basis] = basic
    coefs = np.linalg.solve(rows[each, basis], vectors.target[each, basis, None])[..., 0]
    return coefs, duals, basis


def _pivot(
    rows: Array,
    lower: Array,
    upper: Array,
    final_basis: Array,
    final_side: Array,
    distance: Array,
    edges: Array,
    pull: Array,
    slack: Array,
) -> None:
    """Pivot until every program looks optimal, updating `final_basis` and `final_side`."""
    programs = each = np.arange(len(rows))
    basis, side, width = final_basis.copy(), final_side.copy(), upper - lower
    low, high = lower[each[:, None], basis], upper[each[:, None], basis]
    starts = each[:, None] * rows.shape[1]
    for _ in range(PIVOTS_BETWEEN_REFRESHES):
        basic = -(edges @ pull[..., None])[..., 0]
        excess = np.maximum(basic - high, low - basic) - slack[:, None]
        slot = (excess / np.sqrt(np.einsum("bij,bij->bi", edges, edges))).argmax(axis=1)
        descent = excess[each, slot]
        going = descent > 0
        if not going.all():
            final_basis[programs], final_side[programs] = basis, side
            if not going.any():
                return
            programs, rows, width, basis, side, distance, edges, pull = (
                array[going]
                for array in (programs, rows, width, basis, side, distance, edges, pull)
            )
            low, high, basic, slot, descent, slack = (
                array[going] for array in (low, high, basic, slot, descent, slack)
            )
            each, starts = each[: len(rows)], starts[: len(rows)]

        released = each, slot
        bound = np.minimum(np.maximum(basic[released], low[released]), high[released])
        sign = np.sign(basic[released] - bound)
        edge = edges[released]
        closing = (rows @ (edge * -sign[:, None])[..., None])[..., 0]
        closing *= side
        rate = closing / (distance + 1e-200)
        order = rate.argsort(axis=1)[:, ::-1]
        climb = (closing * width).take(order + starts).cumsum(axis=1)
        row = order[each, (climb >= descent[:, None]).argmax(axis=1)]
        entering, leaving = (each, row), (each, basis[released])

        step = distance[entering] / closing[entering]
        crossed = (rate > rate[entering][:, None]) * side
        change = crossed * width
        low[released], high[released] = lower[programs, row], upper[programs, row]
        change[entering] = np.where(side[entering] > 0, high[released], low[released])
        change[leaving] = -bound
        pull -= (change[:, None] @ rows)[:, 0]
        side -= 2 * crossed
        distance = np.abs(distance - step[:, None] * closing)
        side[entering], side[leaving], distance[leaving] = 0, sign, step
        basis[released] = row

        along = (edges @ rows[entering][..., None])[..., 0]
        edge /= along[released][:, None]
        edges -= along[..., None] * edge[:, None]
        edges[released] = edge
    final_basis[programs], final_side[programs] = basis, side
