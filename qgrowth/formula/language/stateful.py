"""Transforms that learn from the training rows, as a learning step and a row-wise step.

Each ``learn_`` function returns the name of its row-wise step and that step's constants.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.messages import suggestion

Learnt = tuple[str, tuple[Any, ...]]
_FROM_R = {"intercept": "include_intercept", "Boundary.knots": "lower_bound"}


def whole(value: Any, name: str, low: int, high: int) -> int:
    """A checked whole number."""
    number = isinstance(value, int | float) and not isinstance(value, bool)
    if not number or not low <= value <= high or value != int(value):
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def check_options(call: str, function: Callable[..., Any], given: Iterable[str], skip: int) -> None:
    """Refuse an option that the function lacks. Its first `skip` arguments are not options."""
    known = list(inspect.signature(function).parameters)[skip:]
    for name in given:
        if name not in known:
            near = suggestion(_FROM_R.get(name, name), known)
            listed = f"Its options are {', '.join(known)}." if known else "It takes none."
            raise InputError(f"{call}() has no option {name!r}.{near} {listed}")


def _formulaic(name: str) -> Any:
    """One of formulaic's transforms, imported late since most saved charts need none."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS[name]


def _vector(x: Array) -> Array:
    if x.ndim != 1:
        raise InputError("it takes a single column, not a matrix.")
    return x


def _knots(knots: Any) -> list[float] | None:
    if knots is None:
        return None
    whole(np.size(knots), "the number of knots", 0, limits.SPLINE_SIZE)
    return [float(knot) for knot in np.sort(np.ravel(knots))]


def _learn_scale(x: Array, center: Any = True, scale: Any = True, ddof: float = 1) -> Learnt:
    state: dict[str, Any] = {}
    _formulaic("scale")(x, center=center, scale=scale, ddof=ddof, _state=state)
    shift, spread = state["center"], state["scale"]
    return "shifted", (0.0 if shift is None else shift, 1.0 if spread is None else spread)


def _learn_center(x: Array) -> Learnt:
    return _learn_scale(x, scale=False)


def _learn_poly(x: Array, degree: int = 1, raw: bool = False) -> Learnt:
    degree = whole(degree, "degree", 1, limits.DEGREE)
    if raw:
        return "powers", (np.arange(1.0, degree + 1),)
    if len(np.unique(_vector(x))) <= degree:
        raise InputError(f"degree {degree} needs more than {degree} distinct values. Lower it.")
    state: dict[str, Any] = {}
    _formulaic("poly")(x, degree, _state=state)
    alpha = [state["alpha"][k] for k in range(degree)]
    return "polynomials", (
        np.array(alpha),
        np.array([state["norms2"][k] for k in range(degree + 1)]),
    )


def _learn_bs(
    x: Array,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    include_intercept: bool = False,
    extrapolation: str = "extend",
) -> Learnt:
    _check_extrapolation(extrapolation)
    if not isinstance(include_intercept, bool):
        raise InputError(f"include_intercept must be True or False, not {include_intercept!r}.")
    degree = whole(degree, "degree", 0, limits.DEGREE)
    fewest = max(degree + include_intercept, 1)
    df = None if df is None else whole(df, "df", fewest, limits.SPLINE_SIZE)
    state: dict[str, Any] = {}
    _formulaic("bs")(
        _vector(x),
        df,
        _knots(knots),
        degree,
        include_intercept,
        lower_bound,
        upper_bound,
        "extend",
        _state=state,
    )
    if np.any(np.diff(state["knots"]) < 0):
        raise InputError("the knots must lie within the range of the data, or of the bounds.")
    learnt = np.array(state["knots"], dtype=float), float(degree)
    return "b_splines", (*learnt, True) if include_intercept else learnt


def _check_extrapolation(extrapolation: Any) -> None:
    if not isinstance(extrapolation, str) or extrapolation != "extend":
        raise InputError(
            f"the splines always extend beyond the data, so extrapolation={extrapolation!r} is "
            "not offered. Choose what happens there with predict(..., extrapolate=)."
        )


def _learn_cubic(
    cyclic: bool,
    x: Array,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: str | None = "center",
    extrapolation: str = "extend",
) -> Learnt:
    _check_extrapolation(extrapolation)
    if df is None and knots is None:
        raise InputError("it needs df or knots, such as df=4.")
    if cyclic and (lower_bound is None or upper_bound is None):
        low = x.min() if lower_bound is None else lower_bound
        high = x.max() if upper_bound is None else upper_bound
        warn(
            f"cc() has no stated period, so it takes {low:g} and {high:g} to be the same point. "
            "Give lower_bound and upper_bound, as 0 and 24 for hours, or write ps(x, period=24)."
        )
    df = None if df is None else whole(df, "df", 1, limits.SPLINE_SIZE)
    state: dict[str, Any] = {}
    _formulaic("cc" if cyclic else "cr")(
        _vector(x), df, _knots(knots), lower_bound, upper_bound, constraints, _state=state
    )
    centring = np.empty(0) if constraints is None else np.ravel(state["constraints"])
    return "cubic_splines", (np.array(state["knots"], dtype=float), centring, cyclic)


def _shifted(x: Array, shift: Any, spread: Any) -> Array:
    if not {np.shape(shift), np.shape(spread)} <= {(), x.shape[1:]}:
        raise InputError("center and scale must be one number, or one for each column.")
    return np.asarray((x - shift) / spread)


def _powers(x: Array, exponents: Array) -> Array:
    return np.asarray(_vector(x)[:, None] ** exponents)


def _polynomials(x: Array, alpha: Array, norms: Array) -> Array:
    state = {"alpha": dict(enumerate(alpha)), "norms2": dict(enumerate(norms))}
    degree = whole(len(alpha), "degree", 1, limits.DEGREE)
    return np.asarray(_formulaic("poly")(_vector(x), degree, _state=state).__wrapped__)


def _spline_columns(
    name: str, x: Array, knots: Array, state: dict[str, Any], **options: Any
) -> Array:
    whole(len(knots), "the number of knots", 2, 2 * limits.SPLINE_SIZE)
    state |= {"knots": knots.tolist(), "lower_bound": knots[0], "upper_bound": knots[-1]}
    present = np.isfinite(_vector(x))
    # One spare row lets formulaic work on an empty table.
    filled = np.append(np.where(present, x, knots[0]), knots[0])
    columns = _formulaic(name)(filled, extrapolation="extend", _state=state, **options)
    return np.where(present[:, None], np.column_stack(list(columns.values()))[:-1], np.nan)


def _b_splines(x: Array, knots: Array, degree: float, intercept: bool = False) -> Array:
    order = whole(degree, "degree", 0, limits.DEGREE)
    return _spline_columns("bs", x, knots, {}, degree=order, include_intercept=bool(intercept))


def _cubic_splines(x: Array, knots: Array, centring: Array, cyclic: bool) -> Array:
    state = {"constraints": centring[None, :] if len(centring) else None, "cyclic": bool(cyclic)}
    return _spline_columns("cr", x, knots, state)


LEARNERS: dict[str, Callable[..., Learnt]] = {
    "center": _learn_center,
    "scale": _learn_scale,
    "poly": _learn_poly,
    "bs": _learn_bs,
    "cr": partial(_learn_cubic, False),
    "cc": partial(_learn_cubic, True),
}
STEPS: dict[str, Callable[..., Array]] = {
    "shifted": _shifted,
    "powers": _powers,
    "polynomials": _polynomials,
    "b_splines": _b_splines,
    "cubic_splines": _cubic_splines,
}
