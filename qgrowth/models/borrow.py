"""``borrow=True``: each curve is penalised for leaving the shape that all the curves share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula import SmoothSpec
from qgrowth.models.estimate import Estimate
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.request import Choice, Path
from qgrowth.smoothing.shared_shape import SharedShape, pilot_levels
from qgrowth.solve.departures import Projection, Spline, departure_model
from qgrowth.solve.model import Fits, Model
from qgrowth.solve.sequence import fit_outwards


@dataclass(frozen=True, eq=False)
class Anchors:
    """The shared shape at the user's tau, as targets for the departure model's penalty rows."""

    ordinary: Estimate
    pilots: Fits
    shape: SharedShape
    pilot_share: float
    projection: Projection
    borrowing_rows: Array

    def of_fit(self) -> Array:
        return self._targets(self._curves(self._own(self.pilots), self.shape.pooled))

    def of_replicates(self, counts: Array) -> Array:
        """By tau and then by replicate. The pilots and the pooling are both done again."""
        model, tau = self.ordinary.model, self.pilots.batch.tau
        fits = fit_outwards(
            model,
            tau,
            model.strength(self.pilots),
            noncrossing=False,
            weights=counts * model.weights,
            start=self.pilots.solution,
        )
        pilots = self._own(fits).reshape(len(tau), len(counts), -1).swapaxes(0, 1)
        pairs = zip(pilots, counts, strict=True)
        curves = [self._curves(own, self.shape.curves(own, drawn)) for own, drawn in pairs]
        return self._targets(np.stack(curves, axis=1).reshape(-1, model.n_coefs))

    def _targets(self, curves: Array) -> Array:
        feasible = self.projection(self.ordinary.request.tau, curves, self.ordinary.noncrossing)
        values = self.projection.model.rule_values(feasible)
        return values[:, : len(self.borrowing_rows)] * self.borrowing_rows

    def _own(self, fits: Fits) -> Array:
        return fits.coefs[:, : self.ordinary.model.n_coefs]

    def _curves(self, pilots: Array, pooled: Array) -> Array:
        """From the pilots' levels to the user's: cubic in the normal score, straight beyond."""
        mixed = self.pilot_share * pilots + (1 - self.pilot_share) * pooled
        curve, z = CubicSpline(self.shape.z, mixed), ndtri(self.ordinary.request.tau)
        inside = np.clip(z, self.shape.z[0], self.shape.z[-1])
        outer = np.where(z[:, None] < 0, mixed[2] - mixed[0], mixed[-1] - mixed[-3])
        slope = outer / (self.shape.z[2] - self.shape.z[0])
        return curve(inside) + (z - inside)[:, None] * slope


@dataclass(frozen=True, eq=False)
class BorrowedEstimate(Estimate):
    """Its own model and `choice` are those of the departures; it reports the pilots' `lam`."""

    anchors: Anchors

    @property
    def ordinary(self) -> Estimate:
        return self.anchors.ordinary

    def anchor(self, counts: Array | None = None) -> Array:
        return self.anchors.of_fit() if counts is None else self.anchors.of_replicates(counts)

    @cached_property
    def edf(self) -> Array:
        """For a spline, those of the shared location plus the curve's own departures."""
        edf, shape = term_edf(self.model, self.fits, self.request.edf), self.anchors.shape
        pilots = term_edf(self.ordinary.model, self.anchors.pilots, self.request.edf).mean(axis=0)
        for k, (term, _) in enumerate(self.assembled.penalised):
            if term.kind == "spline":
                block = self.model.blocks[k]
                own = (shape.free >= block.columns.start) & (shape.free < block.columns.stop)
                shared = shape.location_edf[own].sum() - block.own_constant
                most = block.n_columns
                edf[:, k] = np.minimum(edf[:, k] + (shared if own.any() else pilots[k]), most)
        return edf

    @property
    def lambdas(self) -> Array:
        return self.ordinary.lambdas

    @property
    def paths(self) -> list[tuple[str, float, Path, Array]]:
        return self.ordinary.paths


def borrowed(ordinary: Estimate) -> BorrowedEstimate:
    model, request, choice = ordinary.model, ordinary.request, ordinary.choice
    splines, smoothed, free = _roles(ordinary)
    tau = pilot_levels(len(model.y))
    nearest = np.abs(tau[:, None] - request.tau).argmin(axis=1)
    pilots = model.fit(tau, choice.strength(model)[nearest])
    coefs = pilots.coefs[:, : model.n_coefs]
    shape = SharedShape(model, tau, coefs, free, smoothed)
    share = shape.pilot_share(coefs, total_edf(model, term_edf(model, pilots, "count")).sum())
    departures = departure_model(model, splines)
    borrows = np.array([spline is not None for spline in splines])
    projection = Projection(departures, shape.pooled[len(tau) // 2])
    anchors = Anchors(ordinary, pilots, shape, share, projection, departures.by_row(borrows))
    own = _departure_choice(ordinary, departures, borrows)
    assembled = replace(ordinary.assembled, model=departures)
    return BorrowedEstimate(assembled, request, own, ordinary.noncrossing, anchors)


def _roles(ordinary: Estimate) -> tuple[list[Spline | None], list[Spline], Array]:
    """Each block's spline, if it is one; those to smooth afresh; and the columns to estimate."""
    assembled, model = ordinary.assembled, ordinary.model
    dropped = dict(zip(assembled.terms, assembled.coordinates.dropped, strict=True))
    splines: list[Spline | None] = []
    smoothed, free = [], np.ones(model.n_coefs, dtype=bool)
    for (term, penalty), block in zip(assembled.penalised, model.blocks, strict=True):
        spline = Spline(block.columns, dropped[term]) if term.kind == "spline" else None
        splines.append(spline)
        if spline and ordinary.request.select == "hfs" and _is_automatic(penalty.spec):
            smoothed.append(spline)
        else:
            free[block.columns] = False
    if not any(splines):
        raise InputError(
            "borrow=True shares the shape of smooth curves, and the formula has none. Add a "
            "ps() of a numeric column, or use sqr() to smooth linear coefficients across tau."
        )
    if free.sum() > limits.BORROWED_COLUMNS:
        raise InputError(
            f"borrow=True takes at most {limits.BORROWED_COLUMNS} linear and spline coefficients, "
            f"and this model has {free.sum()}. Use a smaller ndx, or gcrq_many(groups=...)."
        )
    return splines, smoothed, np.flatnonzero(free)


def _is_automatic(spec: SmoothSpec) -> bool:
    """Has the user left the amount and the kind of smoothing to us?"""
    given = spec.lam, spec.K, spec.d, spec.var_pen, spec.pen_matrix
    return all(option is None for option in given) and not spec.ad


def _departure_choice(ordinary: Estimate, departures: Model, borrows: Array) -> Choice:
    """A curve may leave the shared shape only where the data insist.

    Along x, the running count of rows below a correct curve strays by about the square root of
    tau (1 - tau) n. A penalty of that size lets it stray no further. Other terms keep theirs.
    """
    model, tau, choice = ordinary.model, ordinary.request.tau, ordinary.choice
    lam, row_weights = choice.lam.copy(), np.ones((len(tau), departures.n_penalty_rows))
    for k, (block, new) in enumerate(zip(model.blocks, departures.blocks, strict=True)):
        if borrows[k]:
            reach = model.weights[0] * model.design[:, block.columns].sum(axis=1)
            lam[:, k] = 2 * np.sqrt(tau * (1 - tau) * (reach @ reach))
        else:
            row_weights[:, new.rows] = choice.row_weights[:, block.rows]
    return Choice(lam, row_weights, converged=choice.converged)
