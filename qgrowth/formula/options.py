"""The options of ``ps()`` and ``te()``: their spellings, their ranges, and which go together."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language.checks import whole
from qgrowth.formula.language.constants import plain
from qgrowth.formula.language.syntax import Node, parse_expression
from qgrowth.formula.specs import SmoothKind, SmoothSpec
from qgrowth.messages import shown, suggestion

_SPLINE_ONLY = ("by", "ndx", "deg", "knots", "period", "monotone", "concave", "shared_pen")
# A surface takes one value or a pair for these, and one value for the others.
BY_DIRECTION = ("lam", "ndx", "deg", "knots", "period", "d", "monotone", "concave", "K")
_OF_SURFACE = ("by", *BY_DIRECTION, "penalty", "shared_pen", "dropc", "center")
_FROM_OTHER_PACKAGES = {"k": "ndx", "df": "ndx", "degree": "deg", "order": "d", "sp": "lam"}
_REFUSED = {
    "decom": "decom=TRUE only rewrites the same curves in another basis. Leave it out; for an "
    "unpenalised line plus a penalised remainder, write d=2.",
    "constr_fit": "constr.fit=TRUE would constrain the fitted values only. Here shape constraints "
    "act on the coefficients, so they also hold between the data. Leave it out.",
}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _invalid(name: str, rule: str, value: Any) -> InputError:
    return InputError(f"{name} must be {rule}, not {shown(value)}.")


def _array(name: str, value: Any, ndim: int, rule: str) -> Array:
    if not isinstance(value, np.ndarray) or value.ndim != ndim or not value.size:
        raise _invalid(name, rule, value)
    if not np.isfinite(value).all():
        raise InputError(f"{name} holds a missing or infinite value. It must be {rule}.")
    return value.astype(float)


def _lam(name: str, value: Any) -> float | tuple[float, ...] | None:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if _is_number(value):
        return None if value < 0 else float(value)
    rule = "a number, or a sequence of numbers from 0 up to choose among"
    grid = _array(name, value, 1, rule)
    if grid.min() < 0:
        raise _invalid(name, rule, value)
    whole(len(grid), f"the number of values of {name}", 1, limits.SPLINE_SIZE)
    return tuple(grid.tolist())


def _ndx(name: str, value: Any) -> int:
    return whole(round(value) if _is_number(value) else value, name, 1, limits.SPLINE_SIZE)


def _knots(name: str, value: Any) -> Array:
    knots = _array(name, value, 1, "a sequence of increasing numbers")
    if (np.diff(knots) < 0).any() or knots[0] == knots[-1]:
        raise _invalid(name, "in increasing order", value)
    return knots


def _direction(up: str, down: str, name: str, value: Any) -> int:
    meanings = {up: 1, down: -1, 1: 1, -1: -1, 0: 0}
    if not isinstance(value, str | int | float) or value not in meanings:
        raise _invalid(name, f"1 (True, {up!r}), -1 ({down!r}) or 0", value)
    return meanings[value]


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | float) or value not in (0, 1):
        raise _invalid(name, "True or False", value)
    return bool(value)


def _penalty(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in ("l1", "l2", "curvature"):
        raise _invalid(name, "'l1', 'l2' or 'curvature'", value)
    return value


def _positive(name: str, value: Any) -> float:
    if not _is_number(value) or value <= 0:
        raise _invalid(name, "a positive number", value)
    return float(value)


def _ad(name: str, value: Any) -> float:
    if not isinstance(value, int | float) or not 0 <= value <= 10:
        raise _invalid(name, "a number from 0 to 10, usually at most 1", value)
    return float(value)


def _var_pen(name: str, value: Any) -> str | Array:
    if isinstance(value, str):
        parse_expression(value)
        return value
    rule = "text such as '(1:k)^2', or a sequence of weights from 0 up"
    if _array(name, value, 1, rule).min() < 0:
        raise _invalid(name, rule, value)
    return np.asarray(value, dtype=float)


def _pen_matrix(name: str, value: Any) -> Array:
    matrix = _array(name, value, 2, "a matrix with a column for each coefficient")
    if not matrix.any():
        raise InputError(f"{name} is all zeros. For no penalty, write lam=0.")
    return matrix


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "lam": _lam,
    "ndx": _ndx,
    "deg": lambda name, value: whole(value, name, 0, limits.DEGREE),
    "knots": _knots,
    "period": _positive,
    "d": lambda name, value: whole(value, name, 0, limits.DEGREE),
    "monotone": partial(_direction, "increasing", "decreasing"),
    "concave": partial(_direction, "concave", "convex"),
    "penalty": _penalty,
    "K": _positive,
    "ad": _ad,
    "var_pen": _var_pen,
    "pen_matrix": _pen_matrix,
    **dict.fromkeys(("shared_pen", "st", "dropc", "center", *_REFUSED), _flag),
}


def named_options(call: Node) -> dict[str, Node]:
    """A smooth's options under their Python names."""
    options: dict[str, Node] = {}
    accepted = _OF_SURFACE if call.calls("te") else ("by", *_CHECKS)
    for written, node in call.options:
        name = "lam" if written in ("lambda", "lambda_") else written.replace(".", "_")
        if name not in accepted:
            known = [option for option in accepted if option not in _REFUSED]
            near = suggestion(_FROM_OTHER_PACKAGES.get(name, name), [*known, "lambda"])
            raise InputError(
                f"{call.text}: {call.value}() has no option {written!r}.{near} "
                f"Its options are {', '.join(known)}."
            )
        if name in options:
            raise InputError(f"{call.text}: {name} is given twice, in two spellings. Keep one.")
        options[name] = node
    return options


