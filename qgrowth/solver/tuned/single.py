"""The pivots of `simplex` for one program at a time.

Alone, a program can keep its slot, its step and its entering row in plain numbers. A pivot then
takes a quarter of the calls to NumPy that a batch's does, and those calls are most of its cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import copysign, inf

import numpy as np
from scipy.linalg.blas import daxpy, dger

from qgrowth.arrays import Array

# A row that leaves the basis gets at least this residual, so that it has a sign.
LEAST_RESIDUAL = 1e-13
# Most steps cross few rows, so this many are found without sorting. It was chosen by timing.
FOUND_SINGLY = 24


@dataclass(frozen=True, eq=False)
class Vertex:
    """A vertex of one program. Its arrays are contiguous, and each pivot changes them in place."""

    rows: Array
    lower: Array
    upper: Array
    basis: Array
    residual: Array
    """That of a basic row is infinite, so that no step can reach it."""
    edges: Array
    """Row k moves the coefficients so that only the k-th basic residual changes, by 1."""
    gradient: Array
    """The linear term, plus A'z over the rows outside the basis."""
    low: Array
    high: Array
    """With `low`: the bounds of the basic duals, widened by `tolerance`."""
    tolerance: float


def descend(vertex: Vertex, most_pivots: int) -> None:
    """Pivot along the steepest edge until every basic dual is within its bounds."""
    edges = vertex.edges
    for _ in range(most_pivots):
        # A dual's excess is the rate at which the objective falls as its row leaves the basis.
        duals = edges.dot(vertex.gradient)
        excess = duals - np.minimum(np.maximum(duals, vertex.low), vertex.high)
        steepness = excess * excess
        steepness /= np.vecdot(edges, edges)
        slot = int(steepness.argmax())
        if excess.item(slot) == 0:
            return
        _pivot(vertex, slot, excess.item(slot))


def _pivot(vertex: Vertex, slot: int, excess: float) -> None:
    """Release the basic row in `slot`, follow its edge, and take in the row that stops it."""
    rows = vertex.rows
    residual = vertex.residual
    edges = vertex.edges

    # The edge, and how fast each residual falls along it.
    sign = copysign(1.0, excess)
    edge = edges[slot] * sign
    fall = rows.dot(edge)
    entering = _cross_rows(vertex, fall, abs(excess))
    step = residual.item(entering) / fall.item(entering)
    if not 0 <= step < inf:
        raise np.linalg.LinAlgError("No row stops this edge.")

    # The gradient loses the entering row, and gains the leaving one at the bound it passed.
    entering_row = rows[entering]
    entering_lower = vertex.lower.item(entering)
    entering_upper = vertex.upper.item(entering)
    entering_dual = entering_upper if residual.item(entering) > 0 else entering_lower
    daxpy(entering_row, vertex.gradient, a=-entering_dual)
    leaving = vertex.basis.item(slot)
    passed_bounds = vertex.upper if excess > 0 else vertex.lower
    daxpy(rows[leaving], vertex.gradient, a=passed_bounds.item(leaving))

    # Move to the new vertex.
    daxpy(fall, residual, a=-step)
    residual[leaving] = sign * max(step, LEAST_RESIDUAL)
    residual[entering] = inf
    vertex.basis[slot] = entering
    vertex.low[slot] = entering_lower - vertex.tolerance
    vertex.high[slot] = entering_upper + vertex.tolerance

    # Its edges follow from the old ones by an update of rank one.
    along = edges.dot(entering_row)
    edge /= -sign * along.item(slot)
    dger(1.0, edge, along, a=edges.T, overwrite_a=True)
    edges[slot] = edge


def _cross_rows(vertex: Vertex, fall: Array, slope: float) -> int:
    """Cross rows for as long as the objective falls, and return the one at which it stops.

    The dual of each crossed row jumps to its other bound, which takes some of the `slope` away.
    """
    last = None
    jump = 0.0
    for row in _rows_met(fall / vertex.residual):
        if last is not None:
            daxpy(vertex.rows[last], vertex.gradient, a=-jump)
        speed = fall.item(row)
        jump = copysign(vertex.upper.item(row) - vertex.lower.item(row), speed)
        slope -= jump * speed
        last = row
        if slope <= 0:
            break
    if last is None:
        raise np.linalg.LinAlgError("No row stops this edge.")
    return last


def _rows_met(rate: Array) -> Iterator[int]:
    """The rows ahead, in order of `rate`: the reciprocal of the step that meets each one."""
    for _ in range(FOUND_SINGLY):
        row = int(rate.argmax())
        if not rate.item(row) > 0:
            return
        yield row
        rate[row] = 0
    ahead = (rate > 0).nonzero()[0]
    falling = rate[ahead].argsort()[::-1]
    yield from ahead[falling].tolist()
