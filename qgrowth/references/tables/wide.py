"""A table in any of its layouts, with one row for each age and one column for each curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qgrowth.frames.table import Table
from qgrowth.messages import folded

# What the long form of `Reference.chart` says about each value, beside its covariates.
LONG_COLUMNS = ("z", "tau", "label", "fit", "lower", "upper")
# The key in `DataFrame.attrs` under which `Reference.intervals` notes its variable and its tau.
INTERVALS = "qgrowth.intervals"


class WideTable(NamedTuple):
    table: Table
    unit: object
    """What headers that are bare numbers stand for: "tau", "z", or anything else if unknown."""
    left_out: list[str]
    """The columns of a long table that have no place in the wide one."""


def wide_table(data: Any, covariates: Sequence[str]) -> WideTable:
    """The table, with the covariates spelt as in the formula."""
    unit = None
    if isinstance(data, pd.DataFrame):
        data = _without_bands(data)
        data = _with_intervals_named(data, covariates)
        unit = data.columns.name
        data = _with_index_as_columns(data)
    table = _with_spellings(Table(data), covariates)

    is_long = "fit" in table and ("tau" in table or "z" in table)
    if not is_long:
        return WideTable(table, unit, [])
    unit = "z" if "z" in table else "tau"
    left_out = [name for name in table.names if name not in (*covariates, *LONG_COLUMNS)]
    left_out = [name for name in left_out if not name.startswith("Unnamed: ")]
    return WideTable(Table(_widened(table, covariates, unit)), unit, left_out)


def _without_bands(data: pd.DataFrame) -> pd.DataFrame:
    """The curves of a chart that was tabulated with confidence limits."""
    if data.columns.nlevels == 2 and "fit" in data.columns.get_level_values(1):
        return data.xs("fit", axis=1, level=1)
    return data


def _with_intervals_named(data: pd.DataFrame, covariates: Sequence[str]) -> pd.DataFrame:
    """A table of `Reference.intervals`, headed by its variable and the tau of its limits."""
    noted = data.attrs.get(INTERVALS)
    if noted is None:
        return data
    lower, upper = noted["tau"]
    headers = {
        "lower": np.format_float_positional(lower),
        "upper": np.format_float_positional(upper),
    }
    if noted["variable"] not in data and "start" not in covariates:
        headers["start"] = noted["variable"]
    return data.rename(columns=headers)


def _with_index_as_columns(data: pd.DataFrame) -> pd.DataFrame:
    indexed = [name for name in data.index.names if name is not None and name not in data]
    return data.reset_index(indexed) if indexed else data


def _with_spellings(table: Table, covariates: Sequence[str]) -> Table:
    """The table, in which 'Age' is renamed 'age' if that is the formula's name for it."""
    if not table.names:
        return Table(pd.DataFrame())
    frame = table.snapshot(np.arange(len(table.rows())))
    for name in covariates:
        alike = [header for header in frame if folded(header) == folded(name)]
        if name not in table and len(alike) == 1:
            frame = frame.rename(columns={alike[0]: name})
    return Table(frame)


def _widened(table: Table, covariates: Sequence[str], unit: str) -> pd.DataFrame:
    """From the long form of `chart`. A repeated row stays one, to be judged with the others."""
    long = pd.DataFrame({name: table[name].array for name in (*covariates, unit, "fit")})
    copy_number = long.groupby([*covariates, unit], dropna=False, observed=True).cumcount()
    wide = long.set_index([*covariates, copy_number, unit])["fit"].unstack(unit)
    # The trailing zero makes '-2.' a number again.
    wide.columns = pd.Index([np.format_float_positional(level) + "0" for level in wide.columns])
    return wide.reset_index(list(covariates)).reset_index(drop=True)
