"""The derivative of each curve, by differences, so that it covers every transform."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS, beyond
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Covariate
from qgrowth.messages import shown

STEP = 1e-6


def slopes_of(curves: Curves, columns: Columns, count: int, variable: str) -> Array:
    """The slopes in `variable`, (rows, tau), with NaN where a curve jumps."""
    known = checked_variable(curves, variable)
    # A count's own quantiles are steps, so the slope is that of the smooth curve under them.
    curves = replace(curves, response=curves.response.underlying)

    def rise_and_run(share: float) -> tuple[Array, Array]:
        ends = stepped(columns[variable], known, share)
        before, after = (
            curves.quantiles(curves.locate(columns | {variable: end}, count)) for end in ends
        )
        return after - before, (ends[1] - ends[0])[:, None]

    (rise, run), (longer_rise, _) = rise_and_run(STEP), rise_and_run(8 * STEP)
    # A slope rises further over a longer run. A jump does not, and nor does rounding error.
    rounding = 1e-10 * np.fmax.reduce(
        np.abs(curves.quantiles(curves.diagonal_rows)), None, initial=0
    )
    jumps = (np.abs(longer_rise - rise) < np.abs(rise) / 5) & (np.abs(rise) > rounding)
    return np.where(jumps, np.nan, rise / run)


def stepped(x: Array, known: Covariate, share: float = STEP) -> list[Array]:
    """The points a `share` of the range before and after x. Inside the range they stay inside."""
    inside, step = ~beyond(x, known.low, known.high), share * (known.high - known.low)
    return [
        np.where(inside, np.clip(x + shift, known.low, known.high), x + shift)
        for shift in (-step, step)
    ]


def checked_variable(curves: Curves, variable: object) -> Covariate:
    numeric = {name: c for name, c in curves.layout.covariates.items() if c.kind in RANGED_KINDS}
    if not isinstance(variable, str) or variable not in numeric:
        raise InputError(
            f"A derivative needs one of the numeric covariates {list(numeric)}, not "
            f"{shown(variable)}. Name it first, and give any rows as newdata=."
        )
    return numeric[variable]
