"""One distribution for all the rows, by penalised likelihood and Fisher scoring."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from qgrowth.arrays import (
    Array,
    in_blocks,
    invert_definite,
    solve_definite,
    weighted_gram,
    weighted_quantile,
)
from qgrowth.methods.gcrq.borrowing.family import Distributions, polynomials
from qgrowth.methods.gcrq.borrowing.priors import MEDIAN, SPREAD, Priors
from qgrowth.methods.gcrq.borrowing.scale import PoolingScale, steadiest_scale
from qgrowth.response import Recorded

MOST_STEPS, FULL_STEPS, LATER_STEP = 30, 3, 0.8
# Scoring ends when a step moves the components by less, in root mean square standard errors.
TOLERANCE = 0.03
ROWS_AT_ONCE = 2_000
# The penalty for each row on the first, rough curve of the spread.
STIFFNESS = 0.003
# An end of the data is a wall if so many rows lie on it, or would be expected beyond it.
PILE = 5


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that are pooled, with y on the solver's scale."""

    design: sparse.csr_array
    y: Array
    weights: Array
    """They sum to the effective number of rows."""
    clusters: Array | None
    bounds: tuple[float, float] | None

    @cached_property
    def limits(self) -> Array:
        """The bounds, or else an end of the data at which rows are piled."""
        ends = np.array([self.y.min(), self.y.max()])
        piled = np.count_nonzero(self.y == ends[:, None], axis=1) >= PILE
        given = np.array(self.bounds or (-np.inf, np.inf))
        return np.where(piled & np.isinf(given), ends, given)

    @cached_property
    def censored(self) -> Array:
        """(2, rows): at the floor, and at the ceiling."""
        return np.array([self.y <= self.limits[0], self.y >= self.limits[1]])

    def intervals(self) -> Array:
        """(2, rows): a tied value stands for all that round to it, and a limit for all beyond."""
        sides = np.array([[-1.0], [1.0]])
        reach = np.where(self.censored.any(axis=0), 0, Recorded(self.y).steps / 2)
        return self.y + sides * np.where(self.censored, np.inf, reach)

    def by_subject(self, values: sparse.csr_array) -> sparse.csr_array:
        if self.clusters is None:
            return values
        rows = np.arange(len(self.y))
        return sparse.csr_array((np.ones(len(rows)), (self.clusters, rows))) @ values

    @cached_property
    def padded(self) -> tuple[Array, Array]:
        """The columns and values of the design's non-zeros: both (rows, most in a row)."""
        counts = np.diff(self.design.indptr)
        used = np.arange(counts.max()) < counts[:, None]
        columns, values = np.zeros(used.shape, dtype=np.int32), np.zeros(used.shape)
        columns[used], values[used] = self.design.indices, self.design.data
        return columns, values

    def grams(self, weights: Array, rows: slice) -> Array:
        """X' diag(w) X for each w in `weights`, (rows, ...), as (columns, columns, ...)."""
        (columns, values), size = (part[rows] for part in self.padded), self.design.shape[1]
        count, width = len(values), values.shape[1] ** 2
        products = (values[:, :, None] * values[:, None]).ravel()
        places = (columns[:, :, None] * size + columns[:, None]).ravel()
        starts = np.arange(count + 1, dtype=np.int32) * width
        pairs = sparse.csc_array((products, places, starts), shape=(size**2, count))
        return (pairs @ weights.reshape(count, -1)).reshape(size, size, *weights.shape[1:])

    @property
    def blocks(self) -> list[slice]:
        return in_blocks(len(self.y), ROWS_AT_ONCE)


@dataclass(frozen=True, eq=False)
class Pooled:
    """The fitted distribution. Its components describe `scale`.forward(y) / `unit`."""

    rows: Observations
    scale: PoolingScale
    unit: float
    coefs: Array
    """(components, columns)"""
    priors: Priors
    scores: Array
    """(rows, components), weighted."""
    information: Array
    design_effect: float

    @cached_property
    def edf(self) -> Array:
        """(components, columns)"""
        inverse = self.priors.inverse(self.information)
        return (inverse * self.information).sum(axis=1).reshape(self.coefs.shape)

    def distributions(self, rows: slice) -> Distributions:
        return Distributions(self.rows.design[rows] @ self.coefs.T)

    def curves(self, z: Array, rows: slice) -> tuple[Array, Array]:
        """The quantiles of y at the normal scores z, and their slopes in z: both (rows, scores)."""
        own = self.distributions(rows)
        quantiles = self.scale.back(self.unit * own.quantiles(z))
        return quantiles, self.unit * own.slopes(z) * self.scale.stretch(quantiles)

    @cached_property
    def walls(self) -> Array:
        """The least and the greatest value of an anchor: the data's range again beyond each end.

        An end that no row passes though many should, as zero for a count, is itself a wall.
        A bound needs none, since the curves are clipped to it afterwards.
        """
        rows = self.rows
        ends, expected = np.array([rows.y.min(), rows.y.max()]), np.zeros(2)
        for block in rows.blocks:
            values = np.outer(self.scale.forward(ends) / self.unit, np.ones_like(rows.y[block]))
            z = self.distributions(block).normal_scores(values)
            expected += ndtr(z * [[1], [-1]]) @ rows.weights[block]
        bounded, outwards = np.isfinite(rows.bounds or (np.inf, np.inf)), np.array([-1, 1])
        return ends + outwards * np.where(bounded, np.inf, np.ptp(ends) * (expected < PILE))


