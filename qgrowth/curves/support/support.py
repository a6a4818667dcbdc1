"""What a chart remembers of its training covariates."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.support.axes import Axis, GroupAxis
from qgrowth.curves.support.region import Occupancy
from qgrowth.curves.support.trends import Trend
from qgrowth.formula import Columns, Covariate


@dataclass(frozen=True, eq=False)
class Support:
    """Summaries of the training covariates. By default nothing is known beyond their ranges."""

    nominal: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each numeric covariate's range, with the gaps that sampling leaves at its ends."""
    trimmed: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each covariate that has codes or stray values at an end, the range of the others."""
    whole_values: dict[str, Array] = field(default_factory=dict)
    """The values of each numeric column that has only two or three, all whole."""
    axes: dict[str, Axis] = field(default_factory=dict)
    occupancies: tuple[Occupancy, ...] = ()
    trends: dict[str, Trend] = field(default_factory=dict)
    """The covariates whose typical value varies with the main covariate or with a group."""

    def range(self, known: Covariate) -> tuple[float, float]:
        """The range in which a numeric covariate counts as inside the data."""
        return self.nominal.get(known.name, (known.low, known.high))

    def bulk(self, known: Covariate) -> tuple[float, float]:
        """The observed range of a numeric covariate, without values far from all others."""
        return self.trimmed.get(known.name, (known.low, known.high))

    def lacks(self, columns: Columns, count: int) -> Array:
        """Which complete rows lie in a gap of the data, in one covariate or in several together."""
        empty = np.zeros(count, dtype=bool)
        places = {name: axis.place(columns[name]) for name, axis in self.axes.items()}
        for name, axis in self.axes.items():
            if isinstance(axis, GroupAxis):
                empty |= places[name] < 0
        for occupancy in self.occupancies:
            empty |= occupancy.empty_at(self.axes, places)
        return empty
