"""Rows that were recorded in another unit, such as pounds among kilograms.

Such rows are a constant multiple of what is usual at their age. So the logarithms of the responses
over their medians have a second cluster, as wide as the first. It is tested by a likelihood ratio:
a tail that decays smoothly, however slowly, against the same tail with that cluster added.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from qgrowth.arrays import Array, evenly_spread
from qgrowth.checks.finding import Finding, counted, which_rows
from qgrowth.checks.fitted import Fitted

# The nearest common units are kilograms and pounds, at 2.2. This leaves room for error.
LEAST_RATIO = 1.9
# The rest were chosen on benchmarks/findings.py. Distances are in SDs of the first cluster.
# A nearer cluster cannot be told from skewness, and a smaller one is left to the test of outliers.
LEAST_DISTANCE = 3.0
FEWEST_VALUES = 8
# The tail starts here, and is counted in bins of this width.
TAIL_START = 1.0
BIN_WIDTH = 0.5
MOST_BINS = 200
# Somewhere between the clusters, the density is below this share of the second's.
VALLEY = 0.75
# Twice the log likelihood ratio that counts as proof.
LEAST_DEVIANCE = 20
# The generalised Pareto tails that are tried, from shorter than the normal's to a Cauchy's.
SHAPES = np.array([-0.2, -0.1, 0.01, 0.1, 0.2, 0.35, 0.6, 1.0])
SCALES = np.geomspace(0.3, 5, 16)
# The number of places at which the second cluster is tried.
CENTRES = 9


def second_unit(fitted: Fitted) -> Iterator[tuple[Finding, Array]]:
    """The finding, if any, of a second cluster above or below the first, and its rows."""
    sample = fitted.sample
    medians = fitted.response.inverse(fitted.local_median)
    positive = (sample.y > 0) & (medians > 0)
    usable = positive & (fitted.response.censored(sample.y) == 0)
    if fitted.ordered[0] < 0 or usable.sum() < len(usable) / 2:
        return
    log_ratios = np.zeros(len(usable))
    log_ratios[usable] = np.log(sample.y[usable] / medians[usable])
    if np.count_nonzero(np.abs(log_ratios) > np.log(LEAST_RATIO)) < FEWEST_VALUES:
        return

    for side in 1, -1:
        # The first cluster's SD comes from its other side, which the second cannot widen.
        outer, median = np.quantile(side * log_ratios[usable], [special.ndtr(-1), 0.5])
        sd = median - outer
        if sd <= 0:
            continue
        distances = np.where(usable, (side * log_ratios - median) / sd, 0)
        nearest = max(LEAST_DISTANCE, np.log(LEAST_RATIO) / sd)
        centre, deviance = _best_cluster(distances, nearest)
        rows = distances > max(centre / 2, LEAST_DISTANCE)

        # A constant factor leaves the cluster as narrow as the first.
        if deviance == 0 or np.mean(np.abs(distances[rows] - centre) < LEAST_DISTANCE) < 0.8:
            continue

        # A pile of equal values is a code, and many visits of one child are evidence only once.
        if len(np.unique(sample.y[rows])) < FEWEST_VALUES:
            continue
        if sample.sampling.clusters is not None:
            deviance *= len(np.unique(sample.sampling.units[rows])) / rows.sum()
        if deviance > LEAST_DEVIANCE:
            ratio = np.exp(np.median(log_ratios[rows]) - np.median(log_ratios[usable & ~rows]))
            yield _finding(fitted, rows, ratio), rows


def _best_cluster(distances: Array, nearest: float) -> tuple[float, float]:
    """The centre of the likeliest second cluster beyond `nearest`, and the deviance it gains."""
    beyond = np.sort(distances[distances > nearest])
    if len(beyond) < FEWEST_VALUES:
        return nearest, 0.0

    # Count the tail in bins. The last bin is open.
    excesses = distances[distances > TAIL_START] - TAIL_START
    n_bins = min(int(excesses.max() / BIN_WIDTH) + 4, MOST_BINS)
    edges = np.append(BIN_WIDTH * np.arange(n_bins), np.inf)
    counts, _ = np.histogram(excesses, edges)

    # The chance of each bin under each smooth tail, (tails, bins).
    survival = stats.genpareto.sf(edges / SCALES[:, None, None], SHAPES[:, None])
    tails = -np.diff(survival).reshape(-1, n_bins)
    without = special.xlogy(counts, tails).sum(axis=1).max()

    best_centre = nearest
    best_deviance = 0.0
    for centre in beyond[evenly_spread(CENTRES, len(beyond))]:
        # The cluster takes the rows within one SD of its centre, which are 68% of it.
        cluster = np.diff(special.ndtr(edges + TAIL_START - centre))
        share = min(np.mean(np.abs(excesses + TAIL_START - centre) < 1) / 0.68, 0.95)
        mixtures = (1 - share) * tails + share * cluster
        log_likelihoods = special.xlogy(counts, mixtures).sum(axis=1)
        deviance = 2 * (log_likelihoods.max() - without)
        if deviance > best_deviance and _has_valley(counts, centre):
            best_centre = centre
            best_deviance = deviance
    return best_centre, best_deviance


def _has_valley(counts: Array, centre: float) -> bool:
    """Whether the rows thin out between the clusters. A mere shoulder is a shape of tail."""
    per_sd = np.convolve(counts, np.ones(round(1 / BIN_WIDTH)), mode="valid")
    peak = min(round((centre - TAIL_START - 0.5) / BIN_WIDTH), len(per_sd) - 1)
    return bool(per_sd[:peak].min() < VALLEY * per_sd[peak])


def _finding(fitted: Fitted, rows: Array, ratio: float) -> Finding:
    if ratio > 1:
        size = f"{float(f'{ratio:.2g}'):g} times"
    else:
        size = f"1/{float(f'{1 / ratio:.2g}'):g} of"
    return Finding(
        f"In about {counted(rows.sum())}, {fitted.sample.layout.response} forms a second cluster "
        f"at {size} what is usual for the covariates, which suggests a second unit",
        which_rows(fitted.sample, rows),
        "Convert those rows to the unit of the others, and refit. If they are another population, "
        "leave them out or put their group in the formula.",
        grave=True,
    )
