"""Sequential non-crossing (Muggeo et al. 2013, section 2.1)."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, central
from qgrowth.program.program import Program, Solution
from qgrowth.program.restrictions import Neighbours
from qgrowth.program.statement import Statement
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.result import SolverResult, unsolved

# With more steps than this, a curve's neighbour is a better start than its own separate fit.
MOST_SEPARATE = 10


def fit_outwards(
    program: Program,
    tau: Array,
    row_lam: Array,
    *,
    noncrossing: bool,
    weights: Array | None = None,
    start: SolverResult | None = None,
    anchor: Array | None = None,
    through_cvxpy: bool = False,
) -> Solution:
    """Fit the central curve, then its neighbours in turn, each kept beyond the one before.

    Each row of `weights` is a replicate of the whole chart. The result, and `anchor`, list
    programs by tau and then by replicate; `start` has one entry for each tau, and `row_lam`
    has either form. The curves that are reported go `through_cvxpy`, one at a time.
    """
    weights = program.weights if weights is None else weights
    replicates, censoring = len(weights), program.censoring
    first = first_level(program, tau) if noncrossing else central(tau)
    steps = _steps(len(tau), first, noncrossing, through_cvxpy)
    # A censored fit can depend on its start, so that must not be another level's curve.
    few = len(steps) > 2 and (len(steps) <= MOST_SEPARATE or censoring is not None)
    if start is None and few and replicates == 1 and not program.convex_set(tau[first]):
        # One batch of separate fits is quicker than a cold start at every step.
        start = program.fit(tau, row_lam, anchor=0.0 if anchor is None else anchor).result
    solve = Statement(program).solve if through_cvxpy else program.solve
    reached = unsolved(len(tau) * replicates, *program.solver.matrix.shape)
    solved: list[Solution] = []
    for step in steps:
        levels = np.repeat(step, replicates)
        programs = levels * replicates + np.tile(np.arange(replicates), len(step))
        side = np.sign(levels - first)
        inner = reached.take(programs - side * replicates) if solved else None
        batch = program.batch(
            tau[levels],
            row_lam[levels if len(row_lam) == len(tau) else programs],
            weights=weights if replicates == 1 else weights[programs % replicates],
            neighbours=Neighbours(inner.coefs, side) if inner is not None and noncrossing else None,
            anchor=0.0 if anchor is None else anchor[programs],
        )
        begin = start.take(levels) if start is not None else None if censoring else inner
        solved.append(solve(batch, begin))
        reached.put(programs, solved[-1].result)
    return _in_order(solved, weights)


def first_level(program: Program, tau: Array) -> int:
    """The position of the curve from which non-crossing works outwards."""
    return central(tau) if program.censoring is None else program.censoring.first_level(tau)


def _steps(count: int, first: int, noncrossing: bool, singly: bool) -> list[Array]:
    """The positions of the levels to solve at each step."""
    if singly:
        return list(np.r_[first:count, first - 1 : -1 : -1][:, None])
    distance = np.abs(np.arange(count) - first) * noncrossing
    return [np.flatnonzero(distance == away) for away in range(distance.max() + 1)]


def _in_order(solved: list[Solution], weights: Array) -> Solution:
    tau = np.concatenate([solution.batch.tau for solution in solved])
    order = np.argsort(tau, kind="stable")
    parts = zip(*(solution.batch.augmented.parts() for solution in solved), strict=True)
    augmented = RowCosts(*(np.concatenate(part)[order] for part in parts))
    if len(weights) > 1:
        weights = np.tile(weights, (len(tau) // len(weights), 1))
    result = SolverResult.join([solution.result for solution in solved]).take(order)
    return Solution(Batch(solved[0].batch.y, tau[order], weights, augmented), result)
