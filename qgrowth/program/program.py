"""A penalised, constrained quantile regression as arrays on a standardised scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.batch_solver import BatchSolver
from qgrowth.solver.result import SolverResult

# Even lam=0 keeps this much, to choose the smoothest of the curves that fit equally well.
LEAST_LAM = 2e-7
# A penalised difference below this counts as zero.
ZERO = 1e-7
# The least distance between neighbouring curves, in units of the response's spread.
GAP = 1e-6


@dataclass(frozen=True, eq=False)
class PenalisedBlock:
    """One penalised term: its columns, its augmented rows, and how to treat its `lam`."""

    columns: slice
    rows: slice
    shape_rows: slice
    squared: bool
    null_dimension: int
    """Directions among its columns that the penalty leaves free."""
    own_constant: bool
    """Whether the smooth carries its own constant, which its degrees of freedom leave out."""
    group: int
    """Terms of one group share a `lam`."""
    complexity: float
    """The factor K on its degrees of freedom."""
    adaptivity: float

    @property
    def n_columns(self) -> int:
        return self.columns.stop - self.columns.start

    @property
    def n_rows(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def least_edf(self) -> int:
        """The degrees of freedom that no `lam` takes away."""
        return self.null_dimension - self.own_constant


@dataclass(frozen=True, eq=False)
class Solution:
    """The solutions of a batch, with the programs that they solve."""

    batch: Batch
    result: SolverResult

    @property
    def coefs(self) -> Array:
        return self.result.coefs

    @property
    def loss(self) -> Array:
        return self.result.loss


@dataclass(frozen=True, eq=False)
class Program:
    """The augmented design of Muggeo et al. (2013, section 2.3), and the response.

    Its rows are the observations, then the augmented rows: penalties, shape constraints and the
    box. The box rows say that a curve is above (or below) another everywhere. There is one
    copy of them for non-crossing alone, and two with bounds, one for each side of the curve.
    Their auxiliary variables are the columns past `n_coefs`.

    A `row_lam` is `lam` for each penalty row, of shape (programs, penalty rows).
    """

    solver: BatchSolver
    y: Array
    weights: Array
    """Of shape (1, observations), with mean 1."""
    n_coefs: int
    blocks: tuple[PenalisedBlock, ...]
    n_penalty_rows: int
    n_shape_rows: int
    box_totals: Array
    """For each row of one copy: 1 if it bounds the whole curve, 0 if an auxiliary variable."""
    gap: float
    bounds: tuple[float, float] | None

    @cached_property
    def design(self) -> sparse.csr_array:
        return self.solver.matrix[: len(self.y), : self.n_coefs]

    @cached_property
    def compact_design(self) -> sparse.csr_array | Array:
        """The design, dense if that is small."""
        return self.design.toarray() if len(self.y) * self.n_coefs < 2e6 else self.design

    @cached_property
    def augmented(self) -> sparse.csr_array | Array:
        augmented = self.solver.matrix[len(self.y) :, : self.n_coefs]
        return augmented.toarray() if augmented.shape[0] * self.n_coefs < 1e6 else augmented

    @cached_property
    def squared_rows(self) -> Array:
        return self.by_row(np.array([block.squared for block in self.blocks], dtype=bool))

    @property
    def adaptive(self) -> bool:
        return any(block.adaptivity for block in self.blocks)

    @property
    def groups(self) -> Array:
        return np.array([block.group for block in self.blocks])

    def by_row(self, by_block: Array) -> Array:
        """Repeat each block's value (last axis) for each of its penalty rows."""
        counts = [block.n_rows for block in self.blocks]
        return np.repeat(by_block, np.array(counts, dtype=np.intp), axis=-1)

    def augmented_values(self, coefs: Array) -> Array:
        return coefs[:, : self.n_coefs] @ self.augmented.T

    def fitted(self, coefs: Array, rows: Array) -> Array:
        """The curves at a few of the observations: (programs, those rows)."""
        return coefs[:, : self.n_coefs] @ self.design[rows].T

    def residuals(self, coefs: Array) -> Array:
        return self.y - coefs[:, : self.n_coefs] @ self.compact_design.T

    def differences(self, solution: Solution) -> Array:
        """What the penalties measure, with rounding error set to zero."""
        rows = slice(self.n_penalty_rows)
        values = (
            self.augmented_values(solution.coefs)[:, rows]
            - solution.batch.augmented.target[:, rows]
        )
        return values * (self.squared_rows | (np.abs(values) > ZERO))

    def row_lam(self, solution: Solution) -> Array:
        augmented, rows = solution.batch.augmented, slice(self.n_penalty_rows)
        variance = augmented.variance[:, rows]
        return np.divide(1, variance, out=2 * augmented.upper[:, rows], where=variance > 0)

    def fit(
        self,
        tau: Array,
        row_lam: Array,
        *,
        weights: Array | None = None,
        start: SolverResult | None = None,
        neighbours: tuple[Array, Array] | None = None,
        anchor: Array | float = 0.0,
    ) -> Solution:
        """Fit one curve for each tau, in one batch.

        `neighbours` gives coefficients, and for each program 1 to stay above them or -1 below.
        `anchor` is the value towards which each penalty row is drawn.
        """
        n_augmented = self.solver.matrix.shape[0] - len(self.y)
        augmented = RowCosts.switched_off(len(tau), n_augmented)
        # Without a penalty to square, the program is better solved as a linear one.
        rows, squared = slice(self.n_penalty_rows), self.squared_rows & (row_lam > LEAST_LAM)
        row_lam = np.maximum(row_lam, LEAST_LAM)
        augmented.target[:, rows] = anchor
        augmented.upper[:, rows] = np.where(squared, np.inf, row_lam / 2)
        augmented.lower[:, rows] = -augmented.upper[:, rows]
        augmented.variance[:, rows] = squared / row_lam
        augmented.upper[:, rows.stop : rows.stop + self.n_shape_rows] = np.inf
        self._switch_on_box(augmented, neighbours)
        batch = Batch(self.y, tau, self.weights if weights is None else weights, augmented)
        return Solution(batch, self.solver.solve(batch, start))

    def _switch_on_box(self, augmented: RowCosts, neighbours: tuple[Array, Array] | None) -> None:
        """Keep each curve within the bounds and beyond its neighbour.

        The neighbour is within the bounds, so the bound on its side needs no rows.
        """
        first, size = self.n_penalty_rows + self.n_shape_rows, len(self.box_totals)
        above = below = slice(first, first + size)
        if self.bounds is not None:
            below = slice(first + size, first + 2 * size)
            for rows, sign, bound in (above, 1, self.bounds[0]), (below, -1, self.bounds[1]):
                if np.isfinite(bound):
                    _constrain(augmented, (slice(None), rows), sign, bound * self.box_totals)
        if neighbours is not None:
            values = self.augmented_values(neighbours[0])[:, above]
            for rows, sign in (above, 1), (below, -1):
                programs = neighbours[1] == sign
                target = values[programs] + sign * self.gap * self.box_totals
                _constrain(augmented, (programs, rows), sign, target)


def _constrain(
    augmented: RowCosts, where: tuple[Array | slice, slice], sign: int, target: Array
) -> None:
    augmented.target[where] = target
    (augmented.upper if sign > 0 else augmented.lower)[where] = sign * np.inf
