"""The batched route to a solver: many programs that share one matrix, solved together."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, check_loss
from qgrowth.solver.batch import Batch
from qgrowth.solver.primal import ConvexSet
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.stock import solve_stock
from qgrowth.solver.tuned.engine import Engine


class BatchSolver:
    """A matrix of rows for the tuned solver. `stock` names the user's choice of another."""

    def __init__(self, matrix: sparse.csr_array, n_observations: int, solver: str | None) -> None:
        self.matrix, self.n_observations, self.stock = matrix, n_observations, solver
        self._engine: Engine | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchSolver, (self.matrix, self.n_observations, self.stock)

    def has_rows(self, matrix: sparse.csr_array, n_observations: int) -> bool:
        same_shape = (matrix.shape, n_observations) == (self.matrix.shape, self.n_observations)
        return same_shape and (matrix != self.matrix).nnz == 0

    def engine(self, y: Array) -> Engine:
        """The tuned solver's state. Its merged ties and its screens hold for one `y` alone."""
        engine = self._engine
        if engine is None or not (engine.y is y or np.array_equal(engine.y, y)):
            self._engine = engine = Engine(self.matrix, y)
        return engine

    def solve(self, batch: Batch, start: SolverResult | None = None) -> SolverResult:
        """Solve every program of the batch to a checked optimum, or raise.

        A stock solver takes only those on which the tuned one fails.
        """
        result = self.engine(batch.y).solve(batch, start)
        for i in np.flatnonzero(~result.certified):
            stock = self.solve_stock(batch.take(slice(i, i + 1)))
            result.coefs[i], result.loss[i] = stock.coefs[0], stock.loss[0]
        return result

    def solve_stock(self, one: Batch, convex: ConvexSet | None = None) -> SolverResult:
        """Solve one program by a stock solver, which can also keep it in a `convex` set."""
        linear = None if one.linear is None else one.linear[0]
        coefs = solve_stock(self.matrix, one.costs(), self.stock, linear, convex)
        return self.result_of(one, coefs)

    def result_of(self, one: Batch, coefs: Array) -> SolverResult:
        """The result of one program that cvxpy has solved, which gives no basis."""
        result = unsolved(1, *self.matrix.shape)
        residual = one.y - (self.matrix @ coefs)[: self.n_observations]
        result.coefs[0], result.loss[0] = coefs, check_loss(residual, one.tau[0]) @ one.weights[0]
        return result
