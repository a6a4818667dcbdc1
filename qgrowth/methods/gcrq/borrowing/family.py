"""The pooled distribution: a median, and the logarithm of dQ/dz as a polynomial in z.

With Q the quantile at the normal score z,

    log dQ/dz = a_1 + B(t) + a_3 P_2(z) + a_4 P_3(z) + ...,   t = a_2 P_1(z) (1 + STRETCH a_3 z^2).

So a_1 is the log spread, a_2 the skewness and a_3 the weight of the tails, and the quantiles are
in order whatever the a are. The median and the a are the *components*; an array of them has a
row for each observation.

The logarithm of a Box-Cox normal variable has log dQ/dz = a_1 - log(1 - t), with t linear in z.
B(t) = t + sqrt(1 + t^2) - 1 agrees with that to second order, and is defined for every t. So a
shape whose higher components are drawn to zero is drawn to the LMS model, or with heavy tails to a
Box-Cox t.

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
# Heavy tails stretch z in the skewness by 1 + STRETCH a_3 z^2. Student's t has 1 / 9 to first
# order, and more far out. Chosen by trial on a Box-Cox t.
STRETCH = 1 / 6
# This limit only keeps the arithmetic finite.
LARGEST_LOG_SLOPE = 12.0


class Distributions:
    """The distribution of each row, from its components.

    Arrays over the cells or the edges have the rows as their last axis, along which numpy is fast.
    """

    def __init__(self, components: Array) -> None:
        self.median = components[:, MEDIAN]
        self.polynomials = polynomials(components.shape[1] - SPREAD).copy()
        self.polynomials[:, SKEWNESS - SPREAD] = 0
        self.skewness = components[:, SKEWNESS]
        self.tails = np.zeros(len(components))
        if components.shape[1] > TAILS:
            self.tails = components[:, TAILS]

        # The skewness acts through t, and the other components through their polynomials.
        products = np.array([self.skewness, self.skewness * self.tails])
        self._t = _skew_polynomials() @ products
        self._root = np.sqrt(1 + self._t**2)
        logs = self.polynomials @ components[:, SPREAD:].T
        logs += self._t
        logs += self._root
        logs -= 1
        self.log_slopes = logs.clip(-LARGEST_LOG_SLOPE, LARGEST_LOG_SLOPE, out=logs)

    @cached_property
    def cell_slopes(self) -> Array:
        """dQ/dz between the edges: (cells, rows)."""
        return np.exp(self.log_slopes)

    def quantiles(self, z: Array) -> Array:
        """(rows, scores)"""
        above_median = _lengths(z) @ self.cell_slopes
        return (self.median + above_median).T

    def slopes(self, z: Array) -> Array:
        """dQ/dz: (rows, scores)."""
        return np.exp(_interpolation(z, MIDDLES) @ self.log_slopes).T

    def derivatives(self, z: Array) -> Array:
        """Of the quantiles by the components: (rows, components, scores)."""
        # A quantile is the median plus a sum over cells of a length times a slope.
        on_median = np.ones((len(z), 1, len(self.median)))
        on_log_slopes = _lengths(z)[:, :, None] * self.cell_slopes
        return self._on_components(on_median, on_log_slopes).T

    def normal_scores(self, values: Array) -> Array:
        """The z at which each row's quantile is its value; `values` is (any number, rows)."""
        rows = np.arange(len(self.median))
        distances = values - self.median
        edges = _EDGE_LENGTHS @ self.cell_slopes
        passed = edges[1:-1] < distances[:, None]
        cell = passed.sum(axis=1, dtype=np.int8).astype(np.intp)
        into_cell = distances - edges[cell, rows]
        z = EDGES[cell] + into_cell / self.cell_slopes[cell, rows]
        return z.clip(FINE_SCORES[0], FINE_SCORES[-1])

    def scores(self, z: Array, limits: Array | None) -> Array:
        """Each row's score for the components: (rows, components).

        `z` holds the least and the greatest normal score that each response may stand for, or one
        row of exact ones. Beyond the `limits` of a censored response, the cells count as one.
        """
        return self._by_components(_pulls(z), limits).T

    def information(self, limits: Array | None) -> Array:
        """Each row's expected information: (rows, components, components)."""
        one_cell_each = _TO_CELLS[:, :, None]
        by_cell = self._by_components(one_cell_each, limits).transpose(2, 1, 0).copy()
        return by_cell @ by_cell.swapaxes(1, 2)

    def _by_components(self, pulls: Array, limits: Array | None) -> Array:
        """The chain rule, from `pulls` on the share below each edge, (..., edges, rows)."""
        if limits is not None:
            floor, ceiling = self.normal_scores(limits[:, None])
            from_above = _merged(np.flip(pulls, axis=-2), ndtr(-ceiling))
            pulls = _merged(np.flip(from_above, axis=-2), ndtr(floor))

        # A quantile that moves changes the share below it by the density there.
        on_quantiles = pulls * self._densities()

        # The median moves every quantile, and a cell's slope those that lie beyond it.
        on_median = on_quantiles.sum(axis=-2, keepdims=True)
        on_log_slopes = _EDGE_LENGTHS.T @ on_quantiles
        on_log_slopes *= self.cell_slopes
        return self._on_components(on_median, on_log_slopes)

    def _on_components(self, on_median: Array, on_log_slopes: Array) -> Array:
        """The chain rule's last step, from (..., 1, rows) and (..., cells, rows)."""
        result = np.concatenate([on_median, self.polynomials.T @ on_log_slopes], axis=-2)
        on_t = on_log_slopes * (1 + self._t / self._root)
        on_skewness, on_product = np.moveaxis(_skew_polynomials().T @ on_t, -2, 0)
        result[..., SKEWNESS, :] = on_skewness + on_product * self.tails
        if result.shape[-2] > TAILS:
            result[..., TAILS, :] += on_product * self.skewness
        return result

    def _densities(self) -> Array:
        """(edges, rows), with the geometric mean of the slopes on the two sides of each edge."""
        slopes = np.empty((len(EDGES), len(self.median)))
        slopes[[0, -1]] = self.cell_slopes[[0, -1]]
        np.sqrt(self.cell_slopes[:-1] * self.cell_slopes[1:], out=slopes[1:-1])
        return np.divide(_NORMAL_DENSITIES[:, None], slopes, out=slopes)


