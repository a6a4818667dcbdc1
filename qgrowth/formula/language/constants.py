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
from qgrowth.frames.table import is_sequence

_LONGEST = limits.COEFFICIENTS
NAMED = {"T": True, "F": False, "pi": np.pi, "Inf": np.inf, "np.pi": np.pi, "np.inf": np.inf}


def plain(value: Any) -> Any:
    """A private copy of a value: a Python scalar, a float array or a tuple of labels."""
    if isinstance(value, datetime.timedelta | datetime.date | np.timedelta64 | np.datetime64):
        return float(days([value])[0])
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return value.item()
    if hasattr(value, "toarray"):
        return value.toarray()
    if isinstance(value, set | frozenset):
        value = list(value)
    if not is_sequence(value):
        return value
    if isinstance(value, range):
        whole(len(value), "the length", 0, _LONGEST)
    if isinstance(value, list | tuple) and len({np.shape(item) for item in value[:2]}) > 1:
        return tuple(value)  # such as a pair of settings, one a number and one a sequence
    array = np.array(value)
    return array.astype(float) if array.dtype.kind in "fiub" else tuple(value)


def _combine(*parts: Any) -> list[Any]:
    whole(sum(np.size(part) for part in parts), "the length", 0, _LONGEST)
    return [item for part in parts for item in np.ravel(np.array(part, dtype=object))]


def _steps(start: float, stop: float, by: float | None = None) -> Array:
    step = (1.0 if stop >= start else -1.0) if by is None else by
    count = float(np.floor(np.divide(stop - start, step) + 1e-10)) + 1
    return start + step * np.arange(whole(count, "the length", 1, _LONGEST))


def _seq(*args: float, **options: float) -> Array:
    """R's seq(), where any start of the name ``length.out`` will do."""
    given = dict(zip(("from", "to", "by", "length"), args, strict=False))
    for name, value in options.items():
        key = "length" if "length.out".startswith(name.replace("_", ".")) else name
        if key in given or key not in ("from", "to", "by", "length"):
            raise InputError(f"it takes from, to, by and length.out, each once, not {name}=.")
        given[key] = value
    if len(given) == 4 or not given.keys() & {"from", "to", "length"}:
        raise InputError("write seq(from, to, by=...) or seq(from, to, length.out=...).")
    start = given.get("from", 1.0)
    if "length" not in given:
        ends = (start, given["to"]) if "to" in given else (1.0, start)
        return _steps(*ends, given.get("by"))
    count = whole(given["length"], "length.out", 1, _LONGEST)
    span = given.get("by", 1.0) * (count - 1)
    if "from" not in given and "to" in given:
        start = given["to"] - span
    return np.linspace(start, given.get("to", start + span), count)


def _rep(x: Any, times: Any = 1, each: int = 1) -> Array:
    counts = numbers(times)
    size = np.size(x) * counts if counts.ndim == 0 else counts.sum()
    whole(float(size * whole(each, "each", 1, _LONGEST)), "the length", 0, _LONGEST)
    values = np.repeat(numbers(x), int(each))
    return np.repeat(values, counts.astype(int)) if counts.ndim else np.tile(values, int(counts))


def _diag(x: Any) -> Array:
    size = whole(x if np.ndim(x) == 0 else len(x), "the size", 1, limits.SPLINE_SIZE)
    return np.eye(size) if np.ndim(x) == 0 else np.diag(numbers(x))


def _diff(x: Any, *, differences: int = 1, diff: int | None = None) -> Array:
    order = whole(differences if diff is None else diff, "differences", 1, limits.DEGREE)
    return np.diff(numbers(x), order, axis=0)


def _range(*args: int) -> range:
    return range(*(whole(arg, "each argument", -(10**9), 10**9) for arg in args))


def _summary(function: Callable[..., Any], x: Any, *more: Any, **options: Any) -> Any:
    if more or options.keys() - {"na.rm"}:
        raise InputError("it summarises one column. For a value in each row use pmin() or pmax().")
    return function(numbers(x))


def _quantile(x: Any, probs: Any) -> Any:
    return np.quantile(numbers(x), probs)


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
SUMMARIES: dict[str, Callable[..., Any]] = {
    **{
        name: partial(_summary, getattr(np, name))
        for name in ("mean", "median", "min", "max", "sum")
    },
    "sd": partial(_summary, partial(np.std, ddof=1)),
    "var": partial(_summary, partial(np.var, ddof=1)),
    "length": partial(_summary, np.size),
    "quantile": _quantile,
}
