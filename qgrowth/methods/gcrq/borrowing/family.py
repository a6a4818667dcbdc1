"""The pooled distribution: a median, and the logarithm of dQ/dz as a polynomial in z.

With Q the quantile at the normal score z,

    log dQ/dz = a_1 + a_2 P_1(z) + a_3 P_2(z) + ... + B(a_2 P_1(z)).

So a_1 is the log spread, a_2 the skewness and a_3 the weight of the tails, and the quantiles are
in order whatever the a are. The median and the a are the *components*; an array of them has a
row for each observation.

The last term is B(t) = sqrt(1 + t^2) - 1. The logarithm of a Box-Cox normal variable has
log dQ/dz = a_1 - log(1 - t), where t is linear in z, and t + B(t) agrees with that to second order.
So a skewed shape that is drawn towards a_3 = 0 is drawn towards the LMS model.

The likelihood is that of the cells between fixed normal scores, the *edges*. With p the chances
of the cells and o the shares that were observed in them, the score and the information are

    s = (dp/da)' (o - p) / p,        I = (dp/da)' diag(1 / p) (dp/da).

A row beyond the last edge counts the same however far out it lies, so an outlier's pull is bounded.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr

from qgrowth.arrays import Array, normal_density

MEDIAN, SPREAD, SKEWNESS, TAILS, FINER = range(5)

# Q is straight between these scores. They reach just past the cut-offs in clinical use.
EDGES = np.linspace(-3.5, 3.5, 21)
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
SHARES_BELOW = ndtr(EDGES)
# A row is spread over this standard deviation in z, about half a cell, so that scores are smooth.
BLUR = 0.2
# A row's z is read from this grid, whose step is far below any error of a fit.
FINE_SCORES = np.linspace(-4.5, 4.5, 1801)
# This limit only keeps the arithmetic finite.
LARGEST_LOG_SLOPE = 12.0


class Distributions:
    """The distribution of each row, from its components."""

    def __init__(self, components: Array) -> None:
        self.median = components[:, :SPREAD]
        self.polynomials = polynomials(components.shape[1] - SPREAD)
        logs = components[:, SPREAD:] @ self.polynomials.T
        self._skew = components[:, SKEWNESS, None] * self.polynomials[:, 1]
        self._bent = np.sqrt(1 + self._skew**2)
        logs += self._bent
        logs -= 1
        self.log_slopes = logs.clip(-LARGEST_LOG_SLOPE, LARGEST_LOG_SLOPE, out=logs)

    @cached_property
    def cell_slopes(self) -> Array:
        """dQ/dz between the edges: (rows, cells)."""
        return np.exp(self.log_slopes)

    def quantiles(self, z: Array) -> Array:
        """(rows, scores)"""
        return self.median + self.cell_slopes @ _lengths(z).T

    def slopes(self, z: Array) -> Array:
        """dQ/dz: (rows, scores)."""
        return np.exp(self.log_slopes @ _interpolation(z, MIDDLES).T)

    def derivatives(self, z: Array) -> Array:
        """Of the quantiles by the components: (rows, components, scores)."""
        n_rows = len(self.median)
        n_polynomials = self.polynomials.shape[1]
        by_cell = self.polynomials.T[:, None] * _lengths(z)
        by_polynomial = self.cell_slopes @ by_cell.reshape(-1, len(MIDDLES)).T
        result = np.ones((n_rows, SPREAD + n_polynomials, len(z)))
        result[:, SPREAD:] = by_polynomial.reshape(n_rows, n_polynomials, len(z))
        result[:, SKEWNESS] += (self.cell_slopes * self._bending) @ by_cell[1].T
        return result

    def normal_scores(self, values: Array) -> Array:
        """The z at which each row's quantile is its value; `values` is (any number, rows)."""
        rows = np.arange(len(self.median))
        distances = values - self.median.T
        edges = _EDGE_LENGTHS @ self.cell_slopes.T
        cell = (edges[1:-1] < distances[:, None]).sum(axis=1, dtype=np.int8)
        z = EDGES[cell] + (distances - edges[cell, rows]) / self.cell_slopes[rows, cell]
        return z.clip(FINE_SCORES[0], FINE_SCORES[-1])

    def scores(self, z: Array, limits: Array | None) -> Array:
        """Each row's score for the components: (rows, components).

        `z` holds the least and the greatest normal score that each response may stand for, or one
        row of exact ones. Beyond the `limits` of a censored response, the cells count as one.
        """
        return self._by_components(_pulls(z[0], z[-1]), limits)

    def information(self, limits: Array | None) -> Array:
        """Each row's expected information: (rows, components, components)."""
        shape = (len(_TO_CELLS), len(self.median), len(EDGES))
        by_cell = self._by_components(np.broadcast_to(_TO_CELLS[:, None], shape), limits)
        return by_cell.transpose(1, 2, 0) @ by_cell.transpose(1, 0, 2)

    def _by_components(self, pulls: Array, limits: Array | None) -> Array:
        """The chain rule, from `pulls` on the share below each edge, (..., rows, edges)."""
        if limits is not None:
            floor, ceiling = self.normal_scores(limits[:, None])
            pulls = _merged(pulls[..., ::-1], ndtr(-ceiling))[..., ::-1]
            pulls = _merged(pulls, ndtr(floor))

        # A quantile that moves changes the share below it by the density there.
        on_quantiles = np.exp(self.log_slopes @ -_AT_EDGES.T)
        on_quantiles *= _DENSITIES
        on_quantiles = on_quantiles * pulls

        # The median moves every quantile, and a cell's slope those that lie beyond it.
        on_log_slopes = on_quantiles @ _EDGE_LENGTHS
        on_log_slopes *= self.cell_slopes
        on_median = on_quantiles @ np.ones((len(EDGES), 1))
        result = np.concatenate([on_median, on_log_slopes @ self.polynomials], axis=-1)
        on_log_slopes *= self._bending
        result[..., SKEWNESS] += on_log_slopes @ self.polynomials[:, 1]
        return result

    @property
    def _bending(self) -> Array:
        """The derivative of B by its argument: (rows, cells)."""
        return self._skew / self._bent


