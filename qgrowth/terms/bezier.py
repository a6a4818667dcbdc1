"""Corners for any functions of one covariate, from polynomial pieces that follow them.

A polynomial stays within the convex hull of its Bezier control points. So the control points of
pieces that match the functions are corners for them.
"""

from __future__ import annotations

from collections.abc import Callable
from math import comb

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError

# The degree of each piece: a convention, which follows splines up to quintics exactly.
DEGREE = 5
# A piece matches to within this share of each column's size: a convention.
PIECE_ERROR = 1e-7
# A piece that has been halved this often is a billionth of its first width.
MOST_HALVINGS = 30
# More unmatched pieces than this are refused: a convention, to fail quickly.
MOST_PIECES = 2_000
# An entry below this share of its column's size is rounding error.
NEGLIGIBLE_SHARE = 1e-12
# Corners that agree to this many decimals differ by rounding error.
DISTINCT_DECIMALS = 10
# Keeps the size of a column of zeros above zero.
TINY = 1e-300


def bezier_corners(rows_at: Callable[[Array], Array], breaks: Array, name: str) -> Array:
    """Control points of the pieces between `breaks`, halved until they match `rows_at`.

    Pieces that still do not match hold a jump, and give their sampled rows instead.
    """
    # Chebyshev points on 0 to 1. Every other one fixes a piece, and those between test it.
    angles = np.linspace(0, np.pi, 2 * DEGREE + 1)
    nodes = (1 - np.cos(angles)) / 2
    bernstein = _bernstein(nodes)
    to_control = np.linalg.inv(bernstein[::2])

    starts = breaks[:-1]
    ends = breaks[1:]
    corners = []
    for halvings in range(MOST_HALVINGS):
        # Sample the rows on every piece that is left: (pieces, nodes, columns).
        points = starts[:, None] * (1 - nodes) + ends[:, None] * nodes
        points = np.clip(points, breaks[0], breaks[-1])
        sampled = rows_at(points.ravel()).reshape(*points.shape, -1)
        if halvings == 0:
            column_size = np.abs(sampled).max(axis=(0, 1)) + TINY

        # Keep the control points of the pieces that match.
        control = to_control @ sampled[:, ::2]
        error = np.abs(bernstein @ control - sampled) / column_size
        unmatched = error.max(axis=(1, 2)) > PIECE_ERROR
        corners.append(control[~unmatched])
        if not unmatched.any():
            break

        # Halve the others.
        middles = (starts[unmatched] + ends[unmatched]) / 2
        starts = np.append(starts[unmatched], middles)
        ends = np.append(middles, ends[unmatched])
        if len(starts) > MOST_PIECES:
            raise InputError(
                f"The terms in {name!r} vary too fast to keep curves in order between the data. "
                "Compute the transform as a column of its own, or use noncrossing=False."
            )
    corners.append(sampled[unmatched])

    rows = np.vstack([part.reshape(-1, len(column_size)) for part in corners])
    return _distinct_rows(rows, column_size)


def _bernstein(nodes: Array) -> Array:
    """The Bernstein polynomials, C(n, k) t^k (1 - t)^(n - k), at each node t: (nodes, k)."""
    t = nodes[:, None]
    powers = np.arange(DEGREE + 1)
    binomials = np.array([comb(DEGREE, k) for k in powers])
    return binomials * t**powers * (1 - t) ** powers[::-1]


def _distinct_rows(rows: Array, column_size: Array) -> Array:
    """The rows in their order, without rounding error and without repeats."""
    is_negligible = np.abs(rows) < NEGLIGIBLE_SHARE * column_size
    rows = np.where(is_negligible, 0.0, rows)
    rounded = np.round(rows / column_size, DISTINCT_DECIMALS)
    _, first_seen = np.unique(rounded, axis=0, return_index=True)
    return rows[np.sort(first_seen)]
