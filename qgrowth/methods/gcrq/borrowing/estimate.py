"""``borrow=True``: pool the rows, take an anchor for each curve, and let the curve leave it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth import limits
from qgrowth.arrays import Array, central, dense
from qgrowth.errors import InputError
from qgrowth.formula import SmoothSpec
from qgrowth.inference.covariance import Covariance
from qgrowth.methods.gcrq.borrowing import departures
from qgrowth.methods.gcrq.borrowing.anchors import Anchors
from qgrowth.methods.gcrq.borrowing.description import description
from qgrowth.methods.gcrq.borrowing.errors import FOR_BANDS, FOR_ERRORS, PooledErrors
from qgrowth.methods.gcrq.borrowing.pooled import Observations, pool
from qgrowth.methods.gcrq.borrowing.priors import MEDIAN, Priors, differences, smoothness_priors
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.program.assemble import StandardisedModel
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.settings import Path, Smoothing, SmoothingSettings
from qgrowth.terms.term import column_slices

# A wide model has fewer components, so that the pooled coefficients stay near this many.
MOST_COMPONENTS, FEWEST_COMPONENTS, POOLED_COEFFICIENTS = 12, 3, 600


@dataclass(frozen=True, eq=False)
class BorrowedEstimate(Estimate):
    """Its model and `smoothing` are those of the departures; it reports the `pilot`'s `lam`."""

    pilot: Estimate
    anchors: Anchors
    steered: Array
    """For each of the pilot's blocks: is it a smooth whose smoothing the user chose?"""

    @property
    def ordinary(self) -> Estimate:
        return self.pilot

    def anchor(self, counts: Array | None = None) -> Array:
        """A replicate pools its own rows."""
        anchors, curves = self.anchors, self.anchors.fitted
        if counts is not None:
            moves = self._errors.changes(counts) @ anchors.derivatives.swapaxes(1, 2)
            curves = anchors.constrained(anchors.unconstrained[:, None] + moves, self._lighter_kept)
        borrows = np.append(_smooth_blocks(self.pilot.model), True)[: len(self.program.blocks)]
        values = self.program.augmented_values(curves)[:, : self.program.n_penalty_rows]
        return values * self.program.by_row(borrows)

    def lighter_lam(self) -> Array:
        """Departures keep their penalty. It is the anchors that are smoothed more lightly."""
        return self.smoothing.row_lam(self.program)

    def sandwich(self, clusters: Array | None) -> tuple[str, Callable[[int], Covariance]]:
        """That of the anchors. It cannot follow the effects that are not pooled."""
        if len(self.anchors.columns) < self.program.n_coefs:
            return "sandwich, as without borrowing", self.pilot.sandwich(clusters)[1]
        return "sandwich", self._covariance

    def _covariance(self, position: int) -> Covariance:
        anchors, program, model = self.anchors, self.pilot.program, self.model
        moves, fixed = anchors.derivatives[position], program.equality_rows(anchors.tau[position])
        if fixed.shape[0]:
            reach = np.linalg.solve(anchors.curvature, dense(fixed).T)
            moves = moves - reach @ np.linalg.pinv(fixed @ reach) @ (fixed @ moves)
        to_terms = model.y_unit * model.coordinates.to_terms(np.eye(program.n_coefs))
        left = to_terms @ moves @ self._pooled_covariance @ moves.T
        return Covariance(left, to_terms, sparse.csr_array((1, len(left))))

    @cached_property
    def _errors(self) -> PooledErrors:
        return PooledErrors(self.anchors.pooled, FOR_BANDS)

    @cached_property
    def _pooled_covariance(self) -> Array:
        return PooledErrors(self.anchors.pooled, FOR_ERRORS).covariance()

    @cached_property
    def _lighter_kept(self) -> Array:
        kept = self.anchors.row_lam
        return np.minimum(kept, self.pilot.lighter_lam()) if self.steered.any() else kept

    @cached_property
    def edf(self) -> Array:
        """For a smooth, those of the pooled median plus the curve's own departures."""
        program, count = self.pilot.program, len(self.pilot.program.blocks)
        edf = term_edf(self.program, self.vertex, "count")[:, :count]
        shared = np.zeros(program.n_coefs)
        shared[self.anchors.columns] = self.anchors.pooled.edf[MEDIAN, : len(self.anchors.columns)]
        for k in np.flatnonzero(_smooth_blocks(self.pilot.model)):
            block = program.blocks[k]
            twins = block.directions
            pooled = (shared[block.columns].sum() - block.own_constant) / twins
            own = np.maximum(edf[:, k] - block.least_edf / twins, 0)
            pooled = self._steered_edf[:, k] if self.steered[k] else pooled
            edf[:, k] = np.minimum(pooled + own, block.n_columns / twins)
        return edf

    @cached_property
    def _steered_edf(self) -> Array:
        program, smoothing = self.pilot.program, self.pilot.smoothing
        separate = program.fit(self.settings.tau, smoothing.row_lam(program), start=smoothing.start)
        return term_edf(program, separate, self.settings.edf)

    def totals(self) -> dict[str, Array]:
        return super().totals() | {"edf": total_edf(self.pilot.program, self.edf)}

    @property
    def lambdas(self) -> Array:
        return self.pilot.lambdas

    @property
    def paths(self) -> list[tuple[str, float, Path, Array]]:
        return self.pilot.paths

    def notes(self) -> dict[str, str]:
        return {"Borrowing": description(self.anchors.pooled, self.model)}


