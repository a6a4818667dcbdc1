"""The lines of a chart that borrows, from the quantiles of its pooled distribution.

Arrays of curves are (charts, coefficients, scores). `pooled` has those at the fitted curves'
scores `own_z`, and then those at the lines' scores `z`.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from qgrowth.arrays import Array

# Past the sample's reach, a borrowed tail has at least this share of the slope at the median. It
# is a convention: a lognormal with a CV of 60% has as much at -4 SD.
LEAST_SLOPE = 0.1


def through_own_curves(pooled: Array, own_z: Array, own: Array, z: Array) -> Array:
    """The pooled lines, each moved as the fitted curves on either side of it have moved.

    A fitted curve differs from the pooled one by what the restrictions ask of it, and by the
    effects of any terms that are not pooled. Those differences are interpolated in z, and stay as
    they are beyond the outermost curves.
    """
    n_own = len(own_z)
    differences = own - pooled[:, :, :n_own]
    shares = np.array([np.interp(z, own_z, unit) for unit in np.eye(n_own)])
    return pooled[:, :, n_own:] + differences @ shares


def kept_apart(
    lines: Array, pooled: Array, own_z: Array, z: Array, mean_row: Array, people: float
) -> Array:
    """Borrowed `lines` that go on parting where the sample is too small to place them.

    The pooled distribution may end just past the most extreme row. Without this, a value a
    little further out would score 8 or more.
    """
    scores = np.append(own_z, z)
    low = np.abs(scores + 1).argmin()
    high = np.abs(scores - 1).argmin()
    spread = (pooled[:, :, high] - pooled[:, :, low]) / (scores[high] - scores[low])

    # `mean_row` measures a curve by its mean over the rows, each in units of its own spread.
    least_slope = LEAST_SLOPE * np.maximum(spread @ mean_row, 0)
    sizes = mean_row @ lines

    # Add up what each step lacks, going outwards, and make it good with the spread.
    unseen = special.ndtr(-np.abs(z)) * people < 1
    extra = np.zeros(sizes.shape)
    for side, beyond in (-1, z < own_z[0]), (1, z > own_z[-1]):
        outwards = np.flatnonzero(beyond & (side * z > 0))[::side]
        slopes = np.diff(sizes[:, outwards]) / np.diff(z[outwards])
        lacking = np.maximum(least_slope[:, None] - slopes, 0) * unseen[outwards[1:]]
        extra[:, outwards[1:]] = np.cumsum(lacking * np.diff(z[outwards]), axis=1)
    multiples = extra * LEAST_SLOPE / np.maximum(least_slope, 1e-300)[:, None]
    return lines + spread[:, :, None] * multiples[:, None]
