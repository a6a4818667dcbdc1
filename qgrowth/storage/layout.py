"""A layout as JSON's types, and back. What comes back is untrusted, so every part is checked."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language import functions
from qgrowth.formula.language import stateful as bases
from qgrowth.formula.language.expressions import blamed_on, check_row_wise, evaluate
from qgrowth.formula.language.syntax import Node, constant
from qgrowth.formula.specs import Covariate, Feature, Level, LinearSpec
from qgrowth.frames.columns import Column, Kind

if TYPE_CHECKING:
    from qgrowth.formula.layout import Layout

_FUNCTIONS = {*functions.ELEMENTWISE, *functions.PARAMETRISED, "cbind"}
_LONGEST_CONSTANT = 2 * limits.SPLINE_SIZE
_DEEPEST = 3 * limits.FORMULA_DEPTH
# Columns that all the expressions together may compute for one row.
_WORK = 3 * limits.COEFFICIENTS


def write(layout: Layout) -> dict[str, Any]:
    """The layout without its smooths."""
    return {
        "formula": layout.formula,
        "response": layout.response,
        "response_expression": _write_tree(layout.response_expression, layout.response),
        "response_inputs": [_fields(known) for known in layout.response_inputs.values()],
        "covariates": [_fields(known) for known in layout.covariates.values()],
        "features": [
            _fields(feature) | {"expression": _write_tree(layout.expressions[label], label)}
            for label, feature in layout.features.items()
        ],
        "linear": [
            {
                "label": term.label,
                "features": list(term.features),
                "codings": [None if c is None else _write_coding(c) for c in term.codings],
                "names": list(term.names),
            }
            for term in layout.linear
        ],
    }


def _fields(spec: Covariate | Feature) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(spec).items()}


def _write_coding(coding: Array) -> dict[str, Any]:
    """Only the non-zeros, since a factor with many levels is nearly all zeros."""
    cells = np.flatnonzero(coding)
    return {
        "width": coding.shape[1],
        "cells": cells.tolist(),
        "values": coding.flat[cells].tolist(),
    }


def _write_tree(node: Node, label: str) -> dict[str, Any]:
    if node.kind == "name":
        return {"column": node.value}
    if node.kind == "call" and isinstance(node.value, str):
        return {"call": node.value, "args": [_write_tree(arg, label) for arg in node.args]}
    value = node.value
    if node.kind == "constant" and np.ndim(value) <= 1 and np.size(value) <= _LONGEST_CONSTANT:
        if isinstance(value, np.ndarray):
            return {"numbers": [_write_number(number) for number in value.tolist()]}
        if isinstance(value, int | float):
            return {"number": _write_number(float(value))}
        if isinstance(value, tuple) and all(isinstance(item, Level) for item in value):
            return {"labels": list(value)}
    raise InputError(
        f"Cannot save {label}: {node.text} needs more than arithmetic, short constants and the "
        "fixed list of functions, and a saved file runs nothing else. Compute it as a column of "
        "the data and fit again, or use pickle."
    )


def _write_number(number: float) -> float | str:
    return number if math.isfinite(number) else str(number)


def read(cls: type[Layout], stored: Any) -> Layout:
    """The layout that `write` stored."""
    try:
        return _read_layout(cls, stored)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"The saved formula is damaged: {problem[:300].rstrip('.')}. Save the model again."
        ) from error


def require(condition: object, problem: str) -> None:
    """Fail with what is wrong in a saved file; the reader words the error."""
    if not condition:
        raise ValueError(problem)


def _text(value: Any) -> str:
    require(isinstance(value, str) and len(value) <= limits.FORMULA_LENGTH, "a name is not text")
    return str(value)


def _list(value: Any, most: int = limits.COEFFICIENTS) -> list[Any]:
    require(isinstance(value, list) and len(value) <= most, "a list is malformed or too long")
    return list(value)


def _number(value: Any) -> float:
    require(isinstance(value, int | float) and math.isfinite(value), "a number is not finite")
    return float(value)


def _distinct(items: list[Any]) -> tuple[Any, ...]:
    require(len(set(items)) == len(items), "a name or a level is repeated")
    return tuple(items)


def _texts(value: Any) -> tuple[str, ...]:
    return _distinct([_text(item) for item in _list(value)])


def _levels(value: Any) -> tuple[Level, ...]:
    for level in _list(value):
        if not isinstance(level, str):
            _number(level)
    return _distinct(value)


def _read_layout(cls: type[Layout], stored: Any) -> Layout:
    require(isinstance(stored, dict), "it is not a mapping")
    covariates = _read_covariates(stored["covariates"], ranged=True)
    response_inputs = _read_covariates(stored["response_inputs"], ranged=False)
    trees = _TreeReader()
    response = trees.checked(stored["response_expression"], response_inputs, 1)
    features, expressions = {}, {}
    for entry in _list(stored["features"], 4 * limits.TERMS):
        feature = _read_feature(entry)
        tree = trees.checked(entry["expression"], covariates, len(feature.names))
        require(feature.label not in features, "a feature is repeated")
        require(tree.names() == feature.covariates, "a feature lists the wrong covariates")
        features[feature.label], expressions[feature.label] = feature, tree
    linear, room = [], limits.UNPENALISED_COLUMNS
    for entry in _list(stored["linear"], room):
        linear.append(_read_linear(entry, features, room))
        room -= len(linear[-1].names)
    return cls(
        _text(stored["formula"]),
        _text(stored["response"]),
        covariates,
        features,
        tuple(linear),
        (),
        expressions,
        response,
        response_inputs,
    )


def _read_covariates(entries: Any, *, ranged: bool) -> dict[str, Covariate]:
    covariates = [_read_covariate(entry, ranged) for entry in _list(entries)]
    return dict(zip(_distinct([known.name for known in covariates]), covariates, strict=True))


def _read_covariate(entry: Any, ranged: bool) -> Covariate:
    kind, typical = entry["kind"], entry["typical"]
    levels, names = _levels(entry["levels"]), _texts(entry["names"])
    low, high = _number(entry["low"]), _number(entry["high"])
    require(kind in get_args(Kind), "a column is of an unknown kind")
    require(bool(levels) == (kind == "categorical"), "a column's levels do not fit its kind")
    require(bool(names) == (kind == "matrix"), "a column's names do not fit its kind")
    require(low <= high, "a range is reversed")
    require(kind not in ("date", "duration") or max(-low, high) < 1e8, "a time is out of range")
    if ranged and levels:
        require(typical in levels, "a typical level is not a level")
    elif ranged and names:
        typical = tuple(map(_number, _list(typical)))
        require(len(typical) == len(names), "a matrix's medians do not fit its columns")
    else:
        typical = _number(typical)
        require(low <= typical <= high, "a median is out of range")
    return Covariate(_text(entry["name"]), kind, low, high, levels, typical, names)


def _read_feature(entry: Any) -> Feature:
    levels, names = _levels(entry["levels"]), _texts(entry["names"])
    low, high = (tuple(map(_number, _list(entry[end]))) for end in ("low", "high"))
    require(bool(levels) != bool(names), "a feature must have either levels or columns")
    require(len(low) == len(high) == len(names), "a feature's ranges do not fit its columns")
    require(all(a < b for a, b in zip(low, high, strict=True)), "a range is empty")
    return Feature(_text(entry["label"]), _texts(entry["covariates"]), levels, names, low, high)


def _read_linear(entry: Any, features: dict[str, Feature], room: int) -> LinearSpec:
    labels, names = _texts(entry["features"]), _texts(_list(entry["names"], room))
    parts = list(zip((features[label] for label in labels), _list(entry["codings"]), strict=True))
    for feature, coding in parts:
        require((coding is None) != bool(feature.levels), "a coding does not fit its feature")
    widths = [len(f.names) if c is None else _coding_width(c, len(f.levels)) for f, c in parts]
    require(math.prod(widths) == len(names), "a term's names do not fit its columns")
    codings = tuple(None if c is None else _read_coding(c, len(f.levels)) for f, c in parts)
    return LinearSpec(_text(entry["label"]), labels, codings, names)


def _coding_width(entry: Any, rows: int) -> int:
    return bases.whole(entry["width"], "a coding's width", max(rows - 1, 1), rows)


def _read_coding(entry: Any, rows: int) -> Array:
    coding = np.zeros((rows, int(entry["width"])))
    cells, values = (_list(entry[key], coding.size) for key in ("cells", "values"))
    for cell, value in zip(cells, values, strict=True):
        coding.flat[bases.whole(cell, "a cell", 0, coding.size - 1)] = _number(value)
    return coding


class _TreeReader:
    """Reads expressions, and bounds the work that they can ask for before running any."""

    def __init__(self) -> None:
        self.work = 0

    def checked(self, entry: Any, known: dict[str, Covariate], width: int) -> Node:
        """An expression that gives `width` numbers for a row, or one level if `width` is 0."""
        tree, _ = self._read(entry, known, 0)
        require(tree.names(), "an expression reads no column")
        inputs = {name: _sample_rows(known[name]) for name in tree.names()}
        with blamed_on("an expression"):
            value = evaluate(tree, inputs)
            result = functions.numbers(value) if width else functions.labels(value).values
        fits = result.shape == (3, width) or (result.shape == (3,) and width <= 1)
        require(fits, "an expression has the wrong number of columns")
        return tree

    def _read(self, entry: Any, known: dict[str, Covariate], depth: int) -> tuple[Node, int]:
        """The tree, and a bound on its number of columns."""
        require(isinstance(entry, dict), "an expression is malformed")
        require(depth <= _DEEPEST, "an expression is too deep")
        if "column" in entry:
            name = _text(entry["column"])
            node, width = Node("name", name, text=name), len(known[name].names) or 1
            self.work += len(known[name].levels) // 10
        elif "call" in entry:
            node, width = self._call(entry, known, depth)
        else:
            node = constant(_read_constant(entry))
            width = int(np.size(node.value))
        # A cubic spline solves a system in its knots.
        self.work += width**2 // 10 if node.calls("cubic_splines") else max(width, 1)
        require(self.work <= _WORK, "the expressions are too large")
        return node, width

    def _call(self, entry: Any, known: dict[str, Covariate], depth: int) -> tuple[Node, int]:
        name = _text(entry["call"])
        self.work += 20
        require(name in _FUNCTIONS, f"{name[:40]!r} is not in the fixed list of functions")
        parts = [self._read(arg, known, depth + 1) for arg in _list(entry["args"])]
        node = Node("call", name, tuple(arg for arg, _ in parts), text=f"{name}(...)")
        require(any(arg.kind != "constant" for arg in node.args), "a call reads no column")
        check_row_wise(node)
        widths = [width for _, width in parts]
        return node, sum(widths) if name == "cbind" else max(widths)


def _read_constant(entry: dict[str, Any]) -> Any:
    if "labels" in entry:
        return tuple(_levels(_list(entry["labels"], _LONGEST_CONSTANT)))
    if "numbers" in entry:
        return np.array([_unbounded(item) for item in _list(entry["numbers"], _LONGEST_CONSTANT)])
    return _unbounded(entry["number"])


def _unbounded(value: Any) -> float:
    return float(value) if value in ("inf", "-inf", "nan") else _number(value)


def _sample_rows(known: Covariate) -> Column:
    shape = (3, len(known.names)) if known.names else (3,)
    values = np.zeros(3, dtype=np.intp) if known.levels else np.full(shape, known.low)
    return Column(known.name, known.kind, values, known.levels)
