"""Whether a table is smooth in age, as a mistyped cell or two tables in one would not leave it.

A row is compared with three straight lines: through its two neighbours, through the two rows
before it, and through the two rows after it. On a curve that bends one way, and at a corner or a
step, the row lies among the values of those three. A spike or a zigzag lies outside them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import warn
from qgrowth.references.tables.cells import last_digit
from qgrowth.references.tables.covariates import Covariates
from qgrowth.references.tables.groups import Grid, Group
from qgrowth.references.tables.published import PublishedTable

# The lines by which a table of parameters is judged: the median and the usual limits of normal.
JUDGED_Z = np.array([-2.0, 0.0, 2.0])
# A row and two on each side.
FEWEST_ROWS = 5
# These limits, in SD, were chosen by trial on some 900 published tables.
# One row that is so far out of line is a spike.
SPIKE = 0.25
# This many rows that are a little out of line, one soon after another, are a zigzag.
ZIGZAG = 0.05
ZIGZAG_ROWS = 4
# Rows are far apart where a curve changes fast, so this share of that change is allowed too.
SHARE_OF_CHANGE = 0.25
# A rise from one row to the next is a jump if it exceeds a multiple of those beside it by so much.
JUMP = 1.5
MULTIPLE_OF_CHANGE = 3.0
# Much changes just after birth, so the second row and the first rise are allowed so much more.
SECOND_ROW = 0.75
FIRST_RISE = 1.5
# The first slope may be up to this many times the second, as the second is of the third.
MOST_SLOWING = 4.0


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines of a chart at successive ages, each (rows, lines)."""

    ages: Array
    values: Array
    sd: Array
    """The size of one SD at each value."""
    rounding: Array
    """The step to which each value was in effect rounded."""


def warn_of_roughness(table: PublishedTable, covariates: Covariates, unused: list[str]) -> None:
    """Warn of the first fault that is found. One of the `unused` columns may explain it."""
    for name, where, group in _runs(table, covariates):
        for ages, cells in _without_repeated_ages(group):
            if len(ages) < FEWEST_ROWS:
                continue
            with np.errstate(all="ignore"):
                fault = _fault(_lines(table, ages, cells), group.steps, name, where, unused)
            if fault:
                warn(fault)
                return


def _runs(table: PublishedTable, covariates: Covariates) -> Iterator[tuple[str, str, Group]]:
    """Each run of rows along an axis: the axis's name, the run's place in words, and its rows."""
    for group, (_, where) in zip(table.groups, covariates.combinations(), strict=True):
        if isinstance(group, Group):
            yield table.axes[0], where, group
        else:
            yield from _runs_of_grid(group, table.axes, where)


def _runs_of_grid(
    grid: Grid, axes: tuple[str, ...], where: str
) -> Iterator[tuple[str, str, Group]]:
    first, second = axes
    opening = f"{where} and" if where else " where"
    for height, line in zip(grid.heights, grid.lines, strict=True):
        yield first, f"{opening} {second} is {height:g}", line

    ages = np.unique(grid.lines[0].ages)
    by_height = np.array([line.interpolate(ages) for line in grid.lines])
    for position, age in enumerate(ages):
        yield second, f"{opening} {first} is {age:g}", Group(grid.heights, by_height[:, position])


def _without_repeated_ages(group: Group) -> Iterator[tuple[Array, Array]]:
    """The ages and cells with the first row of each step, and then with the second.

    Either way a true step is still a step, but a row whose age was mistyped is a spike.
    """
    first_rows = np.flatnonzero(np.diff(group.ages) == 0)
    yield np.delete(group.ages, first_rows + 1), np.delete(group.cells, first_rows + 1, axis=0)
    if len(first_rows):
        yield np.delete(group.ages, first_rows), np.delete(group.cells, first_rows, axis=0)


def _lines(table: PublishedTable, ages: Array, cells: Array) -> Lines:
    form = table.form
    z = JUDGED_Z if form.z is None else form.z
    distributions = table.distributions(cells)
    values = distributions.values(z[None])

    # A line may be tied with its neighbours, so its SD is at least that of the whole row.
    own_sd = distributions.values(z[None] + 0.5) - distributions.values(z[None] - 0.5)
    low, high = distributions.values(np.array([[-1.0, 1.0]])).T
    sd = np.maximum(own_sd, (high - low)[:, None] / 2)
    # A mistyped cell must not set the scale by which it is judged.
    padded = np.pad(sd, ((1, 1), (0, 0)), mode="reflect")
    sd = np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)

    if form.z is not None:
        return Lines(ages, values, sd, np.full(values.shape, last_digit(cells)))
    variation = form.column(cells, "S")
    rounding = np.full(values.shape, last_digit(form.column(cells, "M")))
    if np.ptp(variation) > 0:
        rounding += np.abs(z) * sd * last_digit(variation) / variation
    return Lines(ages, values, sd, rounding)


