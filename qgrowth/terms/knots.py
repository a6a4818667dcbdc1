"""Where a spline's knots go.

By default they are evenly spaced in x, unless the data clearly change faster at one end, as
growth does in infancy, or the rows crowd into a small part of the range. Then they are evenly
spaced on a logarithmic scale. Stray values far from all others do not move them.
Nothing here depends on units, on the direction of x, or on rows being repeated or weighted.
"""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis
from qgrowth.terms.penalties import differences

E = lambda k, v: float(os.environ.get(k, v))

MARGIN = 0.01
MOST_INTERVALS = 40
# Offsets of the logarithmic scales, as shares of the range. The first few are always tried.
OFFSETS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
USUAL_OFFSET = 0.01
# The gain in log likelihood that another scale must bring.
EVIDENCE = 3.0
MOST_BINS, FEWEST_BINS = 199, 30
# The evidence must also hold without this many points at each end.
END_POINTS = int(E("ENDP", 5))
# Knots are crowded if one interval holds more than this many times its even share of the values.
CROWDED = E("CROWD", 3)
# Strays are at most this share of the points, or else a few values such as codes.
STRAY_SHARE, STRAY_VALUES = 0.02, 3
# A gap sets strays apart if it passes this share of the others' range, plus so much of their share.
STRAY_GAP, STRAY_GAP_PER_SHARE = 0.25, 10.0


def even_knots(low: float, high: float, intervals: int, degree: int) -> Array:
    """quantregGrowth's knots: the range widened by 1% at each end, cut into equal intervals."""
    width = high - low
    step = width * (1 + 2 * MARGIN) / intervals
    return low - MARGIN * width + step * np.arange(-degree, intervals + degree + 1)


def distinct_points(x: Array, y: Array) -> Array:
    """The x of each distinct pair (x, y), in order. A repeated row says nothing new of knots."""
    order = np.lexsort((y, x))
    x, y = x[order], y[order]
    return x[np.append(True, (x[1:] != x[:-1]) | (y[1:] != y[:-1]))]


