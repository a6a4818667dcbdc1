"""Equivalent degrees of freedom of each penalised term (Muggeo et al. 2021, section 3.3)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import (
    Array,
    dense,
    solve_definite,
    sparse_gram,
    weighted_gram,
    weighted_quantile,
)
from qgrowth.program.program import ZERO, PenalisedBlock, Program, Solution
from qgrowth.smoothing.bandwidth import hall_sheather
from qgrowth.smoothing.levels import level_columns, needless_effects
from qgrowth.smoothing.matrices import WIDEST_DENSE
from qgrowth.solver.schur import ArrowInverse, diagonal_block

# The size below which the smooth approximation takes a residual or a difference to be zero.
NEAR_ZERO = 1e-6
# This much of the data makes a penalty invertible, and so stands in for its generalised inverse.
FAINT = 1e-3


def term_edf(program: Program, solution: Solution, definition: str) -> Array:
    """The degrees of freedom of each term, of shape (programs, blocks).

    A squared penalty sets no difference to zero, so it takes a trace under either definition.
    """
    if definition == "trace":
        edf = trace_edf(program, solution, reweighting(program, solution))
    else:
        edf = count_edf(program, solution)
        if any(squared := [block.squared for block in program.blocks]):
            edf[:, squared] = trace_edf(program, solution, expected_curvature(program, solution))[
                :, squared
            ]
    edf = np.maximum(edf - [block.own_constant for block in program.blocks], 0)
    return _shared_by_directions(program, solution, edf)


def _shared_by_directions(program: Program, solution: Solution, edf: Array) -> Array:
    """Each block of a surface comes with the edf of the whole, and leaves with its own part.

    The penalised ones go to each penalty S in proportion to tr(S (P^- - (X'WX + P)^-1)), the
    rule for overlapping penalties in the Fellner-Schall iteration.
    """
    surfaces = [term for term in program.blocks_by_term if term.stop - term.start > 1]
    if not surfaces:
        return edf
    curvature = augmented_curvature(program, solution)
    weights = expected_curvature(program, solution)
    for term in surfaces:
        blocks, least = program.blocks[term], program.blocks[term.start].least_edf
        design = program.compact_design[:, blocks[0].columns]
        # Another term holds the surface's constant, which must count as free.
        carried = (abs(design).sum(axis=1) > 0) * (not blocks[0].own_constant)
        rows = dense(program.augmented[: curvature.shape[1], blocks[0].columns])
        for i in range(len(edf)):
            data, sums = weighted_gram(design, weights[i]), (carried * weights[i]) @ design
            data -= np.outer(sums, sums) / max(carried @ weights[i], 1e-300)
            sizes, vectors = np.linalg.eigh(data)
            root = (vectors * np.sqrt(np.maximum(sizes, 0))).T
            penalty = rows * np.sqrt(curvature[i])[:, None]
            by_row = _leverages(penalty, FAINT * root) - _leverages(penalty, root)
            parts = np.array([max(by_row[block.rows].sum(), 0) + 1e-9 for block in blocks])
            free = min(edf[i, term.start] / len(blocks), least)
            edf[i, term] = free + (edf[i, term.start] - free * len(blocks)) * parts / parts.sum()
    return edf


def _leverages(rows: Array, others: Array) -> Array:
    """Those of `rows` in least squares with `others`. A QR keeps the digits of stiff rows."""
    return np.square(np.linalg.qr(np.vstack([rows, others]))[0][: len(rows)]).sum(axis=1)


def total_edf(program: Program, edf: Array) -> Array:
    """The terms' `edf` plus one for each unpenalised coefficient."""
    penalised = sum((b.n_columns - b.own_constant) / b.directions for b in program.blocks)
    return program.n_coefs - penalised + edf.sum(axis=1)


def count_edf(program: Program, solution: Solution) -> Array:
    """Non-zero differences plus unpenalised directions, less the active shape constraints."""
    active = active_rows(program, solution)
    edf = np.empty((len(active), len(program.blocks)))
    for term in program.blocks_by_term:
        first, block = program.blocks[term.start], program.blocks[term.stop - 1]
        block = replace(
            block,
            rows=slice(first.rows.start, block.rows.stop),
            shape_rows=slice(first.shape_rows.start, block.shape_rows.stop),
        )
        size, rows = block.n_columns, active[:, block.rows]
        if (columns := level_columns(program, block)) is not None:
            rows |= needless_effects(program, solution, block, columns)
        edf[:, term] = size - rows.sum(axis=1, keepdims=True)
        dependent = rows.shape[1] != size - block.null_dimension
        if (which := active[:, block.shape_rows].any(axis=1) | dependent).any():
            edf[which, term] = size - _rank(program, block, active[which])[:, None]
    return edf


def active_rows(program: Program, solution: Solution) -> Array:
    """Absolute-penalty rows at zero and shape rows that bind: (programs, those rows)."""
    rows = slice(program.n_penalty_rows + program.n_shape_rows)
    values = (
        program.augmented_values(solution.coefs)[:, rows] - solution.batch.augmented.target[:, rows]
    )
    return (np.abs(values) <= ZERO) & (solution.batch.augmented.variance[:, rows] == 0)


def _rank(program: Program, block: PenalisedBlock, active: Array) -> Array:
    numbers = np.r_[block.rows, block.shape_rows]
    rows = dense(program.augmented[numbers][:, block.columns])
    return np.linalg.matrix_rank(rows * active[:, numbers, None], tol=1e-9)


def reweighting(program: Program, solution: Solution) -> Array:
    """Weights that make weighted squares equal the check loss at the fit: (programs, rows)."""
    residual = program.residuals(solution.coefs)
    tau = solution.batch.tau[:, None]
    slope = np.where(residual < -NEAR_ZERO, 1 - tau, np.where(residual > NEAR_ZERO, tau, 0.5))
    return program.informative_weights(solution) * slope / np.maximum(np.abs(residual), NEAR_ZERO)


def expected_curvature(program: Program, solution: Solution) -> Array:
    """Each row's weight times the density of the response at the curve: (programs, rows)."""
    residual, tau = program.residuals(solution.coefs), solution.batch.tau
    reach = np.minimum(hall_sheather(tau, len(program.y)), 0.9 * np.minimum(tau, 1 - tau))
    density = np.full(len(tau), 1 / NEAR_ZERO)
    weights = np.broadcast_to(program.informative_weights(solution), residual.shape)
    for i, distance in enumerate(np.abs(residual)):
        # Interpolated rows say nothing of the spread, so they are left out.
        off = (distance > NEAR_ZERO) & (weights[i] > 0)
        if count := np.count_nonzero(off):
            share = min(max(2 * reach[i], 3 / count), 1)
            width = weighted_quantile(distance[off], share, weights[i, off])
            density[i] = share * weights[i, off].sum() / weights[i].sum() / (2 * width)
    return weights * density[:, None]


def augmented_curvature(program: Program, solution: Solution) -> Array:
    """The diagonal of V in P = D'VD, the quadratic approximation of penalties and constraints."""
    active = active_rows(program, solution)
    row_lam, size = program.row_lam(solution), np.abs(program.differences(solution))
    curvature = active / NEAR_ZERO**1.5
    curvature[:, : program.n_penalty_rows] = np.where(
        program.squared_rows, row_lam, np.minimum(row_lam, 1e3) / 2 / np.maximum(size, NEAR_ZERO)
    )
    return curvature


def trace_edf(program: Program, solution: Solution, row_weights: Array) -> Array:
    """Each term's share of the trace of (X'WX + P)^-1 X'WX."""
    curvature = augmented_curvature(program, solution)
    # A binding constraint need only outweigh the rows. More would cost digits.
    shapes = curvature[:, program.shape_rows]
    np.minimum(shapes, 1e3 * row_weights.sum(axis=1, keepdims=True), out=shapes)
    augmented = program.augmented[: curvature.shape[1]]
    edf = np.empty((len(curvature), len(program.blocks)))
    for i in range(len(edf)):
        if program.n_coefs > WIDEST_DENSE:
            shares = _sparse_shares(program.design, row_weights[i], augmented, curvature[i])
        else:
            data = weighted_gram(program.compact_design, row_weights[i])
            shares = np.diag(solve_definite(data + weighted_gram(augmented, curvature[i]), data))
        edf[i] = [shares[block.columns].sum() for block in program.blocks]
    return np.maximum(edf, 0)


def _sparse_shares(
    design: sparse.csr_array, weights: Array, augmented: sparse.csr_array | Array, curvature: Array
) -> Array:
    """The diagonal of (X'WX + P)^-1 X'WX for a wide design, by a Schur complement."""
    augmented = sparse.csr_array(augmented)
    data, penalty = sparse_gram(design, weights), sparse_gram(augmented, curvature)
    # A column that a heavy penalty ties to others would lose its digits as a pivot.
    block = diagonal_block(sparse.vstack([design, augmented], "csr"), np.diff(penalty.indptr) == 1)
    inverse = ArrowInverse.of(data + penalty, block)
    through_core = (inverse.basis @ inverse.core) * (penalty @ inverse.basis)
    return 1 - inverse.diagonal * penalty.diagonal() - through_core.sum(axis=1)
