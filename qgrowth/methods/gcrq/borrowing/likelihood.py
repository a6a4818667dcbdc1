"""The scores and the information of all the rows, for Fisher scoring."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.coordinates import Coordinates
from qgrowth.methods.gcrq.borrowing.family import (
    EDGES,
    MEDIAN,
    SPREAD,
    TAILS,
    Distributions,
    polynomials,
)
from qgrowth.methods.gcrq.borrowing.merging import Merging
from qgrowth.methods.gcrq.borrowing.observations import Observations, Rows
from qgrowth.methods.gcrq.borrowing.scale import PoolingScale

# Rows share their information if their log slopes round alike, in this step, in these cells:
# near z = -2, 0 and 2. Chosen by trial: a finer step changes no benchmark.
LIKENESS = 0.15
COMPARED_CELLS = [4, 9, 10, 15]
# A limit's normal score must round alike too, in a step so many times as long.
LIMIT_STEPS = 2.0
# The step is doubled until there are no more groups than this.
MOST_GROUPS = 400
# A few hundred rows cannot tell normal tails from those of a t with 7 degrees of freedom, and to
# take heavy tails for normal ones is by far the worse mistake. So the likelihood starts with a
# belief in such tails, worth about sixty rows. Chosen by trial on normal and heavy tails.
USUAL_TAILS = 0.33
USUAL_TAILS_PRECISION = 30.0
# A row counts wholly as an outlier so far past the last edge in z, and at most so many rows do.
# Both are conventions.
OUTLYING_DISTANCE = 1.0
FEW_OUTLIERS = 2.0
# Where the median all but passes through the rows, they cannot say how far to widen the spread. So
# a leverage counts up to this, at which the variance is doubled.
MOST_LEVERAGE = 1 / 3


@dataclass(frozen=True, eq=False)
class Information:
    """The information of all the rows in the parameters, and of one row in its components."""

    total: Array
    groups: Array
    """Each row's group."""
    by_group: Array
    """(groups, components, components), for a row of weight 1."""

    def widening(self, rows: Rows, median_covariance: Array) -> Array:
        """(rows, components): what each row adds to its scores because the median was estimated.

        At a leverage h, the squared distance from the fitted median is 1 - h times the variance for
        the row itself, and 1 + h times for a new person, whom the chart is for. The score for the
        log spread is z^2 - 1, so it falls short by 1 - (1 - h) / (1 + h). The other scores move
        with it as the information says, so that the distribution widens and keeps its shape.
        """
        in_median = rows.weights * self.by_group[self.groups, MEDIAN, MEDIAN]
        leverages = in_median * rows.variances(median_covariance)
        leverages = np.minimum(leverages, MOST_LEVERAGE)
        with_spread = self.by_group[:, SPREAD] / (self.by_group[:, SPREAD, SPREAD, None] + 1e-9)
        widening = with_spread.take(self.groups, axis=0)
        widening *= (2 * leverages / (1 + leverages))[:, None]
        return widening


