"""Evaluating resolved trees. Whatever depends on all rows is frozen at the fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError, QGrowthWarning
from qgrowth.formula.language import constants, functions
from qgrowth.formula.language.checks import check_options
from qgrowth.formula.language.stateful import LEARNERS
from qgrowth.formula.language.syntax import Node, constant
from qgrowth.frames.columns import Column, as_level, days, read_column
from qgrowth.frames.vectors import as_rows, is_sequence
from qgrowth.messages import in_row, listing, shown, suggestion

Inputs = Mapping[str, Column]
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@contextmanager
def blamed_on(text: str) -> Iterator[None]:
    """Name the expression in any failure within, which may come from a user's own function."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{text}: {error}") from error.__cause__
    except QGrowthWarning:
        raise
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
        return _as_values(_call_own(node, inputs), node.text)
    args = [evaluate(arg, inputs) for arg in node.args]
    if node.value in functions.ELEMENTWISE and any(a.kind != "constant" for a in node.args):
        args = [functions.numbers(arg) for arg in args]
        if any(arg.ndim == 2 for arg in args):
            args = [arg[:, None] if arg.ndim == 1 else arg for arg in args]
    return functions.apply(node.value, args)


def freeze(node: Node, inputs: Inputs) -> Node:
    """The tree with constants folded, and summaries and bases learnt from these rows."""
    if node.kind != "call":
        return node
    node = replace(
        node,
        args=tuple(freeze(arg, inputs) for arg in node.args),
        options=tuple((name, freeze(value, inputs)) for name, value in node.options),
    )
    if not isinstance(node.value, str):
        return _freeze_own(node, inputs)
    if node.value in LEARNERS:
        return _learn(node, inputs)
    if node.value in constants.SUMMARIES or node.value in constants.BUILDERS:
        if node.value in constants.BUILDERS and node.names():
            raise InputError(f"{node.text} takes constants, not the column {node.names()[0]!r}.")
        function = (constants.SUMMARIES | constants.BUILDERS)[node.value]
        args = [evaluate(arg, inputs) for arg in node.args]
        return constant(constants.plain(function(*args, **_settings(node))), node.text)
    if not node.names():
        return constant(constants.plain(evaluate(node, inputs)), node.text)
    node = _compare_labels(node, inputs)
    check_row_wise(node)
    return node


def check_row_wise(node: Node) -> None:
    """Refuse a call in which a constant vector would be paired with rows."""
    if node.value in functions.PARAMETRISED:
        if not node.args or any(arg.kind != "constant" for arg in node.args[1:]):
            raise InputError(f"{node.value}() takes one column, then constants.")
        return
    for arg in node.args:
        if arg.kind == "constant" and (np.ndim(arg.value) or node.value == "cbind"):
            raise InputError(
                f"{arg.text} has {np.size(arg.value):,} values, not one for each row of the data."
            )


def _settings(node: Node) -> dict[str, Any]:
    return {name: setting(value) for name, value in node.options}


def setting(node: Node) -> Any:
    """The value of a frozen tree that must not depend on the row."""
    if node.kind != "constant":
        raise InputError(f"{node.text} is a column of the data, where a constant is needed.")
    return node.value


def _learn(node: Node, inputs: Inputs) -> Node:
    if not node.args or not node.args[0].names():
        raise InputError(f"{node.value}() takes a column first.")
    x = functions.numbers(evaluate(node.args[0], inputs))
    check_defined(node.args[0], x, inputs)
    check_options(node.value, LEARNERS[node.value], dict(node.options), 1)
    step, learnt = LEARNERS[node.value](x, *map(setting, node.args[1:]), **_settings(node))
    frozen = (constant(constants.plain(value)) for value in learnt)
    return Node("call", step, (node.args[0], *frozen), text=node.text)


def check_defined(node: Node, value: Array | Column, inputs: Inputs) -> None:
    """Refuse a result that is missing or infinite although its inputs are present."""
    bad = value.missing() if isinstance(value, Column) else ~np.isfinite(value)
    if not bad.any():
        return
    used = [inputs[name] for name in node.names()]
    bad = (bad.any(axis=1) if bad.ndim == 2 else bad) & ~any_missing(used)
    if bad.any():
        row = int(bad.argmax())
        cells = (c.levels[c.values[row]] if c.levels else c.values[row] for c in used[:4])
        where = ", ".join(f"{c.name} is {shown(v)}" for c, v in zip(used, cells, strict=False))
        raise InputError(
            f"{node.text} is undefined or infinite{in_row(used[0].index, row)}, where {where} "
            f"({bad.sum():,} of {len(bad):,} rows). Correct or drop those rows, or change the "
            "expression, as in log(x + 1)."
        )


