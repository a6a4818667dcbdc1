"""The lowest value of a curve on the whole box of covariates, as linear constraints.

A sum of terms in separate variables is least where each is least, so each such group gets an
auxiliary variable that lies below its value at every corner. Terms that share a variable are
bounded together: fix that variable at each of its corners in turn, and split what is left.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, product
from operator import mul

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
        """The piece with one more variable fixed."""
        if variable not in self.free:
            return self
        free = dict(self.free)
        corner_rows = free.pop(variable)[corner]
        return _Piece(self.fixed.times(corner_rows), free)


@dataclass(frozen=True, eq=False)
class _Part:
    """A basis, or one column of it, that varies with a single variable."""

    variable: Hashable
    basis: Basis
    first_column: int = 0
    """Where it starts among the columns of the whole basis."""


@dataclass(frozen=True, eq=False)
class _Use:
    """How one piece of a term depends on one variable."""

    term: Term
    piece: _Piece
    factor: Factor


def lowest_on_box(terms: Sequence[Term], layout: Layout, pinned: Values | None = None) -> Box:
    """The rows that bound the sum of the terms from below, at any values of the covariates.

    At the `pinned` values of a spline's feature the bound is exact, so two curves can meet there.
    """
    box = Box(width=sum(term.size for term in terms))
    pieces = _pieces(terms, layout, pinned or {})
    # Visiting the corners one by one takes long, so refuse at once what one piece is enough for.
    _check_size(max(map(_fewest_corners, pieces), default=0))
    box.totals = _lowest(pieces, box)
    return box


def _fewest_corners(piece: _Piece) -> int:
    """The corners that `_branch` must visit for this piece, even in the best order."""
    counts = [int(rows.values.any(axis=1).sum()) for rows in piece.free.values()]
    return sum(accumulate(sorted(counts), mul))


def _check_size(n_corners: int) -> None:
    if n_corners > limits.BOX_ROWS:
        raise InputError(
            f"Keeping these interactions in order takes over {limits.BOX_ROWS:,} constraints. "
            "Drop an interaction, or use noncrossing=False."
        )


def has_gradual_gap(term: Term) -> bool:
    """Do the term's corners also limit how fast the gap between two curves may change?"""
    return any(isinstance(basis, SplineBasis) and basis.support is not None for basis in term.bases)


def without_gradual_gap(term: Term) -> Term:
    """The same term, with corners that only keep the curves in order."""
    bases = tuple(
        replace(basis, support=None) if isinstance(basis, SplineBasis) else basis
        for basis in term.bases
    )
    return replace(term, bases=bases)


def _lowest(pieces: list[_Piece], box: Box) -> list[Rows]:
    """Rows whose least value bounds the sum of the pieces from below."""
    zero = Rows.constant(1, value=0.0)
    constant_parts = [zero] + [piece.fixed for piece in pieces if not piece.free]
    varying = [piece for piece in pieces if piece.free]
    groups = [_branch(group, box) for group in _connected(varying)]

    # One group can take the others' sum into its own rows, and so needs no variable.
    largest = max(groups, key=_count_rows, default=[zero])
    for group in groups:
        if group is largest:
            continue
        # A new variable t lies below the group at every corner: row - t >= 0.
        column = box.width
        box.width += 1
        minus_variable = Rows.constant(1, column, -1.0)
        box.auxiliary += [add([rows, minus_variable]) for rows in group]
        constant_parts.append(Rows.constant(1, column))
    return [add([rows, *constant_parts]) for rows in largest]


def _count_rows(group: list[Rows]) -> int:
    return sum(len(rows) for rows in group)


def _branch(pieces: list[_Piece], box: Box) -> list[Rows]:
    """Bound connected pieces by fixing their most used variable at each corner in turn."""
    uses: Counter[Hashable] = Counter()
    n_corners = {}
    for piece in pieces:
        for variable, corner_rows in piece.free.items():
            uses[variable] += 1
            n_corners[variable] = len(corner_rows)
    # Of variables that are used equally often, the one with fewest corners gives fewest branches.
    variable = max(uses, key=lambda name: (uses[name], -n_corners[name]))

    box.n_built += n_corners[variable]
    _check_size(box.n_built)

    if len(uses) == 1:
        # No other variable is left, so all the corners are taken at once.
        at_corners = [piece.at(variable, slice(None)).fixed for piece in pieces]
        return [add(at_corners)]

    rows = []
    for corner in range(n_corners[variable]):
        at_corner = [piece.at(variable, slice(corner, corner + 1)) for piece in pieces]
        # A piece that is zero here, such as another level's smooth, drops out.
        remaining = [piece for piece in at_corner if piece.fixed.values.any()]
        rows += _lowest(remaining, box)
    return rows


def _connected(pieces: list[_Piece]) -> list[list[_Piece]]:
    """Groups of pieces, such that no two groups share a variable."""
    groups: list[tuple[set[Hashable], list[_Piece]]] = []
    for piece in pieces:
        # The piece joins into one all the groups with which it shares a variable.
        joined_variables = set(piece.free)
        joined_members = []
        untouched = []
        for variables, members in groups:
            if variables.isdisjoint(piece.free):
                untouched.append((variables, members))
            else:
                joined_variables |= variables
                joined_members += members
        joined_members.append(piece)
        groups = [*untouched, (joined_variables, joined_members)]
    return [members for _, members in groups]


