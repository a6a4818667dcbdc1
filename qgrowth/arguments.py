"""Checks of the arguments that several entry points share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from difflib import get_close_matches
from functools import wraps
from numbers import Integral, Real
from operator import length_hint
from typing import Any, TypeVar, cast

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.centile_sets import SETS
from qgrowth.errors import InputError, UnknownOptionError
from qgrowth.messages import shown

Keywords = TypeVar("Keywords")
Function = TypeVar("Function", bound=Callable[..., Any])


class _Default(float):
    """A default that can be told from the same number given by the caller."""


ALPHA: float = _Default(0.05)


def checked_tau(tau: Any) -> Array:
    """Quantile levels as an ascending array without repeats. A name gives a clinical set."""
    if isinstance(tau, str) and tau.lower() in SETS:
        return SETS[tau.lower()].copy()
    if (count := length_hint(tau)) > limits.TAU:
        raise InputError(f"{count:,} values of tau pass the limit of {limits.TAU}. Use fewer.")
    try:
        levels = np.array(sorted(tau) if isinstance(tau, set | frozenset) else tau, dtype=float)
    except (TypeError, ValueError):
        levels = np.empty(0)
    if levels.ndim > 1 or levels.size == 0:
        raise InputError(
            f"tau={tau!r} must be a number or a list of numbers between 0 and 1, such as "
            f"[0.1, 0.5, 0.9], or one of the usual sets: {', '.join(map(repr, SETS))}."
        )
    levels = np.sort(levels.ravel())
    if (wrong := ~((levels > 0) & (levels < 1))).any():
        percent = levels[0] > 0 and 1 < levels[-1] < 100
        divided = ", ".join(f"{level / 100:g}" for level in levels[:9])
        fix = (
            f"If these are percentages, divide by 100: tau=[{divided}]."
            if percent
            else "For the 3rd and 97th centiles write tau=[0.03, 0.97]."
        )
        raise InputError(
            f"tau must lie strictly between 0 and 1, but holds {levels[wrong][0]:g}. {fix}"
        )
    return levels[np.diff(levels, prepend=-1) > 1e-9]


def checked_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """The choice that `value` names, in any case."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise InputError(
        f"{name}={shown(value)} is unknown. Use one of {', '.join(map(repr, choices))}."
    )


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={shown(value)} must be True or False.")
    return bool(value)


def checked_count(name: str, value: Any, least: int, most: int = 10**9) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limit = f"from {least} to {most:,}" if most < 10**9 else f"of at least {least}"
        raise InputError(f"{name}={shown(value)} must be a whole number {limit}.")
    return int(value)


def checked_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level={shown(level)} must lie between 0 and 1, such as 0.95.")
    if (share := float(level)) < 0.5:
        raise InputError(
            f"level={share:g} asks for a {100 * share:g}% interval, which misses more often than "
            f"it holds. For {100 - 100 * share:g}% confidence write level={1 - share:g}."
        )
    return share


def confidence_level(alpha: Any, level: Any) -> float:
    """The level of an interval asked for as statsmodels' `alpha` or as `level`."""
    if level is not None:
        if not isinstance(alpha, _Default):
            raise InputError("Give alpha or level, not both: alpha=0.05 is level=0.95.")
        return checked_level(level)
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha={shown(alpha)} must lie between 0 and 1, such as 0.05.")
    if (share := float(alpha)) > 0.5:
        raise InputError(
            f"alpha={share:g} asks for a {100 - 100 * share:g}% interval, as in statsmodels. For "
            f"{100 * share:g}% confidence write level={share:g}."
        )
    return 1 - share


def gathered(kind: type[Keywords], given: Mapping[str, Any]) -> Keywords:
    """A dataclass filled from a function's `locals()`, so that no keyword is passed on by hand."""
    return kind(**{field.name: given[field.name] for field in fields(kind)})  # type: ignore[arg-type]


def refuse_unknown(
    function: str, given: Collection[str], known: Collection[str], advice: Mapping[str, str]
) -> None:
    """Refuse the first of the `given` keywords, with `advice` on it or the nearest name."""
    for name in given:
        spelt = name.replace(".", "_")
        near = get_close_matches(spelt, known, n=1)
        fix = advice.get(spelt) or (
            f"Did you mean {near[0]}?" if near else f"Its options are {', '.join(known) or 'none'}."
        )
        raise UnknownOptionError(f"{function}() has no option {name!r}. {fix}")


def known_keywords(function: Function) -> Function:
    """Make a function refuse an unknown keyword by `refuse_unknown`, unless it takes any."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function
    known = [name for name in parameters if name != "self"]

    @wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        refuse_unknown(function.__name__, [k for k in keywords if k not in known], known, {})
        return function(*args, **keywords)

    return cast(Function, checked)


class KnownKeywords:
    """Gives every public method of its subclasses the check of `known_keywords`."""

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, known_keywords(member))
