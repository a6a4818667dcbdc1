"""The priors of the pooled distribution: what each component is drawn towards.

The median is drawn towards a parabola or a line, the spread and the shape towards constants, and
the constant shape towards the normal. The constants here were chosen by trial on
`benchmarks.clinical` and `benchmarks.tails`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.coordinates import (
    Coordinates,
    smoothest_first,
    width_with_ties,
)
from qgrowth.methods.gcrq.borrowing.family import FINER, MEDIAN, SKEWNESS, SPREAD, TAILS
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
# Where each lam starts: for the median, the spread and the shape.
FIRST_LAM = (1.0, 30.0, 300.0)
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
        basis = self.term.splines[direction]
        order = min(order, basis.core.stop - basis.core.start - 1)
        rows = roughness(replace(basis, support=None), order)
        sizes = [spline.size for spline in self.term.splines]
        return along(rows, sizes, direction) @ self.to_term

    def variation(self, direction: int) -> Array:
        """Rows that are zero for a constant: first differences, with enough of the second."""
        reach = REACH * (self.term.splines[direction].size - 1)
        return np.vstack([self.differences(direction, 1), reach * self.differences(direction, 2)])


def smoothness_priors(smooths: list[Smooth], linear: Array, mean: Array, gram: Array) -> Priors:
    """The priors, at their starting `lam`.

    `linear` holds rows that measure the effects of the linear terms. `mean` is the design's mean
    row, and `gram` its cross-product.
    """
    variations = [smooth.variation(k) for smooth in smooths for k in smooth.directions]
    builder = _Builder(_coordinates(variations, gram))
    for smooth in smooths:
        for direction in smooth.directions:
            _smooth_the_median(builder, smooth, direction)
            builder.estimate(smooth.differences(direction, 2), [SPREAD])
        builder.fix(smooth.to_term, [MEDIAN], VAGUE)
        builder.fix(smooth.to_term, range(SPREAD, builder.n_components), LOOSE)
    for rows in [*variations, linear]:
        builder.estimate_from(SPREAD, rows)
    builder.estimate_from(SKEWNESS, mean[None])
    return builder.priors(mean)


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


def _smooth_the_median(builder: _Builder, smooth: Smooth, direction: int) -> None:
    """Second and third differences, unless that is left to the user's penalty."""
    second = smooth.differences(direction, 2)
    if smooth.user_specified:
        builder.fix(second, [MEDIAN], LOOSE)
        return
    builder.estimate(second, [MEDIAN])
    third = smooth.differences(direction, 3)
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
