"""``constraints=``: the curve that the user's function is given, and reading what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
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
        self.tau, self._values = tau, values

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
    held: list[Values] = []
    for level in tau.tolist():
        values = _Values(unfitted, shift)
        curves.append(_read(function(Curve(level, values)), values, level))
        held += values.held.values()
    pinned = {name: np.concatenate([own[name] for own in held]) for own in held[:1] for name in own}
    return StatedConstraints(tau, tuple(curves), pinned if held else None)


def check_function(function: Any) -> None:
    if function is not None and not callable(function):
        raise InputError(
            "constraints must be a function that takes a curve and returns a list of cvxpy "
            f"constraints, such as {EXAMPLE}. It is a {type(function).__name__}."
        )


class _Values:
    """The vectors that one call of the user's function has asked for.

    Each is a cvxpy variable that stands for rows @ coefs + offset, in the terms' coefficients.
    """

    def __init__(self, curves: Curves, shift: float) -> None:
        self.curves, self.shift = curves, shift
        self.variables: list[cp.Variable] = []
        self.rows: list[sparse.csr_array] = []
        self.offsets: list[Array] = []
        self.places: dict[int, Values] = {}
        """By a variable's id: the features of its rows, if it holds heights."""
        self.held: dict[int, Values] = {}
        """Those of `places` that are in a constraint which a shift of the curve would break."""

    def heights(self, at: Any) -> cp.Variable:
        index, columns = self.curves.layout.read(at)
        located = self._located(columns, len(index))
        variable = self._variable("curve(", columns, self.curves.design(located), self.shift)
        self.places[variable.id] = located.values
        return variable

    def hold(self, constraint: cp.Constraint) -> None:
        ids = {variable.id for variable in constraint.variables()}
        self.held |= {key: place for key, place in self.places.items() if key in ids}

    def slopes(self, variable: str, at: Any) -> cp.Variable:
        known = checked_variable(self.curves, variable)
        index, columns = self.curves.layout.read(at)
        ends = stepped(columns[variable], known)
        before, after = (
            self.curves.design(self._located(columns | {variable: end}, len(index))) for end in ends
        )
        design = sparse.diags_array(1 / (ends[1] - ends[0])) @ (after - before)
        return self._variable(f"curve.slope({variable!r}, ", columns, design, 0.0)

    def _located(self, columns: Columns, count: int) -> CovariateRows:
        located = self.curves.locate(columns, count)
        if count == 0 or not located.usable.all():
            fault = f"row {located.usable.argmin()}" if count else "an empty table"
            raise InputError(
                f"In constraints, the curve has no value at {fault}. Give rows in which no "
                "covariate is missing and the formula is defined."
            )
        return located

    def _variable(
        self, call: str, columns: Columns, design: sparse.csr_array, shift: float
    ) -> cp.Variable:
        count = design.shape[0]
        self.rows.append(design)
        self.offsets.append(np.full(count, shift))
        self.variables.append(cp.Variable(count, name=f"{call}{self._described(columns)})"))
        return self.variables[-1]

    def _described(self, columns: Columns) -> str:
        parts = []
        for name, column in self.curves.layout.frame(columns).items():
            first, *others = map(shown, column.drop_duplicates().tolist())
            parts.append(f"{name}={first}" + (f"..{others[-1]}" if others else ""))
        return ", ".join(parts)


def _read(returned: Any, values: _Values, tau: float) -> CurveConstraints:
    affine, convex = [], {}
    for number, constraint in enumerate(_as_list(returned, tau)):
        text = " ".join(str(constraint).split())
        text = text if len(text) <= LONGEST_NAME else text[:LONGEST_NAME] + "..."
        name = f"constraints[{number}] ({text})"
        _check(constraint, values, f"At tau={tau:g}, {name}")
        if _is_affine(constraint, values):
            affine.append(_as_rows(constraint, values, name))
        else:
            convex[name] = constraint
            values.hold(constraint)
    if not convex:
        return CurveConstraints(tuple(affine))
    rows, offset = sparse.vstack(values.rows, format="csr"), np.concatenate(values.offsets)
    region = ConvexSet(tuple(values.variables), _frozen(convex.values()), rows, offset)
    return CurveConstraints(tuple(affine), region, tuple(convex))


