"""Where a spline's knots go.

By default they are evenly spaced in x, unless the data clearly change faster at one end, as
growth does in infancy, or the rows crowd into a small part of the range. Then they are evenly
spaced on a logarithmic scale. Stray values far from all others do not move them.
Nothing here depends on units, on the direction of x, or on rows being repeated or weighted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use, which reading a saved chart is spared.

from qgrowth.arrays import Array
from qgrowth.frames.anonymous import padded_range
from qgrowth.terms.bases import CyclicBasis, SplineBasis
from qgrowth.terms.penalties import differences
from qgrowth.terms.support import Points, without_strays

MARGIN = 0.01
MOST_INTERVALS, MOST_SURFACE_INTERVALS = 40, 12
# Offsets of the logarithmic scales, as shares of the range. The first few are always tried.
OFFSETS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
USUAL_OFFSET = 0.01
# The gain in log likelihood that another scale must bring.
EVIDENCE = 3.0
MOST_BINS, FEWEST_BINS = 199, 30
# If an end interval holds fewer points, the evidence for its scale must stand without so many.
END_POINTS = 6
# Knots are crowded if one interval holds more than this many times its even share of the values.
CROWDED = 3


def even_knots(low: float, high: float, intervals: int, degree: int) -> Array:
    """quantregGrowth's knots: the range widened by 1% at each end, cut into equal intervals."""
    width = high - low
    step = width * (1 + 2 * MARGIN) / intervals
    return low - MARGIN * width + step * np.arange(-degree, intervals + degree + 1)


