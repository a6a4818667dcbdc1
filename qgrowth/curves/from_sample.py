"""Curves from a fit's coefficients, with what they must remember of its sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central, evenly_spread, weighted_quantile
from qgrowth.curves.curves import BoundSlopes, Curves
from qgrowth.curves.sample_support import with_support
from qgrowth.curves.tau_spline import TauSpline
from qgrowth.formula import Sample
from qgrowth.response import Response
from qgrowth.terms.term import Term, design_rows

# The shares at a bound come from at most this many rows, and a spread from fewer.
MOST_ROWS, SPREAD_ROWS = 20_000, 5_000
# Curves coincide, and a row lies on a curve, within this share of the typical residual.
COINCIDE = 1e-3
FEWEST_TIED = 20
TRIAL_SLOPES = np.geomspace(0.5, 50, 60)

Curve: TypeAlias = Callable[[int], Array]
"""A curve's unclipped values at the rows, from its position among the levels."""


def fitted_curves(
    sample: Sample,
    terms: tuple[Term, ...],
    tau: Array,
    coefs: Array,
    response: Response | None = None,
    gap: float | None = None,
    tau_spline: TauSpline | None = None,
) -> Curves:
    """The `Curves` of any fit to `sample`. The other arguments are their fields."""
    response, count, least = response or Response(), len(sample.y), sample.y.min()
    curves = Curves(sample.layout, terms, tau, coefs, response, gap, tau_spline)
    curves = with_support(curves, sample)
    rows = _at_most(MOST_ROWS if response.bounded else SPREAD_ROWS, count)
    y, weights = response.on_fitting_scale(sample.y[rows]), sample.weights[rows]
    design = design_rows(terms, {label: v[rows] for label, v in sample.values.items()}, len(y))

    def curve(position: int) -> Array:
        return np.asarray((design.values * coefs[design.columns, position]).sum(axis=1))

    return replace(
        curves,
        bound_slopes=_bound_slopes(curves, curve, y, weights),
        sign="positive" if least > 0 else "non-negative" if least == 0 else "any",
        least_spread=_least_spread(curves, curve, y, weights),
    )


def _at_most(most: int, count: int) -> Array | slice:
    return slice(None) if count <= most else evenly_spread(most, count)


def _bound_slopes(curves: Curves, curve: Curve, y: Array, weights: Array) -> BoundSlopes:
    """The `bound_slopes` of the curves. A ceiling is a floor of the negated response."""
    (low, high), z = curves.response.fitting_bounds(), special.ndtri(curves.tau)
    if curves.response.counts or not np.isfinite([low, high]).any():
        return (), ()
    fitted = np.array([curve(k) for k in range(len(z))])
    return (
        _floor_slopes(fitted - low, z, y <= low, weights) if np.isfinite(low) else (),
        _floor_slopes(high - fitted[::-1], -z[::-1], y >= high, weights)
        if np.isfinite(high)
        else (),
    )


def _floor_slopes(heights: Array, z: Array, tied: Array, weights: Array) -> tuple[float, ...]:
    """For each two curves, the slope that gives a floor between them its real share of the rows.

    `heights` is (levels, rows) above the floor. The slope is 0 where rows are too few.
    """
    slopes = np.zeros(len(z) - 1)
    for k, (lower, upper) in enumerate(pairwise(heights)):
        rows = (upper > 0) & (lower <= COINCIDE * upper)
        if rows.sum() >= FEWEST_TIED:
            trials = np.median(upper[rows]) / (z[k + 1] - z[k]) * TRIAL_SLOPES
            reached = np.maximum(z[k + 1] - upper[rows] / trials[:, None], z[k])
            slopes[k] = np.interp(0, (special.ndtr(reached) - tied[rows]) @ weights[rows], trials)
    return tuple(slopes.tolist())


def _least_spread(curves: Curves, curve: Curve, y: Array, weights: Array) -> float:
    """The median residual where all the curves coincide, and at least a small residual of any row.

    Rows on the central curve, such as the zeros that make curves coincide, do not count.
    """
    bounds = curves.response.fitting_bounds()
    low, middle, high = (np.clip(curve(k), *bounds) for k in (0, central(curves.tau), -1))
    residual = np.abs(y - middle)
    noise = max(1e-9 * np.ptp(y), len(curves.tau) * (curves.gap or 0))
    if not (off := residual > noise).any():
        return float(COINCIDE * np.ptp(y))
    typical = float(weighted_quantile(residual[off], 0.5, weights[off]))
    off &= residual > COINCIDE * typical
    least = float(weighted_quantile(residual[off], 0.1, weights[off]))
    if (tied := off & (np.abs(high - low) <= COINCIDE * typical + noise)).any():
        return float(np.clip(weighted_quantile(residual[tied], 0.5, weights[tied]), least, typical))
    return least
