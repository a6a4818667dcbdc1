"""Penalty matrices and shape constraints for a spline's coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import SmoothSpec, penalty_weights
from qgrowth.terms.bases import CyclicBasis, SplineBasis

# The penalty on the rise from the end of the data to a stray value, relative to a difference's.
STRAY_WEIGHT = 1e-3
# A bend with fewer rows than this beyond it costs more in proportion, up to so many times.
ROWS_FOR_A_BEND, STIFFEST = 30, 10


def differences(size: int, order: int) -> Array:
    """The difference matrix D of a P-spline (Muggeo et al. 2013, section 2)."""
    return np.diff(np.eye(size), order, axis=0)


def roughness(basis: SplineBasis, order: int, *, spaced: bool = False) -> Array:
    """The differences of a spline's coefficients, dearer at an end that has few rows.

    Towards stray values they favour a straight line. Its slope is almost free, so that a stray
    row does not bend the curve at the other rows.
    """
    if isinstance(basis, CyclicBasis):
        return basis.rolled_up(differences(basis.size + order, order))
    core, identity = basis.core, np.eye(basis.size)
    own = replace(basis, knots=basis.knots[core.start : core.stop + basis.slots])
    inner = spaced_differences(own, order) if spaced else differences(own.size, order)
    if basis.support is not None and order > 0:
        inner = inner * _stiffness(basis.support[core], order)[:, None]
    below = _straight_on(basis, np.arange(core.start, -1, -1))
    above = _straight_on(basis, np.arange(core.stop - 1, basis.size))
    return np.vstack([below[::-1], inner @ identity[core], above])


def _stiffness(support: Array, order: int) -> Array:
    """A factor for each difference, from the rows on its emptier side."""
    before, after = np.cumsum(support)[:-order], np.cumsum(support[::-1])[:-order][::-1]
    enough = min(ROWS_FOR_A_BEND, support.sum() / 4) + 1e-9
    return enough / np.clip(np.minimum(before, after), enough / STIFFEST, enough)


def _straight_on(basis: SplineBasis, outwards: Array) -> Array:
    """How far these coefficients are from a line that starts at the first, and the line's rise."""
    identity = np.eye(basis.size)
    distance = np.abs(basis.greville[outwards] - basis.greville[outwards[0]])
    rise = identity[outwards[1:]] - identity[outwards[0]]
    bends = rise[:-1] - (distance[1:-1] / distance[-1])[:, None] * rise[-1:]
    return np.vstack([bends, STRAY_WEIGHT * rise[-1:]])


def spaced_differences(basis: SplineBasis, order: int) -> Array:
    """Differences that allow for uneven knots, and equal the plain ones for even knots.

    Each row is a coefficient of the spline's derivative, times the local knot spacing to the
    power of the order. So the rows vanish on polynomials in x, wherever the knots lie.
    """
    rows, spacing = np.eye(basis.size), np.ones(basis.size)
    for step in range(1, min(order, basis.degree) + 1):
        span = basis.degree + 1 - step
        spacing = (basis.knots[step + span : -step] - basis.knots[step : -step - span]) / span
        rows = np.diff(rows, axis=0) / np.where(spacing > 0, spacing, np.inf)[:, None]
    if order <= basis.degree:
        return rows * spacing[:, None] ** order
    rows = np.diff(rows, order - basis.degree, axis=0)
    return rows * spacing[: len(rows), None] ** basis.degree


def curvature_rows(basis: SplineBasis) -> Array:
    """Rows R with |R b|^2 equal to the integral of f''^2 over the observed range."""
    breaks = np.unique(np.clip(basis.knots, basis.low, basis.high))
    nodes, weights = np.polynomial.legendre.leggauss(basis.degree)
    half = np.diff(breaks)[:, None] / 2
    points = (breaks[:-1, None] + half * (1 + nodes)).ravel()
    rows = basis.derivatives(points, 2) * np.sqrt(half * weights).reshape(-1, 1)
    _, singular, directions = np.linalg.svd(rows, full_matrices=False)
    free = 1 if isinstance(basis, CyclicBasis) else 2
    rank = min(basis.size - free, np.count_nonzero(singular > 1e-13 * singular[0]))
    return singular[:rank, None] * directions[:rank]


def shape_rows(basis: SplineBasis, monotone: int, concave: int) -> Array:
    """Rows that are non-negative when the coefficients, and so the curve, have the shape."""
    rows = [np.zeros((0, basis.size))]
    if monotone:
        rows.append(monotone * differences(basis.size, 1))
    if concave:
        slopes = differences(basis.size, 1) / np.diff(basis.greville)[:, None]
        bends = -concave * np.diff(slopes, axis=0)
        rows.append(bends / np.abs(bends).max(axis=1, keepdims=True))
    return np.vstack(rows)


def given_matrix(spec: SmoothSpec, size: int) -> Array:
    """The user's `pen_matrix`, checked against the size of the term."""
    assert spec.pen_matrix is not None
    if spec.pen_matrix.shape[1] != size:
        raise InputError(
            f"{spec.label}: pen_matrix has {spec.pen_matrix.shape[1]} columns, but the term has "
            f"{size} coefficients. Give it one column for each (a spline has ndx + deg)."
        )
    return spec.pen_matrix


def row_weights(spec: SmoothSpec, count: int) -> Array:
    """The factors on the rows that multiply each row's penalty by its `var_pen`."""
    weights = np.ones(count) if spec.var_pen is None else penalty_weights(spec.var_pen, count)
    return weights if spec.penalty == "l1" else np.sqrt(weights)


def along(rows: Array, sizes: Sequence[int], direction: int) -> Array:
    """One direction's rows, applied to every line of a grid of coefficients with these sizes."""
    return reduce(np.kron, (rows if k == direction else np.eye(n) for k, n in enumerate(sizes)))


def null_space(rows: Array) -> Array:
    """An orthonormal basis of the directions that `rows` leaves free."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    _, singular, directions = np.linalg.svd(rows / np.where(lengths > 0, lengths, 1))
    return directions[np.count_nonzero(singular > 1e-12) :].T
