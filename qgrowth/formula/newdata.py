"""Reading a column of new data as the fit read it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.specs import Covariate
from qgrowth.frames.columns import Column, days, read_column, read_labels
from qgrowth.frames.table import Level, Table
from qgrowth.frames.typed import as_typed_numbers
from qgrowth.messages import listing, shown, suggestion

# For messages: what a column of each kind holds, and how to supply it.
_HOLDS = {
    "numeric": "plain numbers",
    "categorical": "labels",
    "duration": "durations",
    "date": "dates",
    "matrix": "a matrix",
}
_FIXES = {
    "numeric": "Pass numbers in the unit of the fit.",
    "duration": "The unit is ambiguous: pass durations, such as pd.to_timedelta(x, unit='D').",
    "date": "Pass dates, such as pd.to_datetime(x, format=...).",
}


def read_like(known: Covariate, table: Table) -> Column:
    """The table's column of that name, checked against what the fit saw."""
    name = known.name
    index = table.rows()
    if known.kind == "categorical":
        column = read_labels(name, table[name], index)
        codes = known_codes(column, known.levels, f"Column {name!r}")
        return replace(column, values=codes, levels=known.levels)

    values = _matrix(known, table) if known.kind == "matrix" else _numbers(known, table)
    column = Column(name, known.kind, values, index=index)
    column.check_finite()
    return column


def known_codes(column: Column, levels: tuple[Level, ...], what: str) -> Array:
    """The column's positions in the levels of the fit; any other level is an error."""
    codes = column.recoded(levels)
    unseen = (codes < 0) & (column.values >= 0)
    if unseen.any():
        code = int(column.values[unseen.argmax()])
        raise InputError(
            f"{what} has a level that the fit has not seen: {column.example(code)}."
            f"{suggestion(column.levels[code], levels[:1000])} The known levels are "
            f"{listing(levels)}. {_advice_on_level(column.levels[code], levels)}"
        )
    return codes


def _advice_on_level(unseen: Level, levels: tuple[Level, ...]) -> str:
    is_fraction = isinstance(unseen, float) and not unseen.is_integer()
    if is_fraction and not any(isinstance(level, str) for level in levels):
        return (
            "These numbers are labels, so nothing is interpolated between them. Give each row the "
            "one that applies, such as its age in completed years, or drop those rows."
        )
    return (
        "Use one of them, or drop those rows. For a new subject or site, see fit.population() and "
        "adapt()."
    )


def _numbers(known: Covariate, table: Table) -> Array:
    """A column of numbers, durations or dates, as floats."""
    rows = table[known.name]
    column = read_column(known.name, rows, table.rows())
    if column.kind == known.kind:
        return column.values

    # A column with nothing in it has no kind of its own.
    missing = column.missing()
    if missing.all():
        return np.full(len(missing), np.nan)

    # Labels will do if each can be read in only one way.
    if column.kind == "categorical" and known.kind == "numeric":
        column = column.take(slice(None), table.rows())
        if known.in_weeks:
            column = as_typed_numbers(column)
        return column.numbers()
    if column.kind == "categorical" and known.kind == "date":
        texts = pd.Series(column.levels, dtype=str)
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        if dates.notna().all():
            day_of_code = np.append(days(dates), np.nan)
            return day_of_code[column.values]

    example = rows.to_numpy(dtype=object)[missing.argmin()]
    raise InputError(
        f"Column {known.name!r} held {_HOLDS[known.kind]} at the fit, but now holds "
        f"{_HOLDS[column.kind]}, such as {shown(example)}. {_FIXES[known.kind]}"
    )


def _matrix(known: Covariate, table: Table) -> Array:
    """A matrix given whole, or else column by column."""
    if known.name in table and known.name not in known.names:
        return _whole_matrix(known, pd.DataFrame(table[known.name]), table.rows())
    absent = [name for name in known.names if name not in table]
    if absent:
        raise InputError(
            f"The new data lacks the matrix {known.name!r}: there is no column {absent[0]!r}. "
            f"Pass a dict such as {{{known.name!r}: matrix, ...}}, or the columns "
            f"{listing(known.names, 5)}."
        )
    parts = [_numbers(Covariate(name, "numeric"), table) for name in known.names]
    return np.column_stack(parts)


def _whole_matrix(known: Covariate, rows: pd.DataFrame, index: pd.Index) -> Array:
    """Columns are matched by name if both matrices name them, and otherwise by position."""
    given = read_column(known.name, rows, index)
    wanted = _bare_names(known.name, known.names)
    found = _bare_names(known.name, given.names)

    if _are_numbered(wanted) or _are_numbered(found):
        if len(found) != len(wanted):
            raise InputError(
                f"The matrix {known.name!r} had {len(wanted)} columns at the fit, but now has "
                f"{len(found)}. Pass an array with one row for each prediction."
            )
        # The same numbers in another order are still matched by name, below.
        if set(found) != set(wanted):
            return given.values

    position = {name: j for j, name in enumerate(found)}
    absent = [name for name in wanted if name not in position]
    if absent:
        raise InputError(
            f"The matrix {known.name!r} has no column {absent[0]!r}. It needs {listing(wanted)}."
        )
    return given.values[:, [position[name] for name in wanted]]


def _bare_names(matrix: str, names: tuple[str, ...]) -> list[str]:
    """The names of a matrix's columns, with X[a] as a."""
    prefix = f"{matrix}["
    return [name[len(prefix) : -1] if name.startswith(prefix) else name for name in names]


def _are_numbered(names: list[str]) -> bool:
    return names == [str(j) for j in range(len(names))]
