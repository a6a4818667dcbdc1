"""Labels at the right end of curves, arranged anew at each drawing so that they never collide."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from scipy.optimize import isotonic_regression

from qgrowth.arrays import Array
from qgrowth.plots import style

POINTS_PER_INCH = 72
# These are matters of taste, in points: from one label to the next, and from a curve to its label.
PITCH = 1.2 * style.SMALL
INDENT = 7.0
LEADER_LINE = {
    "arrowstyle": "-",
    "color": "#999999",
    "linewidth": 0.5,
    "relpos": (0, 0.5),
    "patchA": None,
    "shrinkA": 1,
    "shrinkB": 1,
}


def label_end(ax: Axes, line: Line2D, text: str, priority: float = 0.0) -> None:
    """Name a line at its right end. Where there is no room for all, the lowest priority go."""
    x, y = _finite_points(line)
    if not len(x):
        return
    label = ax.annotate(
        text,
        (x[-1], y[-1]),
        (INDENT, 0),
        textcoords="offset points",
        va="center",
        color=line.get_color(),
        fontsize=style.SMALL,
        fontweight="bold" if line.get_linewidth() >= style.STRONG else "normal",
        arrowprops=dict(LEADER_LINE),
        annotation_clip=False,
        gid="end label",
        **style.PLAIN,
    )
    style.attached(ax, _Arranger).entries.append(_Entry(priority, line, label))


def spread(wanted: Array, pitch: float, low: float, high: float) -> Array:
    """The places nearest the ascending `wanted` that lie `pitch` apart, from `low` to `high`."""
    # Less their own steps, the places need only ascend, which is an isotonic regression.
    steps = pitch * np.arange(len(wanted))
    ascending = isotonic_regression(wanted - steps).x
    return np.clip(ascending, low, high - steps[-1]) + steps


class _Entry(NamedTuple):
    priority: float
    line: Line2D
    label: Annotation


class _Arranger(Artist):
    """Draws nothing, but runs before the labels, when the size and limits are final."""

    zorder = -100

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[_Entry] = []

    def draw(self, renderer: Any) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        points_per_pixel = POINTS_PER_INCH / ax.figure.dpi
        low = ax.bbox.y0 * points_per_pixel + PITCH / 2
        high = ax.bbox.y1 * points_per_pixel - PITCH / 2

        # Show as many of the labels in view as there is room for.
        in_view = [entry for entry in self.entries if _anchor(ax, entry.line, entry.label)]
        room = 1 + int((high - low) / PITCH)
        by_priority = np.argsort([-entry.priority for entry in in_view], kind="stable")
        labels = [in_view[k].label for k in np.sort(by_priority[:room])]
        for entry in self.entries:
            entry.label.set_visible(entry.label in labels)
        if not labels:
            return

        # Move them apart. Rounding lets coinciding curves keep the order in which they were drawn.
        anchors = ax.transData.transform([label.xy for label in labels])
        wanted = anchors[:, 1] * points_per_pixel
        order = np.argsort(np.round(wanted, 3), kind="stable")
        heights = spread(wanted[order], PITCH, low, high)
        for k, height in zip(order, heights, strict=True):
            labels[k].xyann = (INDENT, height - wanted[k])


def _anchor(ax: Axes, line: Line2D, label: Annotation) -> bool:
    """Tie the label to the line's last point in view, and say whether there is one."""
    x, y = _finite_points(line)
    left, right = sorted(ax.get_xlim())
    bottom, top = sorted(ax.get_ylim())
    end = min(x[-1], right)
    height = float(np.interp(end, x, y))
    label.xy = (end, height)

    is_drawn = line.axes is ax and line.get_visible()
    return bool(is_drawn and max(left, x[0]) <= end and bottom <= height <= top)


def _finite_points(line: Line2D) -> Array:
    xy = np.asarray(line.get_xydata())
    return xy[np.isfinite(xy).all(axis=1)].T
