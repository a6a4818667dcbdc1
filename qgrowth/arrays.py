"""Array types, and the small numerical helpers that every stage shares."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]

# Rounding in a cumulative sum must not decide a level that falls exactly on a step.
_STEP_TOLERANCE = 1e-10
# Added to a diagonal before solving: some tens of rounding errors, and a floor for a zero.
_RELATIVE_RIDGE = 1e-14
_LEAST_RIDGE = 1e-30
# A convention: the temporary arrays of this many rows stay in the processor's cache.
_BLOCK_ROWS = 16_384
# Dense products are the quicker from this share of non-zeros, on so many rows. Chosen by timing.
_DENSE_SHARE = 0.1
_DENSE_ROWS = 4_096
# Comparing values with every edge beats a binary search up to this many edges, if there are this
# many values for each. Both were chosen by timing.
_MOST_EDGES_COMPARED = 100
_VALUES_PER_EDGE = 200


def check_loss(residual: Array, tau: Array | float) -> Array:
    """The check function rho_tau, element by element."""
    return residual * (tau - (residual < 0))


def weighted_quantile(values: Array, levels: ArrayLike, weights: Array | None = None) -> Array:
    """The inverse of the weighted distribution function, so that weights equal repeats."""
    if weights is None or weights.min() == weights.max():
        ordered = np.sort(values)
        cumulative = np.arange(1.0, len(values) + 1)
    else:
        order = np.argsort(values)
        ordered = values[order]
        cumulative = np.cumsum(weights[order])
    targets = np.asarray(levels) * cumulative[-1] * (1 - _STEP_TOLERANCE)
    return ordered[np.searchsorted(cumulative, targets)]


def location_and_spread(y: Array, weights: Array) -> tuple[float, float]:
    """The median, and the median distance from it of the values that differ from it."""
    centre = float(weighted_quantile(y, 0.5, weights))
    # Values at the median are left out, so that heavy ties cannot make the spread zero.
    differs = y != centre
    distances = np.abs(y[differs] - centre)
    spread = float(weighted_quantile(distances, 0.5, weights[differs]))
    return centre, spread


def normal_density(z: Array) -> Array:
    """The standard normal density."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def central(tau: Array) -> int:
    """The position of the tau nearest 0.5; of two, the lower."""
    # Rounding makes 0.3 and 0.7 equally near, which in floating point they are not.
    distances = np.round(np.abs(tau - 0.5), 12)
    return int(np.argmin(distances))


def dense(matrix: Any) -> Array:
    """A sparse or dense matrix as a dense one."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def first_rows(matrix: Any, count: int) -> Any:
    """`matrix[:count]` of a dense or CSR matrix, without the copy that SciPy would make."""
    if isinstance(matrix, np.ndarray):
        return matrix[:count]
    n_entries = matrix.indptr[count]
    parts = (matrix.data[:n_entries], matrix.indices[:n_entries], matrix.indptr[: count + 1])
    return sparse.csr_array(parts, shape=(count, matrix.shape[1]))


def row_block(matrix: Any, block: slice) -> Any:
    """`matrix[block]` of a CSR matrix, for consecutive rows, without SciPy's slow search."""
    first, stop, _ = block.indices(matrix.shape[0])
    starts = matrix.indptr[first : stop + 1]
    entries = slice(starts[0], starts[-1])
    parts = (matrix.data[entries], matrix.indices[entries], starts - starts[0])
    return sparse.csr_array(parts, shape=(stop - first, matrix.shape[1]))


def is_nearly_dense(matrix: Any) -> bool:
    """Whether this is a CSR matrix whose products are quicker on dense blocks of its rows."""
    if not isinstance(matrix, sparse.csr_array):
        return False
    return bool(matrix.nnz > _DENSE_SHARE * matrix.shape[0] * matrix.shape[1])


def weighted_gram(rows: sparse.csr_array | Array, weights: Array) -> Array:
    """A' diag(weights) A as a dense matrix."""
    if not is_nearly_dense(rows):
        return dense(rows.T @ (rows * weights[:, None]))
    gram = np.zeros((rows.shape[1], rows.shape[1]))
    for block in in_blocks(len(weights), _DENSE_ROWS):
        own = dense(row_block(rows, block))
        gram += own.T @ (own * weights[block, None])
    return gram


def sparse_gram(rows: sparse.csr_array | Array, weights: Array) -> sparse.csr_array:
    """A' diag(weights) A as a sparse matrix."""
    return sparse.csr_array(rows.T @ (rows * weights[:, None]))


def solve_definite(matrix: Array, right: Array) -> Array:
    """Solve with a positive semi-definite matrix that may leave some directions free."""
    ridge = _RELATIVE_RIDGE * np.diag(matrix) + _LEAST_RIDGE
    return np.linalg.solve(matrix + np.diag(ridge), right)


def invert_definite(matrix: Array) -> Array:
    """The inverse, by `solve_definite`."""
    return solve_definite(matrix, np.eye(len(matrix)))


def in_blocks(count: int, size: int = _BLOCK_ROWS) -> list[slice]:
    """Slices that cut `count` rows into runs of `size`, or of one if `size` is less."""
    size = max(size, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def bins_of(edges: Array, values: Array, side: Literal["left", "right"] = "left") -> Array:
    """`np.searchsorted` for a vector of values, but quicker if they are many and unsorted."""
    if len(edges) > _MOST_EDGES_COMPARED or len(values) <= _VALUES_PER_EDGE * len(edges):
        return np.searchsorted(edges, values, side)
    # Counting down from the last bin leaves NaN there, where a search puts it.
    is_before = np.less_equal if side == "left" else np.less
    values = np.ascontiguousarray(values)
    bins = np.full(len(values), len(edges), dtype=np.int8)
    for edge in edges:
        bins -= is_before(values, edge).view(np.int8)
    return bins.astype(np.intp)


def evenly_spread(how_many: int, count: int) -> Array:
    """Positions among `count`: the middle of each of `how_many` equal stretches."""
    middles = (np.arange(how_many) + 0.5) * count / how_many
    return middles.astype(np.intp)
