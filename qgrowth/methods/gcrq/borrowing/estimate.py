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
from qgrowth.methods.gcrq.borrowing.departures import Projection, Spline, departure_model
from qgrowth.methods.gcrq.borrowing.shared_shape import SharedShape, pilot_levels
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.program.program import Program, Solution
from qgrowth.program.sequence import fit_outwards
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.settings import Path, Smoothing


@dataclass(frozen=True, eq=False)
class Anchors:
    """The shared shape at the user's tau, as targets for the departure model's penalty rows."""

    ordinary: Estimate
    pilots: Solution
    shape: SharedShape
    pilot_share: float
    projection: Projection
    borrowing_rows: Array

    def of_fit(self) -> Array:
        return self._targets(self._curves(self._own(self.pilots), self.shape.pooled))

    def of_replicates(self, counts: Array) -> Array:
        """By tau and then by replicate. The pilots and the pooling are both done again."""
        program, tau = self.ordinary.program, self.pilots.batch.tau
        solution = fit_outwards(
            program,
            tau,
            program.row_lam(self.pilots),
            noncrossing=False,
            weights=counts * program.weights,
            start=self.pilots.result,
        )
        pilots = self._own(solution).reshape(len(tau), len(counts), -1).swapaxes(0, 1)
        pairs = zip(pilots, counts, strict=True)
        curves = [self._curves(own, self.shape.curves(own, drawn)) for own, drawn in pairs]
        return self._targets(np.stack(curves, axis=1).reshape(-1, program.n_coefs))

    def _targets(self, curves: Array) -> Array:
        feasible = self.projection(self.ordinary.settings.tau, curves, self.ordinary.noncrossing)
        values = self.projection.program.augmented_values(feasible)
        return values[:, : len(self.borrowing_rows)] * self.borrowing_rows

    def _own(self, solution: Solution) -> Array:
        return solution.coefs[:, : self.ordinary.program.n_coefs]

    def _curves(self, pilots: Array, pooled: Array) -> Array:
        """From the pilots' levels to the user's: cubic in the normal score, straight beyond."""
        mixed = self.pilot_share * pilots + (1 - self.pilot_share) * pooled
        curve, z = CubicSpline(self.shape.z, mixed), ndtri(self.ordinary.settings.tau)
        inside = np.clip(z, self.shape.z[0], self.shape.z[-1])
        outer = np.where(z[:, None] < 0, mixed[2] - mixed[0], mixed[-1] - mixed[-3])
        slope = outer / (self.shape.z[2] - self.shape.z[0])
        return curve(inside) + (z - inside)[:, None] * slope


@dataclass(frozen=True, eq=False)
class BorrowedEstimate(Estimate):
    """Its own model and `smoothing` are those of the departures; it reports the pilots' `lam`."""

    anchors: Anchors

    @property
    def ordinary(self) -> Estimate:
        return self.anchors.ordinary

    def anchor(self, counts: Array | None = None) -> Array:
        return self.anchors.of_fit() if counts is None else self.anchors.of_replicates(counts)

    @cached_property
    def edf(self) -> Array:
        """For a spline, those of the shared location plus the curve's own departures."""
        edf, shape = term_edf(self.program, self.solution, self.settings.edf), self.anchors.shape
        pilots = term_edf(self.ordinary.program, self.anchors.pilots, self.settings.edf).mean(
            axis=0
        )
        for k, (term, _) in enumerate(self.model.penalised):
            if term.kind == "spline":
                block = self.program.blocks[k]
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
    program, settings, smoothing = ordinary.program, ordinary.settings, ordinary.smoothing
    splines, smoothed, free = _roles(ordinary)
    tau = pilot_levels(len(program.y))
    nearest = np.abs(tau[:, None] - settings.tau).argmin(axis=1)
    pilots = program.fit(tau, smoothing.row_lam(program)[nearest])
    coefs = pilots.coefs[:, : program.n_coefs]
    shape = SharedShape(program, tau, coefs, free, smoothed)
    share = shape.pilot_share(coefs, total_edf(program, term_edf(program, pilots, "count")).sum())
    departures = departure_model(program, splines)
    borrows = np.array([spline is not None for spline in splines])
    projection = Projection(departures, shape.pooled[len(tau) // 2])
    anchors = Anchors(ordinary, pilots, shape, share, projection, departures.by_row(borrows))
    own = _departure_choice(ordinary, departures, borrows)
    model = replace(ordinary.model, program=departures)
    return BorrowedEstimate(model, settings, own, ordinary.noncrossing, anchors)


def _roles(ordinary: Estimate) -> tuple[list[Spline | None], list[Spline], Array]:
    """Each block's spline, if it is one; those to smooth afresh; and the columns to estimate."""
    model, program = ordinary.model, ordinary.program
    dropped = dict(zip(model.terms, model.coordinates.dropped, strict=True))
    splines: list[Spline | None] = []
    smoothed, free = [], np.ones(program.n_coefs, dtype=bool)
    for (term, penalty), block in zip(model.penalised, program.blocks, strict=True):
        spline = Spline(block.columns, dropped[term]) if term.kind == "spline" else None
        splines.append(spline)
        if spline and ordinary.settings.select == "hfs" and _is_automatic(penalty.spec):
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


def _departure_choice(ordinary: Estimate, departures: Program, borrows: Array) -> Smoothing:
    """A curve may leave the shared shape only where the data insist.

    Along x, the running count of rows below a correct curve strays by about the square root of
    tau (1 - tau) n. A penalty of that size lets it stray no further. Other terms keep theirs.
    """
    program, tau, smoothing = ordinary.program, ordinary.settings.tau, ordinary.smoothing
    lam, row_weights = smoothing.lam.copy(), np.ones((len(tau), departures.n_penalty_rows))
    for k, (block, new) in enumerate(zip(program.blocks, departures.blocks, strict=True)):
        if borrows[k]:
            reach = program.weights[0] * program.design[:, block.columns].sum(axis=1)
            lam[:, k] = 2 * np.sqrt(tau * (1 - tau) * (reach @ reach))
        else:
            row_weights[:, new.rows] = smoothing.row_weights[:, block.rows]
    return Smoothing(lam, row_weights, converged=smoothing.converged)