@cache
def polynomials(count: int) -> Array:
    """(cells, count), orthonormal under a normal weight that is wide enough to see the tails."""
    weights = normal_density(MIDDLES / 2)
    root = np.sqrt(weights / weights.sum())[:, None]
    powers = np.vander(MIDDLES, count, increasing=True)
    basis, triangle = np.linalg.qr(root * powers)
    return basis / root * np.sign(np.diag(triangle))


@cache
def _skew_polynomials() -> Array:
    """(cells, 2): what multiplies a_2 in t, and what multiplies a_2 a_3."""
    first = polynomials(2)[:, 1]
    return np.column_stack([first, first * MIDDLES**2 * STRETCH])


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
    ratio = SHARES_BELOW[:, None] / hidden
    is_hidden = ratio < 1
    at_limit = (pulls * (ratio * is_hidden)).sum(axis=-2, keepdims=True)
    nearness = _interpolation(hidden, SHARES_BELOW).T
    return pulls * ~is_hidden + at_limit * nearness


def _pulls(z: Array) -> Array:
    """(edges, rows): the pull of each exact normal score, or the mean pull between two."""
    step = FINE_SCORES[1] - FINE_SCORES[0]
    places = np.rint((z - FINE_SCORES[0]) / step).astype(np.intp)
    if len(z) == 1:
        return _fine_pulls().take(places[0], axis=1)

    first = places[0]
    after = places[1] + 1
    chances, totals = _running_pulls()
    pulls = totals.take(after, axis=1)
    pulls -= totals.take(first, axis=1)
    pulls /= chances[after] - chances[first]
    return pulls


@cache
def _fine_pulls() -> Array:
    """(edges, fine scores): minus the log likelihood's derivative by the share below an edge."""
    expected = ndtr(EDGES / np.hypot(1, BLUR))
    observed = ndtr((EDGES[:, None] - FINE_SCORES) / BLUR)
    return _TO_CELLS.T @ _TO_CELLS @ (expected[:, None] - observed)


@cache
def _running_pulls() -> tuple[Array, Array]:
    """Running sums from 0 over the fine scores: of their chances, and of chances times pulls."""
    chances = normal_density(FINE_SCORES)
    totals = np.pad(chances * _fine_pulls(), ((0, 0), (1, 0)))
    return np.append(0, chances).cumsum(), totals.cumsum(axis=1)


def _to_cells() -> Array:
    """From the shares below the edges to those of the cells, each over its standard deviation."""
    differences = np.diff(np.eye(len(EDGES)), axis=0, prepend=0, append=0)
    chances = np.diff(SHARES_BELOW, prepend=0, append=1)
    return differences / np.sqrt(chances)[:, None]


_TO_CELLS = _to_cells()
_EDGE_LENGTHS = _lengths(EDGES)
_NORMAL_DENSITIES = normal_density(EDGES)
