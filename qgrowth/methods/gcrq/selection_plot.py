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
MOST_IN_LEGEND = 9


def draw_selection(searches: Sequence[Search], terms: Any, *, ax: Any) -> Any:
    """See `GrowthFit.plot_selection`."""
    known = list(dict.fromkeys(search.label for search in searches))
    if not known:
        raise InputError(
            "No smoothing parameter was chosen in this fit. Leave lam out of a ps() term, or give "
            "it several values."
        )
    names = known if terms is None else chosen_names(terms, known)
    axes = style.panels(len(names), ax)
    for panel, name in zip(axes, names, strict=True):
        own = [search for search in searches if search.label == name]
        _draw_paths(panel, own)
        criterion = own[0].path.criterion
        style.dress(panel, "lam", CRITERION_NAMES.get(criterion, criterion.upper()), name)
    return style.returned(axes)


def _draw_paths(ax: Axes, searches: list[Search]) -> None:
    colours = style.tau_colours(np.array([search.path.tau[0] for search in searches]))
    _set_scale(ax, np.concatenate([np.append(search.tried, search.chosen) for search in searches]))
    entries: dict[str, Artist] = {}
    for k, (search, colour) in enumerate(zip(searches, colours, strict=True)):
        chosen, path, lam = search.chosen, search.path, search.tried
        order = np.argsort(lam)
        score = np.where(np.isfinite(path.score), path.score, np.nan)[order]
        ax.plot(lam[order], score, "o-", color=colour, ms=3.5, linewidth=style.THIN, gid="path")
        mark = ax.axvline(chosen, color=colour, linestyle="--", linewidth=0.8, gid="chosen")
        which = f"τ = {path.tau[0]:g}: " if len(searches) > 1 else "chosen: "
        if len(searches) <= MOST_IN_LEGEND or k in (0, len(searches) - 1):
            entries[f"{which}{chosen:.3g}"] = mark
    style.legend(ax, entries, frameon=True, edgecolor="none")


def _set_scale(ax: Axes, lam: Array) -> None:
    """Logarithmic, with a straight stretch at the start if zero is among the values."""
    positive = lam[lam > 0]
    if len(positive) == len(lam):
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
        if positive.max() < 10 * positive.min():
            ax.set_xlim(
                10 ** np.floor(np.log10(positive.min() / 1.1)),
                10 ** np.ceil(np.log10(positive.max() * 1.1)),
            )
    elif len(positive):
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.5)
    ax.xaxis.set_major_formatter("{x:g}")
