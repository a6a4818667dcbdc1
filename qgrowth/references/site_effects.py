"""The mean and SD of each site's z-scores, shrunk towards those of the chart."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, in_blocks
from qgrowth.references.scoring import RecordedScores
from qgrowth.sampling import Sampling

# The priors are t distributions about no change: their long tails let a few controls show a site
# that is far off. Their sizes are conventions, which `benchmarks.people adapt` tries.
PRIOR_DF = 3
# The scale of the prior on the shift, in SDs of the chart.
SHIFT_PRIOR = 0.5
# The scale of the prior on the logarithm of a site's SD.
SCALE_PRIOR = 0.25
# Controls with identical scores count as having this SD, since zero has no logarithm.
LEAST_SD = 0.1
# A posterior is summed over these distances from the estimate, in standard errors.
GRID = np.linspace(-12, 12, 241)
# Iteration stops once a shift and a scale change by less than this, far below their errors.
TOLERANCE = 1e-5
MOST_ITERATIONS = 1000


def shifts_and_scales(
    scores: RecordedScores, sampling: Sampling, sites: Array
) -> tuple[Array, Array]:
    """Posterior means for each site's normal scores: of the log of their SD, then of their mean.

    `sites` are numbered from 0, and each has a row. Where a score is known only to lie in an
    interval, the two steps of the EM algorithm alternate. Exact scores need one round.
    """
    sizes = sampling.effective_sizes(sites)
    shares = sampling.weights / np.bincount(sites, sampling.weights)[sites]
    has_intervals = np.bincount(sites, scores.inexact) > 0
    shift = np.zeros(len(sizes))
    scale = np.ones(len(sizes))

    unsettled = np.arange(len(sizes))
    for _ in range(MOST_ITERATIONS):
        # The mean and variance that the site's scores are expected to have, given their intervals.
        expected, unseen_variance = scores.moments(shift[sites], scale[sites])
        mean = np.bincount(sites, shares * expected)[unsettled]
        rows_mean = mean[np.searchsorted(unsettled, sites)]
        between = np.bincount(sites, shares * (expected - rows_mean) ** 2)[unsettled]
        within = np.bincount(sites, shares * unseen_variance)[unsettled]
        size = sizes[unsettled]
        bessel = size / np.maximum(size - 1, np.finfo(float).eps)

        new_scale = _posterior_scale(between * bessel + within, size - 1)
        new_shift = _posterior_shift(mean, new_scale / np.sqrt(size))
        change = np.abs(new_shift - shift[unsettled]) + np.abs(new_scale - scale[unsettled])
        shift[unsettled] = new_shift
        scale[unsettled] = new_scale

        # Go on with the rows of the sites that still move.
        unsettled = unsettled[(change > TOLERANCE) & has_intervals[unsettled]]
        if not len(unsettled):
            break
        rows = np.flatnonzero(np.isin(sites, unsettled))
        scores = scores.take(rows)
        shares = shares[rows]
        sites = sites[rows]
    return shift, scale


def _posterior_scale(variance: Array, df: Array) -> Array:
    """The exponential of the posterior mean of log(SD), from a variance on `df` degrees."""
    # Unequal weights can leave under one degree of freedom, and then the likelihood is too wide
    # for the grid. Its estimate at one degree is shrunk in proportion instead.
    share = np.clip(df, 0, 1)
    df = np.maximum(df, 1)
    log_sd = np.log(np.maximum(np.sqrt(variance), LEAST_SD))
    log_scale = np.empty(len(df))
    for block in _blocks(len(df)):
        own_df = df[block, None]
        distance = GRID / np.sqrt(2 * own_df)
        log_likelihood = -own_df * (distance + np.exp(-2 * distance) / 2)
        candidates = log_sd[block, None] + distance
        log_scale[block] = _posterior_mean(candidates, log_likelihood, SCALE_PRIOR)
    return np.exp(share * log_scale)


def _posterior_shift(mean: Array, standard_error: Array) -> Array:
    shift = np.empty(len(mean))
    for block in _blocks(len(mean)):
        candidates = mean[block, None] + standard_error[block, None] * GRID
        shift[block] = _posterior_mean(candidates, -(GRID**2) / 2, SHIFT_PRIOR)
    return shift


def _blocks(n_sites: int) -> list[slice]:
    """Runs of sites whose grids stay in the cache."""
    return in_blocks(n_sites, 128)


def _posterior_mean(candidates: Array, log_likelihood: Array, prior_scale: float) -> Array:
    """The mean of each row of evenly spaced `candidates`, under a t prior about zero."""
    prior = (1 + (candidates / prior_scale) ** 2 / PRIOR_DF) ** (-(PRIOR_DF + 1) / 2)
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=-1, keepdims=True))
    return np.average(candidates, weights=prior * likelihood, axis=-1)
