"""The saved form of a layout: how columns become features. Smooths' options are not kept."""

from __future__ import annotations

from math import prod
from typing import Annotated

import numpy as np
from msgspec import Meta
from msgspec.structs import asdict

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.formula import Covariate, Feature, Layout, LinearSpec
from qgrowth.frames.columns import Kind
from qgrowth.frames.table import Level
from qgrowth.storage.expressions import (
    ExpressionReader,
    ExpressionRecord,
    Name,
    check_levels,
    write_expression,
)
from qgrowth.storage.records import LARGEST, Count, Finite, Items, Record, require

# About the most days that NumPy can hold in microseconds, as dates and durations are given back.
_MOST_DAYS = 1e8


class CovariateRecord(Record):
    """The fields of `Covariate`."""

    name: Name
    kind: Kind
    low: Finite
    high: Finite
    levels: Items[Level]
    typical: Level | Items[Finite]
    names: Items[Name]
    in_weeks: bool = False


class FeatureRecord(Record):
    """The fields of `Feature`, and its expression."""

    label: Name
    covariates: Items[Name]
    levels: Items[Level]
    names: Items[Name]
    low: Items[Finite]
    high: Items[Finite]
    expression: ExpressionRecord


class CodingRecord(Record):
    """Only the non-zeros, since the coding of a factor with many levels is nearly all zeros."""

    width: int
    cells: list[Count]
    """Positions in the matrix of levels by columns, counted along its rows."""
    values: list[Finite]


class LinearRecord(Record):
    """The fields of `LinearSpec`."""

    label: Name
    features: Items[Name]
    codings: Items[CodingRecord | None]
    names: Items[Name]


class LayoutRecord(Record):
    """The fields of `Layout`, with lists in place of its dicts."""

    formula: Name
    response: Name
    response_expression: ExpressionRecord
    response_inputs: Items[CovariateRecord]
    covariates: Items[CovariateRecord]
    features: Annotated[list[FeatureRecord], Meta(max_length=4 * limits.TERMS)]
    linear: Annotated[list[LinearRecord], Meta(max_length=limits.UNPENALISED_COLUMNS)]


def write_layout(layout: Layout) -> LayoutRecord:
    response_expression = write_expression(layout.response_expression, layout.response)
    features = []
    for label, feature in layout.features.items():
        expression = write_expression(layout.expressions[label], label)
        features.append(FeatureRecord(**vars(feature), expression=expression))
    return LayoutRecord(
        formula=layout.formula,
        response=layout.response,
        response_expression=response_expression,
        response_inputs=_write_covariates(layout.response_inputs),
        covariates=_write_covariates(layout.covariates),
        features=features,
        linear=[_write_linear(term) for term in layout.linear],
    )


def _write_covariates(covariates: dict[str, Covariate]) -> tuple[CovariateRecord, ...]:
    return tuple(CovariateRecord(**vars(known)) for known in covariates.values())


def _write_linear(term: LinearSpec) -> LinearRecord:
    codings = tuple(_write_coding(coding) for coding in term.codings)
    return LinearRecord(term.label, term.features, codings, term.names)


def _write_coding(coding: Array | None) -> CodingRecord | None:
    if coding is None:
        return None
    cells = np.flatnonzero(coding)
    values = coding.flat[cells]
    return CodingRecord(width=coding.shape[1], cells=cells.tolist(), values=values.tolist())


def read_layout(record: LayoutRecord) -> Layout:
    covariates = _read_covariates(record.covariates)
    for covariate in covariates.values():
        _check_typical_and_range(covariate)
    response_inputs = _read_covariates(record.response_inputs)

    # One reader serves every expression, because it limits their work in total.
    reader = ExpressionReader()
    response_expression = reader.read(record.response_expression, response_inputs, width=1)
    features = {}
    expressions = {}
    for saved in record.features:
        require(saved.label not in features, "a feature is repeated")
        features[saved.label] = _read_feature(saved)
        expression = reader.read(saved.expression, covariates, width=len(saved.names))
        require(expression.names() == saved.covariates, "a feature lists the wrong covariates")
        expressions[saved.label] = expression

    # The width is checked before any coding matrix is made.
    columns = sum(len(term.names) for term in record.linear)
    require(columns <= limits.UNPENALISED_COLUMNS, "the linear terms have too many columns")
    return Layout(
        formula=record.formula,
        response=record.response,
        covariates=covariates,
        features=features,
        linear=tuple(_read_linear(term, features) for term in record.linear),
        smooths=(),
        expressions=expressions,
        response_expression=response_expression,
        response_inputs=response_inputs,
    )


def _read_covariates(records: tuple[CovariateRecord, ...]) -> dict[str, Covariate]:
    check_levels(tuple(record.name for record in records))
    covariates = {}
    for record in records:
        check_levels(record.levels, record.names)
        is_factor = record.kind == "categorical"
        is_matrix = record.kind == "matrix"
        require(bool(record.levels) == is_factor, "levels do not fit their column")
        require(bool(record.names) == is_matrix, "names do not fit their column")
        require(record.low <= record.high, "a range is reversed")
        if record.kind in ("date", "duration"):
            require(max(-record.low, record.high) < _MOST_DAYS, "a time is out of range")
        covariates[record.name] = Covariate(**asdict(record))
    return covariates


def _check_typical_and_range(known: Covariate) -> None:
    typical = known.typical
    require(max(-known.low, known.high) <= LARGEST, "a covariate's range is too large")
    if known.levels:
        require(typical in known.levels, "a typical level is not a level")
    elif known.names:
        fits = isinstance(typical, tuple) and len(typical) == len(known.names)
        require(fits, "a matrix's medians do not fit its columns")
    else:
        fits = isinstance(typical, int | float) and known.low <= typical <= known.high
        require(fits, "a median is out of range")


def _read_feature(record: FeatureRecord) -> Feature:
    check_levels(record.levels, record.names)
    has_one = bool(record.levels) != bool(record.names)
    require(has_one, "a feature must have either levels or columns")
    one_range_each = len(record.low) == len(record.high) == len(record.names)
    require(one_range_each, "a feature's ranges do not fit its columns")
    require(np.less(record.low, record.high).all(), "a range is empty")
    fields = asdict(record)
    del fields["expression"]
    return Feature(**fields)


def _read_linear(record: LinearRecord, features: dict[str, Feature]) -> LinearSpec:
    check_levels(record.features, record.names)
    crossed = [features[label] for label in record.features]
    parts = list(zip(crossed, record.codings, strict=True))
    columns = prod(_checked_width(feature, coding) for feature, coding in parts)
    require(columns == len(record.names), "a term's names do not fit its columns")
    codings = tuple(_read_coding(coding, len(feature.levels)) for feature, coding in parts)
    return LinearSpec(record.label, record.features, codings, record.names)


def _checked_width(feature: Feature, coding: CodingRecord | None) -> int:
    """Numbers have no coding. A factor's has a column for each level, or for all but one."""
    problem = "a coding does not fit its feature"
    levels = len(feature.levels)
    if coding is None:
        require(levels == 0, problem)
        return len(feature.names)
    require(max(levels - 1, 1) <= coding.width <= levels, problem)
    return coding.width


def _read_coding(record: CodingRecord | None, levels: int) -> Array | None:
    if record is None:
        return None
    coding = np.zeros((levels, record.width))
    problem = "a coding is out of range"
    require(len(record.cells) == len(record.values) <= coding.size, problem)
    require(max(record.cells, default=0) < coding.size, problem)
    coding.flat[record.cells] = record.values
    return coding
