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
from qgrowth.memory import explains_memory
from qgrowth.messages import shown

Keywords = TypeVar("Keywords")
Function = TypeVar("Function", bound=Callable[..., Any])

# Values of tau that differ by no more than this are one value and its rounding error.
_SAME_TAU = 1e-9
# The upper limit of a count that has none worth stating.
_UNLIMITED = 10**9


class _Default(float):
    """A default that can be told from the same number given by the caller."""


ALPHA: float = _Default(0.05)


def checked_tau(tau: Any) -> Array:
    """Quantile levels as an ascending array without repeats. A name gives a clinical set."""
    if isinstance(tau, str) and tau.lower() in SETS:
        return SETS[tau.lower()].copy()
    # The length is checked first, so that a huge range is never made into an array.
    count = length_hint(tau)
    if count > limits.TAU:
        raise InputError(f"{count:,} values of tau pass the limit of {limits.TAU}. Use fewer.")

    levels = _sorted_numbers(tau)
    inside = (levels > 0) & (levels < 1)
    if not inside.all():
        raise InputError(
            f"tau must lie strictly between 0 and 1, but holds {levels[~inside][0]:g}. "
            f"{_advice_on_tau(levels)}"
        )
    is_new = np.diff(levels, prepend=-1) > _SAME_TAU
    return levels[is_new]


def _sorted_numbers(tau: Any) -> Array:
    try:
        listed = sorted(tau) if isinstance(tau, set | frozenset) else tau
        levels = np.array(listed, dtype=float)
    except (TypeError, ValueError):
        levels = np.empty(0)
    if levels.ndim > 1 or levels.size == 0:
        raise InputError(
            f"tau={tau!r} must be a number or a list of numbers between 0 and 1, such as "
            f"[0.1, 0.5, 0.9], or one of the usual sets: {', '.join(map(repr, SETS))}."
        )
    return np.sort(levels.ravel())


def _advice_on_tau(levels: Array) -> str:
    if levels[0] > 0 and 1 < levels[-1] < 100:
        divided = ", ".join(f"{level / 100:g}" for level in levels[:9])
        return f"If these are percentages, divide by 100: tau=[{divided}]."
    return "For the 3rd and 97th centiles write tau=[0.03, 0.97]."


def checked_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """The choice that `value` names, in any case."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise InputError(
        f"{name}={shown(value)} is unknown. Use one of {', '.join(map(repr, choices))}."
    )


def checked_flag(name: str, value: Any) -> bool:
    """True or False. Other values are refused, since text such as "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={shown(value)} must be True or False.")
    return bool(value)


def checked_count(name: str, value: Any, least: int, most: int = _UNLIMITED) -> int:
    """A whole number from `least` to `most`."""
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if is_whole and least <= int(value) <= most:
        return int(value)
    limit = f"from {least} to {most:,}" if most < _UNLIMITED else f"of at least {least}"
    raise InputError(f"{name}={shown(value)} must be a whole number {limit}.")


def checked_level(level: Any) -> float:
    """A confidence level. One below a half is refused, as it is most likely an alpha."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level={shown(level)} must lie between 0 and 1, such as 0.95.")
    share = float(level)
    if share < 0.5:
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
    share = float(alpha)
    if share > 0.5:
        raise InputError(
            f"alpha={share:g} asks for a {100 - 100 * share:g}% interval, as in statsmodels. For "
            f"{100 * share:g}% confidence write level={share:g}."
        )
    return 1 - share


def gathered(kind: type[Keywords], given: Mapping[str, Any]) -> Keywords:
    """A dataclass filled from a function's `locals()`, so that no keyword is passed on by hand."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: given[name] for name in names})


def refuse_unknown(
    function: str, given: Collection[str], known: Collection[str], advice: Mapping[str, str]
) -> None:
    """Refuse the first of the `given` keywords, with `advice` on it or the nearest name."""
    name = next(iter(given), None)
    if name is None:
        return
    spelt = name.replace(".", "_")  # R writes a dot where Python has an underscore
    near = get_close_matches(spelt, known, n=1)
    if advice.get(spelt):
        fix = advice[spelt]
    elif near:
        fix = f"Did you mean {near[0]}?"
    else:
        fix = f"Its options are {', '.join(known) or 'none'}."
    raise UnknownOptionError(f"{function}() has no option {name!r}. {fix}")


def known_keywords(function: Function) -> Function:
    """Make a function refuse an unknown keyword by `refuse_unknown`, unless it takes any.

    Like every public function, it also explains a lack of memory.
    """
    function = explains_memory(function)
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function
    known = [name for name in parameters if name != "self"]

    @wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        unknown = [name for name in keywords if name not in known]
        refuse_unknown(function.__name__, unknown, known, advice={})
        return function(*args, **keywords)

    return cast(Function, checked)


class KnownKeywords:
    """Gives every public method of its subclasses the check of `known_keywords`.

    Their properties explain a lack of memory, as the methods do.
    """

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            if name.startswith("_"):
                continue
            if inspect.isfunction(member):
                setattr(cls, name, known_keywords(member))
            elif isinstance(member, property) and member.fget is not None:
                setattr(cls, name, member.getter(explains_memory(member.fget)))