def _fault(lines: Lines, steps: list[float], name: str, where: str, unused: list[str]) -> str:
    """What is wrong with a run of rows, in words, or nothing."""
    ages = lines.ages
    departures = _departures(lines)

    zigzag = _longest_run(np.flatnonzero(departures > ZIGZAG))
    if len(zigzag) >= ZIGZAG_ROWS:
        column = repr(unused[0]) if unused else "the column that tells them apart"
        return (
            f"The table zigzags from {name} {ages[zigzag[0]]:g} to {ages[zigzag[-1]]:g}{where}, so "
            "scores will jump from row to row. If two tables that overlap were stacked, keep "
            f"one's rows at each {name}. If it holds two groups, such as the sexes, add {column} "
            "to the formula."
        )
    if departures.max() > SPIKE:
        return (
            f"The table's row at {name} {ages[departures.argmax()]:g}{where} is out of line with "
            "the rows on both sides. Check it for a mistyped cell."
        )
    at_step = np.isin(ages, steps)
    beside_step = at_step[:-1] | at_step[1:]
    jumps = np.flatnonzero(_jumps(lines) & ~beside_step)
    if len(jumps):
        return (
            f"The table jumps between {name} {ages[jumps[0]]:g} and {ages[jumps[0] + 1]:g}{where}. "
            "Check those rows for a mistyped cell, or for two tables that were stacked. If the "
            f"step is meant, give both rows the same {name}."
        )
    return ""


def _slopes(lines: Lines) -> tuple[Array, Array, Array]:
    """For each interval between rows, its width and the slopes of the intervals before and after.

    At an end of the table, the one slope that there is stands for both.
    """
    widths = np.diff(lines.ages)[:, None]
    slopes = np.diff(lines.values, axis=0) / widths
    padded = np.pad(slopes, ((1, 1), (0, 0)), mode="reflect")
    return widths, padded[:-2], padded[2:]


def _departures(lines: Lines) -> Array:
    """How many SD each row lies out of line, beyond what rounding and the spacing explain."""
    widths, slope_before, slope_after = _slopes(lines)
    previous = lines.values[:-2]
    own = lines.values[1:-1]
    following = lines.values[2:]

    # The three straight lines. The second row and the last but one have only two of them.
    change = following - previous
    chord = previous + change * widths[:-1] / (widths[:-1] + widths[1:])
    forwards = previous + slope_before[:-1] * widths[:-1]
    backwards = following - slope_after[1:] * widths[1:]
    forwards[0] = chord[0]
    backwards[-1] = chord[-1]

    predictions = np.array([chord, forwards, backwards])
    outside = np.maximum(predictions.min(axis=0) - own, own - predictions.max(axis=0))
    allowed = SHARE_OF_CHANGE * np.abs(change) + 2 * lines.rounding[1:-1]
    in_sd = (outside - allowed) / lines.sd[1:-1]
    in_sd[0] -= SECOND_ROW
    worst_line = np.fmax.reduce(in_sd, axis=1, initial=0)
    return np.pad(worst_line, 1)


def _jumps(lines: Lines) -> Array:
    """Which intervals rise or fall by far more than those beside them."""
    widths, slope_before, slope_after = _slopes(lines)
    steepest = np.maximum(np.abs(slope_before), np.abs(slope_after))
    slowing = np.nan_to_num(np.abs(slope_after[0] / slope_after[1]))
    steepest[0] *= np.clip(slowing, 1, MOST_SLOWING)
    allowed = MULTIPLE_OF_CHANGE * steepest * widths + 2 * lines.rounding[1:]
    excess = np.abs(np.diff(lines.values, axis=0)) - allowed
    in_sd = excess / np.minimum(lines.sd[:-1], lines.sd[1:])
    in_sd[0] -= FIRST_RISE
    return np.asarray((in_sd > JUMP).any(axis=1))


def _longest_run(rows: Array) -> Array:
    """The longest series of the rows in which each comes soon after the last."""
    breaks = 1 + np.flatnonzero(np.diff(rows) >= FEWEST_ROWS)
    return max(np.split(rows, breaks), key=len)
