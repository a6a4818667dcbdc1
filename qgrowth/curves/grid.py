"""The grid of covariates on which a chart is tabulated or drawn."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.ranges import ROUNDING, SLACK
from qgrowth.curves.steps import default_values
from qgrowth.curves.typical import group_values, held_values, main_covariate, typical_columns
from qgrowth.errors import InputError
from qgrowth.frames.table import is_sequence
from qgrowth.messages import listing, suggestion

# A table of so many numbers takes 400 MB. Beside its covariates it has about this many curves.
MOST_CELLS = 50_000_000
USUAL_CURVES = 10


def product_grid(curves: Curves, at: Any = None) -> pd.DataFrame:
    """Every combination of the values in `at`, or the rows of a DataFrame, and of the defaults.

    By default the main covariate takes round values, a group every level, and any other covariate
    its typical value in that row. Groups come first and vary slowest.
    """
    layout = curves.layout
    along = main_covariate(curves)
    defaults = _default_axes(curves, along)
    names = list(defaults)

    # Each axis of the product is a table: the user's rows, or one covariate's values.
    if isinstance(at, pd.DataFrame):
        rows = _read_rows(at, names, layout.response_columns)
        others = [values.to_frame() for name, values in defaults.items() if name not in rows]
        axes = [rows, *others]
    else:
        chosen = defaults | _read_at(at, names)
        axes = [values.to_frame() for values in chosen.values()]
    grid = _product(axes)[names]

    grid = _with_trends(curves, grid, following(curves, at))
    if along is not None and curves.ranges and (at is None or along not in at):
        grid = _within_levels(curves, grid, along)
    return grid


def following(curves: Curves, at: Any) -> list[str]:
    """The covariates that `at` leaves out and whose typical value varies from row to row."""
    return [name for name in curves.support.trends if at is None or name not in at]


def locate_grid(curves: Curves, grid: pd.DataFrame) -> CovariateRows:
    """Evaluate the features on a grid, and warn of rows where there are no data."""
    _, columns = curves.layout.read(grid)
    located = curves.locate(columns, len(grid))
    curves.report_outside(located)
    return located


def grid_index(grid: pd.DataFrame) -> pd.Index:
    """The covariates as the index of a wide table."""
    if grid.shape[1] > 1:
        return pd.MultiIndex.from_frame(grid)
    if grid.shape[1] == 1:
        return pd.Index(grid.iloc[:, 0])
    return grid.index


def _default_axes(curves: Curves, along: str | None) -> dict[str, pd.Series]:
    """The values of each column as the user knows them: the groups first, then `along`."""
    coded = group_values(curves)
    if along is not None:
        coded[along] = default_values(curves, along)
    for name, held in held_values(curves).items():
        coded.setdefault(name, held)

    axes: dict[str, pd.Series] = {}
    for name, values in coded.items():
        # A matrix covariate gives several columns.
        axes.update(curves.layout.frame({name: values}).items())
    return axes


def _with_trends(curves: Curves, grid: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The grid with the named covariates at their typical value in each row."""
    if not names:
        return grid
    _, columns = curves.layout.read(grid)
    given = {name: values for name, values in columns.items() if name not in names}
    typical = typical_columns(curves, given, len(grid))
    return grid.assign(**curves.layout.frame({name: typical[name] for name in names}))


def _within_levels(curves: Curves, grid: pd.DataFrame, along: str) -> pd.DataFrame:
    """The grid without the rows that lie clearly beyond their own level's range."""
    _, columns = curves.layout.read(grid)
    known = curves.layout.covariates[along]
    low, high = curves.reach(along, columns)
    share = ROUNDING if curves.support.tabulated else SLACK
    allowed = share * (known.high - known.low)
    kept = (columns[along] >= low - allowed) & (columns[along] <= high + allowed)
    return grid[kept].reset_index(drop=True)


def _read_rows(at: pd.DataFrame, names: list[str], responses: tuple[str, ...]) -> pd.DataFrame:
    """The covariate columns of `at`. Others are ignored, unless one looks like a misspelling."""
    given = at.loc[:, at.columns.isin(names)]
    absent = [name for name in names if name not in given]
    for name in absent:
        if name in at.index.names:
            raise InputError(f"at has {name!r} in its index. Pass at.reset_index().")
    if given.columns.empty:
        _refuse_unknown(at.columns[:1], names)
    for column in at.columns.drop([*names, *responses], errors="ignore"):
        near = suggestion(column, absent)
        if near:
            raise InputError(
                f"at has a column {column!r}, which is not a covariate of the model.{near} "
                "Rename it, or drop it to leave that covariate at its default."
            )
    return given


def _read_at(at: Any, names: list[str]) -> dict[str, pd.Series]:
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        example = names[0] if names else "age"
        raise InputError(
            f"at must map covariates to their values, such as {{{example!r}: [...]}}, or be a "
            f"DataFrame of rows, not {type(at).__name__}."
        )
    _refuse_unknown(at, names)
    return {name: _read_values(name, values) for name, values in at.items()}


def _refuse_unknown(given: Iterable[Any], names: list[str]) -> None:
    for name in given:
        if name not in names:
            raise InputError(
                f"at names {name!r}, which is not a covariate of the model."
                f"{suggestion(name, names)} Its covariates are {listing(names) or 'none'}."
            )


def _read_values(name: str, values: Any) -> pd.Series:
    """One covariate's values in `at`: a single one, a sequence or a set."""
    if isinstance(values, set | frozenset):
        # Numbers come before text, since the two cannot be compared.
        values = sorted(values, key=lambda value: (isinstance(value, str), value))
    elif isinstance(values, np.ndarray) and not is_sequence(values):
        values = [values[()]]
    elif not is_sequence(values):
        values = [values]
    _check_size(len(values), 1)

    not_flat = InputError(f"at[{name!r}] must be one value, or a flat list with at least one.")
    try:
        series = pd.Series(values, name=name)
    except (TypeError, ValueError):
        raise not_flat from None
    if series.empty or is_sequence(series.iloc[0]):
        raise not_flat
    return series


def _check_size(rows: int, columns: int) -> None:
    if rows * (columns + USUAL_CURVES) > MOST_CELLS:
        raise InputError(
            f"The grid would have {rows:,} rows, one for every combination of values. Give fewer "
            "values in at=, hold some factors at one level there, or pass a DataFrame of rows."
        )


def _product(axes: list[pd.DataFrame]) -> pd.DataFrame:
    """Every combination of a row from each table, the last varying fastest."""
    count = prod(len(axis) for axis in axes)
    _check_size(count, len(axes))
    columns: dict[Any, pd.Series] = {}
    run_length = count
    for axis in axes:
        # A table without rows makes a grid without rows, and must not be divided by.
        size = max(len(axis), 1)
        run_length = max(run_length // size, 1)
        picks = np.arange(count) // run_length % size
        columns.update(axis.take(picks).reset_index(drop=True).items())
    return pd.DataFrame(columns, index=pd.RangeIndex(count))
