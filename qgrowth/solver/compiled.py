"""Reading a program out of cvxpy's compiled data. No other file knows how that is laid out.

The layout is no promise of cvxpy's, so whoever relies on it checks the answer by `solver.answer`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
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

        # The tensor's row number (variable * n_equalities + equality) holds an entry of A.
        tensor = sparse.csc_array(compiled.A)
        n_columns = tensor.shape[1]
        parameter = np.repeat(np.arange(n_columns, dtype=np.int32), np.diff(tensor.indptr))
        variable = tensor.indices // n_equalities
        equality = (tensor.indices - variable * n_equalities).astype(np.int32)
        variable = variable.astype(np.int32)

        # The entries of b follow, as if they belonged to one more variable.
        in_b = variable == n_variables
        self.offset = sparse.coo_array(
            (tensor.data[in_b], (equality[in_b], parameter[in_b])),
            shape=(n_equalities, n_columns),
        )
        in_a = ~in_b
        variable = variable[in_a]
        parameter = parameter[in_a]
        self.matrix = sparse.csr_array(
            (tensor.data[in_a], (variable, equality[in_a])),
            shape=(n_variables, n_equalities),
        )

        # Find the parameter, if any, that multiplies each variable's column.
        multiplier = np.full(n_variables, n_columns - 1, dtype=np.int32)
        multiplier[variable] = parameter
        if (multiplier[variable] != parameter).any():
            raise cp.SolverError("qgrowth's solver takes one parameter at most in each column.")
        self.scaled = np.flatnonzero(multiplier != n_columns - 1)
        self.multiplier = multiplier[self.scaled]

        # P is flattened too, so its diagonal is at the multiples of n_variables + 1.
        self.squares = None
        if compiled.P is not None:
            self.squares = sparse.coo_array(compiled.P)
            if (self.squares.row % (n_variables + 1)).any():
                raise cp.SolverError("qgrowth's solver takes squares of single variables only.")

    def parameter_values(self) -> Array:
        """The values that the problem's parameters have at present, and a 1 for the constants."""
        values = np.ones(self.offset.shape[1])
        for parameter in self.compiled.parameters:
            first = self.compiled.param_id_to_col[parameter.id]
            values[first : first + parameter.size] = np.ravel(parameter.value, order="F")
        return values

    def dual(self) -> tuple[Dual, Array]:
        """The program at those values, and the scale of each of the variables `scaled`."""
        compiled = self.compiled
        values = self.parameter_values()
        n_variables = self.matrix.shape[0]

        costs = np.zeros((4, n_variables))
        target, lower, upper, variance = costs
        target -= (compiled.q @ values)[:n_variables]
        lower[:] = -np.inf if compiled.lower_bounds is None else compiled.lower_bounds
        upper[:] = np.inf if compiled.upper_bounds is None else compiled.upper_bounds
        if self.squares is not None:
            variable = self.squares.row // (n_variables + 1)
            np.add.at(variance, variable, self.squares.data * values[self.squares.col])

        scale = values[self.multiplier]
        costs[:, self.scaled] = _rescaled(costs[:, self.scaled], scale)
        dual = Dual(
            matrix=self.matrix,
            costs=RowCosts(*costs[:, None]),
            right=-np.atleast_1d(self.offset @ values),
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