def _pieces(terms: Sequence[Term], layout: Layout, pinned: Values) -> list[_Piece]:
    """The terms as pieces, each with its rows at the corners of every variable that it uses."""
    # A term has a piece for each way of taking one part from each of its bases.
    pieces = []
    uses_of: dict[Hashable, list[_Use]] = defaultdict(list)
    for term, columns in zip(terms, column_slices(terms), strict=True):
        parts_of_bases = [_parts(basis, layout) for basis in term.bases]
        for parts in product(*parts_of_bases):
            first_column = columns.start
            for part, stride in zip(parts, term.strides, strict=True):
                first_column += part.first_column * stride
            piece = _Piece(Rows.constant(1, first_column), free={})
            pieces.append(piece)
            for variable, factor in _factors(parts, term.strides, pinned).items():
                uses_of[variable].append(_Use(term, piece, factor))

    # The pieces that use a variable must agree on its corners, so these are found together.
    for variable, uses in uses_of.items():
        corner_rows = _shared_corners(variable, uses, layout)
        for use, rows in zip(uses, corner_rows, strict=True):
            use.piece.free[variable] = rows
    return pieces


def _factors(parts: Sequence[_Part], strides: list[int], pinned: Values) -> dict[Hashable, Factor]:
    """The parts of one piece, gathered by their variable."""
    bases_of = defaultdict(list)
    strides_of = defaultdict(list)
    for part, stride in zip(parts, strides, strict=True):
        bases_of[part.variable].append(part.basis)
        strides_of[part.variable].append(stride)
    return {
        variable: Factor(tuple(bases), tuple(strides_of[variable]), pinned)
        for variable, bases in bases_of.items()
    }


def _shared_corners(variable: Hashable, uses: list[_Use], layout: Layout) -> list[Rows]:
    """For each use of a variable, its rows at the variable's corners."""
    factors = [use.factor for use in uses]
    if _are_levels_of_one_smooth(uses):
        corner_rows = [_corners(variable, [factor], layout)[0] for factor in factors]
    else:
        corner_rows = _corners(variable, factors, layout)
    if not isinstance(factors[0].bases[0], SplineBasis):
        return corner_rows
    # Where a spline has rows enough, each of its coefficients is a corner twice.
    distinct = _distinct(corner_rows)
    return [rows[distinct] for rows in corner_rows]


def _are_levels_of_one_smooth(uses: list[_Use]) -> bool:
    """Then only one of them counts at a time, so each can have corners of its own."""
    specs = set()
    basis_types = set()
    for use in uses:
        penalties = use.term.penalties
        specs.add(penalties[0].spec if penalties else None)
        basis_types.add(tuple(type(basis) for basis in use.factor.bases))

    one_smooth = len(specs) == 1
    one_spline_each = basis_types in ({(SplineBasis,)}, {(CyclicBasis,)})
    each_term_once = len({use.term for use in uses}) == len(uses)
    return one_smooth and one_spline_each and each_term_once


def _distinct(corner_rows: list[Rows]) -> Array:
    """The corners that repeat no later one."""
    blocks = []
    for rows in corner_rows:
        blocks += [rows.columns, rows.values]
    last_seen = {row.tobytes(): corner for corner, row in enumerate(np.hstack(blocks))}
    return np.array(sorted(last_seen.values()))


def _parts(basis: Basis, layout: Layout) -> list[_Part]:
    """What a basis varies with: one variable, or one for each column.

    The variable is a covariate's name where the feature is a function of that one covariate.
    Otherwise each column of the feature is a variable of its own, over its observed range.
    So is a cyclic spline, over its whole period.
    """
    feature = layout.features[basis.feature]
    if len(feature.covariates) == 1 and not isinstance(basis, CyclicBasis):
        (name,) = feature.covariates
        kind = layout.covariates[name].kind
        is_numeric_function = kind != "matrix" and not feature.levels
        if kind == "categorical" or is_numeric_function:
            return [_Part(name, basis)]

    if isinstance(basis, NumericBasis):
        one_column = NumericBasis(basis.feature, 1)
        return [_Part((feature.label, j), one_column, j) for j in range(basis.size)]

    # Splines on different knots have different corners, so they are bounded apart.
    knots = basis.knots.tobytes() if isinstance(basis, SplineBasis) else b""
    return [_Part((feature.label, 0, knots), basis)]


def _corners(variable: Hashable, factors: list[Factor], layout: Layout) -> list[Rows]:
    if isinstance(variable, str):
        return corners.covariate_corners(layout.covariates[variable], factors, layout)
    # Any other variable is one column of a feature.
    assert isinstance(variable, tuple)
    label, column = variable[:2]
    feature = layout.features[label]
    if feature.levels:
        return corners.level_corners(factors)
    return corners.feature_corners(factors, feature.low[column], feature.high[column])