def any_missing(columns: list[Column]) -> Array:
    """Which rows lack a value in any of the columns."""
    return np.asarray(np.logical_or.reduce([column.missing() for column in columns]))


def _compare_labels(node: Node, inputs: Inputs) -> Node:
    """Give ``g == "a"`` and ``date > "2020-01-01"`` a meaning in numbers."""
    if not node.calls("isin", *_COMPARISONS) or len(node.args) != 2:
        return node
    side = int(node.args[0].kind == "constant")
    variable, other = node.args[side], node.args[1 - side]
    if other.kind != "constant" or not isinstance(other.value, str | tuple):
        return node
    if variable.kind == "name" and inputs[variable.value].kind == "date" and node.value != "isin":
        date = constant(float(days([pd.to_datetime(other.value, format="ISO8601")])[0]))
        return replace(node, args=(date, variable) if side else (variable, date))
    if not node.calls("isin", "==", "!="):
        raise InputError("labels can only be compared with ==, != and %in%.")
    if isinstance(other.value, tuple) and not node.calls("isin"):
        raise InputError("compare with several labels by %in%.")
    members = other.value if isinstance(other.value, tuple) else (other.value,)
    levels = functions.labels(evaluate(variable, inputs)).levels
    for member in members:
        if as_level(member) not in levels:
            raise InputError(
                f"{variable.text} is never {shown(member)}.{suggestion(member, levels)} "
                f"Its values are {listing(levels)}."
            )
    test = Node("call", "isin", (variable, constant(members)), text=node.text)
    return Node("call", "!", (test,), text=node.text) if node.calls("!=") else test


def _call_own(node: Node, inputs: Inputs) -> Any:
    args = [_for_user(arg, inputs) for arg in node.args]
    return node.value(*args, **{name: _for_user(arg, inputs) for name, arg in node.options})


def _for_user(node: Node, inputs: Inputs) -> Any:
    """An argument as a user's function expects it: a Series of its own, or a plain constant."""
    value = evaluate(node, inputs)
    if isinstance(value, Column):
        labels = np.array([*value.levels, None], dtype=object)[value.values]
        return pd.Series(labels).infer_objects()
    if isinstance(value, np.ndarray):
        return pd.Series(value, copy=True) if value.ndim == 1 and node.names() else value.copy()
    # Every number is a float here, but functions such as np.linspace insist on integers.
    is_count = isinstance(value, float) and value.is_integer() and abs(value) < 2**31
    return int(value) if is_count else value


def _as_values(result: Any, text: str) -> Array | Column:
    column = read_column(text, as_rows(result, "its result"), None)
    if column.kind == "categorical" and not all(isinstance(x, bool) for x in column.levels):
        return column
    return column.numbers()


def _freeze_own(node: Node, inputs: Inputs) -> Node:
    """Keep a user's function if it works row by row, and its result if it is a summary."""
    result = _call_own(node, inputs)
    used = {name: inputs[name] for name in node.names()}
    size = len(next(iter(used.values())).values) if used else -1
    if not is_sequence(result) or len(result) != size:
        return constant(constants.plain(result), node.text)
    whole = _as_values(result, node.text)
    order = np.random.default_rng(0).permutation(size)[:200]
    extremes = [f(c.values) for c in used.values() if not c.names for f in (np.argmin, np.argmax)]
    for rows in (order[: (len(order) + 1) // 2], *np.array([*order[:3], *extremes[:6]])[:, None]):
        some = {name: replace(column, values=column.values[rows]) for name, column in used.items()}
        if not _agrees(node, some, whole, rows):
            raise InputError(
                f"{node.text} gives a row a value that depends on the other rows, so predictions "
                "would too. Compute it as a column of the data, or use center(), scale() or "
                "mean() in the formula, which remember the training data."
            )
    return node


def _agrees(node: Node, some: Inputs, whole: Array | Column, rows: Array) -> bool:
    try:
        part = evaluate(node, some)
        if isinstance(whole, Column):
            return np.array_equal(functions.labels(part).recoded(whole.levels), whole.values[rows])
        slack = 1e-12 * np.abs(whole[np.isfinite(whole)]).max(initial=0)
        same = np.allclose(part, whole[rows], rtol=1e-9, atol=slack, equal_nan=True)
        return bool(same and part.shape == whole[rows].shape)
    except Exception:  # a function that fails on a few rows needs the others
        return False
