"""The title, legend and footnote that say what the curves on one Axes are."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation

from qgrowth.plots import style

LINE_LENGTH = 46
MOST_CONDITIONS = 8


@dataclass(frozen=True, eq=False)
class Series:
    """One set of centile curves."""

    line: Line2D
    label: str | None
    conditions: list[str]
    formula: str


class Key(Artist):
    """Remembers what an Axes shows, so that a chart drawn over another is described with it."""

    def __init__(self) -> None:
        super().__init__()
        self.series: list[Series] = []
        self.people: dict[str, Artist] = {}
        self.moved: list[str] = []
        self.off_scale: list[float] = []
        self.gaps = False
        self.spans: list[tuple[float, float]] = []
        self.runaways: list[str] = []
        self.title = ""
        self.footnote: Annotation | None = None

    def write(self, ax: Axes) -> None:
        """What all series share goes in the title; what sets them apart, in the legend."""
        shared = [
            condition
            for condition in self.series[0].conditions
            if all(condition in series.conditions for series in self.series)
        ]
        notes = []
        if ax.get_title() in ("", self.title):
            self.title = _listed(shared)
            ax.set_title(self.title, fontsize="medium", **style.PLAIN)
        elif shared:
            notes.append(_listed(shared))
        if self.moved:
            names = _shortened(list(dict.fromkeys(self.moved)))
            note = f"Points are moved to the stated {', '.join(names)}; each keeps its centile."
            notes.append(textwrap.fill(note, 80))
        if self.gaps:
            notes.append("Grey: the data hold nobody with these covariates.")
        if self.runaways:
            notes.append(
                f"Lines that run off the scale: {', '.join(dict.fromkeys(self.runaways))}."
            )
        if self.off_scale:
            count, farthest = len(self.off_scale), max(self.off_scale, key=abs)
            points = "1 point is" if count == 1 else f"{count:,} points are"
            notes.append(
                f"{points} off the scale, {'at' if count == 1 else 'as far as'} {farthest:g}."
            )
        self._write_footnote(ax, "\n".join(notes))
        if entries := self._entries(shared) | self.people:
            style.legend(ax, entries)

    def _entries(self, shared: list[str]) -> dict[str, Artist]:
        entries: dict[str, Artist] = {}
        several_models = len({series.formula for series in self.series}) > 1
        for number, series in enumerate(self.series, 1):
            name = series.label or (series.formula if several_models else "")
            own = [condition for condition in series.conditions if condition not in shared]
            text = ", ".join(filter(None, [name, *_shortened(own)]))
            if len(self.series) > 1 and (not text or text in entries):
                text = f"{text} (fit {number})" if text else f"fit {number}"
            if text:
                entries[text] = series.line
                series.line.set_label(text)
        return entries

    def _write_footnote(self, ax: Axes, text: str) -> None:
        if self.footnote is not None:
            self.footnote.set_text(text)
        elif text:
            self.footnote = ax.annotate(
                text,
                (0.5, 0),
                (0, -3),
                xycoords=ax.xaxis.label,
                textcoords="offset points",
                ha="center",
                va="top",
                fontsize=style.SMALL - 1,
                color=style.GREY,
                gid="footnote",
                **style.PLAIN,
            )


def _shortened(items: list[str]) -> list[str]:
    extra = len(items) - MOST_CONDITIONS
    return items if extra <= 1 else [*items[:MOST_CONDITIONS], f"and {extra} more"]


def _listed(conditions: list[str]) -> str:
    """Separated by commas, on lines that break only between them."""
    lines: list[str] = []
    for condition in _shortened(conditions):
        if lines and len(lines[-1]) + len(condition) < LINE_LENGTH:
            lines[-1] += f", {condition}"
        else:
            lines.append(condition)
    return ",\n".join(lines)
