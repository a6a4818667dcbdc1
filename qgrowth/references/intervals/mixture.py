"""The distribution of all the people in a band: a mixture of those at its ages.

With weight w(a) and z-score z(y, a) at age a, a band's limit at tau is the least y for which

    sum of w(a) Phi(z(y, a))  >=  tau * sum of w(a),

both sums running over the band. Its departure is the largest |z(y, a) - z(tau)| there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.response import Response
from qgrowth.scores.centiles import values_at

# Each age's distribution is tabulated at these scores. Between the close ones, a straight line
# is within 0.0002 in z of a lognormal whose 97.5th centile is 50 times its 2.5th.
CLOSE_SCORES = np.linspace(-5, 5, 501)
# The far ones only measure the departure of a band that is much too wide.
FAR_SCORES = np.geomspace(5.2, 40, 25)
# Halving a range so often leaves less than the tolerance of a tie.
HALVINGS = 40
# Values within this share of the range of the limits are tied: a tolerance of the arithmetic.
TIE = 1e-9
# A table of L, M and S can reach infinity at a finite z. This stands for it.
HUGE = 1e100


@dataclass(frozen=True, eq=False)
class Mixture:
    """One group's distribution at each of some ages, which are called nodes."""

    ages: Array
    weights: Array
    z: Array
    values: Array
    """(nodes, z): the underlying measure, which for a count is continuous."""
    tau: Array
    """The levels of the lower and the upper limit."""
    response: Response

    @classmethod
    def of(
        cls, curves: Curves, located: CovariateRows, ages: Array, weights: Array, tau: Array
    ) -> Mixture:
        """Tabulate the curves at the nodes."""
        own_scores = special.ndtri(np.append(curves.tau, tau))
        z = np.unique(np.concatenate([-FAR_SCORES, CLOSE_SCORES, FAR_SCORES, own_scores]))
        underlying = replace(curves, response=curves.response.underlying)
        with np.errstate(over="ignore", invalid="ignore"):
            values = values_at(underlying, located, z)
        values = np.where(np.isnan(values), np.sign(z) * HUGE, values)
        values = np.maximum.accumulate(np.clip(values, -HUGE, HUGE), axis=1)
        return cls(ages, weights, z, values, tau, curves.response)

    @cached_property
    def targets(self) -> Array:
        """The z-scores of the two limits."""
        return special.ndtri(self.tau)

    @cached_property
    def curves(self) -> Array:
        """Each node's own two limits, (nodes, 2)."""
        return self.values[:, np.searchsorted(self.z, self.targets)]

    def band_weights(self, edges: Array) -> Array:
        """The weight of the people between each two edges."""
        nodes, bands = self._members(edges[:-1], edges[1:])
        return np.bincount(bands, self.weights[nodes], len(edges) - 1)

    def limits(self, starts: Array, ends: Array) -> Array:
        """The underlying limits, (bands, 2), of ascending bands that do not overlap."""
        nodes, bands = self._members(starts, ends)
        values = self.values[nodes]
        weights = self.weights[nodes]
        totals = np.bincount(bands, weights, len(starts))
        first_nodes = np.searchsorted(bands, np.arange(len(starts)))

        limits = np.empty((len(starts), 2))
        for side, tau in enumerate(self.tau):
            # A limit lies between the least and the greatest of its nodes' own. Bisect there.
            own = self.curves[nodes, side]
            least = np.minimum.reduceat(own, first_nodes)
            low = least
            high = np.maximum.reduceat(own, first_nodes)
            for _ in range(HALVINGS):
                middle = (low + high) / 2
                below = special.ndtr(self._scores(values, middle[bands]))
                reached = np.bincount(bands, weights * below) >= tau * totals
                low = np.where(reached, low, middle)
                high = np.where(reached, middle, high)
            # A limit on a floor is the floor itself.
            limits[:, side] = np.where(low == least, least, high)
        return limits

    def departures(self, starts: Array, ends: Array, limits: Array) -> Array:
        """For each band, the largest distance in z of either limit from its curve."""
        nodes, bands = self._members(starts, ends)
        values = self.values[nodes]
        largest = np.zeros(len(starts))
        for side, target in enumerate(self.targets):
            under, over = self.around(limits[bands, side])
            distances = distance(self._scores(values, under), self._scores(values, over), target)
            np.maximum.at(largest, bands, distances)
        return largest

    def reported(self, limits: Array) -> Array:
        """Underlying limits as a table shows them: within the bounds, and whole for a count."""
        return replace(self.response, transform=None).back(limits)

    def around(self, limits: Array) -> tuple[Array, Array]:
        """The values just under and just over all that each reported limit stands for."""
        start = limits
        end = limits
        if self.response.counts:
            start, end = self.response.interval(self.reported(limits))
        tolerance = TIE * (np.ptp(self.curves) or 1.0)
        return start - tolerance, end + tolerance

    def scores_at(self, node: int, y: Array) -> Array:
        """The z-scores of many values at one node. A tie has the highest of its scores."""
        return np.interp(y, self.values[node], self.z)

    def _scores(self, values: Array, y: Array) -> Array:
        """The same, for one value at each of many nodes."""
        rows = np.arange(len(y))
        place = np.count_nonzero(values[:, 1:-1] <= y[:, None], axis=1)
        below = values[rows, place]
        above = values[rows, place + 1]
        width = np.where(above > below, above - below, 1.0)
        share = np.where(y >= above, 1.0, np.maximum(y - below, 0) / width)
        return np.asarray(self.z[place] + share * np.diff(self.z)[place])

    def _members(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The nodes that lie in a band, and the band of each."""
        bands = np.searchsorted(starts, self.ages, side="right") - 1
        nodes = np.flatnonzero((bands >= 0) & (self.ages < ends[bands]))
        return nodes, bands[nodes]


def distance(least: Array, most: Array, target: float) -> Array:
    """How far a z-score lies from a range of them, such as those of the people on a floor."""
    return np.maximum(np.maximum(least - target, target - most), 0)
