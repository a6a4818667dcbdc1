"""Choose the smoothing parameters by the criterion that was asked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.smoothing.hfs import harville_fellner_schall
from qgrowth.smoothing.request import Choice, Request
from qgrowth.solve.model import Model

CRITERIA = ("hfs",)
# A shared lam is chosen on at most this many curves, evenly spread: more barely change it.
MOST_CURVES = 9


def choose(model: Model, request: Request) -> Choice:
    count = len(request.tau)
    if not model.blocks:
        return Choice(np.zeros((count, 0)), np.zeros((count, 0)))
    adaptive = any(block.adaptivity for block in model.blocks)
    if count <= MOST_CURVES or not request.single_lambda or adaptive:
        return _search(model, request)
    positions = ((np.arange(MOST_CURVES) + 0.5) * count / MOST_CURVES).astype(np.intp)
    choice = _search(model, request.at(positions))
    nearest = np.abs(np.arange(count)[:, None] - positions).argmin(axis=1)
    start = choice.start and choice.start.take(nearest)
    return replace(
        choice, lam=choice.lam[nearest], row_weights=choice.row_weights[nearest], start=start
    )


def _search(model: Model, request: Request) -> Choice:
    return harville_fellner_schall(model, request)