@dataclass(frozen=True, eq=False)
class Likelihood:
    """That of the responses on the pooling scale. Its methods take the components of every row."""

    rows: Rows
    intervals: Array
    """What each response may stand for: its two ends, or one row if all are exact."""
    limits: Array | None
    """The floor and the ceiling, if any row is censored."""

    @classmethod
    def of(cls, rows: Observations, scale: PoolingScale, unit: float) -> Likelihood:
        """That of `scale`.forward(y) / `unit`."""
        recorded = rows.as_pooled
        intervals = recorded.intervals()
        if np.array_equal(*intervals):
            intervals = intervals[:1]
        limits = None
        if recorded.censored.any():
            limits = scale.forward(np.array(recorded.limits)) / unit
        return cls(rows, scale.forward(intervals) / unit, limits)

    def merged(self, merging: Merging) -> Likelihood:
        """Nearly the same likelihood, from fewer rows."""
        intervals = merging.means(self.intervals.T).T
        return Likelihood(merging.rows(self.rows), intervals, self.limits)

    def scores(self, components: Array) -> Array:
        """Each row's weighted score: (rows, components)."""
        scores = np.empty_like(components)
        beyond = np.empty(len(components))
        for block in self.rows.blocks:
            own = Distributions(components[block])
            z = own.normal_scores(self.intervals[:, block])
            scores[block] = own.scores(z, self.limits) * self.rows.weights[block, None]
            beyond[block] = np.maximum(z[0], -z[-1]) - EDGES[-1]
        self._share_out_outliers(scores, beyond)
        if components.shape[1] > TAILS:
            shortfall = USUAL_TAILS - components[:, TAILS]
            scores[:, TAILS] += self._usual_tails_precision * self.rows.weights * shortfall
        return scores

    @property
    def _usual_tails_precision(self) -> float:
        """The belief in `USUAL_TAILS` is shared among the rows. This is for a weight of 1."""
        return USUAL_TAILS_PRECISION / float(self.rows.weights.sum())

    def _share_out_outliers(self, scores: Array, beyond: Array) -> None:
        """Give the scores of a few far rows to all the rows, in place.

        A row or two far `beyond` the last edge say that the tails are heavy, but not that the
        spread or the shape is different just where they lie. Many such rows do say so.
        """
        far = np.flatnonzero(beyond > 0)
        if len(far) == 0:
            return
        outlying = np.minimum(beyond[far] / OUTLYING_DISTANCE, 1)
        outlying *= min(FEW_OUTLIERS / outlying.sum(), 1)
        shared = outlying[:, None] * scores[far, SPREAD:]
        scores[far, SPREAD:] -= shared
        weights = self.rows.weights
        scores[:, SPREAD:] += np.outer(weights / weights.sum(), shared.sum(axis=0))

    def information(self, components: Array, coordinates: Coordinates) -> Information:
        """The expected information.

        A row's information depends only on its distribution, so it is worked out once for each
        group of rows whose distributions are alike. The design rows stay exact.
        """
        groups = _groups(self._traits(components))
        weights = self.rows.weights
        totals = np.bincount(groups, weights)
        starts = np.arange(len(groups) + 1)
        # A held-out fold can leave a group with no weight.
        shares = np.divide(weights, totals[groups], out=np.zeros(len(weights)), where=weights > 0)
        averaging = sparse.csc_array((shares, groups, starts))
        by_group = Distributions(averaging @ components).information(self.limits)
        if components.shape[1] > TAILS:
            by_group[:, TAILS, TAILS] += self._usual_tails_precision

        grams = self.rows.grams_by_group(groups, len(totals))
        return Information(coordinates.quadratic_form(grams, by_group), groups, by_group)

    def _traits(self, components: Array) -> Array:
        """(traits, rows): what a row's information depends on: its slopes, and any limit's z."""
        in_cells = polynomials(components.shape[1] - SPREAD)[COMPARED_CELLS]
        traits = in_cells @ components[:, SPREAD:].T
        if self.limits is None:
            return traits
        at_limits = [
            Distributions(components[block]).normal_scores(self.limits[:, None])
            for block in self.rows.blocks
        ]
        return np.vstack([traits, np.hstack(at_limits) / LIMIT_STEPS])


def _groups(traits: Array) -> Array:
    """A number from 0 for each row, the same for rows whose traits all round alike."""
    step = LIKENESS
    while True:
        groups = np.zeros(traits.shape[1], dtype=np.intp)
        for trait in traits:
            rounded = np.rint(trait / step).astype(np.intp)
            rounded -= rounded.min()
            codes = groups * (rounded.max() + 1) + rounded
            numbers = np.cumsum(np.bincount(codes) > 0) - 1
            groups = numbers[codes]
        if groups.max() < MOST_GROUPS:
            return groups
        step *= 2
