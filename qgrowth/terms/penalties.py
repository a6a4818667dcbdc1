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

# The next four constants are conventions of ours for sparse ends; the papers have no such rule.
# The penalty on the rise from the end of the data to an outlying x, relative to a difference's.
OUTLIER_RISE_WEIGHT = 1e-3
# A bend with fewer rows than this beyond it costs more, in inverse proportion to those rows.
ROWS_FOR_A_BEND = 30
# In a small sample, this share of the rows is enough instead.
SHARE_FOR_A_BEND = 0.25
# No bend costs more than this many times the usual.
MOST_STIFFNESS = 10

# Keeps a count of rows above zero, so that it can be a divisor.
TINY_COUNT = 1e-9
# Singular values below these shares are rounding error: some hundreds or thousands of epsilons.
CURVATURE_RANK_TOLERANCE = 1e-13
NULL_SPACE_TOLERANCE = 1e-12


def differences(size: int, order: int) -> Array:
    """The difference matrix D of a P-spline (Muggeo et al. 2013, section 2)."""
    return np.diff(np.eye(size), order, axis=0)


def roughness(basis: SplineBasis, order: int, *, spaced: bool = False) -> Array:
    """The differences of a spline's coefficients, dearer at an end that has few rows.

    Towards outlying values of x they favour a straight line. Its slope is almost free, so that
    an outlying row does not bend the curve at the other rows.
    """
    if isinstance(basis, CyclicBasis):
        # The last differences run on round the circle.
        return basis.rolled_up(differences(basis.size + order, order))

    # Differences among the splines that cover the bulk of the data.
    core = basis.core
    core_knots = basis.knots[core.start : core.stop + basis.slots]
    core_basis = replace(basis, knots=core_knots)
    inner = spaced_differences(core_basis, order) if spaced else differences(core_basis.size, order)
    if basis.support is not None and order > 0:
        stiffness = _stiffness(basis.support[core], order)
        inner = inner * stiffness[:, None]
    inner = inner @ np.eye(basis.size)[core]

    # Straight lines outwards from both ends of the bulk. Without outliers these have no rows.
    downwards = np.arange(core.start, -1, -1)
    upwards = np.arange(core.stop - 1, basis.size)
    below = _departures_from_line(basis, downwards)
    above = _departures_from_line(basis, upwards)
    return np.vstack([below[::-1], inner, above])


def _stiffness(support: Array, order: int) -> Array:
    """A factor for each difference, from the rows on its emptier side."""
    rows_up_to = np.cumsum(support)
    rows_from = np.cumsum(support[::-1])[::-1]
    # Difference j spans the coefficients j to j + order.
    emptier_side = np.minimum(rows_up_to[:-order], rows_from[order:])
    enough = min(ROWS_FOR_A_BEND, SHARE_FOR_A_BEND * support.sum()) + TINY_COUNT
    return enough / np.clip(emptier_side, enough / MOST_STIFFNESS, enough)


def _departures_from_line(basis: SplineBasis, outwards: Array) -> Array:
    """How far these coefficients are from the line through the first and last, and its rise."""
    first = outwards[0]
    others = outwards[1:]
    identity = np.eye(basis.size)
    rise = identity[others] - identity[first]
    whole_rise = rise[-1:]

    # On a straight line, each coefficient's share of the rise is its share of the distance.
    distance = np.abs(basis.greville[outwards] - basis.greville[first])
    share = distance[1:-1] / distance[-1]
    departures = rise[:-1] - share[:, None] * whole_rise
    return np.vstack([departures, OUTLIER_RISE_WEIGHT * whole_rise])


def spaced_differences(basis: SplineBasis, order: int) -> Array:
    """Differences that allow for uneven knots, and equal the plain ones for even knots.

    Each row is a coefficient of the spline's derivative, times the local knot spacing to the
    power of the order. So the rows vanish on polynomials in x, wherever the knots lie.
    """
    knots = basis.knots
    degree = basis.degree
    rows = np.eye(basis.size)
    spacing = np.ones(basis.size)

    # Each derivative's coefficients are the last one's differences over the mean knot spacing.
    for step in range(1, min(order, degree) + 1):
        span = degree + 1 - step
        upper_knots = knots[step + span : -step]
        lower_knots = knots[step : -step - span]
        spacing = (upper_knots - lower_knots) / span
        divisor = np.where(spacing > 0, spacing, np.inf)
        rows = np.diff(rows, axis=0) / divisor[:, None]
    if order <= degree:
        return rows * spacing[:, None] ** order

    # The highest derivative is a step function, so further differences are of its steps.
    rows = np.diff(rows, order - degree, axis=0)
    return rows * spacing[: len(rows), None] ** degree


def curvature_rows(basis: SplineBasis) -> Array:
    """Rows R with |R b|^2 equal to the integral of f''^2 over the observed range."""
    # Between knots the integrand is a polynomial, for which Gauss-Legendre quadrature is exact.
    breaks = np.unique(np.clip(basis.knots, basis.low, basis.high))
    nodes, weights = np.polynomial.legendre.leggauss(basis.degree)
    half_widths = np.diff(breaks)[:, None] / 2
    points = breaks[:-1, None] + half_widths * (1 + nodes)
    root_weights = np.sqrt(half_widths * weights).reshape(-1, 1)
    rows = basis.derivatives(points.ravel(), 2) * root_weights

    # Reduce them to independent rows. A straight line is free, or on a circle only a constant.
    _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
    n_free = 1 if isinstance(basis, CyclicBasis) else 2
    threshold = CURVATURE_RANK_TOLERANCE * singular_values[0]
    rank = min(basis.size - n_free, np.count_nonzero(singular_values > threshold))
    return singular_values[:rank, None] * directions[:rank]


def shape_rows(basis: SplineBasis, monotone: int, concave: int) -> Array:
    """Rows that are non-negative when the coefficients, and so the curve, have the shape."""
    rows = [np.zeros((0, basis.size))]
    if monotone:
        rows.append(monotone * differences(basis.size, 1))
    if concave:
        # Knots may be uneven, so it is the slopes between coefficients that must fall or rise.
        run = np.diff(basis.greville)
        slopes = differences(basis.size, 1) / run[:, None]
        bends = -concave * np.diff(slopes, axis=0)
        # Scaling each row rids it of the units of x.
        largest = np.abs(bends).max(axis=1, keepdims=True)
        rows.append(bends / largest)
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
    if spec.var_pen is None:
        return np.ones(count)
    weights = penalty_weights(spec.var_pen, count)
    if spec.penalty == "l1":
        return weights
    # The other penalties square their rows.
    return np.sqrt(weights)


def along(rows: Array, sizes: Sequence[int], direction: int) -> Array:
    """One direction's rows, applied to every line of a grid of coefficients with these sizes."""
    factors: list[Array] = [np.eye(size) for size in sizes]
    factors[direction] = rows
    return reduce(np.kron, factors)


def null_space(rows: Array) -> Array:
    """An orthonormal basis of the directions that `rows` leaves free."""
    # On rows of unit length, the rank does not depend on how each row is weighted.
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    unit_rows = rows / np.where(lengths > 0, lengths, 1)
    _, singular_values, directions = np.linalg.svd(unit_rows)
    rank = np.count_nonzero(singular_values > NULL_SPACE_TOLERANCE)
    return directions[rank:].T
