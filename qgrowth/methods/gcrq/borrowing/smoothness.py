"""The priors of the pooled distribution: what each component is drawn towards.

The median is drawn towards a parabola or a line, the spread and the shape towards constants, and
the constant shape towards the normal. Each is freer where the median moves fast. The constants here
were chosen by trial on `benchmarks.clinical` and `benchmarks.tails`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.coordinates import (
    Coordinates,
    smoothest_first,
    width_with_ties,
)
from qgrowth.methods.gcrq.borrowing.family import FINER, MEDIAN, SKEWNESS, SPREAD, TAILS
from qgrowth.methods.gcrq.borrowing.observations import Observations
from qgrowth.methods.gcrq.borrowing.priors import Penalties, Priors
from qgrowth.terms.bases import CyclicBasis, SplineBasis
from qgrowth.terms.penalties import along, null_space, roughness
from qgrowth.terms.term import Term

# The median, the spread and eight polynomials of shape, which can follow a mixture of two groups.
MOST_COMPONENTS = 10
# A wide model has fewer components, so that its parameters stay near this many.
MOST_PARAMETERS = 600
# For each direction of a smooth: the parameters of the skewness or the tails, and of a finer one.
SHAPE_WIDTH = 8
FINER_WIDTH = 5
# The median's smoothness is free to differ between the start, the middle and the end of x.
STRETCHES = 3
# A degree of freedom in the shape counts this many times, since most shapes need few.
SHAPE_COMPLEXITY = 1.2
# Slopes in the spread and the shape persist over this share of x, so that velocities are smooth.
REACH = 0.1
# Even where the median is level, it counts as travelling this share of its mean pace,
STILL_SHARE = 0.2
# and so many spreads over the whole range, which keeps noise from setting the pace.
STILL_TRAVEL = 3.0
# Where each lam starts: for the median, the spread and the shape. Starting stiff keeps the shape
# from taking up what the median and the spread have yet to find.
FIRST_LAM = (1.0, 100.0, 1000.0)
# These fixed precisions only keep a coefficient finite where no row holds it.
LOOSE = 0.5
VAGUE = 1e-6


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smooth term of the model."""

    term: Term
    to_term: Array
    """The map from the pooled columns to the term's coefficients."""
    user_specified: bool
    """Whether the user's own penalty smooths the median."""

    @property
    def directions(self) -> range:
        return range(len(self.term.splines))

    def differences(self, direction: int, order: int) -> Array:
        """The differences of the term's coefficients, as rows on the pooled columns."""
        return self._on_term[direction][order - 1] @ self.to_term

    def spaced_differences(self, direction: int, order: int, median: Array) -> Array:
        """The same, each divided by the `median`'s pace there.

        So a component may change quickly where the median does, and is steady where that is level.
        """
        return self.differences(direction, order) / self._pace(direction, order, median)

    def variation(self, direction: int, median: Array) -> Array:
        """Rows that are zero for a constant: slopes and bends, by the `median`'s travel."""
        reach = REACH * (self.term.splines[direction].size - 1)
        slopes = self.spaced_differences(direction, 1, median)
        bends = self.spaced_differences(direction, 2, median) / self._pace(direction, 2, median)
        return np.vstack([slopes, reach * bends])

    def _pace(self, direction: int, order: int, median: Array) -> Array:
        """How fast the `median` moves under each difference, relative to the mean: a column."""
        steps = np.abs(self.differences(direction, 1) @ median)
        in_steps = np.abs(self._on_term[direction][0])
        by_coefficient = steps @ in_steps / in_steps.sum(axis=0)

        in_differences = np.abs(self._on_term[direction][order - 1])
        pace = in_differences @ by_coefficient / in_differences.sum(axis=1)
        pace += STILL_SHARE * steps.mean() + STILL_TRAVEL / len(steps)
        return (pace / pace.mean())[:, None]

    @cached_property
    def _on_term(self) -> list[list[Array]]:
        """For each direction, the first, second and third differences of the coefficients."""
        sizes = [spline.size for spline in self.term.splines]
        matrices = []
        for direction, basis in enumerate(self.term.splines):
            highest = basis.core.stop - basis.core.start - 1
            plain = replace(basis, support=None)
            by_order = [roughness(plain, min(order, highest)) for order in (1, 2, 3)]
            matrices.append([along(rows, sizes, direction) for rows in by_order])
        return matrices


@dataclass(frozen=True, eq=False)
class Smoothness:
    """What can vary in a model."""

    smooths: list[Smooth]
    linear: Array
    """Rows that measure the effects of the linear terms."""

    def differences(self, order: int) -> Array:
        """Those of every smooth, along each of its directions."""
        return np.vstack([s.differences(k, order) for s in self.smooths for k in s.directions])

    def roughness(self) -> Array:
        """A penalty on every variation, for rough fits."""
        rows = np.vstack([self.differences(1), 2 * self.differences(2), self.linear])
        # A slight pull to zero settles the level of a smooth that has no rows.
        levels = np.vstack([smooth.to_term for smooth in self.smooths])
        return rows.T @ rows + 0.02 * levels.T @ levels

    def priors(self, rows: Observations, median: Array) -> Priors:
        """The priors at their starting `lam`, given the coefficients of a first `median`."""
        smooths = self.smooths
        variations = [smooth.variation(k, median) for smooth in smooths for k in smooth.directions]
        builder = _Builder(_coordinates(variations, rows.gram))
        for smooth in smooths:
            for direction in smooth.directions:
                _smooth_the_median(builder, smooth, direction, median)
                builder.estimate(smooth.spaced_differences(direction, 2, median), [SPREAD])
            builder.fix(smooth.to_term, [MEDIAN], VAGUE)
            builder.fix(smooth.to_term, range(SPREAD, builder.n_components), LOOSE)
        for variation in [*variations, self.linear]:
            builder.estimate_from(SPREAD, variation)
        builder.estimate_from(SKEWNESS, rows.mean_row[None])
        return builder.priors(rows.mean_row)


