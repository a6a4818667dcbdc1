"""A term of the model, and the design matrix of several."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, groupby, pairwise
from math import prod
from typing import Literal

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.formula.specs import SmoothKind, SmoothSpec, Values
from qgrowth.terms.bases import Basis, LevelBasis, SplineBasis
from qgrowth.terms.rows import Rows, add, stack


@dataclass(frozen=True, eq=False)
class Penalty:
    """A term's penalty matrix and shape constraints along one direction, for fitting only."""

    spec: SmoothSpec
    label: str
    """The name of its `lam`: the term's label, with the direction if the term has two."""
    group: str
    """Penalties of one group share a `lam`."""
    rows: Rows
    """The penalty matrix D."""
    null_space: Array
    """What all the term's penalties leave free: (coefficients, dimensions)."""
    shape: Rows
    """Shape constraints: these rows times the coefficients must not be negative."""
    complexity: float
    """The factor K on the term's degrees of freedom (Muggeo et al. 2021, section 3)."""
    column_scale: Array | float = 1.0
    """The typical size of each column's values."""


@dataclass(frozen=True, eq=False)
class Term:
    """The row-wise product of `bases`, the last varying fastest. The intercept has none."""

    label: str
    kind: Literal["linear"] | SmoothKind
    bases: tuple[Basis, ...]
    names: tuple[str, ...]
    penalties: tuple[Penalty, ...] = ()
    """One for each `lam`: none for a linear or a loaded term, and two for a surface."""

    @property
    def splines(self) -> tuple[SplineBasis, ...]:
        """The directions in which it is smooth. They come before the basis of its `by`."""
        return tuple(basis for basis in self.bases if isinstance(basis, SplineBasis))

    @property
    def by(self) -> Basis | None:
        """What multiplies a smooth: a number, or the indicator of one level."""
        return self.bases[-1] if 0 < len(self.splines) < len(self.bases) else None

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def slots(self) -> int:
        """The most non-zeros in one row of its design."""
        return prod(basis.slots for basis in self.bases)

    @property
    def strides(self) -> list[int]:
        """For each basis, how many of the term's columns lie between two of its own."""
        return [prod(later.size for later in self.bases[i + 1 :]) for i in range(len(self.bases))]

    def rows(self, values: Values) -> Rows:
        """The term's design matrix. The intercept gives one row, which stands for every row."""
        factors = [
            basis.rows(values[basis.feature]).strided(stride)
            for basis, stride in zip(self.bases, self.strides, strict=True)
        ]
        return reduce(Rows.times, factors) if factors else Rows.constant(1)


def column_slices(terms: Sequence[Term]) -> list[slice]:
    """Where each term's coefficients lie among all."""
    return [slice(*ends) for ends in pairwise(accumulate((t.size for t in terms), initial=0))]


def design_rows(terms: Sequence[Term], values: Values, count: int) -> Rows:
    parts = []
    for _, run in groupby(zip(terms, column_slices(terms), strict=True), _shared_splines):
        members = list(run)
        parts += _rows_by_level(members, values) or [
            term.rows(values).shifted(columns.start) for term, columns in members
        ]
    rows = add(parts)
    return rows if len(rows) == count else add([rows, Rows.constant(count, value=0.0)])


def _shared_splines(member: tuple[Term, slice]) -> Hashable:
    """Equal for the terms that one smooth has for the levels of a factor."""
    term = member[0]
    if not isinstance(term.by, LevelBasis):
        return term
    splines = (
        (type(s), s.feature, s.degree, s.low, s.high, s.knots.tobytes()) for s in term.splines
    )
    return term.by.feature, *splines


def _rows_by_level(members: list[tuple[Term, slice]], values: Values) -> list[Rows]:
    """If each level has only one of these terms, their rows in the slots of one. Else nothing."""
    first = members[0][0]
    codings = [
        term.by.coding.values[:, 0] for term, _ in members if isinstance(term.by, LevelBasis)
    ]
    if len(codings) < 2 or np.count_nonzero(codings, axis=0).max() > 1:
        return []
    starts = np.array([columns.start for _, columns in members], dtype=np.int32)
    own = Rows(starts[np.abs(codings).argmax(axis=0), None], np.sum(codings, axis=0)[:, None])
    splines = replace(first, bases=first.splines).rows(values)
    return [splines.times(own[values[first.bases[-1].feature]])]


def design_matrix(terms: Sequence[Term], values: Values, count: int) -> sparse.csr_array:
    """The design of `count` rows, none of them missing."""
    return stack([design_rows(terms, values, count)], sum(term.size for term in terms))
