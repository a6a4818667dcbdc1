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
    values: list[Finite]


class LinearRecord(Record):
    label: Name
    features: Items[Name]
    codings: Items[CodingRecord | None]
    names: Items[Name]


class LayoutRecord(Record):
    formula: Name
    response: Name
    response_expression: ExpressionRecord
    response_inputs: Items[CovariateRecord]
    covariates: Items[CovariateRecord]
    features: Annotated[list[FeatureRecord], Meta(max_length=4 * limits.TERMS)]
    linear: Annotated[list[LinearRecord], Meta(max_length=limits.UNPENALISED_COLUMNS)]


def write_layout(layout: Layout) -> LayoutRecord:
    return LayoutRecord(
        formula=layout.formula,
        response=layout.response,
        response_expression=write_expression(layout.response_expression, layout.response),
        response_inputs=tuple(CovariateRecord(**vars(c)) for c in layout.response_inputs.values()),
        covariates=tuple(CovariateRecord(**vars(c)) for c in layout.covariates.values()),
        features=[
            FeatureRecord(**vars(f), expression=write_expression(layout.expressions[label], label))
            for label, f in layout.features.items()
        ],
        linear=[_write_linear(term) for term in layout.linear],
    )


def _write_linear(term: LinearSpec) -> LinearRecord:
    codings = tuple(None if coding is None else _write_coding(coding) for coding in term.codings)
    return LinearRecord(term.label, term.features, codings, term.names)


def _write_coding(coding: Array) -> CodingRecord:
    cells = np.flatnonzero(coding)
    return CodingRecord(coding.shape[1], cells.tolist(), coding.flat[cells].tolist())


def read_layout(record: LayoutRecord) -> Layout:
    covariates = _read_covariates(record.covariates)
    for covariate in covariates.values():
        _check_typical_and_range(covariate)
    response_inputs, reader = _read_covariates(record.response_inputs), ExpressionReader()
    response_expression = reader.read(record.response_expression, response_inputs, 1)
    features, expressions = {}, {}
    for saved in record.features:
        require(saved.label not in features, "a feature is repeated")
        features[saved.label] = _read_feature(saved)
        expressions[saved.label] = reader.read(saved.expression, covariates, len(saved.names))
        listed = expressions[saved.label].names() == saved.covariates
        require(listed, "a feature lists the wrong covariates")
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
    for record in records:
        kind, low, high = record.kind, record.low, record.high
        check_levels(record.levels, record.names)
        require(bool(record.levels) == (kind == "categorical"), "levels do not fit their column")
        require(bool(record.names) == (kind == "matrix"), "names do not fit their column")
        require(low <= high, "a range is reversed")
        require(kind not in ("date", "duration") or max(-low, high) < 1e8, "a time is out of range")
    return {record.name: Covariate(**asdict(record)) for record in records}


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
    levels, names, low, high = record.levels, record.names, record.low, record.high
    check_levels(levels, names)
    require(bool(levels) != bool(names), "a feature must have either levels or columns")
    require(len(low) == len(high) == len(names), "a feature's ranges do not fit its columns")
    require(np.less(low, high).all(), "a range is empty")
    return Feature(**{key: value for key, value in asdict(record).items() if key != "expression"})


def _read_linear(record: LinearRecord, features: dict[str, Feature]) -> LinearSpec:
    check_levels(record.features, record.names)
    parts = list(zip((features[label] for label in record.features), record.codings, strict=True))
    for feature, coding in parts:
        rows = len(feature.levels)
        fits = not rows if coding is None else max(rows - 1, 1) <= coding.width <= rows
        require(fits, "a coding does not fit its feature")
    widths = [len(feature.names) if coding is None else coding.width for feature, coding in parts]
    require(prod(widths) == len(record.names), "a term's names do not fit its columns")
    codings = tuple(None if c is None else _read_coding(c, len(f.levels)) for f, c in parts)
    return LinearSpec(record.label, record.features, codings, record.names)


def _read_coding(record: CodingRecord, rows: int) -> Array:
    coding = np.zeros((rows, record.width))
    fits = len(record.cells) == len(record.values) <= coding.size
    require(fits and max(record.cells, default=0) < coding.size, "a coding is out of range")
    coding.flat[record.cells] = record.values
    return coding
