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
from qgrowth.scores.centiles import z_scores
from qgrowth.smoothing.density import NEAR_ZERO
from qgrowth.smoothing.edf import augmented_curvature, expected_curvature

# The error of the curves takes a dense matrix of this size.
WIDEST = 4_000


class TailTest(NamedTuple):
    n: int = 0
    below: int = 0
    above: int = 0
    statistic: int = 0
    pvalue: float = np.nan


def screen_table(tests: Sequence[TailTest | None], index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame([test or TailTest() for test in tests], index=index)
    pvalues, fdr = table["pvalue"].to_numpy(), np.full(len(table), np.nan)
    tested = ~np.isnan(pvalues)
    fdr[tested] = stats.false_discovery_control(pvalues[tested])
    return table.assign(fdr=fdr)


def tail_test(fit: GrowthFit, cases: Any, curve_error: bool) -> TailTest:
    curves = curves_of(fit)
    if len(curves.tau) < 2:
        raise InputError(
            f"Screening needs a lower and an upper curve, but the fit has only "
            f"tau={curves.tau[0]:g}. Refit with two, such as tau=[0.1, 0.9]."
        )
    index, columns = curves.layout.read(cases)
    located, y = curves.locate(columns, len(index)), curves.layout.read_response(cases)
    rows = np.flatnonzero(located.usable & ~np.isnan(y))
    if not len(rows):
        return TailTest()
    located = located.take(rows)
    curves.report_outside(located)
    scores = z_scores(curves, located, y[rows])
    low = scores.z < special.ndtri(curves.tau[[0, -1]]).mean()
    below, above = int((scores.beyond & low).sum()), int((scores.beyond & ~low).sum())
    tails, size = np.array([curves.tau[0], 1 - curves.tau[-1]]), np.inf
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
    below = _count_chance(np.arange(n + 1), n, lower, size)
    # Among the cases that are not below: the chance that the count above reaches the statistic
    # at exactly the k-th, and so by the k-th.
    k = np.arange(statistic, n + 1)
    at_kth = statistic / k * _count_chance(statistic, k, upper / (1 - lower), size * (1 - lower))
    by_kth = np.concatenate([np.zeros(statistic), np.cumsum(at_kth)])
    return min(float(below[statistic:].sum() + below[:statistic] @ by_kth[::-1][:statistic]), 1.0)


def _count_chance(count: Array | int, n: Array | int, share: float, size: float) -> Array:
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
    program, coordinates = estimate.program, estimate.model.coordinates
    if program.n_coefs > WIDEST:
        raise InputError(
            f"The error of the curves is too much work for {program.n_coefs:,} coefficients; the "
            f"limit is {WIDEST:,}. Use a smaller model, or curve_error=False."
        )
    to_terms = coordinates.to_terms(np.eye(program.n_coefs))
    centre = cases.mean(axis=0) @ to_terms
    spread = (
        to_terms.T @ weighted_gram(cases, np.full(cases.shape[0], 1 / cases.shape[0])) @ to_terms
    )
    of_rows, of_augmented = (
        expected_curvature(program, estimate.solution),
        augmented_curvature(program, estimate.solution),
    )
    sampling = sample_of(fit).sampling
    residuals = program.residuals(estimate.solution.coefs)
    leverage, variance = [], []
    for curve, beyond in ((0, residuals[0] < -NEAR_ZERO), (-1, residuals[-1] > NEAR_ZERO)):
        if not of_rows[curve].any():
            # The whole curve lies on a bound, which has no error.
            leverage.append(0.0)
            continue
        curvature = weighted_gram(program.design, of_rows[curve])
        curvature += weighted_gram(program.augmented, of_augmented[curve])
        solved = solve_definite(curvature, np.column_stack([centre, spread]))
        shares = of_rows[curve] * (program.design @ solved[:, 0])
        mass = of_rows[curve]
        effect = sampling.effective_size / sampling.worth(beyond)
        variance.append(effect * shares @ shares)
        leverage.append(effect * np.trace(solved[:, 1:]) * (mass @ mass) / mass.sum())
    return np.array(leverage), 1 / float(np.max(variance, initial=1e-9))
