"""The user's constraints as rows of the program, and which of them to name if it has no answer."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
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
        targets = np.full((len(tau) + 1, len(self.equal)), np.nan)
        for own, curve in zip(targets, curves, strict=False):
            for constraint in curve.affine:
                own[self._places[constraint]] = constraint.targets
        targets[-1] = np.where((targets[:-1] == targets[0]).all(axis=0), targets[0], np.nan)
        self._targets = dict(zip([*self.curves, None], targets, strict=True))

    def __len__(self) -> int:
        return len(self.equal)

    def costs(self, tau: Array) -> RowCosts:
        """The costs of `rows`, with those that a level does not have switched off."""
        targets = np.array(
            [self._targets.get(level, self._targets[None]) for level in tau.tolist()]
        )
        on = ~np.isnan(targets)
        lower, upper = np.where(on & self.equal, -np.inf, 0), np.where(on, np.inf, 0)
        return RowCosts(np.where(on, targets, 0), lower, upper, np.zeros(on.shape))

    def convex_set(self, tau: float) -> ConvexSet | None:
        if tau == UNFITTED:
            return _common_convex_set(list(self.curves.values()))
        return self.curves[tau].convex if tau in self.curves else None

    def check_possible(
        self, tau: float, rows: sparse.csr_array, costs: RowCosts, others: dict[str, slice]
    ) -> None:
        """Raise if no curve meets the constraints, naming a least set of them that conflict.

        `rows` and `costs` are one program's augmented rows; `others` names the model's own.
        """
        curve = self.curves.get(tau, CurveConstraints(()))
        first = rows.shape[0] - len(self)
        places = others | {c.name: first + self._places[c] for c in curve.affine}

        def possible(names: list[str]) -> bool:
            on = np.zeros(rows.shape[0], dtype=bool)
            for name in set(names) & set(places):
                on[places[name]] = True
            convex = curve.convex
            if convex is not None:
                pairs = zip(curve.convex_names, convex.constraints, strict=True)
                convex = replace(convex, constraints=tuple(c for n, c in pairs if n in names))
            return is_feasible(rows[on], RowCosts(*(p[:, on] for p in costs.parts())), convex)

        conflict = [*places, *curve.convex_names]
        if possible(conflict):
            return
        for name in list(conflict):
            if not possible(fewer := [other for other in conflict if other != name]):
                conflict = fewer
        if own := [name for name in conflict if name not in others]:
            raise impossible(tau, own[0], own[1:] + [name for name in conflict if name in others])


def impossible(tau: float, name: str, against: Sequence[str] = ()) -> ImpossibleConstraintsError:
    why = "for any curve of this formula. Correct it, or change the formula."
    if against:
        why = f"together with {' and '.join(against)}. Loosen or drop one of them."
    return ImpossibleConstraintsError(f"At tau={tau:g}, {name} cannot hold {why}")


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
    return replace(convex, constraints=tuple(common)) if common else None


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
    numbers: dict[tuple[object, ...], int] = {}
    parts, equal, places = [sparse.csr_array((0, width))], [], {}
    for curve in curves:
        # A row that one curve has twice needs two places, since the targets may differ.
        times: Counter[tuple[object, ...]] = Counter()
        for constraint in curve.affine:
            rows, known, own = constraint.rows, len(numbers), []
            for entries in (slice(*ends) for ends in pairwise(rows.indptr)):
                key = (
                    constraint.equal,
                    rows.indices[entries].tobytes(),
                    rows.data[entries].tobytes(),
                )
                times[key] += 1
                own.append(numbers.setdefault((*key, times[key]), len(numbers)))
            places[constraint] = np.array(own, dtype=np.intp)
            parts.append(rows[places[constraint] >= known])
            equal += [constraint.equal] * (len(numbers) - known)
    return sparse.vstack(parts, format="csr"), np.array(equal, dtype=bool), places
