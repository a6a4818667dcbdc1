"""The grid of covariates on which a chart is tabulated or drawn."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import Covariate
from qgrowth.formula.messages import listing, suggestion
from qgrowth.formula.table import is_sequence
from qgrowth.results.curves import RANGED_KINDS, Curves, Located

MOST_STEPS = 25
MOST_CELLS = 50_000_000


def product_grid(curves: Curves, at: Any = None, along: str | None = None) -> pd.DataFrame:
    """Every combination of the values in `at`, or the rows of a DataFrame, and of the defaults.

    By default `along` (the main covariate) takes round values, an unpenalised factor every level,
    and any other covariate its typical value. Factors come first and vary slowest.
    """
    layout = curves.layout
    along = main_covariate(curves) if along is None else _checked_along(curves, along)
    factors = grouping_factors(curves)
    order = dict.fromkeys([*factors, *([] if along is None else [along]), *layout.covariates])
    defaults: dict[str, pd.Series] = {}
    for name in order:
        values = _default_values(layout.covariates[name], name in factors, name == along)
        defaults.update(layout.frame({name: values}).items())
    if isinstance(at, pd.DataFrame):
        given = at.loc[:, at.columns.isin(list(defaults))]
        _refuse_unknown(at.columns[:1] if given.columns.empty else (), list(defaults))
        axes = [given, *(v.to_frame() for name, v in defaults.items() if name not in given)]
    else:
        axes = [values.to_frame() for values in (defaults | _read_at(at, list(defaults))).values()]
    return _product(axes)[list(defaults)]


def locate_grid(curves: Curves, grid: pd.DataFrame) -> Located:
    """The rows of a grid made ready, with a warning of any outside the box."""
    located = curves.locate(curves.layout.read(grid)[1], len(grid))
    curves.announce(located)
    return located


def main_covariate(curves: Curves) -> str | None:
    """The covariate of the first smooth, or else the first numeric one."""
    layout = curves.layout
    smoothed = (
        name
        for term in curves.terms
        if term.kind == "spline"
        for name in layout.features[term.bases[0].feature].covariates
    )
    names = (*smoothed, *layout.covariates)
    return next((name for name in names if layout.covariates[name].kind in RANGED_KINDS), None)


def grouping_factors(curves: Curves) -> list[str]:
    """The categorical covariates, except those with penalised levels, such as subjects."""
    layout = curves.layout
    used = {
        name
        for term in curves.terms
        if term.kind != "levels"
        for basis in term.bases
        for name in layout.features[basis.feature].covariates
    }
    return [name for name, known in layout.covariates.items() if known.levels and name in used]


def round_values(low: float, high: float) -> Array:
    """The multiples of 1, 2 or 5 times a power of ten that lie from `low` to `high`."""
    if high - low <= 1e-12 * max(abs(low), abs(high), 1e-280):
        return np.unique([low, high])
    power = int(np.floor(np.log10((high - low) / MOST_STEPS)))
    digit = next(d for d in (1, 2, 5, 10, 20) if (high - low) / (d * 10.0**power) <= MOST_STEPS)
    step, slack = digit * 10.0**power, 1e-10 * (high - low)
    multiples = range(int(np.ceil((low - slack) / step)), int(np.floor((high + slack) / step)) + 1)
    return np.array([float(f"{digit * multiple}e{power}") for multiple in multiples])


def _default_values(known: Covariate, every_level: bool, swept: bool) -> Array:
    if known.kind == "categorical":
        codes = np.arange(len(known.levels))
        return codes if every_level else codes[[known.levels.index(known.typical)]]
    return round_values(known.low, known.high) if swept else np.array([known.typical], dtype=float)


def _checked_along(curves: Curves, along: str) -> str:
    names = [name for name, c in curves.layout.covariates.items() if c.kind in RANGED_KINDS]
    if along not in names:
        raise InputError(
            f"{along!r} is not a numeric covariate of the model.{suggestion(along, names)} "
            + (f"Use one of {listing(names)}." if names else "It has none.")
        )
    return along


def _read_at(at: Any, names: list[str]) -> dict[str, pd.Series]:
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise InputError(
            f"at must map covariates to their values, such as {{{(names or ['age'])[0]!r}: [...]}}"
            f", or be a DataFrame of rows, not {type(at).__name__}."
        )
    _refuse_unknown(at, names)
    return {name: _axis(name, values) for name, values in at.items()}


def _refuse_unknown(given: Any, names: list[str]) -> None:
    for name in given:
        if name not in names:
            raise InputError(
                f"at names {name!r}, which is not a covariate of the model."
                f"{suggestion(name, names)} Its covariates are {listing(names) or 'none'}."
            )


def _axis(name: str, values: Any) -> pd.Series:
    if isinstance(values, set | frozenset):
        values = sorted(values, key=lambda value: (isinstance(value, str), value))
    elif not is_sequence(values):
        values = [values[()] if isinstance(values, np.ndarray) else values]
    _check_size(len(values), 1)
    try:
        axis = pd.Series(values, name=name)
    except (TypeError, ValueError):
        axis = pd.Series()
    if axis.empty or is_sequence(axis.iloc[0]):
        raise InputError(f"at[{name!r}] must be one value, or a flat list with at least one.")
    return axis


def _check_size(rows: int, columns: int) -> None:
    if rows * (columns + 10) > MOST_CELLS:
        raise InputError(
            f"The grid would have {rows:,} rows, one for every combination of values. Give fewer "
            "values in at=, hold some factors at one level there, or pass a DataFrame of rows."
        )


def _product(axes: list[pd.DataFrame]) -> pd.DataFrame:
    count = prod(map(len, axes))
    _check_size(count, len(axes))
    columns, run = {}, count
    for axis in axes:
        run //= max(len(axis), 1)
        picks = np.arange(count) // max(run, 1) % max(len(axis), 1)
        columns.update(axis.take(picks).reset_index(drop=True).items())
    return pd.DataFrame(columns, index=pd.RangeIndex(count))


def grid_index(grid: pd.DataFrame) -> pd.Index:
    """The covariates as the index of a wide table."""
    if grid.shape[1] > 1:
        return pd.MultiIndex.from_frame(grid)
    return pd.Index(grid.iloc[:, 0]) if grid.shape[1] else grid.index
