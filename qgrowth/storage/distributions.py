"""The saved form of a published table, and of a chart's adaptations to new sites."""

from __future__ import annotations

from math import prod
from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy import special

from qgrowth.curves.curves import Curves, Distribution
from qgrowth.references.adaptation import Adaptation
from qgrowth.references.tables.form import FAMILIES, POSITIVE_PARAMETERS, Form
from qgrowth.references.tables.groups import Grid, Group
from qgrowth.references.tables.published import PublishedTable
from qgrowth.storage.records import Items, Matrix, Number, Record, Text, read_array, require

# Limits that no real adaptation nears, and within which its arithmetic stays finite.
LARGEST_FACTOR = 1e12
MOST_ADAPTATIONS = 20


class GroupRecord(Record):
    """The fields of `Group`, with the cells column by column."""

    ages: list[Number]
    columns: Matrix


class GridRecord(Record):
    """The fields of `Grid`."""

    heights: list[Number]
    lines: list[GroupRecord]


class PublishedRecord(Record):
    """The fields of `PublishedTable` and of its `Form`."""

    along: Text | None
    factors: Items[Text]
    groups: list[GroupRecord]
    z: list[Number] | None
    who_tails: bool
    cdc_tails: bool = False
    family: Text | None = None
    delta: bool = False
    across: Text | None = None
    """The second axis. A table that has one has `grids` in place of `groups`."""
    grids: tuple[GridRecord, ...] = ()
    guarded: bool = False


class AdaptationRecord(Record):
    """The fields of `Adaptation`."""

    by: Text | None
    shift: list[Annotated[float, Meta(ge=-LARGEST_FACTOR, le=LARGEST_FACTOR)]]
    scale: list[Annotated[float, Meta(ge=1 / LARGEST_FACTOR, le=LARGEST_FACTOR)]]
    uses_intervals: bool = False


class DistributionRecord(Record):
    """A table in place of the coefficients, if any, and then the adaptations in their order."""

    table: PublishedRecord | None
    adaptations: Annotated[list[AdaptationRecord], Meta(max_length=MOST_ADAPTATIONS)]


def write_distribution(distribution: Distribution) -> DistributionRecord:
    # Each adaptation wraps the one before, so they are met in reverse order.
    adaptations: list[AdaptationRecord] = []
    while isinstance(distribution, Adaptation):
        shift = distribution.shift.tolist()
        scale = distribution.scale.tolist()
        saved = AdaptationRecord(distribution.by, shift, scale, distribution.uses_intervals)
        adaptations.insert(0, saved)
        distribution = distribution.original
    if distribution.of_model:
        return DistributionRecord(None, adaptations)
    assert isinstance(distribution, PublishedTable)
    return DistributionRecord(_write_table(distribution), adaptations)


def _write_table(table: PublishedTable) -> PublishedRecord:
    form = table.form
    along = table.axes[0] if table.axes else None
    across = table.axes[1] if len(table.axes) > 1 else None
    groups = []
    grids = []
    for group in table.groups:
        if isinstance(group, Grid):
            lines = [_write_group(line) for line in group.lines]
            grids.append(GridRecord(group.heights.tolist(), lines))
        else:
            groups.append(_write_group(group))
    return PublishedRecord(
        along=along,
        factors=table.factors,
        groups=groups,
        z=None if form.z is None else form.z.tolist(),
        who_tails=form.tails == "who",
        cdc_tails=form.tails == "cdc",
        family=form.family,
        delta=form.delta,
        across=across,
        grids=tuple(grids),
        guarded=table.guarded,
    )


def _write_group(group: Group) -> GroupRecord:
    return GroupRecord(group.ages.tolist(), group.cells.T.tolist())


def read_distribution(record: DistributionRecord, curves: Curves) -> Distribution:
    distribution = curves.distribution
    if record.table is not None:
        distribution = _read_table(record.table, curves)
    for saved in record.adaptations:
        level_count = 1 if saved.by is None else len(curves.layout.features[saved.by].levels)
        require(level_count, "an adaptation does not fit its feature")
        shift, scale = read_array([saved.shift, saved.scale], "an adaptation", 2, level_count)
        distribution = Adaptation(shift, scale, saved.by, distribution, saved.uses_intervals)
    return distribution


def _read_table(record: PublishedRecord, curves: Curves) -> PublishedTable:
    form = _read_form(record, curves)
    axes = tuple(name for name in (record.along, record.across) if name is not None)
    groups: tuple[Group | Grid, ...]
    if len(axes) == 2:
        groups = tuple(_read_grid(grid, form) for grid in record.grids)
    else:
        groups = tuple(_read_group(group, form) for group in record.groups)

    features = curves.layout.features
    axes_are_numeric = all(len(features[name].names) == 1 for name in axes)
    group_count = prod(len(features[name].levels) for name in record.factors)
    fits = axes_are_numeric and 0 < group_count == len(groups)
    require(fits, "the table does not fit its features")

    table = PublishedTable(form, axes, record.factors, groups, record.guarded)
    require(form.z is None or np.ptp(table.cells, axis=1).any(), "the table is flat")
    return table


def _read_form(record: PublishedRecord, curves: Curves) -> Form:
    require(not (record.who_tails and record.cdc_tails), "the table has two kinds of tail")
    require(record.family in (None, *FAMILIES), "the table's family is unknown")
    tails = None
    if record.who_tails:
        tails = "who"
    elif record.cdc_tails:
        tails = "cdc"
    if record.z is None:
        return Form(family=record.family, tails=tails, delta=record.delta)

    has_parameters = record.family or record.delta or record.cdc_tails
    require(not has_parameters, "the table has both centiles and parameters")
    z = np.array(record.z)
    fits = 1 < len(z) == len(curves.tau) and (np.diff(z) > 0).all()
    require(fits and np.allclose(special.ndtr(z), curves.tau), "the table does not fit tau")
    return Form(z=z, tails=tails)


def _read_grid(record: GridRecord, form: Form) -> Grid:
    heights = read_array(record.heights, "the table's grid", len(record.lines))
    require(len(heights) > 1 and (np.diff(heights) > 0).all(), "the table's grid is not ascending")
    return Grid(heights, tuple(_read_group(line, form) for line in record.lines))


def _read_group(record: GroupRecord, form: Form) -> Group:
    ages = np.array(record.ages)
    require(len(ages) and (np.diff(ages) >= 0).all(), "the table's ages are not ascending")
    cells = read_array(record.columns, "the table", form.width, len(ages)).T
    if form.z is not None:
        require((np.diff(cells) >= 0).all(), "the table's centiles cross")
        return Group(ages, cells)

    for parameter, column in zip(form.parameters, cells.T, strict=True):
        if parameter in POSITIVE_PARAMETERS:
            require((column > 0).all(), f"the table's {parameter} is not positive")
    require(form.reaches_tails(cells).all(), "the table stops short of its tails")
    return Group(ages, cells)
