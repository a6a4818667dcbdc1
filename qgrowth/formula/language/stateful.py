"""Transforms that learn from the training rows: ``scale``, ``poly``, ``bs`` and their like.

Each has formulaic's options and columns. Learning turns a call into one of the row-wise steps in
`bases`, with its constants, so that a row's prediction never depends on the other rows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.formula.language import bases
from qgrowth.formula.language.checks import single_column, whole


class Learnt(NamedTuple):
    """The name of a row-wise step, and the constants that follow its column."""

    step: str
    constants: tuple[Any, ...]


def _learn_scale(x: Array, center: Any = True, scale: Any = True, ddof: float = 1) -> Learnt:
    """`center` and `scale` are each True to estimate it, False to do without, or the numbers."""
    shift = center
    if center is True:
        shift = x.mean(axis=0)
    elif center is False:
        shift = 0.0

    spread = scale
    if scale is True:
        centred = bases.shifted(x, shift, 1.0)
        variance = np.sum(centred**2, axis=0) / (len(x) - ddof)
        spread = np.sqrt(variance)
    elif scale is False:
        spread = 1.0
    return Learnt("shifted", (shift, spread))


def _learn_center(x: Array) -> Learnt:
    return _learn_scale(x, scale=False)


def _learn_poly(x: Array, degree: int = 1, raw: bool = False) -> Learnt:
    degree = whole(degree, "degree", 1, limits.DEGREE)
    if raw:
        return Learnt("powers", (np.arange(1.0, degree + 1),))
    if len(np.unique(single_column(x))) <= degree:
        raise InputError(f"degree {degree} needs more than {degree} distinct values. Lower it.")

    # Each alpha makes the next polynomial orthogonal to the last one over these rows.
    alpha = np.empty(degree)
    norms = np.empty(degree + 1)
    monic = [np.ones(len(x))]
    norms[0] = len(x)
    for k in range(degree):
        alpha[k] = np.sum(x * monic[k] ** 2) / norms[k]
        monic.append(bases.next_polynomial(x, monic, alpha, norms))
        norms[k + 1] = np.sum(monic[k + 1] ** 2)
    return Learnt("polynomials", (alpha, norms))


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
    _check_spline_options(df, knots, extrapolation)
    if not isinstance(include_intercept, bool):
        raise InputError(f"include_intercept must be True or False, not {include_intercept!r}.")
    degree = whole(degree, "degree", 0, limits.DEGREE)
    low, high = _bounds(x, lower_bound, upper_bound)

    if df is None:
        inner = _given_knots(knots)
    else:
        without_knots = degree + include_intercept
        df = whole(df, "df", max(without_knots, 1), limits.SPLINE_SIZE)
        inner = _quantile_knots(x, df - without_knots)
    _check_within(inner, low, high)

    all_knots = np.pad([low, *inner, high], degree, mode="edge")
    if include_intercept:
        return Learnt("b_splines", (all_knots, float(degree), True))
    return Learnt("b_splines", (all_knots, float(degree)))


def _learn_cubic(
    cyclic: bool,
    x: Array,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = "center",
    extrapolation: str = "extend",
) -> Learnt:
    _check_spline_options(df, knots, extrapolation)
    if df is None and knots is None:
        raise InputError("it needs df or knots, such as df=4.")
    low, high = _bounds(x, lower_bound, upper_bound)
    if cyclic and (lower_bound is None or upper_bound is None):
        warn(
            f"cc() has no stated period, so it takes {low:g} and {high:g} to be the same point. "
            "Give lower_bound and upper_bound, as 0 and 24 for hours, or write ps(x, period=24)."
        )

    if df is None:
        inner = np.unique(_given_knots(knots))
    else:
        # There is a column for each knot, less one for a cycle's last and one for a constraint.
        without_knots = 2 - cyclic - (constraints is not None)
        df = whole(df, "df", max(without_knots, 1), limits.SPLINE_SIZE)
        distinct = np.unique(x[(low <= x) & (x <= high)])
        inner = _quantile_knots(distinct, df - without_knots)
    _check_within(inner, low, high)
    all_knots = np.array([low, *inner, high])
    if (np.diff(all_knots) == 0).any():
        raise InputError(
            "two of its knots coincide. Lower df, or give knots strictly between the bounds."
        )
    centring = _centring(x, all_knots, cyclic, constraints)
    return Learnt("cubic_splines", (all_knots, centring, cyclic))


def _centring(x: Array, knots: Array, cyclic: bool, constraints: Any) -> Array:
    """The vector to which a cubic spline's coefficients must be orthogonal, or an empty one."""
    unconstrained = np.empty(0)
    if constraints is None:
        return unconstrained
    columns = bases.cubic_splines(x, knots, unconstrained, cyclic)
    if isinstance(constraints, str) and constraints == "center":
        return np.asarray(columns.mean(axis=0))
    size = columns.shape[1]
    if not isinstance(constraints, np.ndarray) or constraints.shape not in ((size,), (1, size)):
        raise InputError(f"constraints must be 'center', None, or one row of {size} numbers.")
    return constraints.ravel()


def _check_spline_options(df: Any, knots: Any, extrapolation: Any) -> None:
    if not isinstance(extrapolation, str) or extrapolation != "extend":
        raise InputError(
            f"the splines always extend beyond the data, so extrapolation={extrapolation!r} is "
            "not offered. Choose what happens there with predict(..., extrapolate=)."
        )
    if df is not None and knots is not None:
        raise InputError("df and knots both set the knots. Keep one.")


def _bounds(x: Array, lower_bound: float | None, upper_bound: float | None) -> tuple[float, float]:
    """The outermost knots, which by default are the ends of the data."""
    single_column(x)
    low = x.min() if lower_bound is None else lower_bound
    high = x.max() if upper_bound is None else upper_bound
    return float(low), float(high)


def _given_knots(knots: Any) -> Array:
    if knots is None:
        return np.empty(0)
    whole(np.size(knots), "the number of knots", 0, limits.SPLINE_SIZE)
    return np.sort(np.ravel(knots)).astype(float)


def _quantile_knots(x: Array, count: int) -> Array:
    """Inner knots that cut the values into equal shares."""
    if count == 0:
        return np.empty(0)
    if len(x) == 0:
        raise InputError("no value lies between the bounds, so df cannot place the knots.")
    shares = np.linspace(0, 1, count + 2)[1:-1]
    return np.asarray(np.quantile(x, shares))


def _check_within(inner: Array, low: float, high: float) -> None:
    if (np.diff([low, *inner, high]) < 0).any():
        raise InputError("the knots must lie within the range of the data, or of the bounds.")


LEARNERS: dict[str, Callable[..., Learnt]] = {
    "center": _learn_center,
    "scale": _learn_scale,
    "poly": _learn_poly,
    "bs": _learn_bs,
    "cr": partial(_learn_cubic, False),
    "cc": partial(_learn_cubic, True),
}
