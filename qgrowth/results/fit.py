"""A fit: a reference together with the data that it came from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from qgrowth.arguments import checked_flag, checked_level
from qgrowth.arrays import Array
from qgrowth.checks.review import findings_table, warn_of_grave_findings
from qgrowth.curves.curves import Curves
from qgrowth.curves.slopes import checked_variable
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.inference import bands
from qgrowth.inference.bootstrap import Bootstrap
from qgrowth.inference.estimate import Refittable
from qgrowth.inference.held_out import held_out_scores
from qgrowth.results.methods_text import Paragraph, describe_bands, describe_rows, describe_software
from qgrowth.results.reference import Reference
from qgrowth.scores.centiles import Scores
from qgrowth.scores.line_maker import LineMaker, PooledLines, Restrictor


class Fit(Reference):
    """A `Reference` that still has its training rows, and so residuals and bands."""

    _sample: Sample
    _bootstrap: Bootstrap

    def __init__(
        self,
        curves: Curves,
        statistics: FitStatistics,
        sample: Sample,
        estimate: Refittable,
        resampling: Mapping[str, Any] | None = None,
        restrictor: Restrictor | None = None,
        pooled: PooledLines | None = None,
    ) -> None:
        """With `resampling`, the keywords of `Bootstrap`, replicates are drawn now and kept."""
        line_maker = LineMaker(curves, sample, restrictor, pooled)
        curves = line_maker.chart()
        super().__init__(curves, statistics)
        self._sample = sample
        warn_of_grave_findings(curves, sample, statistics)
        self._bootstrap = Bootstrap(curves, sample, estimate, line_maker)
        if resampling:
            self._bootstrap.kept = self._bootstrap(**resampling)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The quantiles at the rows used, with their index and one column for each tau."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """The response less `fittedvalues`."""
        return self._sample.y[:, None] - self.fittedvalues

    def check(self) -> pd.DataFrame:
        """What a reviewer would object to in this chart.

        It tests whether the z-scores are standard normal at every age and in every group. It also
        looks for codes, typing errors, piles, coarse steps, a second unit and copied rows; for
        formulas that mean something else; and for curves that pinch, leave the data or rest on a
        handful of rows. About one sound chart in twenty, at most, gets a finding.

        Returns
        -------
        DataFrame
            ``finding``, ``where`` and ``advice``, with no rows for a sound chart. The grave
            findings, which were also warnings at the fit, come first.
        """
        return findings_table(self._curves, self._sample, self._statistics)

    def precision(
        self,
        n: Any,
        at: Any = None,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """How precise the curves would be in a study of another size, with this fit as its pilot.

        Studies are simulated from this chart, with the pilot's covariates, weights and clusters.
        Each is fitted with the same options, and chooses its own knots and smoothness. That takes
        about 100 fits. It is for `gcrq` fits.

        Parameters
        ----------
        n : int or sequence of int
            Numbers of rows. A larger study has more clusters of the same size.
        at : dict or DataFrame, optional
            The covariates, as in `chart`.
        seed : int
            For the simulation.
        n_jobs, progress
            As in `bootstrap_bands`.

        Returns
        -------
        DataFrame
            ``n``, the covariates, ``tau``, and ``se_z``: the curve's standard error in z-scores.
            It leaves out the bias of smoothing, and is NaN where a curve lies on a bound.
        """
        return self._precision(n, at, seed, n_jobs, progress)

    def _precision(
        self, n: Any, at: Any, seed: int, n_jobs: int | None, progress: bool | None
    ) -> pd.DataFrame:
        raise InputError(
            f"precision() simulates studies that are fitted by gcrq(), and this fit is from "
            f"{self._statistics.model}(). Fit the pilot with gcrq()."
        )

    def methods_text(self) -> str:
        """A paragraph for a paper that says how this fit was made, and then its references.

        Confidence bands are described only if the fit drew their replicates, with `n_boot`.

        Returns
        -------
        str
            Plain text: the paragraph, a blank line, and one reference on each line.
        """
        paragraph = Paragraph()
        describe_rows(paragraph, self._curves, self._statistics, self._sample)
        self._describe_method(paragraph)
        describe_bands(paragraph, self._bootstrap.kept)
        describe_software(paragraph)
        return str(paragraph)

    def _describe_method(self, paragraph: Paragraph) -> None:
        """Add the sentences that belong to one method of fitting."""
        raise NotImplementedError

    def _held_out_bootstrap(self) -> Bootstrap:
        """That of the model by which rows that are left out are scored."""
        return self._bootstrap

    def _held_out_scores(self, folds: Array) -> Scores:
        return held_out_scores(self._held_out_bootstrap(), self._sample.y, folds)

    def bootstrap_bands(
        self,
        newdata: Any = None,
        *,
        derivative: str | None = None,
        n_boot: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        cluster: Any = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Confidence bands for the curves or their slopes, in the units of the response.

        Replicates drawn with the fit are used again, unless `n_boot`, `cluster` or `seed` asks
        for others.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates; by default the rows of the fit. A missing value gives NaN.
        derivative : str, optional
            A numeric column. The bands are then for the slopes in it, such as growth velocity.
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
        if derivative is not None:
            checked_variable(self._curves, derivative)
        self._curves.report_outside(located)
        replicates = self._bootstrap(n_boot, cluster, seed, n_jobs, progress)
        if derivative is None:
            limits = bands.curve_bands(located, replicates, *kind)
        else:
            limits = bands.slope_bands(columns, len(index), derivative, replicates, *kind)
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


def sample_of(fit: Fit) -> Sample:
    """A fit's training rows, for the package's own use."""
    return fit._sample  # noqa: SLF001


def held_out_bootstrap_of(fit: Fit) -> Bootstrap:
    """What refits a fit without some rows, for the package's own use."""
    return fit._held_out_bootstrap()  # noqa: SLF001
