"""The result of `quantile_sheet`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.results.fit import Fit
from qgrowth.results.methods_text import (
    Paragraph,
    centiles_in_words,
    describe_convergence,
    describe_shapes,
)
from qgrowth.results.reference import Reference
from qgrowth.scores.centiles import values_at, z_scores

# The step for the slope of the z-score, as a share of the row's own spread.
STEP = 1e-4


class SheetReference(Reference):
    """A `Reference` with a whole distribution at each x, as a saved sheet loads."""

    def cdf(self, newdata: Any = None) -> pd.Series:
        """The probability of a response at or below each row's, given its covariate.

        It inverts the sheet. Beyond the sheet's range of tau it has the tails of `centiles`.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariate and the response; by default the rows of the fit.

        Returns
        -------
        Series
            From 0 to 1, with the index of `newdata`. A missing value gives NaN.
        """
        index, located, y = self._people(newdata)
        self._curves.report_outside(located)
        z = z_scores(self._curves, located, y).z
        return pd.Series(special.ndtr(z), index, name="cdf")

    def density(self, newdata: Any = None) -> pd.Series:
        """The density of each row's response, given its covariate: the slope of `cdf`.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariate and the response; by default the rows of the fit.

        Returns
        -------
        Series
            Per unit of the response, with the index of `newdata`. A missing value gives NaN.
        """
        index, located, y = self._people(newdata)
        curves = self._curves
        curves.report_outside(located)

        # A central difference, over a step that is short but well above rounding in y.
        low, high = values_at(curves, located, np.array([-1.0, 1.0])).T
        step = np.maximum(STEP * (high - low), 1e3 * np.spacing(np.abs(y)))
        before = z_scores(curves, located, y - step).z
        after = z_scores(curves, located, y + step).z

        # By symmetry the upper tail is taken as a lower one, where small numbers are exact.
        side = np.where(before > 0, -1, 1)
        mass = np.abs(special.ndtr(side * after) - special.ndtr(side * before))
        return pd.Series(mass / (2 * step), index, name="density")

    def plot_sheet(self, *, ax: Any = None) -> Any:
        """Draw the sheet over the covariate and tau, with the curves of `tau` on it.

        A volume is cut along its first covariate, with the second at its typical value there.

        Parameters
        ----------
        ax : Axes, optional
            By default a new three-dimensional one. An ordinary Axes gets a contour map.

        Returns
        -------
        Axes
        """
        from qgrowth.methods.sheet.plot import draw_sheet

        return draw_sheet(self._curves, ax)


class SheetFit(Fit, SheetReference):
    """The result of `qgrowth.quantile_sheet`: a `Fit` with `cdf`, `density` and `plot_sheet`."""

    def _describe_method(self, paragraph: Paragraph) -> None:
        layout = self._curves.layout
        paragraph.add(
            f"We estimated {centiles_in_words(self._curves)} from a quantile sheet "
            f"{paragraph.cite('Schnabel and Eilers 2013')}, with the model {layout.formula}. That "
            "is one surface of penalised B-splines in the covariates and the centile, constrained "
            "so that no curves cross."
        )
        describe_shapes(paragraph, layout.smooths)
        smoothing = self._statistics.notes["Smoothing"]
        if smoothing != "fixed":
            smoothing = f"chosen by {smoothing}"
        paragraph.add(f"Its smoothing parameters were {smoothing}.")
        describe_convergence(paragraph, self._statistics)
