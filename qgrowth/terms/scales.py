"""The scales on which default knots may be even: x itself, or a logarithm of it.

Values here are shares of the covariate's range, from 0 to 1. The constants are conventions of
ours, unless they say otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array

# The share by which quantregGrowth widens the range at each end.
MARGIN = 0.01

# Offsets of the logarithmic scales, from the mildest to the strongest.
OFFSETS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
# At the two ends, offsets down to this one are always tried.
USUAL_OFFSET = 0.01
# Where values crowd into a narrow stretch, offsets go down to its width over this.
OFFSETS_IN_A_CROWD = 10
# The bulk of the values lies between these quantiles.
BULK = (0.1, 0.9)
# If the bulk is narrower than this, scales that are centred on it are tried too.
NARROW_BULK = 0.25
# Knots are crowded if one interval holds more than this many times its even share of the values.
CROWDED = 3


def even_knots(low: float, high: float, intervals: int, degree: int) -> Array:
    """quantregGrowth's knots: the range widened by 1% at each end, cut into equal intervals."""
    width = high - low
    start = low - MARGIN * width
    step = width * (1 + 2 * MARGIN) / intervals
    return start + step * np.arange(-degree, intervals + degree + 1)


@dataclass(frozen=True)
class Scale:
    """A scale on 0 to 1 that is logarithmic in the distance from `centre` plus `offset`.

    With an infinite offset it is x itself. About a centre inside the range it is an inverse
    hyperbolic sine, which is a logarithm towards both sides.
    """

    centre: float = 0.0
    offset: float = np.inf

    def forward(self, share: Array) -> Array:
        """From shares of the range to this scale, which is straight past a logarithm's start."""
        if self.offset == np.inf:
            return share
        if self.centre == 1:
            mirrored = Scale(0, self.offset)
            return -mirrored.forward(1 - share)
        distance = (share - self.centre) / self.offset
        if self.centre == 0:
            within = np.maximum(distance, 0)
            before_start = np.minimum(distance, 0)
            return np.log1p(within) + before_start
        return np.arcsinh(distance)

    def knots(self, intervals: int, degree: int) -> Array:
        """Knots that are even on this scale."""
        if self.offset == np.inf:
            return even_knots(0, 1, intervals, degree)
        if self.centre == 1:
            mirrored = Scale(0, self.offset)
            return 1 - mirrored.knots(intervals, degree)[::-1]
        low, high = self.forward(np.array([0.0, 1.0]))
        on_scale = even_knots(low, high, intervals, degree)
        inverse = np.expm1 if self.centre == 0 else np.sinh
        return self.centre + self.offset * inverse(on_scale)

    def counts(self, ordered: Array, intervals: int) -> Array:
        """How many of the values lie in each interval."""
        breaks = self.knots(intervals, degree=0)
        return np.diff(np.searchsorted(ordered, breaks))


def candidate_scales(values: Array) -> list[Scale]:
    """The even scale, then ever stronger logarithms, as far as the values' long tails call for."""
    lower, upper = np.quantile(values, BULK)
    bulk_width = upper - lower
    # The knots would give away the median itself, which is one person's value.
    median = float(np.quantile(values, [0.49, 0.51]).mean())
    to_nearer_end = min(median, 1 - median)

    scales = [Scale()]
    for offset in OFFSETS:
        if offset >= _least_offset(lower):
            scales.append(Scale(0, offset))
        if offset >= _least_offset(1 - upper):
            scales.append(Scale(1, offset))
        suits_bulk = bulk_width / OFFSETS_IN_A_CROWD <= offset < to_nearer_end
        if bulk_width < NARROW_BULK and suits_bulk:
            scales.append(Scale(median, offset))
    return scales


def _least_offset(distance_to_bulk: float) -> float:
    """The smallest offset that is tried at an end, given how near to it the bulk begins."""
    if distance_to_bulk < USUAL_OFFSET:
        return distance_to_bulk / OFFSETS_IN_A_CROWD
    return USUAL_OFFSET


def uncrowded_scale(values: Array, intervals: int) -> Scale:
    """The mildest scale on which no interval is crowded with values, or else the least crowded."""
    # Two Poisson standard deviations are allowed for chance.
    even_share = len(values) / intervals
    allowed = CROWDED * even_share + 2 * np.sqrt(even_share)
    even = Scale()
    if even.counts(values, intervals).max() <= allowed:
        return even

    def crowding(scale: Scale) -> tuple[float, float, int]:
        # Uncrowded scales tie on the first number. Then the mildest wins, and then the most even.
        counts = scale.counts(values, intervals)
        fullest = max(counts.max(), allowed)
        return fullest, -scale.offset, int(counts @ counts)

    return min(candidate_scales(values), key=crowding)
