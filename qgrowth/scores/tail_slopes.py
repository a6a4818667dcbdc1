"""Lower limits on the tails' slopes, which keep scores moderate where curves pinch by chance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.scores.quantile_function import QuantileFunction

# A tail keeps a share of its row's own spread: this much of the share that is usual for that tail
# on the chart, so that a skewed chart's narrow tail stays narrow, and at least LEAST_SHARE.
USUAL_KEPT = 0.9
LEAST_SHARE = 0.4
# Where all the curves pinch, it keeps these shares of the chart's spacing: of that at the row's
# height, and of the average. A large share of the average would flatten infants' weight scores.
NEARBY_KEPT = 0.35
AVERAGE_KEPT = 0.02


@dataclass(frozen=True, eq=False)
class TailSlopes:
    """The limits. They come from the whole chart, so one row's score depends on no other row."""

    spacing: float
    """The chart's average width, for each unit of z."""
    shares: tuple[float, float]
    """The least slope of each tail, as a share of a row's own spread."""
    height: float = 0.0
    trend: float = 0.0
    """The change in spacing for each unit of height, from its average at `height`."""

    @classmethod
    def of(cls, curves: Curves, coefs: Array, z: Array) -> TailSlopes:
        quantiles = np.sort(curves.diagonal @ coefs).T
        widths = (quantiles[-1] - quantiles[0]) / (z[-1] - z[0])
        average = widths.sum() / max(len(widths), 1)
        spacing = float(max(average, 1e-9 * np.abs(coefs[0]).max())) or 1.0
        if not len(widths):
            return cls(spacing, (LEAST_SHARE, LEAST_SHARE))
        least = AVERAGE_KEPT * spacing
        ratios = [
            tail.slope / np.maximum(widths, least)
            for tail in QuantileFunction(z, quantiles, least).tails
        ]
        lower, upper = np.clip(USUAL_KEPT * np.median(ratios, axis=1), LEAST_SHARE, USUAL_KEPT)
        heights = quantiles.mean(axis=0)
        moved = (heights - heights.mean()) / spacing
        trend = moved @ (widths / spacing) / (moved @ moved + 1e-6)
        return cls(spacing, (float(lower), float(upper)), float(heights.mean()), float(trend))

    def least_slope(self, quantiles: Array) -> Array:
        """The least slope of either tail, for each row of `quantiles`, which is (levels, rows)."""
        nearby = self.spacing + np.minimum(self.trend * (quantiles.mean(axis=0) - self.height), 0)
        return np.maximum(NEARBY_KEPT * nearby, AVERAGE_KEPT * self.spacing)