def _as_list(returned: Any, tau: float) -> list[cp.Constraint]:
    given = [returned] if isinstance(returned, cp.Constraint) else returned
    is_list = isinstance(given, Iterable) and not isinstance(given, str | cp.Expression)
    given = list(given) if is_list else [given]
    for item in given:
        if not isinstance(item, cp.Constraint):
            raise InputError(
                f"At tau={tau:g}, constraints gave {type(item).__name__} where a cvxpy constraint "
                f"was expected. Return a list of them, as in {EXAMPLE}, or [] for none."
                + (" Put the curve on the left of a pandas object." if is_pandas(item) else "")
            )
    return given


def _check(constraint: cp.Constraint, values: _Values, what: str) -> None:
    variables = constraint.variables()
    if not constraint.is_dcp() or any(v.boolean_idx or v.integer_idx for v in variables):
        raise InputError(
            f"{what} is not convex by cvxpy's rules. Write affine == affine, convex <= concave "
            "or concave >= convex, with no integer variable."
        )
    own = {variable.id for variable in values.variables}
    if not own or any(v.name().startswith("curve") and v.id not in own for v in variables):
        raise InputError(
            f"{what} is not about this curve. Build each constraint from the curve that the "
            "function is given, and keep nothing from one call to the next."
        )
    numbers = [leaf.value for leaf in (*constraint.constants(), *constraint.parameters())]
    if any(n is None or np.isnan(n.data if sparse.issparse(n) else n).any() for n in numbers):
        raise InputError(f"{what} holds a missing value. Leave out those rows.")


def _is_affine(constraint: cp.Constraint, values: _Values) -> bool:
    kinds = cp.constraints.Equality, cp.constraints.Inequality, cp.Zero, cp.NonNeg
    own = {variable.id for variable in values.variables}
    return (
        isinstance(constraint, kinds)
        and constraint.expr.is_affine()
        and all(variable.id in own for variable in constraint.variables())
    )


def _as_rows(constraint: cp.Constraint, values: _Values, name: str) -> Affine:
    """An affine expression is its value at the offsets plus its gradient times the rest."""
    for variable, offset in zip(values.variables, values.offsets, strict=True):
        variable.value = offset
    expression = constraint.expr if isinstance(constraint, cp.NonNeg) else -constraint.expr
    targets = -np.ravel(expression.value, order="F")
    gradients = {variable.id: part for variable, part in expression.grad.items()}
    rows = sizes = sparse.csr_array((len(targets), values.rows[0].shape[1]))
    on_shift = np.zeros(len(targets))
    for variable, own in zip(values.variables, values.rows, strict=True):
        if variable.id in gradients:
            gradient = gradients[variable.id]
            gradient = sparse.csr_array(gradient if np.ndim(gradient) else [[gradient]]).T
            rows, sizes = rows + gradient @ own, sizes + abs(gradient) @ abs(own)
            on_shift += gradient.sum(axis=1) * (variable.id in values.places)
    if (np.abs(on_shift) > CANCELLED * sizes.sum(axis=1))[np.isfinite(targets)].any():
        values.hold(constraint)
    equal = isinstance(constraint, cp.constraints.Equality | cp.Zero)
    return Affine(name, without_rounding(rows, sizes), targets, equal)


def _frozen(constraints: Iterable[cp.Constraint]) -> tuple[cp.Constraint, ...]:
    """With each parameter at its present value, which the user may change for the next tau."""
    return tuple(
        c.tree_copy({id(p): cp.Constant(p.value) for p in c.parameters()}) for c in constraints
    )
