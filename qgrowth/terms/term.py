"""A term of the model, and the design matrix of several."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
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
        if 0 < len(self.splines) < len(self.bases):
            return self.bases[-1]
        return None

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
        sizes = [basis.size for basis in self.bases]
        return [prod(sizes[i + 1 :]) for i in range(len(sizes))]

    def rows(self, values: Values) -> Rows:
        """The term's design matrix. The intercept gives one row, which stands for every row."""
        if not self.bases:
            return Rows.constant(1)
        factors = []
        for basis, stride in zip(self.bases, self.strides, strict=True):
            rows = basis.rows(values[basis.feature])
            factors.append(rows.strided(stride))
        return reduce(Rows.times, factors)


def column_slices(terms: Sequence[Term]) -> list[slice]:
    """Where each term's coefficients lie among all."""
    slices = []
    start = 0
    for term in terms:
        slices.append(slice(start, start + term.size))
        start += term.size
    return slices


def design_rows(terms: Sequence[Term], values: Values, count: int) -> Rows:
    """The design of `count` rows, with every term in its own columns."""
    placed_terms = zip(terms, column_slices(terms), strict=True)
    parts = []
    for _, run in groupby(placed_terms, _shared_splines):
        members = list(run)
        # A smooth by a factor is evaluated once, however many levels the factor has.
        merged = _rows_by_level(members, values)
        if merged is not None:
            parts.append(merged)
            continue
        for term, columns in members:
            parts.append(term.rows(values).shifted(columns.start))

    rows = add(parts)
    if len(rows) == count:
        return rows
    # An intercept alone has one row, which adding zeros repeats.
    return add([rows, Rows.constant(count, value=0.0)])


def _shared_splines(member: tuple[Term, slice]) -> Hashable:
    """Equal for the terms that one smooth has for the levels of a factor."""
    term, _ = member
    if not isinstance(term.by, LevelBasis):
        return term
    key: list[Hashable] = [term.by.feature]
    for spline in term.splines:
        key += [type(spline), spline.feature, spline.degree]
        key += [spline.low, spline.high, spline.knots.tobytes()]
    return tuple(key)


def _rows_by_level(members: list[tuple[Term, slice]], values: Values) -> Rows | None:
    """If each level has only one of these terms, their rows in the slots of one. Else None."""
    # What multiplies each term at each level: (terms, levels).
    codings = []
    for term, _ in members:
        if isinstance(term.by, LevelBasis):
            codings.append(term.by.coding.values[:, 0])
    if len(codings) < 2:
        return None
    terms_at_level = np.count_nonzero(codings, axis=0)
    if terms_at_level.max() > 1:
        return None

    # For each level, the first column of its term and the multiplier there.
    starts = np.array([columns.start for _, columns in members], dtype=np.int32)
    term_of_level = np.abs(codings).argmax(axis=0)
    multiplier = np.sum(codings, axis=0)
    by_level = Rows(starts[term_of_level, None], multiplier[:, None])

    # Evaluate the splines without their `by`, and move each row to its level's columns.
    first, _ = members[0]
    spline_rows = replace(first, bases=first.splines).rows(values)
    codes = values[first.bases[-1].feature]
    return spline_rows.times(by_level[codes])


def design_matrix(terms: Sequence[Term], values: Values, count: int) -> sparse.csr_array:
    """The design of `count` rows, none of them missing."""
    rows = design_rows(terms, values, count)
    width = sum(term.size for term in terms)
    return stack([rows], width)
