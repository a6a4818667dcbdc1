"""The share of people below each curve, beside the share that the curve claims."""

from __future__ import annotations

from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arguments import checked_count, checked_level
from qgrowth.arrays import Array, central
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.formula.sample import read_weights
from qgrowth.frames.columns import Column, read_column, times
from qgrowth.frames.table import Table, aligned
from qgrowth.scores.blocks import TIE
from qgrowth.scores.centiles import to_fitting_scale
from qgrowth.scores.chart import beside

BANDS = 5


def calibration_table(
    curves: Curves,
    located: CovariateRows,
    y: Array,
    source: Sample | Any,
    *,
    by: Any,
    bins: Any,
    weights: Any,
    level: float,
) -> pd.DataFrame:
    """The table of `Reference.calibration`. `by` and `weights` name columns of `source`."""
    level = checked_level(level)
    table = Table(source.data if isinstance(source, Sample) else source)
    if weights is not None:
        mass = _read_weights(source, table, weights)
    else:
        mass = source.weights if isinstance(source, Sample) else np.ones(len(y))
    used = located.usable & ~np.isnan(y) & (mass > 0)
    groups = row_groups(table, by, bins, used)
    used = used & groups.notna().all(axis=1).to_numpy()
    if not used.any():
        raise InputError(
            "No row can be compared with the curves: each lacks the response, a covariate or a "
            "positive weight, or lies outside the bins. Check the data."
        )
    labels, codes = distinct_values(groups[used])
    below, tied = sides_of_curves(
        curves, curves.quantiles(located.take(np.flatnonzero(used))), y[used]
    )
    results = _shares(curves.tau, codes, mass[used] / mass[used].max(), below, tied, level)
    return beside(labels.take(np.repeat(np.arange(len(labels)), len(curves.tau))), results)


def clopper_pearson(least: Array, most: Array, n: Array, level: float) -> tuple[Array, Array]:
    """The lower binomial limit of the share `least`, and the upper one of the share `most`."""
    tail = (1 - level) / 2
    lower = special.betaincinv(n * least, n * (1 - least) + 1, tail)
    upper = special.betaincinv(n * most + 1, n * (1 - most), 1 - tail)
    return np.where(least > 0, lower, 0), np.where(most < 1, upper, 1)


def sides_of_curves(curves: Curves, quantiles: Array, y: Array) -> tuple[Array, Array]:
    """Which rows are below each curve, and which on it but for rounding and the curves' gaps."""
    y, flat = (to_fitting_scale(curves.response, values) for values in (y, quantiles.ravel()))
    above = flat.reshape(quantiles.shape) - y[:, None]
    steps = np.abs(np.arange(len(curves.tau)) - central(curves.tau))
    tolerance = TIE * np.median(np.abs(above)) + 1e-13 * np.abs(y)[:, None]
    tolerance = tolerance + (curves.gap or 0) * (steps + 0.5)
    return above > tolerance, np.abs(above) <= tolerance


def _shares(
    tau: Array, codes: Array, mass: Array, below: Array, tied: Array, level: float
) -> dict[str, Array]:
    total = np.bincount(codes, mass)

    def share(flags: Array) -> Array:
        return np.array([np.bincount(codes, mass * flag) / total for flag in flags.T]).T.ravel()

    effective = np.repeat(total**2 / np.bincount(codes, mass**2), len(tau))
    lower, upper = clopper_pearson(share(below), share(below | tied), effective, level)
    claimed = np.tile(tau, len(total))
    return {
        "tau": claimed,
        "n": np.repeat(np.bincount(codes), len(tau)),
        "observed": share(below),
        "tied": share(tied),
        "lower": lower,
        "upper": upper,
        "consistent": (lower <= claimed) & (claimed <= upper),
    }


def _read_weights(source: Sample | Any, table: Table, weights: Any) -> Array:
    index, named = table.rows(), isinstance(weights, str)
    if isinstance(source, Sample):
        rows = source.rows_of(weights, "weights")
    else:
        rows = table[weights] if named else aligned(weights, index, table.labelled, "weights")
    return read_weights(weights if named else "weights", rows, index).values


def row_groups(
    table: Table, by: Any, bins: Any, used: Array, *, brief: bool = False
) -> pd.DataFrame:
    """A categorical column for each name in `by`. `brief` labels round edges found in the data."""
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, str) for name in names):
        raise InputError("by must be a column's name or a list of them, such as by='age'.")
    columns = [read_column(name, table[name], table.rows()) for name in names]
    if bins is not None and all(column.kind == "categorical" for column in columns):
        raise InputError("bins cuts a numeric column into bands. Name one, as in by='age'.")
    bands = {column.name: _bands(column, bins, used, brief) for column in columns}
    return pd.DataFrame(bands, index=pd.RangeIndex(len(used)))


def _bands(column: Column, bins: Any, used: Array, brief: bool) -> pd.Categorical:
    """Levels as they are, and numbers in bands closed on the left; the last holds its end too."""
    if column.kind == "categorical":
        return pd.Categorical.from_codes(column.values, pd.Index(column.levels))
    if column.kind == "matrix":
        raise InputError(f"by={column.name!r} is a matrix. Name a single column.")
    column.check_finite()
    x = column.values

    def shown(values: Array) -> Array:
        return values if column.kind == "numeric" else times(values, column.kind)

    if bins is None or isinstance(bins, Integral):
        count = BANDS if bins is None else checked_count("bins", bins, 1)
        distinct = np.unique(present := x[used & ~np.isnan(x)])
        if len(distinct) <= count:
            return pd.Categorical.from_codes(pd.Index(distinct).get_indexer(x), shown(distinct))
        edges = np.unique(np.quantile(present, np.linspace(0, 1, count + 1), method="inverted_cdf"))
        ends = _rounded(edges) if brief else edges
    else:
        ends = edges = _checked_edges(bins, column)
    codes = np.searchsorted(edges[:-1], x, side="right") - 1
    labels = [f"[{low}, {high})" for low, high in pairwise(_texts(pd.Index(shown(ends))))]
    labels[-1] = f"{labels[-1][:-1]}]"
    return pd.Categorical.from_codes(np.where(x <= edges[-1], codes, -1), labels, ordered=True)


def _rounded(edges: Array) -> Array:
    """To two digits of the narrowest band's width, and no further than to whole numbers."""
    decimals = 1 - int(np.floor(np.log10(np.diff(edges).min())))
    return np.round(edges, max(decimals, 0)) + 0.0


def _texts(ends: pd.Index) -> list[str]:
    """The edges in as few digits as keep them apart."""
    if ends.dtype.kind != "f":
        return list(ends.astype(str))
    for digits in range(5, 18):
        if len(set(texts := [f"{end:.{digits}g}" for end in ends])) == len(ends):
            break
    return texts


def _checked_edges(bins: Any, column: Column) -> Array:
    edges = read_column("bins", pd.Series(bins), None) if np.ndim(bins) == 1 else None
    if (
        edges is None
        or edges.kind != column.kind
        or len(edges.values) < 2
        or not (np.diff(edges.values) > 0).all()
    ):
        raise InputError(
            f"bins={bins!r:.80} must be a number of bands, or their edges in ascending order and "
            f"in the units of {column.name!r}, such as [2, 5, 10, 20]."
        )
    return edges.values


def distinct_values(groups: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """The groups that have rows, in order, and each row's position among them."""
    codes = np.zeros(len(groups), dtype=np.intp)
    first = codes[:1]
    for _, column in groups.items():
        combined = codes * len(column.cat.categories) + column.cat.codes.to_numpy()
        _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
    return groups.take(first), codes
