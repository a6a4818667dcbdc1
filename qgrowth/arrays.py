"""Array types, and the small numerical helpers that every stage shares."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]


def check_loss(residual: Array, tau: Array | float) -> Array:
    """The check function rho_tau, element by element."""
    return residual * (tau - (residual < 0))


def weighted_quantile(values: Array, levels: ArrayLike, weights: Array | None = None) -> Array:
    """The inverse of the weighted distribution function, so that weights equal repeats."""
    if weights is None or weights.min() == weights.max():
        ordered, mass = np.sort(values), np.arange(1.0, len(values) + 1)
    else:
        order = np.argsort(values)
        ordered, mass = values[order], np.cumsum(weights[order])
    # The slack keeps rounding in the sum from deciding a level that falls on a step.
    return ordered[np.searchsorted(mass, np.asarray(levels) * mass[-1] * (1 - 1e-10))]


def location_and_spread(y: Array, weights: Array) -> tuple[float, float]:
    """The median, and the median distance from it of the values that differ from it."""
    centre = float(weighted_quantile(y, 0.5, weights))
    differs = y != centre
    return centre, float(weighted_quantile(np.abs(y - centre)[differs], 0.5, weights[differs]))


def normal_density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def central(tau: Array) -> int:
    """The position of the tau nearest 0.5; of two, the lower."""
    return int(np.argmin(np.round(np.abs(tau - 0.5), 12)))


def dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def weighted_gram(rows: sparse.csr_array | Array, weights: Array) -> Array:
    """A' diag(weights) A as a dense matrix."""
    return dense(rows.T @ (rows * weights[:, None]))


def sparse_gram(rows: sparse.csr_array | Array, weights: Array) -> sparse.csr_array:
    """A' diag(weights) A as a sparse matrix."""
    return sparse.csr_array(rows.T @ (rows * weights[:, None]))


def solve_definite(matrix: Array, right: Array) -> Array:
    """Solve with a positive semi-definite matrix that may leave some directions free."""
    return np.linalg.solve(matrix + np.diag(1e-14 * np.diag(matrix) + 1e-30), right)


def invert_definite(matrix: Array) -> Array:
    return solve_definite(matrix, np.eye(len(matrix)))


def in_blocks(count: int, size: int = 16_384) -> list[slice]:
    """Runs of `size` rows, or of one. By default their temporary arrays stay in the cache."""
    size = max(size, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def evenly_spread(how_many: int, count: int) -> Array:
    """Positions among `count`: the middle of each of `how_many` equal stretches."""
    return ((np.arange(how_many) + 0.5) * count / how_many).astype(np.intp)
