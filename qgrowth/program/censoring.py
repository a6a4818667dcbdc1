"""Censored quantile regression (Powell 1986): the curve is clipped to a floor and a ceiling.

The clipped loss is not convex, since a row stops pulling once its curve has passed a limit. It
is minimised by linear programs in turn (Buchinsky 1994). In each, a row whose curve lies under
the floor may only hold the curve down: it has tau = 0. One over the ceiling has tau = 1. That
loss lies above the clipped one and touches it at the last curve, so every step goes downhill.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import Array, central, check_loss, sparse_gram
from qgrowth.program.freedom import Freedom, factor_definite
from qgrowth.response import Recorded
from qgrowth.solver.batch import Batch
from qgrowth.solver.result import SolverResult

# Rows beyond a limit keep this much tau. Where nothing else holds a curve, it rests on the limit.
LEAST_TAU = 1e-5
MOST_STEPS = 100
# The logistic regression behind the first step: its penalty for each row, and its Newton steps.
LOGISTIC_LAM, LOGISTIC_STEPS = 1e-3, 8
# How far its log odds may be off.
DOUBT = 1.0

Solve = Callable[[Batch, SolverResult | None], SolverResult]


@dataclass(frozen=True, eq=False)
class Censoring:
    """The observations of a program, with the rows of its penalty and its limits."""

    design: sparse.csr_array | Array
    recorded: Recorded
    weights: Array
    penalty: sparse.csr_array
    width: int
    """The program's columns: those of the design, then auxiliary variables."""

    def solve(self, batch: Batch, start: SolverResult | None, solve: Solve) -> SolverResult:
        """Solve again and again, until the rows beyond the limits stay the same."""
        beyond, moving = self._first_guess(batch.tau, start), np.arange(len(batch))
        weighted = self._weighted(batch)
        result = solve(self._majorised(weighted, beyond), start)
        for _ in range(MOST_STEPS):
            now = self.beyond(result.coefs[moving])
            changed = (now != beyond).any(axis=1)
            if not changed.any():
                break
            moving, beyond = moving[changed], now[changed]
            step = self._majorised(weighted.take(moving), beyond)
            result.put(moving, solve(step, result.take(moving)))
        return self.with_loss(batch, result)

    def program_at(self, batch: Batch, coefs: Array) -> Batch:
        """The linear programs of the step that follows `coefs`. At the end they return them."""
        return self._majorised(self._weighted(batch), self.beyond(coefs))

    def with_loss(self, batch: Batch, result: SolverResult) -> SolverResult:
        """The same result with Powell's loss, that of the clipped curves."""
        residual = self.recorded.residuals(self._fitted(result.coefs))
        loss = (check_loss(residual, batch.tau[:, None]) * batch.weights).sum(axis=1)
        return replace(result, loss=loss)

    def beyond(self, coefs: Array) -> Array:
        """-1 where a curve is at or under the floor, 1 at or over the ceiling, and else 0."""
        return self.recorded.beyond(self._fitted(coefs))

    def expected_beyond(self, tau: Array) -> Array:
        """A first guess at `beyond`: a curve is at the floor where over tau of the rows are."""
        floor, ceiling = self.shares_at_limits
        # The margin keeps rounding from deciding a share that equals tau.
        under, over = floor > tau[:, None] + 1e-7, ceiling > 1 - tau[:, None] + 1e-7
        return over.view(np.int8) - under.view(np.int8)

    def first_level(self, tau: Array) -> int:
        """The position of the curve from which the others are to be ordered.

        Where a curve is beyond a limit the data do not place it, so it must not hold another one
        inside. This is the level nearest 0.5 among those that lie mostly inside, moved on for as
        long as a whole group is beyond a limit.
        """
        beyond = self.expected_beyond(tau)
        inside = (beyond == 0) @ self.weights
        candidates = np.flatnonzero(inside >= (0.5 + 1e-9) * inside.max())
        first = upper = lower = int(candidates[central(tau[candidates])])
        left_open = Freedom(sparse.csr_array(self.design), self.penalty).left_open
        while upper < len(tau) - 1 and left_open(beyond[upper] < 0).any():
            upper += 1
        while lower > 0 and left_open(beyond[lower] > 0).any():
            lower -= 1
        return first if lower < first < upper else upper + lower - first

    def _first_guess(self, tau: Array, start: SolverResult | None) -> Array:
        """The rows beyond the limits at `start`, less those that clearly belong inside.

        No later step would bring those back, since a row beyond a limit does not pull.
        """
        if start is None:
            return self.expected_beyond(tau)
        sides, logit = self.beyond(start.coefs), special.logit(tau[:, None])
        floor, ceiling = self.shares_at_limits
        under, over = floor > special.expit(logit - DOUBT), ceiling > special.expit(-logit - DOUBT)
        return sides * np.where(sides < 0, under, over)

    @cached_property
    def shares_at_limits(self) -> Array:
        """Each row's chance of lying at the floor, and at the ceiling (Chernozhukov, Hong 2002)."""
        return np.array([self._chance(self.recorded.censored == side) for side in (-1, 1)])

    def _fitted(self, coefs: Array) -> Array:
        return coefs[:, : self.design.shape[1]] @ self.design.T

    def _weighted(self, batch: Batch) -> Batch:
        """A response at the floor costs (1 - tau) max(curve - floor, 0): tau = 0 at that weight."""
        if not self.recorded.censored.any():
            return batch
        shares = np.column_stack([np.ones(len(batch)), batch.tau, 1 - batch.tau])
        return replace(batch, weights=batch.weights * shares[:, self.recorded.censored])

    def _majorised(self, batch: Batch, beyond: Array) -> Batch:
        """To change the tau of some rows is to add a linear term to the objective."""
        sides = np.where(beyond == 0, self.recorded.censored, beyond)
        tau = batch.tau[:, None]
        changes = np.where(sides < 0, LEAST_TAU - tau, (sides > 0) * (1 - LEAST_TAU - tau))
        linear = np.zeros((len(batch), self.width))
        linear[:, : self.design.shape[1]] = (changes * batch.weights) @ self.design
        return replace(batch, linear=linear)

    def _chance(self, event: Array) -> Array:
        """The fitted values of a lightly penalised logistic regression of `event`."""
        if not event.any():
            return np.zeros(len(event))
        # With outcomes just inside 0 and 1 the estimate exists even if the events are separated.
        outcome, design = np.clip(event, 1e-3, 1 - 1e-3), self.design
        penalty = LOGISTIC_LAM * len(event) * (self.penalty.T @ self.penalty)
        logit = special.logit((outcome + 0.5) / 2)
        for _ in range(LOGISTIC_STEPS):
            chance = special.expit(logit)
            variance = np.maximum(chance * (1 - chance), 1e-4)
            hessian = sparse_gram(design, self.weights * variance) + penalty
            hessian = hessian + sparse.diags_array(1e-12 * hessian.diagonal() + 1e-12)
            working = self.weights * (variance * logit + outcome - chance)
            logit = design @ factor_definite(hessian).solve(working @ design)
        return special.expit(logit)
