"""What a fit reports about itself, beside its curves. It is saved with them."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from qgrowth.arrays import Array


@dataclass(frozen=True, eq=False)
class FitStatistics:
    model: str
    """The entry point that made the fit, such as "gcrq"."""
    nobs: int
    n_missing: int
    n_zero_weight: int
    converged: bool
    tables: dict[str, tuple[tuple[str, ...], Array]]
    """Row labels and values (rows, tau) of "params", "lambdas" and "edf"."""
    totals: dict[str, Array]
    """One number for each tau: "loss", "objective" and the whole model's "edf"."""
    notes: dict[str, str] = field(default_factory=dict)
    """Lines of the summary's heading, such as {"Smoothing": "HFS (REML)"}."""
    constraints: dict[str, str] = field(default_factory=dict)
    """The shape of each constrained term, such as {"ps(age)": "increasing"}."""

    def frame(self, name: str, tau: Array) -> pd.DataFrame:
        """One of the `tables`, as a copy that the user may change."""
        labels, values = self.tables[name]
        columns = pd.Index(tau, name="tau")
        return pd.DataFrame(values, index=list(labels), columns=columns, copy=True)

    def series(self, name: str, tau: Array) -> pd.Series:
        """One of the `totals`, likewise."""
        index = pd.Index(tau, name="tau")
        return pd.Series(self.totals[name], index=index, name=name, copy=True)
