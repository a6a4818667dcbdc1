"""How far the vertical axis reaches: a wild band or a runaway line is drawn, but cut off."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes

from qgrowth.arrays import Array

# The constants below are matters of taste, chosen by looking at charts of skewed measures.
# The lines within this many SDs of the median set the height of a chart.
CORE_Z = 2.01
# An outer line has run away once it lies this many such heights beyond them.
RUNAWAY_HEIGHTS = 3.0
# A runaway line or a point may extend the axis by this many heights.
ROOM_HEIGHTS = 1.0
# A band may extend the axis by this many of its usual widths, or this share of its curve's rise.
BAND_WIDTHS = 3.0
BAND_SHARE = 0.25

Span = tuple[float, float]
EMPTY: Span = (np.inf, -np.inf)


def span_of(values: Array) -> Span:
    """The least and greatest finite value."""
    finite = values[np.isfinite(values)]
    return float(finite.min(initial=np.inf)), float(finite.max(initial=-np.inf))


def widened(span: Span, heights: float) -> Span:
    """A span with so many of its own heights added at each end. A flat one sets no limit."""
    low, high = span
    if not low < high:
        return -np.inf, np.inf
    room = heights * (high - low)
    return low - room, high + room


def span_of_lines(lines: Array, z: Array) -> Span:
    """The span that shows the lines, (points, z), except where an outer one runs away."""
    is_core = np.abs(z) <= max(CORE_Z, np.sort(np.abs(z))[:2].max())
    core = span_of(lines[:, is_core])
    floor, ceiling = widened(core, RUNAWAY_HEIGHTS)
    runaway = ((lines < floor) | (lines > ceiling)).any(axis=0)
    cut_off = np.clip(lines, *widened(core, ROOM_HEIGHTS))
    return span_of(np.where(runaway, cut_off, lines))


def span_of_band(lower: Array, upper: Array) -> Span:
    """The span that shows a band, except where it is far wider than usual."""
    lower = np.asarray(lower, dtype=float)
    upper = np.asarray(upper, dtype=float)
    known = np.isfinite(lower) & np.isfinite(upper)
    if not known.any():
        return EMPTY
    lower = lower[known]
    upper = upper[known]

    # The curve lies inside its band, so it goes at least as low and as high as this.
    trough = upper.min()
    peak = lower.max()
    usual_width = np.median(upper - lower)
    room = max(BAND_WIDTHS * usual_width, BAND_SHARE * (peak - trough))
    return max(lower.min(), trough - room), min(upper.max(), peak + room)


def span_of_bands(lines: Span, lower: Array, upper: Array) -> Span:
    """The most that the bands of all a chart's curves may show, even if one is wild throughout."""
    widths = upper - lower
    widths = widths[np.isfinite(widths)]
    low, high = lines
    if not len(widths) or low > high:
        return lines
    # A band lies to both sides of its curve, so half of its width is on each.
    usual_reach = float(np.median(widths)) / 2
    room = max(BAND_WIDTHS * usual_reach, BAND_SHARE * (high - low))
    return low - room, high + room


@contextmanager
def reaching_only(ax: Axes, span: Span) -> Iterator[None]:
    """What is drawn in this block extends the vertical axis to `span` at most."""
    low_before, high_before = ax.dataLim.intervaly
    yield
    low_after, high_after = ax.dataLim.intervaly
    low = min(low_before, max(low_after, span[0]))
    high = max(high_before, min(high_after, span[1]))
    ax.dataLim.intervaly = (low, high)
