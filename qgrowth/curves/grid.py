"""The grid of covariates on which a chart is tabulated or drawn."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.ranges import SLACK
from qgrowth.curves.steps import default_values
from qgrowth.curves.typical import (
    group_values,
    held_values,
    main_covariate,
    typical_columns,
)
from qgrowth.errors import InputError
from qgrowth.frames.table import is_sequence
from qgrowth.messages import listing, suggestion

MOST_CELLS = 50_000_000


def product_grid(curves: Curves, at: Any = None) -> pd.DataFrame:
    """Every combination of the values in `at`, or the rows of a DataFrame, and of the defaults.

    By default the main covariate takes round values, a group every level, and any other covariate
    its typical value in that row. Groups come first and vary slowest.
    """
    layout, along, values = curves.layout, main_covariate(curves), group_values(curves)
    if along is not None:
        values[along] = default_values(curves, along)
    values |= {name: held for name, held in held_values(curves).items() if name not in values}
    defaults: dict[str, pd.Series] = {}
    for name, own in values.items():
        defaults.update(layout.frame({name: own}).items())
    if isinstance(at, pd.DataFrame):
        given = _read_rows(at, list(defaults), layout.response_columns)
        axes = [given, *(v.to_frame() for name, v in defaults.items() if name not in given)]
    else:
        axes = [axis.to_frame() for axis in (defaults | _read_at(at, list(defaults))).values()]
    grid = _product(axes)[list(defaults)]
    if left_out := following(curves, at):
        given_columns = {k: v for k, v in layout.read(grid)[1].items() if k not in left_out}
        typical = typical_columns(curves, given_columns, len(grid))
        grid = grid.assign(**layout.frame({name: typical[name] for name in left_out}))
    swept = at is None or along not in at
    return _within_levels(curves, grid, along) if along and swept and curves.ranges else grid


def following(curves: Curves, at: Any) -> list[str]:
    """The covariates that `at` leaves out and whose typical value varies from row to row."""
    return [name for name in curves.support.trends if at is None or name not in at]


def _within_levels(curves: Curves, grid: pd.DataFrame, along: str) -> pd.DataFrame:
    """The grid without the rows that lie clearly beyond their own level's range."""
    columns, known = curves.layout.read(grid)[1], curves.layout.covariates[along]
    (low, high), slack = curves.reach(along, columns), SLACK * (known.high - known.low)
    kept = (columns[along] >= low - slack) & (columns[along] <= high + slack)
    return grid[kept].reset_index(drop=True)


def locate_grid(curves: Curves, grid: pd.DataFrame) -> CovariateRows:
    """Evaluate the features on a grid, and warn of rows outside the range of the data."""
    located = curves.locate(curves.layout.read(grid)[1], len(grid))
    curves.report_outside(located)
    return located


def _read_rows(at: pd.DataFrame, names: list[str], responses: tuple[str, ...]) -> pd.DataFrame:
    """The covariate columns of `at`. Others are ignored, unless one looks like a misspelling."""
    given = at.loc[:, at.columns.isin(names)]
    absent = [name for name in names if name not in given]
    if indexed := [name for name in absent if name in at.index.names]:
        raise InputError(f"at has {indexed[0]!r} in its index. Pass at.reset_index().")
    _refuse_unknown(at.columns[:1] if given.columns.empty else (), names)
    for column in at.columns.drop([*names, *responses], errors="ignore"):
        if near := suggestion(column, absent):
            raise InputError(
                f"at has a column {column!r}, which is not a covariate of the model.{near} "
                "Rename it, or drop it to leave that covariate at its default."
            )
    return given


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
