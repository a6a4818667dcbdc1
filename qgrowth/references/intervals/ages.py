"""The ages of the people in one group: a fit's rows, or else what a chart remembers of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import SLACK
from qgrowth.curves.support.axes import CELLS_PER_VALUE, NumberAxis
from qgrowth.formula import Columns, Sample
from qgrowth.references.intervals.round_numbers import is_multiple, multiples, round_steps, roundest

# The constants here are conventions. The curves are evaluated at this many evenly spaced ages,
EVEN_NODES = 400
# and at these further shares of the range, since they change fastest just after birth.
EARLY_NODES = np.geomspace(1e-5, 0.05, 60)
# Ages that are recorded in no more steps than this, such as whole years, are taken one by one.
MOST_RECORDED_STEPS = 500
RECORDED_DIGITS = (5, 2.5, 2, 1)
# A file's ages were recorded in steps if they take at least this share of the possible values.
FILLED_SHARE = 2 / 3
# To be round, the outermost ends may move by this share of the range.
END_ALLOWANCE = 0.01
# Nor may an outer band pass the range by more than this share of its width within it.
BAND_ALLOWANCE = 0.25


@dataclass(frozen=True, eq=False)
class Ages(ABC):
    """A distribution of ages from `low` to `high`."""

    low: float
    high: float
    step: float
    """The step in which they are recorded, such as 1 for completed years; 0 if they are exact."""

    @abstractmethod
    def weights(self, nodes: Array) -> Array:
        """The weight of the people at or around each node."""

    @abstractmethod
    def exact_ends(self) -> tuple[float, float]:
        """`outer_ends`, for ages that are exact."""

    def outer_ends(self) -> tuple[float, float]:
        """Where the first band starts and the last ends. A band does not include its end."""
        if not self.step:
            return self.exact_ends()
        recorded = multiples(self.step, self.low, self.high + self.step)
        return float(recorded[0]), float(recorded[-1])

    def drawn_in(self, edges: Array) -> Array:
        """The edges, with a narrow outer band kept from reaching far past the range.

        A band is narrow because the curves are steep, so its limits would not hold out there.
        """
        if self.step:
            return edges
        edges = edges.copy()
        earliest = self.low - BAND_ALLOWANCE * (edges[1] - self.low)
        if edges[0] < earliest < self.low:
            edges[0] = roundest(earliest, self.low)
        latest = self.high + BAND_ALLOWANCE * (self.high - edges[-2])
        if self.high < latest < edges[-1]:
            edges[-1] = roundest(np.nextafter(self.high, np.inf), latest)
        return edges

    def narrowed_to(self, own: Array) -> Ages:
        """All groups share their outer ends, unless a group's `own` ages fall clearly short."""
        if not self.step and np.ptp(own) == 0:
            return self
        allowed = SLACK * (self.high - self.low)
        low = own.min() if own.min() > self.low + allowed else self.low
        high = own.max() if own.max() < self.high - allowed else self.high
        return replace(self, low=float(low), high=float(high))

    def nodes(self, edges: Array) -> Array:
        """The ages at which the curves are evaluated, for bands that end at some of the `edges`."""
        if self.step:
            return multiples(self.step, self.low, self.high)
        even = np.linspace(self.low, self.high, EVEN_NODES)
        early = self.low + (self.high - self.low) * EARLY_NODES
        # A node at each side of an edge keeps the people of two bands apart.
        nodes = np.concatenate([even, early, edges, np.nextafter(edges, -np.inf)])
        return np.unique(nodes[(self.low <= nodes) & (nodes <= self.high)])


@dataclass(frozen=True, eq=False)
class SampledAges(Ages):
    """The ages of some rows of a fit."""

    sample: Sample
    rows: Array
    values: Array

    def weights(self, nodes: Array, counts: Array | None = None) -> Array:
        """`counts` are factors on the weights of all the fit's rows, as in a replicate."""
        weights = self.sample.sampling.relative_weights[self.rows]
        if counts is not None:
            weights = weights * counts[self.rows]

        # A row between two nodes is shared between them, so that its age is kept on average.
        places = np.interp(self.values, nodes, np.arange(len(nodes)))
        if self.step:
            places = np.round(places)
        below = np.floor(places).astype(np.intp)
        share_above = places - below
        totals = np.bincount(below, weights * (1 - share_above), len(nodes) + 1)
        totals += np.bincount(below + 1, weights * share_above, len(nodes) + 1)
        return totals[:-1]

    def exact_ends(self) -> tuple[float, float]:
        allowed = END_ALLOWANCE * (self.high - self.low)
        past_oldest = np.nextafter(self.values.max(), np.inf)
        start = roundest(self.low - allowed, min(self.low + allowed, self.values.min()))
        end = roundest(max(self.high - allowed, past_oldest), self.high + allowed)
        return start, end


