"""Making a chart's lines: propose them, then move them as little as the restrictions allow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import Array, location_and_spread, weighted_quantile
from qgrowth.curves.curves import Curves
from qgrowth.formula import Sample
from qgrowth.scores import borrowed_lines, tail_rule
from qgrowth.scores.censoring import bound_slopes
from qgrowth.scores.distribution import LineDistribution
from qgrowth.scores.lines import Lines, added_scores, attainable, own_levels, sign_of
from qgrowth.scores.tail_rule import TrainingRows
from qgrowth.terms.term import column_slices, design_matrix

# The slope of a model that is smooth in tau passes into its tail's over about this much of z.
JOIN = 0.25
# A slope in z is measured over a step that balances rounding against curvature.
SLOPE_STEP = 1e-5
# The narrow spread is this share of that at the narrowest tenth of the rows: a convention, low
# enough that it does not act where the curves are in sight.
NARROW_SHARE = 0.5
NARROW_ROWS = 0.1


class Restrictor(Protocol):
    """What moves lines onto a model's shapes and constraints. Charts come first in its arrays."""

    def restricted(
        self, own_z: Array, own: Array, z: Array, proposed: Array, weights: Array
    ) -> Array:
        """The curves nearest to those `proposed` at `z` that keep their order among the `own`.

        Distance is the sum of squares at the training rows, with these `weights`.
        """


class PooledLines(Protocol):
    """The pooled distribution as curves of the model, at the fitted z and then the added ones."""

    @property
    def coefs(self) -> Array:
        """(coefficients, scores)"""

    def refit(self, counts: Array) -> Array:
        """Those of the estimate's own `refit`: (fits, coefficients, scores)."""

    def replicate(self, counts: Array) -> Array:
        """Those of the estimate's own `replicate`."""


@dataclass(frozen=True, eq=False)
class LineMaker:
    """Makes the lines of a fit, and those of its refits and replicates."""

    curves: Curves
    sample: Sample
    restrictor: Restrictor | None = None
    """None if the model asks only for order, which the lines can keep row by row."""
    pooled: PooledLines | None = None
    """Set if the fit borrows."""

    def chart(self) -> Curves:
        """The curves with their distribution. Its lines wait until a score or a file needs them."""
        borrowed = self.pooled is not None
        if len(own_levels(self.curves)) < 2 and not borrowed:
            return self.curves
        # A copy does the work, so that the design which it builds is freed when it is done.
        people = self.sample.sampling.effective_size
        distribution = LineDistribution(replace(self).lines, people, borrowed)
        return replace(self.curves, distribution=distribution)

    def lines(self) -> Lines:
        counts = np.ones((1, len(self.sample.y)))
        pooled = None if self.pooled is None else self.pooled.coefs[None]
        return self._lines([self.curves], counts, pooled, None)[0]

    # The charts of other fits, whose rows had their weights multiplied by `counts`. Their `coefs`
    # are (charts, coefficients, tau). If only the values at some scores will be read, those are
    # given as `near`, and the other lines are left out.

    def refits(self, coefs: Array, counts: Array) -> list[Curves]:
        pooled = None if self.pooled is None else self.pooled.refit(counts)
        return self._charts(coefs, counts, pooled, None)

    def replicates(self, coefs: Array, counts: Array, near: Array) -> list[Curves]:
        pooled = None if self.pooled is None else self.pooled.replicate(counts)
        return self._charts(coefs, counts, pooled, near)

    def like_replicates(self, near: Array) -> Curves:
        """The fit's own chart, made as those of its replicates are."""
        counts = np.ones((1, len(self.sample.y)))
        pooled = None if self.pooled is None else self.pooled.coefs[None]
        return self._charts(self.curves.coefs[None], counts, pooled, near)[0]

    def _charts(
        self, coefs: Array, counts: Array, pooled: Array | None, near: Array | None
    ) -> list[Curves]:
        # Other fits are known at the fitted tau alone, even if the model is smooth in tau.
        charts = [replace(self.curves, coefs=own, tau_spline=None) for own in coefs]
        if len(self.curves.tau) < 2 and pooled is None:
            return charts
        people = self.sample.sampling.effective_size
        made = self._lines(charts, counts, pooled, near)
        return [
            replace(chart, distribution=LineDistribution(lines, people, pooled is not None))
            for chart, lines in zip(charts, made, strict=True)
        ]

    def _lines(
        self, charts: list[Curves], counts: Array, pooled: Array | None, near: Array | None
    ) -> list[Lines]:
        tau = own_levels(charts[0])
        own_z = special.ndtri(tau)
        own = np.array([chart.coefs_at(tau) for chart in charts])
        z = added_scores(own_z)

        # Propose the lines. Without borrowing, the chart is straight in z between its curves.
        if pooled is None:
            z = z[(z < own_z[0]) | (z > own_z[-1])]
            made = [self._by_tail_rule(*pair, z) for pair in zip(charts, counts, strict=True)]
            proposed = np.array([lines.coefs for lines in made])
        else:
            proposed = self._borrowed(pooled, own_z, own, z)
            made = [Lines(z, coefs, self._typical_spread) for coefs in proposed]

        kept = np.arange(len(z)) if near is None else _either_side(z, near)
        z = z[kept]
        proposed = proposed[:, :, kept]
        if self.restrictor is not None:
            weights = self._rows.weights / self._spreads**2
            proposed = self.restrictor.restricted(own_z, own, z, proposed, weights)
        return [replace(lines, z=z, coefs=c) for lines, c in zip(made, proposed, strict=True)]

    def _borrowed(self, pooled: Array, own_z: Array, own: Array, z: Array) -> Array:
        lines = borrowed_lines.through_own_curves(pooled, own_z, own, z)
        mean_row = (self._rows.weights / self._spreads) @ self._rows.design
        people = self.sample.sampling.effective_size
        return borrowed_lines.kept_apart(lines, pooled, own_z, z, mean_row, people)

    def _by_tail_rule(self, chart: Curves, counts: Array, z: Array) -> Lines:
        tau = own_levels(chart)
        own_z = special.ndtri(tau)
        own = chart.coefs_at(tau)
        rows = self._rows.reweighted(counts)
        spread = tail_rule.spread_curve(rows, own_z, own)
        coefs = tail_rule.outer_lines(rows, own_z, own, spread, z)
        if chart.tau_spline is not None:
            coefs = _joined_smoothly(chart, own_z, own, z, coefs)

        lines = Lines(z, coefs, self._typical_spread)
        if not chart.response.bounded:
            return lines
        fitted = (rows.design @ own).T
        limits = chart.response.censoring_limits()
        slopes = bound_slopes(fitted, own_z, rows.y, rows.weights, limits, lines.spread)
        narrow = weighted_quantile(self._spreads, NARROW_ROWS, self._rows.weights)
        return replace(lines, bound_slopes=slopes, narrow_spread=NARROW_SHARE * float(narrow))

    @cached_property
    def _rows(self) -> TrainingRows:
        curves = self.curves
        sample = self.sample
        response = curves.response
        design = design_matrix(curves.terms, sample.values, len(sample.y))
        y = sample.y
        if response.step:
            y = response.jittered(y, sample.sampling.uniforms(0))

        # Zeros are a floor to the tail, whether or not the user called them one.
        floor, ceiling = response.censoring_limits()
        floor = max(floor, attainable(response)[0])
        sign = sign_of(curves)
        if sign is not None and not sign.positive:
            floor = max(floor, sign.zero)
        y = np.clip(response.forward(y), floor, ceiling)
        weights = sample.sampling.effective_weights
        _, unit = location_and_spread(y, weights)
        return TrainingRows(design, y, weights, (floor, ceiling), _constant(curves, design), unit)

    @cached_property
    def _spreads(self) -> Array:
        """The fit's spread at each training row."""
        tau = own_levels(self.curves)
        spread = tail_rule.spread_curve(self._rows, special.ndtri(tau), self.curves.coefs_at(tau))
        return tail_rule.positive_spreads(self._rows, spread)

    @cached_property
    def _typical_spread(self) -> float:
        return self._rows.median(self._spreads)


