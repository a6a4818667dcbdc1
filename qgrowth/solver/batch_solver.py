"""The batched route to a solver: many programs that share one matrix, solved together."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, check_loss, in_blocks
from qgrowth.solver.batch import Batch
from qgrowth.solver.primal import ConvexSet
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.stock import NO_OPTIMUM, fall_back, solve_stock
from qgrowth.solver.tuned.engine import Engine

# The engine holds a few arrays of programs by rows. A convention keeps each within 160 MB.
CELLS_AT_ONCE = 20_000_000


class BatchSolver:
    """A matrix of rows for the tuned solver. `stock` names the user's choice of another."""

    def __init__(self, matrix: sparse.csr_array, n_observations: int, solver: str | None) -> None:
        self.matrix = matrix
        self.n_observations = n_observations
        self.stock = solver
        self._engine: Engine | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The engine is large and quick to build again, so a pickle leaves it out.
        return BatchSolver, (self.matrix, self.n_observations, self.stock)

    def has_rows(self, matrix: sparse.csr_array, n_observations: int) -> bool:
        """Whether these are the rows that it was made for."""
        if matrix.shape != self.matrix.shape or n_observations != self.n_observations:
            return False
        # Equal storage is much quicker to see, and is the usual case.
        same_storage = (
            np.array_equal(matrix.indptr, self.matrix.indptr)
            and np.array_equal(matrix.indices, self.matrix.indices)
            and np.array_equal(matrix.data, self.matrix.data)
        )
        return same_storage or (matrix != self.matrix).nnz == 0

    def engine(self, y: Array) -> Engine:
        """The tuned solver's state. Its merged ties and its screens hold for one `y` alone."""
        engine = self._engine
        if engine is not None and (engine.y is y or np.array_equal(engine.y, y)):
            return engine
        engine = Engine(self.matrix, y)
        self._engine = engine
        return engine

    def solve(self, batch: Batch, start: SolverResult | None = None) -> SolverResult:
        """Solve every program of the batch to a checked optimum, or raise.

        A stock solver takes only those on which the tuned one fails.
        """
        parts = in_blocks(len(batch), CELLS_AT_ONCE // self.matrix.shape[0])
        if len(parts) <= 1:
            return self._solve_together(batch, start)
        results = []
        for part in parts:
            part_start = None if start is None else start.take(part)
            results.append(self._solve_together(batch.take(part), part_start))
        return SolverResult.join(results)

    def _solve_together(self, batch: Batch, start: SolverResult | None) -> SolverResult:
        result = self.engine(batch.y).solve(batch, start)
        for program in np.flatnonzero(~result.certified).tolist():
            stock = self.fall_back(batch.single(program), NO_OPTIMUM)
            result.coefs[program] = stock.coefs[0]
            result.loss[program] = stock.loss[0]
        return result

    def solve_stock(self, one: Batch, convex: ConvexSet | None = None) -> SolverResult:
        """Solve one program by a stock solver, which can also keep it in a `convex` set."""
        return self.result_of(one, solve_stock(self.matrix, one, self.stock, convex))

    def fall_back(self, one: Batch, reason: str) -> SolverResult:
        """The same for a program on which the tuned solver failed, with a warning."""
        return self.result_of(one, fall_back(self.matrix, one, reason, self.stock))

    def result_of(self, one: Batch, coefs: Array) -> SolverResult:
        """The result of one program that a stock solver has solved, which gives no basis."""
        fitted = (self.matrix @ coefs)[: self.n_observations]
        result = unsolved(1, *self.matrix.shape)
        result.coefs[0] = coefs
        result.loss[0] = check_loss(one.y - fitted, one.tau[0]) @ one.weights[0]
        return result
