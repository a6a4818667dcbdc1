"""The lowest value of a curve on the whole box of covariates, as linear constraints.

A sum of terms in separate variables is least where each is least, so each such group gets an
auxiliary variable that lies below its value at every corner. Terms that share a variable are
bounded together: fix that variable at each of its corners in turn, and split what is left.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Layout, Values
from qgrowth.terms import corners
from qgrowth.terms.bases import Basis, CyclicBasis, NumericBasis, SplineBasis
from qgrowth.terms.corners import Factor
from qgrowth.terms.rows import Rows, add
from qgrowth.terms.term import Term, column_slices


@dataclass
class Box:
    """A curve is at least c everywhere if `auxiliary` rows are >= 0 and `totals` rows >= c."""

    width: int
    """Coefficients, then auxiliary variables."""
    auxiliary: list[Rows] = field(default_factory=list)
    totals: list[Rows] = field(default_factory=list)
    n_built: int = 0
    """Corners visited so far, for the limit on their number."""


@dataclass(frozen=True, eq=False)
class _Piece:
    """A term, or one column of it, with some of its variables fixed at corners.

    Its row is the product of `fixed` and, for each variable in `free`, one of that one's rows.
    """

    fixed: Rows
    free: dict[Hashable, Rows]

    def at(self, variable: Hashable, corner: slice) -> _Piece:
        if variable not in self.free:
            return self
        free = dict(self.free)
        return _Piece(self.fixed.times(free.pop(variable)[corner]), free)


def lowest_on_box(terms: Sequence[Term], layout: Layout, pinned: Values | None = None) -> Box:
    """The rows that bound the sum of the terms from below, at any values of the covariates.

    At the `pinned` values of a spline's feature the bound is exact, so two curves can meet there.
    """
    box = Box(sum(term.size for term in terms))
    box.totals = _lowest(_pieces(terms, layout, pinned or {}), box)
    return box


def has_gradual_gap(term: Term) -> bool:
    """Do the term's corners also limit how fast the gap between two curves may change?"""
    return any(isinstance(basis, SplineBasis) and basis.support is not None for basis in term.bases)


def _lowest(pieces: list[_Piece], box: Box) -> list[Rows]:
    """Rows whose least value bounds the sum of the pieces from below."""
    known = [Rows.constant(1, value=0.0)] + [piece.fixed for piece in pieces if not piece.free]
    groups = [_branch(group, box) for group in _connected([p for p in pieces if p.free])]
    # One group can take the others' sum into its own rows, and so needs no variable.
    largest = max(groups, key=lambda group: sum(map(len, group)), default=[known[0]])
    for group in groups:
        if group is not largest:
            box.auxiliary += [add([rows, Rows.constant(1, box.width, -1.0)]) for rows in group]
            known.append(Rows.constant(1, box.width))
            box.width += 1
    return [add([rows, *known]) for rows in largest]


def _branch(pieces: list[_Piece], box: Box) -> list[Rows]:
    """Bound connected pieces by fixing their most used variable at each corner in turn."""
    uses = Counter(variable for piece in pieces for variable in piece.free)
    sizes = {variable: len(rows) for piece in pieces for variable, rows in piece.free.items()}
    variable = max(uses, key=lambda name: (uses[name], -sizes[name]))
    box.n_built += sizes[variable]
    if box.n_built > limits.BOX_ROWS:
        raise InputError(
            f"Keeping these interactions in order takes over {limits.BOX_ROWS:,} constraints. "
            "Drop an interaction, or use noncrossing=False."
        )
    if len(uses) == 1:
        return [add([piece.at(variable, slice(None)).fixed for piece in pieces])]
    rows = []
    for corner in range(sizes[variable]):
        fixed = (piece.at(variable, slice(corner, corner + 1)) for piece in pieces)
        rows += _lowest([piece for piece in fixed if piece.fixed.values.any()], box)
    return rows


