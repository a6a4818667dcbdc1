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
# A chart is skewed if its upper half is usually this many times as wide as its lower half.
SKEWED = 1.25
# On the log scale, the upper half must still be nearly as wide.
SKEWED_IN_LOGS = 0.8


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

        # The spacing is positive even if all the curves coincide.
        average = widths.sum() / max(len(widths), 1)
        rounding_error = 1e-9 * np.abs(coefs[0]).max()
        spacing = float(max(average, rules.least_spread, rounding_error))
        if spacing == 0:
            spacing = 1.0
        if not len(widths):
            return cls(spacing, (LEAST_SHARE, LEAST_SHARE))

        # The share of a row's spread that each tail usually has.
        least = AVERAGE_KEPT * spacing
        function = QuantileFunction(z, quantiles, least)
        spreads = np.maximum(widths, least)
        ratios = [tail.slope / spreads for tail in function.tails]
        usual = np.median(ratios, axis=1)
        lower, upper = np.clip(USUAL_KEPT * usual, LEAST_SHARE, USUAL_KEPT)
        shares = (float(lower), float(upper))

        # The least-squares slope of the widths on the heights.
        heights = quantiles.mean(axis=0)
        height = float(heights.mean())
        centred = (heights - height) / spacing
        products = centred @ (widths / spacing)
        trend = float(products / (centred @ centred + 1e-6))
        return cls(spacing, shares, height, trend)

    def least_slope(self, quantiles: Array) -> Array:
        """The least slope of either tail, for each row of `quantiles`, which is (levels, rows)."""
        heights = quantiles.mean(axis=0)
        change = self.trend * (heights - self.height)
        nearby = self.spacing + np.minimum(change, 0)
        return np.maximum(NEARBY_KEPT * nearby, AVERAGE_KEPT * self.spacing)


def is_skewed(quantiles: Array, z: Array) -> bool:
    """Whether ascending quantiles, (levels, rows), are about as skewed as a lognormal's or more."""
    centre = central(special.ndtr(z))
    quantiles = quantiles[:, quantiles[0] > 0]
    if centre in (0, len(z) - 1) or not quantiles.size:
        return False

    three = [0, centre, -1]
    values = quantiles[three]
    if not _usually_wider_above(values, z[three], SKEWED):
        return False
    return _usually_wider_above(np.log(values), z[three], SKEWED_IN_LOGS)


def _usually_wider_above(values: Array, z: Array, times: float) -> bool:
    """Whether three curves' upper half is so many `times` as wide as the lower, at most rows."""
    lower, upper = np.diff(values, axis=0) / np.diff(z)[:, None]
    is_wider = upper > times * lower
    return bool(is_wider.mean() > 0.5)
