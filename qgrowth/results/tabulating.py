"""The methods of a reference that tabulate it for publication."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from qgrowth.arguments import checked_flag, refuse_unknown
from qgrowth.checks.use import warn_of_one_subject
from qgrowth.curves.grid import product_grid
from qgrowth.errors import InputError
from qgrowth.inference.band_options import Bands
from qgrowth.inference.bands import BAND_OPTIONS
from qgrowth.references.intervals.confidence import asked_confidence
from qgrowth.references.intervals.table import find_intervals
from qgrowth.references.norms import norm_table
from qgrowth.references.tables.reading import people_behind
from qgrowth.results.plotting import ChartPlots
from qgrowth.scores.chart import chart_table, checked_levels
from qgrowth.scores.lms import lms_table


class ChartTables(ChartPlots):
    """Tables of any reference. Some can be drawn over its chart."""

    def chart(
        self,
        at: Any = None,
        *,
        long: bool = False,
        tau: Any = None,
        z: Any = None,
        labels: bool = False,
        bands: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """The reference table.

        Parameters
        ----------
        at : dict or DataFrame, optional
            Values to combine, such as ``{"age": range(2, 20)}``, or ready-made rows. Unless it
            says otherwise, the main covariate takes round values, each unpenalised factor every
            level, and any other covariate its typical value in that row. A level with a smooth of
            its own stops where its data do. A column of two or three whole values is a factor.
        long : bool
            Give a long table, with a row for each curve at each point of the grid.
        tau, z : float or sequence of float, optional
            Other curves than those fitted, by the share of people below them or by z-score. A
            person on such a curve gets that score from `centiles`. A line that lies too far out
            for the data to support gives a warning.
        labels : bool
            Head the columns as the plot labels its lines, such as ``0.4th``, ``2nd`` or ``-2 SD``.
            `qgrowth.from_table` reads them back. A long table gains the column ``label``.
        bands : bool
            Add bootstrap confidence limits. A loaded reference has none.
        **options
            For the bands, as in `bootstrap_bands`: `n_boot`, `level`, `simultaneous`, `cluster`,
            `seed`, `n_jobs` and `progress`.

        Returns
        -------
        DataFrame
            Wide: the covariates as the index, and a column for each tau or z (with bands, three:
            ``fit``, ``lower`` and ``upper``). Long: the covariates, ``z`` if it was given,
            ``tau``, ``fit`` and any limits.
        """
        levels = checked_levels(self._curves, tau, z)
        unknown = [name for name in options if name not in BAND_OPTIONS]
        known = ("at", "long", "tau", "z", "labels", "bands", *BAND_OPTIONS)
        refuse_unknown("chart", unknown, known, {})
        if not checked_flag("bands", bands) and options:
            raise InputError(f"{next(iter(options))}= is an option of the bands. Add bands=True.")
        asked = Bands.asked(self._bootstrap, options if bands else False)
        limits = partial(asked.of_levels, levels=levels) if asked else None
        warn_of_one_subject(self._curves, at)
        grid = product_grid(self._curves, at)
        return chart_table(self._curves, grid, levels, long, labels, limits)

    def lms(self, at: Any = None, *, smooth: bool = False) -> pd.DataFrame:
        """The L, M and S that come closest to the curves, for software that reads such tables.

        Parameters
        ----------
        at : dict or DataFrame, optional
            The grid, as in `chart`.
        smooth : bool
            Make L and S smooth curves in the main covariate, as clinical software expects.
            Otherwise each row is fitted alone. M is the fitted median either way.

        Returns
        -------
        DataFrame
            The covariates as the index, with ``L``, ``M``, ``S``, and each row's largest
            departure from a fitted curve: ``departure`` in the units of the response, and
            ``departure_z`` in z-scores.
        """
        warn_of_one_subject(self._curves, at)
        return lms_table(self._curves, at, smooth, people_behind(self._statistics))

    def intervals(
        self,
        variable: str,
        *,
        at: Mapping[str, Any] | None = None,
        tau: Any = (0.025, 0.975),
        breaks: Any = None,
        tolerance: float = 0.25,
        confidence: bool | Mapping[str, Any] = False,
        ax: Any = None,
    ) -> pd.DataFrame:
        """Reference intervals by bands of age, for a laboratory system that cannot take curves.

        A band's limits are the centiles of all the people in it, and no band is empty. A fit
        takes their ages from its weighted rows, a loaded chart from a summary of those rows, and
        a published table spreads them evenly.

        Parameters
        ----------
        variable : str
            The numeric covariate to cut into bands.
        at : dict, optional
            Values of other covariates, such as ``{"sex": "F"}``, and for `variable` the range to
            cut. By default each level of a factor gets its own bands. Any other covariate takes
            its typical value, with a warning.
        tau : pair of float
            The shares of people below the lower and the upper limit.
        breaks : sequence, optional
            The ends of the bands, the outermost included. By default they are round numbers that
            give the fewest bands within `tolerance`.
        tolerance : float
            How far in z a limit may lie from its curve, at any age in its band. It is not applied
            to `breaks`.
        confidence : bool or dict
            Add 90% bootstrap confidence limits, which only a fit has. A dict holds options of
            `bootstrap_bands`, such as ``{"level": 0.95, "seed": 1}``.
        ax : Axes or sequence of Axes, optional
            Draw the steps over the curves, on one Axes for each group.

        Returns
        -------
        DataFrame
            A row for each group and band: the group's covariates, ``start``, ``end`` (which the
            band does not include), ``lower``, ``upper``, and ``departure_z``, the largest distance
            in z of either limit from its curve. With `confidence`, also ``lower_ci_low``,
            ``lower_ci_high``, ``upper_ci_low`` and ``upper_ci_high``.
        """
        intervals = find_intervals(
            self._curves,
            self._sample,
            self._statistics.nobs,
            variable,
            at=at,
            tau=tau,
            breaks=breaks,
            tolerance=tolerance,
            confidence=asked_confidence(self._bootstrap, confidence),
        )
        if ax is not None:
            from qgrowth.plots.intervals import draw_intervals

            draw_intervals(self.plot, intervals, ax)
        return intervals.table()

    def norms(
        self,
        at: Any,
        *,
        scale: Any = "T",
        values: Any = None,
        reliability: float | None = None,
        clip: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The norm table of a test: each raw score's centile and standard score at each age.

        The scores are those of `centiles`. They never fall as the raw score rises, and on a chart
        that was fitted with ``monotone=True`` they never rise with age.

        Parameters
        ----------
        at : dict or DataFrame
            The ages and any other covariates, as in `chart`.
        scale : {"T", "IQ", "z"} or pair of float
            T scores have mean 50 and SD 10, and IQ scores 100 and 15. A pair is a mean and an SD.
        values : sequence of float, optional
            The raw scores. By default every possible one between the chart's bounds, or else over
            the range of its data; for a continuous measure, round values.
        reliability : float, optional
            The test's reliability, for an interval around the estimated true score.
        clip : pair of float, optional
            The lowest and the highest score to report. By default they are 3 SD from the mean:
            20 and 80 for T scores, and 55 and 145 for IQ scores. Centiles stop there too.
        level : float
            The confidence level of the interval for the true score.

        Returns
        -------
        DataFrame
            A row for each row of `at` and raw score: the covariates, the response, ``centile``
            (0 to 100) and ``score``, and with a reliability ``lower`` and ``upper``. A response
            that is itself named ``score`` is shown as ``score_``, with a warning.
        """
        warn_of_one_subject(self._curves, at)
        return norm_table(
            self._curves,
            self._sample,
            at,
            scale=scale,
            values=values,
            reliability=reliability,
            clip=clip,
            level=level,
        )
