"""The methods of a reference that tabulate it for publication."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from qgrowth.arguments import checked_flag, refuse_unknown
from qgrowth.checks.use import warn_of_one_subject
from qgrowth.curves.grid import product_grid
from qgrowth.errors import InputError
from qgrowth.inference.band_options import Bands
from qgrowth.inference.bands import BAND_OPTIONS
from qgrowth.references.tables.reading import people_behind
from qgrowth.results.base import ResultBase
from qgrowth.scores.chart import chart_table, checked_levels
from qgrowth.scores.lms import lms_table


class ChartTables(ResultBase):
    """Tables of any reference."""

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
            One row for each value, a curve at a time.
        tau, z : float or sequence of float, optional
            Other curves than those fitted, as levels or as z-scores. They invert `centiles`.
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
