"""HiGHS as a short cut to the optimal basis of one small program.

It is slow to start, but on a wide program its sparse pivots cost half of ours.
"""

from __future__ import annotations

import threading

import highspy
import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.highs_threads import own_highs_threads

OPTIONS: dict[str, bool | str | float] = {
    "output_flag": False,
    # The simplex method is serial, and one thread needs no pool to be started.
    "threads": 1,
    # The program is small, scaled, and comes with a basis.
    "presolve": "off",
    "simplex_scale_strategy": 0,
    # The least that HiGHS accepts. Our jitter is ten times this.
    "dual_feasibility_tolerance": 1e-10,
    "simplex_iteration_limit": 100_000,
}
_Status = highspy.HighsBasisStatus
_BY_COLUMN = int(highspy.MatrixFormat.kColwise)
_MINIMISE = int(highspy.ObjSense.kMinimize)
_THREAD = threading.local()


def _instance() -> highspy.Highs:
    """This thread's solver. Making one costs a fifth of a small solve."""
    if not hasattr(_THREAD, "highs"):
        _THREAD.highs = highspy.Highs()
        for option, value in OPTIONS.items():
            _THREAD.highs.setOptionValue(option, value)
    return _THREAD.highs


def better_basis(
    rows: Array, target: Array, lower: Array, upper: Array, linear: Array, basis: Array
) -> Array:
    """The basis that HiGHS reaches from `basis`; or `basis` itself, if it reaches none."""
    highs = _instance()
    n_rows, width = rows.shape

    # HiGHS is given the dual, so each of our rows is one of its columns.
    entries = np.flatnonzero(rows != 0)
    starts = np.searchsorted(entries, np.arange(n_rows + 1) * width)
    objective_offset = 0.0
    is_integer = np.zeros(n_rows, np.int32)
    highs.passModel(
        n_rows,
        width,
        len(entries),
        _BY_COLUMN,
        _MINIMISE,
        objective_offset,
        -target,
        lower,
        upper,
        -linear,
        -linear,
        starts.astype(np.int32),
        (entries % width).astype(np.int32),
        rows.take(entries),
        is_integer,
    )
    highs.setBasis(_first_basis(lower, upper, basis))
    with own_highs_threads():
        highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return basis

    # A basic slack, numbered from -1 down, stands for its coefficient's artificial row.
    _, reached = highs.getBasicVariables()  # type: ignore[attr-defined, unused-ignore]
    first_artificial = n_rows - width
    return np.where(reached < 0, first_artificial - 1 - reached, reached)


def _first_basis(lower: Array, upper: Array, basis: Array) -> highspy.HighsBasis:
    """`basis` as HiGHS takes it. Every other dual starts at a finite bound, or else at zero."""
    status = np.empty(len(lower), dtype=object)
    status.fill(_Status.kLower)
    status[np.isinf(lower)] = _Status.kUpper
    status[np.isinf(lower) & np.isinf(upper)] = _Status.kZero
    status[basis] = _Status.kBasic

    first = highspy.HighsBasis()
    first.col_status = status.tolist()
    first.row_status = [_Status.kLower] * len(basis)
    # An alien basis is one that HiGHS would check and repair first.
    first.alien = False
    return first
