"""The tuned solver as a cvxpy solver."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.solver import Solver

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch
from qgrowth.solver.batch_solver import BatchSolver
from qgrowth.solver.compiled import CompiledProblem, Dual
from qgrowth.solver.result import SolverResult
from qgrowth.solver.stock import NO_OPTIMUM

# tau is recovered from sums over the observations, which leave it about this many exact decimals.
TAU_DECIMALS = 13


class DualSolver(Solver):
    """A cvxpy solver for problems of the form of `Dual`. A subclass brings the numerical method.

    The coefficients of the primal come back as the `dual_value` of the one constraint.
    """

    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = (cp.constraints.Zero,)

    _problem: CompiledProblem | None = None

    @abstractmethod
    def solve_dual(self, dual: Dual) -> tuple[Array, Array, bool]:
        """The coefficients, z, and whether they passed the test of an optimum."""

    def run(self, problem: cp.Problem, backend: str) -> str:
        """One `Problem.solve`. Return why it gave no answer, or nothing if it gave one."""
        try:
            # Misread data can give NaN, which fails the test of an optimum.
            with np.errstate(all="ignore"):
                problem.solve(solver=self, canon_backend=backend)
        except cp.SolverError as error:
            # cvxpy's own words for a failed solve advise options that the user does not have.
            if f"Solver '{self.name()}' failed" in str(error):
                return NO_OPTIMUM
            return str(error)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            # These are what another layout of cvxpy's data, or a status it does not know, raises.
            return f"{type(error).__name__}: {error}"
        if problem.status != cp.OPTIMAL:
            return f"it ended as {problem.status!r}"
        return ""

    # The rest is the interface that cvxpy asks of a solver.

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
            self._problem = CompiledProblem(problem)
        dual, scale = self._problem.dual()
        data = {
            # cvxpy compiles only once if the data holds the compiled problem under this key.
            cp.settings.PARAM_PROB: problem,
            "dual": dual,
            "scaled": self._problem.scaled,
            "scale": scale,
        }
        inverse_data = {self.VAR_ID: problem.x.id, self.EQ_CONSTR: problem.constraints[0].id}
        return data, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: Any,
        solver_cache: Any = None,
    ) -> tuple[Array, Array, float] | None:
        dual = data["dual"]
        coefs, z, certified = self.solve_dual(dual)
        if not certified:
            return None
        target, lower, upper, variance = dual.costs.of_program(0)
        z = np.minimum(np.maximum(z, lower), upper)
        value = (variance * z) @ z / 2 - target @ z

        # Go back from z = scale * x to cvxpy's variables.
        scale = data["scale"]
        z[data["scaled"]] /= np.where(scale == 0, 1, scale)
        return coefs, z, value

    def invert(self, answer: tuple[Array, Array, float] | None, inverse_data: Any) -> Solution:
        if answer is None:
            return Solution(cp.SOLVER_ERROR, None, {}, {}, {})
        coefs, x, value = answer
        variables = {inverse_data[self.VAR_ID]: x}
        multipliers = {inverse_data[self.EQ_CONSTR]: coefs}
        return Solution(cp.OPTIMAL, value, variables, multipliers, {})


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
        self.prepared = prepared
        self.start = start
        self._observed: _Observed | None = None

    def solve_dual(self, dual: Dual) -> tuple[Array, Array, bool]:
        if self._observed is None or self._observed.matrix is not dual.matrix:
            self._observed = _Observed(dual, self.prepared)
        observed = self._observed
        observed.read_weights(dual)

        # Turn the dual into a batch of one.
        n_observations = dual.n_first
        tau, linear = observed.tau_and_linear(dual.right)
        engine = observed.solver.engine(dual.costs.target[0, :n_observations])
        augmented = dual.costs.take_rows(slice(n_observations, None))
        batch = Batch(engine.y, np.array([tau]), observed.weights, augmented, linear)

        result = engine.solve(batch, self.start, with_duals=True)
        if not result.certified[0] and self.start is not None:
            result = engine.solve(batch, None, with_duals=True)
        self.start = result

        # The engine's duals run from (tau - 1) w to tau w, and a from 0 to w.
        assert result.duals is not None
        z = result.duals[0].copy()
        z[:n_observations] += (1 - tau) * observed.weights[0]
        return result.coefs[0], z, bool(result.certified[0])


class _Observed:
    """What seldom changes in a compiled dual: its matrix and the observations' weights."""

    def __init__(self, dual: Dual, prepared: BatchSolver | None) -> None:
        self.matrix = dual.matrix
        if prepared is None or not prepared.has_rows(self.matrix, dual.n_first):
            prepared = BatchSolver(self.matrix, dual.n_first, None)
        self.solver = prepared
        self.weights = np.empty((1, 0))
        self.column_sums = np.empty(0)

    def read_weights(self, dual: Dual) -> None:
        """Take the weights from the first variable's bounds, if those have changed."""
        _, lower, upper, variance = dual.costs.take_rows(slice(dual.n_first)).parts()
        if np.array_equal(upper, self.weights):
            return
        if lower.any() or np.isinf(upper).any() or variance.any():
            raise cp.SolverError("qgrowth's solver needs a first variable with 0 <= a <= weights.")
        self.weights = upper.copy()
        row_weights = np.zeros(self.matrix.shape[0])
        row_weights[: dual.n_first] = self.weights[0]
        self.column_sums = self.matrix.T @ row_weights

    def tau_and_linear(self, right: Array) -> tuple[float, Array | None]:
        """The tau for which (1 - tau) X'w is nearest to `right`, and what is left over."""
        sums = self.column_sums
        tau = 0.5
        if sums.any():
            tau = round(float(1 - right @ sums / (sums @ sums)), TAU_DECIMALS)
            least = 10.0**-TAU_DECIMALS
            tau = min(max(tau, least), 1 - least)

        linear = (1 - tau) * sums - right
        rounding = 10.0 ** (1 - TAU_DECIMALS) * np.abs(sums).max()
        if np.abs(linear).max() <= rounding:
            return tau, None
        return tau, linear[None]
