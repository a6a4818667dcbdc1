"""Evaluating a frozen tree on some rows, and checking what comes out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError, QGrowthWarning
from qgrowth.formula.language import functions
from qgrowth.formula.language.tree import Node
from qgrowth.frames.columns import Column, read_column
from qgrowth.frames.vectors import as_rows
from qgrowth.messages import in_row, shown

Inputs = Mapping[str, Column]
"""The columns that a tree reads, by name."""


@contextmanager
def blamed_on(text: str) -> Iterator[None]:
    """Name the expression in any failure within, which may come from a user's own function."""
    try:
        # NumPy's warnings are silenced because `check_defined` reports the same with the row.
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{text}: {error}") from error.__cause__
    except QGrowthWarning:
        raise  # the user has made our warnings errors
    except Exception as error:
        raise InputError(f"{text} cannot be computed: {error}. Check its arguments.") from error


def evaluate(node: Node, inputs: Inputs) -> Any:
    """The value of a frozen tree: a constant, an array of floats or a categorical column."""
    if node.kind == "constant":
        return node.value
    if node.kind == "name":
        column = inputs[node.value]
        return column if column.kind == "categorical" else column.values
    if not isinstance(node.value, str):
        return as_values(call_user_function(node, inputs), node.text)

    args = [evaluate(arg, inputs) for arg in node.args]
    varies_by_row = any(arg.kind != "constant" for arg in node.args)
    if varies_by_row and node.value in functions.ELEMENTWISE:
        args = _paired_by_row([functions.numbers(arg) for arg in args])
    return functions.apply(node.value, args)


def _paired_by_row(args: list[Array]) -> list[Array]:
    """Beside a matrix, stand each vector upright; NumPy would pair it with the columns."""
    if not any(arg.ndim == 2 for arg in args):
        return args
    return [arg[:, None] if arg.ndim == 1 else arg for arg in args]


def call_user_function(node: Node, inputs: Inputs) -> Any:
    """Whatever the user's own function returns."""
    args = [_as_argument(arg, inputs) for arg in node.args]
    options = {name: _as_argument(arg, inputs) for name, arg in node.options}
    return node.value(*args, **options)


def _as_argument(node: Node, inputs: Inputs) -> Any:
    """An argument as a user's function expects it: a Series of its own, or a plain constant."""
    value = evaluate(node, inputs)
    if isinstance(value, Column):
        label_of_code = np.array([*value.levels, None], dtype=object)
        return pd.Series(label_of_code[value.values]).infer_objects()
    if isinstance(value, np.ndarray):
        if value.ndim == 1 and node.names():
            return pd.Series(value, copy=True)
        return value.copy()
    # Every number is a float here, but functions such as np.linspace insist on integers.
    is_count = isinstance(value, float) and value.is_integer() and abs(value) < 2**31
    return int(value) if is_count else value


def as_values(result: Any, text: str) -> Array | Column:
    """The result of a user's function as labels or as floats. Booleans are 0 and 1."""
    column = read_column(text, as_rows(result, "its result"), None)
    only_booleans = all(isinstance(level, bool) for level in column.levels)
    if column.kind == "categorical" and not only_booleans:
        return column
    return column.numbers()


def check_row_wise(node: Node) -> None:
    """Refuse a call in which a constant vector would be paired with rows."""
    if node.value in functions.PARAMETRISED:
        if not node.args or any(arg.kind != "constant" for arg in node.args[1:]):
            raise InputError(f"{node.value}() takes one column, then constants.")
        return
    for arg in node.args:
        if arg.kind != "constant":
            continue
        # A single number serves every row in arithmetic, but is no column for cbind().
        if np.ndim(arg.value) > 0 or node.value == "cbind":
            raise InputError(
                f"{arg.text} has {np.size(arg.value):,} values, not one for each row of the data."
            )


def check_defined(node: Node, value: Array | Column, inputs: Inputs) -> None:
    """Refuse a result that is missing or infinite although its inputs are present."""
    undefined = value.missing() if isinstance(value, Column) else ~np.isfinite(value)
    if not undefined.any():
        return
    if undefined.ndim == 2:
        undefined = np.asarray(undefined.any(axis=1))
    used = [inputs[name] for name in node.names()]
    undefined = undefined & ~any_missing(used)
    if not undefined.any():
        return

    row = int(undefined.argmax())
    cells = ", ".join(f"{column.name} is {shown(_cell(column, row))}" for column in used[:4])
    raise InputError(
        f"{node.text} is undefined or infinite{in_row(used[0].index, row)}, where {cells} "
        f"({undefined.sum():,} of {len(undefined):,} rows). Correct or drop those rows, or change "
        "the expression, as in log(x + 1)."
    )


def _cell(column: Column, row: int) -> Any:
    value = column.values[row]
    return column.levels[value] if column.levels else value


def any_missing(columns: list[Column]) -> Array:
    """Which rows lack a value in any of the columns."""
    missing = [column.missing() for column in columns]
    return np.asarray(np.logical_or.reduce(missing))