def _connected(pieces: list[_Piece]) -> list[list[_Piece]]:
    """Groups of pieces, such that no two groups share a variable."""
    groups: list[tuple[set[Hashable], list[_Piece]]] = []
    for piece in pieces:
        joined = [group for group in groups if not group[0].isdisjoint(piece.free)]
        groups = [group for group in groups if group[0].isdisjoint(piece.free)]
        variables = set(piece.free).union(*(group[0] for group in joined))
        groups.append((variables, [p for group in joined for p in group[1]] + [piece]))
    return [members for _, members in groups]


def _pieces(terms: Sequence[Term], layout: Layout, pinned: Values) -> list[_Piece]:
    pieces: list[_Piece] = []
    users: dict[Hashable, list[tuple[Term, _Piece, Factor]]] = defaultdict(list)
    for term, columns in zip(terms, column_slices(terms), strict=True):
        for choice in product(*(_variables(basis, layout) for basis in term.bases)):
            shift = sum(c[2] * stride for c, stride in zip(choice, term.strides, strict=True))
            pieces.append(_Piece(Rows.constant(1, columns.start + shift), {}))
            for variable in dict.fromkeys(c[0] for c in choice):
                mine = [i for i, c in enumerate(choice) if c[0] == variable]
                bases, strides = (choice[i][1] for i in mine), (term.strides[i] for i in mine)
                users[variable].append(
                    (term, pieces[-1], Factor(tuple(bases), tuple(strides), pinned))
                )
    for variable, uses in users.items():
        factors = [factor for _, _, factor in uses]
        if _are_levels_of_one_smooth([term for term, _, _ in uses], factors):
            rows = [_corners(variable, [factor], layout)[0] for factor in factors]
        else:
            rows = _corners(variable, factors, layout)
        distinct = _distinct(rows) if isinstance(factors[0].bases[0], SplineBasis) else slice(None)
        for (_, piece, _), corner_rows in zip(uses, rows, strict=True):
            piece.free[variable] = corner_rows[distinct]
    return pieces


def _are_levels_of_one_smooth(terms: list[Term], factors: list[Factor]) -> bool:
    """Then only one of them counts at a time, so each can have corners of its own."""
    specs = {term.penalties[0].spec if term.penalties else None for term in terms}
    kinds = {tuple(map(type, factor.bases)) for factor in factors}
    return (
        len(specs) == 1
        and kinds in ({(SplineBasis,)}, {(CyclicBasis,)})
        and len(set(terms)) == len(terms)
    )


def _distinct(rows: list[Rows]) -> Array:
    """The corners that repeat no later one."""
    parts = np.hstack([part for own in rows for part in (own.columns, own.values)])
    return np.array(sorted({row.tobytes(): i for i, row in enumerate(parts)}.values()))


def _variables(basis: Basis, layout: Layout) -> list[tuple[Hashable, Basis, int]]:
    """What a basis varies with: (variable, basis, first column), once or for each column.

    The variable is a covariate's name where the feature is a function of that one covariate.
    Otherwise each column of the feature is a variable of its own, over its observed range.
    So is a cyclic spline, over its whole period.
    """
    feature = layout.features[basis.feature]
    if len(feature.covariates) == 1 and not isinstance(basis, CyclicBasis):
        kind = layout.covariates[feature.covariates[0]].kind
        if kind == "categorical" or (kind != "matrix" and not feature.levels):
            return [(feature.covariates[0], basis, 0)]
    if isinstance(basis, NumericBasis):
        single = NumericBasis(basis.feature, 1)
        return [((feature.label, j), single, j) for j in range(basis.size)]
    # Splines on different knots have different corners, so they are bounded apart.
    knots = basis.knots.tobytes() if isinstance(basis, SplineBasis) else b""
    return [((feature.label, 0, knots), basis, 0)]


def _corners(variable: Hashable, factors: list[Factor], layout: Layout) -> list[Rows]:
    if isinstance(variable, str):
        return corners.covariate_corners(layout.covariates[variable], factors, layout)
    assert isinstance(variable, tuple)
    feature, column = layout.features[variable[0]], variable[1]
    if feature.levels:
        return corners.level_corners(factors)
    return corners.feature_corners(factors, feature.low[column], feature.high[column])
