"""The grid of covariates on which a chart is tabulated or drawn."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.ranges import RANGED_KINDS, SLACK
from qgrowth.errors import InputError
from qgrowth.formula import Columns
from qgrowth.frames.table import is_sequence
from qgrowth.messages import listing, suggestion
from qgrowth.terms.term import column_slices

MOST_STEPS = 25
MOST_CELLS = 50_000_000


def product_grid(curves: Curves, at: Any = None) -> pd.DataFrame:
    """Every combination of the values in `at`, or the rows of a DataFrame, and of the defaults.

    By default the main covariate takes round values, an unpenalised factor every level, and any
    other covariate its held value. Factors come first and vary slowest.
    """
    layout, along, factors = curves.layout, main_covariate(curves), grouping_factors(curves)
    values = {name: np.arange(len(layout.covariates[name].levels)) for name in factors}
    if along is not None:
        values[along] = round_values(layout.covariates[along].low, layout.covariates[along].high)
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
    swept = at is None or along not in at
    return _within_levels(curves, grid, along) if along and swept and curves.ranges else grid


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


def held_values(curves: Curves) -> Columns:
    """One row: each covariate's median or commonest level, and the most typical subject."""
    held = {
        name: np.array([known.levels.index(known.typical)])
        if known.levels
        else np.array([known.typical], dtype=float)
        for name, known in curves.layout.covariates.items()
    }
    return held | {name: np.array([code]) for name, code in subject_factors(curves).items()}


def subject_factors(curves: Curves) -> dict[str, int]:
    """The factors that enter only as penalised intercepts, each with its most typical level."""
    layout, typical = curves.layout, {}
    users = [
        name
        for term in curves.terms
        for basis in term.bases
        for name in layout.features[basis.feature].covariates
    ]
    for term, columns in zip(curves.terms, column_slices(curves.terms), strict=True):
        if term.kind != "levels":
            continue
        feature = layout.features[term.bases[0].feature]
        name, *others = feature.covariates
        if others or users.count(name) > 1 or not layout.covariates[name].levels:
            continue
        codes = np.arange(len(layout.covariates[name].levels))
        effects = curves.coefs[columns][
            layout.evaluate({name: codes}, [feature.label])[feature.label]
        ]
        typical[name] = int(np.abs(effects - np.median(effects, axis=0)).sum(axis=1).argmin())
    return typical


def round_values(low: float, high: float) -> Array:
    """The multiples of 1, 2 or 5 times a power of ten that lie from `low` to `high`."""
    if high - low <= 1e-12 * max(abs(low), abs(high), 1e-280):
        return np.unique([low, high])
    power = int(np.floor(np.log10((high - low) / MOST_STEPS)))
    digit = next(d for d in (1, 2, 5, 10, 20) if (high - low) / (d * 10.0**power) <= MOST_STEPS)
    step, slack = digit * 10.0**power, 1e-10 * (high - low)
    multiples = range(int(np.ceil((low - slack) / step)), int(np.floor((high + slack) / step)) + 1)
    return np.array([float(f"{digit * multiple}e{power}") for multiple in multiples])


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
