"""The values of the main covariate in a default table."""

from __future__ import annotations

import math

import numpy as np

from qgrowth.arrays import Array, central
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import typical_columns

# These three are conventions. A table of this many steps fits on a page.
MOST_STEPS = 25
# Curves start steeply if their first step is this many times the average one,
STEEP = 1.5
# and more than this share of the distance between the outermost curves.
VISIBLE = 0.25
# Tolerances of the arithmetic: as a share of a value, and as a share of a range.
SAME_VALUE = 1e-12
ON_END = 1e-10
TINY = 1e-280


def default_values(curves: Curves, along: str) -> Array:
    """Round values over the nominal range, with finer steps through infancy."""
    support = curves.support
    if along in support.whole_values:
        return support.whole_values[along]

    # An end that has outliers stops short of them.
    known = curves.layout.covariates[along]
    low, high = support.range(known)
    bulk_low, bulk_high = support.bulk(known)
    if bulk_low != known.low:
        low = bulk_low
    if bulk_high != known.high:
        high = bulk_high
    values = round_values(low, high, bulk_high - bulk_low)

    if not curves.rules.infancy or len(values) < 3 or known.kind == "date":
        return values
    step = values[2] - values[1]
    starts_at_birth = 0 <= low < step / 2
    if not starts_at_birth or not _starts_steeply(curves, along, low, step, high):
        return values
    early = _early_values(step)
    return np.union1d(early[early >= low], values)


def _early_values(step: float) -> Array:
    """Fine steps through the first two steps, and finer ones through the first of those."""
    fine = _finer(step)
    early = np.concatenate([np.arange(0, 2 * step, fine), np.arange(0, fine, _finer(fine))])
    # Going through text turns 0.30000000000000004 into 0.3.
    return np.array([float(f"{value:.6g}") for value in early])


def _finer(step: float) -> float:
    """A quarter of a round step, or a fifth of one such as 5 or 0.25."""
    leading_digits = f"{step:.1e}"[:3]
    if leading_digits in ("1.0", "2.0"):
        return step / 4
    return step / 5


def _starts_steeply(curves: Curves, along: str, low: float, step: float, high: float) -> bool:
    """Whether the central curve changes much faster at first than later, as after birth."""
    # The first step is taken in quarters, in case the curve turns within it.
    quarters = np.linspace(low, low + step, 5)
    x = np.append(quarters, np.arange(low + 2 * step, high, step))
    columns = typical_columns(curves, {along: x}, len(x))
    quantiles = curves.quantiles(curves.locate(columns, len(x)))

    changes = np.abs(np.diff(quantiles[:, central(curves.tau)]))
    first_change = changes[:4].sum()
    later_change = changes[4:].mean()
    spread = np.ptp(quantiles[0])
    return bool(first_change > STEEP * later_change and first_change > VISIBLE * spread)


def round_values(low: float, high: float, width: float | None = None) -> Array:
    """The multiples of 1, 2 or 5 times a power of ten that lie from `low` to `high`.

    The step suits a range of that `width`, by default their own.
    """
    if width is None:
        width = high - low
    if high - low <= SAME_VALUE * max(abs(low), abs(high), TINY):
        return np.unique([low, high])

    # The smallest round step that gives few enough values.
    power = int(np.floor(np.log10(width / MOST_STEPS)))
    for digit in (1, 2, 5, 10, 20):
        step = digit * 10.0**power
        if width / step <= MOST_STEPS:
            break

    allowed = ON_END * (high - low)
    first = math.ceil((low - allowed) / step)
    last = math.floor((high + allowed) / step)
    # Going through text gives the number nearest to each decimal.
    return np.array([float(f"{digit * multiple}e{power}") for multiple in range(first, last + 1)])
