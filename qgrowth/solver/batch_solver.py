"""The tuned solver as a cvxpy solver, and a program compiled once for it."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from scipy import sparse

from qgrowth.arrays import Array, check_loss
from qgrowth.solver.batch import Batch, RowCosts, is_optimal
from qgrowth.solver.interior import interior_point
from qgrowth.solver.operators import SparseRows
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.stock import solve_stock, state_dual
from qgrowth.solver.ties import Ties
from qgrowth.solver.tuned import choose_strategy


class TunedSolver(QpSolver):
    """A cvxpy solver for the duals of `state_dual`, whose first variables are observations.

    `apply` leaves a strategy in `data`, which keeps its state between solves. `data` may also
    carry a whole `batch` in place of the compiled costs and bounds, and a `start`.
    """

    BOUNDED_VARIABLES = True

    def __init__(self, n_observations: int) -> None:
        super().__init__()
        self.n_observations = n_observations

    def name(self) -> str:
        return "QGROWTH"

    def import_solver(self) -> None:
        """Nothing to import: the solver is this package."""

    def cite(self, data: Any) -> str:
        return "Portnoy and Koenker (1997), Statistical Science 12, 279-300."

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Read the compiled matrix. Costs and bounds are read only if no batch replaces them."""
        # cvxpy keeps the constraint's coefficients as one column, variable after variable.
        entries, width = problem.A.tocsc(), problem.constr_size
        entries.sum_duplicates()
        starts = np.searchsorted(entries.indices, np.arange(problem.x.size + 1) * width)
        parts = entries.data, (entries.indices % width).astype(np.int32), starts.astype(np.int32)
        matrix = sparse.csr_array(parts, shape=(problem.x.size, width))
        strategy = choose_strategy(matrix, self.n_observations)
        data = {"param_prob": problem, "matrix": matrix, "strategy": strategy}
        return data, {self.VAR_ID: problem.x.id, self.EQ_CONSTR: problem.constraints}

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: Any,
        solver_cache: Any = None,
    ) -> Any:
        # A breakdown shows as NaN or as an exception, and either way is left uncertified.
        with np.errstate(all="ignore"):
            if "batch" not in data:
                return _solve_as_compiled(super().apply(data["param_prob"])[0])
            try:
                return data["strategy"].solve(data["batch"], data["start"] if warm_start else None)
            except (np.linalg.LinAlgError, RuntimeError):
                return unsolved(len(data["batch"]), *data["matrix"].shape)

    def invert(self, result: tuple[Array, Array, bool], inverse_data: Any) -> CvxpySolution:
        coefs, duals, certified = result
        return CvxpySolution(
            cp.OPTIMAL if certified else cp.SOLVER_ERROR,
            0.0,
            {inverse_data[self.VAR_ID]: duals},
            {inverse_data[self.EQ_CONSTR][0].id: coefs},
            {},
        )


def _solve_as_compiled(data: dict[str, Any]) -> tuple[Array, Array, bool]:
    compiled = -data["q"], data["lower_bounds"], data["upper_bounds"], data["P"].diagonal()
    costs, rows = RowCosts(*(vector[None] for vector in compiled)), SparseRows(data["A"].T)
    coefs, duals = interior_point(rows, costs, np.zeros((1, data["A"].shape[0])))
    return coefs[0], duals[0], bool(is_optimal(rows, costs, coefs, duals)[0])


class BatchSolver:
    """A matrix of rows, compiled once for all the batches that share a `y`."""

    def __init__(self, matrix: sparse.csr_array, n_observations: int, solver: str | None) -> None:
        self.matrix, self.n_observations, self.stock = matrix, n_observations, solver
        self._compiled: _Compiled | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchSolver, (self.matrix, self.n_observations, self.stock)

    def solve(self, batch: Batch, start: SolverResult | None = None) -> SolverResult:
        """Solve every program of the batch to a checked optimum, or raise."""
        if self.stock is None:
            compiled = self._compiled
            if compiled is None or compiled.y is not batch.y:
                self._compiled = compiled = _Compiled(self.matrix, batch.y)
            result = compiled.solve(batch, start)
        else:
            result = unsolved(len(batch), *self.matrix.shape)
        for i in np.flatnonzero(~result.certified):
            result.coefs[i], result.loss[i] = self._solve_stock(batch.take(slice(i, i + 1)))
        return result

    def _solve_stock(self, one: Batch) -> tuple[Array, float]:
        coefs = solve_stock(self.matrix, one.costs(), self.stock)
        residual = one.y - (self.matrix @ coefs)[: self.n_observations]
        return coefs, check_loss(residual, one.tau[0]) @ one.weights[0]


class _Compiled:
    """The tuned solver's state. Its merged ties and its screens hold for this `y` alone."""

    def __init__(self, matrix: sparse.csr_array, y: Array) -> None:
        ties = Ties(matrix, y)
        self.y, self.ties, self.tuned = y, ties, TunedSolver(ties.size)
        data, _, _ = state_dual(ties.matrix).get_problem_data(self.tuned, canon_backend="SCIPY")
        self.data = {"matrix": data["matrix"], "strategy": data["strategy"]}

    def solve(self, batch: Batch, start: SolverResult | None) -> SolverResult:
        data = self.data | {"batch": self.ties.merged(batch), "start": start}
        return self.tuned.solve_via_data(data, warm_start=True, verbose=False, solver_opts={})
