"""The saved form of a formula's expressions: trees that call only a fixed list of functions."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from msgspec import Meta

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language import functions
from qgrowth.formula.language.expressions import blamed_on, check_row_wise, evaluate
from qgrowth.formula.language.tree import Node, constant
from qgrowth.formula.specs import Covariate
from qgrowth.frames.columns import Column
from qgrowth.frames.table import Level
from qgrowth.storage.records import Finite, Items, Record, require, write_number

FUNCTIONS = {*functions.ELEMENTWISE, *functions.PARAMETRISED, "cbind"}
# Room for the knots of the largest spline.
LONGEST_CONSTANT = 2 * limits.SPLINE_SIZE
# A tree is deeper than its text, since a - b is saved as a + neg(b) and a != b as !isin(a, b).
DEEPEST = 3 * limits.FORMULA_DEPTH
# Columns that all the expressions together may compute for one row.
MOST_WORK = 3 * limits.COEFFICIENTS
# Conventions that turn other costs into columns: a call's overhead, and steps on a small table.
_WORK_OF_A_CALL = 20
_STEPS_IN_A_COLUMN = 10
# An expression is tried on this many made-up rows when it is read.
_TRIAL_ROWS = 3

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
    """The record of a frozen tree. `label` names its feature in an error."""
    if node.kind == "name":
        return ExpressionRecord(column=node.value)
    if node.kind == "call" and isinstance(node.value, str):
        args = tuple(write_expression(arg, label) for arg in node.args)
        return ExpressionRecord(call=node.value, args=args)

    record = _write_constant(node.value) if node.kind == "constant" else None
    if record is None:
        raise InputError(
            f"Cannot save {label}: {node.text} needs more than arithmetic, short constants and the "
            "fixed list of functions, and a saved file runs nothing else. Compute it as a column "
            "of the data and fit again, or use pickle."
        )
    return record


def _write_constant(value: Any) -> ExpressionRecord | None:
    """The record of a number, or of a short list of numbers or labels. None for anything else."""
    if np.ndim(value) > 1 or np.size(value) > LONGEST_CONSTANT:
        return None
    if isinstance(value, np.ndarray):
        return ExpressionRecord(numbers=[write_number(number) for number in value.tolist()])
    if isinstance(value, int | float):
        return ExpressionRecord(number=write_number(float(value)))
    if isinstance(value, tuple) and all(isinstance(item, Level) for item in value):
        return ExpressionRecord(labels=value)
    return None


class ExpressionReader:
    """Reads expressions, and bounds the work that they can ask for before running any."""

    def __init__(self) -> None:
        self.work = 0

    def read(self, record: ExpressionRecord, known: dict[str, Covariate], width: int) -> Node:
        """An expression that gives `width` numbers for a row, or one level if `width` is 0."""
        tree, _ = self._node(record, known, depth=0)
        require(tree.names(), "an expression reads no column")

        # Try it on a few rows, so that a wrong call fails now and not at the first prediction.
        inputs = {name: _trial_rows(known[name]) for name in tree.names()}
        with blamed_on("an expression"):
            value = evaluate(tree, inputs)
            result = functions.numbers(value) if width else functions.labels(value).values
        shapes: list[tuple[int, ...]] = [(_TRIAL_ROWS, width)]
        if width <= 1:
            shapes.append((_TRIAL_ROWS,))
        require(result.shape in shapes, "an expression has the wrong number of columns")
        return tree

    def _node(
        self, record: ExpressionRecord, known: dict[str, Covariate], depth: int
    ) -> tuple[Node, int]:
        """The tree, and a bound on its number of columns."""
        require(depth <= DEEPEST, "an expression is too deep")
        if record.column is not None:
            covariate = known[record.column]
            node = Node("name", record.column, text=record.column)
            width = len(covariate.names) or 1
            self.work += len(covariate.levels) // _STEPS_IN_A_COLUMN
        elif record.call is not None:
            self.work += _WORK_OF_A_CALL
            args = [self._node(arg, known, depth + 1) for arg in record.args or ()]
            node, width = _call(record.call, args)
        else:
            node = constant(_read_constant(record))
            width = int(np.size(node.value))

        if node.calls("cubic_splines"):
            self.work += width**2 // _STEPS_IN_A_COLUMN  # it solves a system in its knots
        else:
            self.work += max(width, 1)
        require(self.work <= MOST_WORK, "the expressions are too large")
        return node, width


def _call(name: str, args: list[tuple[Node, int]]) -> tuple[Node, int]:
    """A checked call and a bound on its columns, from its arguments and theirs."""
    require(name in FUNCTIONS, f"{name[:40]!r} is not in the fixed list of functions")
    node = Node("call", name, tuple(arg for arg, _ in args), text=f"{name}(...)")
    require(any(arg.kind != "constant" for arg in node.args), "a call reads no column")
    check_row_wise(node)

    widths = [width for _, width in args]
    if name == "cbind":
        return node, sum(widths)
    # No other function has more columns than its widest argument, such as a spline's knots.
    return node, max(widths)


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
    values: Array
    if known.levels:
        values = np.zeros(_TRIAL_ROWS, dtype=np.intp)
    elif known.names:
        values = np.full((_TRIAL_ROWS, len(known.names)), known.low)
    else:
        values = np.full(_TRIAL_ROWS, known.low)
    return Column(known.name, known.kind, values, known.levels)
