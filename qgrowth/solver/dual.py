"""The program of one quantile as cvxpy states it, for the tuned solver and stock solvers alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, first_rows
from qgrowth.solver.answer import Answer, MatrixProducts
from qgrowth.solver.batch import Batch, RowCosts

Matrix: TypeAlias = sparse.csr_array | Array

# These four come from timing cvxpy 1.9. It compiles a matrix of up to this many cells sooner if
# the matrix is dense.
MOST_DENSE_CELLS = 30_000
# Its C++ compiler starts soonest, but is slow on more entries than this,
MOST_ENTRIES_FOR_CPP = 15_000
# and takes time in the square of the number of parameters.
MOST_PARAMETERS_FOR_CPP = 300
# Its COO compiler comes next, and SciPy's is the quickest past this many entries.
MOST_ENTRIES_FOR_COO = 100_000


def state_program(
    X: Matrix,
    y: Array,
    w: Array,
    D: Matrix,
    squared: Array,
    R: Matrix,
    equal: Array,
    linear: Array | None = None,
    reweighted: bool = False,
) -> cp.Problem:
    """The program of Muggeo et al. (2013, sections 2.1 to 2.3), in Koenker's form of its dual.

        minimise    sum w rho_tau(y - X b) + sum lam |D b - anchor| / 2 - linear'b
        subject to  side * (R b) >= r

    R holds the shape constraints, the order of the curves and the user's constraints, of which
    the `equal` rows are equalities. `side` is 1 above the neighbouring curve and -1 below it.
    The coefficients b are the multipliers of the dual's one constraint, and the dual's value
    exceeds the minimum by (1 - tau) w'y.

    On a `squared` row the penalty is a square, and the parameter holds the root of lam. The
    parameter `anchor` is multiplied by that one. The linear term comes from censoring.

    Censoring also gives each curve its own weights. A `reweighted` program takes those, and the
    constraint's right side, as parameters in place of `w`, `linear` and tau.
    """
    # The observations: a is each one's weight above the curve, and 0 below it.
    weights = cp.Parameter(len(y), name="w") if reweighted else w
    a = cp.Variable(len(y), name="a", bounds=[0, weights])
    value = y @ a
    balance = _column_sums(X, a)

    # The penalties: lam * u is the slope of each one.
    n_penalties = D.shape[0]
    if n_penalties:
        lam = cp.Parameter(n_penalties, name="lam")
        anchor = cp.Parameter(n_penalties, name="anchor")
        half = np.where(squared, np.inf, 0.5)
        u = cp.Variable(n_penalties, name="u", bounds=[-half, half])
        value += anchor @ u
        balance += D.T @ _multiply(lam, u)
        if squared.any():
            value -= cp.quad_form(u, sparse.diags_array(squared / 2), assume_PSD=True)

    # The constraints: c holds their Lagrange multipliers.
    n_constraints = R.shape[0]
    if n_constraints:
        side = cp.Parameter(n_constraints, name="side")
        r = cp.Parameter(n_constraints, name="r")
        least = np.where(equal, -np.inf, 0)
        c = cp.Variable(n_constraints, name="c", bounds=[least, np.inf])
        value += r @ c
        balance += R.T @ _multiply(side, c)

    # The one constraint: balance = (1 - tau) X'w - linear. It is not written with `==`, which may
    # swap its two sides and so change the sign of the multipliers.
    right: cp.Expression
    if reweighted:
        right = cp.Parameter(X.shape[1], name="right")
    else:
        right = (1 - cp.Parameter(name="tau")) * (w @ X)
        if linear is not None:
            right -= linear
    return cp.Problem(cp.Maximize(value), [cp.Zero(balance - right)])


def _column_sums(X: Matrix, a: cp.Variable) -> cp.Expression:
    """X'a, in the form that its size's compiler handles best."""
    if X.size <= MOST_ENTRIES_FOR_COO:
        return X.T @ a
    # A stack of one changes nothing, but leaves the entries in the order that they must end in.
    # That spares a sort, which is a quarter of the compiler's work.
    return cp.hstack([X.T @ a])


def _multiply(parameter: cp.Parameter, variable: cp.Variable) -> cp.Expression:
    """Their product, entry by entry, in the form that their size's compiler handles best."""
    if parameter.size <= MOST_PARAMETERS_FOR_CPP:
        return cp.multiply(parameter, variable)
    # To compile `multiply` takes memory in the square of the size, and this takes linear memory.
    return cp.diag(parameter) @ variable


def canon_backend(n_entries: int, n_parameters: int = 0) -> str:
    """The quickest of cvxpy's compilers for a matrix with that many non-zero entries."""
    if n_parameters > MOST_PARAMETERS_FOR_CPP:
        return cp.COO_CANON_BACKEND
    if n_entries > MOST_ENTRIES_FOR_COO:
        return cp.SCIPY_CANON_BACKEND
    if n_entries > MOST_ENTRIES_FOR_CPP:
        return cp.COO_CANON_BACKEND
    return cp.CPP_CANON_BACKEND


