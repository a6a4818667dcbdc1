"""Small dense least squares under inequalities, solved exactly on an active set.

With gram = L L', the solution is the unconstrained one plus the shortest move, in the metric of
`gram`, that meets the constraints. So the functions here find that move.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from qgrowth.arrays import Array
from qgrowth.errors import SolverError

# A row counts as violated when it misses its least value by more than this. It is half of the
# margin that a sheet's shapes are given.
SLACK = 5e-10
# An active row may miss by this share of the largest shortfall. More shows dependent rows.
ACTIVE_ROUNDING = 1e-6
# The quick method can cycle, so it gives way to the sure one after this many exchanges.
EXCHANGES = 12
# One projection is exact but for rounding, which the next ones remove.
PROJECTIONS = 4


def constrained_least_squares(
    gram: Array, target: Array, rows: Array, least: Array, guess: Array | None = None
) -> tuple[Array, Array]:
    """Minimise s' gram s / 2 - target' s subject to rows s >= least.

    Returns the solution and which rows bind. A `guess` at those only saves time.
    """
    try:
        # The transpose is the same matrix, in the order that LAPACK takes without rearranging.
        root = linalg.cholesky(gram.T, lower=True, check_finite=False)
    except linalg.LinAlgError as error:
        raise SolverError("A least-squares step is singular. Raise lam.") from error
    solution = linalg.cho_solve((root, True), target, check_finite=False)

    active = np.zeros(len(rows), dtype=bool)
    for _ in range(PROJECTIONS):
        shortfall = least - rows @ solution
        if not (shortfall > SLACK).any():
            break
        projection = _project_by_exchanges(root, rows, shortfall, guess)
        if projection is None:
            projection = _project_by_adding_rows(root, rows, shortfall, guess)
        move, guess = projection
        solution = solution + move
        active = active | guess
    return solution, active


def _project_by_exchanges(
    root: Array, rows: Array, least: Array, guess: Array | None
) -> tuple[Array, Array] | None:
    """The move and its active rows, by a block active-set method. It is quick, or gives None."""
    active = least > SLACK
    if guess is not None and guess.any():
        active = guess.copy()
    whitened_rows = np.empty(rows.shape)
    is_whitened = np.zeros(len(rows), dtype=bool)

    for _ in range(EXCHANGES):
        if not 0 < active.sum() <= len(root):
            return None
        # Most rows never become active, so each is whitened only when it does.
        new = active & ~is_whitened
        if new.any():
            whitened_rows[new] = _solve(root, rows[new].T).T
            is_whitened[new] = True

        # The shortest move that meets the active rows with equality.
        whitened = whitened_rows[active].T
        try:
            factor = linalg.cho_factor(whitened.T @ whitened, check_finite=False)
        except linalg.LinAlgError:
            return None
        multipliers = linalg.cho_solve(factor, least[active], check_finite=False)
        move = _solve(root, whitened @ multipliers, "T")
        miss = least - rows @ move
        if np.abs(miss[active]).max() > ACTIVE_ROUNDING * least.max() + SLACK:
            return None

        # It is optimal if it violates no other row, and no active row pulls the wrong way.
        violated = (miss > SLACK) & ~active
        if not violated.any() and multipliers.min() >= 0:
            return move, active
        active[active] = multipliers > 0
        active |= violated
    return None


def _project_by_adding_rows(
    root: Array, rows: Array, least: Array, guess: Array | None
) -> tuple[Array, Array]:
    """The move and its active rows, by imposing ever more of the rows. They may be dependent."""
    imposed = least > SLACK
    if guess is not None:
        imposed |= guess
    active = np.zeros(len(rows), dtype=bool)
    while True:
        whitened = _solve(root, rows[imposed].T)
        shortest, active[imposed] = _least_distance(whitened, least[imposed])
        move = _solve(root, shortest, "T")
        violated = (least - rows @ move > SLACK) & ~imposed
        if not violated.any():
            return move, active
        imposed |= violated


def _least_distance(columns: Array, least: Array) -> tuple[Array, Array]:
    """The shortest v with columns' v >= least, by Lawson and Hanson's non-negative fit."""
    # Scale each constraint to unit length, and the answer to about 1.
    lengths = np.linalg.norm(columns, axis=0)
    unit = (least / lengths).max()
    system = np.vstack([columns, least / unit]) / lengths

    # The answer is read from the residual of a fit to the last unit vector.
    last = np.zeros(len(system))
    last[-1] = 1
    try:
        multipliers, _ = optimize.nnls(system, last, maxiter=30 * len(least))
    except RuntimeError as error:
        raise SolverError("The constraints could not be solved. Raise lam or lower ndx.") from error
    residual = system @ multipliers - last
    return -unit * residual[:-1] / residual[-1], multipliers > 0


def _solve(root: Array, right: Array, trans: str = "N") -> Array:
    """Solve with the lower triangular `root`, or with its transpose if `trans` is "T"."""
    return linalg.solve_triangular(root, right, trans, lower=True, check_finite=False)
