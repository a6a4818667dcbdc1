"""A reference: fitted curves without their data, and what can be asked of them."""

from __future__ import annotations

from typing import Any

import pandas as pd

from qgrowth.arguments import checked_tau
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Sample
from qgrowth.results.curves import Curves
from qgrowth.results.plotting import ChartPlots
from qgrowth.results.record import Record


class Reference(ChartPlots):
    """Quantile curves that predict, tabulate, score and plot, and hold no training row.

    Every fit is a reference, and `qgrowth.load` returns one.
    """

    _sample: Sample | None = None

    def __init__(self, curves: Curves, record: Record) -> None:
        self._curves, self._record = curves, record

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}: {len(self.tau)} tau, {self.nobs} rows>"

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._curves.layout.formula

    @property
    def tau(self) -> Array:
        """The fitted quantile levels, ascending."""
        return self._curves.tau.copy()

    @property
    def nobs(self) -> int:
        """The number of rows used in the fit."""
        return self._record.nobs

    @property
    def converged(self) -> bool:
        """Whether every iteration of the fit settled."""
        return self._record.converged

    @property
    def params(self) -> pd.DataFrame:
        """Coefficients (rows) by tau, on the fitting scale."""
        return self._record.frame("params", self.tau)

    @property
    def lambdas(self) -> pd.DataFrame:
        """Smoothing parameters of the penalised terms (rows) by tau."""
        return self._record.frame("lambdas", self.tau)

    @property
    def edf(self) -> pd.DataFrame:
        """Degrees of freedom of the penalised terms (rows) by tau, less a smooth's constant."""
        return self._record.frame("edf", self.tau)

    @property
    def loss(self) -> pd.Series:
        """The weighted check loss by tau, in the units of the (transformed) response."""
        return self._record.series("loss", self.tau)

    @property
    def objective(self) -> pd.Series:
        """The loss plus the penalty, by tau."""
        return self._record.series("objective", self.tau)

    def predict(
        self, newdata: Any = None, *, tau: Any = None, extrapolate: str = "linear"
    ) -> pd.DataFrame:
        """Quantiles of the response.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates; by default the rows of the fit. A missing value gives a NaN row.
        tau : float or sequence of float, optional
            Some of the fitted levels; for a model that is smooth in tau, any in their range.
        extrapolate : {"linear", "constant", "nan", "raise"}
            What to do outside the range of the fitted data. The first two warn.

        Returns
        -------
        DataFrame
            The index of `newdata`, and one column for each tau.
        """
        index, columns = self._read(newdata)
        levels = None if tau is None else checked_tau(tau)
        located = self._curves.locate(columns, len(index), extrapolate)
        self._curves.announce(located, extrapolate)
        return self._by_tau(self._curves.quantiles(located, levels), index, levels)

    def derivative(self, variable: str, newdata: Any = None) -> pd.DataFrame:
        """The slope of each curve, such as growth velocity.

        Parameters
        ----------
        variable : str
            A numeric column. The slope is per unit of it (per day, for durations and dates),
            through every term and transform, and in the units of the response.
        newdata : DataFrame or dict, optional
            The covariates; by default the rows of the fit.

        Returns
        -------
        DataFrame
            The index of `newdata`, and one column for each tau.
        """
        index, columns = self._read(newdata)
        slopes = self._curves.slopes(columns, len(index), variable)
        self._curves.announce(self._curves.locate(columns, len(index)))
        return self._by_tau(slopes, index)

    def _read(self, newdata: Any) -> tuple[pd.Index, Columns]:
        if newdata is not None:
            return self._curves.layout.read(newdata)
        if self._sample is None:
            raise InputError("A loaded reference holds no training rows. Pass the data to use.")
        return self._sample.index, self._sample.columns

    def _by_tau(self, values: Array, index: Any, tau: Array | None = None) -> pd.DataFrame:
        columns = pd.Index(self.tau if tau is None else tau, name="tau")
        return pd.DataFrame(values, index=index, columns=columns, copy=False)
