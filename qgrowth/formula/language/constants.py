"""R's functions that make constants: sequences, small matrices and summaries of a column."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language.checks import whole
from qgrowth.formula.language.functions import numbers
from qgrowth.frames.columns import days
from qgrowth.frames.vectors import is_sequence

# The most values in a constant. Each function checks the length before it makes the array.
_LONGEST = limits.COEFFICIENTS
_SEQ_ARGUMENTS = ("from", "to", "by", "length")
# Keeps the last value of seq(0, 0.3, by=0.1), where the division falls just short of 3.
_STEP_TOLERANCE = 1e-10

NAMED = {"T": True, "F": False, "pi": np.pi, "Inf": np.inf, "np.pi": np.pi, "np.inf": np.inf}


def plain(value: Any) -> Any:
    """A private copy of a value: a Python scalar, a float array or a tuple of labels."""
    if isinstance(value, datetime.timedelta | datetime.date | np.timedelta64 | np.datetime64):
        return float(days([value])[0])
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return value.item()
    if hasattr(value, "toarray"):
        return value.toarray()  # a sparse matrix
    if isinstance(value, set | frozenset):
        value = list(value)
    if not is_sequence(value):
        return value

    if isinstance(value, range):
        _check_length(len(value))
    if isinstance(value, list | tuple):
        shapes = {np.shape(item) for item in value[:2]}
        if len(shapes) > 1:
            return tuple(value)  # such as a pair of settings, one a number and one a sequence
    array = np.array(value)
    if array.dtype.kind in "fiub":
        return array.astype(float)
    return tuple(value)


def _check_length(length: Any) -> None:
    whole(length, "the length", 0, _LONGEST)


def _combine(*parts: Any) -> list[Any]:
    """R's c(), which joins single values and sequences into one."""
    _check_length(sum(np.size(part) for part in parts))
    items: list[Any] = []
    for part in parts:
        items.extend(np.array(part, dtype=object).ravel())
    return items


def _steps(start: float, stop: float, by: float | None = None) -> Array:
    """R's start:stop, which includes `stop` and counts down if it must."""
    if by is None:
        by = 1.0 if stop >= start else -1.0
    steps = np.floor(np.divide(stop - start, by) + _STEP_TOLERANCE)
    count = whole(float(steps) + 1, "the length", 1, _LONGEST)
    return start + by * np.arange(count)


def _seq(*args: float, **options: float) -> Array:
    """R's seq(), from any of its combinations of from, to, by and length.out."""
    given = _seq_arguments(args, options)
    start = given.get("from", 1.0)
    if "length" not in given:
        if "to" not in given:
            return _steps(1.0, start, given.get("by"))  # seq(5) counts from 1 to 5
        return _steps(start, given["to"], given.get("by"))

    count = whole(given["length"], "length.out", 1, _LONGEST)
    span = given.get("by", 1.0) * (count - 1)
    if "from" not in given and "to" in given:
        start = given["to"] - span
    stop = given.get("to", start + span)
    return np.linspace(start, stop, count)


def _seq_arguments(args: tuple[float, ...], options: dict[str, float]) -> dict[str, float]:
    """The arguments by name. As in R, any start of the name ``length.out`` will do."""
    given = dict(zip(_SEQ_ARGUMENTS, args, strict=False))
    for name, value in options.items():
        is_length = "length.out".startswith(name.replace("_", "."))
        key = "length" if is_length else name
        if key in given or key not in _SEQ_ARGUMENTS:
            raise InputError(f"it takes from, to, by and length.out, each once, not {name}=.")
        given[key] = value
    too_many = len(given) == len(_SEQ_ARGUMENTS)
    too_few = given.keys() <= {"by"}
    if too_many or too_few:
        raise InputError("write seq(from, to, by=...) or seq(from, to, length.out=...).")
    return given


def _rep(x: Any, times: Any = 1, each: int = 1) -> Array:
    """R's rep(). `times` is one count for the whole of x, or a count for each of its values."""
    counts = numbers(times)
    each = whole(each, "each", 1, _LONGEST)
    length = np.size(x) * counts if counts.ndim == 0 else counts.sum()
    _check_length(float(length * each))
    values = np.repeat(numbers(x), each)
    if counts.ndim == 0:
        return np.tile(values, int(counts))
    return np.repeat(values, counts.astype(int))


def _diag(x: Any) -> Array:
    """R's diag(): the identity of a given size, or a vector on a diagonal."""
    if np.ndim(x) == 0:
        return np.eye(whole(x, "the size", 1, limits.SPLINE_SIZE))
    whole(len(x), "the size", 1, limits.SPLINE_SIZE)
    return np.diag(numbers(x))


def _diff(x: Any, *, differences: int = 1, diff: int | None = None) -> Array:
    """R's diff(), whose users often shorten ``differences`` to ``diff``."""
    if diff is not None:
        differences = diff
    order = whole(differences, "differences", 1, limits.DEGREE)
    return np.diff(numbers(x), order, axis=0)


def _range(*args: int) -> range:
    """Python's range(). Its length is checked when `plain` makes an array of it."""
    integers = [whole(arg, "each argument", -(10**9), 10**9) for arg in args]
    return range(*integers)


def _summary(function: Callable[..., Any], x: Any, *more: Any, **options: Any) -> Any:
    # R's na.rm has nothing left to do, since incomplete rows are dropped first.
    if more or options.keys() - {"na.rm"}:
        raise InputError("it summarises one column. For a value in each row use pmin() or pmax().")
    return function(numbers(x))


def _quantile(x: Any, probs: Any) -> Any:
    return np.quantile(numbers(x), probs)


# These make a constant from constants.
BUILDERS: dict[str, Callable[..., Any]] = {
    "c": _combine,
    "list": lambda *items: list(items),
    ":": _steps,
    "seq": _seq,
    "rep": _rep,
    "range": _range,
    "diag": _diag,
    "diff": _diff,
    "@": lambda left, right: numbers(left) @ numbers(right),
}
# These make a constant from a column.
SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": partial(_summary, np.mean),
    "median": partial(_summary, np.median),
    "min": partial(_summary, np.min),
    "max": partial(_summary, np.max),
    "sum": partial(_summary, np.sum),
    "sd": partial(_summary, partial(np.std, ddof=1)),
    "var": partial(_summary, partial(np.var, ddof=1)),
    "length": partial(_summary, np.size),
    "quantile": _quantile,
}
