"""Freezing a tree at the fit: whatever depends on all the rows becomes a constant.

A frozen tree gives each row a value that depends on that row alone, so it serves for new data.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language import constants, functions
from qgrowth.formula.language.checks import check_options
from qgrowth.formula.language.expressions import (
    Inputs,
    as_values,
    call_user_function,
    check_defined,
    check_row_wise,
    evaluate,
)
from qgrowth.formula.language.stateful import LEARNERS
from qgrowth.formula.language.tree import Node, constant
from qgrowth.frames.columns import Column, as_level, days
from qgrowth.frames.vectors import is_sequence
from qgrowth.messages import listing, shown, suggestion

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# A convention: a user's function is tried on half of at most this many rows.
_TRIAL_ROWS = 200


def freeze(node: Node, inputs: Inputs) -> Node:
    """The tree with constants folded, and summaries and bases learnt from these rows."""
    if node.kind != "call":
        return node
    args = tuple(freeze(arg, inputs) for arg in node.args)
    options = tuple((name, freeze(value, inputs)) for name, value in node.options)
    node = replace(node, args=args, options=options)

    if not isinstance(node.value, str):
        return _freeze_user_function(node, inputs)
    if node.value in LEARNERS:
        return _learn(node, inputs)
    if node.value in constants.SUMMARIES:
        return _fold(node, constants.SUMMARIES[node.value], inputs)
    if node.value in constants.BUILDERS:
        if node.names():
            raise InputError(f"{node.text} takes constants, not the column {node.names()[0]!r}.")
        return _fold(node, constants.BUILDERS[node.value], inputs)
    if not node.names():
        value = evaluate(node, inputs)
        return constant(constants.plain(value), node.text)

    node = _compare_labels(node, inputs)
    check_row_wise(node)
    return node


def frozen_setting(node: Node, inputs: Inputs) -> Any:
    """The value of an option, which may summarise columns but must not vary by row."""
    return _setting(freeze(node, inputs))


def _setting(node: Node) -> Any:
    if node.kind != "constant":
        raise InputError(f"{node.text} is a column of the data, where a constant is needed.")
    return node.value


def _settings(node: Node) -> dict[str, Any]:
    return {name: _setting(value) for name, value in node.options}


def _fold(node: Node, function: Any, inputs: Inputs) -> Node:
    """The constant that a call such as ``mean(x)`` or ``seq(1, 9)`` comes to."""
    args = [evaluate(arg, inputs) for arg in node.args]
    value = function(*args, **_settings(node))
    return constant(constants.plain(value), node.text)


def _learn(node: Node, inputs: Inputs) -> Node:
    """Replace a call such as ``poly(x, 2)`` by its row-wise step and the constants learnt."""
    if not node.args or not node.args[0].names():
        raise InputError(f"{node.value}() takes a column first.")
    column, *others = node.args
    x = functions.numbers(evaluate(column, inputs))
    check_defined(column, x, inputs)

    learner = LEARNERS[node.value]
    check_options(node.value, learner, dict(node.options), skip=1)
    learnt = learner(x, *map(_setting, others), **_settings(node))
    frozen = [constant(constants.plain(value)) for value in learnt.constants]
    return Node("call", learnt.step, (column, *frozen), text=node.text)


def _compare_labels(node: Node, inputs: Inputs) -> Node:
    """Give ``g == "a"`` and ``date > "2020-01-01"`` a meaning in numbers."""
    if not node.calls("isin", *_COMPARISONS) or len(node.args) != 2:
        return node
    variable, other = node.args
    constant_first = variable.kind == "constant"
    if constant_first:
        other, variable = node.args
    if other.kind != "constant" or not isinstance(other.value, str | tuple):
        return node

    is_date = variable.kind == "name" and inputs[variable.value].kind == "date"
    if is_date and not node.calls("isin"):
        moment = pd.to_datetime(other.value, format="ISO8601")
        date = constant(float(days([moment])[0]))
        args = (date, variable) if constant_first else (variable, date)
        return replace(node, args=args)
    return _membership(node, variable, other.value, inputs)


def _membership(node: Node, variable: Node, labels: str | tuple[Any, ...], inputs: Inputs) -> Node:
    """A comparison with one label or several, as a call of ``isin``."""
    if not node.calls("isin", "==", "!="):
        raise InputError("labels can only be compared with ==, != and %in%.")
    if isinstance(labels, str):
        labels = (labels,)
    elif not node.calls("isin"):
        raise InputError("compare with several labels by %in%.")

    # A label that never occurs is most likely misspelt.
    levels = functions.labels(evaluate(variable, inputs)).levels
    for label in labels:
        if as_level(label) not in levels:
            raise InputError(
                f"{variable.text} is never {shown(label)}.{suggestion(label, levels)} "
                f"Its values are {listing(levels)}."
            )
    test = Node("call", "isin", (variable, constant(labels)), text=node.text)
    if node.calls("!="):
        return Node("call", "!", (test,), text=node.text)
    return test


def _freeze_user_function(node: Node, inputs: Inputs) -> Node:
    """Keep a user's function if it works row by row, and its result if it is a summary."""
    result = call_user_function(node, inputs)
    used = [inputs[name] for name in node.names()]
    one_for_each_row = used and is_sequence(result) and len(result) == len(used[0].values)
    if not one_for_each_row:
        return constant(constants.plain(result), node.text)

    # A function that works row by row gives some rows alone what it gave them among all.
    on_all_rows = as_values(result, node.text)
    for rows in _trial_subsets(used):
        some = {}
        for name, column in zip(node.names(), used, strict=True):
            some[name] = replace(column, values=column.values[rows])
        if not _agrees(node, some, on_all_rows, rows):
            raise InputError(
                f"{node.text} gives a row a value that depends on the other rows, so predictions "
                "would too. Compute it as a column of the data, or use center(), scale() or "
                "mean() in the formula, which remember the training data."
            )
    return node


def _trial_subsets(columns: list[Column]) -> list[Array]:
    """A shuffled subset of the rows, then single rows: three at random and some extremes."""
    count = len(columns[0].values)
    shuffled = np.random.default_rng(0).permutation(count)[:_TRIAL_ROWS]
    half = shuffled[: (len(shuffled) + 1) // 2]

    # A function that clips at quantiles of its argument changes only the extreme rows.
    single_rows = list(shuffled[:3])
    vectors = [column.values for column in columns if not column.names]
    for values in vectors[:3]:
        single_rows += [values.argmin(), values.argmax()]
    return [half, *(np.array([row]) for row in single_rows)]


def _agrees(node: Node, some: Inputs, on_all_rows: Array | Column, rows: Array) -> bool:
    try:
        found = evaluate(node, some)
        if isinstance(on_all_rows, Column):
            codes = functions.labels(found).recoded(on_all_rows.levels)
            return np.array_equal(codes, on_all_rows.values[rows])
        # Vectorised arithmetic may round differently on arrays of another length.
        expected = on_all_rows[rows]
        largest = np.abs(on_all_rows[np.isfinite(on_all_rows)]).max(initial=0)
        close = np.allclose(found, expected, rtol=1e-9, atol=1e-12 * largest, equal_nan=True)
        return bool(close and found.shape == expected.shape)
    except Exception:  # a function that fails on a few rows needs the others
        return False
