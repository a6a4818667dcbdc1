"""Individuals and their trajectories over a chart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qgrowth.arrays import Array
from qgrowth.curves.typical import subject_factors
from qgrowth.errors import InputError, warn
from qgrowth.formula import Columns
from qgrowth.frames.table import Table
from qgrowth.plots import style
from qgrowth.plots.chart.views import View

# These are matters of taste. More people than this share one colour, and stay out of the legend.
MOST_NAMED = 6
# With more rows than this, the marks shrink, fade and go behind the curves.
MOST_PROMINENT = 40
PROMINENT: dict[str, Any] = {
    "gid": "individual",
    "marker": "o",
    "markersize": 6,
    "markeredgecolor": "white",
    "markeredgewidth": 0.6,
    "linewidth": 1.4,
    "zorder": 4,
}


@dataclass(frozen=True, eq=False)
class Individuals:
    """The rows that a chart can show, of those that the user gave."""

    columns: Columns
    y: Array
    codes: Array | None
    """Each row's position in `names`; None if the rows are not to be joined."""
    names: list[str]

    @classmethod
    def read(
        cls, data: Any, id: Any, views: list[View], at: Columns, along: str | None
    ) -> Individuals:
        """Rows may lack what `at` fixes, and need not be subjects that the fit has seen."""
        curves = views[0].curves
        table = Table(data)
        frame = _completed(table, views[0], at, along)
        count = len(frame)
        _, columns = curves.layout.read(frame)
        y = curves.layout.read_response(frame)

        shown = np.isfinite(y) & curves.locate(columns, count).usable
        shown &= np.any([view.contains(columns, count) for view in views], axis=0)
        if along in at and curves.layout.covariates[along].levels:
            shown &= np.isin(columns[along], at[along])
        if not shown.all():
            warn(
                f"{(~shown).sum()} of the {count} rows of individuals are not drawn: they lack a "
                "value, or belong to a level that is not shown. Choose levels with at=."
            )
        columns = {name: values[shown] for name, values in columns.items()}
        if id is None:
            return cls(columns, y[shown], None, [])

        if not isinstance(id, str):
            raise InputError(f"id={id!r} must be the name of a column of individuals.")
        codes, names = pd.factorize(pd.Series(table[id].array[shown]))
        if (codes < 0).any():
            raise InputError(f"Column {id!r} of individuals has missing values. Fill them in.")
        return cls(columns, y[shown], codes, [f"{id} = {name}" for name in names])

    def draw(self, ax: Axes, rows: Array, x: Array, y: Array, colour: Any) -> dict[str, Artist]:
        """Draw the chosen `rows` at x and y, and give their entries for the legend."""
        if self.codes is None:
            look = _subdued(len(x)) if len(x) > MOST_PROMINENT else PROMINENT
            ax.plot(x, y, linestyle="", color=colour or style.ACCENT, **look)
            return {}

        codes = self.codes[rows]
        present = np.unique(codes)
        entries: dict[str, Artist] = {}
        for number, code in enumerate(present):
            visits = np.flatnonzero(codes == code)
            visits = visits[np.argsort(x[visits], kind="stable")]
            if len(present) > MOST_NAMED:
                ax.plot(x[visits], y[visits], color=colour or style.ACCENT, **_subdued(len(x)))
                continue
            # Where there are styles enough for all, a person has the same one in every panel.
            turn = code if len(self.names) <= MOST_NAMED else number
            look = PROMINENT | {
                "marker": style.MARKERS[turn % len(style.MARKERS)],
                "color": colour or style.COLOURS[1 + turn],
            }
            (entries[self.names[code]],) = ax.plot(x[visits], y[visits], **look)
        return entries


def _completed(table: Table, view: View, at: Columns, along: str | None) -> pd.DataFrame:
    """The rows, with the view's value for each subject, and for what they lack and `at` fixes."""
    count = len(table.rows())
    fixed = [name for name, values in at.items() if len(values) == 1 and name != along]
    lacking = [name for name in fixed if name not in table]
    subjects = [name for name in subject_factors(view.curves) if name in view.moved]

    of_view = view.columns({}, count)
    filled = view.curves.layout.frame({name: of_view[name] for name in [*lacking, *subjects]})
    frame = table.snapshot(np.arange(count))
    for name, values in filled.items():
        frame[name] = values.array
    return frame


def _subdued(n_rows: int) -> dict[str, Any]:
    """The look of people who are too many to name: the more rows, the smaller and fainter."""
    if n_rows <= MOST_PROMINENT:
        return PROMINENT | {"markersize": 3.5, "linewidth": 0.7, "alpha": 0.7}
    share = np.sqrt(MOST_PROMINENT / n_rows)
    return PROMINENT | {
        "markersize": 2 + 3 * share,
        "markeredgewidth": 0,
        "linewidth": 0.5,
        "alpha": max(share, 0.12),
        "zorder": 1.3,
    }