@dataclass(frozen=True, eq=False)
class _Constants:
    """What `state_program` takes as constants, besides the matrix."""

    y: Array
    weights: Array
    linear: Array | None
    penalised: Array
    """This and the next two mark augmented rows. Those not penalised are constraints, or off."""
    squared: Array
    equal: Array

    @classmethod
    def of(cls, one: Batch) -> _Constants:
        costs = one.augmented
        switched_on = costs.lower[0] < costs.upper[0]
        return cls(
            y=one.y,
            weights=one.weights[0],
            linear=None if one.linear is None else one.linear[0],
            penalised=switched_on & ~costs.is_constraint()[0],
            squared=costs.variance[0] > 0,
            equal=costs.is_equality()[0],
        )

    def same_as(self, other: _Constants) -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(mine is theirs or np.array_equal(mine, theirs) for mine, theirs in pairs)


class DualStatement:
    """States batches of one program by `state_program`, and reads their answers.

    Programs that differ only in their parameters share one problem, which cvxpy compiles once.
    """

    _problem: cp.Problem
    _constants: _Constants

    def __init__(self, matrix: sparse.csr_array, one: Batch, reweighted: bool = False) -> None:
        """Say `reweighted` if later programs will have other weights or another linear term."""
        # A parameter for each row would slow the compiler of small programs more than it saves.
        self._reweighted = reweighted and matrix.nnz > MOST_ENTRIES_FOR_COO
        n_augmented = one.augmented.target.size
        self.backend = canon_backend(matrix.nnz, n_parameters=2 * n_augmented)
        self.matrix: Matrix = matrix
        if matrix.shape[0] * matrix.shape[1] <= MOST_DENSE_CELLS:
            self.matrix = matrix.toarray()
        self._products = MatrixProducts(self.matrix)
        self._state(_Constants.of(one))
        self._set_parameters(one)

    @property
    def problem(self) -> cp.Problem:
        return self._problem

    def update(self, one: Batch) -> None:
        """Make `problem` that of another program on the same matrix."""
        constants = _Constants.of(one)
        if self._reweighted:
            self._constants = replace(
                self._constants, weights=constants.weights, linear=constants.linear
            )
        if not constants.same_as(self._constants):
            self._state(constants)
        self._set_parameters(one)

    def _state(self, constants: _Constants) -> None:
        n_observations = len(constants.y)
        penalised = constants.penalised
        augmented = self.matrix[n_observations:]
        self._constants = constants
        self._problem = state_program(
            X=first_rows(self.matrix, n_observations),
            y=constants.y,
            w=constants.weights,
            D=augmented[penalised],
            squared=constants.squared[penalised],
            R=augmented[~penalised],
            equal=constants.equal[~penalised],
            linear=constants.linear,
            reweighted=self._reweighted,
        )
        self._parameters = self._problem.param_dict
        self._variables = self._problem.var_dict

    def _set_parameters(self, one: Batch) -> None:
        target, lower, upper, variance = one.augmented.of_program(0)
        penalised = self._constants.penalised
        squared = self._constants.squared

        lam = 2 * upper
        lam[squared] = 1 / np.sqrt(variance[squared])
        lam = lam[penalised]
        # A row that is switched off has the side 0.
        side = np.where(np.isinf(upper), 1.0, np.sign(lower))
        side = side[~penalised]

        values = {
            "tau": one.tau[0],
            "lam": lam,
            "anchor": lam * target[penalised],
            "side": side,
            "r": side * target[~penalised],
        }
        self._tau = one.tau[0]
        if self._reweighted:
            values["w"] = one.weights[0]
            values["right"] = self._right_side(one)
        for name, parameter in self._parameters.items():
            # Assigning to `value` would check each one, which takes as long as a solve.
            parameter.save_value(values[name])

    def _right_side(self, one: Batch) -> Array:
        """(1 - tau) X'w - linear."""
        totals = one.weights[0] @ first_rows(self.matrix, len(one.y))
        right: Array = (1 - one.tau[0]) * totals
        if one.linear is not None:
            right -= one.linear[0]
        return right

    def answer(self) -> Answer:
        """The answer that the solved problem holds, with the program that its parameters state."""
        constants = self._constants
        tau = self._tau if self._reweighted else self._parameters["tau"].value
        n_observations = len(constants.y)
        n_rows = self.matrix.shape[0]
        costs = RowCosts.switched_off(1, n_rows)
        target, lower, upper, variance = costs.of_program(0)
        duals = np.empty(n_rows)

        rows: Array | slice = slice(n_observations)
        target[rows] = constants.y
        np.multiply(tau, constants.weights, out=upper[rows])
        np.multiply(tau - 1, constants.weights, out=lower[rows])
        np.add(self._variables["a"].value, lower[rows], out=duals[rows])

        if "lam" in self._parameters:
            rows = n_observations + np.flatnonzero(constants.penalised)
            lam = self._parameters["lam"].value
            squared = constants.squared[constants.penalised]
            target[rows] = self._parameters["anchor"].value / lam
            upper[rows] = np.where(squared, np.inf, lam / 2)
            lower[rows] = -upper[rows]
            variance[rows] = squared / lam**2
            duals[rows] = lam * self._variables["u"].value

        if "side" in self._parameters:
            rows = n_observations + np.flatnonzero(~constants.penalised)
            side = self._parameters["side"].value
            equal = constants.equal[~constants.penalised]
            target[rows] = self._parameters["r"].value / np.where(side == 0, 1, side)
            upper[rows] = np.where((side > 0) | equal, np.inf, 0)
            lower[rows] = np.where((side < 0) | equal, -np.inf, 0)
            duals[rows] = side * self._variables["c"].value

        coefs = np.atleast_1d(self._problem.constraints[0].dual_value)
        linear = 0.0 if constants.linear is None else constants.linear
        return Answer(self._products, costs, linear, coefs, duals)
