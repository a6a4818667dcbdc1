"""``constraints=``: the curve that the user's function is given, and reading what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.slopes import checked_variable, stepped
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Layout, Values
from qgrowth.frames.table import is_pandas
from qgrowth.messages import shown
from qgrowth.program.constraints import Affine, CurveConstraints
from qgrowth.program.stated_constraints import CANCELLED, StatedConstraints, without_rounding
from qgrowth.response import Response
from qgrowth.solver.primal import ConvexSet
from qgrowth.terms.term import Term

EXAMPLE = "lambda curve: [curve({'age': 0}) == 50]"
# An error message quotes at most this many characters of a constraint.
LONGEST_NAME = 100


class Curve:
    """One quantile curve before it is fitted, as ``gcrq(constraints=...)`` hands it over.

    Its values are in the data's units, or on the fitting scale under a `transform`. They are
    those of the curve before `bounds` clip it.

    Attributes
    ----------
    tau : float
        The curve's level.
    """

    def __init__(self, tau: float, values: _Values) -> None:
        self.tau = tau
        self._values = values

    def __call__(self, at: Any) -> cp.Expression:
        """The curve at some covariates.

        Parameters
        ----------
        at : DataFrame or dict
            The covariates, as `predict` takes them.

        Returns
        -------
        cvxpy.Expression
            A vector with an entry for each row of `at`.
        """
        return self._values.heights(at)

    def slope(self, variable: str, at: Any) -> cp.Expression:
        """The curve's derivative at some covariates.

        Parameters
        ----------
        variable : str
            The numeric covariate along which to differentiate.
        at : DataFrame or dict
            The covariates, as `predict` takes them.

        Returns
        -------
        cvxpy.Expression
            A vector with an entry for each row of `at`.
        """
        return self._values.slopes(variable, at)


def read_constraints(
    function: Callable[[Curve], Any] | None,
    layout: Layout,
    terms: tuple[Term, ...],
    response: Response,
    tau: Array,
) -> StatedConstraints:
    """Call the user's function once for each tau."""
    if function is None:
        return StatedConstraints(tau, (), None)
    unfitted = Curves(layout, terms, np.zeros(0), np.zeros((0, 0)))
    # The user speaks of recorded values, unless there is a transform.
    shift = -response.offset if response.transform is None else 0.0

    curves: list[CurveConstraints] = []
    pinned: list[Values] = []
    for level in tau.tolist():
        values = _Values(unfitted, shift)
        returned = function(Curve(level, values))
        curves.append(_read(returned, values, level))
        pinned += values.pinned_features()
    return StatedConstraints(tau, tuple(curves), _joined(pinned))


def _joined(tables: list[Values]) -> Values | None:
    """The features of all these rows in one table, if there are any."""
    if not tables:
        return None
    joined = {}
    for name in tables[0]:
        joined[name] = np.concatenate([table[name] for table in tables])
    return joined


def check_function(function: Any) -> None:
    if function is not None and not callable(function):
        raise InputError(
            "constraints must be a function that takes a curve and returns a list of cvxpy "
            f"constraints, such as {EXAMPLE}. It is a {type(function).__name__}."
        )


@dataclass(eq=False)
class _Vector:
    """A cvxpy variable that stands for rows @ coefs + offset, in the terms' coefficients."""

    variable: cp.Variable
    rows: sparse.csr_array
    offset: Array
    features: Values | None
    """Those of its rows if it holds the curve's heights, and None if it holds slopes."""
    pinned: bool = False
    """Whether it is in a constraint that a shift of the whole curve would break."""


