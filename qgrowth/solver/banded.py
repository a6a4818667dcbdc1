"""Matrices that are banded but for a few dense columns, as those of a surface and an intercept are.

With a thousand coefficients, using the band is ten to fifty times quicker than ignoring it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from qgrowth.arrays import Array, dense

# The columns that one step of the QR finishes. Chosen by timing.
QR_STEP = 64
# Up to this many columns, singular values give a rank sooner than the band does.
WIDEST_FOR_SVD = 200


class BandedCholesky:
    """Solves with the positive definite matrices that share one pattern of entries.

    The columns that are more than half full are the border. The others keep their order.
    """

    def __init__(self, pattern: sparse.csc_array) -> None:
        size = pattern.shape[0]
        n_entries = np.diff(pattern.indptr)
        self.in_border = n_entries > size / 2
        self.n_border = np.count_nonzero(self.in_border)
        self.n_banded = size - self.n_border

        # For each stored entry, find where it goes in LAPACK's band or in the border.
        self.row = pattern.indices
        column = np.repeat(np.arange(size), n_entries)
        place = np.empty(size, dtype=np.intp)
        place[self.in_border] = np.arange(self.n_border)
        place[~self.in_border] = np.arange(self.n_banded)

        self.of_border = np.flatnonzero(self.in_border[column])
        self.border_column = place[column[self.of_border]]

        # LAPACK stores the lower triangle, with a row for each diagonal.
        is_banded = ~self.in_border[self.row] & ~self.in_border[column]
        self.of_band = np.flatnonzero(is_banded & (self.row >= column))
        self.band_column = place[column[self.of_band]]
        self.band_row = place[self.row[self.of_band]] - self.band_column
        self.bandwidth = int(self.band_row.max(initial=0)) + 1

    def factor(self, entries: Array) -> Callable[[Array], Array] | None:
        """A solver for the matrix with these stored entries, unless rounding made it indefinite."""
        band = np.zeros((self.bandwidth, self.n_banded), order="F")
        band[self.band_row, self.band_column] = entries[self.of_band]
        root, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        if failed:
            return None

        def solve_band(right: Array) -> Array:
            return lapack.dpbtrs(root, right, lower=True)[0]

        if self.n_border == 0:
            return solve_band

        # The border is eliminated by its Schur complement.
        in_border = self.in_border
        border = np.zeros((len(in_border), self.n_border))
        border[self.row[self.of_border], self.border_column] = entries[self.of_border]
        side = border[~in_border]
        through_band = solve_band(side)
        complement = border[in_border] - side.T @ through_band
        lu, pivots, singular = lapack.dgetrf(complement)
        if singular:
            return None

        def solve(right: Array) -> Array:
            of_band = solve_band(right[~in_border])
            remainder = right[in_border] - of_band @ side
            of_border, _ = lapack.dgetrs(lu, pivots, remainder)
            solution = np.empty(len(right))
            solution[in_border] = of_border
            solution[~in_border] = of_band - through_band @ of_border
            return solution

        return solve


def leverages(rows: sparse.csr_array, others: sparse.csr_array, n_border: int = 0) -> Array:
    """The leverages of `rows` in least squares with `others`, which together have full rank.

    The last `n_border` columns may be dense. A QR keeps the digits that the normal equations would
    lose to stiff rows.
    """
    # A row's leverage is the squared length of its row of Q = A R^-1.
    all_rows = sparse.vstack([rows, others], format="csr")
    triangle = _triangle(all_rows, n_border)
    inverse, _ = lapack.dtrtri(triangle.T, lower=True, overwrite_c=True)
    orthonormal = rows @ inverse.T
    return np.einsum("ij,ij->i", orthonormal, orthonormal)


def ranks(rows: sparse.csr_array | Array, chosen: Array, tolerance: float) -> Array:
    """For each row of `chosen`: how many singular values of the rows it marks pass `tolerance`."""
    width = rows.shape[1]
    if width <= WIDEST_FOR_SVD:
        return np.linalg.matrix_rank(dense(rows) * chosen[:, :, None], tol=tolerance)
    # Against a ridge, the leverages add up to the sum of s^2 / (s^2 + tolerance^2) over the
    # singular values s. Each term is near 1 or near 0.
    rows = sparse.csr_array(rows)
    ridge = tolerance * sparse.eye_array(width, format="csr")
    sums = [leverages(rows[marked], ridge).sum() for marked in chosen]
    return np.rint(sums).astype(int)


def _triangle(rows: sparse.csr_array, n_border: int) -> Array:
    """The R of a QR, by a window that slides along the band and meets few rows at a time."""
    width = rows.shape[1]
    n_banded = width - n_border
    border = np.arange(n_banded, width)

    # The first and the last banded column of each row. A row that has none joins at the end.
    entries = rows[:, :n_banded].tocoo()
    first = np.full(rows.shape[0], n_banded - 1)
    last = np.zeros(rows.shape[0], dtype=int)
    np.minimum.at(first, entries.row, entries.col.astype(int))
    np.maximum.at(last, entries.row, entries.col.astype(int))

    triangle = np.zeros((width, width))
    reach = 0
    for start in range(0, n_banded, QR_STEP):
        stop = min(start + QR_STEP, n_banded)
        joining = np.flatnonzero((first >= start) & (first < stop))
        reach = max(reach, stop, last[joining].max(initial=0) + 1)
        # The window's rows of the triangle are unfinished. They take in the rows that begin here.
        columns = np.append(np.arange(start, reach), border)
        window = np.ix_(columns, columns)
        joining_rows = rows[joining].toarray()[:, columns]
        stacked = np.vstack([triangle[window], joining_rows])
        (updated,) = linalg.qr(stacked, mode="r", overwrite_a=True, check_finite=False)
        triangle[window] = updated[: len(columns)]
    return triangle
