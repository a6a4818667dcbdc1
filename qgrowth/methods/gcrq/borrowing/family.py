"""The pooled distribution: a median, and the logarithm of dQ/dz as a polynomial in z.

With Q the quantile at the normal score z, log dQ/dz = a_1 + a_2 P_1(z) + a_3 P_2(z) + ...
So a_1 is the log spread, a_2 the skewness and a_3 the weight of the tails, and the quantiles are
in order whatever the a are. The median and the a are the *components*; an array of them has a
row for each observation.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import ndtr

from qgrowth.arrays import Array, normal_density

# Q is straight between these scores. The likelihood is that of the cells between them, so a row
# beyond the last counts the same however far out it lies.
SCORES = np.linspace(-3.5, 3.5, 21)
STEP, MIDDLES = SCORES[1] - SCORES[0], (SCORES[1:] + SCORES[:-1]) / 2
LEVELS = ndtr(SCORES)
# A row is spread over this standard deviation in z, so that the equations are smooth.
BLUR = 0.2
FINE_SCORES = np.linspace(-4.5, 4.5, 451)
LARGEST_LOG_SLOPE = 12.0
# From the shares below the levels to those of the cells, each over its standard deviation.
TO_CELLS = (
    np.diff(np.eye(len(SCORES) + 2)[:, 1:-1], axis=0)
    / np.sqrt(np.diff(LEVELS, prepend=0, append=1))[:, None]
)


class Distributions:
    """The distribution of each row, from its components."""

    def __init__(self, components: Array) -> None:
        self.median, self.polynomials = components[:, :1], polynomials(components.shape[1] - 1)
        logs = components[:, 1:] @ self.polynomials.T
        self.cell_slopes = np.exp(np.clip(logs, -LARGEST_LOG_SLOPE, LARGEST_LOG_SLOPE))

    def quantiles(self, z: Array) -> Array:
        """(rows, scores)"""
        return self.median + self.cell_slopes @ _lengths(z).T

    def slopes(self, z: Array) -> Array:
        """dQ/dz: (rows, scores)."""
        between = [np.interp(z, MIDDLES, unit) for unit in np.eye(len(MIDDLES))]
        return np.exp(np.log(self.cell_slopes) @ np.array(between))

    def derivatives(self, z: Array) -> Array:
        """Of the quantiles by the components: (rows, components, scores)."""
        count, size = len(self.median), self.polynomials.shape[1]
        parts = (self.polynomials.T[:, None] * _lengths(z)).reshape(size * len(z), -1)
        result = np.ones((count, 1 + size, len(z)))
        result[:, 1:] = (self.cell_slopes @ parts.T).reshape(count, size, len(z))
        return result

    def normal_scores(self, values: Array) -> Array:
        """The z at which each row's quantile is its value; `values` is (any number, rows)."""
        quantiles, rows = self.quantiles(SCORES), np.arange(len(self.median))
        cell = (quantiles[:, 1:-1] < values[:, :, None]).sum(axis=2)
        z = SCORES[cell] + (values - quantiles[rows, cell]) / self.cell_slopes[rows, cell]
        return np.clip(z, FINE_SCORES[0], FINE_SCORES[-1])

    def scoring(self, intervals: Array, limits: Array | None) -> tuple[Array, Array]:
        """Each row's score (rows, components) and information (rows, components, components).

        `intervals` holds the least and the greatest value that each response may stand for.
        Beyond the `limits` of a censored response, the cells count as one.
        """
        moved = self.derivatives(SCORES) * (normal_density(SCORES) / self.slopes(SCORES))[:, None]
        if limits is not None:
            ends = self.normal_scores(np.repeat(limits[:, None], len(moved), axis=1))
            moved = _merged(moved, ndtr(ends[0]), LEVELS)
            moved = _merged(moved[..., ::-1], ndtr(-ends[1]), LEVELS)[..., ::-1]
        cells = (moved.reshape(-1, len(SCORES)) @ TO_CELLS.T).reshape(*moved.shape[:2], -1)
        surplus = ndtr(SCORES / np.hypot(1, BLUR)) - _share_below(*self.normal_scores(intervals))
        return np.einsum("nkc,nc->nk", cells, surplus @ TO_CELLS.T), cells @ cells.swapaxes(1, 2)


@cache
def polynomials(count: int) -> Array:
    """(cells, count), orthonormal under a normal weight that is wide enough to see the tails."""
    root = np.sqrt(normal_density(MIDDLES / 2) / normal_density(MIDDLES / 2).sum())[:, None]
    basis, triangle = np.linalg.qr(root * np.vander(MIDDLES, count, increasing=True))
    return basis / root * np.sign(np.diag(triangle))


def _lengths(z: Array) -> Array:
    """How much of each cell lies between 0 and z, with its sign. The outer cells have no end."""
    edges = np.r_[-np.inf, SCORES[1:-1], np.inf]
    return np.clip(z[:, None], edges[:-1], edges[1:]) - np.clip(0, edges[:-1], edges[1:])


def _merged(moved: Array, hidden: Array, levels: Array) -> Array:
    """Below the `hidden` share of each row, the shares all move in proportion."""
    place = np.interp(hidden, levels, np.arange(len(levels)))
    nearness = np.maximum(1 - np.abs(np.arange(len(levels)) - place[:, None]), 0)
    at_limit, ratio = moved @ nearness[:, :, None], (levels / hidden[:, None])[:, None]
    return np.where(ratio < 1, at_limit * ratio, moved)


def _share_below(low: Array, high: Array) -> Array:
    """The chance that a blurred normal score between `low` and `high` is below each level."""
    width, table = FINE_SCORES[1] - FINE_SCORES[0], _integrals()
    ends = np.clip(np.array([low - width / 2, high + width / 2]), FINE_SCORES[0], FINE_SCORES[-1])
    place = (ends - FINE_SCORES[0]) / width
    cell = np.minimum(place.astype(np.intp), len(table) - 2)
    first, last = table[cell] + (place - cell)[:, :, None] * np.diff(table, axis=0)[cell]
    return (last - first)[:, :-1] / (last - first)[:, -1:]


@cache
def _integrals() -> Array:
    """Running integrals over z of the density times each blurred indicator, and of the density."""
    z = (FINE_SCORES[1:, None] + FINE_SCORES[:-1, None]) / 2
    parts = normal_density(z) * ndtr((np.append(SCORES, np.inf) - z) / BLUR)
    return np.cumsum(np.pad(parts, ((1, 0), (0, 0))), axis=0)
