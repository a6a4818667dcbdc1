"""The user's constraints as rows of the program, and which of them to name if it has no answer."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense
from qgrowth.errors import InputError, SolverError
from qgrowth.solver.batch import RowCosts
from qgrowth.solver.primal import ConvexSet
from qgrowth.solver.stock import is_feasible

# A tau that no fit has. A curve at it obeys the constraints that all the fitted curves share.
UNFITTED = 0.0

# What makes two rows the same: whether they are equalities, their columns and their entries.
RowKey = tuple[bool, bytes, bytes]


class ImpossibleConstraintsError(InputError, SolverError):
    """No curve meets the constraints that the user gave."""


@dataclass(frozen=True, eq=False)
class Affine:
    """One constraint of the user: rows @ coefs >= targets, or == if `equal`."""

    name: str
    rows: sparse.csr_array
    targets: Array
    equal: bool


@dataclass(frozen=True, eq=False)
class CurveConstraints:
    """What the user asks of one curve."""

    affine: tuple[Affine, ...]
    convex: ConvexSet | None = None
    convex_names: tuple[str, ...] = ()


class UserConstraints:
    """The constraints of every tau. They are the last rows of the program.

    Smoothing and borrowing also fit levels that the user did not ask for. Those get the affine
    constraints that all the levels have in common.
    """

    def __init__(self, tau: Array, curves: Sequence[CurveConstraints], width: int) -> None:
        self.curves = dict(zip(tau.tolist(), curves, strict=True))
        self.rows, self.equal, self._places = _distinct_rows(curves, width)

        # A curve has a target for each row, or NaN for a row that only other curves have.
        self._targets = {}
        for level, curve in self.curves.items():
            targets = np.full(len(self), np.nan)
            for constraint in curve.affine:
                targets[self._places[constraint]] = constraint.targets
            self._targets[level] = targets

        by_curve = np.array(list(self._targets.values()))
        is_common = (by_curve == by_curve[0]).all(axis=0)
        self._common_targets = np.where(is_common, by_curve[0], np.nan)

    def __len__(self) -> int:
        return len(self.equal)

    def costs(self, tau: Array) -> RowCosts:
        """The costs of `rows`, with those that a level does not have switched off."""
        costs = RowCosts.switched_off(len(tau), len(self))
        for program, level in enumerate(tau.tolist()):
            targets = self._targets.get(level, self._common_targets)
            applies = ~np.isnan(targets)
            costs.target[program, applies] = targets[applies]
            costs.upper[program, applies] = np.inf
            costs.lower[program, applies & self.equal] = -np.inf
        return costs

    def convex_set(self, tau: float) -> ConvexSet | None:
        """The constraints of one level that are not affine, if it has any."""
        if tau == UNFITTED:
            return _common_convex_set(list(self.curves.values()))
        if tau not in self.curves:
            return None
        return self.curves[tau].convex

    def check_possible(
        self, tau: float, rows: sparse.csr_array, costs: RowCosts, others: dict[str, slice]
    ) -> None:
        """Raise if no curve meets the constraints, naming a least set of them that conflict.

        `rows` and `costs` are one program's augmented rows; `others` names the model's own.
        """
        curve = self.curves.get(tau, CurveConstraints(()))
        first_own_row = rows.shape[0] - len(self)
        places: dict[str, Array | slice] = dict(others)
        for constraint in curve.affine:
            places[constraint.name] = first_own_row + self._places[constraint]

        def can_hold(names: list[str]) -> bool:
            chosen = np.zeros(rows.shape[0], dtype=bool)
            for name in names:
                if name in places:
                    chosen[places[name]] = True
            convex = _named_convex_set(curve, names)
            return is_feasible(rows[chosen], costs.take_rows(chosen), convex)

        conflict = [*places, *curve.convex_names]
        if can_hold(conflict):
            return

        # Leave out each constraint in turn, for good if the rest still conflict.
        for name in list(conflict):
            rest = [other for other in conflict if other != name]
            if not can_hold(rest):
                conflict = rest

        of_user = [name for name in conflict if name not in others]
        of_model = [name for name in conflict if name in others]
        if of_user:
            raise impossible(tau, of_user[0], against=of_user[1:] + of_model)


def impossible(tau: float, name: str, against: Sequence[str] = ()) -> ImpossibleConstraintsError:
    """The error for a constraint that cannot hold, alone or together with those `against` it."""
    why = "for any curve of this formula. Correct it, or change the formula."
    if against:
        why = f"together with {' and '.join(against)}. Loosen or drop one of them."
    return ImpossibleConstraintsError(f"At tau={tau:g}, {name} cannot hold {why}")


def _named_convex_set(curve: CurveConstraints, names: list[str]) -> ConvexSet | None:
    """A curve's convex set with only the constraints that have these names."""
    if curve.convex is None:
        return None
    named = zip(curve.convex_names, curve.convex.constraints, strict=True)
    chosen = tuple(constraint for name, constraint in named if name in names)
    return replace(curve.convex, constraints=chosen)


def _common_convex_set(curves: Sequence[CurveConstraints]) -> ConvexSet | None:
    """The constraints that are not affine, and that every curve was given in the same words."""
    convex = curves[0].convex
    if convex is None:
        return None
    statements = [_convex_statements(curve) for curve in curves]
    common = [
        constraint
        for constraint, statement in zip(convex.constraints, statements[0], strict=True)
        if all(statement in others for others in statements)
    ]
    if not common:
        return None
    return replace(convex, constraints=tuple(common))


def _convex_statements(curve: CurveConstraints) -> list[tuple[object, ...]]:
    """For each constraint that is not affine: its text, and all of its numbers."""
    if curve.convex is None:
        return []
    statements: list[tuple[object, ...]] = []
    for constraint in curve.convex.constraints:
        # cvxpy numbers the variables that the user did not name, afresh for every curve.
        text = re.sub(r"\bvar\d+", "var", str(constraint))
        numbers = [np.asarray(dense(leaf.value)).tobytes() for leaf in constraint.constants()]
        statements.append((text, *numbers))
    return statements


def _distinct_rows(
    curves: Sequence[CurveConstraints], width: int
) -> tuple[sparse.csr_array, Array, dict[Affine, Array]]:
    """The rows that any curve has, which are equalities, and each constraint's places in them."""
    place_of: dict[tuple[RowKey, int], int] = {}
    distinct = [sparse.csr_array((0, width))]
    equal: list[bool] = []
    places = {}
    for curve in curves:
        # A row that one curve has twice needs two places, since the targets may differ.
        times_seen: Counter[RowKey] = Counter()
        for constraint in curve.affine:
            n_known = len(place_of)
            own_places = []
            for key in _row_keys(constraint):
                times_seen[key] += 1
                place = place_of.setdefault((key, times_seen[key]), len(place_of))
                own_places.append(place)
            places[constraint] = np.array(own_places, dtype=np.intp)

            is_new = places[constraint] >= n_known
            distinct.append(constraint.rows[is_new])
            equal += [constraint.equal] * np.count_nonzero(is_new)
    return sparse.vstack(distinct, format="csr"), np.array(equal, dtype=bool), places


def _row_keys(constraint: Affine) -> Iterator[RowKey]:
    rows = constraint.rows
    for start, stop in pairwise(rows.indptr):
        yield constraint.equal, rows.indices[start:stop].tobytes(), rows.data[start:stop].tobytes()