class _Values:
    """The vectors that one call of the user's function has asked for."""

    def __init__(self, curves: Curves, shift: float) -> None:
        self.curves = curves
        self.shift = shift
        self.vectors: dict[int, _Vector] = {}
        """By the id of their variable."""

    def heights(self, at: Any) -> cp.Variable:
        index, columns = self.curves.layout.read(at)
        located = self._located(columns, len(index))
        name = f"curve({self._described(columns)})"
        return self._new_vector(name, self.curves.design(located), self.shift, located.values)

    def slopes(self, variable: str, at: Any) -> cp.Variable:
        known = checked_variable(self.curves, variable)
        index, columns = self.curves.layout.read(at)

        # A slope is the difference of the design over a small step.
        left, right = stepped(columns[variable], known)
        at_left = self.curves.design(self._located(columns | {variable: left}, len(index)))
        at_right = self.curves.design(self._located(columns | {variable: right}, len(index)))
        rows = sparse.diags_array(1 / (right - left)) @ (at_right - at_left)

        name = f"curve.slope({variable!r}, {self._described(columns)})"
        return self._new_vector(name, rows, shift=0.0, features=None)

    def pin(self, constraint: cp.Constraint) -> None:
        """Note that this constraint fixes how high the curve lies, and not only its shape."""
        for variable in constraint.variables():
            if variable.id in self.vectors:
                self.vectors[variable.id].pinned = True

    def pinned_features(self) -> list[Values]:
        """The features of the rows at which a constraint fixes the curve's height."""
        pinned = [vector for vector in self.vectors.values() if vector.pinned]
        return [vector.features for vector in pinned if vector.features is not None]

    def convex_set(self, constraints: Iterable[cp.Constraint]) -> ConvexSet:
        vectors = self.vectors.values()
        return ConvexSet(
            values=tuple(vector.variable for vector in vectors),
            constraints=tuple(_frozen(constraint) for constraint in constraints),
            rows=sparse.vstack([vector.rows for vector in vectors], format="csr"),
            offset=np.concatenate([vector.offset for vector in vectors]),
        )

    def _located(self, columns: Columns, count: int) -> CovariateRows:
        located = self.curves.locate(columns, count)
        if count == 0:
            fault = "an empty table"
        elif not located.usable.all():
            fault = f"row {located.usable.argmin()}"
        else:
            return located
        raise InputError(
            f"In constraints, the curve has no value at {fault}. Give rows in which no "
            "covariate is missing and the formula is defined."
        )

    def _new_vector(
        self, name: str, rows: sparse.csr_array, shift: float, features: Values | None
    ) -> cp.Variable:
        count = rows.shape[0]
        variable = cp.Variable(count, name=name)
        self.vectors[variable.id] = _Vector(variable, rows, np.full(count, shift), features)
        return variable

    def _described(self, columns: Columns) -> str:
        """The covariates in a few words, such as "age=0..18, sex='f'", to name a vector by."""
        parts = []
        for name, column in self.curves.layout.frame(columns).items():
            distinct = column.drop_duplicates().tolist()
            text = f"{name}={shown(distinct[0])}"
            if len(distinct) > 1:
                text += f"..{shown(distinct[-1])}"
            parts.append(text)
        return ", ".join(parts)


def _read(returned: Any, values: _Values, tau: float) -> CurveConstraints:
    """Check what the user's function returned, and turn the affine constraints into rows."""
    affine = []
    convex = {}
    for number, constraint in enumerate(_as_list(returned, tau)):
        name = _name(constraint, number)
        _check(constraint, values, f"At tau={tau:g}, {name}")
        if _is_affine(constraint, values):
            affine.append(_as_rows(constraint, values, name))
        else:
            convex[name] = constraint
            values.pin(constraint)
    if not convex:
        return CurveConstraints(tuple(affine))
    return CurveConstraints(tuple(affine), values.convex_set(convex.values()), tuple(convex))


def _name(constraint: cp.Constraint, number: int) -> str:
    """How error messages speak of a constraint."""
    text = " ".join(str(constraint).split())
    if len(text) > LONGEST_NAME:
        text = text[:LONGEST_NAME] + "..."
    return f"constraints[{number}] ({text})"


