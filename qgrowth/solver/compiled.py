"""Reading a program out of cvxpy's compiled data. No other file knows how that is laid out.

The layout is no promise of cvxpy's, so whoever relies on it checks the answer by `solver.answer`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, first_rows
from qgrowth.solver.batch import RowCosts


@dataclass(frozen=True, eq=False)
class Dual:
    """The dual of `solver.batch` for one program, with the equality matrix' z = right."""

    matrix: sparse.csr_array
    """The same object for as long as only the problem's parameters change."""
    costs: RowCosts
    right: Array
    n_first: int
    """The size of the problem's first variable."""


@dataclass(frozen=True, eq=False)
class _Affine:
    """A vector as a function of the parameters: for each term its place, parameter and factor."""

    places: Array
    parameters: Array
    factors: Array

    def subtract_from(self, vector: Array, values: Array) -> None:
        np.subtract.at(vector, self.places, self.factors * values[self.parameters])


def _columns(tensor: sparse.csc_array, entries: Array) -> Array:
    """The column of each of some stored entries."""
    return np.searchsorted(tensor.indptr, entries, side="right") - 1


class CompiledProblem:
    """cvxpy's map from the parameters to: minimise q'x + x'Px / 2 subject to Ax + b = 0.

    The map is a tensor with a column for each entry of the parameters, and a last one for the
    constants. A parameter may multiply a variable's whole column of A. It is then moved into
    that variable, z = scale * x, so that the matrix stays the same from solve to solve.
    """

    def __init__(self, compiled: Any) -> None:
        if len(compiled.constraints) != 1:
            raise cp.SolverError("qgrowth's solver takes exactly one equality.")
        self.compiled = compiled
        n_variables = compiled.x.size
        n_equalities = compiled.constraints[0].size

        # The tensor's row number (variable * n_equalities + equality) holds an entry of A. The
        # entries of b follow, as if they belonged to one more variable.
        tensor = compiled.A.tocsc()
        self.n_columns = tensor.shape[1]
        variable = tensor.indices // n_equalities
        equality = (tensor.indices - variable * n_equalities).astype(np.int32)
        variable = variable.astype(np.int32)
        in_b = np.flatnonzero(variable == n_variables)
        self.offset = _Affine(equality[in_b], _columns(tensor, in_b), tensor.data[in_b])
        shape = (n_variables + 1, n_equalities)
        with_b = sparse.csr_array((tensor.data, (variable, equality)), shape=shape)
        self.matrix = first_rows(with_b, n_variables)

        # Find the parameter, if any, that multiplies each variable's column.
        first_constant = tensor.indptr[-2]
        of_parameters = np.flatnonzero(variable[:first_constant] < n_variables)
        parameter = _columns(tensor, of_parameters)
        self.scaled, first, place = np.unique(
            variable[of_parameters], return_index=True, return_inverse=True
        )
        self.multiplier = parameter[first]
        has_constant = np.zeros(n_variables + 1, dtype=bool)
        has_constant[variable[first_constant:]] = True
        if (self.multiplier[place] != parameter).any() or has_constant[self.scaled].any():
            raise cp.SolverError("qgrowth's solver takes one parameter at most in each column.")

        # The costs that no parameter changes are read once. A last entry of q is a constant.
        linear = compiled.q.tocsc()
        first_constant = linear.indptr[-2]
        constants = np.zeros(n_variables + 1)
        constants[linear.indices[first_constant:]] = linear.data[first_constant:]
        varying = np.flatnonzero(linear.indices[:first_constant] < n_variables)
        self.linear = _Affine(
            linear.indices[varying], _columns(linear, varying), linear.data[varying]
        )
        self.fixed_costs = np.zeros((4, n_variables))
        target, lower, upper, _ = self.fixed_costs
        target -= constants[:n_variables]
        lower[:] = -np.inf if compiled.lower_bounds is None else compiled.lower_bounds
        upper[:] = np.inf if compiled.upper_bounds is None else compiled.upper_bounds

        # P is flattened too, so its diagonal is at the multiples of n_variables + 1.
        self.squares = None
        if compiled.P is not None:
            self.squares = sparse.coo_array(compiled.P)
            if (self.squares.row % (n_variables + 1)).any():
                raise cp.SolverError("qgrowth's solver takes squares of single variables only.")

    def parameter_values(self) -> Array:
        """The values that the problem's parameters have at present, and a 1 for the constants."""
        values = np.ones(self.n_columns)
        for parameter in self.compiled.parameters:
            first = self.compiled.param_id_to_col[parameter.id]
            values[first : first + parameter.size] = np.ravel(parameter.value, order="F")
        return values

    def dual(self) -> tuple[Dual, Array]:
        """The program at those values, and the scale of each of the variables `scaled`."""
        compiled = self.compiled
        values = self.parameter_values()
        n_variables, n_equalities = self.matrix.shape

        costs = self.fixed_costs.copy()
        target, lower, upper, variance = costs
        if compiled.ub_tensor is not None:
            lower[:] = compiled.lb_tensor @ values
            upper[:] = compiled.ub_tensor @ values
        self.linear.subtract_from(target, values)
        right = np.zeros(n_equalities)
        self.offset.subtract_from(right, values)
        if self.squares is not None:
            variable = self.squares.row // (n_variables + 1)
            np.add.at(variance, variable, self.squares.data * values[self.squares.col])

        scale = values[self.multiplier]
        costs[:, self.scaled] = _rescaled(costs[:, self.scaled], scale)
        dual = Dual(
            matrix=self.matrix,
            costs=RowCosts(*costs[:, None]),
            right=right,
            n_first=compiled.variables[0].size,
        )
        return dual, scale


def _rescaled(costs: Array, scale: Array) -> Array:
    """The targets, bounds and variances of z = scale * x. A scale of 0 switches the row off."""
    target, lower, upper, variance = costs
    switched_off = scale == 0
    if target[switched_off].any():
        raise cp.SolverError("qgrowth's solver takes no cost on a variable outside the equality.")
    scale = np.where(switched_off, 1, scale)

    # A negative scale swaps the two bounds.
    lower = lower * scale
    upper = upper * scale
    rescaled = np.array(
        [target / scale, np.minimum(lower, upper), np.maximum(lower, upper), variance / scale**2]
    )
    rescaled[:, switched_off] = 0
    return rescaled
