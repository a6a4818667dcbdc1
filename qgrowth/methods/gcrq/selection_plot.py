"""The criterion that chose each smoothing parameter, against that parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.methods.gcrq.estimate import Search
from qgrowth.plots import style
from qgrowth.plots.choices import chosen_names

CRITERION_NAMES = {
    "hfs": "HFS step, |log(update / lam)|",
    "cv": "cross-validated loss / its least",
    "acv": "ACV / its least",
    "gacv": "GACV / its least",
    "sic": "SIC - its least",
    "aic": "AIC - its least",
    "likelihood": "likelihood criterion - its least",
    "simulated": "simulated likelihood criterion - its least",
}
# With more searches than this, the legend names only the first and the last: a matter of taste.
MOST_IN_LEGEND = 9
# The axis reaches at least this factor beyond the values tried, so that none lies on the frame.
AXIS_ROOM = 1.1


def draw_selection(searches: Sequence[Search], terms: Any, *, ax: Any) -> Any:
    """See `GrowthFit.plot_selection`."""
    known = list(dict.fromkeys(search.label for search in searches))
    if not known:
        raise InputError(
            "No smoothing parameter was chosen in this fit. Leave lam out of a ps() term, or give "
            "it several values."
        )
    names = known
    if terms is not None:
        names = chosen_names(terms, known)

    axes = style.panels(len(names), ax)
    for panel, name in zip(axes, names, strict=True):
        own = [search for search in searches if search.label == name]
        _draw_paths(panel, own)
        criterion = own[0].path.criterion
        y_label = CRITERION_NAMES.get(criterion, criterion.upper())
        style.dress(panel, "lam", y_label, name)
    return style.returned(axes)


def _draw_paths(ax: Axes, searches: list[Search]) -> None:
    """The searches for one term's lam: one for all the curves, or one for each tau."""
    tau = np.array([search.path.tau[0] for search in searches])
    colours = style.tau_colours(tau)
    every_lam = [np.append(search.tried, search.chosen) for search in searches]
    _set_scale(ax, np.concatenate(every_lam))

    entries: dict[str, Artist] = {}
    for k, search in enumerate(searches):
        mark = _draw_path(ax, search, colours[k])
        which = f"τ = {tau[k]:g}" if len(searches) > 1 else "chosen"
        is_outermost = k in (0, len(searches) - 1)
        if is_outermost or len(searches) <= MOST_IN_LEGEND:
            entries[f"{which}: {search.chosen:.3g}"] = mark
    style.legend(ax, entries, frameon=True, edgecolor="none")


def _draw_path(ax: Axes, search: Search, colour: str) -> Artist:
    """The criterion at each lam tried. Returns the line that marks the one chosen."""
    order = np.argsort(search.tried)
    lam = search.tried[order]
    score = search.path.score[order]
    # An infinite score leaves a gap in the line.
    score = np.where(np.isfinite(score), score, np.nan)
    ax.plot(lam, score, "o-", color=colour, ms=3.5, linewidth=style.THIN, gid="path")
    return ax.axvline(search.chosen, color=colour, linestyle="--", linewidth=0.8, gid="chosen")


def _set_scale(ax: Axes, lam: Array) -> None:
    """Logarithmic, with a straight stretch at the start if zero is among the values."""
    positive = lam[lam > 0]
    if len(positive) == len(lam):
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
        if positive.max() < 10 * positive.min():
            # Only powers of ten are labelled, so a narrow range is widened to take some in.
            lowest_power = np.floor(np.log10(positive.min() / AXIS_ROOM))
            highest_power = np.ceil(np.log10(positive.max() * AXIS_ROOM))
            ax.set_xlim(10**lowest_power, 10**highest_power)
    elif len(positive):
        lowest_power = np.floor(np.log10(positive.min()))
        ax.set_xscale("symlog", linthresh=10**lowest_power, linscale=0.5)
    ax.xaxis.set_major_formatter("{x:g}")
