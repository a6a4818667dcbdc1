"""The program of a borrowing curve: the check loss, and a penalty for leaving its anchor.

A row of an absolute penalty stays at zero until its multiplier would pass lam / 2. If the anchor
is right, that multiplier is a sum of independent signs, with a known variance. So each `lam` is
set where chance alone would rarely reach it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense, evenly_spread, in_blocks, solve_definite, weighted_gram
from qgrowth.program.program import Program

# In standard errors: the evidence on which a curve bends away from its anchor, or shifts.
TO_BEND, TO_SHIFT = 3.0, 2.0
HELD_ROWS = 40


def departure_program(program: Program, smooth: Array, median: Array | None) -> Program:
    """The `smooth` blocks become absolute, and one more holds what their differences leave free.

    Its rows are the curve's height, and its tilt at rows that span the `median`.
    """
    blocks = zip(program.blocks, smooth, strict=True)
    program = replace(
        program, blocks=tuple(replace(b, squared=b.squared and not own) for b, own in blocks)
    )
    if median is None:
        return program
    held = dense(program.design[np.argsort(median)[evenly_spread(HELD_ROWS, len(median))]])
    height = held.mean(axis=0)
    return program.with_penalty(sparse.csr_array(np.vstack([height, held - height])))


def bending_lam(program: Program, rows: Array, columns: Array, tau: Array, effect: float) -> Array:
    """(tau, the penalty `rows`), for a design `effect`. No single observation can reach it."""
    design, weights = program.design[:, columns], program.weights[0]
    penalty = dense(program.augmented[rows][:, columns])
    lengths = np.maximum(np.linalg.norm(penalty, axis=1), 1e-30)
    penalty = penalty / lengths[:, None]
    # The penalty's own cross-product changes no multiplier, and fills in where there are no rows.
    gram = weighted_gram(design, weights**2) + penalty.T @ penalty
    reach = solve_definite(gram, penalty.T)
    to_multipliers = reach @ np.linalg.pinv(penalty @ reach, 1e-11, hermitian=True)
    squares, largest = np.zeros((2, len(penalty)))
    for block in in_blocks(len(weights)):
        pulls = np.abs(design[block] @ to_multipliers) * weights[block, None]
        squares, largest = squares + (pulls**2).sum(axis=0), np.maximum(largest, pulls.max(axis=0))
    error = np.sqrt(effect * np.outer(tau * (1 - tau), squares))
    return 2 * (TO_BEND * error + largest) / lengths


def holding_lam(program: Program, tau: Array, effect: float) -> Array:
    """(tau, the rows of height and tilt).

    Pooling tells most about the height of an outer curve, and little about that of the median.
    So the median halves the rows exactly, and no share is over `TO_SHIFT` errors from its tau.
    """
    error = np.sqrt(tau * (1 - tau) * (program.weights**2).sum())
    # Of the heights that halve the rows, the least weight picks the one nearest the anchor.
    height = np.abs(2 * tau - 1) * (TO_SHIFT * error + 1) + program.weights.min() / 20
    tilt = (TO_BEND * np.sqrt(effect) * error + 1) / HELD_ROWS
    return 2 * np.column_stack([height, *[tilt] * HELD_ROWS])