def _constant(curves: Curves, design: sparse.csr_array) -> Array:
    """The coefficients of the curve that is 1 everywhere, from the first term that can make it."""
    for columns in column_slices(curves.terms):
        coefs = np.zeros(design.shape[1])
        coefs[columns] = 1
        if np.allclose(design @ coefs, 1):
            return coefs
    return np.zeros(design.shape[1])


def _joined_smoothly(chart: Curves, own_z: Array, own: Array, z: Array, lines: Array) -> Array:
    """The tails of a model that is smooth in tau, started with its own slope at each end.

    Its density then has no jump where its range of tau ends.
    """
    assert chart.tau_spline is not None
    joined = lines.copy()
    below = np.flatnonzero(z < own_z[0])[::-1]
    above = np.flatnonzero(z > own_z[-1])
    for end, outwards, inwards in (0, below, SLOPE_STEP), (-1, above, -SLOPE_STEP):
        inner = chart.tau_spline(special.ndtr(own_z[[end]] + inwards))
        own_slope = (inner - own[:, [end]]) / inwards
        scores = np.append(own_z[end], z[outwards])
        steps = np.diff(lines[:, outwards], prepend=own[:, [end]])
        share = np.exp(-np.abs(scores[:-1] - own_z[end]) / JOIN)
        steps = share * own_slope * np.diff(scores) + (1 - share) * steps
        joined[:, outwards] = own[:, [end]] + np.cumsum(steps, axis=1)
    return joined


def _either_side(z: Array, wanted: Array) -> Array:
    """The positions among `z` of the nearest line at or below, and at or above, each `wanted`."""
    below = np.searchsorted(z, wanted, side="right") - 1
    above = np.searchsorted(z, wanted, side="left")
    places = np.union1d(below, above)
    return places[(places >= 0) & (places < len(z))]
