"""The tuned solver: it merges tied observations, and picks the strategy that suits the matrix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense
from qgrowth.solver.batch import Batch
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.tuned.dense import DenseStrategy
from qgrowth.solver.tuned.screening import Observations
from qgrowth.solver.tuned.separable import Strategy, separate
from qgrowth.solver.tuned.ties import Ties
from qgrowth.solver.tuned.wide import SparseStrategy

# Past this many coefficients a sparse interior point beats a dense simplex.
WIDEST_DENSE = 250
# Past this many, it pays to look for parts that can be solved alone.
WIDEST_WHOLE = 60


class Engine:
    """Solves batches whose rows are `matrix`, and whose observations are `y`."""

    def __init__(self, matrix: sparse.csr_array, y: Array) -> None:
        self.shape, self.y, self.ties = matrix.shape, y, Ties(matrix, y)
        self.strategy = choose_strategy(self.ties.matrix, self.ties.size)

    def solve(
        self, batch: Batch, start: SolverResult | None = None, with_duals: bool = False
    ) -> SolverResult:
        """A program that reaches no checked optimum is returned as not `certified`."""
        merged = self.ties.merged(batch)
        # A breakdown shows as NaN or as an exception.
        with np.errstate(all="ignore"):
            try:
                result = self.strategy.solve(merged, start, with_duals)
            except (np.linalg.LinAlgError, RuntimeError):
                return unsolved(len(batch), self.shape[0], self.shape[1], with_duals)
        if result.duals is None:
            return result
        return replace(result, duals=self.ties.shared_out(result.duals, batch, merged))


def choose_strategy(matrix: sparse.csr_array, n_observations: int) -> Strategy:
    wide = matrix.shape[1] > WIDEST_WHOLE
    parts = separate(matrix, n_observations, _for_one_part) if wide else None
    return parts or _for_one_part(matrix, n_observations)


def _for_one_part(matrix: sparse.csr_array, n_observations: int) -> Strategy:
    if matrix.shape[1] > WIDEST_DENSE:
        return SparseStrategy(matrix)
    cells = matrix.shape[0] * matrix.shape[1]
    rows = matrix.toarray() if cells <= 1e6 or (matrix.shape[1] <= 40 and cells <= 3e7) else matrix
    return DenseStrategy(Observations(rows[:n_observations]), dense(rows[n_observations:]))
