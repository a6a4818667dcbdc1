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

# A difference is taken over this share of the covariate's range, which balances rounding error
# against curvature.
STEP = 1e-6
# Over a run so many times as long, a slope rises about so many times as far. A jump rises no
# further, or by less than the second share.
LONGER = 8
SAME_RISE = 0.2
# A rise under this share of the largest quantile is rounding error.
ROUNDING = 1e-10


def slopes_of(curves: Curves, columns: Columns, count: int, variable: str) -> Array:
    """The slopes in `variable`, (rows, tau), with NaN where a curve jumps."""
    known = checked_variable(curves, variable)
    # A count's own quantiles are steps, so the slope is that of the smooth curve under them.
    curves = replace(curves, response=curves.response.underlying)

    def quantiles_at(x: Array) -> Array:
        return curves.quantiles(curves.locate(columns | {variable: x}, count))

    before, after = stepped(columns[variable], known, STEP)
    rise = quantiles_at(after) - quantiles_at(before)
    run = (after - before)[:, None]

    # Tell a jump from a slope by trying a longer run.
    before, after = stepped(columns[variable], known, LONGER * STEP)
    longer_rise = quantiles_at(after) - quantiles_at(before)
    sizes = np.abs(curves.quantiles(curves.diagonal_rows))
    largest = np.fmax.reduce(sizes, axis=None, initial=0)
    jumps = np.abs(longer_rise - rise) < SAME_RISE * np.abs(rise)
    jumps &= np.abs(rise) > ROUNDING * largest
    return np.where(jumps, np.nan, rise / run)


def stepped(x: Array, known: Covariate, share: float = STEP) -> list[Array]:
    """The points a `share` of the range before and after x. Inside the range they stay inside."""
    inside = ~beyond(x, known.low, known.high)
    step = share * (known.high - known.low)
    points = []
    for moved in x - step, x + step:
        points.append(np.where(inside, np.clip(moved, known.low, known.high), moved))
    return points


def checked_variable(curves: Curves, variable: object) -> Covariate:
    """The numeric covariate of that name."""
    covariates = curves.layout.covariates
    numeric = [name for name, known in covariates.items() if known.kind in RANGED_KINDS]
    if not isinstance(variable, str) or variable not in numeric:
        raise InputError(
            f"A derivative needs one of the numeric covariates {numeric}, not "
            f"{shown(variable)}. Name it first, and give any rows as newdata=."
        )
    return covariates[variable]
