"""The result of `sqr`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from qgrowth.arguments import ALPHA, checked_choice, confidence_level
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.inference.bootstrap import Subjects
from qgrowth.inference.uncertainty import Uncertainty
from qgrowth.methods.sqr.estimate import SplineEstimate
from qgrowth.results.fit import Fit
from qgrowth.results.methods_text import (
    Paragraph,
    centiles_in_words,
)


class SplineQuantileFit(Fit):
    """The result of `qgrowth.sqr`: a `Fit` whose coefficients are splines in tau.

    `objective` sums over tau to the value that the method reached. `converged` is true only of
    a checked optimum, which the gradient methods do not give.
    """

    def __init__(
        self, estimate: SplineEstimate, sample: Sample, criteria: pd.DataFrame, smoothing: str
    ) -> None:
        curves = estimate.curves(sample)
        statistics = estimate.statistics(sample, curves, smoothing)
        super().__init__(curves, statistics, sample, estimate)
        self._estimate = estimate
        self._criteria = criteria

    @property
    def spar(self) -> float:
        """The smoothing parameter, given or chosen."""
        return self._estimate.spar

    @property
    def criteria(self) -> pd.DataFrame:
        """``aic`` and ``bic`` at each `spar` that could be chosen; NaN without an exact fit."""
        return self._criteria.copy()

    @property
    def aic(self) -> float:
        """Li and Megiddo's AIC of the exact solution at `spar`: one number for all tau."""
        return float(self._criteria.loc[self.spar, "aic"])

    @property
    def bic(self) -> float:
        """Their BIC, likewise."""
        return float(self._criteria.loc[self.spar, "bic"])

    @property
    def history(self) -> pd.Series:
        """The whole objective by iteration of a gradient method, from 0; the fit is the best.

        For the linear program it holds the optimum alone.
        """
        values = self._estimate.history
        return pd.Series(values, pd.RangeIndex(len(values), name="iteration"), name="objective")

    @property
    def separate_params(self) -> pd.DataFrame:
        """The coefficients of ordinary quantile regression at each tau, laid out as `params`."""
        coefs = self._estimate.model.coefficients(self._estimate.separate.coefs)
        return self._by_tau(coefs, self.params.index)

    def _describe_method(self, paragraph: Paragraph) -> None:
        notes = self._statistics.notes
        paragraph.add(
            f"We estimated {centiles_in_words(self._curves)} by spline quantile regression "
            f"{paragraph.cite('Li and Megiddo 2026')}, with the model {self.formula}. Its "
            f"coefficients are penalised splines in the centile ({notes['Smoothing']})."
        )
        if self._curves.gap is not None:
            paragraph.add("The curves were constrained not to cross.")
        if self.converged:
            paragraph.add("It was solved exactly, as a linear program.")
        else:
            paragraph.add(f"It was solved by a gradient method ({notes['Method']}).")

    def conf_int(
        self,
        alpha: float = ALPHA,
        *,
        level: float | None = None,
        method: str = "sandwich",
        n_boot: int | None = None,
        cluster: Any = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Pointwise confidence bands for `params`. Neither kind allows for smoothing's bias.

        Parameters
        ----------
        alpha : float
            One less the confidence level, as in statsmodels.
        level : float, optional
            The confidence level, in place of `alpha`.
        method : {"sandwich", "bootstrap"}
            Borrow the standard errors of the separate fits, as Li and Megiddo do; or refit the
            splines at this `spar` on resampled rows.
        n_boot, seed, n_jobs, progress
            For the bootstrap, as in `bootstrap_bands`.
        cluster : str or array, optional
            Subjects or sites, each kept whole.

        Returns
        -------
        DataFrame
            A row for each coefficient, and columns (tau, "lower") and (tau, "upper").
        """
        level = confidence_level(alpha, level)
        count = len(self._curves.coefs)
        identity = sparse.eye_array(count, format="csr")
        edf = np.full(len(self.tau), count)
        if checked_choice("method", method, ("sandwich", "bootstrap")) == "bootstrap":
            replicates = self._bootstrap(n_boot, cluster, seed, n_jobs, progress)
            uncertainty = Uncertainty.of_replicates(replicates, identity, edf)
        else:
            _refuse_resampling(n_boot=n_boot, seed=seed, n_jobs=n_jobs, progress=progress)
            subjects = Subjects.of(self._curves, self._sample, cluster)
            subjects.sampling.check_enough()
            covariance = self._estimate.sandwich(subjects.sampling).covariance
            uncertainty = Uncertainty.of_sandwich(method, covariance, subjects, identity, edf)
        return uncertainty.intervals(level, self.params.index)

    def plot_coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        level: float | None = 0.95,
    ) -> Any:
        """Each coefficient against tau, with the separate estimates as circles.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Terms, or rows of `params`; by default all.
        ax : Axes or sequence of Axes, optional
            One for each coefficient.
        level : float or None
            The confidence level of the band from `conf_int`. None leaves it out.

        Returns
        -------
        Axes, or a flat array of them for several panels
        """
        from qgrowth.methods.sqr.plot import draw_spline_coefficients

        intervals = None if level is None else self.conf_int(level=level)
        return draw_spline_coefficients(self._curves, self.separate_params, intervals, terms, ax)


def _refuse_resampling(**options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f'{name}={value!r} has no meaning with method="sandwich". Leave it out, or use '
                'method="bootstrap".'
            )
