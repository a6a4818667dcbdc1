"""A reference together with how z-scores persist from one age to another."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth import limits
from qgrowth.arguments import KnownKeywords, checked_tau
from qgrowth.references.description import with_description, with_units
from qgrowth.references.tracking.conditional import History, correlation_table, gain_table
from qgrowth.references.tracking.correlation import Correlation
from qgrowth.references.tracking.thrive import thrive_lines
from qgrowth.references.tracking.visits import check_age_count
from qgrowth.results.base import curves_of, statistics_of
from qgrowth.storage import files

# The default tau of a plotted forecast: the median, and the middle 50%, 80% and 95%.
FAN = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


class Tracking(KnownKeywords):
    """How z-scores persist from one age to another.

    `Reference.tracking` makes one from a cohort, and `Reference.tracking_from_table` from
    published correlations. It holds no one's visits.

    Attributes
    ----------
    reference : Reference
        The chart on which visits are scored.
    """

    def __init__(self, reference: Any, correlation: Correlation) -> None:
        self.reference = reference
        self._curves = curves_of(reference)
        self._statistics = statistics_of(reference)
        self._correlation = correlation

    def __repr__(self) -> str:
        model = self._correlation
        low, high = model.age_range
        return (
            f"<Tracking {self._curves.layout.formula!r}: {model.source}, "
            f"{model.variable} {low:g} to {high:g}>"
        )

    def scores(self, visits: Any) -> pd.DataFrame:
        """Each visit's gain since the person's last, allowing for regression to the mean.

        Parameters
        ----------
        visits : DataFrame or dict
            The id, the covariates and the response, in any order of rows. A row that lacks one
            is passed over. Rows of one person at one age are each scored, and their mean z is
            what the next visit is compared with.

        Returns
        -------
        DataFrame
            The index of `visits`, with ``z``, the ``expected_z`` given the visit before, and the
            difference as a z-score ``gain_z`` and as a ``gain_centile`` (0 to 100). The last
            three are NaN at a first visit.
        """
        return gain_table(self._curves, self._correlation, visits)

    def forecast(self, history: Any, at: Any, tau: Any = None) -> pd.DataFrame:
        """The centiles of one person's measurements to come, given all their visits so far.

        Parameters
        ----------
        history : DataFrame or dict
            The person's visits, with the covariates and the response.
        at : number, sequence, dict or DataFrame
            Ages from the last visit onwards, or rows of covariates. A covariate that is left out
            keeps its value at the last visit.
        tau : float or sequence of float, optional
            The centiles to give, as shares from 0 to 1; by default those of the reference.

        Returns
        -------
        DataFrame
            The ages as the index, and one column for each tau.
        """
        levels = self._curves.tau.copy() if tau is None else checked_tau(tau)
        variable = self._correlation.variable
        most_ages = limits.FORECAST_VALUES // max(len(levels), 10)
        check_age_count(at, variable, most_ages, f"a forecast of {len(levels)} tau")
        person = self._history(history)
        future = person.future(at)
        self._correlation.warn_if_close(future[variable] - person.last_age)
        ages = pd.Index(self._curves.layout.frame({variable: future[variable]})[variable])
        values = person.quantiles(future, special.ndtri(levels))
        return pd.DataFrame(values, ages, pd.Index(levels, name="tau"))

    def correlation(self, at: Any) -> pd.DataFrame:
        """The correlation of one person's z-scores at each pair of some ages.

        Parameters
        ----------
        at : sequence
            Ages.

        Returns
        -------
        DataFrame
            The ages on both axes. From a cohort, the diagonal is for two measurements at one age,
            so it falls short of 1 by their error. From a table it is 1.
        """
        return correlation_table(self._curves, self._correlation, at)

    def thrive_lines(
        self, at: Any, *, tau: float = 0.05, z: Any = None, ax: Any = None
    ) -> pd.DataFrame:
        """The paths of people whose gain is at one centile at every step (Cole 1998).

        Between two successive ages, a person whose measurements fall away faster than the nearest
        line has a gain below that centile.

        Parameters
        ----------
        at : sequence or dict
            The increasing ages of the visits. A dict also gives other covariates, such as
            ``{"age": [1, 2, 3], "sex": "F"}``, which are otherwise as in `Reference.chart`.
        tau : float
            The centile of each gain: 0.05 for faltering, or 0.95 for rapid gain.
        z : float or sequence of float, optional
            A line starts at each of these z-scores at the first age, and runs to the last. By
            default lines cover the chart from -2.67 to 2.67 SD, and end once they leave it.
        ax : Axes, optional
            Draw the chart here, with the lines over it. `at` must then choose one group.

        Returns
        -------
        DataFrame
            A row for each point: the number of its ``line``, the covariates, ``z`` and the
            response.
        """
        lines = thrive_lines(self._curves, self._correlation, at, tau, z)
        if ax is not None:
            from qgrowth.plots.thrive import draw_thrive_lines

            covariate = self._curves.layout.covariates[self._correlation.variable]
            draw_thrive_lines(self.reference.plot, lines, covariate, ax)
        return lines.table

    def plot(self, history: Any, at: Any = None, *, tau: Any = None, ax: Any = None) -> Any:
        """One person's visits on the chart, with the fan of their forecast.

        Parameters
        ----------
        history : DataFrame or dict
            The person's visits, as for `forecast`.
        at : number or sequence, optional
            The fan runs to the greatest of these ages; by default as far as the cohort's visits.
        tau : sequence of float, optional
            The centiles of the fan, as shares from 0 to 1. By default it shows the median, and the
            middle 50%, 80% and 95%.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        from qgrowth.plots.forecast import draw_forecast

        levels = np.array(FAN) if tau is None else checked_tau(tau)
        return draw_forecast(self.reference.plot, self._history(history), at, levels, ax)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        description: str | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        """Write the reference and the correlation as one JSON file, for `qgrowth.load`.

        Parameters
        ----------
        path, description, units
            As in `Reference.save`.
        """
        statistics = with_description(self._statistics, description)
        files.save(with_units(self._curves, units), statistics, path, self._correlation)

    def _history(self, history: Any) -> History:
        return History.read(self._curves, self._correlation, history)
