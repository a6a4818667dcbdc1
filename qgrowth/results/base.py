"""What every result with curves holds, and how it reads rows."""

from __future__ import annotations

from typing import Any

import pandas as pd

from qgrowth.arguments import KnownKeywords
from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Sample
from qgrowth.inference.bootstrap import Bootstrap, required


class ResultBase(KnownKeywords):
    """Curves and their statistics. Only a fit has a sample and a bootstrap too."""

    _sample: Sample | None = None
    _bootstrap: Bootstrap | None = None

    def __init__(self, curves: Curves, statistics: FitStatistics) -> None:
        self._curves = curves
        self._statistics = statistics

    def _people(
        self, newdata: Any, extrapolate: str = "linear"
    ) -> tuple[pd.Index, CovariateRows, Array]:
        """The index, the covariates made ready, and the response."""
        index, columns = self._read(newdata)
        if newdata is None and self._sample is not None:
            y = self._sample.y
        else:
            y = self._curves.layout.read_response(newdata)
        return index, self._curves.locate(columns, len(index), extrapolate), y

    def _read(self, newdata: Any) -> tuple[pd.Index, Columns]:
        if newdata is not None:
            return self._curves.layout.read(newdata)
        if self._sample is None:
            raise InputError(
                "A loaded reference holds no training rows, nor does a table or a chart derived "
                "from a fit. Pass the data to use."
            )
        return self._sample.index, self._sample.columns

    def _by_tau(self, values: Array, index: Any, tau: Array | None = None) -> pd.DataFrame:
        columns = pd.Index(self._curves.tau if tau is None else tau, name="tau")
        return pd.DataFrame(values, index=index, columns=columns, copy=False)


def curves_of(result: ResultBase) -> Curves:
    """A result's curves, for the package's own use."""
    return result._curves  # noqa: SLF001


def statistics_of(result: ResultBase) -> FitStatistics:
    """What a result reports of itself, for the package's own use."""
    return result._statistics  # noqa: SLF001


def bootstrap_of(result: ResultBase) -> Bootstrap:
    """A fit's bootstrap, for the package's own use."""
    return required(result._bootstrap)  # noqa: SLF001
