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


def central(tau: Array) -> int:
    """The position of the tau nearest 0.5; of two, the lower."""
    return int(np.argmin(np.round(np.abs(tau - 0.5), 12)))


def dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def weighted_gram(rows: sparse.csr_array | Array, weights: Array) -> Array:
    """A' diag(weights) A as a dense matrix."""
    return dense(rows.T @ (rows * weights[:, None]))


def solve_definite(matrix: Array, right: Array) -> Array:
    """Solve with a positive semi-definite matrix that may leave some directions free."""
    return np.linalg.solve(matrix + np.diag(1e-14 * np.diag(matrix) + 1e-30), right)


def in_blocks(count: int, size: int = 16_384) -> list[slice]:
    """Runs of rows that are short enough for their temporary arrays to stay in the cache."""
    return [slice(first, first + size) for first in range(0, count, size)]
