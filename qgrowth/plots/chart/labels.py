"""Labels at the right end of curves, arranged anew at each drawing so that they never collide."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from scipy.optimize import isotonic_regression

from qgrowth.arrays import Array
from qgrowth.plots import style

PITCH = 1.2 * style.SMALL
INDENT = 7.0


def label_end(ax: Axes, line: Line2D, text: str, priority: float = 0.0) -> None:
    """Name a line at its right end. Where there is no room for all, the lowest priority go."""
    x, y = _finite(line)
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
        arrowprops={
            "arrowstyle": "-",
            "color": "#999999",
            "linewidth": 0.5,
            "relpos": (0, 0.5),
            "patchA": None,
            "shrinkA": 1,
            "shrinkB": 1,
        },
        annotation_clip=False,
        gid="end label",
        **style.PLAIN,
    )
    style.attached(ax, _Arranger).entries.append((priority, line, label))


def spread(wanted: Array, pitch: float, low: float, high: float) -> Array:
    """The places nearest the ascending `wanted` that lie `pitch` apart, from `low` to `high`."""
    steps = pitch * np.arange(len(wanted))
    return np.clip(isotonic_regression(wanted - steps).x, low, high - steps[-1]) + steps


class _Arranger(Artist):
    """Draws nothing, but runs before the labels, when the size and limits are final."""

    zorder = -100

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[tuple[float, Line2D, Annotation]] = []

    def draw(self, renderer: Any) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        in_view = [entry for entry in self.entries if _anchor(ax, *entry[1:])]
        points = 72 / ax.figure.dpi
        low, high = ax.bbox.y0 * points + PITCH / 2, ax.bbox.y1 * points - PITCH / 2
        ranks = np.argsort([-priority for priority, _, _ in in_view], kind="stable")
        labels = [in_view[rank][2] for rank in np.sort(ranks[: 1 + int((high - low) / PITCH)])]
        for _, _, label in self.entries:
            label.set_visible(label in labels)
        if not labels:
            return
        wanted = ax.transData.transform([label.xy for label in labels])[:, 1] * points
        # Rounded, so that coinciding curves keep the order in which they were drawn.
        order = np.argsort(np.round(wanted, 3), kind="stable")
        for place, height in zip(order, spread(wanted[order], PITCH, low, high), strict=True):
            labels[place].xyann = (INDENT, height - wanted[place])


def _anchor(ax: Axes, line: Line2D, label: Annotation) -> bool:
    """Tie the label to the line's last point in view, and say whether there is one."""
    x, y = _finite(line)
    (left, right), (bottom, top) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    end = min(x[-1], right)
    label.xy = end, float(np.interp(end, x, y))
    shown = line.axes is ax and line.get_visible()
    return bool(shown and max(left, x[0]) <= end and bottom <= label.xy[1] <= top)


def _finite(line: Line2D) -> Array:
    xy = np.asarray(line.get_xydata())
    return xy[np.isfinite(xy).all(axis=1)].T
