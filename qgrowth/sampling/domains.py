"""The precision of a mean within a domain: a group of rows, such as a band of ages."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import Array
from qgrowth.sampling.sampling import Sampling


def design_size(sampling: Sampling, values: Array) -> float:
    """How many independent rows of equal weight would give as precise a mean of `values`."""
    if sampling.clusters is None:
        return sampling.effective_size
    one_domain = np.zeros(sampling.n_rows, dtype=np.intp)
    return float(design_sizes(sampling, one_domain, values[:, None], level=None)[0, 0])


def design_sizes(sampling: Sampling, domains: Array, values: Array, level: float | None) -> Array:
    """How many independent rows of equal weight would give each mean as precisely.

    Parameters
    ----------
    sampling : Sampling
        The design of all the rows.
    domains : array, (rows,)
        Each row's domain, numbered from 0, or -1 for a row in none.
    values : array, (rows, columns)
        The weighted mean of each column is taken in each domain.
    level : float or None
        The confidence level for which the sizes are wanted. A variance from few clusters is
        uncertain, which costs more at a higher level. None makes no allowance for that.

    Returns
    -------
    array, (domains, columns)
        No size exceeds Kish's for its domain, so a variance that is small by luck is not trusted.
    """
    rows = np.flatnonzero(domains >= 0)
    codes = domains[rows]
    weights = sampling.weights[rows] / sampling.weights[rows].max()
    shares = weights / np.bincount(codes, weights)[codes]
    kish = Sampling(weights).effective_sizes(codes)
    sizes = np.repeat(kish[:, None], values.shape[1], axis=1)
    if sampling.independent and np.ptp(weights) == 0:
        return sizes

    # The clusters that have rows in each domain. At worst, each is worth a single row.
    n_domains = len(kish)
    pairs, pair_of_row = np.unique(sampling.units[rows] * n_domains + codes, return_inverse=True)
    units, unit_domains = np.divmod(pairs, n_domains)
    least = Sampling(np.bincount(pair_of_row, weights)).effective_sizes(unit_domains)

    # The design's degrees of freedom are those units less their strata. Few of them widen an
    # interval, as Student's t does.
    strata_pairs = np.unique(sampling.unit_strata[units] * n_domains + unit_domains)
    freedom = np.bincount(unit_domains) - np.bincount(strata_pairs % n_domains)
    widening = np.ones(n_domains)
    if level is not None:
        probability = (1 + level) / 2
        t_of_rows = special.stdtrit(np.maximum(np.bincount(codes) - 1, 1), probability)
        t_of_design = special.stdtrit(np.maximum(freedom, 1), probability)
        widening = (t_of_design / t_of_rows) ** 2

    # A mean's variance is that of the sum of its rows' weighted deviations, and zero elsewhere.
    for column, own in enumerate(values[rows].T):
        deviations = own - np.bincount(codes, shares * own)[codes]
        variance_of_row = np.bincount(codes, shares * deviations**2)
        scores = sparse.csr_array(
            (shares * deviations, (rows, codes)), shape=(sampling.n_rows, n_domains)
        )
        variance_of_mean = widening * sampling.unit_totals(scores).power(2).sum(axis=0)
        # Values that are all the same do not show how alike a cluster's rows are.
        varies = variance_of_row > 1e-20
        sizes[~varies, column] = least[~varies]
        less_precise = varies & (variance_of_mean * kish > variance_of_row)
        sizes[less_precise, column] = variance_of_row[less_precise] / variance_of_mean[less_precise]
    return sizes
