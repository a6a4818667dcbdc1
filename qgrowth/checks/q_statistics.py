"""The test of fit: are the z-scores standard normal in every band of rows?

Royston and Wright's (2000) Q tests ask this of the z-scores' first four moments in bands of age.
Here each z-score is first grouped by the two curves that it lies between. A sound chart puts known
shares of the rows in those cells, so the test does not depend on how scores are interpolated or
extrapolated, and no one outlier can decide it. The statistic for moment j in a band is the mean of

    h_j(cell of the row),

where h_1 to h_4 are polynomials in the cells' z-scores, orthonormal under those shares. It has mean
0 and variance 1 / n for n effective rows. Bonferroni's rule allows for the number of statistics,
which holds however the bands overlap or share clusters.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from qgrowth.arrays import Array, bins_of, normal_density
from qgrowth.sampling import Sampling
from qgrowth.sampling.domains import design_sizes

# Location, spread, skewness and kurtosis.
MOMENTS = 4
# Of a model with more curves, this many are checked. The clinical charts have at most nine.
MOST_CURVES = 9
# Bands are halved until they would be smaller or more than this. Both are conventions.
FEWEST_IN_BAND = 20
MOST_BANDS = 64
# The values of t over which a large-deviation rate is maximised. A finer grid changes little.
TILTS = np.concatenate([-np.geomspace(0.01, 20, 40), [0], np.geomspace(0.01, 20, 40)])


@dataclass(frozen=True, eq=False)
class Sides:
    """On which side of each curve each row lies. Both arrays are (rows, tau)."""

    tau: Array
    below: Array
    """1 if the row is below the curve. A rounded value may be partly below."""
    tied: Array
    """Whether the row is on the curve, and so may count on either side."""


@dataclass(frozen=True, eq=False)
class Departure:
    """A band of rows whose z-scores are not standard normal."""

    partition: int
    rows: Array
    """True for the rows of the band."""
    shares: Array
    """The share of them below each curve."""
    statistic: float
    """As a standard normal deviate."""


def tested_curves(tau: Array) -> Array:
    """The positions of the curves to test: the outermost, and evenly in z between them."""
    if len(tau) <= MOST_CURVES:
        return np.arange(len(tau))
    z = special.ndtri(tau)
    wanted = np.linspace(z[0], z[-1], MOST_CURVES)
    return np.unique(np.abs(z[:, None] - wanted).argmin(axis=0))


def bands_of(x: Array, size: int) -> Array:
    """Each row's band: runs of at least `size` rows in order of `x`, with equal values together."""
    ordered = np.sort(x)
    edges = []
    start = 0
    while start + size <= len(x):
        edges.append(ordered[start + size - 1])
        start = int(np.searchsorted(ordered, edges[-1], side="right"))
    # The rows that are left over join the last band.
    return bins_of(np.array(edges[:-1]), x)


def halvings(x: Array, rows: Array) -> Iterator[Array]:
    """Partitions of the marked rows into about 2, 4, 8, ... bands of `x`. Other rows get -1.

    Wide bands find a slight fault, and narrow ones a local fault.
    """
    count = int(rows.sum())
    n_bands = 2
    last_band = 0
    while n_bands <= MOST_BANDS and count // n_bands >= FEWEST_IN_BAND:
        codes = np.full(len(x), -1)
        codes[rows] = bands_of(x[rows], count // n_bands)
        # With few distinct values, smaller bands may not be different ones.
        if codes.max() > last_band:
            last_band = codes.max()
            yield codes
        n_bands *= 2


def worst_departure(
    sides: Sides,
    sampling: Sampling,
    partitions: Sequence[Array],
    *,
    false_alarms: float,
    least_size: float,
) -> Departure | None:
    """The band that departs most clearly from the curves, or None if the test finds no fault.

    Parameters
    ----------
    sides, sampling
        The rows.
    partitions : sequence of arrays
        Each gives every row a band, numbered from 0, or -1 for none.
    false_alarms : float
        The greatest chance of any departure, if the curves are the true quantiles.
    least_size : float
        The least mean score that counts, however significant. A shift of 0.2 in z has a size of
        about 0.2, and so has an SD that is 14% off.
    """
    cell_shares = np.diff(sides.tau, prepend=0, append=1)
    cell_scores = _orthonormal_scores(sides.tau, cell_shares)
    # A row's score is that of the top cell, less a step for each curve that it lies below.
    steps = np.diff(cell_scores, axis=0)

    worst = None
    for number, codes in enumerate(partitions):
        shares = _shares_below(sides, sampling.weights, codes)
        means = (sides.tau - shares) @ steps
        large = np.abs(means) >= least_size
        if not large.any():
            continue

        # Each partition has an equal share of the false alarms, which its statistics share in turn.
        chance = false_alarms / len(partitions) / means.size
        row_scores = (sides.below + sides.tied * sides.tau) @ steps
        sizes = design_sizes(sampling, codes, row_scores, level=1 - chance)
        # The means move in steps, so correct for continuity by half of the smallest.
        correction = np.abs(steps).min(axis=0) / (2 * sizes)
        corrected = np.sign(means) * np.maximum(np.abs(means) - correction, 0)
        rates = _deviation_rates(corrected, cell_scores, cell_shares)
        statistics = (large * np.sqrt(2 * sizes * rates)).max(axis=1)
        band = int(statistics.argmax())
        statistic = float(statistics[band])
        significant = 2 * special.ndtr(-statistic) < chance
        if significant and (worst is None or statistic > worst.statistic):
            worst = Departure(number, codes == band, shares[band], statistic)
    return worst


def _orthonormal_scores(tau: Array, cell_shares: Array) -> Array:
    """The polynomials h_j at each cell, (cells, moments). One curve tests only the location."""
    densities = normal_density(special.ndtri(tau))
    mean_z = -np.diff(densities, prepend=0, append=0) / cell_shares
    powers = np.vander(mean_z, min(MOMENTS, len(tau)) + 1, increasing=True)
    roots = np.sqrt(cell_shares)[:, None]
    orthonormal, _ = np.linalg.qr(roots * powers)
    return orthonormal[:, 1:] / roots


def _shares_below(sides: Sides, weights: Array, codes: Array) -> Array:
    """The weighted share of each band below each curve. Ties fall as best suits the curve."""
    # Rows in no band are summed in a first slot, which is dropped.
    slots = codes + 1
    totals = np.bincount(slots, weights)[1:]
    shares = np.empty((len(totals), len(sides.tau)))
    for curve, tau in enumerate(sides.tau):
        below = np.bincount(slots, weights * sides.below[:, curve])[1:]
        tied = np.bincount(slots, weights * sides.tied[:, curve])[1:]
        shares[:, curve] = np.clip(tau, below / totals, (below + tied) / totals)
    return shares


def _deviation_rates(means: Array, cell_scores: Array, cell_shares: Array) -> Array:
    """Cramer's rate I of each mean score, (bands, moments): the most of t m - log E exp(t h).

    sqrt(2 n I) is the root of a likelihood ratio. It is nearly standard normal even where few
    rows are expected beyond a curve, which the plain sqrt(n) m is not.
    """
    exponents = TILTS[:, None, None] * cell_scores + np.log(cell_shares)[:, None]
    cumulants = np.logaddexp.reduce(exponents, axis=1)
    gains = TILTS[:, None] * means[:, None, :] - cumulants
    return np.maximum(gains.max(axis=1), 0)
