"""``borrow=True``: pool the rows, take an anchor for each curve, and let the curve leave it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, dense
from qgrowth.formula import Layout
from qgrowth.inference.covariance import Covariance
from qgrowth.methods.gcrq.borrowing.anchors import Anchors
from qgrowth.methods.gcrq.borrowing.calibration import Calibration
from qgrowth.methods.gcrq.borrowing.departing import departing_from, penalty_targets
from qgrowth.methods.gcrq.borrowing.description import description
from qgrowth.methods.gcrq.borrowing.errors import (
    FOR_BANDS,
    FOR_ERRORS,
    PooledErrors,
    reweighted_changes,
)
from qgrowth.methods.gcrq.borrowing.family import MEDIAN
from qgrowth.methods.gcrq.borrowing.inputs import (
    is_user_specified,
    model_smoothness,
    observations,
    pooled_columns,
    smooth_blocks,
)
from qgrowth.methods.gcrq.borrowing.lines import BorrowedLines
from qgrowth.methods.gcrq.borrowing.observations import Observations
from qgrowth.methods.gcrq.borrowing.pooled import pool
from qgrowth.methods.gcrq.borrowing.positive import with_floor_if_needed
from qgrowth.methods.gcrq.estimate import Report
from qgrowth.methods.gcrq.quantiles import QuantileEstimate, SmoothQuantiles
from qgrowth.program.assemble import StandardisedModel
from qgrowth.sampling import Sampling
from qgrowth.smoothing.checks import check_settings
from qgrowth.smoothing.choose import choose_on_some_curves
from qgrowth.smoothing.edf import Edf, edf_left_by_restrictions, edf_of
from qgrowth.smoothing.settings import Smoothing


@dataclass(frozen=True, eq=False)
class Borrowing:
    """An estimator that anchors the curves of another to one pooled distribution."""

    inner: SmoothQuantiles
    layout: Layout
    positive: bool
    """Whether the response, on the scale that is fitted, is a measure that must stay above zero."""

    def fit(self, model: StandardisedModel, smoothing: Smoothing | None = None) -> BorrowedEstimate:
        """A pilot fit gives a start, the effects that are not pooled, and the user's own `lam`."""
        columns = pooled_columns(model)
        settings = self.inner.settings
        user_specified = smooth_blocks(model) & [
            is_user_specified(penalty.spec, settings) for _, penalty in model.penalised
        ]

        if smoothing is None and (smooth_blocks(model) & ~user_specified).all():
            # Nothing but the first median rests on the pilot's lam. It is chosen at 0.5, so that
            # the pooled distribution is the same whichever curves are fitted.
            check_settings(model.program, settings)
            at_median = replace(settings, tau=np.full(len(settings.tau), 0.5))
            smoothing = choose_on_some_curves(model.program, at_median, np.array([0]))
        pilot = self.inner.fit(model, smoothing)

        # One distribution is fitted to all the rows.
        rows, median = observations(pilot, columns, self._zero(model))
        smoothness = model_smoothness(model, rows, columns, user_specified)
        pooled = pool(rows, smoothness, median)

        # Its quantiles are written as curves, and the reported curves are drawn to those.
        program = model.program
        tau = pilot.settings.tau
        kept_lam = pilot.row_lam * program.by_row(user_specified | ~smooth_blocks(model))
        bends = smoothness.differences(3)[:, : len(columns)]
        anchors = Anchors(
            program=program,
            tau=tau,
            noncrossing=pilot.noncrossing,
            pooled=pooled,
            columns=columns,
            row_lam=kept_lam,
            bends=bends,
            calibration=Calibration.of(pooled),
            limits=_undeclared_limits(rows),
        )
        departing = departing_from(pilot, anchors)

        # Few fits need a floor, so it is added only when a curve has passed zero.
        floored = with_floor_if_needed(model, self.layout, tau, departing.solution.coefs, rows.zero)
        if floored is not None:
            anchors = replace(anchors, program=floored)
            departing = departing_from(pilot, anchors)
        return BorrowedEstimate(pilot, anchors, departing, user_specified)

    def _zero(self, model: StandardisedModel) -> float:
        """Zero on the solver's scale, for a positive measure."""
        zero = -model.y_centre / model.y_unit
        return zero if self.positive and model.program.y.min() > zero else -np.inf


def _undeclared_limits(rows: Observations) -> tuple[float, float]:
    """The ends of the data at which rows are piled.

    A bound needs no limit, since the curves are clipped to it afterwards.
    """
    low, high = rows.as_pooled.limits
    floor, ceiling = rows.recorded.limits
    if np.isfinite(floor):
        low = -np.inf
    if np.isfinite(ceiling):
        high = np.inf
    return low, high


