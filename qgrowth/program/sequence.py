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
    if weights is None:
        weights = program.weights
    n_replicates = len(weights)
    first = first_level(program, tau) if noncrossing else central(tau)
    steps = _steps(len(tau), first, noncrossing, through_cvxpy)
    if len(row_lam) == len(tau):
        row_lam = np.repeat(row_lam, n_replicates, axis=0)
    if anchor is None:
        anchor = np.zeros((len(row_lam), 1))
    if start is None and n_replicates == 1 and _start_separately(program, len(steps), tau[first]):
        start = program.fit(tau, row_lam, anchor=anchor).result

    solve = Statement(program).solve if through_cvxpy else program.solve
    reached = unsolved(len(tau) * n_replicates, *program.solver.matrix.shape)
    solved: list[Solution] = []
    for step in steps:
        # The programs of this step: each of its curves in every replicate.
        curves = np.repeat(step, n_replicates)
        replicates = np.tile(np.arange(n_replicates), len(step))
        programs = curves * n_replicates + replicates

        # Each is kept beyond the curve next to it on the inside.
        sides = np.sign(curves - first)
        inner = reached.take(programs - sides * n_replicates) if solved else None
        neighbours = None
        if inner is not None and noncrossing:
            neighbours = Neighbours(inner.coefs, sides)

        if start is not None:
            warm_start = start.take(curves)
        elif program.censoring is not None:
            # Powell's loss is not convex, so a neighbour could lead to another local minimum.
            warm_start = None
        else:
            warm_start = inner

        batch = program.batch(
            tau[curves],
            row_lam[programs],
            weights=weights if n_replicates == 1 else weights[replicates],
            neighbours=neighbours,
            anchor=anchor[programs],
        )
        solved.append(solve(batch, warm_start))
        reached.put(programs, solved[-1].result)
    return _in_order(solved, weights)


def _start_separately(program: Program, n_steps: int, tau: float) -> bool:
    """Whether one batch of separate fits is quicker than a new start at every step."""
    if n_steps <= 2 or program.convex_set(tau) is not None:
        return False
    # A censored curve never starts from its neighbour, however near that is.
    return n_steps <= MOST_SEPARATE or program.censoring is not None


def first_level(program: Program, tau: Array) -> int:
    """The position of the curve from which non-crossing works outwards."""
    return central(tau) if program.censoring is None else program.censoring.first_level(tau)


def _steps(count: int, first: int, noncrossing: bool, singly: bool) -> list[Array]:
    """The positions of the curves to solve at each step."""
    if singly:
        upwards_then_downwards = [*range(first, count), *range(first - 1, -1, -1)]
        return [np.array([position]) for position in upwards_then_downwards]
    if not noncrossing:
        return [np.arange(count)]
    distance = np.abs(np.arange(count) - first)
    return [np.flatnonzero(distance == away) for away in range(distance.max() + 1)]


def _in_order(solved: list[Solution], weights: Array) -> Solution:
    """The steps' solutions as one, by tau and then by replicate."""
    tau = np.concatenate([solution.batch.tau for solution in solved])
    order = np.argsort(tau, kind="stable")
    costs = [solution.batch.augmented.parts() for solution in solved]
    augmented = RowCosts(*np.concatenate(costs, axis=1)).take(order)
    result = SolverResult.join([solution.result for solution in solved]).take(order)
    if len(weights) > 1:
        weights = np.tile(weights, (len(tau) // len(weights), 1))
    return Solution(Batch(solved[0].batch.y, tau[order], weights, augmented), result)
