"""The summary of a fit: what goes into its tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qgrowth.arrays import Array, in_blocks
from qgrowth.checks.review import COLUMNS, findings_table
from qgrowth.curves.curves import Curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample
from qgrowth.inference.covariance import NUMBERS_AT_ONCE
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
# The confidence of the coefficients' limits: the convention.
CONFIDENCE = 0.95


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
    if sample is None:
        findings = pd.DataFrame(columns=COLUMNS)
    else:
        findings = findings_table(curves, sample, statistics)
    return Summary(
        TITLES.get(statistics.model, statistics.model),
        _heading(curves, statistics, notes or {}),
        _coefficients(curves, statistics, uncertainty),
        _smooths(statistics, curves),
        _quantiles(curves, statistics, sample),
        findings,
    )


def _coefficients(
    curves: Curves, statistics: FitStatistics, uncertainty: Uncertainty | None
) -> pd.DataFrame:
    """The linear coefficients, one row for each tau."""
    names, estimates = statistics.tables["params"]
    linear: set[str] = set()
    for term in curves.terms:
        if term.kind == "linear":
            linear.update(term.names)
    rows = [k for k, name in enumerate(names) if name in linear]

    # Each of these has a row for every coefficient of the model, and a column for each tau.
    quantities = {"estimate": estimates}
    if uncertainty is not None and rows:
        limits = uncertainty.limits(CONFIDENCE)
        quantities["se"] = uncertainty.bse
        quantities["lower"] = limits[..., 0]
        quantities["upper"] = limits[..., 1]
        quantities["p"] = uncertainty.pvalues()

    columns = {name: values[rows].ravel() for name, values in quantities.items()}
    index = _by_name_and_tau([names[k] for k in rows], "coefficient", curves.tau)
    return pd.DataFrame(columns, index)


def _by_name_and_tau(names: list[str], what: str, tau: Array) -> pd.MultiIndex:
    # Codes in the formula's order let pandas look rows up without sorting the names.
    codes, distinct = pd.factorize(pd.Index(names, dtype=object))
    name_codes = np.repeat(codes, len(tau))
    tau_codes = np.tile(np.arange(len(tau)), len(names))
    return pd.MultiIndex([distinct, tau], [name_codes, tau_codes], names=[what, "tau"])


def _heading(curves: Curves, statistics: FitStatistics, notes: Mapping[str, str]) -> pd.DataFrame:
    lines = [("Formula", curves.layout.formula)]
    if curves.units:
        units = [f"{name} in {unit}" for name, unit in curves.units.items()]
        lines.append(("Units", ", ".join(units)))

    rows = f"{statistics.nobs:,} used"
    if statistics.n_missing:
        rows += f", {statistics.n_missing:,} dropped for missing values"
    if statistics.n_zero_weight:
        rows += f", {statistics.n_zero_weight:,} dropped for zero weight"
    lines.append(("Rows", rows))

    lines += statistics.notes.items()
    lines += notes.items()
    if statistics.model != "from_table":
        lines.append(("Converged", "yes" if statistics.converged else "NO"))
    names = [name for name, _ in lines]
    values = [value for _, value in lines]
    return pd.DataFrame(values, index=names, columns=["value"])


def _smooths(statistics: FitStatistics, curves: Curves) -> pd.DataFrame:
    """The penalised and the constrained terms, one row for each tau."""
    tau = curves.tau
    lam_of = dict(zip(*statistics.tables["lambdas"], strict=True))
    edf_of = dict(zip(*statistics.tables["edf"], strict=True))
    form_of = term_forms(curves)

    # A term may lack any of these, and then has blanks.
    terms = list(dict.fromkeys([*lam_of, *edf_of, *statistics.constraints]))
    no_numbers = np.full(len(tau), np.nan)
    no_words = [""] * len(tau)
    constraints = [statistics.constraints.get(term, "") for term in terms]
    columns = {
        "lam": np.ravel([lam_of.get(term, no_numbers) for term in terms]),
        "edf": np.ravel([edf_of.get(term, no_numbers) for term in terms]),
        "constraints": np.repeat(constraints, len(tau)),
        "form": np.ravel([form_of.get(term, no_words) for term in terms]),
    }
    return pd.DataFrame(columns, _by_name_and_tau(terms, "term", tau))


def _quantiles(curves: Curves, statistics: FitStatistics, sample: Sample | None) -> pd.DataFrame:
    """The totals that the method has for each tau, and how the training rows lie."""
    columns = {}
    for name, values in statistics.totals.items():
        if not np.isnan(values).all():
            columns[name] = values
    if sample is not None:
        columns["below"], columns["on"] = _shares_below_and_on(curves, sample)
    return pd.DataFrame(columns, pd.Index(curves.tau, name="tau"), copy=True)


def _shares_below_and_on(curves: Curves, sample: Sample) -> Array:
    """The shares of the training rows below each curve and on it: (2, tau)."""
    located = curves.locate(sample.columns, len(sample.y))
    row_shares = sample.weights / sample.weights.sum()
    shares = np.zeros((2, len(curves.tau)))
    for block in in_blocks(len(sample.y), NUMBERS_AT_ONCE // len(curves.tau)):
        rows = np.arange(*block.indices(len(sample.y)))
        below, on = sides_of_curves(curves, curves.quantiles(located.take(rows)), sample.y[rows])
        shares[0] += row_shares[rows] @ below
        shares[1] += row_shares[rows] @ on
    return shares
