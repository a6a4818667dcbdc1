"""What the pooled fit takes from the user's model: its columns, its rows and its priors."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qgrowth import limits
from qgrowth.arrays import Array, central, dense
from qgrowth.errors import InputError
from qgrowth.formula import SmoothSpec
from qgrowth.methods.gcrq.borrowing.pooled import Observations
from qgrowth.methods.gcrq.borrowing.priors import Priors, differences, smoothness_priors
from qgrowth.methods.gcrq.quantiles import QuantileEstimate
from qgrowth.program.assemble import StandardisedModel
from qgrowth.smoothing.settings import SmoothingSettings
from qgrowth.terms.term import column_slices

# A wide model has fewer components, so that the pooled coefficients stay near this many.
MOST_COMPONENTS, FEWEST_COMPONENTS, POOLED_COEFFICIENTS = 12, 3, 600


def smooth_blocks(model: StandardisedModel) -> Array:
    return np.array([term.kind == "spline" for term, _ in model.penalised], dtype=bool)


def pooled_columns(model: StandardisedModel) -> Array:
    """Those of the linear and the smooth terms."""
    smooth, pooled = smooth_blocks(model), np.ones(model.program.n_coefs, dtype=bool)
    if not smooth.any():
        raise InputError(
            "borrow=True shares the shape of smooth curves, and the formula has none. Add a "
            "ps() of a numeric column, or use sqr() to smooth linear coefficients across tau."
        )
    for block, own in zip(model.program.blocks, smooth, strict=True):
        pooled[block.columns] = own
    if pooled.sum() > limits.BORROWED_COLUMNS:
        raise InputError(
            f"borrow=True takes at most {limits.BORROWED_COLUMNS} linear and spline coefficients, "
            f"and this model has {pooled.sum()}. Use a smaller ndx, or gcrq_many(groups=...)."
        )
    return np.flatnonzero(pooled)


def is_steered(spec: SmoothSpec, settings: SmoothingSettings) -> bool:
    """Has the user said how much to smooth, or how?"""
    given = spec.lam, spec.K, spec.d, spec.var_pen, spec.pen_matrix
    search = settings.select, settings.method, settings.single_lambda, spec.penalty, spec.ad
    return any(one is not None for one in given) or search != ("hfs", "REML", True, "l1", 0)


def observations(pilot: QuantileEstimate, columns: Array) -> tuple[Observations, Array]:
    """The rows less the effects that are not pooled, and a first median for each."""
    program, settings = pilot.program, pilot.settings
    nearest = central(settings.tau)
    row_lam = pilot.smoothing.row_lam(program)[[nearest]]
    coefs = program.fit(np.array([0.5]), row_lam).coefs[0, : program.n_coefs]
    design = program.design[:, columns]
    median = design @ coefs[columns]
    others = np.delete(np.arange(program.n_coefs), columns)
    y = program.y - program.design[:, others] @ coefs[others]
    y = np.where(program.recorded.censored != 0, program.y, y)
    if not pilot.model.coordinates.has_constant:
        design = sparse.hstack([design, np.ones((len(y), 1))], format="csr")
    weights = program.sampling.effective_weights
    bounds = program.recorded.limits if program.recorded.bounded else None
    return Observations(design, y, weights, program.sampling.clusters, bounds), median


def model_priors(
    model: StandardisedModel, rows: Observations, columns: Array, steered: Array
) -> tuple[Priors, Array]:
    """The priors, and rows that measure bends. Both rest on the terms' own coefficients."""
    size, count = rows.design.shape[1], model.program.n_coefs
    chosen = dense(sparse.eye_array(count, format="csc")[:, columns])
    to_terms = model.coordinates.to_terms(np.pad(chosen, ((0, 0), (0, size - len(columns)))))
    by_user = {term for (term, _), own in zip(model.penalised, steered, strict=True) if own}
    smooths = [
        (term, to_terms[own] * term.penalties[0].column_scale, term in by_user)
        for term, own in zip(model.terms, column_slices(model.terms), strict=True)
        if term.kind == "spline"
    ]
    n_linear = sum(term.size for term in model.terms if term.kind == "linear")
    linear = np.linalg.solve(
        dense(model.coordinates.expand[:n_linear, :n_linear]), to_terms[:n_linear]
    )
    effects = _spread_of(rows.design[:, :n_linear]) @ linear
    mean = rows.weights @ rows.design / rows.weights.sum()
    n_components = int(np.clip(POOLED_COEFFICIENTS // size, FEWEST_COMPONENTS, MOST_COMPONENTS))
    bends = [d @ own[:, : len(columns)] for term, own, _ in smooths for d in differences(term, 3)]
    return smoothness_priors(smooths, effects, mean, n_components), np.vstack(bends)


def _spread_of(design: sparse.csr_array) -> Array:
    """Rows whose squares sum to the variance of an effect over the design's distinct rows.

    So every level of a factor counts alike, however it is coded.
    """
    if design.shape[1] == 0:
        return np.zeros((0, 0))
    distinct = np.unique(design.toarray().round(9), axis=0)
    centred = (distinct - distinct.mean(axis=0)) / np.sqrt(len(distinct))
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    return (sizes[:, None] * directions)[sizes > 1e-8]
