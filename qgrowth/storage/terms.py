"""The saved form of the terms and their bases."""

from __future__ import annotations

from math import prod
from typing import Annotated, Literal, TypeAlias

import numpy as np
from msgspec import Meta

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.formula import Feature
from qgrowth.storage.records import (
    LARGEST,
    Items,
    Matrix,
    Number,
    Record,
    Text,
    read_array,
    require,
)
from qgrowth.terms.bases import Basis, CyclicBasis, LevelBasis, NumericBasis, SplineBasis
from qgrowth.terms.knots import cyclic_basis
from qgrowth.terms.rows import Rows
from qgrowth.terms.term import Term

# The share of a spline's range by which rounding may leave it outside its knots.
_COVER_TOLERANCE = 1e-9

Degree: TypeAlias = Annotated[int, Meta(ge=0, le=limits.DEGREE)]
Knots: TypeAlias = Annotated[
    list[Number], Meta(max_length=limits.SPLINE_SIZE + 2 * limits.DEGREE + 2)
]


class NumericBasisRecord(Record, tag_field="kind", tag="numeric"):
    feature: Text


class LevelBasisRecord(Record, tag_field="kind", tag="levels"):
    """Level j adds `values[s][j]` to column `columns[s][j]`, for each slot s."""

    feature: Text
    size: int
    columns: Matrix
    values: Matrix


class SplineBasisRecord(Record, tag_field="kind", tag="spline"):
    """B-splines that continue as straight lines outside `low` to `high`."""

    feature: Text
    knots: Knots
    degree: Degree
    low: Number
    high: Number


class CyclicBasisRecord(Record, tag_field="kind", tag="cyclic"):
    """B-splines on equal intervals from zero, which wrap round."""

    feature: Text
    period: Number
    intervals: Annotated[int, Meta(ge=1, le=limits.SPLINE_SIZE)]
    degree: Degree


BasisRecord: TypeAlias = (
    NumericBasisRecord | LevelBasisRecord | SplineBasisRecord | CyclicBasisRecord
)


class TermRecord(Record):
    """A term's columns are the row-wise product of its bases, the last varying fastest."""

    label: Text
    kind: Literal["linear", "spline", "levels", "matrix"]
    names: Items[Text]
    bases: Annotated[list[BasisRecord], Meta(max_length=40)]


def write_term(term: Term) -> TermRecord:
    bases = [_write_basis(basis) for basis in term.bases]
    return TermRecord(term.label, term.kind, term.names, bases)


def _write_basis(basis: Basis) -> BasisRecord:
    if isinstance(basis, NumericBasis):
        return NumericBasisRecord(basis.feature)
    if isinstance(basis, LevelBasis):
        columns = basis.coding.columns.T.tolist()
        values = basis.coding.values.T.tolist()
        return LevelBasisRecord(basis.feature, basis.size, columns, values)
    if isinstance(basis, CyclicBasis):
        return CyclicBasisRecord(basis.feature, basis.period, basis.size, basis.degree)
    return SplineBasisRecord(
        feature=basis.feature,
        knots=basis.knots.tolist(),
        degree=basis.degree,
        low=float(basis.low),
        high=float(basis.high),
    )


def read_term(record: TermRecord, features: dict[str, Feature]) -> Term:
    bases = tuple(_read_basis(basis, features[basis.feature]) for basis in record.bases)
    term = Term(record.label, record.kind, bases, record.names)
    require(_bases_fit_kind(term), "a term's bases do not fit its kind")
    columns = prod(basis.size for basis in bases)
    require(columns == term.size, "a term's names do not fit its bases")
    return term


def _bases_fit_kind(term: Term) -> bool:
    types = [type(basis) for basis in term.bases]
    splines = term.splines
    if term.kind == "levels":
        return types == [LevelBasis]
    if term.kind == "matrix":
        return types == [NumericBasis]
    if term.kind == "linear":
        return not splines and term.size <= limits.UNPENALISED_COLUMNS

    # A curve has one spline and a surface two. One more basis may follow, of one column, for by=.
    count = len(splines)
    splines_first = term.bases[:count] == splines
    others = len(term.bases) - count
    if count not in (1, 2) or not splines_first or others > 1:
        return False
    return term.size == prod(spline.size for spline in splines)


def _read_basis(record: BasisRecord, feature: Feature) -> Basis:
    if isinstance(record, LevelBasisRecord):
        return _read_level_basis(record, feature)
    if isinstance(record, SplineBasisRecord):
        return _read_spline_basis(record, feature)
    if isinstance(record, CyclicBasisRecord):
        return _read_cyclic_basis(record, feature)
    require(feature.names, "a basis does not fit its feature")
    return NumericBasis(feature.label, len(feature.names))


def _read_cyclic_basis(record: CyclicBasisRecord, feature: Feature) -> Basis:
    problem = "a cyclic spline does not fit its feature"
    require(len(feature.names) == 1, problem)
    require(record.intervals > record.degree, problem)
    require(record.period > 1 / LARGEST, problem)  # dividing by it must not overflow
    return cyclic_basis(feature.label, record.period, record.intervals, record.degree)


def _read_level_basis(record: LevelBasisRecord, feature: Feature) -> LevelBasis:
    slots = len(record.columns)
    levels = len(feature.levels)
    require(0 < slots <= record.size <= levels, "a factor's size is out of range")
    columns = read_array(record.columns, "a coding", slots, levels).T
    values = read_array(record.values, "a coding", slots, levels).T
    require(np.isin(columns, np.arange(record.size)).all(), "a coding is out of range")
    coding = Rows(columns.astype(np.int32), values)
    return LevelBasis(feature.label, record.size, coding)


def _read_spline_basis(record: SplineBasisRecord, feature: Feature) -> SplineBasis:
    require(len(feature.names) == 1, "a basis does not fit its feature")
    knots = read_knots(record.knots, record.degree)

    # B-splines are complete only inside the knots that are `degree` in from each end.
    tolerance = _COVER_TOLERANCE * (record.high - record.low)
    first = knots[record.degree] - tolerance
    last = knots[-record.degree - 1] + tolerance
    require(first <= record.low < record.high <= last, "a spline's knots do not cover its range")
    return SplineBasis(feature.label, knots, record.degree, record.low, record.high)


def read_knots(saved: list[float], degree: int) -> Array:
    """A full vector of knots, in order, with at least one interval of some width."""
    knots = np.array(saved, dtype=float)
    problem = "knots are too few or out of order"
    require(len(knots) >= 2 * degree + 2, problem)
    require((np.diff(knots) >= 0).all(), problem)
    require(knots[degree] < knots[-degree - 1], problem)
    return knots