@cache
def polynomials(count: int) -> Array:
    """(cells, count), orthonormal under a normal weight that is wide enough to see the tails."""
    weights = normal_density(MIDDLES / 2)
    root = np.sqrt(weights / weights.sum())[:, None]
    powers = np.vander(MIDDLES, count, increasing=True)
    basis, triangle = np.linalg.qr(root * powers)
    return basis / root * np.sign(np.diag(triangle))


def _lengths(z: Array) -> Array:
    """How much of each cell lies between 0 and z, with its sign. The outer cells have no end."""
    starts = np.append(-np.inf, EDGES[1:-1])
    ends = np.append(EDGES[1:-1], np.inf)
    return np.clip(z[:, None], starts, ends) - np.clip(0, starts, ends)


def _interpolation(at: Array, grid: Array) -> Array:
    """(at, grid): the weights of linear interpolation, which is level beyond the grid."""
    place = np.interp(at, grid, np.arange(len(grid)))
    return np.maximum(1 - np.abs(np.arange(len(grid)) - place[:, None]), 0)


def _merged(pulls: Array, hidden: Array) -> Array:
    """Below the `hidden` share of a row the shares move as one, so they pull at the limit."""
    ratio = SHARES_BELOW / hidden[:, None]
    is_hidden = ratio < 1
    at_limit = (pulls * (ratio * is_hidden)).sum(axis=-1, keepdims=True)
    return pulls * ~is_hidden + at_limit * _interpolation(hidden, SHARES_BELOW)


def _pulls(low: Array, high: Array) -> Array:
    """(rows, edges): the mean pull of a normal score that lies between `low` and `high`."""
    step = FINE_SCORES[1] - FINE_SCORES[0]
    first = np.rint((low - FINE_SCORES[0]) / step).astype(np.intp)
    after = np.rint((high - FINE_SCORES[0]) / step).astype(np.intp) + 1
    chances, totals = _running_pulls()
    pulls = totals.take(after, axis=0)
    pulls -= totals.take(first, axis=0)
    pulls /= (chances[after] - chances[first])[:, None]
    return pulls


@cache
def _running_pulls() -> tuple[Array, Array]:
    """Running sums over the fine scores, of their chances and of their chances times their pulls.

    A pull is the derivative of the log likelihood by the share below an edge, with its sign turned.
    """
    expected = ndtr(EDGES / np.hypot(1, BLUR))
    observed = ndtr((EDGES - FINE_SCORES[:, None]) / BLUR)
    pulls = (expected - observed) @ _TO_CELLS.T @ _TO_CELLS
    chances = normal_density(FINE_SCORES)
    totals = np.vstack([np.zeros(len(EDGES)), chances[:, None] * pulls])
    return np.append(0, chances).cumsum(), totals.cumsum(axis=0)


def _to_cells() -> Array:
    """From the shares below the edges to those of the cells, each over its standard deviation."""
    differences = np.diff(np.eye(len(EDGES)), axis=0, prepend=0, append=0)
    chances = np.diff(SHARES_BELOW, prepend=0, append=1)
    return differences / np.sqrt(chances)[:, None]


_TO_CELLS = _to_cells()
_EDGE_LENGTHS = _lengths(EDGES)
_AT_EDGES = _interpolation(EDGES, MIDDLES)
_DENSITIES = normal_density(EDGES)
