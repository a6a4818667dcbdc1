"""A reference: fitted curves without their data, and what can be asked of them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qgrowth.arguments import checked_tau
from qgrowth.arrays import Array
from qgrowth.curves.slopes import slopes_of
from qgrowth.errors import InputError, warn
from qgrowth.references.adaptation import adapt
from qgrowth.references.comparison import comparison_table
from qgrowth.references.description import with_description, with_units
from qgrowth.references.tracking.estimation import estimate_correlation
from qgrowth.references.tracking.matrix import read_correlation
from qgrowth.results.base import curves_of
from qgrowth.results.scoring import ChartScores
from qgrowth.results.summary import Summary, summarise
from qgrowth.results.tabulating import ChartTables
from qgrowth.results.tracking import Tracking
from qgrowth.scores.chart import checked_levels
from qgrowth.storage import files as saving

# The members that need the training rows. A loaded reference says so when it is asked for one.
FIT_ONLY = frozenset(
    {"fittedvalues", "resid", "bootstrap_bands", "difference_bands", "standard_errors"}
    | {"bse", "pvalues", "conf_int", "cov_params", "llf", "aic", "bic", "sic", "problem"}
    | {"plot_terms", "plot_selection", "spar", "criteria", "history", "separate_params"}
    | {"population", "check", "precision", "methods_text"}
)


class NeedsRowsError(InputError, AttributeError):
    """A loaded reference was asked for a member that only a fit has."""


class Reference(ChartScores, ChartTables):
    """Quantile curves that predict, tabulate, score and plot, and hold no training row.

    Every fit is a reference, and `qgrowth.load` returns one.
    """

    if not TYPE_CHECKING:  # or any misspelt member would pass a type check

        def __getattr__(self, name: str) -> Any:
            if name in FIT_ONLY and self._sample is None:
                raise NeedsRowsError(
                    f"{name} needs the training rows, and a loaded reference holds none. Ask the "
                    "original fit, which pickle keeps whole."
                )
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}: {len(self.tau)} tau, {self.nobs} rows>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._curves.layout.formula

    @property
    def tau(self) -> Array:
        """For each fitted curve, the share of people below it, in ascending order."""
        return self._curves.tau.copy()

    @property
    def nobs(self) -> int:
        """The number of rows used in the fit."""
        return self._statistics.nobs

    @property
    def converged(self) -> bool:
        """Whether every iteration of the fit settled."""
        return self._statistics.converged

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients (rows) by tau. With a `transform` they are on its scale."""
        return self._statistics.frame("params", self.tau)

    @property
    def lambdas(self) -> pd.DataFrame:
        """Smoothing parameters of the penalised terms (rows) by tau."""
        return self._statistics.frame("lambdas", self.tau)

    @property
    def edf(self) -> pd.DataFrame:
        """Degrees of freedom of the penalised terms (rows) by tau, less a smooth's constant."""
        return self._statistics.frame("edf", self.tau)

    @property
    def loss(self) -> pd.Series:
        """The weighted check loss by tau, in the units of the (transformed) response."""
        return self._statistics.series("loss", self.tau)

    @property
    def objective(self) -> pd.Series:
        """The loss plus the penalty, by tau."""
        return self._statistics.series("objective", self.tau)

    def predict(
        self, newdata: Any = None, *, tau: Any = None, extrapolate: str = "linear"
    ) -> pd.DataFrame:
        """The value of each centile curve, at each row.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates; by default the rows of the fit. A missing value gives a NaN row.
        tau : float or sequence of float, optional
            The curves to give; by default all that were fitted. A sheet or an `sqr` fit takes any
            tau in its range. For other centiles of any chart, use `chart`.
        extrapolate : {"linear", "constant", "nan", "raise"}
            What to do outside the range of the fitted data: continue each curve as a straight
            line, keep its last value, give NaN, or raise an error. The first two warn. A row in
            a gap of the data, such as 60 kg at age 2, is interpolated under all four, with a
            warning.

        Returns
        -------
        DataFrame
            The index of `newdata`, and one column for each tau.
        """
        index, columns = self._read(newdata)
        levels = None if tau is None else checked_tau(tau)
        located = self._curves.locate(columns, len(index), extrapolate)
        self._curves.report_outside(located, extrapolate)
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
            The index of `newdata`, and one column for each tau. Where a curve jumps it has no
            slope, and gives NaN with a warning.
        """
        index, columns = self._read(newdata)
        slopes = slopes_of(self._curves, columns, len(index), variable)
        located = self._curves.locate(columns, len(index))
        self._curves.report_outside(located)
        has_no_slope = np.isnan(slopes[located.usable]).any(axis=1)
        jumps = np.count_nonzero(has_no_slope)
        if jumps:
            warn(
                f"The curves jump or end at {jumps} of {len(index)} rows, so their slope in "
                f"{variable} is NaN there. Ask for it a little to either side."
            )
        return self._by_tau(slopes, index)

    def compare(
        self, other: Reference, at: Any = None, *, tau: Any = None, z: Any = None
    ) -> pd.DataFrame:
        """This reference's centiles as z-scores of another.

        Parameters
        ----------
        other : Reference
            Of the same measurement, with the same names and units for its covariates.
        at, tau, z
            As in `chart`. By default the rows stop where either reference does.

        Returns
        -------
        DataFrame
            Shaped like `chart`. Where the two agree, each column holds its own z-score.
        """
        if not isinstance(other, Reference):
            raise InputError(
                f"other must be a reference, not {type(other).__name__}. For a table, make one "
                "with qg.from_table()."
            )
        levels = checked_levels(self._curves, tau, z)
        return comparison_table(self._curves, curves_of(other), at, levels)

    def adapt(self, controls: Any, by: str | None = None, *, weights: Any = None) -> Reference:
        """The chart of a new site, shifted and scaled in z to suit its healthy controls.

        Parameters
        ----------
        controls : DataFrame or dict
            The covariates and the response. The fewer they are, the less the chart moves.
        by : str, optional
            A column, such as the site, whose levels each get their own shift and scale.
        weights : str or array, optional
            Sampling weights for the controls. Their total does not matter.

        Returns
        -------
        Reference
            Its `params` are the ``shift`` and ``scale``: the new z is (z - shift) / scale.
        """
        return Reference(*adapt(self._curves, self._statistics, controls, by, weights))

    def tracking(
        self, visits: Any, id: str = "id", *, variable: str | None = None, weights: Any = None
    ) -> Tracking:
        """Estimate how z-scores persist from one age to another (Cole 1995).

        Parameters
        ----------
        visits : DataFrame or dict
            A cohort's rows, at any ages and in any order. A row with a missing value is left out.
            Rows of one person at one age count as one, with their mean z-score.
        id : str
            The column that tells people apart.
        variable : str, optional
            The covariate that is age; by default the variable of `plot`.
        weights : str or array, optional
            Sampling weights for the rows. A person has the mean weight of their visits, and the
            total does not matter.

        Returns
        -------
        Tracking
        """
        correlation = estimate_correlation(self._curves, visits, id, variable, weights)
        return Tracking(Reference(self._curves, self._statistics), correlation)

    def tracking_from_table(
        self, correlation: pd.DataFrame, id: str = "id", *, variable: str | None = None
    ) -> Tracking:
        """Gains, forecasts and thrive lines from a published matrix of correlations.

        They use the table's own numbers at its ages, and a valid correlation between them.

        Parameters
        ----------
        correlation : DataFrame
            The correlations of z-scores, with ages in the chart's units as the index and the
            columns. One triangle may be blank.
        id : str
            The column that tells people apart, in the visits that will be scored.
        variable : str, optional
            The covariate that is age; by default the variable of `plot`.

        Returns
        -------
        Tracking
        """
        model = read_correlation(self._curves, correlation, id, variable)
        return Tracking(Reference(self._curves, self._statistics), model)

    def summary(self) -> Summary:
        """The model and its tables, which print as text and render in a notebook."""
        return summarise(self._curves, self._statistics, self._sample)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        description: str | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        """Write the curves as JSON, with no training row, for `qgrowth.load`.

        The file holds the levels of each factor, and roughly the range and median of each
        covariate. A warning says if it reveals single people: if it lists identifiers, has a level
        of fewer than five, or has knots that end at someone's exact value.

        Parameters
        ----------
        path : str or path
            A file that exists is replaced, or left whole if saving fails.
        description : str, optional
            Whom the chart describes, for the summary of the loaded file.
        units : dict, optional
            Such as ``{"height": "cm", "age": "years"}``, for its summary and its axes.
        """
        statistics = with_description(self._statistics, description)
        saving.save(with_units(self._curves, units), statistics, path)
