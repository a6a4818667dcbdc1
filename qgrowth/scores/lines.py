"""The lines of a chart: curves of its model at fixed z, besides those that were fitted.

Every line meets the model's restrictions. So does a weighted mean of two neighbours, and that is
what each SD line between them is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.response import Response
from qgrowth.scores.quantile_function import Sign

# Lines are close out to 4 SD, as far as cut-offs go. Those further out serve a chart that has been
# adapted to a site, whose 4 SD line may be the original's 6 or 7.
FINE_REACH = 4.0
LINE_SCORES = np.r_[-8:-4, np.linspace(-FINE_REACH, FINE_REACH, 33), 5:9]
# A line that would lie nearer in z than this to a fitted curve adds nothing, and is left out.
NEAREST = 0.05
# A model that is smooth in tau is bracketed on steps no longer than this in z, and then solved.
LONGEST_STEP = 0.2

BoundSlopes: TypeAlias = tuple[tuple[float, ...], tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class Lines:
    """The added lines. `coefs` has a row for each coefficient and a column for each of `z`."""

    z: Array
    coefs: Array
    spread: float
    """The typical rise for each unit of z, on the fitting scale."""
    bound_slopes: BoundSlopes = ((), ())
    """For the floor and the ceiling, going inwards: the slope in z where the bound lies between
    two fitted curves. It gives the bound its share of the training rows there."""
    narrow_spread: float = 0.0
    """The least rise for each unit of z of the lines that come out from behind a bound."""


def own_levels(curves: Curves) -> Array:
    """The fitted tau and, for a model that is smooth in tau, more over its whole range."""
    if curves.tau_spline is None:
        return curves.tau
    ends = [end for end in curves.tau_spline.range if 1e-9 < end < 1 - 1e-9]
    z = np.unique(special.ndtri(np.append(curves.tau, ends)))
    z = z[np.diff(z, prepend=-np.inf) > 1e-7]

    # Divide each interval into equal steps.
    steps = np.ceil(np.diff(z) / LONGEST_STEP)
    places = np.append(0, np.cumsum(steps))
    return special.ndtr(np.interp(np.arange(places[-1] + 1), places, z))


def added_scores(own_z: Array) -> Array:
    """The z of the lines to add to curves at `own_z`."""
    distance = np.abs(LINE_SCORES[:, None] - own_z).min(axis=1)
    return LINE_SCORES[distance >= NEAREST]


def attainable(response: Response) -> tuple[float, float]:
    """The bounds on the fitting scale, with any that the transform implies, as sqrt does 0."""
    low, high = response.fitting_bounds()
    if response.transform is None:
        return low, high
    transformed = response.table[1]
    return max(low, float(transformed[0])), min(high, float(transformed[-1]))


def sign_of(curves: Curves) -> Sign | None:
    """The response's sign, unless a bound or the transform already keeps to it."""
    response = curves.response
    if curves.sign == "any" or response.bounds[0] >= 0:
        return None
    zero = float(response.forward(np.zeros(1))[0])
    lowest_known = response.forward(np.array(response.around))[0]
    if not np.isfinite(zero) or zero > lowest_known:
        return None
    return Sign(zero, positive=curves.sign == "positive")
