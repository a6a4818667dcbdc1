"""The linear program of spline quantile regression (Li and Megiddo 2026, equation 4).

    minimise  sum_l sum_i w_i rho_l(y_i - x_i' beta(tau_l))  +  sum_l c_l |E beta''(tau_l)|_1

Here beta(tau) = theta' phi(tau), where theta has a row for each B-spline in tau and a column for
each coefficient. E maps the solver's coefficients to those that are reported.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qgrowth.arrays import Array, check_loss
from qgrowth.methods.sqr.banded import BandedRows, KroneckerRows
from qgrowth.methods.sqr.basis import TauBasis
from qgrowth.methods.sqr.solver import solve_directly, solve_with_cvxpy
from qgrowth.program.restrictions import GAP
from qgrowth.sampling import Sampling
from qgrowth.solver.batch import Batch, RowCosts, observation_costs
from qgrowth.solver.tuned.pilot import Pilot
from qgrowth.solver.tuned.screening import (
    THINNING,
    Observations,
    keep_nearest,
    misplaced,
    thinned_rows,
)

# Screening keeps about this many times sqrt(observations * coefficients) rows at each level. Like
# the next, it affects only the time.
BAND = 2.0
# It keeps this many times more without a warm start.
COLD_WIDENING = 1.5
# A second derivative under this share of the coefficients' size is the solver's rounding.
ROUNDING = 1e-10
# The least weight of a penalty row. It determines the splines between levels, where data do not.
LEAST_PENALTY = 1e-5
# The final problem states every observation if levels * rows * coefficients is at most this.
MOST_STATED = 500_000


@dataclass(frozen=True, eq=False)
class NonCrossing:
    """Non-crossing: `rows` times each first difference of theta is at least `least`."""

    rows: Array
    least: Array


@dataclass(frozen=True, eq=False)
class SplineProgram:
    """The program on standardised data.

    Columns of `design` past those of `reported` are the auxiliary variables of `order`.
    """

    basis: TauBasis
    design: Array
    y: Array
    weights: Array
    reported: Array
    """E: (reported coefficients, solver's coefficients)"""
    order: NonCrossing | None = None

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.weights)

    @cached_property
    def observations(self) -> Observations:
        return Observations(self.design)

    @cached_property
    def inverse_se(self) -> Array:
        """Roughly the reciprocal standard error of each fitted value."""
        inverse = np.linalg.pinv(self.design.T @ self.design, hermitian=True)
        leverage = np.einsum("ij,ij->i", self.design @ inverse, self.design)
        # A row of zeros has no leverage. Single precision is enough to rank the rows.
        standard_error = np.sqrt(np.abs(leverage) + 1e-12)
        return (1 / standard_error).astype(np.float32)

    @property
    def batch(self) -> Batch:
        """The levels as separate programs, with no penalty."""
        tau = self.basis.tau
        return Batch(self.y, tau, self.weights[None], RowCosts.switched_off(len(tau), 0))

    @property
    def band(self) -> int:
        """How many rows to keep at each level."""
        n_coefs = len(self.reported)
        return int(BAND * np.sqrt(len(self.y) * n_coefs)) + 2 * n_coefs

    @property
    def on_curve(self) -> float:
        """A row this near a curve lies on it. Ordered curves fan out a little at a tie."""
        return (10 + self.basis.size) * GAP

    def residuals(self, theta: Array) -> Array:
        """(levels, observations)"""
        return self.observations.residuals(self.y, self.basis.values.values @ theta)

    def loss(self, residuals: Array) -> Array:
        """The weighted check loss at each level."""
        return check_loss(residuals, self.basis.tau[:, None]) @ self.weights

    def curvature(self, theta: Array) -> Array:
        """Second derivatives of the reported coefficients: (levels, coefficients).

        Rounding error is set to zero, since a large penalty would magnify it.
        """
        second = self.basis.curvature @ theta[:, : len(self.reported)] @ self.reported.T
        rounding = ROUNDING * (10 + np.abs(theta).max())
        return second * (np.abs(second) > rounding * self.row_sizes)

    def roughness(self, theta: Array) -> Array:
        """|E beta''(tau_l)|_1 at each level: the penalty before its weights."""
        return np.abs(self.curvature(theta)).sum(axis=1)

    @cached_property
    def row_sizes(self) -> Array:
        """The size of each row of the penalty: (levels, coefficients)."""
        return np.outer(self.basis.curvature_size, np.linalg.norm(self.reported, axis=1))

    def solve(self, penalty_weights: Array, start: Array | None = None) -> Array:
        """The optimal theta for the weights c_l, or raise. `start` is a warm start.

        This is the direct route to the solver, for the search and for resamples.
        """
        solve = partial(self._solve_rows, solve_directly, penalty_weights)
        band = self.band
        if start is None:
            start = self._pilot_theta()
            band = int(COLD_WIDENING * band)

        # If the start proves poor and the rows are many, a thinned sample gives a better one.
        # Its errors are larger than those of the whole sample, so its band is wider.
        wider = int(self.band * np.sqrt(THINNING))
        can_thin = 5 * wider < len(self.y) and self._thinned.weights.any()
        theta = self._solve_screened(solve, start, band, patient=not can_thin)
        if theta is None and can_thin:
            start = self._thinned.solve(penalty_weights, start)
            theta = self._solve_screened(solve, start, wider, patient=True)
        if theta is None:
            theta = self._solve_whole(solve, start)
        return theta

    def solve_final(self, penalty_weights: Array, start: Array | None = None) -> Array:
        """The same optimum, as the answer of a cvxpy problem.

        A small problem states every row. A large one states the rows near each curve, which the
        direct route finds, and the sums of the rest. That is checked to have the same optimum.
        """
        solve = partial(self._solve_rows, solve_with_cvxpy, penalty_weights)
        n_coefs = len(self.reported)
        affordable_rows = MOST_STATED // (len(self.basis.tau) * n_coefs)
        if len(self.y) <= affordable_rows:
            if start is None:
                start = self._pilot_theta()
            return self._solve_whole(solve, start)

        # From the optimum itself, a narrow band holds every row that matters.
        if start is None:
            start = self.solve(penalty_weights)
        band = max(min(affordable_rows, self.band), 4 * n_coefs)
        theta = self._solve_screened(solve, start, band, patient=True)
        if theta is None:
            theta = self._solve_whole(solve, start)
        return theta

    def _pilot_theta(self) -> Array:
        """A start for screening, by least squares."""
        # The candidates are the quantiles of a location-scale model, and those after Newton steps.
        pilot = Pilot(self.observations, self.y)
        scores = np.quantile(pilot.scores, self.basis.tau)
        plain = pilot.location + np.outer(scores, pilot.spread)
        no_augmented = np.zeros((0, self.design.shape[1]))
        candidates = np.vstack([plain, pilot.curves(self.batch, no_augmented)])

        # The Newton steps can overshoot in a tail, so each level takes what fits it best. The
        # check loss is tau times the sum of all residuals, less the sum of the negative ones.
        residuals = self.observations.residuals(self.y, candidates)
        total = residuals @ self.weights
        negative = np.minimum(residuals, 0) @ self.weights
        losses = np.outer(self.basis.tau, total) - negative
        best = losses.argmin(axis=1)
        return self.basis.through(candidates[best], stiffness=1.0)

    @cached_property
    def _thinned(self) -> SplineProgram:
        chosen = thinned_rows(len(self.y))
        weights = self.weights[chosen] * THINNING
        return replace(self, design=self.design[chosen], y=self.y[chosen], weights=weights)

    def _solve_screened(
        self, solve: Callable[..., Array], start: Array, band: int, patient: bool
    ) -> Array | None:
        """Solve on the rows nearest to each curve, adding those that turn out to matter.

        This is Portnoy and Koenker's (1997) screening. Many misplaced rows mean a poor start,
        and the result is then None unless `patient`.
        """
        batch = self.batch
        distances = self.residuals(start).astype(np.float32) * self.inverse_se
        needed = np.zeros(distances.shape, dtype=bool)
        # Screening saves nothing once the band holds most of the rows.
        while 1.5 * band < len(self.y):
            screen = keep_nearest(self.observations, batch, distances, needed.nonzero(), band)
            columns = np.ascontiguousarray(screen.rows.transpose(0, 2, 1))
            costs = observation_costs(screen.y, batch.tau, screen.weights)
            theta = solve(columns, costs, start)

            # The answer is exact if every row left out is on the side that it was assumed to be.
            coefs = self.basis.values.values @ theta
            wrong = misplaced(self.observations, batch, screen, coefs)
            most_wrong = np.count_nonzero(wrong, axis=1).max()
            if most_wrong == 0:
                return theta
            if most_wrong <= band // 2:
                needed |= wrong
                band += max(most_wrong, band // 4)
            elif patient:
                band *= 2
            else:
                break
        return None

    def _solve_whole(self, solve: Callable[..., Array], start: Array) -> Array:
        costs = observation_costs(self.y, self.basis.tau, self.weights[None])
        return solve(np.ascontiguousarray(self.design.T), costs, start)

    def _solve_rows(
        self,
        route: Callable[[BandedRows, RowCosts, Array], Array],
        penalty_weights: Array,
        columns: Array,
        observed: RowCosts,
        start: Array,
    ) -> Array:
        """Solve for the observations whose rows, transposed, are `columns`."""
        observation_rows = KroneckerRows(self.basis.values, columns)
        parts = [(observation_rows, observed), *self._augmented_rows(penalty_weights)]
        rows = BandedRows([block for block, _ in parts])
        return route(rows, _stacked_costs(parts), start).reshape(start.shape)

    def _augmented_rows(self, penalty_weights: Array) -> list[tuple[KroneckerRows, RowCosts]]:
        """The rows below the observations: the penalty, and non-crossing if it is asked for."""
        basis = self.basis
        n_coefs = len(self.reported)
        identity = np.eye(self.design.shape[1])
        zero = np.zeros(1)

        # The penalty's rows have unit length, and their size goes into their cost.
        lengths = np.linalg.norm(self.reported, axis=1)
        directions = identity[:, :n_coefs] @ self.reported.T / lengths
        cost = np.maximum(penalty_weights[:, None] * self.row_sizes, LEAST_PENALTY)
        penalty = KroneckerRows(basis.unit_curvature, directions)
        augmented = [(penalty, RowCosts(zero, -cost, cost, zero))]

        # A constraint is a row that costs nothing on one side, and infinity on the other.
        if self.order is not None:
            order = KroneckerRows(basis.differences, self.order.rows.T)
            augmented.append((order, RowCosts(self.order.least, zero, zero + np.inf, zero)))

        # Only differences of the auxiliaries matter, so the first of each is drawn to zero.
        if n_coefs < len(identity):
            first_auxiliaries = KroneckerRows(basis.first, identity[:, n_coefs:])
            augmented.append((first_auxiliaries, RowCosts(zero, zero - 1, zero + 1, zero)))
        return augmented


def _stacked_costs(parts: list[tuple[KroneckerRows, RowCosts]]) -> RowCosts:
    """The costs of every row of the blocks, as one program. A block may share values among rows."""
    by_block = []
    for block, costs in parts:
        by_block.append([np.broadcast_to(values, block.shape) for values in costs.parts()])
    by_field = zip(*by_block, strict=True)
    return RowCosts(*(np.concatenate(values, axis=None)[None] for values in by_field))
