"""Sequential non-crossing (Muggeo et al. 2013, section 2.1)."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, central
from qgrowth.program.program import Program, Solution
from qgrowth.program.statement import Statement
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.result import SolverResult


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
    first = central(tau) if censoring is None or not noncrossing else censoring.first_level(tau)
    steps = _steps(len(tau), first, noncrossing, through_cvxpy)
    if start is None and len(steps) > 2 and replicates == 1 and not program.convex_set(tau[first]):
        # One batch of separate fits is quicker than a cold start at every step.
        start = program.fit(tau, row_lam, anchor=0.0 if anchor is None else anchor).result
    solve = Statement(program).solve if through_cvxpy else program.solve
    coefs = np.empty((len(tau) * replicates, program.solver.matrix.shape[1]))
    solved: list[Solution] = []
    for step in steps:
        levels = np.repeat(step, replicates)
        programs = levels * replicates + np.tile(np.arange(replicates), len(step))
        side = np.sign(levels - first)
        batch = program.batch(
            tau[levels],
            row_lam[levels if len(row_lam) == len(tau) else programs],
            weights=weights if replicates == 1 else weights[programs % replicates],
            neighbours=(coefs[programs - side * replicates], side)
            if noncrossing and solved
            else None,
            anchor=0.0 if anchor is None else anchor[programs],
        )
        solved.append(solve(batch, None if start is None else start.take(levels)))
        coefs[programs] = solved[-1].coefs
    return _in_order(solved, weights)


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
