"""The methods of a reference that score people."""

from __future__ import annotations

from typing import Any

import pandas as pd

from qgrowth.arguments import checked_flag
from qgrowth.arrays import Array
from qgrowth.checks.new_rows import warn_of_disagreement
from qgrowth.errors import InputError
from qgrowth.inference.held_out import checked_folds, held_out_scores
from qgrowth.results.base import ResultBase, bootstrap_of
from qgrowth.scores.calibration import calibration_table
from qgrowth.scores.centiles import Scores, centile_table
from qgrowth.scores.measurements import measurement_series


class ChartScores(ResultBase):
    """Scores of people on any reference."""

    def centiles(
        self,
        newdata: Any = None,
        *,
        held_out: bool = False,
        folds: Any = None,
        extrapolate: str = "linear",
    ) -> pd.DataFrame:
        """Where each person stands on the chart.

        A person on a fitted curve gets that curve's centile. Elsewhere the z-score is interpolated
        between the chart's curves and its SD lines. Those lines come from the pooled distribution
        if the fit has ``borrow=True``, and otherwise from the share of the sample beyond the
        outermost curves. A value that many people share, such as a floor, a count or a rounded
        value, gets the middle of their centiles.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates and the response; by default the rows of the fit.
        held_out : bool
            Score each row of the fit by a refit without that row or its cluster. Curves lie closer
            to their own rows than to new people, so use this to compare them with patients.
        folds : int, str or array, optional
            For `held_out`: the number of folds, or a column or array of fold labels. By default
            the fit's own labels, or else 20 folds that keep each cluster whole.
        extrapolate : {"linear", "constant", "nan", "raise"}
            What to do outside the range of the fitted data, as in `predict`. The first two warn.

        Returns
        -------
        DataFrame
            The index of `newdata`, with ``centile`` (0 to 100), ``z``, and ``extrapolated``: True
            beyond the outermost curves or the range of the fitted covariates. A missing value
            gives NaN, NaN and False; a row at which the formula is undefined gives NaN, NaN and
            True, with a warning. ``outside`` is True where the training data had no such
            covariates, singly or together, as at age 2 and 60 kg.
        """
        if checked_flag("held_out", held_out) and (newdata is not None or self._sample is None):
            raise InputError(
                "held_out=True scores a fit's own rows, so it needs the original fit and takes no "
                "newdata. New people are already held out: leave it out for them."
            )
        if folds is not None and not held_out:
            raise InputError("folds= is an option of held-out scores. Add held_out=True.")
        index, located, y = self._people(newdata, extrapolate)
        self._curves.report_outside(located, extrapolate)
        scores = None
        if held_out:
            scores = self._held_out_scores(checked_folds(bootstrap_of(self).sample, folds))
        table = centile_table(self._curves, located, y, index, scores)
        if newdata is not None:
            warn_of_disagreement(self._curves, located, y, table["z"].to_numpy())
        return table

    def _held_out_scores(self, folds: Array) -> Scores:
        bootstrap = bootstrap_of(self)
        return held_out_scores(bootstrap, bootstrap.sample.y, folds)

    def measurements(self, newdata: Any, z: Any) -> pd.Series:
        """Each row's response at its own z-score: the inverse of `centiles`.

        Parameters
        ----------
        newdata : DataFrame or dict
            The covariates. None stands for the rows of the fit.
        z : str, float or array
            A column of `newdata`, one score for all, or a score for each row.

        Returns
        -------
        Series
            The index of `newdata`, in the units of the response. A missing value gives NaN.
        """
        index, columns = self._read(newdata)
        located = self._curves.locate(columns, len(index))
        source = self._sample if newdata is None else newdata
        return measurement_series(self._curves, located, index, source, z)

    def calibration(
        self,
        data: Any = None,
        *,
        by: str | list[str] | None = None,
        bins: Any = None,
        weights: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The share of rows below each curve, which should be its tau.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The covariates and the response; by default the rows of the fit, with their weights.
            Rows with a missing value are left out.
        by : str or list of str, optional
            Columns of the data to group by, in the model or not.
        bins : int or sequence, optional
            For a numeric column of `by`: how many bands of equal count (5), or their edges.
        weights : str or array, optional
            Sampling weights for the rows.
        level : float
            The confidence level of each interval.

        Returns
        -------
        DataFrame
            A row for each group and curve: the columns of `by`, ``tau``, the number of rows
            ``n``, the share ``observed`` below the curve and the share ``tied`` with it, binomial
            limits ``lower`` and ``upper`` that allow the ties to fall on either side, and whether
            tau is ``consistent`` with them.
        """
        _, located, y = self._people(data)
        self._curves.report_outside(located)
        source = self._sample if data is None else data
        return calibration_table(
            self._curves, located, y, source, by=by, bins=bins, weights=weights, level=level
        )
