"""The values of the main covariate in a default table."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, central
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import typical_columns

MOST_STEPS = 25
# Curves start steeply if their first step is this many times the average one.
STEEP = 1.5


def default_values(curves: Curves, along: str) -> Array:
    """Round values over the nominal range, with finer steps through infancy."""
    if along in curves.support.whole_values:
        return curves.support.whole_values[along]
    known = curves.layout.covariates[along]
    (low, high), (first, last) = curves.support.range(known), curves.support.bulk(known)
    low, high = low if first == known.low else first, high if last == known.high else last
    values = round_values(low, high, last - first)
    if not curves.rules.infancy or len(values) < 3 or known.kind == "date":
        return values
    step = values[2] - values[1]
    if not 0 <= low < step / 2 or not _starts_steeply(curves, along, low, step, high):
        return values
    fine = _finer(step)
    early = np.concatenate([np.arange(0, 2 * step, fine), np.arange(0, fine, _finer(fine))])
    early = np.array([float(f"{value:.6g}") for value in early])
    return np.union1d(early[early >= low], values)


def _finer(step: float) -> float:
    """A quarter of a round step, or a fifth of one such as 5 or 0.25."""
    return step / (4 if f"{step:.1e}"[:3] in ("1.0", "2.0") else 5)


def _starts_steeply(curves: Curves, along: str, low: float, step: float, high: float) -> bool:
    """Whether the central curve changes much faster at first than later, as after birth."""
    x = np.append(np.linspace(low, low + step, 5), np.arange(low + 2 * step, high, step))
    quantiles = curves.quantiles(curves.locate(typical_columns(curves, {along: x}, len(x)), len(x)))
    changes = np.abs(np.diff(quantiles[:, central(curves.tau)]))
    first, width = changes[:4].sum(), np.ptp(quantiles[0])
    return bool(first > STEEP * changes[4:].mean() and first > width / 4)


def round_values(low: float, high: float, width: float | None = None) -> Array:
    """The multiples of 1, 2 or 5 times a power of ten that lie from `low` to `high`.

    The step suits a range of that `width`, by default their own.
    """
    width = high - low if width is None else width
    if high - low <= 1e-12 * max(abs(low), abs(high), 1e-280):
        return np.unique([low, high])
    power = int(np.floor(np.log10(width / MOST_STEPS)))
    digit = next(d for d in (1, 2, 5, 10, 20) if width / (d * 10.0**power) <= MOST_STEPS)
    step, slack = digit * 10.0**power, 1e-10 * (high - low)
    multiples = range(int(np.ceil((low - slack) / step)), int(np.floor((high + slack) / step)) + 1)
    return np.array([float(f"{digit * multiple}e{power}") for multiple in multiples])
