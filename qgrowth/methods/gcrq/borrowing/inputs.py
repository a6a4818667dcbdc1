"""What the pooled fit takes from the user's model: its columns, its rows and its priors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qgrowth import limits
from qgrowth.arrays import Array, central, dense
from qgrowth.errors import InputError
from qgrowth.formula import SmoothSpec
from qgrowth.methods.gcrq.borrowing.observations import Observations
from qgrowth.methods.gcrq.borrowing.smoothness import Smooth, Smoothness
from qgrowth.methods.gcrq.quantiles import QuantileEstimate
from qgrowth.program.assemble import StandardisedModel
from qgrowth.smoothing.settings import SmoothingSettings
from qgrowth.terms.term import column_slices


def smooth_blocks(model: StandardisedModel) -> Array:
    """For each penalised block: is it a spline?"""
    return np.array([term.kind == "spline" for term, _ in model.penalised], dtype=bool)


def pooled_columns(model: StandardisedModel) -> Array:
    """Those of the linear and the smooth terms."""
    smooth = smooth_blocks(model)
    if not smooth.any():
        raise InputError(
            "borrow=True shares the shape of smooth curves, and the formula has none. Add a "
            "ps() of a numeric column, or use sqr() to smooth linear coefficients across tau."
        )
    pooled = np.ones(model.program.n_coefs, dtype=bool)
    for block, is_smooth in zip(model.program.blocks, smooth, strict=True):
        pooled[block.columns] = is_smooth
    if pooled.sum() > limits.BORROWED_COLUMNS:
        raise InputError(
            f"borrow=True takes at most {limits.BORROWED_COLUMNS} linear and spline coefficients, "
            f"and this model has {pooled.sum()}. Use a smaller ndx, or gcrq_many(groups=...)."
        )
    return np.flatnonzero(pooled)


def is_user_specified(spec: SmoothSpec, settings: SmoothingSettings) -> bool:
    """Has the user said how much to smooth, or how?"""
    given = (spec.lam, spec.K, spec.d, spec.var_pen, spec.pen_matrix)
    if any(option is not None for option in given):
        return True
    usual_penalty = spec.penalty == "l1" and spec.ad == 0
    usual_search = settings.select == "hfs" and settings.method == "REML" and settings.single_lambda
    return not (usual_penalty and usual_search)


def observations(
    pilot: QuantileEstimate, columns: Array, zero: float
) -> tuple[Observations, Array]:
    """The rows less the effects that are not pooled, and a first median for each."""
    program = pilot.program
    row_lam = pilot.smoothing.row_lam(program)[[central(pilot.settings.tau)]]
    coefs = program.fit(np.array([0.5]), row_lam).coefs[0, : program.n_coefs]
    design = program.design
    recorded = program.recorded

    # Penalised levels and lasso terms are taken out. A censored row stays at its limit.
    others = np.delete(np.arange(program.n_coefs), columns)
    if len(others):
        effects = design[:, others] @ coefs[others]
        recorded = replace(recorded, y=program.y - effects * (recorded.censored == 0))
        design = design[:, columns]
        zero = -np.inf
    median = design @ coefs[columns]

    # The spread and the shape need a constant, even if the curves have none.
    if not pilot.model.coordinates.has_constant:
        design = sparse.hstack([design, np.ones((len(median), 1))], format="csr")
        zero = -np.inf
    sampling = program.sampling
    return Observations(design, sampling.effective_weights, recorded, sampling, zero), median


def model_smoothness(
    model: StandardisedModel, rows: Observations, columns: Array, user_specified: Array
) -> Smoothness:
    """What can vary in the model, measured on the terms' own coefficients."""
    among_all = np.zeros((model.program.n_coefs, rows.design.shape[1]))
    among_all[columns, np.arange(len(columns))] = 1
    to_terms = model.coordinates.to_terms(among_all)

    by_user = {term for (term, _), own in zip(model.penalised, user_specified, strict=True) if own}
    smooths = []
    for term, own in zip(model.terms, column_slices(model.terms), strict=True):
        if term.kind == "spline":
            to_term = to_terms[own] * term.penalties[0].column_scale
            smooths.append(Smooth(term, to_term, term in by_user))

    n_linear = sum(term.size for term in model.terms if term.kind == "linear")
    expand = dense(model.coordinates.expand[:n_linear, :n_linear])
    to_linear = np.linalg.solve(expand, to_terms[:n_linear])
    return Smoothness(smooths, _spread_of(rows.design[:, :n_linear]) @ to_linear)


def _spread_of(design: sparse.csr_array) -> Array:
    """Rows whose squares sum to the variance of an effect over the design's distinct rows.

    So every level of a factor counts alike, however it is coded.
    """
    if design.shape[1] == 0:
        return np.zeros((0, 0))
    # Rows are told apart by one combination of their columns, as sorting whole rows is slow.
    weights = np.sin(np.arange(1, design.shape[1] + 1))
    _, first = np.unique((design @ weights).round(9), return_index=True)
    distinct = design[first].toarray()
    centred = (distinct - distinct.mean(axis=0)) / np.sqrt(len(distinct))
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    return (sizes[:, None] * directions)[sizes > 1e-8]
