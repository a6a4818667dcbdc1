"""A penalised, constrained quantile regression as arrays on a standardised scale."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.program.censoring import Censoring
from qgrowth.program.constraints import UserConstraints
from qgrowth.sampling import Sampling
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.batch_solver import BatchSolver
from qgrowth.solver.primal import ConvexSet
from qgrowth.solver.result import SolverResult
from qgrowth.solver.stock import InfeasibleError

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
    directions: int = 1
    """How many blocks, next to each other, penalise these columns: two for a surface."""
    gradual_gap: bool = False
    """Whether non-crossing makes each curve follow its neighbour's bends where rows are few."""

    @property
    def n_columns(self) -> int:
        return self.columns.stop - self.columns.start

    @property
    def n_rows(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def least_edf(self) -> float:
        """Its share of the degrees of freedom that no `lam` takes away."""
        return (self.null_dimension - self.own_constant) / self.directions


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

    Its rows are the observations, then the augmented rows: penalties, shape constraints, the box
    and the user's constraints. The box rows say that a curve is above (or below) another
    everywhere. Their auxiliary variables are the columns past `n_coefs`.

    A `row_lam` is `lam` for each penalty row, of shape (programs, penalty rows).
    """

    solver: BatchSolver
    y: Array
    sampling: Sampling
    n_coefs: int
    blocks: tuple[PenalisedBlock, ...]
    n_penalty_rows: int
    n_shape_rows: int
    box_totals: Array
    """For each box row: 1 if it bounds the whole curve, 0 if an auxiliary variable."""
    gap: float
    bounds: tuple[float, float] | None
    """The limits at which the response is censored."""
    constraints: UserConstraints | None = None

    @property
    def weights(self) -> Array:
        """Of shape (1, observations), with mean 1."""
        return self.sampling.relative_weights[None]

    @property
    def shape_rows(self) -> slice:
        return slice(self.n_penalty_rows, self.n_penalty_rows + self.n_shape_rows)

    @property
    def box_rows(self) -> slice:
        return slice(self.shape_rows.stop, self.shape_rows.stop + len(self.box_totals))

    @cached_property
    def censoring(self) -> Censoring | None:
        if self.bounds is None:
            return None
        penalty, width = self.augmented[: self.n_penalty_rows], self.solver.matrix.shape[1]
        design, weights = self.compact_design, self.weights[0]
        return Censoring(design, self.y, weights, sparse.csr_array(penalty), self.bounds, width)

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

    @cached_property
    def blocks_by_term(self) -> list[slice]:
        """The positions of the blocks of each penalised term."""
        terms, first = [], 0
        while first < len(self.blocks):
            terms.append(slice(first, first := first + self.blocks[first].directions))
        return terms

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
        """Those of the clipped curves, if there are bounds: (programs, observations)."""
        fitted = coefs[:, : self.n_coefs] @ self.compact_design.T
        return self.y - (fitted if self.bounds is None else np.clip(fitted, *self.bounds))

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

    def informative_weights(self, solution: Solution) -> Array:
        """The weights, (programs or 1, observations), with 0 where a curve is beyond a limit."""
        if self.censoring is None:
            return solution.batch.weights
        return solution.batch.weights * (self.censoring.beyond(solution.coefs) == 0)

    def equality_rows(self, tau: float) -> sparse.csr_array:
        """The combinations of coefficients that the user's constraints fix: (rows, n_coefs)."""
        if self.constraints is None:
            return sparse.csr_array((0, self.n_coefs))
        fixed = np.isinf(self.constraints.costs(np.array([tau])).lower[0])
        return self.constraints.rows[fixed][:, : self.n_coefs]

    def convex_set(self, tau: float) -> ConvexSet | None:
        return None if self.constraints is None else self.constraints.convex_set(tau)

    def with_response(self, y: Array) -> Program:
        solver = BatchSolver(self.solver.matrix, len(y), self.solver.stock)
        return replace(self, solver=solver, y=y)

    def with_constraints(self, constraints: UserConstraints) -> Program:
        solver = self._with_rows(constraints.rows, self.solver.matrix.shape[0])
        return replace(self, solver=solver, constraints=constraints)

    def with_penalty(self, rows: sparse.csr_array) -> Program:
        """The same program with one more block: an absolute penalty on `rows` @ coefficients."""
        first, count = self.n_penalty_rows, rows.shape[0]
        blocks = [
            replace(b, shape_rows=slice(b.shape_rows.start + count, b.shape_rows.stop + count))
            for b in self.blocks
        ]
        added = PenalisedBlock(
            columns=slice(0, self.n_coefs),
            rows=slice(first, first + count),
            shape_rows=slice(0, 0),
            squared=False,
            null_dimension=0,
            own_constant=False,
            group=int(self.groups.max(initial=-1)) + 1,
            complexity=1.0,
            adaptivity=0.0,
        )
        solver = self._with_rows(rows, len(self.y) + first)
        return replace(self, solver=solver, blocks=(*blocks, added), n_penalty_rows=first + count)

    def _with_rows(self, rows: sparse.csr_array, place: int) -> BatchSolver:
        matrix, rows = self.solver.matrix, sparse.csr_array(rows, copy=True)
        rows.resize(rows.shape[0], matrix.shape[1])
        matrix = sparse.vstack([matrix[:place], rows, matrix[place:]], format="csr")
        return BatchSolver(matrix, len(self.y), self.solver.stock)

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
        """Fit one curve for each tau by the batched route. `batch` explains the arguments."""
        batch = self.batch(tau, row_lam, weights=weights, neighbours=neighbours, anchor=anchor)
        return self.solve(batch, start)

    def batch(
        self,
        tau: Array,
        row_lam: Array,
        *,
        weights: Array | None = None,
        neighbours: tuple[Array, Array] | None = None,
        anchor: Array | float = 0.0,
    ) -> Batch:
        """The costs of every row, for one program at each tau.

        `neighbours` gives coefficients, and for each program 1 to stay above them or -1 below.
        `anchor` is the value towards which each penalty row is drawn.
        """
        own = self.solver.matrix.shape[0] - len(self.y) - len(self.constraints or ())
        augmented = RowCosts.switched_off(len(tau), own)
        # Without a penalty to square, the program is better solved as a linear one.
        rows, squared = slice(self.n_penalty_rows), self.squared_rows & (row_lam > LEAST_LAM)
        row_lam = np.maximum(row_lam, LEAST_LAM)
        augmented.target[:, rows] = anchor
        augmented.upper[:, rows] = np.where(squared, np.inf, row_lam / 2)
        augmented.lower[:, rows] = -augmented.upper[:, rows]
        augmented.variance[:, rows] = squared / row_lam
        augmented.upper[:, self.shape_rows] = np.inf
        if neighbours is not None:
            rows, side = self.box_rows, neighbours[1][:, None]
            gaps = side * self.gap * self.box_totals
            augmented.target[:, rows] = self.augmented_values(neighbours[0])[:, rows] + gaps
            augmented.upper[:, rows] = np.where(side > 0, np.inf, 0)
            augmented.lower[:, rows] = np.where(side < 0, -np.inf, 0)
        if self.constraints is not None:
            augmented = augmented.followed_by(self.constraints.costs(tau))
        return Batch(self.y, tau, self.weights if weights is None else weights, augmented)

    def solve(self, batch: Batch, start: SolverResult | None) -> Solution:
        """Solve a batch by the batched route."""
        if self.censoring is None:
            return Solution(batch, self._solve_convex(batch, start))
        return Solution(batch, self.censoring.solve(batch, start, self._solve_convex))

    def _solve_convex(self, batch: Batch, start: SolverResult | None) -> SolverResult:
        """One convex program for each tau: by the tuned solver, unless a convex set forbids."""
        with self.naming_conflicts(batch):
            if not any(map(self.convex_set, batch.tau.tolist())):
                return self.solver.solve(batch, start)
            programs = (batch.take(slice(i, i + 1)) for i in range(len(batch)))
            return SolverResult.join(
                [self.solver.solve_stock(one, self.convex_set(one.tau[0])) for one in programs]
            )

    @contextmanager
    def naming_conflicts(self, batch: Batch) -> Iterator[None]:
        """If the batch proves infeasible, say which of the user's constraints made it so."""
        try:
            yield
        except InfeasibleError:
            if self.constraints is not None:
                rows = self.solver.matrix[len(self.y) :]
                for i, tau in enumerate(batch.tau.tolist()):
                    costs = batch.augmented.take(slice(i, i + 1))
                    side = "above" if costs.upper[:, self.box_rows].any() else "below"
                    order = f"staying {side} the curve that was fitted before it (noncrossing)"
                    others = {order: self.box_rows, "monotone or concave": self.shape_rows}
                    self.constraints.check_possible(tau, rows, costs, others)
            raise
