"""The result of `gcrq`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from qgrowth.arguments import ALPHA, checked_choice, checked_tau, confidence_level, gathered
from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.inference.bootstrap import Bootstrap, Subjects
from qgrowth.inference.likelihood import Likelihood
from qgrowth.inference.uncertainty import Uncertainty
from qgrowth.methods.gcrq.methods_text import describe_growth_fit
from qgrowth.methods.gcrq.population.rows import holds_out_subjects
from qgrowth.methods.gcrq.precision import precision_table
from qgrowth.program.projection import Projection
from qgrowth.results.base import bootstrap_of
from qgrowth.results.fit import Fit
from qgrowth.results.methods_text import Paragraph
from qgrowth.results.reference import Reference
from qgrowth.results.summary import Summary, summarise

if TYPE_CHECKING:
    import cvxpy

    from qgrowth.methods.gcrq.estimate import Estimate
    from qgrowth.methods.gcrq.kept_options import KeptOptions
    from qgrowth.methods.gcrq.population.refit import Population

METHODS = ("sandwich", "bootstrap")
# Merely showing a fit computes its errors only up to these sizes, each summed over tau.
SHOWN_ROWS = 50_000
SHOWN_COEFFICIENTS = 1_000


class GrowthFit(Fit):
    """The result of `qgrowth.gcrq`: a `Fit` with inference, term plots and its programs."""

    def __init__(
        self,
        curves: Curves,
        statistics: FitStatistics,
        sample: Sample,
        estimate: Estimate,
        options: KeptOptions,
        population: Population,
    ) -> None:
        resampling = options.given.resampling
        projection = Projection.if_needed(estimate.model)
        pooled = estimate.pooled_lines
        super().__init__(curves, statistics, sample, estimate, resampling, projection, pooled)
        self._estimate = estimate
        self._options = options
        self._population = population
        self._uncertainties: dict[str, Uncertainty] = {}

    def _repr_html_(self) -> str:
        if (
            self.nobs * len(self.tau) <= SHOWN_ROWS
            and self._curves.coefs.size <= SHOWN_COEFFICIENTS
        ):
            return super()._repr_html_()
        notes = {"Standard errors": "in summary()"}
        return summarise(self._curves, self._statistics, self._sample, notes=notes)._repr_html_()

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors of `params`: by bootstrap if the fit has `n_boot`, else the sandwich."""
        return self._by_tau(self._uncertainty().bse.copy(), self.params.index)

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values for each of `params` being zero, from `bse`."""
        return self._by_tau(self._uncertainty().pvalues(), self.params.index)

    @property
    def llf(self) -> pd.Series:
        """The asymmetric Laplace log-likelihood of the untransformed response, by tau."""
        return self._series("llf", self._likelihood().llf())

    @property
    def aic(self) -> pd.Series:
        """``-2 llf + 2 edf`` by tau, with the whole model's degrees of freedom."""
        return self._series("aic", self._likelihood().aic())

    @property
    def bic(self) -> pd.Series:
        """``-2 llf + log(n) edf`` by tau, with the whole model's edf and the effective size n."""
        return self._series("bic", self._likelihood().bic())

    @property
    def sic(self) -> pd.Series:
        """Schwarz's criterion for quantiles, ``log(mean loss) + log(n) edf / (2 n)``, by tau."""
        return self._series("sic", self._likelihood().sic())

    def population(self) -> Reference:
        """The chart of a subject or site that the fit has not seen.

        With penalised intercepts such as ``ps(C(id))``, the fit's own curves show the spread
        within one subject. This chart adds the spread between subjects. A fit that has
        `constraints` is refused, since they were stated for the fitted subjects.

        Returns
        -------
        Reference
            It does not read the columns of those intercepts.
        """
        return self._population.reference()

    def _held_out_bootstrap(self) -> Bootstrap:
        if holds_out_subjects(self._curves, self._sample):
            # A subject who is left out has no intercept, and so follows the population's chart.
            return bootstrap_of(self._population.fit)
        return self._bootstrap

    def _precision(
        self, n: Any, at: Any, seed: int, n_jobs: int | None, progress: bool | None
    ) -> pd.DataFrame:
        options = self._options.for_refits
        return precision_table(self._curves, self._sample, options, n, at, seed, n_jobs, progress)

    def _describe_method(self, paragraph: Paragraph) -> None:
        options = self._options.given
        settings = self._estimate.ordinary.settings
        describe_growth_fit(paragraph, self._curves, self._statistics, options, settings)

    def cov_params(self, tau: float, *, method: str | None = None) -> pd.DataFrame:
        """The covariance matrix of one curve's `params`.

        Parameters
        ----------
        tau : float
            One of the fit's `tau`.
        method : {"sandwich", "bootstrap"}, optional
            By default the bootstrap if the fit has `n_boot`, and otherwise the sandwich. Asked
            of a fit without `n_boot`, the bootstrap draws 200 replicates, the same in every run.
            Both follow the fit's clusters and strata.

        Returns
        -------
        DataFrame
            Labelled like `params` on both axes.
        """
        position = self._position(tau)
        names = self.params.index
        return pd.DataFrame(self._uncertainty(method).matrix(position), names, names, copy=False)

    def conf_int(
        self, alpha: float = ALPHA, *, level: float | None = None, method: str | None = None
    ) -> pd.DataFrame:
        """Confidence intervals for `params`.

        Parameters
        ----------
        alpha : float
            One less the confidence level, as in statsmodels.
        level : float, optional
            The confidence level, in place of `alpha`.
        method : {"sandwich", "bootstrap"}, optional
            As in `cov_params`.

        Returns
        -------
        DataFrame
            A row for each coefficient, and columns (tau, "lower") and (tau, "upper").
        """
        level = confidence_level(alpha, level)
        return self._uncertainty(method).intervals(level, self.params.index)

    def standard_errors(self, newdata: Any = None, *, method: str | None = None) -> pd.DataFrame:
        """Standard errors of `predict`, in the units of the response.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates; by default the rows of the fit. A missing value gives a NaN row.
        method : {"sandwich", "bootstrap"}, optional
            As in `cov_params`.

        Returns
        -------
        DataFrame
            The index of `newdata`, and one column for each tau.
        """
        index, columns = self._read(newdata)
        located = self._curves.locate(columns, len(index))
        self._curves.report_outside(located)
        return self._by_tau(self._uncertainty(method).of_predictions(located), index)

    def summary(self, *, method: str | None = None) -> Summary:
        """The fit at a glance, with the errors of its linear coefficients.

        Parameters
        ----------
        method : {"sandwich", "bootstrap"}, optional
            As in `cov_params`.

        Returns
        -------
        Summary
        """
        uncertainty = self._uncertainty(method)
        notes = {"Standard errors": uncertainty.description}
        return summarise(self._curves, self._statistics, self._sample, uncertainty, notes)

    def problem(self, tau: float) -> cvxpy.Problem:
        """One quantile's program, unsolved.

        It is the dual, on a standardised scale, with the neighbouring curve held at its fit. A
        fit with `jitter` or `rounding` is a mean of several programs' answers, and is refused.

        Parameters
        ----------
        tau : float
            One of the fit's `tau`.

        Returns
        -------
        cvxpy.Problem
            Its optimal value is ``objective[tau]``.
        """
        return self._estimate.problem(self._position(tau))

    def plot_terms(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        tau: Any = None,
        bands: bool | Mapping[str, Any] = True,
        points: bool | str | None = None,
        rug: bool = False,
        color: Any = None,
        label: str | None = None,
    ) -> Any:
        """Each term's partial effect on the fitting scale, with partial residuals and bands.

        For ``ps(x, by=z)`` with a numeric z, the curve and its band include z's own coefficient.
        A ``te()`` term gets a panel for each tau and level: the centile in the data's units, as
        contours over the region with data, with no bands.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Such as ``"ps(age)"``; by default all but the intercept, the penalised first.
        ax : Axes or sequence of Axes, optional
            One for each panel.
        tau : float or sequence of float, optional
            Some of the fit's `tau`; by default the one nearest 0.5. The residuals are those of
            the most central.
        bands : bool or dict
            Shade bootstrap confidence bands. A dict holds options of `bootstrap_bands`.
            Penalised intercepts and lasso coefficients have none.
        points : bool or "density", optional
            Partial residuals. By default dots, a density above 10,000 rows, and nothing over an
            earlier plot.
        rug : bool
            Mark the rows' values at the foot.
        color : optional
            Of the effects, as in matplotlib. Over an earlier plot they take the next colour.
        label : str, optional
            The fit's name in the legend.

        Returns
        -------
        Axes, or a flat array of them for several panels
        """
        from qgrowth.plots.terms import TermOptions, draw_terms

        options = gathered(TermOptions, locals())
        return draw_terms(self._curves, self._sample, self.edf, self._bootstrap, options)

    def plot_selection(self, terms: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """The criterion against `lam` for each term whose `lam` was chosen; lower is better.

        For ``select="hfs"`` it is the size of the step at each `lam` visited, which is zero at a
        fixed point.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Such as ``"ps(age)"``; by default all.
        ax : Axes or sequence of Axes, optional
            One for each term.

        Returns
        -------
        Axes, or a flat array of them for several panels
        """
        from qgrowth.methods.gcrq.selection_plot import draw_selection

        return draw_selection(self._estimate.report.searches, terms, ax=ax)

    def _uncertainty(self, method: str | None = None) -> Uncertainty:
        default = "sandwich" if self._bootstrap.kept is None else "bootstrap"
        method = checked_choice("method", default if method is None else method, METHODS)
        if method not in self._uncertainties:
            self._uncertainties[method] = self._measure_uncertainty(method)
        return self._uncertainties[method]

    def _measure_uncertainty(self, method: str) -> Uncertainty:
        edf = self._statistics.totals["edf"]
        _, to_params = self._estimate.model.reported_coefficients()
        if method == "bootstrap":
            replicates = self._bootstrap.kept or self._bootstrap(seed=0)
            return Uncertainty.of_replicates(replicates, to_params, edf)
        subjects = Subjects.of(self._curves, self._sample)
        subjects.sampling.check_enough()
        name, covariance = self._estimate.sandwich(subjects.sampling)
        return Uncertainty.of_sandwich(name, covariance, subjects, to_params, edf)

    def _likelihood(self) -> Likelihood:
        return Likelihood.of(self._curves, self._sample, self._statistics.totals["edf"])

    def _series(self, name: str, values: Array) -> pd.Series:
        return pd.Series(values, index=pd.Index(self.tau, name="tau"), name=name)

    def _position(self, tau: float) -> int:
        levels = checked_tau(tau)
        if len(levels) != 1:
            raise InputError(f"tau={tau!r} must be a single level, such as {self.tau[0]:g}.")
        return int(self._curves.positions(levels)[0])


def estimate_of(fit: GrowthFit) -> Estimate:
    """A fit's solved programs, for the package's own use."""
    return fit._estimate  # noqa: SLF001