def _coordinates(variations: list[Array], gram: Array) -> Coordinates:
    """The shape keeps every linear effect, and the smoothest few directions of the smooths."""
    rows = np.vstack(variations)
    directions, shares = smoothest_first(gram, rows.T @ rows)
    n_linear = int(np.count_nonzero(shares < 1e-10))
    coarse = width_with_ties(shares, n_linear + SHAPE_WIDTH * len(variations))
    finer = width_with_ties(shares, n_linear + FINER_WIDTH * len(variations))
    widths = [coarse] * (FINER - SKEWNESS) + [finer] * (MOST_COMPONENTS - FINER)
    while len(widths) > 1 and SKEWNESS * len(gram) + sum(widths) > MOST_PARAMETERS:
        widths.pop()
    return Coordinates(directions, tuple(widths))


def _smooth_the_median(builder: _Builder, smooth: Smooth, direction: int, median: Array) -> None:
    """Second and third differences, unless that is left to the user's penalty."""
    if smooth.user_specified:
        builder.fix(smooth.differences(direction, 2), [MEDIAN], LOOSE)
        return
    builder.estimate(smooth.spaced_differences(direction, 2, median), [MEDIAN])
    third = smooth.spaced_differences(direction, 3, median)
    for share in _stretches(smooth.term.splines, len(third)):
        builder.estimate(np.sqrt(share)[:, None] * third, [MEDIAN])


def _stretches(splines: Sequence[SplineBasis], n_rows: int) -> Array:
    """Overlapping weights along a penalty's rows, which sum to one."""
    has_two_ends = len(splines) == 1 and not isinstance(splines[0], CyclicBasis)
    if not has_two_ends or n_rows < 2 * STRETCHES:
        return np.ones((1, n_rows))
    places = np.linspace(0, STRETCHES - 1, n_rows)
    distances = np.abs(places - np.arange(STRETCHES)[:, None])
    return np.maximum(1 - distances, 0)


class _Builder:
    """Collects penalties on the sum of squares of some rows times a component's coefficients."""

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates
        self.n_components = coordinates.n_components
        self.fixed = np.zeros((coordinates.size, coordinates.size))
        self.flat_places = np.arange(self.fixed.size).reshape(self.fixed.shape)
        # For each estimated penalty: its matrix's entries, their places, and its first component.
        self.entries: list[Array] = []
        self.places: list[Array] = []
        self.components: list[int] = []
        # All the rows that bear on each component.
        self.rows: list[list[Array]] = [[] for _ in range(self.n_components)]

    def fix(self, rows: Array, components: Sequence[int], precision: float) -> None:
        for k in components:
            own = self.coordinates.slices[k]
            self.fixed[own, own] += precision * self._matrix(rows, k)
            if precision > VAGUE:
                self.rows[k].append(rows)

    def estimate(self, rows: Array, components: Sequence[int]) -> None:
        """One lam for these components. Among the finer ones, the higher are held more firmly."""
        if len(rows) == 0 or len(components) == 0:
            return
        entries = []
        places = []
        for k in components:
            own = self.coordinates.slices[k]
            degree = k - SPREAD
            firmness = degree if k >= FINER else 1
            entries.append(firmness * self._matrix(rows, k))
            places.append(self.flat_places[own, own])
            self.rows[k].append(rows)
        self.entries.append(np.concatenate(entries, axis=None))
        self.places.append(np.concatenate(places, axis=None))
        self.components.append(components[0])

    def estimate_from(self, first: int, rows: Array) -> None:
        """A lam for each component from `first` on. The finer ones share one."""
        for k in range(first, min(FINER, self.n_components)):
            self.estimate(rows, [k])
        self.estimate(rows, range(FINER, self.n_components))
        self.fix(rows, range(first, self.n_components), LOOSE)

    def priors(self, mean: Array) -> Priors:
        """The priors that were collected. The last penalty on the tails is that of their `mean`."""
        coordinates = self.coordinates
        components = np.array(self.components)
        starts = np.cumsum([0, *map(len, self.entries)])
        estimated = sparse.csr_array(
            (np.concatenate(self.entries), np.concatenate(self.places), starts),
            shape=(len(components), self.fixed.size),
        )

        # The penalties on the shape's mean leave nothing of it free.
        free = np.zeros_like(self.fixed)
        for k in (MEDIAN, SPREAD):
            own = coordinates.slices[k]
            directions = null_space(np.vstack(self.rows[k]))
            free[own, own] = directions @ directions.T

        mean_tails = np.zeros(coordinates.size)
        on_mean_tails = np.zeros(len(components), dtype=bool)
        if self.n_components > TAILS:
            mean_tails[coordinates.slices[TAILS]] = mean @ coordinates.bases[TAILS]
            on_mean_tails[np.flatnonzero(components == TAILS)[-1]] = True

        complexity = np.where(components > SPREAD, SHAPE_COMPLEXITY, 1.0)
        penalties = Penalties(
            coordinates,
            self.fixed,
            estimated,
            components,
            complexity,
            mean_tails,
            on_mean_tails,
            free,
        )
        return Priors(penalties, np.array(FIRST_LAM)[np.minimum(components, SKEWNESS)])

    def _matrix(self, rows: Array, component: int) -> Array:
        on_parameters = rows @ self.coordinates.bases[component]
        return on_parameters.T @ on_parameters
