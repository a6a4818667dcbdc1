"""The saved form of a published table, and of a chart's adaptations to new sites."""

from __future__ import annotations

from math import prod
from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves, Distribution
from qgrowth.references.adaptation import Adaptation
from qgrowth.references.tables.published import Group, PublishedTable, reaches_three_sd
from qgrowth.storage.records import Items, Matrix, Number, Record, Text, read_array, require


class GroupRecord(Record):
    ages: list[Number]
    columns: Matrix


class PublishedRecord(Record):
    along: Text | None
    factors: Items[Text]
    groups: list[GroupRecord]
    z: list[Number] | None
    who_tails: bool


class AdaptationRecord(Record):
    by: Text | None
    shift: list[Annotated[float, Meta(ge=-1e12, le=1e12)]]
    scale: list[Annotated[float, Meta(ge=1e-12, le=1e12)]]


class DistributionRecord(Record):
    """A table in place of the coefficients, if any, and then the adaptations in their order."""

    table: PublishedRecord | None
    adaptations: Annotated[list[AdaptationRecord], Meta(max_length=20)]


def write_distribution(distribution: Distribution | None) -> DistributionRecord:
    adaptations: list[AdaptationRecord] = []
    while isinstance(distribution, Adaptation):
        shift, scale = distribution.shift.tolist(), distribution.scale.tolist()
        adaptations.insert(0, AdaptationRecord(distribution.by, shift, scale))
        distribution = distribution.original
    if distribution is None:
        return DistributionRecord(None, adaptations)
    assert isinstance(distribution, PublishedTable)
    return DistributionRecord(_write_table(distribution), adaptations)


def _write_table(table: PublishedTable) -> PublishedRecord:
    groups = [GroupRecord(group.ages.tolist(), group.cells.T.tolist()) for group in table.groups]
    z = None if table.z is None else table.z.tolist()
    return PublishedRecord(table.along, table.factors, groups, z, table.who_tails)


def read_distribution(record: DistributionRecord, curves: Curves) -> Distribution | None:
    distribution: Distribution | None = _read_table(record.table, curves) if record.table else None
    for saved in record.adaptations:
        count = 1 if saved.by is None else len(curves.layout.features[saved.by].levels)
        require(count, "an adaptation does not fit its feature")
        shift, scale = read_array([saved.shift, saved.scale], "an adaptation", 2, count)
        distribution = Adaptation(shift, scale, saved.by, distribution)
    return distribution


def _read_table(record: PublishedRecord, curves: Curves) -> PublishedTable:
    features = curves.layout.features
    count = prod(len(features[name].levels) for name in record.factors)
    numeric = record.along is None or len(features[record.along].names) == 1
    require(numeric and 0 < count == len(record.groups), "the table does not fit its features")
    z = None if record.z is None else np.array(record.z)
    if z is not None:
        fits = 1 < len(z) == len(curves.tau) and (np.diff(z) > 0).all()
        require(fits and np.allclose(special.ndtr(z), curves.tau), "the table does not fit tau")
    groups = tuple(_read_group(group, z, record.who_tails) for group in record.groups)
    require(z is None or any(np.ptp(g.cells, axis=1).any() for g in groups), "the table is flat")
    return PublishedTable(record.along, record.factors, groups, z, record.who_tails)


def _read_group(record: GroupRecord, z: Array | None, who_tails: bool) -> Group:
    ages = np.array(record.ages)
    require(len(ages) and (np.diff(ages) >= 0).all(), "the table's ages are not ascending")
    cells = read_array(record.columns, "the table", 3 if z is None else len(z), len(ages)).T
    if z is None:
        require((cells[:, 1:] > 0).all(), "the table's M or S is not positive")
        require(not who_tails or reaches_three_sd(cells).all(), "the table stops short of 3 SD")
    else:
        require((np.diff(cells) >= 0).all(), "the table's centiles cross")
    return Group(ages, cells)
