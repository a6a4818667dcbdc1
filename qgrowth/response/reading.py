"""The options that describe a response, checked against its values."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.frames.anonymous import possible_range
from qgrowth.messages import in_row, shown
from qgrowth.response.response import OFF_STEP, Response
from qgrowth.response.transform import NAMED, TABLE_POINTS


def checked_response(
    y: Array,
    name: str,
    transform: object = None,
    bounds: Any = None,
    *,
    counts: bool = False,
    rounding: float | None = None,
    index: pd.Index | None = None,
) -> Response:
    """The `Response` of the values `y`, which are called `name` and have the row labels `index`."""
    if transform is not None and not isinstance(transform, str):
        raise InputError(
            f"transform={transform!r} must be text, so that it can be inverted and saved: "
            '"log", "sqrt", or an increasing expression in y such as "log(y + 1)".'
        )
    response = Response(
        bounds=_checked_bounds(bounds, y, name),
        counts=counts,
        rounding=checked_rounding(rounding),
    )
    if counts:
        _check_counts(response, y, name, index)
    if response.rounding:
        response = replace(response, origin=_checked_origin(response, y, name, index))
    if transform is None:
        return response
    return _transformed(response, transform, y, name)


def checked_rounding(rounding: object) -> float:
    """The step as a number, with 0 for none."""
    if rounding is None:
        return 0.0
    if (
        isinstance(rounding, bool)
        or not isinstance(rounding, int | float | np.integer | np.floating)
        or not 0 < rounding < np.inf
    ):
        raise InputError(
            f"rounding={shown(rounding)} must be the positive step to which the response was "
            "rounded, such as 0.1 for one decimal place."
        )
    return float(rounding)


def _checked_bounds(bounds: Any, y: Array, name: str) -> tuple[float, float]:
    if bounds is None:
        return -np.inf, np.inf
    try:
        low, high = bounds
        low = -np.inf if low is None else float(low)
        high = np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(
            f"bounds={bounds!r} must be (low, high) with low below high; either may be None."
        )
    outside = (y < low) | (y > high)
    if outside.any():
        raise InputError(
            f"{name} is {y[outside][0]:g}, outside bounds={bounds!r}, in {outside.sum()} of its "
            "rows. Correct or drop those rows, or widen the bounds."
        )
    return low, high


def _check_counts(response: Response, y: Array, name: str, index: pd.Index | None) -> None:
    fractional = y != np.round(y)
    if fractional.any():
        raise InputError(
            f"jitter= is for counts, but {name} is {y[fractional][0]:.15g}"
            f"{in_row(index, fractional.argmax())}, which is not a whole number. Leave jitter "
            "out, or give the response in whole units. For a measure that was recorded in steps, "
            "use rounding=."
        )
    if y.min() < response.limits[0]:
        raise InputError(
            f"jitter= is for counts, but {name} is {y.min():g}{in_row(index, y.argmin())}. "
            "Correct it, or state the least possible value in bounds=."
        )


def _checked_origin(response: Response, y: Array, name: str, index: pd.Index | None) -> float:
    """The values must lie whole steps apart. A bound is a limit of the assay, and need not."""
    low, high = response.bounds
    rows = np.flatnonzero((low < y) & (y < high))
    if not len(rows):
        return 0.0
    middle = np.sort(y[rows])[len(rows) // 2]
    steps = (y[rows] - middle) / response.rounding
    off_step = rows[np.abs(steps - np.round(steps)) > OFF_STEP]
    if len(off_step):
        raise InputError(
            f"rounding={response.rounding:g} says that {name} was recorded in such steps, but "
            f"{len(off_step):,} of {len(y):,} values lie between them, such as "
            f"{y[off_step[0]]:.10g}{in_row(index, off_step[0])}. Give the step that was used, "
            "or round those values to it."
        )
    # Usually the values are multiples of the step, and the origin is exactly zero.
    share = middle / response.rounding
    share -= np.round(share)
    return 0.0 if abs(share) <= OFF_STEP else float(share * response.rounding)


def _transformed(response: Response, transform: str, y: Array, name: str) -> Response:
    """Add the transform, which must increase over all the underlying values."""
    least = response.jittered(y.min(keepdims=True), np.zeros(1))
    greatest = response.jittered(y.max(keepdims=True), np.ones(1))
    ends = float(least[0]), float(greatest[0])
    response = replace(response, transform=NAMED.get(transform, transform), around=ends)
    if response.step:
        name = f"{name} plus its jitter"

    values = np.concatenate([least, response.middle(y), greatest])
    undefined = ~np.isfinite(response.forward(values))
    if undefined.any():
        raise InputError(
            f"transform={transform!r} is not finite where {name} is "
            f'{values[undefined][0]:g}. Shift it, as in "log(y + 1)", or drop such rows.'
        )
    if not (np.diff(response.forward(np.linspace(*ends, TABLE_POINTS))) > 0).all():
        raise InputError(
            f"transform={transform!r} must increase over the range of {name}, {ends[0]:g} to "
            f'{ends[1]:g}. For a decreasing function, change its sign: "-1 / y".'
        )
    return replace(response, around=_anonymous_ends(response, y))


def _anonymous_ends(response: Response, y: Array) -> tuple[float, float]:
    """The ends of `around`, moved out a little, since they are saved and may be one person's."""

    def still_increases(value: float, end: float) -> bool:
        between = np.linspace(min(value, end), max(value, end), 5)
        transformed = response.forward(between)
        return bool(np.isfinite(transformed).all() and (np.diff(transformed) > 0).all())

    # A count or a rounded value reaches to the edges of its step.
    ordered = np.sort(y)
    low, _ = possible_range(response.jittered(ordered, np.zeros(len(y))), still_increases)
    _, high = possible_range(response.jittered(ordered, np.ones(len(y))), still_increases)
    return low, high
