"""Small dense least squares under inequalities, solved exactly on an active set."""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from qgrowth.arrays import Array
from qgrowth.errors import SolverError

# A row counts as broken when it misses its least value by more than this.
SLACK = 5e-10
EXCHANGES = 12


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
    # One projection is exact but for rounding, which another removes.
    for _ in range(4):
        shortfall = least - rows @ solution
        if not (shortfall > SLACK).any():
            break
        move, guess = _exchange(root, rows, shortfall, guess) or _grow(root, rows, shortfall, guess)
        solution, active = solution + move, active | guess
    return solution, active


def _exchange(
    root: Array, rows: Array, least: Array, guess: Array | None
) -> tuple[Array, Array] | None:
    """Project on the constraints by a block active-set method. It is quick, but may give None."""
    active = least > SLACK if guess is None or not guess.any() else guess.copy()
    solved, known = np.empty(rows.shape), np.zeros(len(rows), dtype=bool)
    for _ in range(EXCHANGES):
        if not 0 < active.sum() <= len(root):
            return None
        if (new := active & ~known).any():
            solved[new], known[new] = _solve(root, rows[new].T).T, True
        whitened = solved[active].T
        try:
            factor = linalg.cho_factor(whitened.T @ whitened, check_finite=False)
        except linalg.LinAlgError:
            return None
        multipliers = linalg.cho_solve(factor, least[active], check_finite=False)
        move = _solve(root, whitened @ multipliers, "T")
        miss = least - rows @ move
        if np.abs(miss[active]).max() > 1e-6 * least.max() + SLACK:
            return None
        broken = (miss > SLACK) & ~active
        if not broken.any() and multipliers.min() >= 0:
            return move, active
        active[active] = multipliers > 0
        active |= broken
    return None


def _grow(root: Array, rows: Array, least: Array, guess: Array | None) -> tuple[Array, Array]:
    """Project on the constraints by imposing ever more of them. They may be dependent."""
    imposed = least > SLACK if guess is None else guess | (least > SLACK)
    active = np.zeros(len(rows), dtype=bool)
    while True:
        shortest, active[imposed] = _least_distance(_solve(root, rows[imposed].T), least[imposed])
        move = _solve(root, shortest, "T")
        broken = (least - rows @ move > SLACK) & ~imposed
        if not broken.any():
            return move, active
        imposed |= broken


def _least_distance(columns: Array, least: Array) -> tuple[Array, Array]:
    """The shortest v with columns' v >= least, by Lawson and Hanson's non-negative fit."""
    lengths = np.linalg.norm(columns, axis=0)
    unit = (least / lengths).max()
    system = np.vstack([columns, least / unit]) / lengths
    last = np.eye(1, len(system), len(system) - 1)[0]
    try:
        multipliers = optimize.nnls(system, last, maxiter=30 * len(least))[0]
    except RuntimeError as error:
        raise SolverError("The constraints could not be solved. Raise lam or lower ndx.") from error
    miss = system @ multipliers - last
    return -unit * miss[:-1] / miss[-1], multipliers > 0


def _solve(root: Array, right: Array, trans: str = "N") -> Array:
    return linalg.solve_triangular(root, right, trans, lower=True, check_finite=False)
