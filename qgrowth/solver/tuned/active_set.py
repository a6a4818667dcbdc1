"""A primal active-set method for a batch of small dense programs with squared penalties.

The working set holds the rows that the curve passes through. A step follows Newton's direction
within that set, past every row that changes sign, for as long as the objective falls. At the
least point of the set, the row whose dual is furthest out of bounds leaves it. Like the simplex,
the method is exact, and quick from the answer to a similar program.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import RowCosts
from qgrowth.solver.result import NO_BASIS

# Added to the Hessian, which is singular where neither the penalty nor the working set reaches.
# The first is for the steps. The second is for landing on the working rows, which must not move
# the curve far in those directions. Both were chosen by trial.
RIDGE = 1e-9
LANDING_RIDGE = 1e-6
# Below this, a gradient or a dual's excess is rounding error. It is a tenth of the jitter.
TOLERANCE = 1e-10
# The relative rounding error of a long sum: some fifty times the machine's precision.
SUM_ROUNDING = 1e-14
# A step passes at most this many rows. Chosen by timing.
MOST_CROSSED = 48


def active_set(
    rows: Array,
    costs: RowCosts,
    linear: Array,
    working: Array,
    jitter: Array,
    start: Array,
    steps: int,
) -> tuple[Array, Array, Array]:
    """Coefficients, duals and the working set after at most so many `steps`.

    The rows that are not squared must have finite bounds. `working` is padded with `NO_BASIS`.
    `jitter` moves the targets until the end, so that ties cannot make the steps cycle.
    """
    # Start on the working rows, at their jittered targets.
    target = costs.target + jitter * (costs.variance == 0)
    state = _State.at(rows, costs, linear, working, target, start)
    state.land(downhill=False)
    state.side = np.abs(state.side) * np.where(state.residual > 0, 1, -1)

    # Step until every program is at its optimum. Those that are drop out.
    moving = state
    programs = np.arange(len(rows))
    for _ in range(steps):
        done = moving.step()
        if done.all():
            break
        if done.any():
            state.update(programs, moving)
            moving = moving.take(~done)
            programs = programs[~done]
    state.update(programs, moving)

    # Take the jitter off.
    state.residual = costs.target - (rows @ state.coefs[..., None])[..., 0]
    duals = state.land(downhill=True)
    return state.coefs, duals, state.working


class _Direction(NamedTuple):
    """A Newton step for each program."""

    step: Array
    fall: Array
    """How far the step lowers each residual."""
    working_duals: Array
    descent: Array
    """Minus the gradient of the objective, over the rows outside the working set."""


class _Search(NamedTuple):
    """How far the objective falls along a direction, for each program."""

    near: Array
    """The rows that the direction meets first, in order."""
    first_time: Array
    """The length at which it meets the first of them."""
    n_crossed: Array
    length: Array
    ends_on_row: Array
    """Whether the least point lies on the next row of `near`, and not between two."""


@dataclass(eq=False)
class _State:
    """The first axis of every array counts programs."""

    rows: Array
    lower: Array
    upper: Array
    """With `lower`: the duals below and above the curve, and 0 for a squared row."""
    lam: Array
    """The reciprocal of a squared row's variance, and else 0."""
    hessian: Array
    ridge: Array
    linear: Array
    coefs: Array
    residual: Array
    side: Array
    """The sign of the residual, which outlives rounding, or 0 in the working set."""
    working: Array
    """Row numbers in falling order, so that the padding comes last."""

    @classmethod
    def at(
        cls,
        rows: Array,
        costs: RowCosts,
        linear: Array,
        working: Array,
        target: Array,
        start: Array,
    ) -> _State:
        # The squared rows have no kink, and make the Hessian.
        squared = costs.variance > 0
        lam = np.divide(1, costs.variance, out=np.zeros(squared.shape), where=squared)
        lower = np.where(squared, 0, costs.lower)
        upper = np.where(squared, 0, costs.upper)
        ever_squared = squared.any(axis=0)
        penalty = rows[:, ever_squared]
        hessian = penalty.transpose(0, 2, 1) @ (penalty * lam[:, ever_squared, None])
        ridge = RIDGE + SUM_ROUNDING * np.trace(hessian, axis1=1, axis2=2)

        # Only a row with a kink can hold the curve.
        has_kink = np.take_along_axis(lower < upper, working, axis=1)
        working = _in_falling_order(np.where(has_kink, working, NO_BASIS))
        residual = target - (rows @ start[..., None])[..., 0]
        side = np.where(residual > 0, 1.0, -1.0)
        programs, slots = np.nonzero(working != NO_BASIS)
        side[programs, working[programs, slots]] = 0
        return cls(
            rows=rows,
            lower=lower,
            upper=upper,
            lam=lam,
            hessian=hessian,
            ridge=ridge,
            linear=linear,
            coefs=start.copy(),
            residual=residual,
            side=side,
            working=working,
        )

    def take(self, programs: Array) -> _State:
        return _State(*[array[programs] for array in vars(self).values()])

    def update(self, programs: Array, other: _State) -> None:
        """Take over where some programs have got to."""
        self.coefs[programs] = other.coefs
        self.side[programs] = other.side
        self.working[programs] = other.working

    def duals(self) -> Array:
        """Those of the rows outside the working set."""
        at_bounds = np.where(self.side > 0, self.upper, self.lower * (self.side < 0))
        return at_bounds + self.lam * self.residual

    def newton(self, ridge: Array, downhill: bool = True) -> _Direction:
        """The step onto the working rows W, and if `downhill` to the least point that they allow.

        [H + ridge  -W'] [step ]   [descent         ]
        [W           0 ] [duals] = [their residuals ]
        """
        n_programs, width = self.coefs.shape
        programs = np.arange(n_programs)[:, None]
        most_working = np.count_nonzero(self.working.max(axis=0) != NO_BASIS)
        working = self.working[:, :most_working]
        in_use = working != NO_BASIS
        working_rows = self.rows[programs, working] * in_use[..., None]

        size = width + most_working
        system = np.zeros((n_programs, size, size))
        system[:, :width, :width] = self.hessian
        system[:, :width, width:] = -working_rows.transpose(0, 2, 1)
        system[:, width:, :width] = working_rows
        diagonal = system.reshape(n_programs, -1)[:, :: size + 1]
        diagonal[:, :width] += ridge[:, None]
        # A slot that holds padding gets the equation: dual = 0.
        diagonal[:, width:] = ~in_use

        right = np.zeros((n_programs, size))
        if downhill:
            right[:, :width] = self.linear + (self.duals()[:, None] @ self.rows)[:, 0]
        right[:, width:] = self.residual[programs, working] * in_use

        # Large working rows become the first pivots, so their conditioning is not squared.
        scale = 1e4 * (1 + diagonal[:, :width].max(axis=1, keepdims=True))
        system[:, width:] *= scale[..., None]
        right[:, width:] *= scale

        solved = np.linalg.solve(system, right[..., None])
        step = solved[:, :width]
        return _Direction(
            step=step[..., 0],
            fall=(self.rows @ step)[..., 0],
            working_duals=solved[:, width:, 0],
            descent=right[:, :width],
        )

    def land(self, downhill: bool) -> Array:
        """Move exactly onto the working rows, and give the duals there."""
        direction = self.newton(self.ridge + LANDING_RIDGE, downhill)
        self.coefs += direction.step
        self.residual = (self.residual - direction.fall) * (self.side != 0)
        duals = self.duals()
        programs, slots = np.nonzero(self.working != NO_BASIS)
        duals[programs, self.working[programs, slots]] = direction.working_duals[programs, slots]
        return duals

    def step(self) -> Array:
        """One step of every program. Returns which have finished."""
        direction = self.newton(self.ridge)
        step_size = np.abs(direction.step).max(axis=1)
        search = self._line_search(direction, step_size)

        # A whole step that meets no row, and that the ridge did not shorten, ends at the least
        # point of the working set.
        settled = (search.first_time > 1) & (self.ridge * step_size < TOLERANCE)
        length = np.where(settled, 1, search.length)
        self.coefs += length[:, None] * direction.step
        self.residual -= length[:, None] * direction.fall * (self.side != 0)

        # The rows that were crossed change side.
        n_crossed = np.where(settled, 0, search.n_crossed)
        crossed = np.arange(search.near.shape[1]) < n_crossed[:, None]
        programs = np.arange(len(length))[:, None]
        self.side[programs, search.near] *= np.where(crossed, -1, 1)

        # A row that stopped the step joins the working set.
        stopped = np.flatnonzero(search.ends_on_row & ~settled)
        entering = search.near[stopped, n_crossed[stopped]]
        self.side[stopped, entering] = 0
        self.residual[stopped, entering] = 0
        self.working[stopped, -1] = entering

        released = self._release(settled, direction.working_duals)
        self.working = _in_falling_order(self.working)
        broken_down = ~np.isfinite(length)
        return (settled & ~released) | broken_down

    def _line_search(self, direction: _Direction, step_size: Array) -> _Search:
        """Minimise along a direction. The objective is quadratic there, with a kink at each row."""
        fall = direction.fall
        programs = np.arange(len(fall))
        each = programs[:, None]
        span = self.upper - self.lower

        # A row that the working rows determine moves by rounding alone, and must not join them.
        approaches = self.side * fall > 1e-9 * step_size[:, None] + SUM_ROUNDING
        has_room = self.working[:, -1:] == NO_BASIS
        meets = approaches & (span > 0) & has_room
        times = np.where(meets, np.maximum(self.residual / fall, 0), np.inf)

        # The first kinks, in order.
        count = min(MOST_CROSSED, times.shape[1])
        near = np.argpartition(times, count - 1, axis=1)[:, :count]
        near = near[each, np.argsort(times[each, near], axis=1)]
        times = times[each, near]
        kinks = np.abs(fall[each, near]) * span[each, near]

        # Just before each kink the objective falls at: rate - curvature * length.
        first_rate = (direction.descent * direction.step).sum(axis=1, keepdims=True)
        rate = first_rate - kinks.cumsum(axis=1) + kinks
        curvature = (self.lam * fall**2).sum(axis=1) + 1e-300
        stops = rate - kinks <= curvature[:, None] * times
        stops[:, -1] = True
        stop = stops.argmax(axis=1)

        # Ending between two kinks would zigzag, so the step ends at the one before.
        least_point = np.maximum(rate[programs, stop], 0) / curvature
        stop -= (least_point < times[programs, stop]) & (stop > 0)
        least_point = np.maximum(rate[programs, stop], 0) / curvature
        stop_time = times[programs, stop]
        return _Search(
            near=near,
            first_time=times[:, 0],
            n_crossed=stop,
            length=np.minimum(least_point, stop_time),
            ends_on_row=stop_time <= least_point,
        )

    def _release(self, settled: Array, duals: Array) -> Array:
        """Let go of the working row whose dual is furthest out of bounds, if there is one."""
        if not settled.any() or duals.size == 0:
            return np.zeros(len(settled), dtype=bool)
        programs = np.arange(len(duals))
        working = self.working[:, : duals.shape[1]]
        lower = self.lower[programs[:, None], working]
        upper = self.upper[programs[:, None], working]
        excess = (duals - np.clip(duals, lower, upper)) * (working != NO_BASIS)
        slot = np.abs(excess).argmax(axis=1)
        worst = excess[programs, slot]

        # The row leaves to the side of the bound that its dual passed.
        tolerance = TOLERANCE + SUM_ROUNDING * np.abs(duals).sum(axis=1)
        released = settled & (np.abs(worst) > tolerance)
        leaving = working[released, slot[released]]
        self.side[released, leaving] = np.sign(worst[released])
        self.working[released, slot[released]] = NO_BASIS
        return released


def _in_falling_order(working: Array) -> Array:
    return -np.sort(-working)
