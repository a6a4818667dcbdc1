"""Curves that do not have their share of the rows below them, overall or at some ages."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.checks.finding import Finding, stretch_text
from qgrowth.checks.fitted import Fitted
from qgrowth.checks.support import effective_rows
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.curves.typical import grouping_factors
from qgrowth.messages import shown
from qgrowth.scores.calibration import clopper_pearson

# Overall, a share may miss its tau by this much and two standard errors.
OVERALL_SLACK = 0.02
# A model that is smooth in tau passes near tied rows, not through them: a share of their spread.
NEAR_TIES = 0.01
# In a band, a miss counts if it is this large in z, and chance would so rarely give any such.
LEAST_MISS_Z = 0.25
CHANCE = 0.01
ROWS_IN_A_BAND = 50
MOST_BANDS = 10
MOST_LEVELS = 12


def share_errors(residuals: Array, tau: Array, weights: Array, on_curve: float) -> Array:
    """The share of rows below each curve, less its tau. `residuals` is (rows, tau).

    Rows within `on_curve` of a curve count on whichever side brings the share nearer to tau.
    """
    shares = weights / weights.sum()
    below, up_to = shares @ (residuals < -on_curve), shares @ (residuals <= on_curve)
    return np.clip(tau, below, up_to) - tau


def standard_errors(tau: Array, weights: Array) -> Array:
    """Those of the weighted share of rows below the true quantiles."""
    return np.sqrt(tau * (1 - tau) / effective_rows(weights))


def wrong_shares(fitted: Fitted) -> Iterator[Finding]:
    """A curve with the wrong share of all the rows below it."""
    tau, weights, on_curve = fitted.curves.tau, fitted.sample.weights, fitted.tie
    if smooth := fitted.curves.tau_spline is not None:
        on_curve += NEAR_TIES * float(np.median(fitted.local[1]))
    errors = share_errors(fitted.y[:, None] - fitted.quantiles, tau, weights, on_curve)
    excess = np.abs(errors) - 2 * standard_errors(tau, weights)
    if excess[worst := excess.argmax()] > OVERALL_SLACK:
        yield Finding(
            f"{(tau + errors)[worst]:.1%} of the rows lie below the curve of tau={tau[worst]:g}",
            "all rows",
            "The response may have heavy ties or separate modes, which a model that is smooth in "
            "tau passes over. Check calibration(), and try less smoothing or gcrq()."
            if smooth
            else "A constraint, or a formula without an intercept, may hold it away from the "
            "data. Check calibration(), and compare a fit without the constraint.",
            grave=True,
        )


def wrong_shares_by_age(fitted: Fitted) -> Iterator[Finding]:
    """For each numeric covariate, the band in which a curve has most clearly the wrong share."""
    sample, tau = fitted.sample, fitted.curves.tau
    # A smooth curve cannot follow the steps of a rounded response, so near enough is on it.
    raw, step = sample.y[:, None], np.diff(np.unique(sample.y)).min()
    above = fitted.response.back(fitted.quantiles) - raw
    tie = step / 2 + 1e-5 * np.ptp(raw)
    below, up_to = above > tie, above >= -tie
    ranged = [n for n, known in sample.layout.covariates.items() if known.kind in RANGED_KINDS]
    for name in ranged:
        bands = list(_bands(fitted, name))
        level = 1 - CHANCE / (max(len(bands), 1) * len(tau) * len(ranged))
        misses = [_miss(fitted, rows, below[rows], up_to[rows], level) for rows, _ in bands]
        if misses and max(misses)[0] > 0:
            (_, curve, share), (rows, which) = max(
                zip(misses, bands, strict=True), key=lambda p: p[0]
            )
            yield Finding(
                f"{share:.1%} of {len(rows):,} rows lie below the curve for tau={tau[curve]:g}",
                stretch_text(sample.layout, name, sample.columns[name][rows]) + which,
                f"The model is too stiff there. Give {name} a smooth"
                f"{' for each level, with by=' if which else ''}, lower its lam or drop a "
                f"constraint, and compare calibration(by={name!r}).",
            )


def _bands(fitted: Fitted, name: str) -> Iterator[tuple[Array, str]]:
    """The rows in bands of equal count, for all and for each level of each factor."""
    sample = fitted.sample
    order = np.argsort(sample.columns[name], kind="stable")
    groups = [(order, "")]
    for factor in grouping_factors(fitted.curves):
        if len(levels := sample.layout.covariates[factor].levels) <= MOST_LEVELS:
            codes = sample.columns[factor][order]
            groups += [
                (order[codes == k], f" where {factor} is {shown(level)}")
                for k, level in enumerate(levels)
            ]
    for rows, which in groups:
        if count := min(len(rows) // ROWS_IN_A_BAND, MOST_BANDS):
            x = sample.columns[name][rows]
            # Equal values stay together, or the order of the rows would matter.
            cuts = np.unique(np.searchsorted(x, x[np.arange(count) * len(x) // count]))
            yield from ((band, which) for band in np.split(rows, cuts[1:]))


def _miss(
    fitted: Fitted, rows: Array, below: Array, up_to: Array, level: float
) -> tuple[float, int, float]:
    """How far, in z, a band's worst curve lies outside its limits; that curve; and its share."""
    tau, weights = fitted.curves.tau, fitted.sample.weights[rows]
    least, most = (np.clip(weights @ side / weights.sum(), 0, 1) for side in (below, up_to))
    if (clusters := fitted.sample.labels.get("cluster")) is not None:
        weights = np.bincount(clusters[rows], weights)
    lower, upper = clopper_pearson(least, most, np.array(effective_rows(weights)), level)
    z, nearest = special.ndtri(tau), np.clip(tau, least, most)
    miss = np.abs(special.ndtri(np.clip(tau, lower, upper)) - z)
    miss[np.abs(special.ndtri(nearest) - z) < LEAST_MISS_Z] = 0
    worst = int(miss.argmax())
    return float(miss[worst]), worst, float(nearest[worst])
