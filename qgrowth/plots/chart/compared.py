"""A second reference drawn over a chart, for the same people."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Covariate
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
        if not extras:
            return at
        named = at if isinstance(at, Mapping) else {}
        lacking = [name for name in extras if np.size(named.get(name, ())) != 1]
        if lacking:
            raise InputError(
                f"The other reference reads {listing(lacking)}, and this one does not. Give one "
                "value of each in at=, or use the same names for the columns of both."
            )
        return {name: value for name, value in named.items() if name not in extras}

    def matching(
        self, view: View, abscissa: Abscissa, at: Any, slopes: bool
    ) -> tuple[View, Abscissa]:
        """The other reference's view of the same people, and the part of the axis it covers."""
        # What the view holds and what its axis covers, coded as in the chart under it.
        values = {name: np.array([value]) for name, value in view.held.items()}
        along = None
        if abscissa.along is not None:
            along = chart_variable(self.curves, abscissa.along.name)
            values[abscissa.along.name] = abscissa.grid

        # The same in the other reference's coding, with the covariates that it alone reads.
        extras = {name: at[name] for name in self._extras(view.curves)}
        chosen = read_at(self.curves, extras)
        for name, coded in values.items():
            if name in self.curves.layout.covariates:
                chosen |= self._recoded(view.curves, name, coded)
        if along is not None and not along.levels:
            chosen[along.name] = self._shared_range(along, chosen[along.name])

        (matched,) = choose_views(self.curves, along.name if along else None, chosen, room=1)
        return matched, Abscissa.of(self.curves, along, chosen, slopes)

    def _shared_range(self, along: Covariate, grid: Array) -> Array:
        """The ends of the part of a grid that the other reference covers."""
        ends = np.clip(grid[[0, -1]], *self.curves.support.range(along))
        if ends[0] == ends[1]:
            raise InputError(
                f"The two references share no range of {along.name}. Check that both use the "
                "same units."
            )
        return np.asarray(ends)

    def _extras(self, curves: Curves) -> list[str]:
        """The covariates that the other reference reads and `curves` do not."""
        shared = curves.layout.covariates
        return [name for name in self.curves.layout.covariates if name not in shared]

    def _recoded(self, curves: Curves, name: str, values: Array) -> Columns:
        """Values coded as in `curves`, in the other's coding."""
        frame = curves.layout.frame({name: values})
        # A matrix covariate is the whole frame, and no one column of it.
        return read_at(self.curves, {name: frame.get(name, frame)})