def usual_intervals(count: int) -> int:
    """The intervals of a smooth in one covariate, for so many distinct points."""
    return min(round(4 * count**0.2), count // 4, MOST_INTERVALS)


def surface_intervals(count: int) -> int:
    """The intervals along each side of a surface."""
    return min(round(1.2 * count**0.2), int(np.sqrt(count) / 2), MOST_SURFACE_INTERVALS)


def cyclic_basis(feature: str, period: float, intervals: int, degree: int) -> CyclicBasis:
    """Equal intervals, from zero to the period."""
    knots = period * (np.arange(-degree, intervals + degree + 1) / intervals)
    return CyclicBasis(feature, knots, degree, 0.0, period)


def default_basis(
    feature: str,
    points: Points,
    degree: int,
    *,
    adapt: bool,
    intervals: Callable[[int], int],
) -> SplineBasis:
    """Knots that follow the rows, and with `adapt` also the way in which y changes."""
    kept = points.between(*_main_range(points.x))
    # Knots are saved and published, so they are measured from ends that are nobody's own value.
    low, high = padded_range(kept.x)
    share = (kept.x - low) / (high - low)
    values, place = np.unique(share, return_inverse=True)
    usual, own = (max(1, min(f(len(share)), len(values) - 1)) for f in (usual_intervals, intervals))
    scale = _uncrowded(values, usual)
    if adapt and len(values) >= FEWEST_BINS and np.ptp(kept.y) > 0:
        bins = _binned(share, kept.y, kept.weights, place)
        if len(bins[0]) >= FEWEST_BINS:
            scale = _most_likely(_scales(values), scale, usual, bins, share)
    knots = low + (high - low) * scale.knots(own, degree)
    first, last = padded_range(points.x)
    first = first if points.x[0] < kept.x[0] else low
    last = last if points.x[-1] > kept.x[-1] else high
    if first < low:
        knots = -_reaching(-knots[::-1], -first, degree)[::-1]
    if last > high:
        knots = _reaching(knots, last, degree)
    return SplineBasis(feature, knots, degree, first, last, (first < low, last > high))


def _main_range(x: Array) -> tuple[float, float]:
    """The range of ordered values less the strays. A long tail's last values are not strays."""
    kept = x[without_strays(x)]
    if len(kept) < len(x):
        share = (x - kept[0]) / (kept[-1] - kept[0])
        values = np.unique(share[(share >= 0) & (share <= 1)])
        scale = _uncrowded(values, max(1, min(usual_intervals(len(kept)), len(values) - 1)))
        again = x[without_strays(scale.forward(share))]
        return float(min(kept[0], again[0])), float(max(kept[-1], again[-1]))
    return float(x[0]), float(x[-1])


def _reaching(knots: Array, end: float, degree: int) -> Array:
    """The knots with one long interval added, up to `end`. Their own splines stay as they are."""
    return np.append(knots, np.full(degree + 1, max(end, 2 * knots[-1] - knots[-2])))


@dataclass(frozen=True)
class _Scale:
    """A scale on 0 to 1 that is logarithmic in the distance from `centre` plus `offset`."""

    centre: float = 0.0
    offset: float = np.inf

    def forward(self, share: Array) -> Array:
        """From shares of the range to this scale, which is straight past a logarithm's start."""
        if self.offset == np.inf:
            return share
        if self.centre == 1:
            return -_Scale(0, self.offset).forward(1 - share)
        distance = (share - self.centre) / self.offset
        if self.centre == 0:
            return np.log1p(np.maximum(distance, 0)) + np.minimum(distance, 0)
        return np.arcsinh(distance)

    def knots(self, intervals: int, degree: int) -> Array:
        """Knots that are even on this scale."""
        if self.offset == np.inf:
            return even_knots(0, 1, intervals, degree)
        if self.centre == 1:
            return 1 - _Scale(0, self.offset).knots(intervals, degree)[::-1]
        low, high = self.forward(np.array([0.0, 1.0]))
        back = np.expm1 if self.centre == 0 else np.sinh
        return self.centre + self.offset * back(even_knots(low, high, intervals, degree))

    def counts(self, ordered: Array, intervals: int) -> Array:
        """How many of the values lie in each interval."""
        return np.diff(np.searchsorted(ordered, self.knots(intervals, 0)))


def _scales(values: Array) -> list[_Scale]:
    """The even scale, then ever stronger logarithms, as far as the values' long tails call for."""
    lower, upper = np.quantile(values, [0.1, 0.9])
    # The knots would give away the median itself, which is one person's value.
    median = np.quantile(values, [0.49, 0.51]).mean()
    scales = [_Scale()]
    for offset in OFFSETS:
        for centre, reach in (0, lower), (1, 1 - upper):
            if offset >= (reach / 10 if reach < USUAL_OFFSET else USUAL_OFFSET):
                scales.append(_Scale(centre, offset))
        if upper - lower < 0.25 and (upper - lower) / 10 <= offset < min(median, 1 - median):
            scales.append(_Scale(float(median), offset))
    return scales


def _uncrowded(values: Array, intervals: int) -> _Scale:
    """The mildest scale on which no interval is crowded with values, or else the least crowded."""
    even_share = len(values) / intervals
    allowed = CROWDED * even_share + 2 * np.sqrt(even_share)
    if _Scale().counts(values, intervals).max() <= allowed:
        return _Scale()

    def crowding(scale: _Scale) -> tuple[float, float, int]:
        counts = scale.counts(values, intervals)
        return max(counts.max(), allowed), -scale.offset, int(counts @ counts)

    return min(_scales(values), key=crowding)


def _most_likely(
    scales: list[_Scale], usual: _Scale, intervals: int, bins: tuple[Array, ...], share: Array
) -> _Scale:
    """The scale on which a P-spline best explains the bins, if it clearly beats the `usual` one.

    A logarithm gives most freedom at its start, so a few rows there cannot make the case for it.
    """
    outer = int(np.ceil(END_POINTS * len(bins[0]) / len(share)))
    inner = tuple(part[outer:-outer] for part in bins)

    def evidence(scale: _Scale, points: tuple[Array, ...]) -> float:
        return _restricted_likelihood(scale.knots(intervals, 3), *points)

    whole = {scale: evidence(scale, bins) for scale in scales}
    for scale in sorted(scales, key=lambda scale: -whole[scale]):
        if whole[scale] <= whole[usual] + EVIDENCE:
            break
        at_start = scale.counts(share, intervals)[round(scale.centre * (intervals - 1))]
        if at_start >= END_POINTS or evidence(scale, inner) > evidence(usual, inner) + EVIDENCE:
            return scale
    return usual


def _binned(x: Array, y: Array, weights: Array, place: Array) -> tuple[Array, Array, Array]:
    """Mean x, mean y and its precision, in bins of equal weight that keep equal x together."""
    mass = np.bincount(place, weights)
    middle = (np.cumsum(mass) - mass / 2) / mass.sum()
    bins = np.unique((middle * MOST_BINS + 1e-7).astype(np.intp), return_inverse=True)[1][place]
    mass = np.bincount(bins, weights)
    x, y = (np.bincount(bins, weights * values) / mass for values in (x, y - y[0]))
    if len(x) < FEWEST_BINS:
        return x, y, mass
    # The distance from the line through the two neighbours measures noise, with no fit.
    lean = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    miss = y[1:-1] - (1 - lean) * y[:-2] - lean * y[2:]
    miss = np.abs(miss) / np.sqrt(1 / mass[1:-1] + (1 - lean) ** 2 / mass[:-2] + lean**2 / mass[2:])
    miss = np.pad(miss, 1, mode="edge")
    local = scipy.ndimage.median_filter(miss, 41, mode="mirror")
    noise = np.maximum(local + 0.1 * np.median(miss) + 1e-9 * miss.max(), miss / 4)
    return x, y - np.median(y), mass / (noise**2 + 1e-30 * np.ptp(y) ** 2 + 1e-300)


def _restricted_likelihood(knots: Array, x: Array, y: Array, precision: Array) -> float:
    """That of a least-squares P-spline through the bins, at its best smoothing parameter."""
    basis = SplineBasis("", knots, 3, 0.0, 1.0)
    root = np.sqrt(precision / precision.mean())
    design = basis.rows(x[:, None]).dense(basis.size) * root[:, None]
    gram, roughness, y = design.T @ design, differences(basis.size, 3), y * root
    shares, directions = scipy.linalg.eigh(gram, gram + roughness.T @ roughness, check_finite=False)
    lam = np.exp(np.arange(-10, 16, 0.5))
    curvature = np.maximum(shares, 0) + lam[:, None] * np.maximum(1 - shares, 0)
    left = y @ y - ((y @ design @ directions) ** 2 / curvature).sum(axis=1)
    deviance = (len(x) - 3) * np.log(np.maximum(left, 1e-9 * (y @ y) + 1e-300))
    deviance += np.log(curvature).sum(axis=1) - len(roughness) * np.log(lam)
    # The three free directions count by their size at the data, as candidates differ in them.
    free = np.linalg.qr(np.vander(np.linspace(-1, 1, basis.size), 3))[0]
    deviance -= 2 * np.linalg.slogdet(directions)[1] + np.linalg.slogdet(free.T @ gram @ free)[1]
    return -deviance.min() / 2
