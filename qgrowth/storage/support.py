"""The saved form of what a chart remembers of its training covariates."""

from __future__ import annotations

from math import prod
from typing import Annotated

import numpy as np
from msgspec import Meta, field

from qgrowth.arrays import Array
from qgrowth.curves.pspline import Spline
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.curves.support.axes import Axis, GroupAxis, NumberAxis
from qgrowth.curves.support.region import LARGEST_GRID, Occupancy
from qgrowth.curves.support.support import Support
from qgrowth.curves.support.trends import Trend, group_count
from qgrowth.formula import Covariate, Layout
from qgrowth.storage.records import Items, Number, Record, Text, read_array, require
from qgrowth.storage.terms import Degree, Knots, read_knots

# A convention, far beyond any sound fit: it keeps a default table under about 50,000 rows.
MOST_BULK_WIDTHS = 1_000

Cells = Annotated[int, Meta(ge=1, le=2**62)]


class AxisRecord(Record):
    values: Items[Number]
    """A number's knots, or a group's codes."""
    most_cells: Cells | None
    """None for a group."""


class OccupancyRecord(Record):
    names: Annotated[tuple[Text, ...], Meta(min_length=1, max_length=3)]
    shape: Annotated[tuple[Cells, ...], Meta(max_length=3)]
    filled: Annotated[str, Meta(pattern="^[01]*$", max_length=LARGEST_GRID)]
    """A digit for each cell, the last axis varying fastest."""


class SplineRecord(Record):
    knots: Knots
    degree: Degree
    coefs: list[Number]


class TrendRecord(Record):
    along: Text
    by: Items[Text]
    splines: Items[SplineRecord]


class SupportRecord(Record):
    nominal: dict[Text, tuple[Number, Number]]
    whole_values: dict[Text, Items[Number]]
    axes: dict[Text, AxisRecord]
    occupancies: Items[OccupancyRecord]
    trends: dict[Text, TrendRecord]
    trimmed: dict[Text, tuple[Number, Number]] = field(default_factory=dict)
    gaps: dict[Text, Items[Number]] = field(default_factory=dict)
    """By covariate, the start and the end of each gap in turn."""
    tabulated: bool = False


def write_support(support: Support) -> SupportRecord:
    return SupportRecord(
        nominal=support.nominal,
        trimmed=support.trimmed,
        whole_values={name: _flat(values) for name, values in support.whole_values.items()},
        axes={name: _write_axis(axis) for name, axis in support.axes.items()},
        occupancies=tuple(_write_occupancy(occupancy) for occupancy in support.occupancies),
        trends={name: _write_trend(trend) for name, trend in support.trends.items()},
        gaps={name: _flat(gaps) for name, gaps in support.gaps.items()},
        tabulated=support.tabulated,
    )


def _flat(values: Array) -> tuple[float, ...]:
    return tuple(values.astype(float).ravel().tolist())


def _write_axis(axis: Axis) -> AxisRecord:
    if isinstance(axis, GroupAxis):
        return AxisRecord(_flat(axis.values), None)
    return AxisRecord(_flat(axis.knots), axis.most_cells)


def _write_occupancy(occupancy: Occupancy) -> OccupancyRecord:
    digits = np.where(occupancy.filled.ravel(), "1", "0")
    return OccupancyRecord(occupancy.names, occupancy.filled.shape, "".join(digits))


def _write_trend(trend: Trend) -> TrendRecord:
    splines = tuple(write_spline(spline) for spline in trend.splines)
    return TrendRecord(trend.along, trend.by, splines)


def write_spline(spline: Spline) -> SplineRecord:
    return SplineRecord(spline.knots.tolist(), spline.degree, spline.coefs.tolist())


def read_support(record: SupportRecord, layout: Layout) -> Support:
    covariates = layout.covariates
    for by_name in record.nominal, record.trimmed, record.whole_values, record.trends, record.gaps:
        for name in by_name:
            require(covariates[name].kind in RANGED_KINDS, f"{name} is not numeric")
    for name, (low, high) in record.trimmed.items():
        known = covariates[name]
        require(known.low <= low < high <= known.high, "a trimmed range is too long")
    for name, nominal in record.nominal.items():
        _check_nominal(nominal, covariates[name], record.trimmed.get(name))

    axes = {name: _read_axis(axis, covariates[name]) for name, axis in record.axes.items()}
    return Support(
        nominal=record.nominal,
        trimmed=record.trimmed,
        whole_values={name: _ascending(values) for name, values in record.whole_values.items()},
        axes=axes,
        occupancies=tuple(_read_occupancy(occupancy, axes) for occupancy in record.occupancies),
        gaps={name: _read_gaps(ends) for name, ends in record.gaps.items()},
        trends={name: _read_trend(trend, axes) for name, trend in record.trends.items()},
        tabulated=record.tabulated,
    )


def _check_nominal(
    nominal: tuple[float, float], known: Covariate, trimmed: tuple[float, float] | None
) -> None:
    """Refuse a nominal range that is shorter than the data's, or reaches absurdly far beyond it."""
    require(nominal[0] <= known.low and known.high <= nominal[1], "a nominal range is too short")
    ends = (known.low, known.high)
    bulk = trimmed or ends
    for nominal_end, end, bulk_end in zip(nominal, ends, bulk, strict=True):
        allowed = known.high - known.low
        if bulk_end == end:
            # A default table runs to this end, in steps that suit the bulk of the data.
            allowed = min(allowed, MOST_BULK_WIDTHS * (bulk[1] - bulk[0]))
        require(abs(nominal_end - end) <= allowed, "a nominal range is too long")


def _ascending(values: tuple[float, ...]) -> Array:
    require(values and (np.diff(values) > 0).all(), "an axis is empty or out of order")
    return np.array(values, dtype=float)


def _read_gaps(ends: tuple[float, ...]) -> Array:
    require(len(ends) % 2 == 0, "a gap has no end")
    require((np.diff(ends) >= 0).all(), "the gaps are out of order")
    return np.array(ends, dtype=float).reshape(-1, 2)


def _read_axis(record: AxisRecord, known: Covariate) -> Axis:
    require(known.kind != "matrix", "a matrix has an axis")
    values = _ascending(record.values)
    if record.most_cells is None:
        return GroupAxis(values)
    return NumberAxis(values, record.most_cells)


def _read_occupancy(record: OccupancyRecord, axes: dict[str, Axis]) -> Occupancy:
    problem = "the region with data does not fit its axes"
    require(len(record.names) == len(record.shape), problem)
    require(prod(record.shape) == len(record.filled), problem)
    for name, size in zip(record.names, record.shape, strict=True):
        axis = axes[name]
        if isinstance(axis, GroupAxis):
            require(size == len(axis.values), problem)
    filled = np.array(list(record.filled)) == "1"
    return Occupancy(record.names, filled.reshape(record.shape))


def _read_trend(record: TrendRecord, axes: dict[str, Axis]) -> Trend:
    problem = "a trend is malformed"
    require(isinstance(axes[record.along], NumberAxis), problem)
    for name in record.by:
        require(isinstance(axes[name], GroupAxis), problem)
    require(len(record.splines) == group_count(axes, record.by), problem)
    splines = tuple(read_spline(spline) for spline in record.splines)
    return Trend(record.along, record.by, splines)


def read_spline(record: SplineRecord) -> Spline:
    knots = read_knots(record.knots, record.degree)
    coefs = read_array(record.coefs, "a spline", len(knots) - record.degree - 1)
    return Spline(knots, record.degree, coefs)