@dataclass(frozen=True, eq=False)
class BorrowedEstimate:
    """The curves of `departing`, which are drawn to the `anchors`. It shows the `pilot`'s `lam`."""

    pilot: QuantileEstimate
    anchors: Anchors
    departing: QuantileEstimate
    user_specified: Array
    """For each of the pilot's blocks: is it a smooth whose smoothing the user chose?"""

    @property
    def model(self) -> StandardisedModel:
        return self.pilot.model

    @property
    def smoothing(self) -> Smoothing:
        return self.pilot.smoothing

    @property
    def ordinary(self) -> QuantileEstimate:
        return self.pilot

    @property
    def coefs(self) -> Array:
        return self.departing.coefs

    def problem(self, position: int) -> cp.Problem:
        return self.departing.problem(position)

    # The same rows with other weights. Each fit pools its own rows.

    def refit(self, counts: Array) -> Array:
        return self._with_changes(counts, *self._as_refit(counts))

    def replicate(self, counts: Array) -> Array:
        return self._with_changes(counts, *self._as_replicate(counts))

    @property
    def pooled_lines(self) -> BorrowedLines:
        return BorrowedLines(
            pilot=self.pilot,
            anchors=self.anchors,
            departing=self.departing,
            smoothed_by_user=bool(self.user_specified.any()),
            as_refit=self._as_refit,
            as_replicate=self._as_replicate,
        )

    def _as_refit(self, counts: Array) -> tuple[Array, Array]:
        """The changes in the pooled coefficients, and the anchors' penalties."""
        return reweighted_changes(self.anchors.pooled, counts), self.anchors.row_lam

    def _as_replicate(self, counts: Array) -> tuple[Array, Array]:
        """Departures keep their penalty. It is the anchors that are smoothed more lightly."""
        row_lam = self.anchors.row_lam
        if self.user_specified.any():
            row_lam = np.minimum(row_lam, self.pilot.lighter_lam)
        return self._errors.changes(counts), row_lam

    def _with_changes(self, counts: Array, changes: Array, row_lam: Array) -> Array:
        """The fits whose pooled coefficients differ from this one's by `changes`."""
        anchors = self.anchors
        moved = anchors.constrained(anchors.unconstrained.changed(changes), row_lam)
        targets = penalty_targets(self.departing.program, smooth_blocks(self.model), moved)
        return self.departing.reweighted(counts, self.departing.row_lam, targets)

    @cached_property
    def _errors(self) -> PooledErrors:
        return PooledErrors(self.anchors.pooled, FOR_BANDS)

    # Standard errors.

    def sandwich(self, sampling: Sampling) -> tuple[str, Callable[[int], Covariance]]:
        """That of the anchors. It cannot follow the effects that are not pooled."""
        if len(self.anchors.columns) < self.model.program.n_coefs:
            return "sandwich, as without borrowing", self.pilot.sandwich(sampling)[1]
        return "sandwich", self._covariance

    def _covariance(self, position: int) -> Covariance:
        anchors = self.anchors
        model = self.model
        moves = anchors.unconstrained.derivatives[position]

        # The user's equalities allow no move across them.
        fixed = model.program.equality_rows(anchors.tau[position])
        if fixed.shape[0]:
            reach = np.linalg.solve(anchors.curvature, dense(fixed).T)
            moves = moves - reach @ np.linalg.pinv(fixed @ reach) @ (fixed @ moves)

        to_terms = model.y_unit * model.coordinates.to_terms(np.eye(model.program.n_coefs))
        left = to_terms @ moves @ self._pooled_covariance @ moves.T
        return Covariance(left, to_terms, sparse.csr_array((1, len(left))))

    @cached_property
    def _pooled_covariance(self) -> Array:
        return PooledErrors(self.anchors.pooled, FOR_ERRORS).covariance()

    # What the fit shows.

    @cached_property
    def report(self) -> Report:
        pilot = self.pilot
        edf = self._edf()
        notes = pilot.notes | {"Borrowing": description(self.anchors.pooled, self.model)}
        if (smooth_blocks(self.model) & ~self.user_specified).all():
            notes["Smoothing"] = "restricted likelihood (lam is that of a first fit)"
        return Report(
            edf.terms,
            pilot.lambdas,
            self.departing.losses | {"edf": edf.total},
            pilot.smoothing.converged,
            notes,
            pilot.searches,
        )

    def _edf(self) -> Edf:
        """For a smooth, those of the pooled median plus the curve's own departures."""
        program = self.model.program
        anchors = self.anchors
        departing = self.departing
        terms = edf_of(departing.program, departing.vertex, "count").terms[:, : len(program.blocks)]
        shared = np.zeros(program.n_coefs)
        shared[anchors.columns] = anchors.pooled.edf[MEDIAN][: len(anchors.columns)]
        for k in np.flatnonzero(smooth_blocks(self.model)):
            block = program.blocks[k]
            if self.user_specified[k]:
                pooled = self._edf_at_given_lam[:, k]
            else:
                pooled = (shared[block.columns].sum() - block.own_constant) / block.directions
            own = np.maximum(terms[:, k] - block.least_edf / block.directions, 0)
            terms[:, k] = pooled + own

        # However smooth it is, a term has no more freedom than its restrictions leave it.
        binding = departing.program.active_rows(departing.vertex)
        most = edf_left_by_restrictions(program, binding[:, departing.program.restricted_rows])
        return Edf(np.minimum(terms, most.terms), most.unpenalised)

    @cached_property
    def _edf_at_given_lam(self) -> Array:
        pilot = self.pilot
        separate = pilot.program.fit(pilot.settings.tau, pilot.row_lam, start=pilot.smoothing.start)
        return edf_of(pilot.program, separate, pilot.settings.edf).terms
