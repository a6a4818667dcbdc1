"""The summary of a fit: what goes into its tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.results import display
from qgrowth.scores.calibration import sides_of_curves

if TYPE_CHECKING:
    from qgrowth.inference.uncertainty import Uncertainty
    from qgrowth.results.reference import Reference

TITLES = {
    "gcrq": "Growth chart by regression quantiles",
    "quantile_sheet": "Quantile sheet",
    "sqr": "Spline quantile regression",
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
        By penalised term and tau: ``lam``, ``edf`` and ``constraints``.
    quantiles : DataFrame
        By tau: ``loss``, ``objective``, the whole model's ``edf`` and, where the training rows
        are at hand, their weighted shares ``below`` the curve and ``on`` it.
    """

    title: str
    heading: pd.DataFrame
    coefficients: pd.DataFrame
    smooths: pd.DataFrame
    quantiles: pd.DataFrame

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def summarise(
    reference: Reference,
    coefficients: pd.DataFrame | None = None,
    notes: Mapping[str, str] | None = None,
) -> Summary:
    """The summary of any reference, with `coefficients` from `coefficient_table` if given."""
    return Summary(
        TITLES.get(reference._statistics.model, reference._statistics.model),
        _heading(reference, notes or {}),
        coefficient_table(reference) if coefficients is None else coefficients,
        _smooths(reference),
        _quantiles(reference),
    )


def coefficient_table(reference: Reference, uncertainty: Uncertainty | None = None) -> pd.DataFrame:
    """The linear coefficients, one row for each tau."""
    names, estimates = reference._statistics.tables["params"]
    linear = {name for t in reference._curves.terms if t.kind == "linear" for name in t.names}
    rows = [k for k, name in enumerate(names) if name in linear]
    columns = {"estimate": estimates}
    if uncertainty is not None and rows:
        lower, upper = np.moveaxis(uncertainty.limits(0.95), -1, 0)
        columns |= dict(se=uncertainty.bse, lower=lower, upper=upper, p=uncertainty.pvalues())
    index = _by_name_and_tau([names[k] for k in rows], "coefficient", reference.tau)
    return pd.DataFrame({name: values[rows].ravel() for name, values in columns.items()}, index)


def _by_name_and_tau(names: list[str], what: str, tau: Array) -> pd.MultiIndex:
    # Codes in the formula's order let pandas look rows up without sorting the names.
    codes, distinct = pd.factorize(pd.Index(names, dtype=object))
    places = [np.repeat(codes, len(tau)), np.tile(np.arange(len(tau)), len(names))]
    return pd.MultiIndex([distinct, tau], places, names=[what, "tau"])


def _heading(reference: Reference, notes: Mapping[str, str]) -> pd.DataFrame:
    statistics = reference._statistics
    dropped = {"missing values": statistics.n_missing, "zero weight": statistics.n_zero_weight}
    rows = [f"{statistics.nobs:,} used"]
    rows += [f"{count:,} dropped for {reason}" for reason, count in dropped.items() if count]
    lines = [
        ("Formula", reference.formula),
        ("Rows", ", ".join(rows)),
        *statistics.notes.items(),
        *notes.items(),
        ("Converged", "yes" if statistics.converged else "NO"),
    ]
    return pd.DataFrame([value for _, value in lines], [name for name, _ in lines], ["value"])


def _smooths(reference: Reference) -> pd.DataFrame:
    statistics, tau = reference._statistics, reference.tau
    tables = {"lam": statistics.tables["lambdas"], "edf": statistics.tables["edf"]}
    terms = list(dict.fromkeys([*tables["lam"][0], *tables["edf"][0], *statistics.constraints]))
    columns = {}
    for name, (labels, values) in tables.items():
        by_term = dict(zip(labels, values, strict=True))
        columns[name] = np.ravel([by_term.get(term, np.full(len(tau), np.nan)) for term in terms])
    columns["constraints"] = np.repeat([statistics.constraints.get(t, "") for t in terms], len(tau))
    return pd.DataFrame(columns, _by_name_and_tau(terms, "term", tau))


def _quantiles(reference: Reference) -> pd.DataFrame:
    columns, sample, curves = (
        dict(reference._statistics.totals),
        reference._sample,
        reference._curves,
    )
    if sample is not None:
        fitted = curves.quantiles(curves.locate(sample.columns, len(sample.y)))
        below, on = sides_of_curves(curves, fitted, sample.y)
        share = sample.weights / sample.weights.sum()
        columns |= {"below": share @ below, "on": share @ on}
    return pd.DataFrame(columns, pd.Index(reference.tau, name="tau"), copy=True)