def pool(rows: Observations, priors: Priors, median: Array) -> Pooled:
    """Fit the distribution, starting from a `median` at each row."""
    scale, unit, coefs = _start(rows, priors, median)
    intervals = scale.forward(rows.intervals()) / unit
    limits = scale.forward(rows.limits) / unit if rows.censored.any() else None
    effect = 1.0
    for step in range(MOST_STEPS):
        scores, information = _scoring(rows, coefs, intervals, limits)
        if rows.clusters is not None and step <= FULL_STEPS:
            effect = _design_effect(rows, scores, information, priors)
        scores, information = scores / effect, information / effect
        working = (scores.T @ rows.design).ravel() + information @ coefs.ravel()
        priors = priors.updated(information, working).updated(information, working)
        pull = np.einsum("kij,kj->ki", priors.precisions(), coefs)
        change = priors.inverse(information) @ (scores.T @ rows.design - pull).ravel()
        size = change @ information @ change
        change = change.reshape(coefs.shape) * (1 if step < FULL_STEPS else LATER_STEP)
        coefs = coefs + change / max(_stride(rows, coefs, change), 1)
        if step >= 2 * FULL_STEPS and size < TOLERANCE**2 * coefs.size:
            break
    return Pooled(rows, scale, unit, coefs, priors, scores, information, effect)


def _start(rows: Observations, priors: Priors, median: Array) -> tuple[PoolingScale, float, Array]:
    """The scale, its unit, and a normal distribution round the median with a stiff spread."""
    seen = ~rows.censored.any(axis=0)
    seen = seen if seen.sum() > 1 else np.ones_like(seen)
    design, y, weights = rows.design[seen], rows.y[seen], rows.weights[seen]
    gram, precisions = weighted_gram(design, weights), priors.precisions()
    stiff = invert_definite(gram + STIFFNESS * weights.sum() * precisions[SPREAD])
    scale = steadiest_scale(
        y, median[seen], weights, lambda values: design @ (stiff @ (weights * values @ design))
    )
    inside = rows.y[scale.side * (rows.y - scale.origin) >= 0]
    y, median = (scale.forward(np.clip(v, inside.min(), inside.max())) for v in (y, median))
    distance = np.abs(y - median[seen])
    off = distance > 1e-7
    unit = 1.48 * float(weighted_quantile(distance[off], 0.5, weights[off])) if off.any() else 1e-7
    coefs = np.zeros((len(precisions), len(gram)))
    coefs[SPREAD] = stiff @ (weights * (np.log(distance / unit + 0.1) + 0.4) @ design)
    gram = weighted_gram(rows.design, rows.weights) + 1e-4 * precisions[MEDIAN]
    coefs[MEDIAN] = solve_definite(gram, rows.weights * median / unit @ rows.design)
    return scale, unit, coefs


def _scoring(
    rows: Observations, coefs: Array, intervals: Array, limits: Array | None
) -> tuple[Array, Array]:
    """Each row's weighted score for the components, and the information in the coefficients."""
    count, size = coefs.shape
    components, (first, second) = rows.design @ coefs.T, np.triu_indices(count)
    scores, upper = np.empty_like(components), np.zeros((size, size, len(first)))
    for block in rows.blocks:
        own, information = Distributions(components[block]).scoring(intervals[:, block], limits)
        scores[block] = rows.weights[block, None] * own
        upper += rows.grams(rows.weights[block, None] * information[:, first, second], block)
    total = np.empty((count, size, count, size))
    total[first, :, second] = total[second, :, first] = upper.transpose(2, 0, 1)
    return scores, total.reshape(coefs.size, coefs.size)


def _design_effect(rows: Observations, scores: Array, information: Array, priors: Priors) -> float:
    """How many rows of a cluster are worth one independent row, for the median."""
    size = rows.design.shape[1]
    inverse = solve_definite(information[:size, :size] + priors.precisions()[MEDIAN], np.eye(size))
    own = sparse.csr_array(rows.design * scores[:, :1])
    together, apart = ((inverse * (s.T @ s).toarray()).sum() for s in (rows.by_subject(own), own))
    return max(float(together / (apart + 1e-300)), 1.0)


def _stride(rows: Observations, coefs: Array, change: Array) -> float:
    """A step's length: 1 if it moves a median by two spreads, or a log slope by 1.5."""
    moved, spread = rows.design @ change.T, np.exp(np.clip(rows.design @ coefs[SPREAD], -12, 12))
    slopes = moved[:, SPREAD:] @ polynomials(len(coefs) - 1).T
    return float(max(np.abs(moved[:, MEDIAN] / spread).max() / 2, np.abs(slopes).max() / 1.5))
