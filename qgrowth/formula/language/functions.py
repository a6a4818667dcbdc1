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
from qgrowth.formula.language.tree import Node, constant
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
    missing = reduce(np.logical_or, map(np.isnan, args))
    return np.where(missing, np.nan, test(*args))


def _sum(*args: Array) -> Array:
    return reduce(np.add, args)


def _where(test: Array, yes: Array, no: Array) -> Array:
    chosen = np.where(test != 0, yes, no)
    return np.where(np.isnan(test), np.nan, chosen)


def _log(x: Array, base: Array | None = None) -> Array:
    if base is None:
        return np.asarray(np.log(x))
    return np.asarray(np.log(x) / np.log(base))


def _round(x: Array, digits: Array | int = 0) -> Array:
    # Beyond these, ten to the power of the digits would overflow.
    places = whole(float(digits), "digits", -300, 300)
    return np.asarray(np.round(x, places))


def _isin(x: Column | Array, members: Any) -> Array:
    """1 where x is among the members, 0 where it is not, and NaN where it is missing."""
    if not isinstance(x, Column):
        found = np.isin(x, numbers(members))
        return np.where(np.isnan(x), np.nan, found)
    wanted = {as_level(member) for member in np.array(members, dtype=object).ravel()}
    is_wanted = [level in wanted for level in x.levels]
    return np.array([*is_wanted, np.nan])[x.values]


def _cut(x: Column | Array, breaks: Any, right: Any = True) -> Column:
    """R's cut(): a factor of bands that include their right end, or their left."""
    edges = numbers(breaks)
    values = numbers(x)
    is_list = edges.ndim == 1 and len(edges) >= 2
    increasing = is_list and (np.diff(edges) > 0).all()
    if not increasing or values.ndim != 1:
        raise InputError("it takes one column and increasing breaks, as in cut(age, c(0, 5, 20)).")

    if right:
        codes = np.searchsorted(edges, values, side="left") - 1
        levels = tuple(f"({low:.12g}, {high:.12g}]" for low, high in pairwise(edges))
    else:
        codes = np.searchsorted(edges, values, side="right") - 1
        levels = tuple(f"[{low:.12g}, {high:.12g})" for low, high in pairwise(edges))
    # A value beyond the last break is in no band, and nor is NaN, which sorts there.
    codes = np.where(codes < len(levels), codes, -1)
    return Column("cut", "categorical", codes, levels, declared=True)


# NumPy's functions of one argument that a formula calls by the same name.
_FROM_NUMPY = (
    *("abs", "sign", "floor", "ceil", "trunc"),
    *("sqrt", "cbrt", "square"),
    *("exp", "exp2", "expm1", "log2", "log10", "log1p"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
)
_UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _FROM_NUMPY},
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
    "+": (_sum, 1, np.inf),
    "log": (_log, 1, 2),
    "round": (_round, 1, 2),
    "clip": (np.clip, 3, 3),
    "ifelse": (_where, 3, 3),
}
# These take one column, then constants.
PARAMETRISED: dict[str, Callable[..., Any]] = {"isin": _isin, "cut": _cut, **bases.STEPS}
ROW_WISE = {*ELEMENTWISE, "isin", "cut", "cbind"}

# The keywords that a function takes, in the order of its arguments.
KEYWORDS = {
    "log": ("x", "base"),
    "round": ("x", "digits"),
    "clip": ("x", "lower", "upper"),
    "ifelse": ("test", "yes", "no"),
    "cut": ("x", "breaks", "right"),
}
# R's, NumPy's and Python's other names for the functions above.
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
        column = args[0]
        if name in bases.STEPS:
            column = numbers(column)
        return PARAMETRISED[name](column, *args[1:])

    function, least, most = ELEMENTWISE[name]
    if not least <= len(args) <= most:
        noun = "argument" if least == 1 else "arguments"
        raise InputError(f"it takes {least} {noun}, not {len(args)}.")
    return np.asarray(function(*map(numbers, args)))


def by_position(
    name: str, args: tuple[Node, ...], options: dict[str, Node]
) -> tuple[tuple[Node, ...], dict[str, Node]]:
    """Turn the keywords of a row-wise function into positions."""
    if name not in ROW_WISE:
        return args, options
    if not args and not options:
        raise InputError(f"{name}() needs an argument, as in {name}(age).")

    # Only clip() has defaults that must be written out: an end that is not given is open.
    defaults = {}
    if name == "clip":
        defaults = {"lower": constant(-np.inf), "upper": constant(np.inf)}

    keywords = KEYWORDS.get(name, ())
    positional = list(args)
    for keyword in keywords[len(args) :]:
        if keyword in options:
            positional.append(options.pop(keyword))
        elif keyword in defaults:
            positional.append(defaults[keyword])
        else:
            break
    if options:
        raise InputError(f"{name}() does not take {next(iter(options))}= here. Leave the name out.")

    # None asks for the default too, as in np.clip(x, None, 5).
    for position, keyword in enumerate(keywords[: len(positional)]):
        if keyword in defaults and positional[position] == constant(None):
            positional[position] = defaults[keyword]
    return tuple(positional), {}
