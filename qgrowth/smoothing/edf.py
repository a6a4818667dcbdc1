"""Equivalent degrees of freedom of each penalised term (Muggeo et al. 2021, section 3.3)."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import (
    Array,
    dense,
    solve_definite,
    sparse_gram,
    weighted_gram,
    weighted_quantile,
)
from qgrowth.smoothing.matrices import WIDEST_DENSE
from qgrowth.solve.arrow import ArrowInverse
from qgrowth.solve.model import ZERO, Fits, Model, PenalisedBlock

# The size below which the smooth approximation takes a residual or a difference to be zero.
NEAR_ZERO = 1e-6


def term_edf(model: Model, fits: Fits, definition: str) -> Array:
    """(programs, blocks). A squared penalty sets nothing to zero, so it always takes a trace."""
    if definition == "trace":
        edf = trace_edf(model, fits, reweighting(model, fits))
    else:
        edf = count_edf(model, fits)
        if any(squared := [block.squared for block in model.blocks]):
            edf[:, squared] = trace_edf(model, fits, expected_curvature(model, fits))[:, squared]
    return np.maximum(edf - [block.own_constant for block in model.blocks], 0)


def total_edf(model: Model, edf: Array) -> Array:
    penalised = sum(b.n_columns - b.own_constant for b in model.blocks)
    return model.n_coefs - penalised + edf.sum(axis=1)


def count_edf(model: Model, fits: Fits) -> Array:
    """Non-zero differences plus unpenalised directions, less what shape constraints hold."""
    tight = tight_rows(model, fits)
    edf = np.empty((len(tight), len(model.blocks)))
    for k, block in enumerate(model.blocks):
        size, rows = block.n_columns, tight[:, block.rows]
        edf[:, k] = size - rows.sum(axis=1)
        dependent = rows.shape[1] != size - block.null_dimension
        if (which := tight[:, block.shape_rows].any(axis=1) | dependent).any():
            edf[which, k] = size - _rank(model, block, tight[which])
    return edf


def tight_rows(model: Model, fits: Fits) -> Array:
    """Absolute-penalty rows at zero and shape rows that bind: (programs, those rows)."""
    rows = slice(model.n_penalty_rows + model.n_shape_rows)
    values = model.rule_values(fits.coefs)[:, rows] - fits.batch.rules.target[:, rows]
    return (np.abs(values) <= ZERO) & (fits.batch.rules.softness[:, rows] == 0)


def _rank(model: Model, block: PenalisedBlock, tight: Array) -> Array:
    numbers = np.r_[block.rows, block.shape_rows]
    rows = dense(model.rules[numbers][:, block.columns])
    return np.linalg.matrix_rank(rows * tight[:, numbers, None], tol=1e-9)


def reweighting(model: Model, fits: Fits) -> Array:
    """Weights that make weighted squares equal the check loss at the fit: (programs, rows)."""
    residual = model.residuals(fits.coefs)
    tau = fits.batch.tau[:, None]
    slope = np.where(residual < -NEAR_ZERO, 1 - tau, np.where(residual > NEAR_ZERO, tau, 0.5))
    return fits.batch.weights * slope / np.maximum(np.abs(residual), NEAR_ZERO)


def expected_curvature(model: Model, fits: Fits) -> Array:
    """Each row's weight times the density of the response at the curve: (programs, rows)."""
    residual, tau = model.residuals(fits.coefs), fits.batch.tau
    reach = np.minimum(hall_sheather(tau, len(model.y)), 0.9 * np.minimum(tau, 1 - tau))
    density = np.full(len(tau), 1 / NEAR_ZERO)
    weights = np.broadcast_to(fits.batch.weights, residual.shape)
    for i, distance in enumerate(np.abs(residual)):
        # Interpolated rows say nothing of the spread, so they are left out.
        off = (distance > NEAR_ZERO) & (weights[i] > 0)
        if count := np.count_nonzero(off):
            share = min(max(2 * reach[i], 3 / count), 1)
            width = weighted_quantile(distance[off], share, weights[i, off])
            density[i] = share * weights[i, off].sum() / weights[i].sum() / (2 * width)
    return fits.batch.weights * density[:, None]


def hall_sheather(tau: Array, n: float) -> Array:
    """The bandwidth in tau for a density estimate (Hall and Sheather 1988), at the 5% level."""
    z = special.ndtri(tau)
    return (1.96**2 * 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1) / n) ** (1 / 3)


def rule_curvature(model: Model, fits: Fits) -> Array:
    """Weights on the squares of the penalty and shape rows that stand in for them at the fit."""
    tight = tight_rows(model, fits)
    strength, size = model.strength(fits), np.abs(model.differences(fits))
    curvature = tight / NEAR_ZERO**1.5
    curvature[:, : model.n_penalty_rows] = np.where(
        model.squared_rows, strength, np.minimum(strength, 1e3) / 2 / np.maximum(size, NEAR_ZERO)
    )
    return curvature


def trace_edf(model: Model, fits: Fits, row_weights: Array) -> Array:
    """Each term's share of the trace of (X'WX + P)^-1 X'WX."""
    curvature = rule_curvature(model, fits)
    rules = model.rules[: curvature.shape[1]]
    edf = np.empty((len(curvature), len(model.blocks)))
    for i in range(len(edf)):
        if model.n_coefs > WIDEST_DENSE:
            shares = _sparse_shares(model.design, row_weights[i], rules, curvature[i])
        else:
            data = weighted_gram(model.compact_design, row_weights[i])
            shares = np.diag(solve_definite(data + weighted_gram(rules, curvature[i]), data))
        edf[i] = [shares[block.columns].sum() for block in model.blocks]
    return np.maximum(edf, 0)


def _sparse_shares(
    design: sparse.csr_array, weights: Array, rules: sparse.csr_array | Array, curvature: Array
) -> Array:
    """The same diagonal, eliminating first the columns that share no row with each other."""
    data, penalty = sparse_gram(design, weights), sparse_gram(sparse.csr_array(rules), curvature)
    total = data + penalty
    alone = np.zeros(total.shape[0], dtype=bool)
    for column in np.argsort(np.diff(total.indptr), kind="stable"):
        neighbours = total.indices[total.indptr[column] : total.indptr[column + 1]]
        only_diagonal = penalty.indptr[column + 1] - penalty.indptr[column] == 1
        alone[column] = only_diagonal and not alone[neighbours].any()
    inverse = ArrowInverse.of(total, alone)
    through_core = (inverse.basis @ inverse.core) * (penalty @ inverse.basis)
    return 1 - inverse.diagonal * penalty.diagonal() - through_core.sum(axis=1)
