"""The saved form of what a summary reports."""

from __future__ import annotations

import dataclasses
from typing import Annotated, TypeAlias

from msgspec import Meta
from msgspec.structs import asdict, replace

from qgrowth import limits
from qgrowth.curves.statistics import FitStatistics
from qgrowth.storage.records import (
    AnyNumber,
    Count,
    Items,
    Record,
    Text,
    read_array,
    require,
    write_array,
)

NEEDED_TABLES = {"params", "lambdas", "edf"}
NEEDED_TOTALS = {"loss", "objective"}

Lines: TypeAlias = Annotated[
    dict[Text, Text], Meta(max_length=limits.TERMS + limits.SPLINE_COLUMNS)
]


class TableRecord(Record):
    labels: Items[Text]
    values: list[list[AnyNumber]]


class StatisticsRecord(Record):
    model: Text
    nobs: Annotated[int, Meta(ge=1, le=2**62)]
    n_missing: Count
    n_zero_weight: Count
    converged: bool
    tables: Annotated[dict[str, TableRecord], Meta(max_length=20)]
    totals: Annotated[dict[str, list[AnyNumber]], Meta(max_length=20)]
    notes: Lines
    constraints: Lines


def write_statistics(statistics: FitStatistics) -> StatisticsRecord:
    tables = {
        name: TableRecord(labels, write_array(values.T))
        for name, (labels, values) in statistics.tables.items()
    }
    totals = {name: write_array(values) for name, values in statistics.totals.items()}
    return replace(StatisticsRecord(**vars(statistics)), tables=tables, totals=totals)


def read_statistics(record: StatisticsRecord, n_tau: int) -> FitStatistics:
    complete = NEEDED_TABLES.issubset(record.tables) and NEEDED_TOTALS.issubset(record.totals)
    require(complete, "a table of the record is missing")
    tables = {
        name: (table.labels, read_array(table.values, "a table", n_tau, len(table.labels)).T)
        for name, table in record.tables.items()
    }
    totals = {name: read_array(values, "a total", n_tau) for name, values in record.totals.items()}
    return dataclasses.replace(FitStatistics(**asdict(record)), tables=tables, totals=totals)
