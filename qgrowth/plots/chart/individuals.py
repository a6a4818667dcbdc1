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

MOST_NAMED = 6
# With more rows than this, the marks shrink, fade and go behind the curves.
MOST_PROMINENT = 40


@dataclass(frozen=True, eq=False)
class Individuals:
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
        curves, table = views[0].curves, Table(data)
        layout, count = curves.layout, len(table.rows())
        lacking = [n for n in at if n not in table and len(at[n]) == 1 and n != along]
        subjects = [name for name in subject_factors(curves) if name in views[0].moved]
        filled = layout.frame({n: views[0].columns({}, count)[n] for n in [*lacking, *subjects]})
        frame = table.snapshot(np.arange(count))
        for name, values in filled.items():
            frame[name] = values.array
        columns, y = layout.read(frame)[1], layout.read_response(frame)
        shown = np.isfinite(y) & curves.locate(columns, count).usable
        shown &= np.any([view.contains(columns, count) for view in views], axis=0)
        if along in at and layout.covariates[along].levels:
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
        look: dict[str, Any] = {"markeredgecolor": "white", "markeredgewidth": 0.6, "zorder": 4}
        look |= {"gid": "individual", "markersize": 6, "linewidth": 1.4, "marker": "o"}
        faint: dict[str, Any] = {"markersize": 3.5, "linewidth": 0.7, "alpha": 0.7}
        if crowded := len(x) > MOST_PROMINENT:
            share = np.sqrt(MOST_PROMINENT / len(x))
            faint |= {"markersize": 2 + 3 * share, "alpha": max(share, 0.12), "zorder": 1.3}
            faint |= {"markeredgewidth": 0, "linewidth": 0.5}
        if self.codes is None:
            ax.plot(
                x,
                y,
                linestyle="",
                color=colour or style.ACCENT,
                **look | (faint if crowded else {}),
            )
            return {}
        codes, entries = self.codes[rows], {}
        present = np.unique(codes)
        for number, code in enumerate(present):
            own = np.flatnonzero(codes == code)
            own = own[np.argsort(x[own], kind="stable")]
            if len(present) > MOST_NAMED:
                ax.plot(x[own], y[own], color=colour or style.ACCENT, **look | faint)
                continue
            turn = code if len(self.names) <= MOST_NAMED else number
            look["marker"] = style.MARKERS[turn % len(style.MARKERS)]
            (line,) = ax.plot(x[own], y[own], color=colour or style.COLOURS[1 + turn], **look)
            entries[self.names[code]] = line
        return dict(entries)
