"""A second reference drawn over a chart, for the same people."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Columns
from qgrowth.messages import listing
from qgrowth.plots.chart.abscissa import Abscissa
from qgrowth.plots.chart.views import View, chart_variable, choose_views, read_at
from qgrowth.references.comparison import check_comparable


@dataclass(frozen=True, eq=False)
class Compared:
    """The other reference, its name in the legend, and that of the chart under it."""

    curves: Curves
    label: str
    own_label: str

    def without_extras(self, curves: Curves, at: Any) -> Any:
        """`at` without the covariates that only the other reference reads."""
        check_comparable(curves, self.curves)
        extras = self._extras(curves)
        named = at if isinstance(at, Mapping) else {}
        if lacking := [name for name in extras if np.size(named.get(name, ())) != 1]:
            raise InputError(
                f"The other reference reads {listing(lacking)}, and this one does not. Give one "
                "value of each in at=, or use the same names for the columns of both."
            )
        return {name: named[name] for name in named if name not in extras} if extras else at

    def matching(
        self, view: View, abscissa: Abscissa, at: Any, slopes: bool
    ) -> tuple[View, Abscissa]:
        """The other reference's view of the same people, and the part of the axis it covers."""
        known, own = self.curves.layout.covariates, view.curves
        along = abscissa.along and chart_variable(self.curves, abscissa.along.name)
        values = {name: np.array([value]) for name, value in view.held.items()}
        chosen = read_at(self.curves, {name: at[name] for name in self._extras(own)})
        if along:
            values[along.name] = abscissa.grid
        for name in values.keys() & known.keys():
            chosen |= self._recoded(own, name, values[name])
        if along and not along.levels:
            low, high = self.curves.support.range(along)
            ends = np.clip(chosen[along.name][[0, -1]], low, high)
            if ends[0] == ends[1]:
                raise InputError(
                    f"The two references share no range of {along.name}. Check that both use the "
                    "same units."
                )
            chosen[along.name] = ends
        (matched,) = choose_views(self.curves, along.name if along else None, chosen, 1)
        return matched, Abscissa.of(self.curves, along, chosen, slopes)

    def _extras(self, curves: Curves) -> list[str]:
        return [
            name for name in self.curves.layout.covariates if name not in curves.layout.covariates
        ]

    def _recoded(self, curves: Curves, name: str, values: Any) -> Columns:
        """Values coded as in `curves`, in the other's coding."""
        frame = curves.layout.frame({name: values})
        return read_at(self.curves, {name: frame.get(name, frame)})
