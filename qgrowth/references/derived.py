"""What the references that are made without a fit share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Covariate, Feature, Layout
from qgrowth.formula.language.syntax import Node
from qgrowth.frames.columns import Column


def with_covariate(layout: Layout, column: Column, in_weeks: bool = False) -> Layout:
    """The layout, reading one more column as it stands. See `Covariate` for `in_weeks`."""
    name = column.name
    if column.levels:
        counts = np.bincount(column.values)
        commonest = column.levels[int(counts.argmax())]
        covariate = Covariate(name, "categorical", levels=column.levels, typical=commonest)
        feature = Feature(name, (name,), levels=column.levels)
    else:
        low = float(column.values.min())
        high = float(column.values.max())
        median = float(np.median(column.values))
        covariate = Covariate(name, column.kind, low, high, typical=median, in_weeks=in_weeks)
        feature = Feature(name, (name,), names=(name,), low=(low,), high=(high,))
    return replace(
        layout,
        covariates=layout.covariates | {name: covariate},
        features=layout.features | {name: feature},
        expressions=layout.expressions | {name: Node("name", name, text=name)},
    )


def without_fit(
    statistics: FitStatistics, n_tau: int, params: Mapping[str, float] | None = None
) -> FitStatistics:
    """The statistics with no smooths and no loss. Any `params` hold for every tau."""
    params = params or {}
    values = np.array(list(params.values()), dtype=float)
    by_tau = np.repeat(values[:, None], n_tau, axis=1)

    # A table is a pair: the names of its rows, and its numbers.
    no_rows = ((), np.empty((0, n_tau)))
    tables = {"params": (tuple(params), by_tau), "lambdas": no_rows, "edf": no_rows}
    totals = {name: np.full(n_tau, np.nan) for name in ("loss", "objective")}
    return replace(statistics, tables=tables, totals=totals, constraints={})
