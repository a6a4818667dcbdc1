"""The density of the response at a quantile, from the residuals that lie nearest to it."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import special

from qgrowth.arrays import Array, normal_density, weighted_quantile
from qgrowth.sampling import effective_size

# A residual or a difference below this, in spreads of the response, is zero but for rounding.
NEAR_ZERO = 1e-6
# A window reaches at most this share of the way from tau to 0 or 1, and holds at least so many
# rows. Both are conventions that keep a density finite in a far tail.
FURTHEST_REACH = 0.9
FEWEST_IN_WINDOW = 3


def hall_sheather(tau: Array | float, n: float) -> Array:
    """The bandwidth in tau for a density estimate (Hall and Sheather 1988), at the 5% level."""
    z = special.ndtri(tau)
    shape = 1.5 * normal_density(z) ** 2 / (2 * z**2 + 1)
    return (special.ndtri(0.975) ** 2 * shape / n) ** (1 / 3)


def window_reach(tau: float, n: float) -> float:
    """How far in tau a window goes on either side of a quantile."""
    return min(float(hall_sheather(tau, n)), FURTHEST_REACH * min(tau, 1 - tau))


@dataclass(frozen=True)
class Window:
    """The `share` of the rows that lie within `half_width` of a curve."""

    share: float
    half_width: float

    @classmethod
    def around(cls, distances: Array, weights: Array, tau: float) -> Window:
        """The Hall-Sheather window, from the distances of rows that lie off the curve."""
        n = effective_size(weights)
        share = max(2 * window_reach(tau, n), FEWEST_IN_WINDOW / n)
        share = min(share, 1.0)
        return cls(share, float(weighted_quantile(distances, share, weights)))

    @property
    def density(self) -> float:
        return self.share / (2 * self.half_width)
