"""The z-scores from which something more is estimated."""

from __future__ import annotations

from typing import Any

import numpy as np

from qgrowth.arrays import Array
from qgrowth.checks.use import warn_of_far_data
from qgrowth.curves.curves import Curves
from qgrowth.errors import warn
from qgrowth.scores.centiles import Scores, z_scores

# In robust SDs of the scores themselves, and never less than the chart's.
FURTHEST = 4.0
MAD_TO_SD = 1.4826


def scored(curves: Curves, data: Any) -> Scores:
    """The scores of the rows, with a warning of any outside the chart, or of all far from it."""
    index, columns = curves.layout.read(data)
    located = curves.locate(columns, len(index))
    curves.report_outside(located)
    scores = z_scores(curves, located, curves.layout.read_response(data))
    warn_of_far_data(curves, scores.z)
    return scores


def winsorised(z: Array, what: str) -> Array:
    """The scores with wild ones drawn in, so that a typing error cannot set a mean or an SD."""
    if not len(z):
        return z
    centre = np.median(z)
    reach = FURTHEST * max(MAD_TO_SD * np.median(np.abs(z - centre)), 1.0)
    distance = np.abs(z - centre)
    if (wild := distance > 2 * reach).any():
        warn(
            f"{wild.sum():,} of {len(z):,} {what} lie far from the others, with z-scores such as "
            f"{z[distance.argmax()]:.3g}. They count as {centre - reach:.1f} or "
            f"{centre + reach:.1f}. Check them for errors."
        )
    return np.clip(z, centre - reach, centre + reach)