def default_basis(
    feature: str, x: Array, y: Array, weights: Array, degree: int, *, adapt: bool, fineness: float
) -> SplineBasis:
    """Knots that follow the rows, and with `adapt` also the way in which y changes."""
    points = distinct_points(x, y)
    low, high = _without_strays(points)
    kept = (x >= low) & (x <= high)
    share = (x[kept] - low) / (high - low)
    values, place = np.unique(share, return_inverse=True)
    count = np.count_nonzero((points >= low) & (points <= high))
    usual = min(round(4 * count**0.2), MOST_INTERVALS)
    intervals, finer = (
        max(1, min(round(factor * usual), count // 4, len(values) - 1)) for factor in (1, fineness)
    )
    scales = _scales(values, intervals)
    scale = _uncrowded(scales, values, intervals)
    if adapt and len(values) >= FEWEST_BINS and np.ptp(y[kept]) > 0:
        bins = _binned(share, y[kept], weights[kept], place)
        if len(bins[0]) >= FEWEST_BINS:
            scale = _most_likely(
                scales,
                scale,
                intervals,
                bins,
                (points[(points >= low) & (points <= high)] - low) / (high - low),
            )
    knots = low + (high - low) * scale.knots(finer, degree)
    strays = bool(points[0] < low), bool(points[-1] > high)
    if strays[0]:
        knots = -_reaching(-knots[::-1], -points[0], degree)[::-1]
    if strays[1]:
        knots = _reaching(knots, points[-1], degree)
    return SplineBasis(feature, knots, degree, float(points[0]), float(points[-1]), strays=strays)


def _without_strays(points: Array) -> tuple[float, float]:
    """The range of the ordered points, less any few that a long gap sets apart from the rest."""
    values, counts = np.unique(points, return_counts=True)
    first, last = 0, len(values)
    while last - first > 2 * STRAY_VALUES:
        kept, mass = values[first:last], counts[first:last] / len(points)
        lost = 1 - mass.sum()
        (above, upper), (below, lower) = (
            _strays_at_top(kept, mass, lost),
            _strays_at_top(-kept[::-1], mass[::-1], lost),
        )
        if max(above, below) <= 1:
            break
        first, last = first + lower * (below >= above), last - upper * (above >= below)
    return float(values[first]), float(values[last - 1])


def _strays_at_top(values: Array, mass: Array, lost: float) -> tuple[float, int]:
    """The widest gap near the top, relative to one that makes strays, and the values above it."""
    count = np.arange(1, len(values) // 2)
    share, edge = lost + np.cumsum(mass[::-1])[count - 1], values[-count - 1]
    gap = (values[-count] - edge) / (edge - values[0]) / (STRAY_GAP + STRAY_GAP_PER_SHARE * share)
    gap *= (share <= STRAY_SHARE) | ((count <= STRAY_VALUES) & (share < 0.5))
    return float(gap.max()), int(count[gap.argmax()])


def _reaching(knots: Array, end: float, degree: int) -> Array:
    """The knots with one long interval added, up to `end`. Their own splines stay as they are."""
    return np.append(knots, np.full(degree + 1, max(end, 2 * knots[-1] - knots[-2])))


@dataclass(frozen=True)
class _Scale:
    """A scale on 0 to 1 that is logarithmic in the distance from `centre` plus `offset`."""

    centre: float = 0.0
    offset: float = np.inf

    def knots(self, intervals: int, degree: int) -> Array:
        """Knots that are even on this scale."""
        if self.offset == np.inf:
            return even_knots(0, 1, intervals, degree)
        if self.centre == 1:
            return 1 - _Scale(0, self.offset).knots(intervals, degree)[::-1]
        forward, back = (np.log1p, np.expm1) if self.centre == 0 else (np.arcsinh, np.sinh)
        ends = forward((np.array([0, 1]) - self.centre) / self.offset)
        return self.centre + self.offset * back(even_knots(*ends, intervals, degree))


def _scales(values: Array, intervals: int) -> list[_Scale]:
    """The even scale, then ever stronger logarithms, as far as the values' long tails call for."""
    lower, median, upper = np.quantile(values, [0.1, 0.5, 0.9])
    scales = [_Scale()]
    for offset in OFFSETS:
        for centre, reach in (0, lower), (1, 1 - upper):
            if offset >= min(USUAL_OFFSET, reach / 10 if reach < USUAL_OFFSET else 1):
                scales.append(_Scale(centre, offset))
        if upper - lower < 0.25 and (upper - lower) / 10 <= offset < min(median, 1 - median):
            scales.append(_Scale(float(median), offset))
    return scales


def _uncrowded(scales: list[_Scale], values: Array, intervals: int) -> _Scale:
    """The first scale on which no interval is crowded with values, or else the least crowded."""
    most = [np.diff(np.searchsorted(values, scale.knots(intervals, 0))).max() for scale in scales]
    even_share = len(values) / intervals
    allowed = CROWDED * even_share + (len(values) >= FEWEST_BINS) * 2 * np.sqrt(even_share)
    return scales[int(np.argmin(np.maximum(most, allowed)))]


def _most_likely(
    scales: list[_Scale], usual: _Scale, intervals: int, bins: tuple[Array, ...], points: Array
) -> _Scale:
    """The scale on which a P-spline best explains the bins, if it clearly beats the `usual` one."""
    knots = [scale.knots(intervals, 3) for scale in scales]
    outer = int(np.ceil(END_POINTS * len(bins[0]) / len(points)))
    inner = slice(outer, len(bins[0]) - outer)
    gains = []
    for part in slice(None), inner:
        evidence = np.array([_restricted_likelihood(k, *(b[part] for b in bins)) for k in knots])
        gains.append(evidence - evidence[scales.index(usual)])
    if os.environ.get("SHOW"):
        print(
            usual,
            [(s.centre, s.offset, round(a, 1), round(b, 1)) for s, a, b in zip(scales, *gains)],
        )
    held = np.array(
        [
            np.diff(np.searchsorted(points, s.knots(intervals, 0)))[-1 if s.centre == 1 else 0]
            for s in scales
        ]
    )
    gain = np.where((gains[1] > E("EV2", 3)) | (held >= E("H", 5)), gains[0], 0)
    return scales[gain.argmax()] if gain.max() > EVIDENCE else usual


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
    local = ndimage.median_filter(miss, 41, mode="mirror")
    noise = np.maximum(local + 0.1 * np.median(miss) + 1e-9 * miss.max(), miss / 4)
    return x, y - np.median(y), mass / (noise**2 + 1e-30 * np.ptp(y) ** 2 + 1e-300)


def _restricted_likelihood(knots: Array, x: Array, y: Array, precision: Array) -> float:
    """That of a least-squares P-spline through the bins, at its best smoothing parameter."""
    basis = SplineBasis("", knots, 3, 0.0, 1.0)
    root = np.sqrt(precision / precision.mean())
    design = basis.rows(x[:, None]).dense(basis.size) * root[:, None]
    gram, roughness, y = design.T @ design, differences(basis.size, 3), y * root
    shares, directions = linalg.eigh(gram, gram + roughness.T @ roughness, check_finite=False)
    lam = np.exp(np.arange(-10, 16, 0.5))
    curvature = np.maximum(shares, 0) + lam[:, None] * np.maximum(1 - shares, 0)
    left = y @ y - ((y @ design @ directions) ** 2 / curvature).sum(axis=1)
    deviance = (len(x) - 3) * np.log(np.maximum(left, 1e-9 * (y @ y) + 1e-300))
    deviance += np.log(curvature).sum(axis=1) - len(roughness) * np.log(lam)
    # The three free directions count by their size at the data, as candidates differ in them.
    free = np.linalg.qr(np.vander(np.linspace(-1, 1, basis.size), 3))[0]
    deviance -= 2 * np.linalg.slogdet(directions)[1] + np.linalg.slogdet(free.T @ gram @ free)[1]
    return -deviance.min() / 2
