"""Whether the response calls for knots on a logarithmic scale.

The rows are averaged in bins, and each scale is judged by the restricted likelihood of a
least-squares P-spline through those means. The constants are conventions of ours, unless they
say otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use, which reading a saved chart is spared.

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis
from qgrowth.terms.penalties import differences
from qgrowth.terms.scales import Scale, candidate_scales

# The gain in log likelihood that another scale must bring: a likelihood ratio of 20.
EVIDENCE = 3.0
# If an end interval holds fewer points, the evidence for its scale must stand without so many.
END_POINTS = 6

# The rows are averaged in up to this many bins. Fewer than the fewest are no evidence.
MOST_BINS = 199
FEWEST_BINS = 30
# A bin's noise is the median over this many neighbouring bins,
NOISE_WINDOW = 41
# plus this share of the median over all, so that no quiet stretch has all the weight.
OVERALL_NOISE_SHARE = 0.1
# A bin further than this many times its noise from its neighbours has its weight cut.
OUTLYING_BIN = 4

# The P-spline that judges the scales is a default one: cubic, with third differences.
DEGREE = 3
ORDER = 3
# Its values of lam run from near interpolation to a polynomial.
LAMS = np.exp(np.arange(-10, 16, 0.5))

# Rounding error must not decide on which side of a bin's edge a value falls.
EDGE_TOLERANCE = 1e-7
# Floors for data without noise: two as shares of the data's own size, and one absolute.
ROUNDING_SHARE = 1e-9
LEAST_VARIANCE_SHARE = 1e-30
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class _Bins:
    """Each bin's mean x, its mean y, and one over the variance of that mean."""

    x: Array
    y: Array
    precision: Array

    def without_ends(self, count: int) -> _Bins:
        inner = slice(count, -count)
        return _Bins(self.x[inner], self.y[inner], self.precision[inner])


def most_likely_scale(x: Array, y: Array, weights: Array, usual: Scale, intervals: int) -> Scale:
    """The scale on which a P-spline best explains y, if it clearly beats the `usual` one.

    `x` is ascending, and given as shares of its range.
    """
    bins = _binned(x, y, weights)
    if bins is None:
        return usual
    n_end_bins = int(np.ceil(END_POINTS * len(bins.x) / len(x)))
    inner_bins = bins.without_ends(n_end_bins)

    def likelihood(scale: Scale, of_bins: _Bins) -> float:
        return _restricted_likelihood(scale.knots(intervals, DEGREE), of_bins)

    scales = candidate_scales(np.unique(x))
    on_all_bins = {scale: likelihood(scale, bins) for scale in scales}
    best_first = sorted(scales, key=lambda scale: -on_all_bins[scale])
    for scale in best_first:
        if on_all_bins[scale] <= on_all_bins[usual] + EVIDENCE:
            break
        # A logarithm gives most freedom at its start, so a few rows there cannot make its case.
        starting_interval = round(scale.centre * (intervals - 1))
        if scale.counts(x, intervals)[starting_interval] >= END_POINTS:
            return scale
        if likelihood(scale, inner_bins) > likelihood(usual, inner_bins) + EVIDENCE:
            return scale
    return usual


def _binned(x: Array, y: Array, weights: Array) -> _Bins | None:
    """Bins of equal weight that keep equal x together; None if they can be no evidence."""
    if np.ptp(y) == 0:
        return None

    # Each distinct x goes to the bin that holds the middle of its weight.
    _, value_of_point = np.unique(x, return_inverse=True)
    value_weight = np.bincount(value_of_point, weights)
    middle = (np.cumsum(value_weight) - value_weight / 2) / value_weight.sum()
    bin_of_value = (middle * MOST_BINS + EDGE_TOLERANCE).astype(np.intp)
    # Number the bins again, without the empty ones.
    used, bin_of_value = np.unique(bin_of_value, return_inverse=True)
    if len(used) < FEWEST_BINS:
        return None
    bin_of_point = bin_of_value[value_of_point]

    bin_weight = np.bincount(bin_of_point, weights)
    mean_x = np.bincount(bin_of_point, weights * x) / bin_weight
    mean_y = np.bincount(bin_of_point, weights * (y - y[0])) / bin_weight
    noise = _noise(mean_x, mean_y, bin_weight)
    variance = noise**2 + LEAST_VARIANCE_SHARE * np.ptp(mean_y) ** 2 + TINY
    return _Bins(mean_x, mean_y - np.median(mean_y), bin_weight / variance)


