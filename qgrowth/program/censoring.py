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

from qgrowth.arrays import Array, central, check_loss, in_blocks, sparse_gram
from qgrowth.program.freedom import Freedom, factor_definite
from qgrowth.response import Recorded
from qgrowth.solver.batch import Batch
from qgrowth.solver.result import SolverResult

# Rows beyond a limit keep this much tau. Where nothing else holds a curve, it rests on the limit.
# It is a thousand times the solver's tie-break, which therefore cannot undo it.
LEAST_TAU = 1e-5
# A safeguard. With 100,000 rows a curve takes up to about 40 steps.
MOST_STEPS = 100
# Most of those steps move the point where a curve meets a limit by under this share of the rows.
# A search for `lam` does not wait for them. With fewer than 1,000 equal rows it waits for all.
SETTLED_SHARE = 1e-3

# The logistic regression behind the first step only gives a start. Its settings were chosen by
# trial: the penalty for each row, the number of Newton steps,
LOGISTIC_LAM = 1e-3
LOGISTIC_STEPS = 8
# and how far its log odds may be off.
LOG_ODDS_ERROR = 1.0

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
        return self._descend(batch, start, solve, settled_share=0.0)

    def solve_roughly(self, batch: Batch, start: SolverResult | None, solve: Solve) -> SolverResult:
        """The same until they nearly do, which is enough to choose `lam` or to start from."""
        return self._descend(batch, start, solve, SETTLED_SHARE)

    def _descend(
        self, batch: Batch, start: SolverResult | None, solve: Solve, settled_share: float
    ) -> SolverResult:
        """Take steps until the rows that change side have at most that share of the weight."""
        most_weight = settled_share * self.weights.sum()
        beyond = self._first_guess(batch.tau, start)
        step = self._majorised(batch, beyond)
        result = solve(step, start)

        # The positions of the programs that have not settled yet.
        moving = np.arange(len(batch))
        for _ in range(MOST_STEPS):
            reached = self.beyond(result.coefs[moving])
            weight_changed = np.array([self.weights[rows].sum() for rows in reached != beyond])
            changed = np.flatnonzero(weight_changed > most_weight)
            if len(changed) == 0:
                break
            if len(changed) < len(moving):
                moving = moving[changed]
                step = step.take(changed)
                beyond = beyond[changed]
                reached = reached[changed]
            step = self._next_step(step, beyond, reached)
            beyond = reached
            result.put(moving, solve(step, result.take(moving)))
        return self.with_loss(batch, result)

    def program_at(self, batch: Batch, coefs: Array) -> Batch:
        """The linear programs of the step that follows `coefs`. At the end they return them."""
        return self._majorised(batch, self.beyond(coefs))

    def with_loss(self, batch: Batch, result: SolverResult) -> SolverResult:
        """The same result with Powell's loss, that of the clipped curves."""
        residual = self.recorded.residuals(self._fitted(result.coefs))
        row_loss = check_loss(residual, batch.tau[:, None]) * batch.weights
        return replace(result, loss=row_loss.sum(axis=1))

    def beyond(self, coefs: Array) -> Array:
        """-1 where a curve is at or under the floor, 1 at or over the ceiling, and else 0."""
        return self.recorded.beyond(self._fitted(coefs))

    def expected_beyond(self, tau: Array) -> Array:
        """A first guess at `beyond`: a curve is at the floor where over tau of the rows are."""
        at_floor, at_ceiling = self.shares_at_limits
        # The margin keeps rounding from deciding a share that equals tau.
        margin = 1e-7
        under = at_floor > tau[:, None] + margin
        over = at_ceiling > 1 - tau[:, None] + margin
        return over.view(np.int8) - under.view(np.int8)

    def first_level(self, tau: Array) -> int:
        """The position of the curve from which the others are to be ordered.

        Where a curve is beyond a limit the data do not place it, so it must not hold another one
        inside. This is the level nearest 0.5 among those that lie mostly inside, moved on for as
        long as a whole group is beyond a limit.
        """
        beyond = self.expected_beyond(tau)
        weight_inside = (beyond == 0) @ self.weights
        # Exactly half is not most, whatever the rounding.
        mostly_inside = np.flatnonzero(weight_inside >= (0.5 + 1e-9) * weight_inside.max())
        first = int(mostly_inside[central(tau[mostly_inside])])

        # Go up while the floor leaves part of the curve undetermined, and down for the ceiling.
        freedom = Freedom(sparse.csr_array(self.design), self.penalty)
        higher = first
        while higher < len(tau) - 1 and freedom.left_open(beyond[higher] < 0).any():
            higher += 1
        lower = first
        while lower > 0 and freedom.left_open(beyond[lower] > 0).any():
            lower -= 1

        if lower == first:
            return higher
        if higher == first:
            return lower
        # The two limits pull in opposite directions.
        return first

    @cached_property
    def shares_at_limits(self) -> Array:
        """Each row's chance of lying at the floor, and at the ceiling (Chernozhukov, Hong 2002)."""
        censored = self.recorded.censored
        return np.array([self._chance(censored < 0), self._chance(censored > 0)])

    def _first_guess(self, tau: Array, start: SolverResult | None) -> Array:
        """The rows beyond the limits at `start`, less those that clearly belong inside.

        No later step would bring those back, since a row beyond a limit does not pull.
        """
        if start is None:
            return self.expected_beyond(tau)
        at_floor, at_ceiling = self.shares_at_limits
        log_odds = special.logit(tau[:, None])
        may_be_under = at_floor > special.expit(log_odds - LOG_ODDS_ERROR)
        may_be_over = at_ceiling > special.expit(-log_odds - LOG_ODDS_ERROR)
        beyond = self.beyond(start.coefs)
        return beyond * np.where(beyond < 0, may_be_under, may_be_over)

    def _fitted(self, coefs: Array) -> Array:
        n_coefs = self.design.shape[1]
        fitted = self.design @ coefs[:, :n_coefs].T
        return np.ascontiguousarray(fitted.T)

    def _majorised(self, batch: Batch, beyond: Array) -> Batch:
        """The linear programs in which the rows `beyond` the limits only push the curves outwards.

        A response at the floor costs (1 - tau) max(curve - floor, 0), which is the check loss of
        tau = 0 at the weight 1 - tau. To change the tau of some rows is to add a linear term.
        """
        censored = self.recorded.censored
        weights = batch.weights
        if censored.any():
            # The columns are for `censored` of 0, 1 and -1.
            shares = np.column_stack([np.ones(len(batch)), batch.tau, 1 - batch.tau])
            weights = weights * shares.take(censored, axis=1)

        tau_change = _tau_change(batch.tau, beyond, censored)
        linear = np.zeros((len(batch), self.width))
        linear[:, : self.design.shape[1]] = (tau_change * weights) @ self.design
        return replace(batch, weights=weights, linear=linear)

    def _next_step(self, step: Batch, before: Array, beyond: Array) -> Batch:
        """`_majorised` for `beyond`, from the `step` for `before` and the few rows that differ."""
        rows = np.flatnonzero((beyond != before).any(axis=0))
        censored = self.recorded.censored[rows]
        tau_change = _tau_change(step.tau, beyond[:, rows], censored)
        tau_change -= _tau_change(step.tau, before[:, rows], censored)

        assert step.linear is not None
        linear = step.linear.copy()
        weighted_change = tau_change * step.weights[:, rows]
        linear[:, : self.design.shape[1]] += weighted_change @ self.design[rows]
        return replace(step, linear=linear)

    def _chance(self, event: Array) -> Array:
        """The fitted values of a lightly penalised logistic regression of `event`."""
        if not event.any():
            return np.zeros(len(event))
        # With outcomes just inside 0 and 1 the estimate exists even if the events are separated.
        outcome = np.clip(event, 1e-3, 1 - 1e-3)
        penalty = LOGISTIC_LAM * len(event) * (self.penalty.T @ self.penalty)
        # Cross-products are three times as quick in blocks of rows that stay in the cache.
        blocks = [(rows, self.design[rows]) for rows in in_blocks(len(event))]

        # Iteratively reweighted least squares, from the usual start.
        log_odds = special.logit((outcome + 0.5) / 2)
        for _ in range(LOGISTIC_STEPS):
            chance = special.expit(log_odds)
            variance = np.maximum(chance * (1 - chance), 1e-4)
            row_weights = self.weights * variance
            hessian = penalty
            for rows, block in blocks:
                hessian = hessian + sparse_gram(block, row_weights[rows])
            ridge = sparse.diags_array(1e-12 * hessian.diagonal() + 1e-12)
            working = self.weights * (variance * log_odds + outcome - chance)
            coefs = factor_definite(hessian + ridge).solve(working @ self.design)
            log_odds = self.design @ coefs
        return special.expit(log_odds)


def _tau_change(tau: Array, beyond: Array, censored: Array) -> Array:
    """How far each row's tau is from its program's: (programs, rows).

    The curve's side decides where the curve is beyond a limit, and elsewhere the response's.
    """
    side = np.where(beyond == 0, censored, beyond)
    tau = tau[:, None]
    return (side < 0) * (LEAST_TAU - tau) + (side > 0) * (1 - LEAST_TAU - tau)
