"""What the references that are made without a fit share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Covariate, Feature, Layout
from qgrowth.formula.language.syntax import Node
from qgrowth.frames.columns import Column


def with_covariate(layout: Layout, column: Column) -> Layout:
    """The layout, reading one more column as it stands."""
    name, values = column.name, column.values
    if column.levels:
        commonest = column.levels[int(np.bincount(values).argmax())]
        covariate = Covariate(name, "categorical", levels=column.levels, typical=commonest)
        feature = Feature(name, (name,), levels=column.levels)
    else:
        low, high = float(values.min()), float(values.max())
        covariate = Covariate(name, column.kind, low, high, typical=float(np.median(values)))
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
    values = np.repeat(np.array([*params.values()], dtype=float)[:, None], n_tau, axis=1)
    empty = (), values[:0]
    tables = {"params": (tuple(params), values), "lambdas": empty, "edf": empty}
    totals = {name: np.full(n_tau, np.nan) for name in ("loss", "objective")}
    return replace(statistics, tables=tables, totals=totals, constraints={})
