"""The distribution that a published table gives, at its rows and between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves, Distribution
from qgrowth.errors import warn
from qgrowth.references.tables.families import Centiles, RowDistributions
from qgrowth.references.tables.form import Form
from qgrowth.references.tables.groups import Grid, Group
from qgrowth.references.tables.lines import scores_with_lines, with_lines
from qgrowth.references.tables.tails import WHO_LIMIT_Z, WhoTails
from qgrowth.scores.blocks import order_added_lines
from qgrowth.scores.frozen.tables import FrozenFunction, function_of_table
from qgrowth.scores.quantile_function import QuantileFunction, Sign

# Values within this share of the table's average SD are tied: a tolerance of the arithmetic.
TIE = 1e-6
# A median that is continued downwards stops at this share of its last value, to stay positive.
LEAST_MEDIAN = 1e-3


@dataclass(frozen=True, eq=False)
class PublishedTable(Distribution):
    """A table of parameters, such as L, M and S, or of centiles."""

    form: Form
    axes: tuple[str, ...]
    """The one or two covariates to interpolate. With none, each group has one row, at age 0."""
    factors: tuple[str, ...]
    groups: tuple[Group | Grid, ...]
    """One for each combination of the factors' levels, the last varying fastest."""
    guarded: bool = True
    """False in a file of format 2, which keeps its numbers. There the median goes straight on past
    the table's ends, and the tails score a measurement of zero or less."""

    @cached_property
    def lines(self) -> list[Group]:
        """Every run of rows along the first axis."""
        lines: list[Group] = []
        for group in self.groups:
            lines.extend(group.lines if isinstance(group, Grid) else [group])
        return lines

    @cached_property
    def cells(self) -> Array:
        """The cells of all the table's rows."""
        return np.concatenate([line.cells for line in self.lines])

    def values(self, curves: Curves, located: CovariateRows, z: Array) -> Array:
        usable = located.usable
        cells, _ = self._cells_at(curves, located)
        z = np.broadcast_to(z, (len(usable), z.shape[-1]))[usable]
        values = self.distributions(cells).values(z)
        if self.guarded:
            values = np.maximum(values, self._least_value(cells))
        return _among_all(values, usable, np.nan)

    def scores(
        self, curves: Curves, located: CovariateRows, y: Array
    ) -> tuple[Array, Array, Array]:
        usable = located.usable
        cells, outside = self._cells_at(curves, located)
        y = y[usable]
        z = self.distributions(cells).scores(y[:, None])[:, 0]

        # A table of parameters has no outermost curves, so it is trusted as far as the WHO's are.
        if self.form.z is None:
            beyond = np.abs(z) > WHO_LIMIT_Z
            tied = np.zeros(len(y), dtype=bool)
        else:
            function = self._quantile_function(self.form.z, cells)
            lowest, highest = function.quantiles[np.searchsorted(function.z, self.form.z[[0, -1]])]
            beyond = (y < lowest - function.tolerance) | (y > highest + function.tolerance)
            _, tied = function.scores(y)

        if self.guarded:
            z[y <= self._least_value(cells)[:, 0]] = np.nan
        measured = ~np.isnan(y)
        impossible = measured & np.isnan(z)
        if impossible.any():
            self._warn_of_impossible(curves.layout.response, int(impossible.sum()))
        beyond |= impossible | (outside & measured)
        return (
            _among_all(z, usable, np.nan),
            _among_all(beyond, usable, False),
            _among_all(tied, usable, False),
        )

    def distributions(self, cells: Array) -> RowDistributions:
        """The distribution at each row of cells."""
        if self.form.z is None:
            return self.form.distributions(cells)
        centiles = Centiles(self._quantile_function(self.form.z, cells))
        return WhoTails(centiles) if self.form.tails == "who" else centiles

    def _quantile_function(self, z: Array, cells: Array) -> QuantileFunction | FrozenFunction:
        """The function through rows of centiles, which may have the added lines around them."""
        if not self.guarded:
            return function_of_table(z, cells, self.cells)
        own = np.arange(len(z))
        if cells.shape[1] > len(z):
            scores = scores_with_lines(z)
            own = np.searchsorted(scores, z)
            z = scores

        # Each column is interpolated on its own, so two that are close may cross between rows.
        quantiles = cells.T.copy()
        quantiles[own] = np.sort(quantiles[own], axis=0)
        least = self.cells.min()
        sign = Sign(0.0, positive=least > 0) if least >= 0 else None
        order_added_lines(quantiles, z, own, sign)
        sd = self._average_sd
        return QuantileFunction(z, quantiles, sd, TIE * sd, sign=sign, own=own)

    @cached_property
    def _average_sd(self) -> float:
        """That of a table of centiles."""
        assert self.form.z is not None
        return float(np.ptp(self.cells, axis=1).mean() / np.ptp(self.form.z))

    @cached_property
    def _groups_with_lines(self) -> tuple[Group | Grid, ...]:
        """The groups that are interpolated. Those of centiles have lines for their tails."""
        if self.form.z is None or not self.guarded:
            return self.groups
        return tuple(with_lines(group, self.form.z, self._average_sd) for group in self.groups)

    def _least_value(self, cells: Array) -> Array:
        """For each row, (n, 1), the value that every possible measurement exceeds."""
        if self.form.delta:
            return -self.form.column(cells, "Delta")
        if self.form.z is not None and self.cells.min() <= 0:
            return np.full((len(cells), 1), -np.inf)
        return np.zeros((len(cells), 1))

    def _warn_of_impossible(self, response: str, count: int) -> None:
        measure = f"{response} + Delta" if self.form.delta else response
        warn(
            f"The table describes positive values, but {measure} is zero or less in {count:,} "
            "rows. Their scores are NaN. If those are codes for a missing value, make them missing."
        )

    def _cells_at(self, curves: Curves, located: CovariateRows) -> tuple[Array, Array]:
        """The cells at each usable row, and which of those rows lie past their group's ages."""
        count = int(located.usable.sum())
        positions = [located.values[name][:, 0] for name in self.axes]
        ages = positions[0] if positions else np.zeros(count)

        group_of_row = np.zeros(count, dtype=np.intp)
        for name in self.factors:
            level_count = len(curves.layout.features[name].levels)
            group_of_row = group_of_row * level_count + located.values[name]

        width = self.form.width
        if self.form.z is not None and self.guarded:
            width = len(scores_with_lines(self.form.z))
        cells = np.empty((count, width))
        outside = np.zeros(count, dtype=bool)
        for number in np.unique(group_of_row):
            group = self._groups_with_lines[number]
            rows = group_of_row == number
            if isinstance(group, Grid):
                heights = positions[1][rows]
                cells[rows] = group.interpolate(ages[rows], heights)
                outside[rows] = ages[rows] != group.lines[0].nearest(ages[rows])
                outside[rows] |= (heights < group.heights[0]) | (heights > group.heights[-1])
                continue
            if self.guarded:
                cells[rows] = group.interpolate(ages[rows])
            else:
                cells[rows] = self._continued(group, ages[rows])
            outside[rows] = ages[rows] != group.nearest(ages[rows])
        return cells, outside

    def _continued(self, group: Group, ages: Array) -> Array:
        """The cells of format 2: past an end the median goes straight on, and the rest follow."""
        cells = group.interpolate(ages)
        distance = ages - group.nearest(ages)
        changes = distance[:, None] * group.interpolate(ages, derivative=1)
        if self.form.z is None:
            median = self.form.parameters.index("M")
            moved = cells[:, median] + changes[:, median]
            cells[:, median] = np.maximum(moved, LEAST_MEDIAN * cells[:, median])
            return cells
        median = int(np.abs(self.form.z).argmin())
        return np.asarray(cells + changes[:, [median]])


def _among_all(found: Array, usable: Array, blank: float) -> Array:
    """The results of the usable rows in their places, with `blank` in the others."""
    whole = np.full((len(usable), *found.shape[1:]), blank, dtype=found.dtype)
    whole[usable] = found
    return whole
