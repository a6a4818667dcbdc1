"""Effects that have no numeric axis: a marker for each level or coefficient."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qgrowth.arrays import Array
from qgrowth.plots import style
from qgrowth.plots.axis import MOST_TICKS, name_ticks
from qgrowth.plots.effects import Effect

# The constants below are matters of taste.
# The markers for several tau share this width, where two levels are one apart.
GROUP_WIDTH = 0.5
# The room beyond the first and the last level.
END_ROOM = 0.6
# A marker's area, in square points, is this over the number of levels, within a range.
MARKER_AREA = 1500
MARKER_AREA_RANGE = (6, 30)


def draw_markers(
    ax: Axes, effect: Effect, values: Array, limits: Array | None, colours: list[Any], centre: int
) -> list[Artist]:
    """Levels or coefficients side by side, with one artist for each tau. Zeros are hollow.

    `values` is (levels, tau), and `limits` a lower and an upper such array. Many penalised
    intercepts are ranked by their value at the tau `centre`.
    """
    count = len(values)
    ranked = effect.kind == "subjects" and count > MOST_TICKS
    order = np.arange(count)
    if ranked:
        order = np.argsort(values[:, centre], kind="stable")
    area = np.clip(MARKER_AREA / count, *MARKER_AREA_RANGE)
    # Markers that are drawn over earlier ones take the next shapes.
    n_earlier = sum(collection.get_gid() == "effect" for collection in ax.collections)

    artists: list[Artist] = []
    for k, colour in enumerate(colours):
        place_in_group = (k + 0.5) / len(colours) - 0.5
        x = np.arange(count) + GROUP_WIDTH * place_in_group
        y = values[order, k]
        if limits is not None:
            lower, upper = limits[:, order, k]
            ax.vlines(x, lower, upper, color=colour, linewidth=1.4, gid="interval")
        fills = [colour if value != 0 or ranked else "white" for value in y]
        dots = ax.scatter(
            x,
            y,
            s=area,
            marker=style.MARKERS[(n_earlier + k) % len(style.MARKERS)],
            facecolors=fills,
            edgecolors=colour,
            linewidths=0.8,
            zorder=3,
            gid="effect",
        )
        artists.append(dots)

    names = np.array(effect.along.levels, dtype=object)
    if ranked:
        ax.set_xlabel(f"{effect.along.name}, {count:,} levels by rank", **style.PLAIN)
    elif count > MOST_TICKS and effect.term.kind == "matrix":
        places = _places_to_name(values)
        name_ticks(ax, list(names[places]), places, upright=True)
    else:
        name_ticks(ax, list(names))
        ax.set_xlim(-END_ROOM, count - 1 + END_ROOM)
    return artists


def _places_to_name(values: Array) -> Array:
    """The largest coefficients that are not zero. Of two too close for their names, the larger."""
    sizes = np.abs(values).max(axis=1)
    n_candidates = min(np.count_nonzero(sizes), MOST_TICKS // 2)
    largest_first = np.argsort(-sizes)[:n_candidates]
    room_for_name = len(values) / MOST_TICKS

    kept: list[int] = []
    for place in largest_first:
        if all(abs(place - other) >= room_for_name for other in kept):
            kept.append(place)
    return np.array(sorted(kept), dtype=np.intp)