def _noise(x: Array, y: Array, weight: Array) -> Array:
    """The spread of y near each bin, for one unit of weight.

    The distance from the line through the two neighbours measures it, with no fit.
    """
    share_of_next = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    share_of_previous = 1 - share_of_next
    residual = y[1:-1] - share_of_previous * y[:-2] - share_of_next * y[2:]

    # A residual holds the errors of three means, each with a variance of one over its weight.
    variance = 1 / weight[1:-1]
    variance += share_of_previous**2 / weight[:-2]
    variance += share_of_next**2 / weight[2:]
    size = np.abs(residual) / np.sqrt(variance)
    # The first and the last bin have one neighbour, and take its value.
    size = np.pad(size, 1, mode="edge")

    local = scipy.ndimage.median_filter(size, NOISE_WINDOW, mode="mirror")
    noise = local + OVERALL_NOISE_SHARE * np.median(size) + ROUNDING_SHARE * size.max()
    return np.maximum(noise, size / OUTLYING_BIN)


def _restricted_likelihood(knots: Array, bins: _Bins) -> float:
    """That of a least-squares P-spline through the bins, at its best smoothing parameter.

    With n bins, k rows in the difference matrix D, and S the least |y - X b|^2 + lam |D b|^2,
    minus twice its logarithm is a constant plus

        (n - ORDER) log S + log det(X'X + lam D'D) - k log lam - log det(F'X'X F).

    F spans the polynomials that D leaves free. They count by their size at the data, since the
    scales differ in them.
    """
    basis = SplineBasis("", knots, DEGREE, 0.0, 1.0)
    root_precision = np.sqrt(bins.precision / bins.precision.mean())
    design = basis.rows(bins.x[:, None]).dense(basis.size) * root_precision[:, None]
    y = bins.y * root_precision
    gram = design.T @ design
    roughness = differences(basis.size, ORDER)
    penalty = roughness.T @ roughness

    # In the Demmler-Reinsch basis X'X + lam D'D is diagonal: (lam, directions).
    try:
        data_share, directions = scipy.linalg.eigh(gram, gram + penalty, check_finite=False)
    except np.linalg.LinAlgError:
        # Bins without noise can take all the weight. If this scale squeezes them into one spot,
        # they do not fix even the free polynomial, and so give it no support.
        return -np.inf
    penalty_share = np.maximum(1 - data_share, 0)
    diagonal = np.maximum(data_share, 0) + LAMS[:, None] * penalty_share

    # S at each lam. It is a difference, so near zero it is rounding error.
    total = y @ y
    explained = ((y @ design @ directions) ** 2 / diagonal).sum(axis=1)
    penalised_squares = np.maximum(total - explained, ROUNDING_SHARE * total + TINY)

    # The determinants. The change of basis brings in that of `directions`.
    polynomials = np.vander(np.linspace(-1, 1, basis.size), ORDER)
    free, _ = np.linalg.qr(polynomials)
    _, log_det_free = np.linalg.slogdet(free.T @ gram @ free)
    _, log_det_directions = np.linalg.slogdet(directions)

    deviance = (len(y) - ORDER) * np.log(penalised_squares)
    deviance += np.log(diagonal).sum(axis=1) - len(roughness) * np.log(LAMS)
    deviance -= 2 * log_det_directions + log_det_free
    return float(-deviance.min() / 2)