def by_direction(values: dict[str, Any]) -> list[dict[str, Any]]:
    """The options of each direction of a surface, from single values and pairs."""
    directions: list[dict[str, Any]] = [{}, {}]
    for name, value in values.items():
        pair = value, value
        if name in BY_DIRECTION and isinstance(value, tuple | np.ndarray):
            if len(value) == 2:
                pair = plain(value[0]), plain(value[1])
            elif name != "lam" and len(value) != 1:
                raise _invalid(name, "one value, or a pair with one for each covariate", value)
        directions[0][name], directions[1][name] = pair
    if isinstance(values.get("penalty"), str) and values["penalty"] == "curvature":
        raise InputError("a surface penalises differences. Use penalty='l2' or 'l1'.")
    return directions


def smooth_spec(
    label: str,
    kind: SmoothKind,
    feature: str,
    by: str | None,
    by_factor: bool,
    values: dict[str, Any],
) -> SmoothSpec:
    """Check the options' values, alone and together."""
    given = {name: _CHECKS[name](name, v) for name, v in values.items() if v is not None}
    for name, advice in _REFUSED.items():
        if given.pop(name, False):
            raise InputError(advice)
    spec = SmoothSpec(label, kind, feature, by, **given)
    if kind == "spline":
        _check_spline(spec, by_factor)
        _check_period(spec)
    else:
        _check_ridge_or_lasso(spec, given)
    _check_penalty(spec)
    return spec


def _check_ridge_or_lasso(spec: SmoothSpec, given: dict[str, Any]) -> None:
    what = "a factor" if spec.kind == "levels" else "a matrix"
    for name in (*_SPLINE_ONLY, "d", *(["st"] if spec.kind == "levels" else [])):
        if (name == "deg" and name in given) or (name != "deg" and np.any(getattr(spec, name))):
            raise InputError(f"{name} has no meaning for {what}. Leave it out.")
    if spec.penalty == "curvature":
        raise InputError(f"{what} has no curvature. Use penalty='l1' or 'l2'.")


def _check_spline(spec: SmoothSpec, by_factor: bool) -> None:
    if spec.st:
        raise InputError("st standardises the columns of a matrix. A spline needs none: drop it.")
    if spec.shared_pen and not by_factor:
        raise InputError("shared_pen needs a factor in by=, as in ps(x, by=C(g), shared_pen=True).")
    if spec.knots is not None and spec.ndx is not None:
        raise InputError("ndx and knots both set the knots. Keep one.")
    if spec.knots is not None and len(spec.knots) < 2 * spec.deg + 2:
        raise InputError(
            f"knots is the full vector, with deg={spec.deg} more beyond each end of the data, so "
            f"it needs at least {2 * spec.deg + 2} values, not {len(spec.knots)}. Or use ndx."
        )
    size = (spec.ndx or 0) + spec.deg if spec.knots is None else len(spec.knots) - spec.deg - 1
    if size > limits.SPLINE_SIZE:
        raise InputError(
            f"the basis would have {size:,} functions; the limit is {limits.SPLINE_SIZE:,}. "
            "Use fewer intervals."
        )
    if (spec.ndx or spec.knots is not None) and spec.d is not None and spec.d >= size:
        raise InputError(f"d={spec.d} needs more than the {size} basis functions. Raise ndx.")
    if spec.penalty == "curvature" and spec.deg < 2:
        raise InputError("penalty='curvature' needs a second derivative, so deg of 2 or more.")
    if spec.concave and spec.deg == 0:
        raise InputError("a step function cannot be concave or convex. Use deg of 1 or more.")


def _check_period(spec: SmoothSpec) -> None:
    if spec.period is None:
        return
    if spec.monotone or spec.concave:
        raise InputError(
            "a curve with a period returns to where it began, so it cannot be monotone or "
            "concave. Leave one out."
        )
    if spec.knots is not None:
        raise InputError("a period is cut into equal intervals. Give their number as ndx.")
    if spec.ndx is not None and spec.ndx <= max(spec.deg, spec.d or 1):
        raise InputError(f"with a period, ndx must be more than deg and d, not {spec.ndx}.")


def _check_penalty(spec: SmoothSpec) -> None:
    for name in ("d", "var_pen", "pen_matrix") if spec.penalty == "curvature" else ():
        if getattr(spec, name) is not None:
            raise InputError(f"{name} has no meaning with penalty='curvature'. Leave one out.")
    if spec.pen_matrix is not None and spec.d is not None:
        raise InputError("pen_matrix replaces the differences of order d. Leave one out.")
    if spec.ad and spec.penalty != "l1":
        raise InputError(f"ad adapts an absolute penalty, not {spec.penalty!r}. Leave one out.")
