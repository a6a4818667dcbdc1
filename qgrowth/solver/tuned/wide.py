"""The strategy for programs with too many coefficients for dense algebra."""

from __future__ import annotations

from scipy import sparse

from qgrowth.solver.batch import Batch, is_optimal
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.tuned.interior import interior_point
from qgrowth.solver.tuned.operators import SparseRows


class SparseStrategy:
    """The interior point on all rows, one program at a time."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.rows = SparseRows(matrix)

    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult:
        n_rows, width = self.rows.rows.shape
        result = unsolved(len(batch), n_rows, width, with_duals)
        for i in range(len(batch)):
            one = batch.take(slice(i, i + 1))
            costs, linear = one.costs(), 0.0 if one.linear is None else one.linear
            first = (result if start is None else start).coefs[i : i + 1]
            coefs, duals = interior_point(self.rows, costs.nearer(), first, linear)
            result.coefs[i] = coefs[0]
            result.certified[i] = is_optimal(self.rows, costs, coefs, duals, linear)[0]
            result.loss[i] = costs.loss(self.rows.apply(coefs), len(batch.y))[0]
            if result.duals is not None:
                result.duals[i] = duals[0]
        return result