def _as_list(returned: Any, tau: float) -> list[cp.Constraint]:
    is_single = isinstance(returned, cp.Constraint | cp.Expression | str)
    given = [returned]
    if isinstance(returned, Iterable) and not is_single:
        given = list(returned)

    for item in given:
        if isinstance(item, cp.Constraint):
            continue
        message = (
            f"At tau={tau:g}, constraints gave {type(item).__name__} where a cvxpy constraint "
            f"was expected. Return a list of them, as in {EXAMPLE}, or [] for none."
        )
        if is_pandas(item):
            message += " Put the curve on the left of a pandas object."
        raise InputError(message)
    return given


def _check(constraint: cp.Constraint, values: _Values, what: str) -> None:
    """Refuse a constraint that is not convex, is not about this curve, or has a missing value."""
    variables = constraint.variables()
    has_integers = any(variable.boolean_idx or variable.integer_idx for variable in variables)
    if has_integers or not constraint.is_dcp():
        raise InputError(
            f"{what} is not convex by cvxpy's rules. Write affine == affine, convex <= concave "
            "or concave >= convex, with no integer variable."
        )

    # The user may bring variables of their own, but none that an earlier call handed out.
    others = [variable for variable in variables if variable.id not in values.vectors]
    has_other_curve = any(variable.name().startswith("curve") for variable in others)
    if has_other_curve or not values.vectors:
        raise InputError(
            f"{what} is not about this curve. Build each constraint from the curve that the "
            "function is given, and keep nothing from one call to the next."
        )

    for leaf in (*constraint.constants(), *constraint.parameters()):
        numbers = leaf.value
        if sparse.issparse(numbers):
            numbers = numbers.data
        if numbers is None or np.isnan(numbers).any():
            raise InputError(f"{what} holds a missing value. Leave out those rows.")


def _is_affine(constraint: cp.Constraint, values: _Values) -> bool:
    """Whether rows of the program can express it."""
    kinds = (cp.constraints.Equality, cp.constraints.Inequality, cp.Zero, cp.NonNeg)
    return (
        isinstance(constraint, kinds)
        and constraint.expr.is_affine()
        and all(variable.id in values.vectors for variable in constraint.variables())
    )


def _as_rows(constraint: cp.Constraint, values: _Values, name: str) -> Affine:
    """An affine expression is its value at the offsets plus its gradient times the rest."""
    # Of cvxpy's kinds only NonNeg means expr >= 0. The others mean expr <= 0 or expr == 0.
    expression = constraint.expr
    if not isinstance(constraint, cp.NonNeg):
        expression = -expression

    vectors = list(values.vectors.values())
    for vector in vectors:
        vector.variable.value = vector.offset
    targets = -np.ravel(expression.value, order="F")
    gradients = {variable.id: gradient for variable, gradient in expression.grad.items()}

    # Add up each vector's part of the rows, the sizes of what was added, and how the expression
    # answers a shift of the whole curve.
    shape = (len(targets), vectors[0].rows.shape[1])
    rows = sparse.csr_array(shape)
    sizes = sparse.csr_array(shape)
    on_shift = np.zeros(len(targets))
    for vector in vectors:
        if vector.variable.id not in gradients:
            continue
        gradient = gradients[vector.variable.id]
        if np.ndim(gradient) == 0:
            gradient = [[gradient]]
        jacobian = sparse.csr_array(gradient).T
        rows = rows + jacobian @ vector.rows
        sizes = sizes + abs(jacobian) @ abs(vector.rows)
        if vector.features is not None:
            on_shift += jacobian.sum(axis=1)

    answers_shift = np.abs(on_shift) > CANCELLED * sizes.sum(axis=1)
    if (answers_shift & np.isfinite(targets)).any():
        values.pin(constraint)
    equal = isinstance(constraint, cp.constraints.Equality | cp.Zero)
    return Affine(name, without_rounding(rows, sizes), targets, equal)


def _frozen(constraint: cp.Constraint) -> cp.Constraint:
    """With each parameter at its present value, which the user may change for the next tau."""
    constants = {id(leaf): cp.Constant(leaf.value) for leaf in constraint.parameters()}
    return constraint.tree_copy(constants)
