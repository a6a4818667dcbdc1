"""The summary of a fit: what goes into its tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.checks.review import COLUMNS, findings_table
from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample
from qgrowth.inference.uncertainty import Uncertainty
from qgrowth.results import display
from qgrowth.results.forms import term_forms
from qgrowth.scores.calibration import sides_of_curves

TITLES = {
    "gcrq": "Growth chart by regression quantiles",
    "quantile_sheet": "Quantile sheet",
    "sqr": "Spline quantile regression",
    "from_table": "Reference from a table",
}


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A fit at a glance. It prints as text and renders in a notebook, shortened if it is large.

    Attributes
    ----------
    title : str
        The kind of model.
    heading : DataFrame
        The formula, the rows used and dropped, the settings and convergence, in column ``value``.
    coefficients : DataFrame
        By linear coefficient and tau: ``estimate`` and, where the fit has errors, ``se``, the 95%
        limits ``lower`` and ``upper``, and ``p``.
    smooths : DataFrame
        By penalised term and tau: ``lam``, ``edf``, ``constraints``, and ``form``, which names
        what the penalty has left, such as "straight line", and is otherwise empty.
    quantiles : DataFrame
        By tau: ``loss``, ``objective``, the whole model's ``edf`` and, where the training rows
        are at hand, their weighted shares ``below`` the curve and ``on`` it.
    findings : DataFrame
        Those of `Fit.check`. A loaded reference has no rows to check, and so none.
    """

    title: str
    heading: pd.DataFrame
    coefficients: pd.DataFrame
    smooths: pd.DataFrame
    quantiles: pd.DataFrame
    findings: pd.DataFrame

    def __repr__(self) -> str:
        return display.as_text(self.title, self._content())

    def _repr_html_(self) -> str:
        return display.as_html(self.title, self._content())

    def _content(self) -> display.Content:
        return display.content(
            self.heading, self.coefficients, self.smooths, self.quantiles, self.findings
        )


def summarise(
    curves: Curves,
    statistics: FitStatistics,
    sample: Sample | None,
    uncertainty: Uncertainty | None = None,
    notes: Mapping[str, str] | None = None,
) -> Summary:
    """The summary of any reference, with the errors of its coefficients if it has them."""
    return Summary(
        TITLES.get(statistics.model, statistics.model),
        _heading(curves, statistics, notes or {}),
        _coefficients(curves, statistics, uncertainty),
        _smooths(statistics, curves),
        _quantiles(curves, statistics, sample),
        pd.DataFrame(columns=COLUMNS)
        if sample is None
        else findings_table(curves, sample, statistics),
    )


def _coefficients(
    curves: Curves, statistics: FitStatistics, uncertainty: Uncertainty | None
) -> pd.DataFrame:
    """The linear coefficients, one row for each tau."""
    names, estimates = statistics.tables["params"]
    linear = {name for t in curves.terms if t.kind == "linear" for name in t.names}
    rows = [k for k, name in enumerate(names) if name in linear]
    columns = {"estimate": estimates}
    if uncertainty is not None and rows:
        lower, upper = np.moveaxis(uncertainty.limits(0.95), -1, 0)
        columns |= dict(se=uncertainty.bse, lower=lower, upper=upper, p=uncertainty.pvalues())
    index = _by_name_and_tau([names[k] for k in rows], "coefficient", curves.tau)
    return pd.DataFrame({name: values[rows].ravel() for name, values in columns.items()}, index)


def _by_name_and_tau(names: list[str], what: str, tau: Array) -> pd.MultiIndex:
    # Codes in the formula's order let pandas look rows up without sorting the names.
    codes, distinct = pd.factorize(pd.Index(names, dtype=object))
    places = [np.repeat(codes, len(tau)), np.tile(np.arange(len(tau)), len(names))]
    return pd.MultiIndex([distinct, tau], places, names=[what, "tau"])


def _heading(curves: Curves, statistics: FitStatistics, notes: Mapping[str, str]) -> pd.DataFrame:
    dropped = {"missing values": statistics.n_missing, "zero weight": statistics.n_zero_weight}
    rows = [f"{statistics.nobs:,} used"]
    rows += [f"{count:,} dropped for {reason}" for reason, count in dropped.items() if count]
    units = ", ".join(f"{name} in {unit}" for name, unit in curves.units.items())
    lines = [
        ("Formula", curves.layout.formula),
        *([("Units", units)] if units else []),
        ("Rows", ", ".join(rows)),
        *statistics.notes.items(),
        *notes.items(),
    ]
    if statistics.model != "from_table":
        lines.append(("Converged", "yes" if statistics.converged else "NO"))
    return pd.DataFrame([value for _, value in lines], [name for name, _ in lines], ["value"])


def _smooths(statistics: FitStatistics, curves: Curves) -> pd.DataFrame:
    tau, forms = curves.tau, term_forms(curves)
    tables = {"lam": statistics.tables["lambdas"], "edf": statistics.tables["edf"]}
    terms = list(dict.fromkeys([*tables["lam"][0], *tables["edf"][0], *statistics.constraints]))
    columns = {}
    for name, (labels, values) in tables.items():
        by_term = dict(zip(labels, values, strict=True))
        columns[name] = np.ravel([by_term.get(term, np.full(len(tau), np.nan)) for term in terms])
    columns["constraints"] = np.repeat([statistics.constraints.get(t, "") for t in terms], len(tau))
    columns["form"] = np.ravel([forms.get(term, [""] * len(tau)) for term in terms])
    return pd.DataFrame(columns, _by_name_and_tau(terms, "term", tau))


def _quantiles(curves: Curves, statistics: FitStatistics, sample: Sample | None) -> pd.DataFrame:
    columns = {name: v for name, v in statistics.totals.items() if not np.isnan(v).all()}
    if sample is not None:
        fitted = curves.quantiles(curves.locate(sample.columns, len(sample.y)))
        below, on = sides_of_curves(curves, fitted, sample.y)
        share = sample.weights / sample.weights.sum()
        columns |= {"below": share @ below, "on": share @ on}
    return pd.DataFrame(columns, pd.Index(curves.tau, name="tau"), copy=True)
