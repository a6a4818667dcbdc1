"""One distribution for all the rows, by penalised likelihood and Fisher scoring."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, in_blocks, invert_definite, row_block
from qgrowth.methods.gcrq.borrowing.family import (
    LARGEST_LOG_SLOPE,
    MEDIAN,
    SKEWNESS,
    SPREAD,
    Distributions,
    polynomials,
)
from qgrowth.methods.gcrq.borrowing.likelihood import Likelihood
from qgrowth.methods.gcrq.borrowing.merging import Merging
from qgrowth.methods.gcrq.borrowing.observations import ROWS_AT_ONCE, Observations
from qgrowth.methods.gcrq.borrowing.priors import Priors
from qgrowth.methods.gcrq.borrowing.scale import PoolingScale
from qgrowth.methods.gcrq.borrowing.smoothness import Smoothness
from qgrowth.methods.gcrq.borrowing.start import starting_point

# The constants of the iteration were chosen by trial on `benchmarks.tails`.
# The priors start stiff, and need a few steps to find what the data hold.
LEAST_STEPS = 4
MOST_STEPS = 30
# Scoring ends when a step's squared length, in standard errors, is below this.
TOLERANCE = 0.2
# A whole stride moves some median by this many spreads, or some log slope by this much.
MEDIAN_STRIDE = 2.0
SLOPE_STRIDE = 1.5
# The information is worked out afresh when the fit has moved by this share of a stride.
STALE = 0.15
# Steps that swing back and forth are shortened, but to no less than this share.
LEAST_DAMPING = 0.3
# Curves are fitted to the distribution at so many rows for each column, if there are over FEW_ROWS.
ROWS_FOR_A_COLUMN = 400
FEW_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Pooled:
    """The fitted distribution. Its components describe `scale`.forward(y) / `unit`."""

    rows: Observations
    scale: PoolingScale
    unit: float
    parameters: Array
    """In the coordinates of the `priors`, as the `information` is."""
    priors: Priors
    merging: Merging | None
    merged_scores: Array
    """The `scores` of the rows as they were merged, if they were."""
    information: Array
    design_effect: float
    """The scores and the information have been divided by it."""

    @cached_property
    def coefs(self) -> Array:
        """(components, columns)"""
        return self.priors.coordinates.coefficients(self.parameters)

    @cached_property
    def scores(self) -> Array:
        """(rows, components), weighted."""
        if self.merging is None:
            return self.merged_scores
        return self.merging.shared_out(self.merged_scores)

    @cached_property
    def edf(self) -> list[Array]:
        """For each component, the degrees of freedom of its parameters."""
        inverse = self.priors.inverse(self.information)
        edf = (inverse * self.information).sum(axis=1)
        return [edf[own] for own in self.priors.coordinates.slices]

    @cached_property
    def thinned(self) -> Pooled:
        """The same distribution at fewer rows, if there are very many, for fitting curves to it."""
        rows = self.rows
        count = ROWS_FOR_A_COLUMN * rows.design.shape[1]
        if len(rows.y) <= max(count, FEW_ROWS):
            return self
        # Rows are put in order by their median, and those that share it by their spread.
        medians, spreads = (rows.design @ self.coefs[:SKEWNESS].T).T
        order = np.argsort(medians + 1e-3 * spreads)
        no_scores = self.merged_scores[:0]
        return replace(self, rows=rows.thinned(count, order), merging=None, merged_scores=no_scores)

    def distributions(self, rows: slice) -> Distributions:
        return Distributions(row_block(self.rows.design, rows) @ self.coefs.T)

    def curves(self, z: Array, rows: slice) -> tuple[Array, Array]:
        """The quantiles of y at the normal scores z, and their slopes in z: both (rows, scores)."""
        own = self.distributions(rows)
        quantiles = self.scale.back(self.unit * own.quantiles(z))
        slopes = self.unit * own.slopes(z) * self.scale.stretch(quantiles)
        return quantiles, slopes


def pool(rows: Observations, smoothness: Smoothness, median: Array) -> Pooled:
    """Fit the distribution, starting from a `median` at each row."""
    start = starting_point(rows, smoothness, median)
    distances = start.scale.forward(rows.y) / start.unit - rows.design @ start.median
    merging = Merging.of(rows, distances)

    priors = smoothness.priors(rows, start.median)
    coordinates = priors.coordinates
    parameters = np.zeros(coordinates.size)
    parameters[coordinates.slices[MEDIAN]] = start.median
    parameters[coordinates.slices[SPREAD]] = start.log_spread
    return _by_scoring(rows, start.scale, start.unit, parameters, priors, merging)


def refitted_parameters(pooled: Pooled, counts: Array, first_step: Array) -> Array:
    """Those of the rows with their weights times `counts`, under the same priors.

    The `first_step` towards them is enough if it is short, as it is for most random folds.
    """
    rows = pooled.rows
    coordinates = pooled.priors.coordinates
    design = pooled.thinned.rows.design
    moved = design @ coordinates.coefficients(first_step).T
    if _strides(design @ pooled.coefs.T, moved) <= STALE:
        return pooled.parameters + first_step

    reweighted = replace(rows, weights=rows.weights * counts)
    refitted = _by_scoring(
        reweighted,
        pooled.scale,
        pooled.unit,
        pooled.parameters,
        pooled.priors,
        merging=None,
        estimate_priors=False,
    )
    return refitted.parameters


def _by_scoring(
    rows: Observations,
    scale: PoolingScale,
    unit: float,
    parameters: Array,
    priors: Priors,
    merging: Merging | None,
    estimate_priors: bool = True,
) -> Pooled:
    """Fisher scoring from these `parameters` and `priors`.

    Each step updates the priors on the quadratic approximation of the likelihood, and then moves
    the parameters towards that approximation's best.
    """
    likelihood = Likelihood.of(rows, scale, unit)
    if merging is not None:
        likelihood = likelihood.merged(merging)
    scored = likelihood.rows
    coordinates = priors.coordinates
    components = scored.design @ coordinates.coefficients(parameters).T

    strides_since_information = np.inf
    damping = 1.0
    previous = None
    for step in range(1, MOST_STEPS + 1):
        # Approximate the likelihood.
        scores = likelihood.scores(components)
        if strides_since_information > STALE:
            expected = likelihood.information(components, coordinates)
            effect = _design_effect(rows, merging, scores, expected.total, priors)
            information = expected.total / effect
            strides_since_information = 0.0
        scores /= effect
        scores += expected.widening(scored, _median_covariance(information, priors) / effect)
        gradient = coordinates.gradient(scored.totals(scores).T)

        # Update the priors. They converge more slowly than the parameters, so do it twice.
        if estimate_priors:
            working = gradient + information @ parameters
            priors = priors.updated(information, working).updated(information, working)

        # Take the step, or as much of it as the approximation can be trusted for.
        change = priors.solve(information, gradient - priors.precision @ parameters)
        if previous is not None:
            damping = _damping(damping, change, previous, information)
        previous = change
        moved = scored.design @ coordinates.coefficients(change).T
        strides = _strides(components, moved)
        length = damping / max(damping * strides, 1)
        parameters = parameters + length * change
        moved *= length
        components += moved
        strides_since_information += length * strides

        settling = estimate_priors and step < LEAST_STEPS
        if not settling and change @ information @ change < TOLERANCE:
            break
    return Pooled(rows, scale, unit, parameters, priors, merging, scores, information, effect)


def _median_covariance(information: Array, priors: Priors) -> Array:
    """That of the median's coefficients, if the other components were known."""
    own = priors.coordinates.slices[MEDIAN]
    return invert_definite(information[own, own] + priors.component_precision(MEDIAN))


