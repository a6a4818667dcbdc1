"""The lines beyond a table's outermost centiles, as further columns of the table.

At each row, the spacing of the centiles goes on widening or narrowing as it did among them. If
all the centiles rise with age, or all fall, each line is made to do so too.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qgrowth.arrays import Array
from qgrowth.references.tables.groups import Grid, Group
from qgrowth.scores.lines import FINE_REACH, added_scores

# A tail takes its slope from centiles at least this far apart in z, since a table is rounded.
SHORTEST_CHORD = 0.5
# The log of a tail's slope changes by at most this much for each unit of z. It is a convention:
# the rate of a lognormal whose 97.5th centile is 50 times its 2.5th.
FASTEST_GROWTH = 1.0
# The least Box-Cox power that a narrowing tail may imply. BMI is skewed so far in adolescence.
LEAST_POWER = -2.5
# The rate is the median over a row and so many on each side, chosen by trial on rounded tables.
NEIGHBOURS = 3
# A tail's slope is at least this share of the row's own SD, in case the outer centiles are tied.
LEAST_OF_ROW = 0.25
# It is also at least this share of the table's average SD, in case all are. Both are conventions.
LEAST_OF_TABLE = 0.005
# A centile that falls by less than this share of the average SD is level: rounding error.
LEVEL = 1e-6


def scores_with_lines(z: Array) -> Array:
    """The scores of a table's centiles, and those of the lines beyond them."""
    added = added_scores(z)
    return np.concatenate([added[added < z[0]], z, added[added > z[-1]]])


def with_lines(group: Group | Grid, z: Array, average_sd: float) -> Group | Grid:
    """The group with a column for each of `scores_with_lines`."""
    if isinstance(group, Grid):
        lines = tuple(_with_lines(line, z, average_sd) for line in group.lines)
        return Grid(group.heights, lines)
    return _with_lines(group, z, average_sd)


def _with_lines(group: Group, z: Array, average_sd: float) -> Group:
    scores = scores_with_lines(z)
    below = scores[scores < z[0]]
    above = scores[scores > z[-1]]
    pieces = []
    for _, cells in group.pieces:
        # The lower tail is the upper tail of the negated table.
        lower = -_upper_tail(-cells[:, ::-1], -z[::-1], -below[::-1], average_sd)
        upper = _upper_tail(cells, z, above, average_sd)
        pieces.append(np.hstack([lower[:, ::-1], cells, upper]))
    return Group(group.ages, np.vstack(pieces))


def _upper_tail(cells: Array, z: Array, wanted: Array, average_sd: float) -> Array:
    """The lines at the scores `wanted`, above the highest of the `cells`: (rows, wanted)."""
    row_sd = np.ptp(cells, axis=1) / (z[-1] - z[0])
    least = np.maximum(LEAST_OF_ROW * row_sd, LEAST_OF_TABLE * average_sd)

    # The outermost chord gives the slope, and the chord inside it the rate of growth.
    inner = _start_of_chord(z, len(z) - 1)
    slope = np.maximum((cells[:, -1] - cells[:, inner]) / (z[-1] - z[inner]), least)
    growth = np.zeros(len(cells))
    if inner > 0:
        innermost = _start_of_chord(z, inner)
        before = (cells[:, inner] - cells[:, innermost]) / (z[inner] - z[innermost])
        apart = (z[-1] - z[innermost]) / 2
        growth = np.log(slope / np.maximum(before, least)) / apart

        # A tail that narrowed by chance would give wild scores. So only one that heads for zero
        # may narrow, and no faster than the Box-Cox family does.
        relative_slope = slope / np.where(cells[:, -1] < 0, -cells[:, -1], np.inf)
        narrowest = -np.minimum((1 - LEAST_POWER) * relative_slope, FASTEST_GROWTH)
        growth = _running_median(np.clip(growth, narrowest, FASTEST_GROWTH))

    # Each step has the slope at its middle. Beyond the closely spaced lines it stays as it is.
    ends = np.append(z[-1], wanted)
    middles = np.minimum((ends[1:] + ends[:-1]) / 2, max(FINE_REACH, z[-1]))
    distances = middles - (z[-1] + z[inner]) / 2
    steps = slope[:, None] * np.exp(np.outer(growth, distances)) * np.diff(ends)
    lines = cells[:, -1:] + np.cumsum(steps, axis=1)
    return _in_direction_of(cells, lines, 1 / slope**2, LEVEL * average_sd)


def _running_median(values: Array) -> Array:
    """It takes out the noise of a table's rounding, and leaves a steady trend exactly as it is."""
    padded = np.pad(values, NEIGHBOURS, mode="edge")
    return np.median(sliding_window_view(padded, 2 * NEIGHBOURS + 1), axis=1)


def _start_of_chord(z: Array, end: int) -> int:
    """The nearest centile that lies a chord below the one at `end`, or else the lowest."""
    far_enough = np.flatnonzero(z <= z[end] - SHORTEST_CHORD + 1e-6)
    return int(far_enough[-1]) if len(far_enough) else 0


def _in_direction_of(cells: Array, lines: Array, weights: Array, tolerance: float) -> Array:
    """The nearest lines that rise, if all the centiles do, or that fall if all of them fall."""
    from scipy.optimize import isotonic_regression

    changes = np.diff(cells, axis=0)
    rising = bool((changes >= -tolerance).all())
    falling = bool((changes <= tolerance).all())
    if not (rising or falling):
        return lines
    monotone = np.empty(lines.shape)
    for k, line in enumerate(lines.T):
        monotone[:, k] = isotonic_regression(line, weights=weights, increasing=rising).x
    return monotone
