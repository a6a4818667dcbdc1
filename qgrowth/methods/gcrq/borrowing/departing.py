"""The curves that are drawn to a set of anchors, at the prices that `departures` sets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing import departures
from qgrowth.methods.gcrq.borrowing.anchors import Anchors
from qgrowth.methods.gcrq.borrowing.family import MEDIAN
from qgrowth.methods.gcrq.borrowing.inputs import smooth_blocks
from qgrowth.methods.gcrq.quantiles import QuantileEstimate
from qgrowth.program.program import Program
from qgrowth.smoothing.settings import Smoothing
from qgrowth.solver.result import SolverResult, unsolved


def departing_from(pilot: QuantileEstimate, anchors: Anchors) -> QuantileEstimate:
    """Each curve may leave its anchor, at a price that chance alone would rarely pay."""
    program = anchors.program
    pooled = anchors.pooled
    tau = anchors.tau
    smooth = smooth_blocks(pilot.model)

    # Penalised levels and lassos share a curve's height with the rest, so then it is not held.
    order = pooled.rows.design @ pooled.coefs[MEDIAN] if smooth.all() else None
    final = departures.departure_program(program, smooth, order)

    overall = departures.height_and_tilt_lam(program, tau, pooled.design_effect)
    row_lam = np.hstack([anchors.row_lam, overall])[:, : final.n_penalty_rows]
    bending = np.flatnonzero(program.by_row(smooth))
    least = departures.bending_lam(program, bending, anchors.columns, tau, pooled.design_effect)
    row_lam[:, bending] = np.maximum(row_lam[:, bending], least)
    return QuantileEstimate(
        replace(pilot.model, program=final),
        replace(pilot.settings, tau=tau),
        Smoothing(np.ones((len(tau), len(final.blocks))), row_lam, _start(anchors)),
        anchors.noncrossing,
        penalty_targets(final, smooth, anchors.fitted),
    )


def _start(anchors: Anchors) -> SolverResult | None:
    """The anchors, as a start for the curves, which seldom go far from them."""
    program = anchors.program
    # Anchors lack the effects that are not pooled, and Powell's loss needs a start of its own.
    if len(anchors.columns) < program.n_coefs or program.censoring is not None:
        return None
    start = unsolved(len(anchors.tau), *program.solver.matrix.shape)
    start.coefs[:, : program.n_coefs] = anchors.fitted
    return start


def penalty_targets(program: Program, smooth: Array, anchors: Array) -> Array:
    """The values of the penalty rows on the anchors, with zero for terms that do not borrow."""
    borrows = np.append(smooth, True)[: len(program.blocks)]
    values = program.augmented_values(anchors)[:, program.penalty_rows]
    return values * program.by_row(borrows)
