"""What a chart remembers of its training covariates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.support.axes import Axis, GroupAxis
from qgrowth.curves.support.exposure import Exposure
from qgrowth.curves.support.gaps import in_gaps
from qgrowth.curves.support.region import Occupancy
from qgrowth.curves.support.trends import Trend
from qgrowth.formula import Columns, Covariate


@dataclass(frozen=True, eq=False)
class Support:
    """Summaries of the training covariates. By default nothing is known beyond their ranges."""

    nominal: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each numeric covariate's range, with the gaps that sampling leaves at its ends."""
    trimmed: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each covariate that has codes or outliers at an end, the range of the other values."""
    whole_values: dict[str, Array] = field(default_factory=dict)
    """The values of each numeric column that has only two or three, all whole."""
    axes: dict[str, Axis] = field(default_factory=dict)
    occupancies: tuple[Occupancy, ...] = ()
    gaps: dict[str, Array] = field(default_factory=dict)
    """By covariate, the start and end of each wide gap between planned visits, (gaps, 2)."""
    trends: dict[str, Trend] = field(default_factory=dict)
    """The covariates whose typical value varies with the main covariate or with a group."""
    tabulated: bool = False
    """Whether the ranges are those of a published table, and so exact."""
    exposures: tuple[Exposure, ...] = ()
    """What a saved file would give away. It is not saved itself."""

    def range(self, known: Covariate) -> tuple[float, float]:
        """The range in which a numeric covariate counts as inside the data."""
        return self.nominal.get(known.name, (known.low, known.high))

    def bulk(self, known: Covariate) -> tuple[float, float]:
        """The observed range of a numeric covariate, without values far from all others."""
        return self.trimmed.get(known.name, (known.low, known.high))

    def lacks(self, columns: Columns, count: int) -> Array:
        """Which complete rows lie in a gap of the data, in one covariate or in several together."""
        lacking = np.zeros(count, dtype=bool)
        for _, rows in self.empty_regions(columns):
            lacking |= rows
        return lacking

    def empty_regions(self, columns: Columns) -> Iterator[tuple[tuple[str, ...], Array]]:
        """For each region without data, the covariates that define it and which rows lie in it."""
        for name, gaps in self.gaps.items():
            yield (name,), in_gaps(columns[name], gaps)

        in_grids = {name for occupancy in self.occupancies for name in occupancy.names}
        places = {}
        for name, axis in self.axes.items():
            if isinstance(axis, GroupAxis):
                places[name] = axis.place(columns[name])
                yield (name,), places[name] < 0
            elif name in in_grids:
                places[name] = axis.place(columns[name])

        for occupancy in self.occupancies:
            yield occupancy.names, occupancy.empty_at(self.axes, places)
