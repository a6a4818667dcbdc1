"""The look that all plots share. Everything is set on the artists, never in rcParams."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, is_color_like, to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.plots.limits import reaching_only, span_of_band

Helper = TypeVar("Helper", bound=Artist)

# Hues that stay apart under colour blindness, paired with dashes and markers for greyscale.
COLOURS = ("#14406b", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v")

# The colours and sizes from here on are matters of taste.
INK = COLOURS[0]
ACCENT = COLOURS[1]
GREY = "#595959"
GRID = "#ebebeb"
# From the lowest tau to the highest.
TAU_RAMP = ("#3d9bd6", INK, "#1a1a1a", "#a84300", "#e68a00")
BAND_ALPHA = 0.18

# Widths of lines, in points: the median, other curves, the grid, and curves in a crowd.
STRONG = 2.0
THIN = 1.0
GUIDE = 0.6
HAIR = 0.4
# More curves than this are a crowd.
MOST_THIN_LINES = 15
# The size of small text, in points.
SMALL = 8.0

# More panels than this, six by six, are too small to read.
MOST_PANELS = 36
# Up to this many panels stand in one row.
MOST_IN_ONE_ROW = 3
# A lone panel is this many times the usual size.
LONE_PANEL_SCALE = 1.4
# Panels shrink so that a figure is no wider than this many of the usual size.
WIDEST_FIGURE = 3.4
# Ticks fall on these multiples of a power of ten. Ages read badly in matplotlib's steps of 2.5.
TICK_STEPS = (1, 2, 5, 10)

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keywords for any matplotlib text, so that `$` and `_` in a user's names stay as they are."""


def panels(
    count: int,
    ax: Any = None,
    *,
    size: tuple[float, float] = (4.4, 3.6),
    share: bool = False,
    columns: int | None = None,
) -> list[Axes]:
    """`count` axes: the user's, or those of a new figure with panels of `size` inches."""
    if ax is not None:
        return _given(ax, count)

    # A few panels stand in a row, and more in a grid that is nearly square.
    if not columns:
        columns = count
        if count > MOST_IN_ONE_ROW:
            columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    scale = min(1.0, WIDEST_FIGURE / columns)
    if count == 1:
        scale = LONE_PANEL_SCALE
    width, height = scale * np.array(size)

    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    axes: list[Axes] = []
    for place in range(count):
        first = axes[0] if share and axes else None
        panel = figure.add_subplot(rows, columns, place + 1, sharex=first, sharey=first)
        axes.append(panel)
    return axes


def _given(ax: Any, count: int) -> list[Axes]:
    """The user's Axes as a flat list, checked to be one for each panel."""
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(one, Axes) for one in axes):
        raise InputError(
            f"ax={ax!r} must be a matplotlib Axes or a sequence of them, as from plt.subplots()."
        )
    if len(axes) != count:
        noun = "panel" if count == 1 else "panels"
        raise InputError(
            f"This plot has {count} {noun}, but ax holds {len(axes)}. "
            f"Pass {count} Axes, choose what to draw, or leave ax out."
        )
    return axes


def returned(axes: Sequence[Axes]) -> Any:
    """What a plot method gives back: the Axes, or a flat array for several panels."""
    if len(axes) == 1:
        return axes[0]
    return np.array(axes, dtype=object)


def dress(ax: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> None:
    """Name the axes in plain text, and give them a faint grid and an open frame."""
    if xlabel:
        ax.set_xlabel(xlabel, **PLAIN)
    if ylabel:
        ax.set_ylabel(ylabel, **PLAIN)
    if title:
        ax.set_title(title, fontsize="medium", **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color=GRID, linewidth=GUIDE)
    ax.set_axisbelow(True)
    # Any other locator was chosen for dates, for categories or by the user, and stays as it is.
    locator = ax.xaxis.get_major_locator()
    if type(locator) is AutoLocator:
        locator.set_params(steps=TICK_STEPS)
    ax.tick_params(labelsize="small", color=GREY)


def legend(ax: Axes, entries: Mapping[str, Artist], title: str | None = None, **kw: Any) -> None:
    """A legend in plain text. Unlike matplotlib's, it keeps names that start with `_`."""
    options: dict[str, Any] = {"frameon": False, "fontsize": SMALL, "title_fontsize": SMALL, **kw}
    # matplotlib sees only placeholders, and the real names are written in afterwards.
    handles = list(entries.values())
    placeholders = ["-"] * len(entries)
    box = ax.legend(handles, placeholders, title=title, **options)
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, **PLAIN)
    box.get_title().set(**PLAIN)


def series_style(number: int) -> dict[str, Any]:
    """The colour and dashes of the `number`th group on one Axes."""
    colour = COLOURS[number % len(COLOURS)]
    dashes = DASHES[number % len(DASHES)]
    return {"color": colour, "linestyle": dashes}


def checked_look(color: Any, linestyle: Any = None) -> dict[str, Any]:
    """The user's colour and dashes, where given."""
    look: dict[str, Any] = {}
    if color is not None:
        if not is_color_like(color):
            raise InputError(f"color={color!r} must be one matplotlib colour, such as 'firebrick'.")
        look["color"] = to_hex(color, keep_alpha=True)
    if linestyle is not None:
        # Dashes can be written in many ways, so matplotlib judges them on an empty line.
        try:
            Line2D([], [], linestyle=linestyle)
        except (TypeError, ValueError) as error:
            raise InputError(f"linestyle={linestyle!r} is unknown. Use one of {DASHES}.") from error
        look["linestyle"] = linestyle
    return look


def tau_colours(tau: Array) -> list[str]:
    """Blue for low levels, through near black at the median, to orange for high ones."""
    if len(tau) == 1:
        return [INK]
    ramp = LinearSegmentedColormap.from_list("tau", TAU_RAMP)
    return [to_hex(ramp(float(level))) for level in tau]


def line_widths(tau: Array) -> Array:
    """The median strong; among very many curves, those between the deciles as hairs."""
    if len(tau) == 1:
        return np.array([STRONG])
    widths = np.full(len(tau), THIN)
    if len(tau) > MOST_THIN_LINES:
        is_decile = np.isclose(tau * 10, np.round(tau * 10))
        widths[~is_decile] = HAIR
    widths[np.isclose(tau, 0.5)] = STRONG
    return widths


def shade(ax: Axes, x: Any, lower: Array, upper: Array, colour: Any = INK) -> Artist:
    """A confidence band, behind the lines. A wild stretch of it does not stretch the axis."""
    with reaching_only(ax, span_of_band(lower, upper)):
        return ax.fill_between(
            x, lower, upper, color=colour, alpha=BAND_ALPHA, linewidth=0, zorder=1.5, gid="band"
        )


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=GUIDE, zorder=1.2, gid="zero")


def attached(ax: Axes, kind: type[Helper]) -> Helper:
    """The Axes' one helper artist of this kind, added on first use. Clearing the Axes drops it."""
    for artist in ax.artists:
        if isinstance(artist, kind):
            return artist
    helper = kind()
    helper.set_in_layout(False)
    ax.add_artist(helper)
    return helper


def legend_entries(ax: Axes) -> dict[str, Artist]:
    """What the Axes' legend shows so far."""
    box = ax.get_legend()
    if box is None:
        return {}
    pairs = zip(box.get_texts(), box.legend_handles, strict=True)
    return {text.get_text(): handle for text, handle in pairs if handle is not None}
