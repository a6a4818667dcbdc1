"""The program of a borrowing curve: the check loss, and a penalty for leaving its anchor.

A row of an absolute penalty stays at zero until its multiplier would pass lam / 2. If the anchor
is right, that multiplier is a sum of independent signs, with a known variance. So each `lam` is
set where chance alone would rarely reach it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import (
    Array,
    dense,
    evenly_spread,
    in_blocks,
    row_block,
    solve_definite,
    weighted_gram,
)
from qgrowth.methods.gcrq.borrowing.observations import ROWS_AT_ONCE
from qgrowth.program.program import Program

# The evidence, in standard errors, on which a curve bends away from its anchor. There are many
# places to bend, so it is more than the usual two.
TO_BEND = 3.0
# The evidence on which a whole anchor shifts.
TO_SHIFT = 2.0
# A curve's tilt is measured at so many rows, a convention.
TILT_ROWS = 40
# Penalty rows that depend on others to within this share are taken as redundant.
REDUNDANT = 1e-11
# The median's height is held by this share of the least weight: too little to pass any row.
TIE_BREAK = 0.05


def departure_program(program: Program, smooth: Array, median: Array | None) -> Program:
    """The `smooth` blocks become absolute, and one more holds what their differences leave free.

    Its rows are the curve's height, and its tilt at rows that span the `median`.
    """
    blocks = list(program.blocks)
    for k in np.flatnonzero(smooth):
        blocks[k] = replace(blocks[k], squared=False)
    program = replace(program, blocks=tuple(blocks))
    if median is None:
        return program

    spanning = np.argsort(median)[evenly_spread(TILT_ROWS, len(median))]
    rows = dense(program.design[spanning])
    height = rows.mean(axis=0)
    tilt = rows - height
    return program.with_penalty(sparse.csr_array(np.vstack([height, tilt])))


def bending_lam(program: Program, rows: Array, columns: Array, tau: Array, effect: float) -> Array:
    """(tau, the penalty `rows`), for a design `effect`. No single observation can reach it."""
    design = program.design
    if len(columns) < program.n_coefs:
        design = design[:, columns]
    weights = program.weights[0]
    penalty = dense(program.augmented[rows][:, columns])
    lengths = np.maximum(np.linalg.norm(penalty, axis=1), 1e-30)
    penalty = penalty / lengths[:, None]

    # The multipliers are a linear function of the observations' signs. The penalty's own
    # cross-product changes none of them, and fills in where there are no rows.
    gram = weighted_gram(design, weights**2) + penalty.T @ penalty
    directions = solve_definite(gram, penalty.T)
    to_multipliers = directions @ np.linalg.pinv(penalty @ directions, REDUNDANT, hermitian=True)

    # For each multiplier: the sum of the observations' squared shares in it, and the largest share.
    squares = np.zeros(len(penalty))
    largest = np.zeros(len(penalty))
    for block in in_blocks(len(weights), 4 * ROWS_AT_ONCE):
        shares = to_multipliers.T @ dense(row_block(design, block)).T
        shares *= weights[block]
        squares += np.einsum("ij,ij->i", shares, shares)
        largest = np.maximum(largest, np.abs(shares).max(axis=1))

    # Where few rows are expected beyond a curve, as at the edge of the data, their sum is far from
    # normal. So take the value at which Bernstein's inequality gives the chance of a normal's.
    variance = effect * np.outer(tau * (1 - tau), squares)
    largest_term = np.outer(np.maximum(tau, 1 - tau), largest)
    skew_part = TO_BEND**2 * largest_term / 6
    threshold = skew_part + np.sqrt(skew_part**2 + TO_BEND**2 * variance)
    return 2 * threshold / lengths


def allowed_miscount(weights: Array, tau: Array, errors: float) -> Array:
    """How far the weighted number of rows below a curve may be from its share `tau`.

    Pooling tells most about the height of an outer curve, and little about that of the median.
    So the median halves the rows exactly, and no share is over so many `errors` from its tau.
    """
    outwardness = np.abs(2 * tau - 1)
    return outwardness * (errors * _count_error(weights, tau) + 1)


def height_and_tilt_lam(program: Program, tau: Array, effect: float) -> Array:
    """(tau, the rows of height and tilt), for a design `effect`."""
    weights = program.weights[0]
    # The anchor has already shifted on less evidence, so a curve seldom needs to. Of the heights
    # that halve the rows, the second part picks the one nearest the anchor.
    height = allowed_miscount(weights, tau, TO_BEND) + TIE_BREAK * weights.min()

    # The price of a tilt is shared among the rows that measure it.
    tilt = TO_BEND * np.sqrt(effect) * _count_error(weights, tau) + 1
    tilts = np.tile(tilt[:, None] / TILT_ROWS, TILT_ROWS)
    return 2 * np.column_stack([height, tilts])


def _count_error(weights: Array, tau: Array) -> Array:
    """The standard error of the weighted number of rows below a curve."""
    return np.sqrt(tau * (1 - tau) * (weights**2).sum())
