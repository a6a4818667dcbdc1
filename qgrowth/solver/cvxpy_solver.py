"""The tuned solver as a cvxpy solver. This is the only file that reads cvxpy's compiled data."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.solver import Solver
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.batch_solver import BatchSolver
from qgrowth.solver.result import SolverResult

# cvxpy's C++ compiler starts sooner, but is slow on many entries, and quadratic in the parameters.
MOST_ENTRIES_FOR_CPP, MOST_PARAMETERS_FOR_CPP = 50_000, 300


def canon_backend(n_entries: int, n_parameters: int = 0) -> str:
    """The quickest of cvxpy's compilers for a matrix with that many non-zero entries."""
    if n_parameters > MOST_PARAMETERS_FOR_CPP:
        return cp.COO_CANON_BACKEND
    return cp.CPP_CANON_BACKEND if n_entries <= MOST_ENTRIES_FOR_CPP else cp.SCIPY_CANON_BACKEND


@dataclass(frozen=True, eq=False)
class Dual:
    """The dual of `solver.batch` for one program, with the equality matrix' z = right."""

    matrix: sparse.csr_array
    """The same object for as long as only the problem's parameters change."""
    costs: RowCosts
    right: Array
    n_first: int
    """The size of the problem's first variable."""


class _CompiledProblem:
    """cvxpy's map from the parameters to: minimise q'x + x'Px / 2 subject to Ax + b = 0.

    The map is a tensor with a column for each entry of the parameters, and a last one for the
    constants. A parameter may multiply a variable's whole column of A. It is then moved into
    that variable, z = scale * x, so that the matrix stays the same from solve to solve.
    """

    def __init__(self, compiled: Any) -> None:
        if len(compiled.constraints) != 1:
            raise cp.SolverError("qgrowth's solver takes exactly one equality.")
        self.compiled = compiled
        size, width = compiled.x.size, compiled.constraints[0].size
        tensor = sparse.csc_array(compiled.A)
        # Row number (variable * width + equality) holds an entry of A. Those of b come last.
        entries, counts = tensor.indices, np.diff(tensor.indptr)
        parameter = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        in_b = entries >= size * width
        place = entries[in_b] - size * width, parameter[in_b]
        self.offset = sparse.csr_array((tensor.data[in_b], place), shape=(width, len(counts)))
        place = tuple(part.astype(np.int32) for part in np.divmod(entries[~in_b], width))
        self.matrix = sparse.csr_array((tensor.data[~in_b], place), shape=(size, width))
        self.multiplier = np.full(size, len(counts) - 1)
        """For each variable, the entry of the parameters that multiplies its column."""
        self.multiplier[place[0]] = parameter = parameter[~in_b]
        if (self.multiplier[place[0]] != parameter).any():
            raise cp.SolverError("qgrowth's solver takes one parameter at most in each column.")
        self.squares = sparse.coo_array(compiled.P) if compiled.P is not None else None
        if self.squares is not None and (self.squares.row % (size + 1)).any():
            raise cp.SolverError("qgrowth's solver takes squares of single variables only.")

    def parameters(self) -> Array:
        """The values that the problem's parameters have now, and a 1 for the constants."""
        values = np.ones(self.offset.shape[1])
        for parameter in self.compiled.parameters:
            first = self.compiled.param_id_to_col[parameter.id]
            values[first : first + parameter.size] = np.ravel(parameter.value, order="F")
        return values

    def dual(self) -> tuple[Dual, Array]:
        """The program at those values, and each variable's scale."""
        compiled, values, size = self.compiled, self.parameters(), self.matrix.shape[0]
        lower = np.full(size, -np.inf) if compiled.lower_bounds is None else compiled.lower_bounds
        upper = np.full(size, np.inf) if compiled.upper_bounds is None else compiled.upper_bounds
        target, variance = -(compiled.q @ values)[:size], np.zeros(size)
        if (squares := self.squares) is not None:
            np.add.at(variance, squares.row // (size + 1), squares.data * values[squares.col])
        scale, costs = values[self.multiplier], np.array([target, lower, upper, variance])
        scaled = np.flatnonzero(scale != 1)
        costs[:, scaled] = _rescaled(costs[:, scaled], scale[scaled])
        right, n_first = -(self.offset @ values), compiled.variables[0].size
        return Dual(self.matrix, RowCosts(*costs[:, None]), right, n_first), scale


def _rescaled(costs: Array, scale: Array) -> Array:
    """The targets, bounds and variances of z = scale * x. A scale of 0 switches the row off."""
    target, lower, upper, variance = costs
    if target[scale == 0].any():
        raise cp.SolverError("qgrowth's solver takes no cost on a variable outside the equality.")
    divisor = np.where(scale == 0, 1, scale)
    lower, upper = np.sort([lower * divisor, upper * divisor], axis=0)
    return np.where(scale == 0, 0, [target / divisor, lower, upper, variance / divisor**2])


class DualSolver(Solver):
    """A cvxpy solver for problems of the form of `Dual`. A subclass brings the numerical method.

    The coefficients of the primal come back as the `dual_value` of the one constraint.
    """

    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = (cp.constraints.Zero,)

    _problem: _CompiledProblem | None = None

    @abstractmethod
    def solve_dual(self, dual: Dual) -> tuple[Array, Array, bool]:
        """The coefficients, z, and whether they passed the test of an optimum."""

    def name(self) -> str:
        return "QGROWTH"

    def import_solver(self) -> None:
        """Nothing to import: the solver is this package."""

    def cite(self, data: Any) -> str:
        return "Portnoy and Koenker (1997), Statistical Science 12, 279-300."

    def supports_quad_obj(self) -> bool:
        return True

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        if self._problem is None or self._problem.compiled is not problem:
            self._problem = _CompiledProblem(problem)
        dual, scale = self._problem.dual()
        # cvxpy compiles only once if the data holds the compiled problem under this key.
        data = {cp.settings.PARAM_PROB: problem, "dual": dual, "scale": scale}
        return data, {self.VAR_ID: problem.x.id, self.EQ_CONSTR: problem.constraints[0].id}

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: Any,
        solver_cache: Any = None,
    ) -> tuple[Array, Array, float] | None:
        dual, scale = data["dual"], data["scale"]
        coefs, z, certified = self.solve_dual(dual)
        if not certified:
            return None
        target, lower, upper, variance = (part[0] for part in dual.costs.parts())
        z = np.clip(z, lower, upper)
        return coefs, z / np.where(scale == 0, 1, scale), (variance * z / 2 - target) @ z

    def invert(self, answer: tuple[Array, Array, float] | None, inverse_data: Any) -> Solution:
        if answer is None:
            return Solution(cp.SOLVER_ERROR, None, {}, {}, {})
        coefs, x, value = answer
        variables, multipliers = inverse_data[self.VAR_ID], inverse_data[self.EQ_CONSTR]
        return Solution(cp.OPTIMAL, value, {variables: x}, {multipliers: coefs}, {})


