"""A primal active-set method for a batch of small dense programs with squared penalties.

The working set holds the rows that the curve passes through. A step follows Newton's direction
within that set, past every row that changes sign, for as long as the objective falls. At the
least point of the set, the row whose dual is furthest out of bounds leaves it. Like the simplex,
the method is exact, and quick from the answer to a similar program.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import RowCosts, is_optimal
from qgrowth.solver.result import NO_BASIS
from qgrowth.solver.tuned.interior import interior_point
from qgrowth.solver.tuned.operators import DenseRows, independent_rows

# Added to the Hessian, which is singular where neither the penalty nor the working set reaches.
RIDGE = 1e-9
# Below this, a gradient or a dual's excess is rounding error.
TOLERANCE = 1e-10
# A step passes at most this many rows.
MOST_CROSSED = 48
# Steps from a warm start before an interior point takes over, and steps after that one.
WARM_STEPS, FINAL_STEPS = 30, 15


def solve_quadratic(
    rows: Array,
    costs: RowCosts,
    linear: Array,
    working: Array,
    jitter: Array,
    start: Array,
    big_m: float,
) -> tuple[Array, Array, Array]:
    """Return coefficients, duals and the working set. The caller checks that they are optimal.

    From a start that is far off, an interior point goes first and the active set makes it exact.
    """
    bounded = replace(
        costs, lower=np.maximum(costs.lower, -big_m), upper=np.minimum(costs.upper, big_m)
    )
    coefs, duals, working = start.copy(), np.zeros(jitter.shape), working.copy()

    def improve(some: Array, steps: int) -> Array:
        """Run the active set, keep what is optimal, and return the other programs."""
        if len(some) == 0:
            return some
        own = rows[some], bounded.take(some), linear[some], working[some], jitter[some], coefs[some]
        try:
            *answer, reached = active_set(*own, steps)
        except np.linalg.LinAlgError:
            return some
        good = is_optimal(DenseRows(own[0]), costs.take(some), answer[0], answer[1], own[2])
        coefs[some[good]], duals[some[good]] = answer[0][good], answer[1][good]
        working[some[good]] = reached[good]
        return some[~good]

    warm = np.take_along_axis(costs.lower < costs.upper, working, axis=1).any(axis=1)
    far = np.union1d(np.flatnonzero(~warm), improve(np.flatnonzero(warm), WARM_STEPS))
    if len(far):
        own = DenseRows(rows[far]), costs.take(far).nearer()
        coefs[far], duals[far] = interior_point(*own, start[far], linear[far])
        for i in far:
            working[i] = _passed_through(rows[i], costs.take(slice(i, i + 1)), coefs[i])
        improve(far[working[far, 0] != NO_BASIS], FINAL_STEPS)
    return coefs, duals, working


def _passed_through(rows: Array, costs: RowCosts, coefs: Array) -> Array:
    """A working set: independent rows that the curve passes through, as near as can be told.

    It is empty if the curve lies on a flat of ties. They hold it firmly, and would stall the steps.
    """
    target, lower, upper, variance = (part[0] for part in costs.parts())
    on = np.flatnonzero((np.abs(target - rows @ coefs) < 1e-7) & (lower < upper) & (variance == 0))
    chosen = on[independent_rows(rows[on], 1e-6)]
    chosen = chosen if len(on) < len(chosen) + len(coefs) else chosen[:0]
    return np.pad(chosen, (0, len(coefs) - len(chosen)), constant_values=NO_BASIS)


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
    jitter = jitter * (costs.variance == 0)
    state = _State.at(rows, costs, linear, working, costs.target + jitter, start)
    state.land(pull=False)
    state.side = np.abs(state.side) * np.where(state.residual > 0, 1, -1)
    moving, programs = state, np.arange(len(rows))
    for _ in range(steps):
        if (done := moving.step()).any():
            state.update(programs, moving)
            if done.all():
                break
            moving, programs = moving.take(~done), programs[~done]
    state.update(programs, moving)
    state.residual = costs.target - (rows @ state.coefs[..., None])[..., 0]
    return state.coefs, state.land(pull=True), state.working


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
        squared = costs.variance > 0
        lam = np.divide(1, costs.variance, out=np.zeros(squared.shape), where=squared)
        lower, upper = (np.where(squared, 0, bound) for bound in (costs.lower, costs.upper))
        penalty = rows[:, used := squared.any(axis=0)]
        hessian = penalty.transpose(0, 2, 1) @ (penalty * lam[:, used, None])
        ridge = RIDGE + 1e-14 * np.trace(hessian, axis1=1, axis2=2)
        usable = np.take_along_axis(lower < upper, working, axis=1)
        working = -np.sort(-np.where(usable, working, NO_BASIS))
        residual = target - (rows @ start[..., None])[..., 0]
        side = np.where(residual > 0, 1.0, -1.0)
        programs, slots = np.nonzero(working != NO_BASIS)
        side[programs, working[programs, slots]] = 0
        return cls(
            rows, lower, upper, lam, hessian, ridge, linear, start.copy(), residual, side, working
        )

    def take(self, programs: Array) -> _State:
        return _State(*(array[programs] for array in vars(self).values()))

    def update(self, programs: Array, other: _State) -> None:
        for name in "coefs", "side", "working":
            getattr(self, name)[programs] = getattr(other, name)

    def duals(self) -> Array:
        """Those of the rows outside the working set."""
        bounds = np.where(self.side > 0, self.upper, self.lower * (self.side < 0))
        return bounds + self.lam * self.residual

    def newton(self, ridge: Array, pull: bool = True) -> tuple[Array, Array, Array, Array]:
        """The step onto the working rows, and with `pull` to the least point that they allow.

        Gives the step, how far it lowers each residual, the working rows' duals, and the gradient.
        """
        count, width = self.coefs.shape
        working = self.working[:, : np.count_nonzero(self.working.max(axis=0) != NO_BASIS)]
        each, used = np.arange(count)[:, None], working != NO_BASIS
        held, size = self.rows[each, working] * used[..., None], width + working.shape[1]
        system, right = np.zeros((count, size, size)), np.zeros((count, size))
        system[:, :width, :width], system[:, width:, :width] = self.hessian, held
        system[:, :width, width:] = -held.transpose(0, 2, 1)
        diagonal = system.reshape(count, -1)[:, :: size + 1]
        diagonal[:, :width] += ridge[:, None]
        diagonal[:, width:] = ~used
        if pull:
            right[:, :width] = self.linear + (self.duals()[:, None] @ self.rows)[:, 0]
        right[:, width:] = self.residual[each, working] * used
        # Large working rows become the first pivots, so their conditioning is not squared.
        scale = 1e4 * (1 + diagonal[:, :width].max(axis=1, keepdims=True))
        system[:, width:] *= scale[..., None]
        right[:, width:] *= scale
        solved = np.linalg.solve(system, right[..., None])
        fall = (self.rows @ solved[:, :width])[..., 0]
        return solved[:, :width, 0], fall, solved[:, width:, 0], right[:, :width]

    def land(self, pull: bool) -> Array:
        """Move exactly onto the working rows, and give the duals there."""
        step, fall, held_duals, _ = self.newton(self.ridge + 1e3 * RIDGE, pull)
        self.coefs += step
        self.residual = (self.residual - fall) * (self.side != 0)
        duals = self.duals()
        programs, slots = np.nonzero(self.working != NO_BASIS)
        duals[programs, self.working[programs, slots]] = held_duals[programs, slots]
        return duals

    def step(self) -> Array:
        """One step of every program. Returns which are at their optimum."""
        step, fall, held_duals, gradient = self.newton(self.ridge)
        each, span = np.arange(len(step))[:, None], self.upper - self.lower
        size = np.abs(step).max(axis=1)
        # A row that the working rows determine moves by rounding alone, and must not join them.
        meets = self.side * fall > 1e-9 * size[:, None] + 1e-14
        meets &= (span > 0) & (self.working[:, -1:] == NO_BASIS)
        times = np.where(meets, np.maximum(self.residual / fall, 0), np.inf)
        most = min(MOST_CROSSED, times.shape[1])
        near = np.argpartition(times, most - 1, axis=1)[:, :most]
        near = near[each, np.argsort(times[each, near], axis=1)]
        times, kinks = times[each, near], np.abs(fall[each, near]) * span[each, near]

        # The rate at which the objective falls, less its quadratic part, before each kink.
        rate = (gradient * step).sum(axis=1, keepdims=True) - kinks.cumsum(axis=1) + kinks
        curvature = (self.lam * fall**2).sum(axis=1, keepdims=True) + 1e-300
        stops = rate - kinks <= curvature * times
        stops[:, -1] = True
        stop = each[:, 0], stops.argmax(axis=1)
        least = np.maximum(rate[stop], 0) / curvature[:, 0]
        # Ending between two kinks would zigzag, so the step ends at the one before.
        stop[1][:] -= (least < times[stop]) & (stop[1] > 0)
        least = np.maximum(rate[stop], 0) / curvature[:, 0]
        settled = (times[:, 0] > 1) & (self.ridge * size < TOLERANCE)
        length = np.where(settled, 1, np.minimum(least, times[stop]))[:, None]
        self.coefs += length * step
        self.residual -= length * fall * (self.side != 0)
        self.side[each, near] *= np.where(
            np.arange(most) < stop[1][:, None] * ~settled[:, None], -1, 1
        )

        entering = np.flatnonzero(~settled & (times[stop] <= least))
        row = near[stop][entering]
        self.side[entering, row] = self.residual[entering, row] = 0
        self.working[entering, -1] = row
        released = self._release(settled, held_duals)
        self.working = -np.sort(-self.working)
        return (settled & ~released) | ~np.isfinite(length[:, 0])

    def _release(self, settled: Array, duals: Array) -> Array:
        """Let go of the working row whose dual is furthest out of bounds, if there is one."""
        if not (settled.any() and duals.size):
            return np.zeros(len(settled), dtype=bool)
        each, working = np.arange(len(duals)), self.working[:, : duals.shape[1]]
        bounds = self.lower[each[:, None], working], self.upper[each[:, None], working]
        excess = (duals - np.clip(duals, *bounds)) * (working != NO_BASIS)
        slot = np.abs(excess).argmax(axis=1)
        worst = excess[each, slot]
        released = settled & (np.abs(worst) > TOLERANCE + 1e-14 * np.abs(duals).sum(axis=1))
        self.side[released, working[released, slot[released]]] = np.sign(worst[released])
        self.working[released, slot[released]] = NO_BASIS
        return released
