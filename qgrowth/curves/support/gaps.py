"""Gaps between planned visits that are too wide for the curves to bridge.

Width alone does not tell. A year between birthdays is harmless at ten, when growth is nearly
straight, and hides all of infancy at birth. So a gap counts if the fitted curve bends across it,
since nothing in the data then says where the bend is.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qgrowth.arrays import Array, evenly_spread
from qgrowth.curves.ranges import SLACK
from qgrowth.frames.anonymous import HANDFUL, MOST_PADDING

# The curve bends if it leaves its chord by this many SDs of the response. A convention: the same
# error moves a child from the 50th centile to the 60th.
BEND = 0.25
# The SD at a gap is measured on up to this many rows at each side, for speed.
SPREAD_ROWS = 25
# The SD of normal values, as a multiple of their mean distance from the centre.
MEAN_DISTANCE_TO_SD = np.sqrt(np.pi / 2)


def planned_gaps(ordered: Array) -> Array:
    """The positions of the sorted values after which there is a gap between two bunches of rows.

    Such a gap is longer than the handfuls of rows at its two sides together. Sampling from an even
    spread leaves that at one step in 256.
    """
    steps = np.diff(ordered)
    wide = np.flatnonzero(steps > MOST_PADDING * (ordered[-1] - ordered[0]))
    wide = wide[(wide >= HANDFUL - 1) & (wide < len(ordered) - HANDFUL)]
    before = ordered[wide] - ordered[wide - (HANDFUL - 1)]
    after = ordered[wide + HANDFUL] - ordered[wide + 1]
    return wide[steps[wide] > before + after]


def bent_gaps(
    ordered: Array,
    gaps: Array,
    curve: Callable[[Array], Array],
    residuals: Callable[[Array], Array],
) -> Array:
    """The start and end of each of the `planned_gaps` across which the curve bends, (gaps, 2).

    `curve` gives the central curve at some values of the covariate, and `residuals` the distances
    from it of the rows at some positions among the sorted values.
    """
    # Compare the curve with its chord at three points inside each gap.
    shares = np.linspace(0, 1, 5)
    widths = ordered[gaps + 1] - ordered[gaps]
    x = ordered[gaps, None] + widths[:, None] * shares
    heights = curve(x.ravel()).reshape(x.shape)
    chords = heights[:, :1] * (1 - shares) + heights[:, -1:] * shares
    bends = np.abs(heights - chords).max(axis=1)

    # Measure the spread of the response on the rows at both sides.
    sides = np.array([_rows_beside(ordered, gap) for gap in gaps])
    distances = np.abs(residuals(sides.ravel())).reshape(sides.shape)
    spreads = MEAN_DISTANCE_TO_SD * distances.mean(axis=1)
    bent = gaps[bends > BEND * spreads]

    # Each bunch of rows is padded like the end of a range, so that a gap starts at nobody's age.
    nearest = np.arange(HANDFUL)
    mean_before = ordered[bent[:, None] - nearest].mean(axis=1)
    mean_after = ordered[bent[:, None] + 1 + nearest].mean(axis=1)
    starts = 2 * ordered[bent] - mean_before
    ends = 2 * ordered[bent + 1] - mean_after

    # A visit also speaks for the ages just beside it.
    margins = SLACK * (ends - starts)
    return np.column_stack([starts + margins, ends - margins])


def unseen_phases(ordered: Array, ends: tuple[float, float], period: float) -> Array:
    """The gap from a cyclic covariate's last value round to its first, if it is the widest by far.

    That is the night, for hours that were sampled by day. `ends` are those of the stored range.
    The result is (1, 2) or (0, 2).
    """
    margin = SLACK * period
    start = ends[1] + margin
    end = ends[0] + period - margin
    if end - start <= np.diff(ordered).max():
        return np.empty((0, 2))
    return np.array([[start, end]])


def _rows_beside(ordered: Array, gap: int) -> Array:
    """Positions spread over the rows nearest to a gap, and over all that tie with them."""
    lowest = ordered[max(gap + 1 - SPREAD_ROWS, 0)]
    highest = ordered[min(gap + SPREAD_ROWS, len(ordered) - 1)]
    first = int(np.searchsorted(ordered, lowest, side="left"))
    stop = int(np.searchsorted(ordered, highest, side="right"))
    return first + evenly_spread(2 * SPREAD_ROWS, stop - first)


def in_gaps(x: Array, gaps: Array) -> Array:
    """Which values lie in one of the ascending `gaps`: those that have passed an odd many ends."""
    return np.searchsorted(gaps.ravel(), x) % 2 == 1
