"""The saved form of the correlation between a person's z-scores."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from msgspec import Meta

from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.formula import Layout
from qgrowth.references.tracking.correlation import PARTS, Correlation
from qgrowth.storage.records import Count, Matrix, Number, Record, Text, read_array, require
from qgrowth.storage.terms import Degree, Knots, read_knots
from qgrowth.terms.bases import SplineBasis

# Beyond this, the logs of the three SDs could make a covariance singular to rounding.
LARGEST_LOG = 8


class TrackingRecord(Record):
    id: Text
    variable: Text
    knots: Knots
    degree: Degree
    coefs: Matrix
    power: Annotated[float, Meta(gt=0, le=2)]
    longest_gap: Number
    n_people: Count
    n_visits: Count


def write_tracking(correlation: Correlation) -> TrackingRecord:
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
    )


def read_tracking(record: TrackingRecord, layout: Layout) -> Correlation:
    require(layout.covariates[record.variable].kind in RANGED_KINDS, "tracking's age is no number")
    knots, degree = read_knots(record.knots, record.degree), record.degree
    basis = SplineBasis(record.variable, knots, degree, knots[degree], knots[-degree - 1])
    coefs = read_array(record.coefs, "tracking", len(PARTS), basis.size)
    require((np.abs(coefs[1:-1]) <= LARGEST_LOG).all(), "tracking is out of range")
    counts = record.n_people, record.n_visits
    return Correlation(record.id, basis, coefs, record.power, record.longest_gap, *counts)
