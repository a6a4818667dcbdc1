"""Small dense programs with squared penalties: the active set, helped by an interior point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import RowCosts, is_optimal
from qgrowth.solver.result import NO_BASIS
from qgrowth.solver.tuned.active_set import active_set
from qgrowth.solver.tuned.interior import interior_point_with_far_targets
from qgrowth.solver.tuned.operators import DenseRows, independent_rows

# The active set's steps from a warm start before an interior point takes over,
WARM_STEPS = 30
# and its steps after that. Both were chosen by timing.
FINAL_STEPS = 15
# The interior point's curve passes through a row if it is this near: ten times its tolerance.
PASSES_THROUGH = 1e-7
# Rows that are this nearly dependent would make the active set's equations lose their digits.
NEARLY_DEPENDENT = 1e-6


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
    coefs = start.copy()
    duals = np.zeros(jitter.shape)
    working = working.copy()

    def improve(some: Array, steps: int) -> Array:
        """Run the active set on some programs, keep what is optimal, and return the others."""
        if len(some) == 0:
            return some
        own_rows = rows[some]
        try:
            new_coefs, new_duals, new_working = active_set(
                own_rows,
                bounded.take(some),
                linear[some],
                working[some],
                jitter[some],
                coefs[some],
                steps,
            )
        except np.linalg.LinAlgError:
            return some
        products = DenseRows(own_rows)
        optimal = is_optimal(products, costs.take(some), new_coefs, new_duals, linear[some])
        solved = some[optimal]
        coefs[solved] = new_coefs[optimal]
        duals[solved] = new_duals[optimal]
        working[solved] = new_working[optimal]
        return some[~optimal]

    # A start is warm if its working set has any row that is not artificial or switched off.
    switched_on = costs.lower < costs.upper
    is_warm = np.take_along_axis(switched_on, working, axis=1).any(axis=1)
    unsolved = improve(np.flatnonzero(is_warm), WARM_STEPS)

    far = np.union1d(np.flatnonzero(~is_warm), unsolved)
    if len(far):
        coefs[far], duals[far] = interior_point_with_far_targets(
            DenseRows(rows[far]), costs.take(far), start[far], linear[far]
        )
        for program in far.tolist():
            working[program] = _working_set(
                rows[program], costs.of_program(program), coefs[program]
            )
        has_working_set = working[far, 0] != NO_BASIS
        improve(far[has_working_set], FINAL_STEPS)
    return coefs, duals, working


def _working_set(rows: Array, costs: tuple[Array, ...], coefs: Array) -> Array:
    """Independent rows that one curve passes through, as near as can be told."""
    target, lower, upper, variance = costs
    has_kink = (lower < upper) & (variance == 0)
    is_near = np.abs(target - rows @ coefs) < PASSES_THROUGH
    on_curve = np.flatnonzero(has_kink & is_near)
    chosen = on_curve[independent_rows(rows[on_curve], NEARLY_DEPENDENT)]

    # Many tied rows hold a curve firmly and would stall the steps, so then the set stays empty.
    working = np.full(len(coefs), NO_BASIS)
    n_dependent = len(on_curve) - len(chosen)
    if n_dependent < len(coefs):
        working[: len(chosen)] = chosen
    return working
