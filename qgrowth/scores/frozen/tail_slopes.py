"""Lower limits on the tails' slopes, which keep scores moderate where curves pinch by chance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qgrowth.arrays import Array, central
from qgrowth.curves.curves import Curves
from qgrowth.scores.frozen.quantile_function import QuantileFunction
from qgrowth.scores.frozen.settings import TailSettings

# A tail keeps a share of its row's own spread: this much of the share that is usual for that tail
# on the chart, so that a skewed chart's narrow tail stays narrow, and at least LEAST_SHARE.
USUAL_KEPT = 0.9
LEAST_SHARE = 0.4
# Where all the curves pinch, it keeps these shares of the chart's spacing: of that at the row's
# height, and of the average. A large share of the average would flatten infants' weight scores.
NEARBY_KEPT = 0.35
AVERAGE_KEPT = 0.02
# A chart is skewed if its upper half is usually this many times as wide as its lower half, and on
# the log scale still nearly as wide.
SKEWED, SKEWED_IN_LOGS = 1.25, 0.8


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
    def of(
        cls,
        curves: Curves,
        rules: TailSettings,
        coefs: Array,
        z: Array,
        bounds: tuple[float, float],
    ) -> TailSlopes:
        quantiles = np.sort(curves.diagonal @ coefs).T
        if rules.censored:
            quantiles = np.clip(quantiles, *bounds)
        widths = (quantiles[-1] - quantiles[0]) / (z[-1] - z[0])
        average = widths.sum() / max(len(widths), 1)
        spacing = float(max(average, rules.least_spread, 1e-9 * np.abs(coefs[0]).max())) or 1.0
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


def is_skewed(quantiles: Array, z: Array) -> bool:
    """Whether ascending quantiles, (levels, rows), are about as skewed as a lognormal's or more."""
    centre, quantiles = central(special.ndtr(z)), quantiles[:, quantiles[0] > 0]
    if centre in (0, len(z) - 1) or not quantiles.size:
        return False
    three = [0, centre, -1]

    def wider_above(values: Array, times: float) -> bool:
        lower, upper = np.diff(values[three], axis=0) / np.diff(z[three])[:, None]
        return bool(np.mean(upper > times * lower) > 0.5)

    return wider_above(quantiles, SKEWED) and wider_above(np.log(quantiles), SKEWED_IN_LOGS)
