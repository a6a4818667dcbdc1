"""One group's bands, with their limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows
from qgrowth.references.intervals.groups import Group
from qgrowth.references.intervals.mixture import Mixture


@dataclass(frozen=True, eq=False)
class BandedGroup:
    """A band holds from one edge up to, but not including, the next. None is empty."""

    group: Group
    edges: Array
    mixture: Mixture

    @property
    def starts(self) -> Array:
        return self.edges[:-1]

    @property
    def ends(self) -> Array:
        return self.edges[1:]

    @cached_property
    def located(self) -> CovariateRows:
        """The covariates at the mixture's nodes."""
        return self.group.locate(self.mixture.ages)

    @cached_property
    def underlying_limits(self) -> Array:
        return self.mixture.limits(self.starts, self.ends)

    @property
    def limits(self) -> Array:
        """(bands, 2), as they are reported."""
        return self.mixture.reported(self.underlying_limits)

    @cached_property
    def departures(self) -> Array:
        return self.mixture.departures(self.starts, self.ends, self.underlying_limits)