class TunedSolver(DualSolver):
    """The tuned solver, for a dual whose first variable a has 0 <= a <= weights.

    Both arguments are a warm start, and change no answer. `start` is a vertex to begin at, and
    becomes the last one reached. The factors and screens of `prepared` are used again if its
    matrix proves equal to the one that cvxpy compiled.
    """

    def __init__(
        self, prepared: BatchSolver | None = None, start: SolverResult | None = None
    ) -> None:
        super().__init__()
        self.prepared, self.start = prepared, start
        self._observed: _Observed | None = None

    def solve_dual(self, dual: Dual) -> tuple[Array, Array, bool]:
        if self._observed is None or self._observed.matrix is not dual.matrix:
            self._observed = _Observed(dual, self.prepared)
        observed, n = self._observed, dual.n_first
        tau, linear = observed.level(dual.right)
        engine = observed.solver.engine(dual.costs.target[0, :n])
        augmented = RowCosts(*(part[:, n:] for part in dual.costs.parts()))
        batch = Batch(engine.y, np.array([tau]), observed.weights, augmented, linear)
        result = engine.solve(batch, self.start, with_duals=True)
        if not result.certified[0] and self.start is not None:
            result = engine.solve(batch, None, with_duals=True)
        self.start = result
        assert result.duals is not None
        z = result.duals[0].copy()
        z[:n] += (1 - tau) * observed.weights[0]
        return result.coefs[0], z, bool(result.certified[0])


class _Observed:
    """What stays the same in a compiled dual: its matrix and the observations' weights."""

    def __init__(self, dual: Dual, prepared: BatchSolver | None) -> None:
        self.matrix, n = dual.matrix, dual.n_first
        self.weights = dual.costs.upper[:, :n].copy()
        unbounded = dual.costs.variance[0, :n].any() or np.isinf(self.weights).any()
        if unbounded or dual.costs.lower[0, :n].any():
            raise cp.SolverError("qgrowth's solver needs a first variable with 0 <= a <= weights.")
        if prepared is None or not prepared.has_rows(self.matrix, n):
            prepared = BatchSolver(self.matrix, n, None)
        self.solver = prepared
        self.sums = np.pad(self.weights[0], (0, self.matrix.shape[0] - n)) @ self.matrix

    def level(self, right: Array) -> tuple[float, Array | None]:
        """The tau for which (1 - tau) X'w is nearest to `right`, and what is left over."""
        sums = self.sums
        share = right @ sums / (sums @ sums) if sums.any() else 0.5
        tau = float(np.clip(np.round(1 - share, 13), 1e-13, 1 - 1e-13))
        linear = (1 - tau) * sums - right
        return tau, linear[None] if np.abs(linear).max() > 1e-12 * np.abs(sums).max() else None
