"""Sequential non-crossing (Muggeo et al. 2013, section 2.1)."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, central
from qgrowth.solve.batch import Batch, Vectors
from qgrowth.solve.model import Fits, Model
from qgrowth.solve.solution import Solution


def fit_outwards(
    model: Model,
    tau: Array,
    strength: Array,
    *,
    noncrossing: bool,
    weights: Array | None = None,
    start: Solution | None = None,
    anchor: Array | None = None,
) -> Fits:
    """Fit the central curve, then its neighbours in turn, each kept beyond the one before.

    Each row of `weights` is a replicate of the whole chart. The result, and `anchor`, list
    programs by tau and then by replicate; `start` has one entry for each tau, and `strength`
    has either form.
    """
    weights = model.weights if weights is None else weights
    replicates, centre = len(weights), central(tau)
    waves = [np.arange(len(tau))]
    if noncrossing:
        distance = np.abs(waves[0] - centre)
        waves = [np.flatnonzero(distance == step) for step in range(distance.max() + 1)]
    if start is None and len(waves) > 2 and replicates == 1 and model.program.solver is None:
        # One batch of separate fits is quicker than a cold start in every wave.
        start = model.fit(tau, strength, anchor=0.0 if anchor is None else anchor).solution
    solved: list[Fits] = []
    for wave in waves:
        levels = np.repeat(wave, replicates)
        programs = levels * replicates + np.tile(np.arange(replicates), len(wave))
        neighbours = None
        if solved:
            side = np.sign(levels - centre)
            inner = programs % replicates + (side > 0) * (len(solved[-1].batch) - replicates)
            neighbours = solved[-1].coefs[inner], side
        fits = model.fit(
            tau[levels],
            strength[levels if len(strength) == len(tau) else programs],
            weights=weights if replicates == 1 else weights[programs % replicates],
            start=None if start is None else start.take(levels),
            neighbours=neighbours,
            anchor=0.0 if anchor is None else anchor[programs],
        )
        solved.append(fits)
    return _in_order(solved, weights)


def _in_order(solved: list[Fits], weights: Array) -> Fits:
    tau = np.concatenate([fits.batch.tau for fits in solved])
    order = np.argsort(tau, kind="stable")
    parts = zip(*(fits.batch.rules.parts() for fits in solved), strict=True)
    rules = Vectors(*(np.concatenate(part)[order] for part in parts))
    if len(weights) > 1:
        weights = np.tile(weights, (len(tau) // len(weights), 1))
    solution = Solution.join([fits.solution for fits in solved]).take(order)
    return Fits(Batch(solved[0].batch.y, tau[order], weights, rules), solution)
