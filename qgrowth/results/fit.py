"""A fit: a reference together with the data that it came from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from qgrowth.arguments import checked_count, checked_flag, checked_level
from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample
from qgrowth.inference import bands
from qgrowth.inference.bootstrap import Replicates, Subjects, draw_replicates
from qgrowth.parallel import check_workers
from qgrowth.results.reference import Reference


class Fit(Reference):
    """A `Reference` that still has its training rows, and so residuals and bands."""

    _sample: Sample
    _kept: Replicates | None = None

    def __init__(
        self,
        curves: Curves,
        statistics: FitStatistics,
        sample: Sample,
        refit: Callable[[Array], Array],
    ) -> None:
        """`refit` maps how often each row is drawn, (replicates, rows) and not always whole, to
        coefficients (replicates, coefficients, tau), at the fit's smoothing parameters."""
        super().__init__(curves, statistics)
        self._sample, self._refit = sample, refit

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The quantiles at the rows used, with their index and one column for each tau."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """The response less `fittedvalues`."""
        return self._sample.y[:, None] - self.fittedvalues

    def bootstrap_bands(
        self,
        newdata: Any = None,
        *,
        n_boot: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        cluster: Any = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Confidence bands for the curves, in the units of the response.

        Replicates drawn with the fit are used again, unless `n_boot`, `cluster` or `seed` asks
        for others.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates; by default the rows of the fit. A missing value gives NaN.
        n_boot : int, optional
            The number of replicates; by default those of the fit, or else 200.
        level : float
            The confidence level.
        simultaneous : bool
            Make each curve's band hold at all the rows at once, not at each on its own.
        cluster : str or array, optional
            Subjects to resample whole; by default the fit's.
        seed : int, optional
            Makes the bands repeatable, whatever `n_jobs` is.
        n_jobs : int, optional
            Workers, as in joblib.
        progress : bool, optional
            Show a progress bar. By default only on long work in a terminal or notebook.

        Returns
        -------
        DataFrame
            The covariates, then ``tau``, ``fit``, ``lower`` and ``upper``, one curve after
            another, each with the index of `newdata`. A covariate that has one of those four
            names gains a trailing underscore.
        """
        kind = checked_level(level), checked_flag("simultaneous", simultaneous)
        index, columns = self._read(newdata)
        located = self._curves.locate(columns, len(index))
        self._curves.report_outside(located)
        replicates = self._bootstrap(n_boot, cluster, seed, n_jobs, progress)
        limits = bands.curve_bands(located, replicates, *kind)
        return bands.long_table(self._curves.layout.frame(columns), index, self.tau, limits)

    def difference_bands(
        self,
        factor: str,
        first: Any,
        second: Any,
        newdata: Any = None,
        *,
        n_boot: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        cluster: Any = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Confidence bands for one group's curves less another's, in the units of the response.

        Parameters
        ----------
        factor : str
            The covariate that tells the groups apart.
        first, second
            Two of its values. The difference is `first` less `second`.
        newdata : DataFrame or dict, optional
            The other covariates; by default the rows of the fit.
        n_boot, level, simultaneous, cluster, seed, n_jobs, progress
            As in `bootstrap_bands`.

        Returns
        -------
        DataFrame
            As from `bootstrap_bands`, without `factor`; ``fit`` is the difference.
        """
        kind = checked_level(level), checked_flag("simultaneous", simultaneous)
        layout = self._curves.layout
        index, others, groups = bands.two_groups(
            layout, self._sample, factor, (first, second), newdata
        )
        one, other = (self._curves.locate(columns, len(index)) for columns in groups)
        self._curves.report_outside(max(one, other, key=lambda located: located.outside.sum()))
        replicates = self._bootstrap(n_boot, cluster, seed, n_jobs, progress)
        limits = bands.difference_bands(one, other, replicates, *kind)
        return bands.long_table(layout.frame(others), index, self.tau, limits)

    def _bootstrap(
        self,
        n_boot: int | None = None,
        cluster: Any = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Replicates:
        """The kept replicates if they answer the request, and otherwise new ones."""
        check_workers(n_jobs, progress)
        n_boot = None if n_boot is None else checked_count("n_boot", n_boot, 2)
        seed = None if seed is None else checked_count("seed", seed, 0, 2**64)
        subjects = Subjects.of(self._curves, self._sample, cluster)
        if self._kept is not None and self._kept.answers(n_boot, subjects, seed):
            return self._kept
        if self._kept is not None and n_boot is None:
            n_boot = len(self._kept.coefs)
        return draw_replicates(
            self._refit, subjects, n_boot, seed=seed, n_jobs=n_jobs, progress=progress
        )

    def _keep_replicates(
        self, n_boot: int, *, seed: int | None, n_jobs: int | None, progress: bool | None
    ) -> None:
        """Draw replicates now, for later bands and errors."""
        self._kept = self._bootstrap(n_boot, None, seed, n_jobs, progress)
