"""The fewest bands with round ends whose limits stay close to the curves.

The range is cut into *cells* at round ages, and a band is a run of cells. Dynamic programming
finds the best of all such partitions. In order of importance, it is the one with

1. the least excess over the tolerance, which is none unless a single cell has some;
2. the fewest bands;
3. the roundest ends;
4. the least sum of squared departures.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy import special

from qgrowth.arrays import Array, evenly_spread
from qgrowth.references.intervals.ages import Ages
from qgrowth.references.intervals.groups import Group
from qgrowth.references.intervals.mixture import Mixture, distance
from qgrowth.references.intervals.round_numbers import (
    is_multiple,
    multiples,
    round_steps,
    unroundness,
)

# What counts as round is a convention. The cells start as the smallest power of ten that gives no
# more than this many, so that a whole life is cut at whole years,
MOST_FIRST_CELLS = 125
# and they start as whole numbers in any range that is at least this wide.
WHOLE_RANGE = 5
# A cell that is too wide by itself is cut, down to this share of its first width.
FINEST_SHARE = 1e-3
# These two limits keep a search within seconds.
MOST_CELLS = 500
TRIAL_LIMITS = 1500
# An excess is counted in whole units of this much z, so that rounding error breaks no tie.
EXCESS_UNIT = 1e-3


def fewest_bands(
    group: Group, start: float, end: float, tau: Array, tolerance: float
) -> tuple[Array, Mixture]:
    """The edges of the best bands from `start` to `end`, and the mixture that judged them."""
    edges, mixture = _cells(group, start, end, tau, tolerance)
    filled = np.flatnonzero(mixture.band_weights(edges))
    if not len(filled):
        return edges[[0, -1]], mixture
    chosen = _best_edges(mixture, edges, tolerance)

    # An outer band that fails may do so only at ages that nobody has. It then starts, or ends,
    # with its people.
    fails = _departures(mixture, chosen[:-1], chosen[1:]) > tolerance
    first = filled[0] if fails[0] else 0
    stop = filled[-1] + 2 if fails[-1] else len(edges)
    if stop - first < len(edges):
        chosen = _best_edges(mixture, edges[first:stop], tolerance)
    return group.ages.drawn_in(chosen), mixture


def _best_edges(mixture: Mixture, edges: Array, tolerance: float) -> Array:
    """The best partition of the cells between the `edges`."""
    cumulative = np.append(0, np.cumsum(mixture.band_weights(edges) > 0))
    has_people = cumulative[None, :] > cumulative[:, None]
    departures = _estimated_departures(mixture, edges)
    departures[~has_people] = np.inf

    # The estimates err on the low side. So measure the chosen bands exactly, and choose again
    # until none of them turns out to be worse than the tolerance allows.
    measured = np.zeros(departures.shape, dtype=bool)
    edge_costs = unroundness(edges)
    while True:
        chosen = _best_partition(departures, edge_costs, tolerance)
        is_new = ~measured[chosen[:-1], chosen[1:]]
        first = chosen[:-1][is_new]
        last = chosen[1:][is_new]
        exact = _departures(mixture, edges[first], edges[last])
        if not (exact > tolerance).any():
            return edges[chosen]
        measured[first, last] = True
        departures[first, last] = np.where(exact > tolerance, exact, departures[first, last])


def _departures(mixture: Mixture, starts: Array, ends: Array) -> Array:
    if not len(starts):
        return np.empty(0)
    return mixture.departures(starts, ends, mixture.limits(starts, ends))


def _cells(
    group: Group, start: float, end: float, tau: Array, tolerance: float
) -> tuple[Array, Mixture]:
    """Round ages, which lie closer together where the curves are too steep for the first step."""
    edges = np.array([start, end])
    too_wide = np.array([[start, end]])
    for step in _steps(group.ages, end - start):
        inner = np.concatenate([multiples(step, low, high) for low, high in too_wide])
        finer = np.union1d(edges, inner[(start < inner) & (inner < end)])
        if len(finer) > MOST_CELLS:
            break
        edges = finer
        mixture = group.mixture(edges, tau)

        cells = np.column_stack([edges[:-1], edges[1:]])[mixture.band_weights(edges) > 0]
        too_wide = cells[_departures(mixture, cells[:, 0], cells[:, 1]) > tolerance]
        if not len(too_wide):
            break
    return edges, mixture


def _steps(ages: Ages, width: float) -> list[float]:
    """The widths of the cells, from the first to the finest."""
    first = 10.0 ** math.ceil(math.log10(width / MOST_FIRST_CELLS))
    if width >= WHOLE_RANGE:
        first = max(first, 1.0)
    steps = round_steps(first, first * FINEST_SHARE)
    if not ages.step:
        return steps
    # An end between two recorded ages would mean the same as one at the next.
    coarser = [step for step in steps if step > ages.step and is_multiple(step, ages.step)]
    return [*coarser, ages.step]


def _estimated_departures(mixture: Mixture, edges: Array) -> Array:
    """The departure of the band between any two edges, from a table of trial limits."""
    count = len(edges)
    totals = mixture.band_weights(edges)
    departures = np.zeros((count, count))
    for side, tau in enumerate(mixture.tau):
        below, cell_departures = _trial_table(mixture, edges, side)
        for first in range(count - 1):
            # Each row is a band from this edge to a later one.
            band_below = np.cumsum(below[first:], axis=0)
            band_totals = np.cumsum(totals[first:])
            worst = np.maximum.accumulate(cell_departures[first:], axis=0)

            # Its limit lies between two trials. Take the one that departs less.
            n_short = np.count_nonzero(band_below < tau * band_totals[:, None], axis=1)
            either = np.clip(n_short[:, None] - [1, 0], 0, below.shape[1] - 1)
            estimates = np.take_along_axis(worst, either, axis=1).min(axis=1)
            later = departures[first, first + 1 :]
            np.maximum(later, estimates, out=later)
    return departures


def _trial_table(mixture: Mixture, edges: Array, side: int) -> tuple[Array, Array]:
    """For each cell and trial value of one limit: the weight below it, and its departure."""
    # The trials follow the curve's own values, so they are close together wherever it is flat.
    own = np.unique(mixture.curves[:, side])
    places = np.linspace(0, len(own) - 1, TRIAL_LIMITS)
    between = np.interp(places, np.arange(len(own)), own)
    trials = np.union1d(between, own[evenly_spread(TRIAL_LIMITS // 3, len(own))])
    under, over = mixture.around(trials)

    below = np.zeros((len(edges) - 1, len(trials)))
    departures = np.zeros_like(below)
    first_nodes = np.searchsorted(mixture.ages, edges)
    for cell, (first, stop) in enumerate(pairwise(first_nodes)):
        for node in range(first, stop):
            below[cell] += mixture.weights[node] * special.ndtr(mixture.scores_at(node, trials))
            least = mixture.scores_at(node, under)
            most = mixture.scores_at(node, over)
            distances = distance(least, most, mixture.targets[side])
            departures[cell] = np.maximum(departures[cell], distances)
    return below, departures


def _best_partition(departures: Array, edge_costs: Array, tolerance: float) -> Array:
    """The positions of the chosen edges. A band that is not allowed has an infinite departure."""
    count = len(departures)
    # The four costs of the best partition up to each edge, and where its last band starts.
    costs = np.zeros((4, count))
    previous = np.zeros(count, dtype=np.intp)
    for last in range(1, count):
        own = departures[:last, last]
        # An excess counts once for each cell, so that a band which has one stays narrow.
        n_cells = last - np.arange(last)
        excess = np.ceil(np.maximum(own - tolerance, 0) / EXCESS_UNIT) * n_cells
        totals = costs[:, :last] + np.array([excess, np.ones(last), edge_costs[:last], own**2])
        previous[last] = np.lexsort(totals[::-1])[0]
        costs[:, last] = totals[:, previous[last]]

    chosen = [count - 1]
    while chosen[-1] > 0:
        chosen.append(int(previous[chosen[-1]]))
    return np.array(chosen[::-1])
