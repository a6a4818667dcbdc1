"""Where a spline's knots go.

By default they are evenly spaced in x, unless the data clearly change faster at one end, as
growth does in infancy. Then they are evenly spaced in log(distance from that end + offset).
Nothing here depends on units, on the direction of x, or on rows being repeated or weighted.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, ndimage

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis
from qgrowth.terms.penalties import differences

MARGIN = 0.01
MOST_INTERVALS = 40
# As shares of the range. A negative one measures from the upper end.
OFFSETS = (0.3, 0.1, 0.03, 0.01, -0.3, -0.1, -0.03, -0.01)
# The gain in log likelihood that uneven knots must bring.
EVIDENCE = 3.0
MOST_BINS, FEWEST_BINS = 199, 30


def even_knots(low: float, high: float, intervals: int, degree: int) -> Array:
    """quantregGrowth's knots: the range widened by 1% at each end, cut into equal intervals."""
    width = high - low
    step = width * (1 + 2 * MARGIN) / intervals
    return low - MARGIN * width + step * np.arange(-degree, intervals + degree + 1)


def default_knots(x: Array, y: Array, weights: Array, degree: int, *, adapt: bool) -> Array:
    low, width = x.min(), np.ptp(x)
    share = (x - low) / width
    values, place = np.unique(share, return_inverse=True)
    n_points = len(np.unique(share + np.pi * (y - y.min()) / np.ptp(y)))
    intervals = max(
        1, min(round(4 * n_points**0.2), n_points // 4, len(values) - 1, MOST_INTERVALS)
    )
    knots = even_knots(0, 1, intervals, degree)
    if adapt and len(values) >= FEWEST_BINS:
        points = _binned(share, y, weights, place)
        if len(points[0]) >= FEWEST_BINS:
            candidates = [even_knots(0, 1, intervals, 3)]
            candidates += [_logarithmic_knots(offset, intervals, 3) for offset in OFFSETS]
            evidence = np.array([_restricted_likelihood(knots, *points) for knots in candidates])
            if evidence.max() > evidence[0] + EVIDENCE:
                knots = _logarithmic_knots(OFFSETS[evidence.argmax() - 1], intervals, degree)
    return low + width * knots


def _logarithmic_knots(offset: float, intervals: int, degree: int) -> Array:
    if offset < 0:
        return 1 - _logarithmic_knots(-offset, intervals, degree)[::-1]
    return offset * np.expm1(even_knots(0, np.log1p(1 / offset), intervals, degree))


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
