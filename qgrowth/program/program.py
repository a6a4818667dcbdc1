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
from qgrowth.program.restrictions import ZERO, Neighbours, Restrictions
from qgrowth.response import Recorded
from qgrowth.sampling import Sampling
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.batch_solver import BatchSolver
from qgrowth.solver.primal import ConvexSet
from qgrowth.solver.result import SolverResult
from qgrowth.solver.stock import InfeasibleError

# Even lam=0 keeps this much, to choose the smoothest of the curves that fit equally well.
LEAST_LAM = 2e-7
# Up to this many cells, a product with a dense matrix is quicker than one with a sparse matrix.
MOST_DENSE_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class PenalisedBlock:
    """One penalised term: its columns, its augmented rows, and how to treat its `lam`."""

    columns: slice
    rows: slice
    shape_rows: slice
    """Its rows among the `Restrictions`."""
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

    Its rows are the observations, and then the augmented rows: the penalties and the
    `restrictions`. Columns past `n_coefs` are auxiliary variables of the restrictions.

    A `row_lam` is `lam` for each penalty row, of shape (programs, penalty rows).
    """

    solver: BatchSolver
    recorded: Recorded
    sampling: Sampling
    n_coefs: int
    blocks: tuple[PenalisedBlock, ...]
    n_penalty_rows: int
    restrictions: Restrictions

    # The parts of the matrix.

    @property
    def y(self) -> Array:
        return self.recorded.y

    @property
    def weights(self) -> Array:
        """Of shape (1, observations), with mean 1."""
        return self.sampling.relative_weights[None]

    @cached_property
    def design(self) -> sparse.csr_array:
        return self.solver.matrix[: len(self.y), : self.n_coefs]

    @cached_property
    def compact_design(self) -> sparse.csr_array | Array:
        """The design, dense if that is small."""
        return _dense_if_small(self.design)

    @cached_property
    def augmented(self) -> sparse.csr_array | Array:
        return _dense_if_small(self.solver.matrix[len(self.y) :, : self.n_coefs])

    @property
    def penalty_rows(self) -> slice:
        """The places of the penalties among the augmented rows."""
        return slice(0, self.n_penalty_rows)

    @property
    def restricted_rows(self) -> slice:
        """The places of the restrictions among the augmented rows."""
        return slice(self.n_penalty_rows, None)

    @cached_property
    def censoring(self) -> Censoring | None:
        if not self.recorded.bounded:
            return None
        penalty = sparse.csr_array(self.augmented[self.penalty_rows])
        width = self.solver.matrix.shape[1]
        return Censoring(self.compact_design, self.recorded, self.weights[0], penalty, width)

    # The penalised blocks.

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
        terms = []
        first = 0
        while first < len(self.blocks):
            stop = first + self.blocks[first].directions
            terms.append(slice(first, stop))
            first = stop
        return terms

    def by_row(self, by_block: Array) -> Array:
        """Repeat each block's value (last axis) for each of its penalty rows."""
        counts = [block.n_rows for block in self.blocks]
        return np.repeat(by_block, np.array(counts, dtype=np.intp), axis=-1)

    # What a solution gives.

    def augmented_values(self, coefs: Array) -> Array:
        return coefs[:, : self.n_coefs] @ self.augmented.T

    def fitted(self, coefs: Array, rows: Array | None = None) -> Array:
        """The curves before any clipping, at all the observations or some: (programs, rows)."""
        design = self.compact_design if rows is None else self.design[rows]
        return coefs[:, : self.n_coefs] @ design.T

    def residuals(self, coefs: Array) -> Array:
        """Those of the clipped curves, if there are bounds: (programs, observations)."""
        return self.recorded.residuals(self.fitted(coefs))

    def informative_weights(self, solution: Solution) -> Array:
        """The weights, (programs, observations), with 0 where a row does not inform a curve."""
        return solution.batch.weights * self.recorded.informs(self.fitted(solution.coefs))

    def differences(self, solution: Solution) -> Array:
        """What the penalties measure, with rounding error set to zero."""
        values = self.augmented_values(solution.coefs) - solution.batch.augmented.target
        values = values[:, self.penalty_rows]
        return values * (self.squared_rows | (np.abs(values) > ZERO))

    def row_lam(self, solution: Solution) -> Array:
        """The `lam` of each penalty row, read back from its costs."""
        costs = solution.batch.augmented
        variance = costs.variance[:, self.penalty_rows]
        absolute = 2 * costs.upper[:, self.penalty_rows]
        return np.divide(1, variance, out=absolute, where=variance > 0)

    def active_rows(self, solution: Solution) -> Array:
        """Absolute penalties at zero and restrictions that bind: (programs, augmented rows)."""
        values = self.augmented_values(solution.coefs)
        costs = solution.batch.augmented
        active = (np.abs(values - costs.target) <= ZERO) & (costs.variance == 0)
        restricted = self.restricted_rows
        active[:, restricted] = self.restrictions.binding(
            values[:, restricted], self._restricted_costs(costs)
        )
        return active

    def equality_rows(self, tau: float) -> sparse.csr_array:
        """The combinations of coefficients that the restrictions fix: (rows, n_coefs)."""
        return self.restrictions.equalities(tau)[:, : self.n_coefs]

    def convex_set(self, tau: float) -> ConvexSet | None:
        return self.restrictions.convex_set(tau)

    def _restricted_costs(self, costs: RowCosts) -> RowCosts:
        return RowCosts(*(part[:, self.restricted_rows] for part in costs.parts()))

    # Other programs on the same columns.

    def with_response(self, y: Array) -> Program:
        solver = BatchSolver(self.solver.matrix, len(y), self.solver.stock)
        return replace(self, solver=solver, recorded=replace(self.recorded, y=y))

    def with_constraints(self, constraints: UserConstraints) -> Program:
        solver = self._with_rows(constraints.rows, self.solver.matrix.shape[0])
        return replace(self, solver=solver, restrictions=self.restrictions.with_user(constraints))

    def with_floor(self, rows: sparse.csr_array, tau: Array, levels: Array) -> Program:
        """The same program, with `rows` @ coefficients at least one of the `levels` at each tau."""
        n_rows, width = self.solver.matrix.shape
        rows = sparse.csr_array(rows, copy=True)
        rows.resize(rows.shape[0], width)
        restrictions = self.restrictions.with_floor(rows, tau, levels)
        return replace(self, solver=self._with_rows(rows, n_rows), restrictions=restrictions)

    def with_penalty(self, rows: sparse.csr_array) -> Program:
        """The same program with one more block: an absolute penalty on `rows` @ coefficients."""
        first = self.n_penalty_rows
        stop = first + rows.shape[0]
        added = PenalisedBlock(
            columns=slice(0, self.n_coefs),
            rows=slice(first, stop),
            shape_rows=slice(0, 0),
            squared=False,
            null_dimension=0,
            own_constant=False,
            group=int(self.groups.max(initial=-1)) + 1,
            complexity=1.0,
            adaptivity=0.0,
        )
        solver = self._with_rows(rows, len(self.y) + first)
        return replace(self, solver=solver, blocks=(*self.blocks, added), n_penalty_rows=stop)

    def without_observations(self) -> Program:
        """The penalties and the restrictions alone, with one observation that reads nothing."""
        matrix = self.solver.matrix
        empty_row = sparse.csr_array((1, matrix.shape[1]))
        matrix = sparse.vstack([empty_row, matrix[len(self.y) :]], format="csr")
        solver = BatchSolver(matrix, 1, self.solver.stock)
        return replace(
            self, solver=solver, recorded=Recorded(np.zeros(1)), sampling=Sampling.simple(1)
        )

    def _with_rows(self, rows: sparse.csr_array, place: int) -> BatchSolver:
        matrix = self.solver.matrix
        rows = sparse.csr_array(rows, copy=True)
        rows.resize(rows.shape[0], matrix.shape[1])
        matrix = sparse.vstack([matrix[:place], rows, matrix[place:]], format="csr")
        return BatchSolver(matrix, len(self.y), self.solver.stock)

    # Solving.

    def fit(
        self,
        tau: Array,
        row_lam: Array,
        *,
        weights: Array | None = None,
        start: SolverResult | None = None,
        neighbours: Neighbours | None = None,
        anchor: Array | float = 0.0,
    ) -> Solution:
        """Fit one curve for each tau, for a search or a start. `batch` explains the arguments."""
        batch = self.batch(tau, row_lam, weights=weights, neighbours=neighbours, anchor=anchor)
        if self.censoring is None:
            return self.solve(batch, start)
        return Solution(batch, self.censoring.solve_roughly(batch, start, self._solve_convex))

    def batch(
        self,
        tau: Array,
        row_lam: Array,
        *,
        weights: Array | None = None,
        neighbours: Neighbours | None = None,
        anchor: Array | float = 0.0,
    ) -> Batch:
        """The costs of every row, for one program at each tau.

        `anchor` is the value towards which each penalty row is drawn.
        """
        # Without a penalty to square, the program is better solved as a linear one.
        squared = self.squared_rows & (row_lam > LEAST_LAM)
        row_lam = np.maximum(row_lam, LEAST_LAM)
        penalties = RowCosts.switched_off(len(tau), self.n_penalty_rows)
        penalties.target[:] = anchor
        penalties.upper[:] = np.where(squared, np.inf, row_lam / 2)
        penalties.lower[:] = -penalties.upper
        penalties.variance[:] = squared / row_lam

        if neighbours is None:
            restrictions = self.restrictions.costs(tau)
        else:
            values = self.augmented_values(neighbours.coefs)[:, self.restricted_rows]
            restrictions = self.restrictions.costs(tau, values, neighbours.sides)

        if weights is None:
            weights = self.weights
        return Batch(self.y, tau, weights, penalties.followed_by(restrictions))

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
            costs = self._restricted_costs(batch.augmented)
            for i, tau in enumerate(batch.tau.tolist()):
                self.restrictions.name_conflict(tau, costs.take(slice(i, i + 1)))
            raise


def _dense_if_small(matrix: sparse.csr_array) -> sparse.csr_array | Array:
    if matrix.shape[0] * matrix.shape[1] < MOST_DENSE_CELLS:
        return matrix.toarray()
    return matrix
