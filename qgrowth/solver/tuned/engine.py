"""The tuned solver: it merges tied observations, and picks the strategy that suits the matrix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense
from qgrowth.solver.batch import Batch
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.tuned.dense import DenseStrategy
from qgrowth.solver.tuned.grouped import LEAST_BANDS, GroupedStrategy
from qgrowth.solver.tuned.screening import Observations
from qgrowth.solver.tuned.separable import Strategy, separate
from qgrowth.solver.tuned.ties import Ties
from qgrowth.solver.tuned.wide import SparseStrategy

# These choose among methods that give the same answer, and were set by timing.
# Past this many coefficients a sparse interior point beats a dense simplex.
WIDEST_DENSE = 250
# Past this many, it pays to look for parts that can be solved alone.
WIDEST_WHOLE = 60
# The observations are stored as a dense matrix up to this many cells,
MOST_DENSE_CELLS = 1_000_000
# or up to this many if they have so few columns that dense products are the quicker.
MOST_NARROW_CELLS = 30_000_000
WIDEST_NARROW = 40


class Engine:
    """Solves batches whose rows are `matrix`, and whose observations are `y`."""

    def __init__(self, matrix: sparse.csr_array, y: Array) -> None:
        self.shape = matrix.shape
        self.y = y
        self.ties = Ties(matrix, y)
        self.strategy = choose_strategy(self.ties.matrix, self.ties.y)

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


def choose_strategy(matrix: sparse.csr_array, y: Array) -> Strategy:
    if matrix.shape[1] > WIDEST_WHOLE:
        in_parts = separate(matrix, y, _for_one_part)
        if in_parts is not None:
            return in_parts
    return _for_one_part(matrix, y)


def _for_one_part(matrix: sparse.csr_array, y: Array) -> Strategy:
    n_rows, width = matrix.shape
    if width > WIDEST_DENSE:
        return SparseStrategy(matrix)

    most_cells = MOST_NARROW_CELLS if width <= WIDEST_NARROW else MOST_DENSE_CELLS
    rows = matrix.toarray() if n_rows * width <= most_cells else matrix
    observations = Observations(rows[: len(y)])
    augmented = dense(rows[len(y) :])
    screened = DenseStrategy(observations, augmented)
    if len(y) >= LEAST_BANDS * screened.band:
        return GroupedStrategy(screened, y)
    return screened
