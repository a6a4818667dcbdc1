"""The saved form of the terms and their bases."""

from __future__ import annotations

from math import prod
from typing import Annotated, Literal, TypeAlias

import numpy as np
from msgspec import Meta

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.formula import Feature
from qgrowth.storage.records import Items, Matrix, Number, Record, Text, read_array, require
from qgrowth.terms.bases import Basis, CyclicBasis, LevelBasis, NumericBasis, SplineBasis
from qgrowth.terms.knots import cyclic_basis
from qgrowth.terms.rows import Rows
from qgrowth.terms.term import Term

Degree: TypeAlias = Annotated[int, Meta(ge=0, le=limits.DEGREE)]
Knots: TypeAlias = Annotated[
    list[Number], Meta(max_length=limits.SPLINE_SIZE + 2 * limits.DEGREE + 2)
]


class NumericBasisRecord(Record, tag_field="kind", tag="numeric"):
    feature: Text


class LevelBasisRecord(Record, tag_field="kind", tag="levels"):
    feature: Text
    size: int
    columns: Matrix
    values: Matrix


class SplineBasisRecord(Record, tag_field="kind", tag="spline"):
    feature: Text
    knots: Knots
    degree: Degree
    low: Number
    high: Number


class CyclicBasisRecord(Record, tag_field="kind", tag="cyclic"):
    feature: Text
    period: Number
    intervals: Annotated[int, Meta(ge=1, le=limits.SPLINE_SIZE)]
    degree: Degree


BasisRecord: TypeAlias = (
    NumericBasisRecord | LevelBasisRecord | SplineBasisRecord | CyclicBasisRecord
)


class TermRecord(Record):
    label: Text
    kind: Literal["linear", "spline", "levels", "matrix"]
    names: Items[Text]
    bases: Annotated[list[BasisRecord], Meta(max_length=40)]


def write_term(term: Term) -> TermRecord:
    return TermRecord(term.label, term.kind, term.names, [_write_basis(b) for b in term.bases])


def _write_basis(basis: Basis) -> BasisRecord:
    if isinstance(basis, NumericBasis):
        return NumericBasisRecord(basis.feature)
    if isinstance(basis, LevelBasis):
        columns, values = basis.coding.columns.T.tolist(), basis.coding.values.T.tolist()
        return LevelBasisRecord(basis.feature, basis.size, columns, values)
    if isinstance(basis, CyclicBasis):
        return CyclicBasisRecord(basis.feature, basis.period, basis.size, basis.degree)
    ends = float(basis.low), float(basis.high)
    return SplineBasisRecord(basis.feature, basis.knots.tolist(), basis.degree, *ends)


def read_term(record: TermRecord, features: dict[str, Feature]) -> Term:
    bases = tuple(_read_basis(basis, features[basis.feature]) for basis in record.bases)
    term = Term(record.label, record.kind, bases, record.names)
    kinds, size, splines = [type(basis) for basis in bases], term.size, term.splines
    fits = {
        "linear": not splines and size <= limits.UNPENALISED_COLUMNS,
        "spline": len(splines) in (1, 2)
        and bases[: len(splines)] == splines
        and len(bases) <= len(splines) + 1
        and size == prod(spline.size for spline in splines),
        "levels": kinds == [LevelBasis],
        "matrix": kinds == [NumericBasis],
    }
    require(fits[record.kind], "a term's bases do not fit its kind")
    require(prod(basis.size for basis in bases) == size, "a term's names do not fit its bases")
    return term


def _read_basis(record: BasisRecord, feature: Feature) -> Basis:
    if isinstance(record, LevelBasisRecord):
        return _read_level_basis(record, feature)
    if isinstance(record, SplineBasisRecord):
        return _read_spline_basis(record, feature)
    if isinstance(record, CyclicBasisRecord):
        fits = len(feature.names) == 1 and record.intervals > record.degree
        require(fits and record.period > 1e-100, "a cyclic spline does not fit its feature")
        return cyclic_basis(feature.label, record.period, record.intervals, record.degree)
    require(feature.names, "a basis does not fit its feature")
    return NumericBasis(feature.label, len(feature.names))


def _read_level_basis(record: LevelBasisRecord, feature: Feature) -> LevelBasis:
    slots, levels = len(record.columns), len(feature.levels)
    require(0 < slots <= record.size <= levels, "a factor's size is out of range")
    columns = read_array(record.columns, "a coding", slots, levels).T
    values = read_array(record.values, "a coding", slots, levels).T
    require(np.isin(columns, np.arange(record.size)).all(), "a coding is out of range")
    return LevelBasis(feature.label, record.size, Rows(columns.astype(np.int32), values))


def _read_spline_basis(record: SplineBasisRecord, feature: Feature) -> SplineBasis:
    require(len(feature.names) == 1, "a basis does not fit its feature")
    knots = read_knots(record.knots, record.degree)
    degree, low, high = record.degree, record.low, record.high
    slack = 1e-9 * (high - low)
    covered = knots[degree] - slack <= low < high <= knots[-degree - 1] + slack
    require(covered, "a spline's knots do not cover its range")
    return SplineBasis(feature.label, knots, degree, low, high)


def read_knots(saved: list[float], degree: int) -> Array:
    knots = np.array(saved, dtype=float)
    ordered = len(knots) >= 2 * degree + 2 and (np.diff(knots) >= 0).all()
    require(ordered and knots[degree] < knots[-degree - 1], "knots are too few or out of order")
    return knots