@dataclass(frozen=True, eq=False)
class RememberedAges(Ages):
    """Ages that are spread evenly between some of their quantiles."""

    quantiles: Array
    shares: Array
    tabulated: bool

    def weights(self, nodes: Array) -> Array:
        # Each node stands for the ages that are nearer to it than to any other.
        middles = (nodes[1:] + nodes[:-1]) / 2
        limits = np.concatenate([[nodes[0] - self.step / 2], middles, [nodes[-1] + self.step / 2]])
        quantiles = self.quantiles.copy()
        quantiles[[0, -1]] = min(limits[0], quantiles[0]), max(limits[-1], quantiles[-1])
        return np.diff(np.interp(limits, quantiles, self.shares))

    def exact_ends(self) -> tuple[float, float]:
        # The range of a table is exact, but for the rounding of its printed ages.
        share = END_ALLOWANCE**2 if self.tabulated else END_ALLOWANCE
        allowed = share * (self.high - self.low)
        start = roundest(self.low - allowed, self.low + allowed)
        end = roundest(self.high - allowed, self.high + allowed)
        return start, end


def charted_range(curves: Curves, variable: str) -> tuple[float, float]:
    """The nominal range of a covariate, except that an end with outliers stops short of them."""
    known = curves.layout.covariates[variable]
    low, high = curves.support.range(known)
    bulk_low, bulk_high = curves.support.bulk(known)
    if bulk_low != known.low:
        low = bulk_low
    if bulk_high != known.high:
        high = bulk_high
    return low, high


def sampled_ages(curves: Curves, sample: Sample, variable: str, members: Array) -> Ages | None:
    """The ages of the rows that are `members` of a group, or None if there are none."""
    low, high = charted_range(curves, variable)
    ages = sample.columns[variable]
    charted = (low <= ages) & (ages <= high)
    rows = np.flatnonzero(members & charted)
    if not len(rows):
        return None
    step = _recorded_step(np.unique(ages[charted]))
    if step:
        low = ages[charted].min()
        high = ages[charted].max()
    pooled = SampledAges(float(low), float(high), step, sample, rows, ages[rows])
    return pooled.narrowed_to(ages[rows])


def remembered_ages(curves: Curves, variable: str, one_row: Columns, n_rows: int) -> Ages:
    """The ages of a group without rows. They are even, unless the chart knows their quantiles."""
    known = curves.layout.covariates[variable]
    low, high = charted_range(curves, variable)
    (own_low,), (own_high,) = curves.reach(variable, one_row)
    if own_low != known.low:
        low = max(low, own_low)
    if own_high != known.high:
        high = min(high, own_high)

    quantiles = np.array([low, high], dtype=float)
    shares = np.array([0.0, 1.0])
    step = 0.0
    axis = curves.support.axes.get(variable)
    if variable in curves.support.whole_values and not curves.support.tabulated:
        step = _recorded_step(curves.support.whole_values[variable])
    elif isinstance(axis, NumberAxis):
        # The inner knots are the means of blocks of equally many rows.
        n_blocks = max(len(axis.knots) - 2, 0)
        quantiles = axis.knots
        shares = np.concatenate([[0], (np.arange(n_blocks) + 0.5) / max(n_blocks, 1), [1]])
        step = _remembered_step(axis, n_rows)

    if step:
        recorded = multiples(step, max(low, known.low), min(high, known.high))
        low = recorded[0]
        high = recorded[-1]
    tabulated = curves.support.tabulated
    return RememberedAges(float(low), float(high), step, quantiles, shares, tabulated)


def _possible_steps(width: float) -> list[float]:
    return round_steps(width, width / MOST_RECORDED_STEPS, RECORDED_DIGITS)


def _recorded_step(distinct: Array) -> float:
    """The largest round step that divides all the ages, or 0 if there is none."""
    for step in _possible_steps(np.ptp(distinct) or 1.0):
        if is_multiple(distinct, step).all():
            return step
    return 0.0


def _remembered_step(axis: NumberAxis, n_rows: int) -> float:
    """The same step, judged by the ends of the range and the number of distinct ages."""
    n_steps = math.ceil(axis.most_cells / CELLS_PER_VALUE)
    has_many_ties = n_rows >= 2 * n_steps
    if not has_many_ties:
        return 0.0
    ends = axis.knots[[0, -1]]
    for step in _possible_steps(np.ptp(ends) or 1.0):
        n_possible = len(multiples(step, *ends)) - 1
        if FILLED_SHARE * n_possible <= n_steps <= n_possible and is_multiple(ends, step).any():
            return step
    return 0.0
