"""The values that each option of ``ps()`` and ``te()`` may take.

Each check takes the option's name and its value, and returns the value in the form of `SmoothSpec`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language.checks import whole
from qgrowth.formula.language.syntax import parse_expression
from qgrowth.messages import shown

# Near the largest float. A number of this size or more counts as infinite.
_HUGE = 1e300


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) < _HUGE


def invalid(name: str, rule: str, value: Any) -> InputError:
    """The error for a value that breaks an option's rule."""
    return InputError(f"{name} must be {rule}, not {shown(value)}.")


def _array(name: str, value: Any, ndim: int, rule: str) -> Array:
    if not isinstance(value, np.ndarray) or value.ndim != ndim or not value.size:
        raise invalid(name, rule, value)
    if not np.isfinite(value).all():
        raise InputError(f"{name} holds a missing or infinite value. It must be {rule}.")
    return value.astype(float)


def _lam(name: str, value: Any) -> float | tuple[float, ...] | None:
    """One value, a grid to choose among, or None to estimate it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if _is_number(value):
        # quantregGrowth writes lambda=-1 to have it estimated.
        return None if value < 0 else float(value)

    rule = "a number, or a sequence of numbers from 0 up to choose among"
    grid = _array(name, value, 1, rule)
    if grid.min() < 0:
        raise invalid(name, rule, value)
    whole(len(grid), f"the number of values of {name}", 1, limits.SPLINE_SIZE)
    return tuple(grid.tolist())


def _ndx(name: str, value: Any) -> int:
    if _is_number(value):
        value = round(value)  # it is often computed, as in ndx=length(x)/4
    return whole(value, name, 1, limits.SPLINE_SIZE)


def _degree(name: str, value: Any) -> int:
    return whole(value, name, 0, limits.DEGREE)


def _knots(name: str, value: Any) -> Array:
    knots = _array(name, value, 1, "a sequence of increasing numbers")
    if (np.diff(knots) < 0).any():
        raise invalid(name, "in increasing order", value)
    if knots[0] == knots[-1]:
        raise invalid(name, "two or more increasing numbers, the outer knots included", value)
    return knots


def _direction(up: str, down: str, name: str, value: Any) -> int:
    """A shape as 1, -1 or 0. True and False find their entries as 1 and 0."""
    meanings = {up: 1, down: -1, 1: 1, -1: -1, 0: 0}
    if not isinstance(value, str | int | float) or value not in meanings:
        raise invalid(name, f"1 (True, {up!r}), -1 ({down!r}) or 0", value)
    return meanings[value]


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | float) or value not in (0, 1):
        raise invalid(name, "True or False", value)
    return bool(value)


def _penalty(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in ("l1", "l2", "curvature"):
        raise invalid(name, "'l1', 'l2' or 'curvature'", value)
    return value


def _positive(name: str, value: Any) -> float:
    if not _is_number(value) or value <= 0:
        raise invalid(name, "a positive number", value)
    return float(value)


def _ad(name: str, value: Any) -> float:
    if not isinstance(value, int | float) or not 0 <= value <= 10:
        raise invalid(name, "a number from 0 to 10, usually at most 1", value)
    return float(value)


def _var_pen(name: str, value: Any) -> str | Array:
    if isinstance(value, str):
        parse_expression(value)  # only a check: k is not known until the term is built
        return value
    rule = "text such as '(1:k)^2', or a sequence of weights from 0 up"
    weights = _array(name, value, 1, rule)
    if weights.min() < 0:
        raise invalid(name, rule, value)
    return weights


def _pen_matrix(name: str, value: Any) -> Array:
    matrix = _array(name, value, 2, "a matrix with a column for each coefficient")
    if not matrix.any():
        raise InputError(f"{name} is all zeros. For no penalty, write lam=0.")
    return matrix


CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "lam": _lam,
    "ndx": _ndx,
    "deg": _degree,
    "knots": _knots,
    "period": _positive,
    "d": _degree,
    "monotone": partial(_direction, "increasing", "decreasing"),
    "concave": partial(_direction, "concave", "convex"),
    "penalty": _penalty,
    "K": _positive,
    "ad": _ad,
    "var_pen": _var_pen,
    "pen_matrix": _pen_matrix,
    "shared_pen": _flag,
    "st": _flag,
    "dropc": _flag,
    "center": _flag,
    "decom": _flag,
    "constr_fit": _flag,
}
