"""Warnings of scores and lines that rest on extrapolation more than on the data."""

from __future__ import annotations

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.errors import ExtrapolationWarning, warn

# A line is far from the fitted curves beyond this many z-scores. It is a convention, which lets
# curves from the 10th to the 90th centile serve for 2.5 SD, and the 3rd to the 97th for 3 SD.
FAR_FROM_CURVES = 1.25
# A line rests on the data if at least this many people of the sample are expected beyond it.
FEWEST_BEYOND = 1.0
# Two scores that differ by less than this are the same, but for rounding.
SAME_Z = 1e-9


def warn_of_one_side(curves: Curves) -> None:
    """Warn if the distribution was not estimated on both sides of the median."""
    lowest, highest = curves.distribution.base.estimated_range(curves)
    if highest < SAME_Z:
        side = "above"
        needed = 0.9
    elif lowest > -SAME_Z:
        side = "below"
        needed = 0.1
    else:
        return
    warn(
        f"The curves run from tau={special.ndtr(lowest):g} to {special.ndtr(highest):g}, with none "
        f"{side} the median, so at least half of all people are scored by extrapolation, and can "
        f"be far off. Refit with a curve on that side too, such as tau={needed}."
    )


def far_lines(curves: Curves, z: Array) -> tuple[Array, Array]:
    """Which lines at `z` lie beyond all the sample's people, and which far from the fitted curves.

    A fitted curve is neither.
    """
    distribution = curves.distribution.base
    distances = np.abs(z[:, None] - special.ndtri(curves.tau))
    added = distances.min(axis=1) > SAME_Z

    share_beyond = special.ndtr(-np.abs(z))
    unseen = share_beyond < FEWEST_BEYOND / distribution.people

    lowest, highest = distribution.estimated_range(curves)
    far_below = z < lowest - FAR_FROM_CURVES
    far_above = z > highest + FAR_FROM_CURVES
    return added & unseen, added & (far_below | far_above)


def warn_of_far_lines(curves: Curves, z: Array) -> None:
    """Warn of lines in a table or a plot that were not fitted, and lie beyond the data."""
    distribution = curves.distribution.base
    lowest, highest = distribution.estimated_range(curves)
    unseen, far = far_lines(curves, z)
    reasons = []
    if unseen.any():
        reasons.append(
            f"A sample with an effective size of {distribution.people:,.0f} is expected to hold "
            f"nobody beyond {_in_words(z[unseen])}, so the data cannot confirm such a line."
        )
    if (far & ~unseen).any():
        reasons.append(
            f"The fitted curves run only from {lowest:+.2f} to {highest:+.2f} SD. For "
            f"{_in_words(z[far & ~unseen])}, refit with more extreme tau, or use gcrq with "
            "borrow=True."
        )
    if reasons:
        warn(
            f"Some lines are extrapolated far into the tails. {' '.join(reasons)}",
            ExtrapolationWarning,
        )


def _in_words(z: Array) -> str:
    """The least extreme of the scores on each side, such as "-3 SD or +3.5 SD"."""
    nearest = [*z[z < 0][-1:], *z[z >= 0][:1]]
    return " or ".join(f"{score:+.3g} SD" for score in nearest)
