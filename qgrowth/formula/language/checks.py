"""Checks of a call's arguments that the formula's functions share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.messages import suggestion

# R's names for options, and the nearest of ours.
_FROM_R = {"intercept": "include_intercept", "Boundary.knots": "lower_bound"}


def whole(value: Any, name: str, low: int, high: int) -> int:
    """A checked whole number. It may come as a float, as every number in a formula does."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or value != int(value):
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def single_column(x: Array) -> Array:
    """The values, if they are one column."""
    if x.ndim != 1:
        raise InputError("it takes a single column, not a matrix.")
    return x


def check_options(call: str, function: Callable[..., Any], given: Iterable[str], skip: int) -> None:
    """Refuse an option that the function lacks. Its first `skip` arguments are not options."""
    known = list(inspect.signature(function).parameters)[skip:]
    for name in given:
        if name not in known:
            near = suggestion(_FROM_R.get(name, name), known)
            listed = f"Its options are {', '.join(known)}." if known else "It takes none."
            raise InputError(f"{call}() has no option {name!r}.{near} {listed}")
