"""Which quantile of the pooled distribution anchors the curve at each z.

A curve must have about its share of the rows below it, and the median must halve them exactly. Its
own program would see to that by adding a constant, which is a long way in z wherever the spread is
small, and which the chart's other lines would know nothing of. So the anchor moves in z first. The
move is a function of z alone, and so is the same whichever curves are fitted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.departures import TO_SHIFT, allowed_miscount
from qgrowth.methods.gcrq.borrowing.pooled import Pooled

# The move is found at these distances from the median. Their step is far below any error of a fit.
STEP = 0.01
DISTANCES = np.arange(0, 8 + STEP, STEP)
# The moved scores rise at least this fast, so that lines never coincide. Where the rows stop
# holding them back, they catch up at most this fast. Both are conventions.
LEAST_SLOPE = 0.5
GREATEST_SLOPE = 2.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """The `moves` in z of the anchors at the scores `z`."""

    z: Array
    moves: Array

    @classmethod
    def of(cls, pooled: Pooled) -> Calibration:
        scores = _row_scores(pooled)
        weights = pooled.rows.weights
        upper = _upper_half(scores, weights)
        lower = -_upper_half(-scores, weights)
        z = np.append(-DISTANCES[:0:-1], DISTANCES)
        moved = np.append(lower[:0:-1], upper)
        return cls(z, moved - z)

    def moved(self, z: Array) -> Array:
        """The pooled distribution's own scores for the curves at `z`."""
        return z + np.interp(z, self.z, self.moves)


def _row_scores(pooled: Pooled) -> Array:
    """Each row's normal score. A censored row takes a random place in the tail that it is in."""
    rows = pooled.rows
    values = pooled.scale.forward(rows.y) / pooled.unit
    scores = np.empty(len(values))
    for block in rows.blocks:
        scores[block] = pooled.distributions(block).normal_scores(values[None, block])[0]

    sides = rows.as_pooled.censored
    censored = np.flatnonzero(sides)
    if len(censored):
        side = sides[censored]
        tail_share = ndtr(-side * scores[censored])
        places = 1 - rows.sampling.uniforms(0)[censored]
        scores[censored] = -side * ndtri(places * tail_share)
    return scores


def _upper_half(scores: Array, weights: Array) -> Array:
    """The scores nearest to `DISTANCES` that leave an allowed share of the rows below them."""
    order = np.argsort(scores)
    shares = weights[order] / weights.sum()
    shares_below = np.cumsum(shares) - shares / 2

    tau = ndtr(DISTANCES)
    margin = allowed_miscount(weights / weights.mean(), tau, TO_SHIFT) / len(weights)
    least = np.interp(tau - margin, shares_below, scores[order], left=-np.inf)
    greatest = np.interp(tau + margin, shares_below, scores[order], right=np.inf)
    moved = np.clip(DISTANCES, least, greatest)

    # Going outwards, each score is at least a short step beyond the last, and at most a long one
    # unless the rows ask for more.
    steep_ramp = GREATEST_SLOPE * DISTANCES
    moved = np.maximum(steep_ramp + np.minimum.accumulate(moved - steep_ramp), least)
    gentle_ramp = LEAST_SLOPE * DISTANCES
    return gentle_ramp + np.maximum.accumulate(moved - gentle_ramp)
