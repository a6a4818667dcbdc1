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


def write_support(support: Support) -> SupportRecord:
    return SupportRecord(
        nominal=support.nominal,
        trimmed=support.trimmed,
        whole_values={name: tuple(x.tolist()) for name, x in support.whole_values.items()},
        axes={name: _write_axis(axis) for name, axis in support.axes.items()},
        occupancies=tuple(map(_write_occupancy, support.occupancies)),
        trends={
            name: TrendRecord(trend.along, trend.by, tuple(map(write_spline, trend.splines)))
            for name, trend in support.trends.items()
        },
    )


def _write_axis(axis: Axis) -> AxisRecord:
    if isinstance(axis, GroupAxis):
        return AxisRecord(tuple(map(float, axis.values)), None)
    return AxisRecord(tuple(axis.knots.tolist()), axis.most_cells)


def _write_occupancy(occupancy: Occupancy) -> OccupancyRecord:
    filled = "".join(np.where(occupancy.filled.ravel(), "1", "0"))
    return OccupancyRecord(occupancy.names, occupancy.filled.shape, filled)


def write_spline(spline: Spline) -> SplineRecord:
    return SplineRecord(spline.knots.tolist(), spline.degree, spline.coefs.tolist())


def read_support(record: SupportRecord, layout: Layout) -> Support:
    known = layout.covariates
    for name in (*record.nominal, *record.trimmed, *record.whole_values, *record.trends):
        require(known[name].kind in RANGED_KINDS, f"{name} is not numeric")
    for name, (low, high) in record.nominal.items():
        require(low <= known[name].low and known[name].high <= high, "a nominal range is too short")
    for name, (low, high) in record.trimmed.items():
        require(known[name].low <= low < high <= known[name].high, "a trimmed range is too long")
    for name, nominal in record.nominal.items():
        _check_overhang(nominal, known[name], record.trimmed.get(name))
    axes = {name: _read_axis(axis, known[name]) for name, axis in record.axes.items()}
    return Support(
        nominal=record.nominal,
        trimmed=record.trimmed,
        whole_values={name: _ascending(values) for name, values in record.whole_values.items()},
        axes=axes,
        occupancies=tuple(_read_occupancy(occupancy, axes) for occupancy in record.occupancies),
        trends={name: _read_trend(trend, axes) for name, trend in record.trends.items()},
    )


def _check_overhang(
    nominal: tuple[float, float], known: Covariate, trimmed: tuple[float, float] | None
) -> None:
    """Refuse a nominal range that reaches absurdly far beyond the data."""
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


def _read_axis(record: AxisRecord, known: Covariate) -> Axis:
    require(known.kind != "matrix", "a matrix has an axis")
    values = _ascending(record.values)
    return GroupAxis(values) if record.most_cells is None else NumberAxis(values, record.most_cells)


def _read_occupancy(record: OccupancyRecord, axes: dict[str, Axis]) -> Occupancy:
    fits = len(record.names) == len(record.shape) and prod(record.shape) == len(record.filled)
    for name, size in zip(record.names, record.shape, strict=False):
        fits &= not isinstance(axis := axes[name], GroupAxis) or size == len(axis.values)
    require(fits, "the region with data does not fit its axes")
    return Occupancy(record.names, (np.array(list(record.filled)) == "1").reshape(record.shape))


def _read_trend(record: TrendRecord, axes: dict[str, Axis]) -> Trend:
    kinds = [type(axes[name]) for name in (record.along, *record.by)]
    fits = kinds == [NumberAxis, *[GroupAxis] * len(record.by)]
    require(fits and len(record.splines) == group_count(axes, record.by), "a trend is malformed")
    return Trend(record.along, record.by, tuple(map(read_spline, record.splines)))


def read_spline(record: SplineRecord) -> Spline:
    knots = read_knots(record.knots, record.degree)
    coefs = read_array(record.coefs, "a spline", len(knots) - record.degree - 1)
    return Spline(knots, record.degree, coefs)
