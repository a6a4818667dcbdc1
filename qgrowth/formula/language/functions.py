"""The fixed list of row-wise functions: all that a saved formula can run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language import bases
from qgrowth.formula.language.checks import whole
from qgrowth.formula.language.syntax import Node, constant
from qgrowth.frames.columns import Column, as_level, read_labels
from qgrowth.messages import shown


def numbers(value: Any) -> Array:
    """A column or a constant as floats."""
    if isinstance(value, Column):
        return value.numbers()
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{shown(value)} is not a number.")
    return array.astype(float, copy=False)


def labels(value: Column | Array, name: str = "") -> Column:
    """A column, or an array of numbers, as a factor."""
    if isinstance(value, Column):
        return value
    if value.ndim != 1:
        raise InputError("a factor is made from a single column, not a matrix.")
    return read_labels(name, pd.Series(value), None)


def _truth(test: np.ufunc, *args: Array) -> Array:
    """A test as 0 or 1, and NaN where an argument is missing."""
    return np.where(reduce(np.logical_or, map(np.isnan, args)), np.nan, test(*args))


def _where(test: Array, yes: Array, no: Array) -> Array:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _log(x: Array, base: Array | None = None) -> Array:
    return np.asarray(np.log(x) if base is None else np.log(x) / np.log(base))


def _round(x: Array, digits: Array | int = 0) -> Array:
    return np.asarray(np.round(x, whole(float(digits), "digits", -300, 300)))


def _isin(x: Column | Array, members: Any) -> Array:
    wanted = {as_level(member) for member in np.ravel(np.array(members, dtype=object))}
    if isinstance(x, Column):
        return np.array([*(level in wanted for level in x.levels), np.nan])[x.values]
    return np.where(np.isnan(x), np.nan, np.isin(x, numbers(members)))


def _cut(x: Column | Array, breaks: Any, right: Any = True) -> Column:
    edges, values = numbers(breaks), numbers(x)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all() or values.ndim != 1:
        raise InputError("it takes one column and increasing breaks, as in cut(age, c(0, 5, 20)).")
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    form = "({:.12g}, {:.12g}]" if right else "[{:.12g}, {:.12g})"
    levels = tuple(form.format(*pair) for pair in pairwise(edges))
    return Column("cut", "categorical", np.where(codes < len(levels), codes, -1), levels, (), True)


_UNARY: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in [
            "abs",
            "sign",
            "sqrt",
            "cbrt",
            "square",
            "exp",
            "exp2",
            "expm1",
            "log2",
            "log10",
            "log1p",
            "floor",
            "ceil",
            "trunc",
            "sin",
            "cos",
            "tan",
            "arcsin",
            "arccos",
            "arctan",
            "sinh",
            "cosh",
            "tanh",
            "arcsinh",
            "arccosh",
            "arctanh",
        ]
    },
    "I": np.positive,
    "neg": np.negative,
    "!": partial(_truth, np.logical_not),
    "exp10": partial(np.power, 10.0),
    "logit": special.logit,
    "expit": special.expit,
    "qnorm": special.ndtri,
    "pnorm": special.ndtr,
}
_TESTS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
_BINARY: dict[str, Callable[..., Any]] = {
    **{symbol: partial(_truth, test) for symbol, test in _TESTS.items()},
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%": np.mod,
    "//": np.floor_divide,
    "pmin": np.minimum,
    "pmax": np.maximum,
}

# Each function with its least and greatest number of arguments.
ELEMENTWISE: dict[str, tuple[Callable[..., Any], int, float]] = {
    **{name: (function, 1, 1) for name, function in _UNARY.items()},
    **{name: (function, 2, 2) for name, function in _BINARY.items()},
    "+": (lambda *args: reduce(np.add, args), 1, np.inf),
    "log": (_log, 1, 2),
    "round": (_round, 1, 2),
    "clip": (np.clip, 3, 3),
    "ifelse": (_where, 3, 3),
}
# These take one column, then constants.
PARAMETRISED: dict[str, Callable[..., Any]] = {"isin": _isin, "cut": _cut, **bases.STEPS}
ROW_WISE = {*ELEMENTWISE, "isin", "cut", "cbind"}

KEYWORDS = {
    "log": ("x", "base"),
    "round": ("x", "digits"),
    "clip": ("x", "lower", "upper"),
    "ifelse": ("test", "yes", "no"),
    "cut": ("x", "breaks", "right"),
}
SYNONYMS = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("as.numeric", "as.double", "float"), "I"),
    **dict.fromkeys(("power", "pow"), "^"),
    "%%": "%",
    "%/%": "//",
    "%in%": "isin",
    "absolute": "abs",
    "ceiling": "ceil",
    "minimum": "pmin",
    "maximum": "pmax",
    "where": "ifelse",
    "qlogis": "logit",
    "plogis": "expit",
}


def apply(name: str, args: list[Any]) -> Array | Column:
    """Call a function of the fixed list."""
    if name == "cbind":
        return np.column_stack([numbers(arg) for arg in args])
    if name in PARAMETRISED:
        first = numbers(args[0]) if name in bases.STEPS else args[0]
        return PARAMETRISED[name](first, *args[1:])
    function, least, most = ELEMENTWISE[name]
    if not least <= len(args) <= most:
        raise InputError(f"it takes {least} argument{'s' * (least > 1)}, not {len(args)}.")
    return np.asarray(function(*(numbers(arg) for arg in args)))


def by_position(
    name: str, args: tuple[Node, ...], options: dict[str, Node]
) -> tuple[tuple[Node, ...], dict[str, Node]]:
    """Turn the keywords of a row-wise function into positions."""
    if name not in ROW_WISE:
        return args, options
    if not args and not options:
        raise InputError(f"{name}() needs an argument, as in {name}(age).")
    open_ends = {"lower": constant(-np.inf), "upper": constant(np.inf)} if name == "clip" else {}
    for keyword in KEYWORDS.get(name, ())[len(args) :]:
        if keyword not in options and keyword not in open_ends:
            break
        args += (options.pop(keyword) if keyword in options else open_ends[keyword],)
    if options:
        raise InputError(f"{name}() does not take {next(iter(options))}= here. Leave the name out.")
    if open_ends and args:
        ends = zip(args[1:], open_ends.values(), strict=False)
        args = (args[0], *(end if a == constant(None) else a for a, end in ends), *args[3:])
    return args, {}
