"""The distribution of a fitted chart: its curves and its lines, joined against the normal score."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import CovariateRows
from qgrowth.curves.curves import Curves, ModelDistribution
from qgrowth.scores import smooth_in_tau
from qgrowth.scores.blocks import Block, blocks
from qgrowth.scores.centiles import to_fitting_scale
from qgrowth.scores.lines import Lines
from qgrowth.scores.quantile_function import middle_score

LARGEST = np.finfo(float).max


class LineDistribution(ModelDistribution):
    """It is given its lines, or a function that makes them when they are first needed."""

    def __init__(
        self, lines: Lines | Callable[[], Lines], people: float, borrowed: bool = False
    ) -> None:
        self._lines = lines
        self.people = people
        self.borrowed = borrowed

    @property
    def lines(self) -> Lines:
        lines = self._lines
        if not isinstance(lines, Lines):
            lines = lines()
            self._lines = lines
        return lines

    def __reduce__(self) -> tuple[Any, ...]:
        # The function holds the training rows, which a chart derived from a fit must not pass on.
        return LineDistribution, (self.lines, self.people, self.borrowed)

    def estimated_range(self, curves: Curves) -> tuple[float, float]:
        if self.borrowed:
            return -np.inf, np.inf
        return super().estimated_range(curves)

    def values(self, curves: Curves, located: CovariateRows, z: Array) -> Array:
        values = fitting_values(curves, located, z)
        values[located.usable] = curves.response.back(values[located.usable])
        return values

    def scores(
        self, curves: Curves, located: CovariateRows, y: Array
    ) -> tuple[Array, Array, Array]:
        score = _scores_of_steps if curves.response.step else _exact_scores
        z = np.full(len(y), np.nan)
        beyond = np.zeros(len(y), dtype=bool)
        tied = np.zeros(len(y), dtype=bool)
        for block in blocks(curves, self.lines, located):
            rows = block.rows
            with np.errstate(over="ignore", invalid="ignore"):
                z[rows], beyond[rows], tied[rows] = score(curves, block, y[rows])
        return np.clip(z, -LARGEST, LARGEST), beyond, tied


def fitting_values(
    curves: Curves, located: CovariateRows, z: Array, *, quiet: bool = False
) -> Array:
    """The values at `z` on the fitting scale. `quiet` leaves out the warning of crossed curves."""
    distribution = curves.distribution
    assert isinstance(distribution, LineDistribution)
    values = np.full((len(located.usable), z.shape[-1]), np.nan)
    for block in blocks(curves, distribution.lines, located, quiet):
        wanted = z[:, None] if z.ndim == 1 else z[block.rows].T
        found = block.function.values(wanted)
        if curves.tau_spline is not None:
            found = smooth_in_tau.own_values(curves.tau_spline, block, wanted, found)
        values[block.rows] = found.T
    return values


def _exact_scores(curves: Curves, block: Block, y: Array) -> tuple[Array, Array, Array]:
    y = to_fitting_scale(curves.response, y)
    z, tied = block.function.scores(y)
    lowest, highest = block.outermost
    tolerance = block.function.tolerance
    beyond = (y < lowest - tolerance) | (y > highest + tolerance)
    if curves.tau_spline is not None:
        between = ~(beyond | tied | np.isnan(y))
        z = smooth_in_tau.own_scores(curves.tau_spline, block, y, z, between)
    return z, beyond, tied


def _scores_of_steps(curves: Curves, block: Block, y: Array) -> tuple[Array, Array, Array]:
    """A count or a rounded value scores the middle centile of the interval that it stands for."""
    response = curves.response

    def scores_at_ends(recorded: Array) -> list[Array]:
        ends = [to_fitting_scale(response, end) for end in response.interval(recorded)]
        return [block.function.interpolated(end)[0] for end in ends]

    # The least and the greatest possible value stand for the whole tail beyond them.
    floor, ceiling = response.limits
    allowed = np.clip(y, floor, ceiling)
    low, high = scores_at_ends(allowed)
    least = np.where(allowed <= floor, -np.inf, low)
    most = np.where(allowed >= ceiling, np.inf, high)
    z = middle_score(least, most)

    # An impossible value goes on from the nearest possible one, so that scores still increase.
    given_low, given_high = scores_at_ends(y)
    z = np.where(y < floor, z + given_low - low, z)
    z = np.where(y > ceiling, z + given_high - high, z)

    lowest, highest = response.back(block.outermost)
    return z, (y < lowest) | (y > highest), ~np.isnan(z)
