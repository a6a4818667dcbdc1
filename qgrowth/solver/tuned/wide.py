"""The strategy for programs with too many coefficients for dense algebra."""

from __future__ import annotations

from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch, is_optimal
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.tuned.interior import interior_point_with_far_targets
from qgrowth.solver.tuned.operators import SparseRows


class SparseStrategy:
    """The interior point on all rows, one program at a time."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.rows = SparseRows(matrix)
        self.shape = matrix.shape

    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult:
        result = unsolved(len(batch), self.shape[0], self.shape[1], with_duals)
        if start is not None:
            result.coefs[:] = start.coefs

        for program in range(len(batch)):
            one = batch.single(program)
            costs = one.costs()
            linear: Array | float = 0.0
            if one.linear is not None:
                linear = one.linear
            first = result.coefs[program : program + 1]
            coefs, duals = interior_point_with_far_targets(self.rows, costs, first, linear)

            result.coefs[program] = coefs[0]
            result.certified[program] = is_optimal(self.rows, costs, coefs, duals, linear)[0]
            result.loss[program] = costs.loss(self.rows.apply(coefs), len(batch.y))[0]
            if result.duals is not None:
                result.duals[program] = duals[0]
        return result
