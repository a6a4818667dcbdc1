"""Which kind of distribution a table's cells describe."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.references.tables.families import (
    Lms,
    Normal,
    PowerExponential,
    RowDistributions,
    Shifted,
    StudentT,
    TruncatedBoxCox,
)
from qgrowth.references.tables.tails import CDC_LIMIT_Z, WHO_LIMIT_Z, CdcTail, WhoTails

FAMILIES = ("BCCG", "BCT", "BCPE")
FAMILIES_WITH_TAU = ("BCT", "BCPE")
TAILS = ("who", "cdc")
POSITIVE_PARAMETERS = ("M", "S", "tau", "sigma")


@dataclass(frozen=True, eq=False)
class Form:
    """What the columns of a table's cells are. By default they are L, M and S."""

    z: Array | None = None
    """If set, the columns are not parameters, but the values at these scores."""
    family: str | None = None
    """One of `FAMILIES`, or None for Cole's formula."""
    tails: str | None = None
    """One of `TAILS`."""
    delta: bool = False
    """Whether the parameters describe the measurement plus a column Delta."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The columns of a table of parameters, in order."""
        names = ["L", "M", "S"]
        if self.family in FAMILIES_WITH_TAU:
            names.append("tau")
        if self.tails == "cdc":
            names.append("sigma")
        if self.delta:
            names.append("Delta")
        return tuple(names)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.parameters) if self.z is None else len(self.z)

    def column(self, cells: Array, parameter: str) -> Array:
        """One parameter of each row, (n, 1)."""
        return cells[:, [self.parameters.index(parameter)]]

    def distributions(self, cells: Array) -> RowDistributions:
        """The distribution at each row of a table of parameters."""
        distributions = self._without_tails(cells)
        if self.tails == "who":
            distributions = WhoTails(distributions)
        elif self.tails == "cdc":
            distributions = CdcTail(distributions, self.column(cells, "sigma"))
        if self.delta:
            distributions = Shifted(distributions, self.column(cells, "Delta"))
        return distributions

    def reaches_tails(self, cells: Array) -> Array:
        """Which rows of parameters have the finite, positive values at which their tails begin."""
        if self.tails is None:
            return np.ones(len(cells), dtype=bool)
        limits = [-WHO_LIMIT_Z, WHO_LIMIT_Z] if self.tails == "who" else [CDC_LIMIT_Z]
        values = self._without_tails(cells).values(np.array([limits]))
        return np.asarray((np.isfinite(values) & (values > 0)).all(axis=1))

    def _without_tails(self, cells: Array) -> RowDistributions:
        lms = Lms(self.column(cells, "L"), self.column(cells, "M"), self.column(cells, "S"))
        if self.family == "BCCG":
            return TruncatedBoxCox(lms, Normal())
        if self.family == "BCT":
            return TruncatedBoxCox(lms, StudentT(self.column(cells, "tau")))
        if self.family == "BCPE":
            return TruncatedBoxCox(lms, PowerExponential(self.column(cells, "tau")))
        return lms