def _design_effect(
    rows: Observations, merging: Merging | None, scores: Array, information: Array, priors: Priors
) -> float:
    """How many rows of this sample are worth one independent row, for the median."""
    if rows.sampling.independent:
        return 1.0
    covariance = _median_covariance(information, priors)
    of_median = scores[:, [MEDIAN]]
    if merging is not None:
        of_median = merging.shared_out(of_median)
    by_row = sparse.csr_array(rows.design * of_median)
    by_unit = rows.sampling.unit_totals(by_row)
    as_sampled = (covariance * (by_unit.T @ by_unit).toarray()).sum()
    if_independent = (covariance * (by_row.T @ by_row).toarray()).sum()
    return max(float(as_sampled / (if_independent + 1e-300)), 1.0)


def _damping(damping: float, change: Array, previous: Array, information: Array) -> float:
    """The secant rule: shorten the steps if this one turns back on the `previous`."""
    along_previous = information @ previous
    turned_back = -(change @ along_previous) / (previous @ along_previous + 1e-300)
    damping /= 1 + max(turned_back, -0.5)
    return float(np.clip(damping, LEAST_DAMPING, 1))


def _strides(components: Array, moved: Array) -> float:
    """The length of a step, at the row where it is longest."""
    in_cells = polynomials(moved.shape[1] - SPREAD)
    longest = 0.0
    for block in in_blocks(len(moved), ROWS_AT_ONCE):
        log_spread = np.clip(components[block, SPREAD], -LARGEST_LOG_SLOPE, LARGEST_LOG_SLOPE)
        spread = np.exp(log_spread)
        of_median = np.abs(moved[block, MEDIAN] / spread).max() / MEDIAN_STRIDE
        of_slopes = np.abs(in_cells @ moved[block, SPREAD:].T).max() / SLOPE_STRIDE
        longest = max(longest, of_median, of_slopes)
    return longest
