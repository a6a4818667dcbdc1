"""A long-step simplex that pivots a whole batch of small dense programs at once.

A vertex interpolates as many rows as there are coefficients: its basis. A pivot releases the
basic row whose dual is furthest out of bounds, and follows that edge past every row that
changes sign, for as long as the objective falls (Barrodale and Roberts 1973).
"""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import RowCosts
from qgrowth.solver.tuned.highs import better_basis

REFACTOR_EVERY = 150
TINY = 1e-13
# HiGHS goes first where too few programs would share the overhead of our pivots. It can take this
# many for each basic row that is out of place, and half as many at `HALVING_ROWS` rows.
PROGRAMS_PER_MISPLACED, HALVING_ROWS = 1.2, 500
MOST_ROWS_FOR_HIGHS = 2_000


def simplex(
    rows: Array,
    costs: RowCosts,
    perturbation: Array,
    basis: Array,
    jitter: Array,
    big_m: float,
) -> tuple[Array, Array, Array]:
    """Return coefficients, duals and the final basis. The caller checks that they are optimal.

    `jitter` moves the targets while pivoting, so that ties cannot make it cycle. It is taken
    off before the coefficients are computed. The last rows are artificial: they cost nothing
    and fix one coefficient each, which gives a first basis. No dual may pass `big_m`.
    """
    lower, upper = np.maximum(costs.lower, -big_m), np.minimum(costs.upper, big_m)
    target = costs.target + jitter
    each = np.arange(len(rows))[:, None]
    basis = basis.copy()
    few = PROGRAMS_PER_MISPLACED / (1 + rows.shape[1] / HALVING_ROWS)
    few *= rows.shape[1] <= MOST_ROWS_FOR_HIGHS
    tracked = np.full(target.shape, np.inf)
    for round_ in range(12 + rows.shape[2] // 3):
        basis.sort(axis=1)
        inverse = np.linalg.inv(rows[each, basis])
        residual = target - (rows @ (inverse @ target[each, basis, None]))[..., 0]
        # A residual lost in rounding keeps the sign that the pivots gave it.
        residual = np.where(np.abs(residual - tracked) < 1e-10, tracked, residual)
        duals = np.where(residual > 0, upper, lower)
        duals[each, basis], residual[each, basis] = 0, np.inf
        gradient = perturbation + (duals[:, None] @ rows)[:, 0]
        basic = -(gradient[:, None] @ inverse)[:, 0]
        duals[each, basis] = basic
        tolerance = 1e-10 + 1e-14 * np.abs(duals).sum(axis=1, keepdims=True)
        low, high = lower[each, basis] - tolerance, upper[each, basis] + tolerance
        misplaced = (np.maximum(basic - high, low - basic) > tolerance).sum(axis=1)
        unsolved = np.flatnonzero(misplaced)
        if len(unsolved) == 0:
            break
        if round_ == 0 and len(unsolved) <= few * misplaced.max():
            for i in unsolved:
                bounds = costs.lower[i], costs.upper[i]
                basis[i] = better_basis(rows[i], target[i], *bounds, perturbation[i], basis[i])
            continue
        edges = -inverse.transpose(0, 2, 1)
        pivots = _Pivots(
            rows, lower, upper, basis, residual, edges, gradient, low, high, tolerance[:, 0]
        )
        basis, tracked = pivots.run()
    coefs = np.linalg.solve(rows[each, basis], costs.target[each, basis, None])[..., 0]
    return coefs, duals, basis


class _Pivots:
    """The pivots between two inversions of the basis. Flat indices make this hot loop quick.

    A basic row's `residual` is infinite, so that no step can reach it. Row k of `edges` moves
    the coefficients so that only the k-th basic residual changes, by 1. `gradient` is A'z over the
    non-basic rows, and `low` and `high` bound the basic duals.
    """

    def __init__(self, *arrays: Array) -> None:
        self.arrays = [np.ascontiguousarray(array) for array in arrays]

    def run(self) -> tuple[Array, Array]:
        rows, lower, upper, basis, residual, edges, gradient, low, high, tolerance = self.arrays
        _, n_rows, width = rows.shape
        final_basis, final_residual = basis, residual
        flat_rows, span = rows.reshape(-1, width), upper - lower
        programs = np.arange(len(rows))
        origin = first = programs * n_rows
        first_slot = programs * width
        ratio_test = _RatioTest(n_rows)
        for _ in range(REFACTOR_EVERY):
            basic = (edges @ gradient[..., None])[..., 0]
            excess = basic - np.minimum(np.maximum(basic, low), high)
            steepness = excess * excess / np.einsum("bij,bij->bi", edges, edges)
            slot = steepness.argmax(axis=1) + first_slot
            descent = excess.take(slot)
            if (going := np.count_nonzero(descent)) < len(programs):
                final_basis[programs], final_residual[programs] = basis, residual
                if going == 0:
                    return final_basis, final_residual
                keep = descent != 0
                state = (
                    programs,
                    origin,
                    rows,
                    basis,
                    residual,
                    edges,
                    gradient,
                    low,
                    high,
                    tolerance,
                )
                programs, origin, rows, basis, residual, edges, gradient, low, high, tolerance = (
                    array[keep] for array in state
                )
                first, first_slot = first[:going], first_slot[:going]
                continue

            sign = np.sign(descent)
            edge = edges.reshape(-1, width).take(slot, axis=0) * sign[:, None]
            fall = (rows @ edge[..., None])[..., 0]
            near = ratio_test(fall / residual)
            here, there = near + first[:, None], near + origin[:, None]
            falls = fall.take(here)
            spans = span.take(there)
            reached = np.abs(falls * spans).cumsum(axis=1) >= np.abs(descent)[:, None]
            reached[:, :-1] |= (falls / residual.take(here))[:, 1:] <= 0
            reached[:, -1] = True
            stop = reached.argmax(axis=1)
            ratio_test.adapt(longest := stop.max())
            row = near.take(stop + np.arange(0, near.size, near.shape[1]))
            entering, entry = row + first, row + origin
            met = residual.take(entering)
            step = met / fall.take(entering)
            if not 0 <= step.min() <= step.max() < np.inf:
                raise np.linalg.LinAlgError("No row stops this edge.")

            new_lower, new_upper = lower.take(entry), upper.take(entry)
            new_row, leaving = flat_rows.take(entry, axis=0), basis.take(slot)
            gradient -= np.where(met > 0, new_upper, new_lower)[:, None] * new_row
            bound = basic.take(slot) - descent - sign * tolerance
            gradient += bound[:, None] * flat_rows.take(leaving + origin, axis=0)
            if longest:
                crossed = np.copysign(spans[:, :longest], falls[:, :longest])
                crossed *= ratio_test.ranks[:longest] < stop[:, None]
                gradient -= (crossed[:, None] @ flat_rows.take(there[:, :longest], axis=0))[:, 0]
            fall *= step[:, None]
            residual -= fall
            residual.put(leaving + first, sign * np.maximum(step, TINY))
            residual.put(entering, np.inf)
            basis.put(slot, row)
            low.put(slot, new_lower - tolerance)
            high.put(slot, new_upper + tolerance)

            along = edges @ new_row[..., None]
            edge /= (along.take(slot) * sign)[:, None]
            edges -= along * edge[:, None]
            edges.reshape(-1, width)[slot] = -edge
        final_basis[programs], final_residual[programs] = basis, residual
        return final_basis, final_residual


class _RatioTest:
    """The rows that a step meets first, in order: as many as recent steps suggest."""

    def __init__(self, n_rows: int) -> None:
        self.ranks = np.arange(n_rows)
        self.mask = (1 << n_rows.bit_length()) - 1
        self.count = min(n_rows, 32)

    def adapt(self, crossed: int) -> None:
        self.count = min(len(self.ranks), max(16, 3 * crossed, self.count * 3 // 4))

    def __call__(self, rate: Array) -> Array:
        if rate.size < 1000:
            return rate.argsort(axis=1)[:, : -self.count - 1 : -1].copy()
        # Positive floats sort as their bits do, and the lowest bits can carry the row number.
        keys = rate.view(np.int64)
        keys &= ~self.mask
        keys |= self.ranks
        keys.partition(-self.count, axis=1)
        return np.sort(keys[:, -self.count :], axis=1)[:, ::-1] & self.mask