def borrowed(pilot: Estimate) -> BorrowedEstimate:
    """The `pilot` gives a start, the effects that are not pooled, and any `lam` of the user's."""
    model, program, tau = pilot.model, pilot.program, pilot.settings.tau
    smooth, columns = _smooth_blocks(model), pooled_columns(model)
    steered = smooth & [_is_steered(p.spec, pilot.settings) for _, p in model.penalised]
    own_lam = pilot.smoothing.row_lam(program)

    rows, median = _observations(pilot, columns)
    priors, bends = _priors(model, rows, columns, steered)
    pooled = pool(rows, priors, median)
    kept_lam = own_lam * program.by_row(steered | ~smooth)
    anchors = Anchors(program, tau, pilot.noncrossing, pooled, columns, kept_lam, bends)

    # Penalised levels and lassos share a curve's height with the rest, so then it is not held.
    order = rows.design @ pooled.coefs[MEDIAN] if smooth.all() else None
    final, bending = departures.departure_program(program, smooth, order), program.by_row(smooth)
    holding = departures.holding_lam(program, tau, pooled.design_effect)
    row_lam = np.hstack([kept_lam, holding])[:, : final.n_penalty_rows]
    places = np.flatnonzero(bending)
    least = departures.bending_lam(program, places, columns, tau, pooled.design_effect)
    row_lam[:, places] = np.maximum(row_lam[:, places], least)
    lam = np.ones((len(tau), len(final.blocks)))
    smoothing = Smoothing(lam, row_lam, converged=pilot.smoothing.converged)
    shared = replace(model, program=final), pilot.settings, smoothing, pilot.noncrossing
    return BorrowedEstimate(*shared, pilot, anchors, steered)


def _smooth_blocks(model: StandardisedModel) -> Array:
    return np.array([term.kind == "spline" for term, _ in model.penalised], dtype=bool)


def pooled_columns(model: StandardisedModel) -> Array:
    """Those of the linear and the smooth terms."""
    smooth, pooled = _smooth_blocks(model), np.ones(model.program.n_coefs, dtype=bool)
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


def _is_steered(spec: SmoothSpec, settings: SmoothingSettings) -> bool:
    """Has the user said how much to smooth, or how?"""
    given = spec.lam, spec.K, spec.d, spec.var_pen, spec.pen_matrix
    search = settings.select, settings.method, settings.single_lambda, spec.penalty, spec.ad
    return any(one is not None for one in given) or search != ("hfs", "REML", True, "l1", 0)


def _observations(pilot: Estimate, columns: Array) -> tuple[Observations, Array]:
    """The rows less the effects that are not pooled, and a first median for each."""
    program, settings = pilot.program, pilot.settings
    nearest = central(settings.tau)
    row_lam = pilot.smoothing.row_lam(program)[[nearest]]
    coefs = program.fit(np.array([0.5]), row_lam).coefs[0, : program.n_coefs]
    design = program.design[:, columns]
    median = design @ coefs[columns]
    others = np.delete(np.arange(program.n_coefs), columns)
    y = program.y - program.design[:, others] @ coefs[others]
    if program.bounds is not None:
        y = np.where(np.isin(program.y, program.bounds), program.y, y)
    if not pilot.model.coordinates.has_constant:
        design = sparse.hstack([design, np.ones((len(y), 1))], format="csr")
    # Unequal weights carry less information than their sum.
    weights = program.weights[0] / np.mean(program.weights**2)
    return Observations(design, y, weights, settings.cluster, program.bounds), median


def _priors(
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
