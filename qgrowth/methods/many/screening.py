"""Do too many cases lie beyond an outer curve? (Reiss and Huang 2012, section 6, appendix D.)"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from qgrowth.arrays import Array, solve_definite, weighted_gram
from qgrowth.errors import InputError
from qgrowth.methods.gcrq.result import GrowthFit, estimate_of
from qgrowth.results.base import curves_of
from qgrowth.results.fit import sample_of
from qgrowth.sampling.domains import design_size
from qgrowth.scores.centiles import z_scores
from qgrowth.smoothing.density import NEAR_ZERO
from qgrowth.smoothing.edf import augmented_curvature, expected_curvature

# The error of the curves takes a dense matrix of this side, which is 128 MB.
WIDEST = 4_000


class TailTest(NamedTuple):
    """A row of `ManyFits.screen`. The defaults are those of a chart without cases."""

    n: int = 0
    below: int = 0
    above: int = 0
    statistic: int = 0
    pvalue: float = np.nan


def screen_table(tests: Sequence[TailTest | None], index: pd.Index) -> pd.DataFrame:
    """The tests with their false discovery rates. None stands for a chart that was not tested."""
    table = pd.DataFrame([test or TailTest() for test in tests], index=index)
    pvalues = table["pvalue"].to_numpy()
    tested = ~np.isnan(pvalues)
    fdr = np.full(len(table), np.nan)
    fdr[tested] = stats.false_discovery_control(pvalues[tested])
    return table.assign(fdr=fdr)


def tail_test(fit: GrowthFit, cases: Any, curve_error: bool) -> TailTest:
    """See `ManyFits.screen`."""
    curves = curves_of(fit)
    if len(curves.tau) < 2:
        raise InputError(
            f"Screening needs a lower and an upper curve, but the fit has only "
            f"tau={curves.tau[0]:g}. Refit with two, such as tau=[0.1, 0.9]."
        )
    index, columns = curves.layout.read(cases)
    located = curves.locate(columns, len(index))
    y = curves.layout.read_response(cases)
    rows = np.flatnonzero(located.usable & ~np.isnan(y))
    if not len(rows):
        return TailTest()
    located = located.take(rows)
    curves.report_outside(located)

    # Count the cases beyond each outer curve.
    scores = z_scores(curves, located, y[rows])
    midway = special.ndtri(curves.tau[[0, -1]]).mean()
    is_low = scores.z < midway
    below = int((scores.beyond & is_low).sum())
    above = int((scores.beyond & ~is_low).sum())

    # The chances of that for a person like the controls, and how well they are known.
    tails = np.array([curves.tau[0], 1 - curves.tau[-1]])
    size = np.inf
    if curve_error:
        leverage, size = reference_error(fit, curves.design(located))
        tails = expected_tails(tails, leverage)
    statistic = max(below, above)
    pvalue = larger_count_pvalue(statistic, len(rows), tails, size)
    return TailTest(len(rows), below, above, statistic, pvalue)


def larger_count_pvalue(statistic: int, n: int, tails: Array, size: float = np.inf) -> float:
    """P(max(below, above) >= statistic) among `n` cases.

    The counts are multinomial with chances `tails`, or Dirichlet-multinomial if those are known
    only as well as from `size` rows.
    """
    if statistic == 0:
        return 1.0
    lower, upper = tails
    chance_below = _count_chance(np.arange(n + 1), n, lower, size)

    # Among the cases that are not below: the chance that the count above reaches the statistic
    # at exactly the k-th, and so by the k-th.
    k = np.arange(statistic, n + 1)
    share_above = upper / (1 - lower)
    at_kth = statistic / k * _count_chance(statistic, k, share_above, size * (1 - lower))
    by_kth = np.concatenate([np.zeros(statistic), np.cumsum(at_kth)])

    # Either the count below reaches it, or that is some b, and the other n - b cases reach it.
    reached_below = chance_below[statistic:].sum()
    reached_above = chance_below[:statistic] @ by_kth[::-1][:statistic]
    return min(float(reached_below + reached_above), 1.0)


def _count_chance(count: Array | int, n: Array | int, share: float, size: float) -> Array:
    """The binomial probability, with a `share` that is known as well as from `size` rows."""
    if np.isinf(size):
        return stats.binom.pmf(count, n, share)
    return stats.betabinom.pmf(count, n, size * share, size * (1 - share))


def expected_tails(tails: Array, leverage: Array) -> Array:
    """A fitted curve leans towards its own rows, so more new rows than tau lie beyond it."""
    return (tails + leverage / 2) / (1 + leverage)


def reference_error(fit: GrowthFit, cases: sparse.csr_array) -> tuple[Array, float]:
    """The cases' mean leverage on each outer curve, and the reference's effective size for them.

    To first order, a curve's mean over the cases is a weighted mean over the reference's rows. For
    cases spread like the reference the two numbers are about edf / n and n.
    """
    estimate = estimate_of(fit).ordinary
    program = estimate.program
    if program.n_coefs > WIDEST:
        raise InputError(
            f"The error of the curves is too much work for {program.n_coefs:,} coefficients; the "
            f"limit is {WIDEST:,}. Use a smaller model, or curve_error=False."
        )

    # The mean and the mean outer product of the cases' rows, in the solver's coordinates.
    n_cases = cases.shape[0]
    to_terms = estimate.model.coordinates.to_terms(np.eye(program.n_coefs))
    mean_row = cases.mean(axis=0) @ to_terms
    mean_square = to_terms.T @ weighted_gram(cases, np.full(n_cases, 1 / n_cases)) @ to_terms

    row_curvatures = expected_curvature(program, estimate.solution)
    augmented_curvatures = augmented_curvature(program, estimate.solution)
    residuals = program.residuals(estimate.solution.coefs)
    beyond = {0: residuals[0] < -NEAR_ZERO, -1: residuals[-1] > NEAR_ZERO}
    sampling = sample_of(fit).sampling

    leverage = np.zeros(2)
    variance = np.zeros(2)
    for curve in (0, -1):
        weights = row_curvatures[curve]
        if not weights.any():
            # The whole curve lies on a bound, which has no error.
            continue
        curvature = weighted_gram(program.design, weights)
        curvature += weighted_gram(program.augmented, augmented_curvatures[curve])
        solved = solve_definite(curvature, np.column_stack([mean_row, mean_square]))

        # Each row's share in the curve's mean over the cases. Squaring it allows for the weights,
        # and the design effect allows for clusters and strata.
        shares = weights * (program.design @ solved[:, 0])
        design_effect = sampling.effective_size / design_size(sampling, beyond[curve])
        variance[curve] = design_effect * (shares @ shares)
        typical_weight = (weights @ weights) / weights.sum()
        leverage[curve] = design_effect * np.trace(solved[:, 1:]) * typical_weight

    # Curves without error get a size that is as good as infinite.
    return leverage, 1 / max(float(variance.max()), 1e-9)
