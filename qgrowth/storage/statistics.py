"""The saved form of what a summary reports."""

from __future__ import annotations

from typing import Annotated, Any, TypeAlias

from msgspec import Meta
from msgspec.structs import asdict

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

# Every kind of result has these. A method may add its own.
NEEDED_TABLES = {"params", "lambdas", "edf"}
NEEDED_TOTALS = {"loss", "objective"}

Lines: TypeAlias = Annotated[
    dict[Text, Text], Meta(max_length=limits.TERMS + limits.SPLINE_COLUMNS)
]


class TableRecord(Record):
    """For each tau, a list with a value for each label."""

    labels: Items[Text]
    values: list[list[AnyNumber]]


class StatisticsRecord(Record):
    """The fields of `FitStatistics`."""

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
    tables = {}
    for name, (labels, values) in statistics.tables.items():
        tables[name] = TableRecord(labels, write_array(values.T))
    totals = {name: write_array(values) for name, values in statistics.totals.items()}
    fields: dict[str, Any] = vars(statistics) | {"tables": tables, "totals": totals}
    return StatisticsRecord(**fields)


def read_statistics(record: StatisticsRecord, n_tau: int) -> FitStatistics:
    complete = NEEDED_TABLES.issubset(record.tables) and NEEDED_TOTALS.issubset(record.totals)
    require(complete, "a table of the record is missing")
    tables = {}
    for name, table in record.tables.items():
        by_tau = read_array(table.values, "a table", n_tau, len(table.labels))
        tables[name] = (table.labels, by_tau.T)
    totals = {name: read_array(values, "a total", n_tau) for name, values in record.totals.items()}
    fields: dict[str, Any] = asdict(record) | {"tables": tables, "totals": totals}
    return FitStatistics(**fields)
