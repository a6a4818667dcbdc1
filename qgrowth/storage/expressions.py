"""The saved form of a formula's expressions: trees that call only a fixed list of functions."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from msgspec import Meta

from qgrowth import limits
from qgrowth.errors import InputError
from qgrowth.formula.language import functions
from qgrowth.formula.language.expressions import blamed_on, check_row_wise, evaluate
from qgrowth.formula.language.syntax import Node, constant
from qgrowth.formula.specs import Covariate
from qgrowth.frames.columns import Column
from qgrowth.frames.table import Level
from qgrowth.storage.records import Finite, Items, Record, require, write_number

FUNCTIONS = {*functions.ELEMENTWISE, *functions.PARAMETRISED, "cbind"}
LONGEST_CONSTANT = 2 * limits.SPLINE_SIZE
DEEPEST = 3 * limits.FORMULA_DEPTH
# Columns that all the expressions together may compute for one row.
MOST_WORK = 3 * limits.COEFFICIENTS

Name: TypeAlias = Annotated[str, Meta(max_length=limits.FORMULA_LENGTH)]
Constant: TypeAlias = Finite | Literal["inf", "-inf", "nan"]


class ExpressionRecord(Record, omit_defaults=True):
    """A column, a call with its arguments, or one of three kinds of constant."""

    column: Name | None = None
    call: Name | None = None
    args: Items[ExpressionRecord] | None = None
    labels: Annotated[tuple[Level, ...], Meta(max_length=LONGEST_CONSTANT)] | None = None
    numbers: Annotated[list[Constant], Meta(max_length=LONGEST_CONSTANT)] | None = None
    number: Constant | None = None


def write_expression(node: Node, label: str) -> ExpressionRecord:
    value = node.value
    if node.kind == "name":
        return ExpressionRecord(column=value)
    if node.kind == "call" and isinstance(value, str):
        args = tuple(write_expression(arg, label) for arg in node.args)
        return ExpressionRecord(call=value, args=args)
    if node.kind == "constant" and np.ndim(value) <= 1 and np.size(value) <= LONGEST_CONSTANT:
        if isinstance(value, np.ndarray):
            return ExpressionRecord(numbers=[write_number(number) for number in value.tolist()])
        if isinstance(value, int | float):
            return ExpressionRecord(number=write_number(float(value)))
        if isinstance(value, tuple) and all(isinstance(item, Level) for item in value):
            return ExpressionRecord(labels=value)
    raise InputError(
        f"Cannot save {label}: {node.text} needs more than arithmetic, short constants and the "
        "fixed list of functions, and a saved file runs nothing else. Compute it as a column of "
        "the data and fit again, or use pickle."
    )


class ExpressionReader:
    """Reads expressions, and bounds the work that they can ask for before running any."""

    def __init__(self) -> None:
        self.work = 0

    def read(self, record: ExpressionRecord, known: dict[str, Covariate], width: int) -> Node:
        """An expression that gives `width` numbers for a row, or one level if `width` is 0."""
        tree, _ = self._node(record, known, 0)
        require(tree.names(), "an expression reads no column")
        inputs = {name: _trial_rows(known[name]) for name in tree.names()}
        with blamed_on("an expression"):
            value = evaluate(tree, inputs)
            result = functions.numbers(value) if width else functions.labels(value).values
        fits = result.shape == (3, width) or (result.shape == (3,) and width <= 1)
        require(fits, "an expression has the wrong number of columns")
        return tree

    def _node(
        self, record: ExpressionRecord, known: dict[str, Covariate], depth: int
    ) -> tuple[Node, int]:
        """The tree, and a bound on its number of columns."""
        require(depth <= DEEPEST, "an expression is too deep")
        if (name := record.column) is not None:
            node, width = Node("name", name, text=name), len(known[name].names) or 1
            self.work += len(known[name].levels) // 10
        elif record.call is not None:
            self.work += 20
            args = [self._node(arg, known, depth + 1) for arg in record.args or ()]
            node, width = _call(record.call, args)
        else:
            node = constant(_read_constant(record))
            width = int(np.size(node.value))
        # A cubic spline solves a system in its knots.
        self.work += width**2 // 10 if node.calls("cubic_splines") else max(width, 1)
        require(self.work <= MOST_WORK, "the expressions are too large")
        return node, width


def _call(name: str, args: list[tuple[Node, int]]) -> tuple[Node, int]:
    require(name in FUNCTIONS, f"{name[:40]!r} is not in the fixed list of functions")
    node = Node("call", name, tuple(arg for arg, _ in args), text=f"{name}(...)")
    require(any(arg.kind != "constant" for arg in node.args), "a call reads no column")
    check_row_wise(node)
    widths = [width for _, width in args]
    return node, sum(widths) if name == "cbind" else max(widths)


def _read_constant(record: ExpressionRecord) -> Any:
    if record.labels is not None:
        check_levels(record.labels)
        return record.labels
    if record.numbers is not None:
        return np.array(record.numbers, dtype=float)
    if record.number is None:
        raise ValueError("an expression is empty")
    return float(record.number)


def check_levels(*lists: tuple[Level, ...]) -> None:
    """Each list of names or levels must have no repeat, and only finite numbers."""
    for levels in lists:
        finite = all(isinstance(level, str) or math.isfinite(level) for level in levels)
        require(finite, "a level is not finite")
        require(len(set(levels)) == len(levels), "a name or a level is repeated")


def _trial_rows(known: Covariate) -> Column:
    shape = (3, len(known.names)) if known.names else (3,)
    values = np.zeros(3, dtype=np.intp) if known.levels else np.full(shape, known.low)
    return Column(known.name, known.kind, values, known.levels)
