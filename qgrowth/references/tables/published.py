"""The distribution that a published table gives, at its rows and between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.errors import warn
from qgrowth.scores.lms import box_cox, lms_quantile
from qgrowth.scores.quantile_function import QuantileFunction

# The WHO uses the LMS formula only within this many SD of the median.
TRUSTED_Z = 3.0
# Shares of a table's average spacing: the least slope of a tail, and the width of a tie.
LEAST_SLOPE = 0.02
TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of one combination of levels. An age that occurs twice is a step."""

    ages: Array
    cells: Array

    @cached_property
    def pieces(self) -> list[tuple[Array, Array]]:
        """The ages and cells of each stretch between steps."""
        starts = 1 + np.flatnonzero(np.diff(self.ages) == 0)
        return list(zip(np.split(self.ages, starts), np.split(self.cells, starts), strict=True))

    def interpolate(self, ages: Array) -> tuple[Array, Array]:
        """The cells at the nearest age within the table, and their slopes there.

        The cubics of Fritsch and Butland (1984) have a continuous slope, and never overshoot.
        """
        from scipy.interpolate import PchipInterpolator

        inside = np.clip(ages, self.ages[0], self.ages[-1])
        steps = [known[0] for known, _ in self.pieces[1:]]
        piece_of = np.searchsorted(steps, ages, side="right")
        cells, slopes = np.zeros((2, len(ages), self.cells.shape[1]))
        for number, (known, own) in enumerate(self.pieces):
            rows = piece_of == number
            if len(known) == 1:
                cells[rows] = own
            elif rows.any():
                cubic = PchipInterpolator(known, own)
                cells[rows], slopes[rows] = cubic(inside[rows]), cubic(inside[rows], 1)
        return cells, slopes


@dataclass(frozen=True, eq=False)
class PublishedTable:
    """A table of L, M and S, or of values at the scores `z`. It is a `Distribution`."""

    along: str | None
    """The numeric covariate, called age here. Without one, each group has one row, at age 0."""
    factors: tuple[str, ...]
    groups: tuple[Group, ...]
    """One for each combination of the factors' levels, the last varying fastest."""
    z: Array | None
    who_tails: bool = False

    def values(self, curves: Curves, located: CovariateRows, z: Array) -> Array:
        rows, _ = self._rows(curves, located)
        z = np.broadcast_to(z, (len(located.usable), z.shape[-1]))[located.usable]
        found = rows.values(z)
        for sign, edge, unit in self._straight_tails(rows):
            found = np.where(sign * z > TRUSTED_Z, edge + unit * (z - sign * TRUSTED_Z), found)
        return _among_all(found, located.usable, np.nan)

    def scores(
        self, curves: Curves, located: CovariateRows, y: Array
    ) -> tuple[Array, Array, Array]:
        (rows, outside), y = self._rows(curves, located), y[located.usable]
        z, beyond, tied = rows.scores(y)
        for sign, edge, unit in self._straight_tails(rows):
            past = (sign * (y - edge[:, 0]) > 0) & (unit[:, 0] > 0)
            z[past] = sign * TRUSTED_Z + (y - edge[:, 0])[past] / unit[past, 0]
        if (unscored := np.isnan(z) & ~np.isnan(y)).any():
            warn(
                f"L, M and S describe positive values, but {curves.layout.response} is not "
                f"positive in {unscored.sum():,} rows. Their scores are NaN."
            )
        beyond |= (outside | unscored) & ~np.isnan(y)
        return (
            _among_all(z, located.usable, np.nan),
            _among_all(beyond, located.usable, False),
            _among_all(tied, located.usable, False),
        )

    def _straight_tails(self, rows: _LmsRows | _CentileRows) -> Iterator[tuple[int, Array, Array]]:
        """The WHO's tails: for each side, the value at 3 SD and its distance from that at 2 SD."""
        for sign in (-1, 1) if self.who_tails else ():
            inner, edge = (rows.values(np.array([[sign * z]])) for z in (TRUSTED_Z - 1, TRUSTED_Z))
            yield sign, edge, np.abs(edge - inner)

    def _rows(
        self, curves: Curves, located: CovariateRows
    ) -> tuple[_LmsRows | _CentileRows, Array]:
        """The distribution at each usable row, and which rows lie past their group's ages."""
        count, values = int(located.usable.sum()), located.values
        ages = values[self.along][:, 0] if self.along else np.zeros(count)
        codes = np.zeros(count, dtype=np.intp)
        for name in self.factors:
            codes = codes * len(curves.layout.features[name].levels) + values[name]
        cells, slopes = np.empty((2, count, self.groups[0].cells.shape[1]))
        past = np.empty(count)
        for code in np.unique(codes):
            group, own = self.groups[code], codes == code
            cells[own], slopes[own] = group.interpolate(ages[own])
            past[own] = ages[own] - np.clip(ages[own], group.ages[0], group.ages[-1])
        # Past the table the median goes straight on, and the other curves keep their places by it.
        if self.z is None:
            power, median, variation = cells.T[..., None]
            moved = np.maximum(median + (past * slopes[:, 1])[:, None], 1e-3 * median)
            return _LmsRows(power, moved, variation), past != 0
        moved = np.sort(cells) + (past * slopes[:, np.abs(self.z).argmin()])[:, None]
        return _CentileRows(self._quantile_function(self.z, moved)), past != 0

    def _quantile_function(self, z: Array, cells: Array) -> QuantileFunction:
        """Its tails keep to the sign of the whole table."""
        table = np.concatenate([group.cells for group in self.groups])
        spacing, least = np.ptp(table, axis=1).mean() / (z[-1] - z[0]), table.min()
        zero = 0.0 if least >= 0 else None
        return QuantileFunction(
            z, cells.T, LEAST_SLOPE * spacing, TIE * spacing, zero=zero, positive=least > 0
        )


@dataclass(frozen=True, eq=False)
class _LmsRows:
    """Cole's (1990) formula, with a column of L, of M and of S."""

    power: Array
    median: Array
    variation: Array

    def values(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            found = lms_quantile(self.power, self.median, self.variation, z)
        # The formula reaches zero or infinity at a finite z.
        reached = self.power * self.variation * z <= -1
        return np.where(reached, np.where(self.power > 0, 0.0, np.inf), found)

    def scores(self, y: Array) -> tuple[Array, Array, Array]:
        log_ratio = np.log(np.where(y > 0, y, np.nan)[:, None] / self.median)
        z = (box_cox(log_ratio, self.power) / self.variation)[:, 0]
        return z, np.abs(z) > TRUSTED_Z, np.zeros(len(y), dtype=bool)


@dataclass(frozen=True, eq=False)
class _CentileRows:
    """Tabulated centiles, joined and continued as a fit's curves are."""

    function: QuantileFunction

    def values(self, z: Array) -> Array:
        return self.function.values(z.T).T

    def scores(self, y: Array) -> tuple[Array, Array, Array]:
        z, tied = self.function.scores(y)
        return z, self.function.beyond(y), tied


def reaches_three_sd(lms: Array) -> Array:
    """Which rows of L, M and S have a value at both -3 and 3 SD, as the WHO's tails need."""
    return TRUSTED_Z * np.abs(lms[:, 0]) * lms[:, 2] < 1


def _among_all(found: Array, usable: Array, blank: float) -> Array:
    whole = np.full((len(usable), *found.shape[1:]), blank, dtype=found.dtype)
    whole[usable] = found
    return whole
