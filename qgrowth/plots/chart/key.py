"""The title, legend and footnote that say what the curves on one Axes are."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation

from qgrowth.plots import style
from qgrowth.plots.limits import Span

# What fits across one panel: the letters in a line of the title and of the footnote.
TITLE_LETTERS = 46
FOOTNOTE_LETTERS = 80
# A longer list is cut short. A matter of taste.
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
        # What has been drawn, and the part of the vertical axis that each series needs.
        self.series: list[Series] = []
        self.people: dict[str, Artist] = {}
        self.spans: list[Span] = []
        # What the footnote must say: the covariates by which points were moved, the values and
        # the lines that are off the scale, those beyond the data, and whether any curve is faint.
        self.moved: list[str] = []
        self.off_scale: list[float] = []
        self.runaways: list[str] = []
        self.unsupported: list[str] = []
        self.gaps = False
        # What was last written, to tell it from the user's own text.
        self.title = ""
        self.footnote: Annotation | None = None

    def write(self, ax: Axes) -> None:
        """What all series share goes in the title; what sets them apart, in the legend."""
        shared = self.series[0].conditions
        for series in self.series[1:]:
            shared = [condition for condition in shared if condition in series.conditions]

        notes = self._notes()
        has_users_title = ax.get_title() not in ("", self.title)
        if not has_users_title:
            self.title = _listed(shared)
            ax.set_title(self.title, fontsize="medium", **style.PLAIN)
        elif shared:
            notes.insert(0, _listed(shared))
        self._write_footnote(ax, "\n".join(notes))

        entries = self._entries(shared) | self.people
        if entries:
            style.legend(ax, entries)

    def _notes(self) -> list[str]:
        notes = []
        if self.moved:
            names = ", ".join(_shortened(list(dict.fromkeys(self.moved))))
            notes.append(f"Points are moved to the stated {names}; each keeps its centile.")
        if self.gaps:
            notes.append("Faint lines: the data hold hardly anyone with these covariates.")
        if self.unsupported:
            names = ", ".join(_shortened(list(dict.fromkeys(self.unsupported))))
            notes.append(f"Extrapolated beyond what the data can confirm: {names}.")
        if self.runaways:
            names = ", ".join(dict.fromkeys(self.runaways))
            notes.append(f"Lines that run off the scale: {names}.")
        if len(self.off_scale) == 1:
            notes.append(f"1 point is off the scale, at {self.off_scale[0]:g}.")
        elif self.off_scale:
            count = len(self.off_scale)
            farthest = max(self.off_scale, key=abs)
            notes.append(f"{count:,} points are off the scale, as far as {farthest:g}.")
        return [textwrap.fill(note, FOOTNOTE_LETTERS) for note in notes]

    def _entries(self, shared: list[str]) -> dict[str, Artist]:
        """The legend's line for each series that has something to tell it from the others."""
        several_models = len({series.formula for series in self.series}) > 1
        entries: dict[str, Artist] = {}
        for number, series in enumerate(self.series, 1):
            own = [condition for condition in series.conditions if condition not in shared]
            parts = _shortened(own)
            if series.label:
                parts = [series.label, *parts]
            elif several_models:
                parts = [series.formula, *parts]
            text = ", ".join(parts)

            # Series that nothing else tells apart are numbered.
            if text in entries:
                text = f"{text} (fit {number})"
            elif not text and len(self.series) > 1:
                text = f"fit {number}"
            if text:
                entries[text] = series.line
                series.line.set_label(text)
        return entries

    def _write_footnote(self, ax: Axes, text: str) -> None:
        if self.footnote is not None:
            self.footnote.set_text(text)
        elif text:
            # It hangs from the axis's name, so that the layout makes room for it.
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
    n_extra = len(items) - MOST_CONDITIONS
    if n_extra <= 1:
        return items
    return [*items[:MOST_CONDITIONS], f"and {n_extra} more"]


def _listed(conditions: list[str]) -> str:
    """Separated by commas, on lines that break only between them."""
    lines: list[str] = []
    for condition in _shortened(conditions):
        if lines and len(lines[-1]) + len(condition) < TITLE_LETTERS:
            lines[-1] += f", {condition}"
        else:
            lines.append(condition)
    return ",\n".join(lines)
