"""The saved form of the correlation between a person's z-scores."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from msgspec import Meta

from qgrowth import limits
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.formula import Layout
from qgrowth.references.tracking.correlation import Correlation
from qgrowth.references.tracking.matrix import check_correlations
from qgrowth.references.tracking.smooth import LARGEST_LOG, PARTS, SmoothCorrelation
from qgrowth.references.tracking.tabulated import TabulatedCorrelation
from qgrowth.storage.records import Count, Matrix, Number, Record, Text, read_array, require
from qgrowth.storage.terms import Degree, Knots, read_knots
from qgrowth.terms.bases import SplineBasis


class TrackingRecord(Record):
    """A correlation that was estimated from a cohort."""

    id: Text
    variable: Text
    knots: Knots
    degree: Degree
    coefs: Matrix
    power: Annotated[float, Meta(gt=0, le=2)]
    longest_gap: Number
    n_people: Count
    n_visits: Count
    shortest_gap: Number = 0.0
    uses_intervals: bool = False


class TrackingTableRecord(Record):
    """A published matrix of correlations."""

    id: Text
    variable: Text
    ages: Annotated[list[Number], Meta(min_length=2, max_length=limits.TABULATED_AGES)]
    correlation: Matrix


def write_tracking(
    correlation: Correlation | None,
) -> tuple[TrackingRecord | None, TrackingTableRecord | None]:
    """The file's `tracking` and `tracking_table`, of which at most one is set."""
    if isinstance(correlation, SmoothCorrelation):
        return _write_smooth(correlation), None
    if isinstance(correlation, TabulatedCorrelation):
        return None, _write_table(correlation)
    return None, None


def read_tracking(
    smooth: TrackingRecord | None, table: TrackingTableRecord | None, layout: Layout
) -> Correlation | None:
    record = smooth or table
    if record is None:
        return None
    require(smooth is None or table is None, "it has two kinds of tracking")
    require(layout.covariates[record.variable].kind in RANGED_KINDS, "tracking's age is no number")
    if isinstance(record, TrackingRecord):
        return _read_smooth(record)
    return _read_table(record)


def _write_smooth(correlation: SmoothCorrelation) -> TrackingRecord:
    return TrackingRecord(
        id=correlation.id,
        variable=correlation.variable,
        knots=correlation.basis.knots.tolist(),
        degree=correlation.basis.degree,
        coefs=correlation.coefs.tolist(),
        power=correlation.power,
        longest_gap=correlation.longest_gap,
        n_people=correlation.n_people,
        n_visits=correlation.n_visits,
        shortest_gap=correlation.shortest_gap,
        uses_intervals=correlation.uses_intervals,
    )


def _read_smooth(record: TrackingRecord) -> SmoothCorrelation:
    degree = record.degree
    knots = read_knots(record.knots, degree)
    basis = SplineBasis(record.variable, knots, degree, knots[degree], knots[-degree - 1])
    coefs = read_array(record.coefs, "tracking", len(PARTS), basis.size)
    log_sds = coefs[1:-1]
    require((np.abs(log_sds) <= LARGEST_LOG).all(), "tracking is out of range")
    return SmoothCorrelation(
        id=record.id,
        variable=record.variable,
        shortest_gap=record.shortest_gap,
        longest_gap=record.longest_gap,
        uses_intervals=record.uses_intervals,
        basis=basis,
        coefs=coefs,
        power=record.power,
        n_people=record.n_people,
        n_visits=record.n_visits,
    )


def _write_table(correlation: TabulatedCorrelation) -> TrackingTableRecord:
    return TrackingTableRecord(
        id=correlation.id,
        variable=correlation.variable,
        ages=correlation.ages.tolist(),
        correlation=correlation.matrix.tolist(),
    )


def _read_table(record: TrackingTableRecord) -> TabulatedCorrelation:
    ages = np.array(record.ages)
    require((np.diff(ages) > 0).all(), "tracking's ages are not ascending")
    matrix = read_array(record.correlation, "tracking", len(ages), len(ages))
    require((matrix == matrix.T).all(), "tracking's correlations are not symmetric")
    check_correlations(matrix, [f"{age:g}" for age in ages])
    return TabulatedCorrelation.of(record.id, record.variable, ages, matrix)
