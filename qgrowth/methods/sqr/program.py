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

# Screening keeps about this many times sqrt(observations * coefficients) rows at each level, and
# more without a warm start.
BAND = 2.0
COLD_WIDENING = 1.5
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
        return (1 / np.sqrt(np.abs(leverage) + 1e-12)).astype(np.float32)

    @property
    def batch(self) -> Batch:
        """The levels as separate programs, with no penalty."""
        tau = self.basis.tau
        return Batch(self.y, tau, self.weights[None], RowCosts.switched_off(len(tau), 0))

    @property
    def band(self) -> int:
        """How many rows to keep at each level."""
        return int(BAND * np.sqrt(len(self.y) * len(self.reported))) + 2 * len(self.reported)

    @property
    def on_curve(self) -> float:
        """A row this near a curve lies on it. Ordered curves fan out a little at a tie."""
        return (10 + self.basis.size) * GAP

    def residuals(self, theta: Array) -> Array:
        """(levels, observations)"""
        return self.observations.residuals(self.y, self.basis.values.values @ theta)

    def loss(self, residuals: Array) -> Array:
        return check_loss(residuals, self.basis.tau[:, None]) @ self.weights

    def curvature(self, theta: Array) -> Array:
        """Second derivatives of the reported coefficients: (levels, coefficients).

        Rounding error is set to zero, since a large penalty would magnify it.
        """
        second = self.basis.curvature @ theta[:, : len(self.reported)] @ self.reported.T
        rounding = ROUNDING * (10 + np.abs(theta).max())
        return second * (np.abs(second) > rounding * self.row_sizes)

    @cached_property
    def row_sizes(self) -> Array:
        """The size of each row of the penalty: (levels, coefficients)."""
        return np.outer(self.basis.curvature_size, np.linalg.norm(self.reported, axis=1))

    def solve(self, penalty_weights: Array, start: Array | None = None) -> Array:
        """The optimal theta for the weights c_l, or raise. `start` is a warm start.

        This is the direct route to the solver, for the search and for resamples.
        """
        solve, band = partial(self._solve_rows, solve_directly, penalty_weights), self.band
        if start is None:
            start, band = self._pilot_theta(), int(COLD_WIDENING * band)
        wider = int(self.band * np.sqrt(THINNING))
        can_thin = 5 * wider < len(self.y) and self._thinned.weights.any()
        theta = self._solve_screened(solve, start, band, patient=not can_thin)
        if theta is None and can_thin:
            start = self._thinned.solve(penalty_weights, start)
            theta = self._solve_screened(solve, start, wider, patient=True)
        return self._solve_whole(solve, start) if theta is None else theta

    def solve_final(self, penalty_weights: Array, start: Array | None = None) -> Array:
        """The same optimum, as the answer of a cvxpy problem.

        A small problem states every row. A large one states the rows near each curve, which the
        direct route finds, and the sums of the rest. That is checked to have the same optimum.
        """
        solve = partial(self._solve_rows, solve_with_cvxpy, penalty_weights)
        affordable = MOST_STATED // (len(self.basis.tau) * len(self.reported))
        if len(self.y) <= affordable:
            return self._solve_whole(solve, self._pilot_theta() if start is None else start)
        start = self.solve(penalty_weights) if start is None else start
        band = max(min(affordable, self.band), 4 * len(self.reported))
        theta = self._solve_screened(solve, start, band, patient=True)
        return self._solve_whole(solve, start) if theta is None else theta

    def _pilot_theta(self) -> Array:
        """A start for screening, by least squares."""
        pilot, no_augmented = Pilot(self.observations, self.y), np.zeros((0, self.design.shape[1]))
        plain = pilot.location + np.outer(np.quantile(pilot.scores, self.basis.tau), pilot.spread)
        curves = np.vstack([plain, pilot.curves(self.batch, no_augmented)])
        # The pilot's Newton steps can overshoot in a tail, so each level takes what fits it best.
        residuals = self.observations.residuals(self.y, curves)
        total, below = residuals @ self.weights, np.minimum(residuals, 0) @ self.weights
        best = (np.outer(self.basis.tau, total) - below).argmin(axis=1)
        return self.basis.through(curves[best], stiffness=1.0)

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
        batch, score = self.batch, self.residuals(start).astype(np.float32) * self.inverse_se
        needed = np.zeros(score.shape, dtype=bool)
        while 1.5 * band < len(self.y):
            screen = keep_nearest(self.observations, batch, score, needed.nonzero(), band)
            columns = np.ascontiguousarray(screen.rows.transpose(0, 2, 1))
            costs = observation_costs(screen.y, batch.tau, screen.weights)
            theta = solve(columns, costs, start)
            wrong = misplaced(self.observations, batch, screen, self.basis.values.values @ theta)
            most = np.count_nonzero(wrong, axis=1).max()
            if most == 0:
                return theta
            if most <= band // 2:
                needed |= wrong
                band += max(most, band // 4)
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
        parts = [
            (KroneckerRows(self.basis.values, columns), observed),
            *self._augmented_rows(penalty_weights),
        ]
        rows = BandedRows([block for block, _ in parts])
        spread = [[np.broadcast_to(v, block.shape) for v in own.parts()] for block, own in parts]
        costs = RowCosts(*(np.concatenate(v, axis=None)[None] for v in zip(*spread, strict=True)))
        return route(rows, costs, start).reshape(start.shape)

    def _augmented_rows(self, penalty_weights: Array) -> list[tuple[KroneckerRows, RowCosts]]:
        """The rows below the observations: the penalty, and non-crossing if it is asked for."""
        basis, zero = self.basis, np.zeros(1)
        identity, count = np.eye(self.design.shape[1]), len(self.reported)
        length = np.linalg.norm(self.reported, axis=1)
        bound = np.maximum(penalty_weights[:, None] * self.row_sizes, LEAST_PENALTY)
        penalty = KroneckerRows(
            basis.unit_curvature, identity[:, :count] @ self.reported.T / length
        )
        augmented = [(penalty, RowCosts(zero, -bound, bound, zero))]
        if self.order is not None:
            order = KroneckerRows(basis.differences, self.order.rows.T)
            augmented.append((order, RowCosts(self.order.least, zero, zero + np.inf, zero)))
        if count < len(identity):
            # Only differences of the auxiliaries matter, so the first of each is drawn to zero.
            pins = KroneckerRows(basis.first, identity[:, count:])
            augmented.append((pins, RowCosts(zero, zero - 1, zero + 1, zero)))
        return augmented
