"""HiGHS as a short cut to the optimal basis of one small program.

On a wide program with no others to share NumPy's overhead, its pivots cost a third of ours.
"""

from __future__ import annotations

import threading

import highspy
import numpy as np

from qgrowth.arrays import Array

OPTIONS: dict[str, bool | str | float] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-10,
    "simplex_iteration_limit": 100_000,
}
_Status = highspy.HighsBasisStatus
_STATUSES = np.array([_Status.kLower, _Status.kUpper, _Status.kBasic, _Status.kZero], dtype=object)
_BY_COLUMN, _MINIMISE = 1, 1
_THREAD = threading.local()


def _instance() -> highspy.Highs:
    """This thread's solver. Making one costs a fifth of a small solve."""
    if not hasattr(_THREAD, "highs"):
        _THREAD.highs = highspy.Highs()
        for option, value in OPTIONS.items():
            _THREAD.highs.setOptionValue(option, value)
    return _THREAD.highs


def better_basis(
    rows: Array, target: Array, lower: Array, upper: Array, perturbation: Array, basis: Array
) -> Array:
    """The basis that HiGHS reaches from `basis`; or `basis` itself, if it reaches none."""
    highs = _instance()
    n_rows, width = rows.shape
    entries = np.flatnonzero(rows)
    starts = np.searchsorted(entries, np.arange(n_rows + 1) * width).astype(np.int32)
    matrix = starts, (entries % width).astype(np.int32), rows.take(entries)
    sizes = n_rows, width, len(entries), _BY_COLUMN, _MINIMISE, 0.0
    highs.passModel(
        *sizes,
        -target,
        lower,
        upper,
        -perturbation,
        -perturbation,
        *matrix,
        np.zeros(n_rows, np.int32),
    )
    status = np.isinf(lower).astype(np.intp)
    status[np.isinf(lower) & np.isinf(upper)] = 3
    status[basis] = 2
    first = highspy.HighsBasis()
    first.col_status, first.row_status = _STATUSES[status].tolist(), [_Status.kLower] * width
    first.alien = False
    highs.setBasis(first)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return basis
    # A basic slack, numbered from -1 down, stands for its coefficient's artificial row.
    reached = highs.getBasicVariables()[1]  # type: ignore[attr-defined, unused-ignore]
    return np.where(reached < 0, n_rows - width - 1 - reached, reached)
