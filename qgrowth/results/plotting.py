"""The plot methods of results. Each loads `qgrowth.plots`, and so matplotlib, on first use."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from qgrowth.arguments import gathered
from qgrowth.checks.use import warn_of_one_subject
from qgrowth.errors import InputError
from qgrowth.references.description import DESCRIPTION
from qgrowth.results.base import ResultBase, curves_of, statistics_of


class ChartPlots(ResultBase):
    """Plots of any reference."""

    def plot(
        self,
        variable: str | None = None,
        *,
        ax: Any = None,
        at: Mapping[str, Any] | None = None,
        tau: Any = None,
        z: Any = None,
        bands: bool | Mapping[str, Any] = False,
        points: bool | str | None = None,
        rug: bool = False,
        derivative: bool = False,
        individuals: Any = None,
        id: str | None = None,
        color: Any = None,
        linestyle: Any = None,
        label: str | None = None,
        compare: Any = None,
    ) -> Any:
        """The centile chart along one covariate, with a panel for each level of a factor.

        The title states the values of other covariates, and points are moved to those values so
        that each keeps its centile. A level with its own smooth stops with its data.

        Parameters
        ----------
        variable : str, optional
            The column on the horizontal axis; by default that of the first smooth.
        ax : Axes or sequence of Axes, optional
            One for each panel. A single Axes takes all the levels, in different colours. If it
            already holds a chart, this one is drawn over it.
        at : dict, optional
            Values of other covariates, such as ``{"gender": "Female", "weight": [20, 40]}``;
            several values give several panels. For `variable`, its range or its levels.
            A numeric covariate that is left out takes its typical value at each age. A factor
            with too many levels for panels takes its commonest level, and one with penalised
            intercepts takes its most typical.
        tau : float or sequence of float, optional
            The curves to draw; by default all.
        z : float or sequence of float, optional
            Draw standard deviation lines instead, such as ``[-2, 0, 2]``.
        bands : bool or dict
            Shade bootstrap confidence bands. A dict holds options of `bootstrap_bands`.
        points : bool or "density", optional
            The training rows. By default dots, a density above 10,000 rows in a panel, and
            nothing over an earlier chart.
        rug : bool
            Mark the rows' values of `variable` at the foot.
        derivative : bool
            Draw the slope of each curve, such as growth velocity.
        individuals : DataFrame or dict, optional
            Measurements to mark, with the response and the covariates.
        id : str, optional
            A column of `individuals`. Rows that share a value are joined as a trajectory.
        color, linestyle : optional
            Of the curves, as in matplotlib.
        label : str, optional
            The chart's name in the legend.
        compare : Reference, optional
            Another reference to draw at the same centiles, named by its description. Covariates
            that only it reads need a value in `at`.

        Returns
        -------
        Axes, or a flat array of them for several panels
        """
        from qgrowth.plots.chart.compared import Compared
        from qgrowth.plots.chart.draw import ChartOptions, draw_chart

        options = gathered(ChartOptions, locals())
        warn_of_one_subject(self._curves, at)
        other = None
        if compare is not None:
            if not isinstance(compare, ResultBase):
                raise InputError(
                    f"compare must be a reference, not {type(compare).__name__}. Open a saved one "
                    "with qg.load(), or read a table with qg.from_table()."
                )
            names = _title(compare, "comparison"), _title(self, "this chart")
            other = Compared(curves_of(compare), *names)
        return draw_chart(self._curves, self._sample, self._bootstrap, options, other)

    def plot_coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        level: float | None = 0.95,
    ) -> Any:
        """Coefficients against tau, one panel each.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Terms, or rows of `params`; by default every linear term.
        ax : Axes or sequence of Axes, optional
            One for each coefficient.
        level : float or None
            The confidence level of the pointwise intervals, which are drawn if the result has
            `conf_int`. None leaves them out.

        Returns
        -------
        Axes, or a flat array of them for several panels
        """
        from qgrowth.plots.coefficients import draw_fit_coefficients

        params = self._statistics.frame("params", self._curves.tau)
        conf_int = getattr(self, "conf_int", None)
        return draw_fit_coefficients(self._curves, params, conf_int, terms, ax=ax, level=level)

    def plot_diagnostics(
        self,
        data: Any = None,
        *,
        by: str | list[str] | None = None,
        bins: Any = None,
        level: float = 0.95,
        ax: Any = None,
    ) -> Any:
        """Worm plots of the z-scores. Where the chart fits, a worm lies flat within its limits.

        Rows beyond the outermost curves are hollow, since their z-scores are extrapolated.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The covariates and the response; by default the rows of the fit, with their weights.
        by : str or list of str, optional
            Columns to group by, in the model or not; by default the variable of `plot`.
        bins : int or sequence, optional
            For a numeric column of `by`: how many bands of equal count, or their edges. By
            default up to six, or one for each Axes given.
        level : float
            The confidence level of the pointwise limits.
        ax : Axes or sequence of Axes, optional
            One for each group. A single one takes all the rows, unless `by` names levels.

        Returns
        -------
        Axes, or a flat array of them for several panels
        """
        from qgrowth.plots.diagnostics import draw_diagnostics

        _, located, y = self._people(data)
        source = self._sample if data is None else data
        return draw_diagnostics(
            self._curves, located, y, source, by=by, bins=bins, level=level, ax=ax
        )


def _title(result: ResultBase, default: str) -> str:
    """The start of a result's description, short enough for a legend."""
    return textwrap.shorten(statistics_of(result).notes.get(DESCRIPTION, default), 40)
