"""A fit: a reference together with the data that it came from."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from qgrowth.arrays import Array
from qgrowth.formula import Sample
from qgrowth.results.curves import Curves
from qgrowth.results.record import Record
from qgrowth.results.reference import Reference


class Fit(Reference):
    """A `Reference` that still has its training rows, and so residuals and bands."""

    _sample: Sample

    def __init__(
        self, curves: Curves, record: Record, sample: Sample, refit: Callable[[Array], Array]
    ) -> None:
        """`refit` maps how often each row is drawn, (replicates, rows), to coefficients
        (replicates, coefficients, tau), at the fit's smoothing parameters."""
        super().__init__(curves, record)
        self._sample, self._refit = sample, refit

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The quantiles at the rows used, with their index and one column for each tau."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """The response less `fittedvalues`."""
        return self._sample.y[:, None] - self.fittedvalues
