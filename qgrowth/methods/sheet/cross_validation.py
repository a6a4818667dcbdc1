"""A sheet's smoothing parameters, by cross-validation (Schnabel and Eilers 2013, 2.4)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from qgrowth.arrays import Array, check_loss
from qgrowth.methods.sheet.reweighting import Iterate, Sheet, fit_sheet

# Powers of ten about the usual lam, for a covariate and for tau: those always tried, and limits.
SCANS = ((-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0), (-1.0, 0.0, 1.0, 2.0, 3.0))
LIMITS = ((-9.0, 6.0), (-3.0, 4.0))
FINEST = 0.5
TOLERANCE = 1e-3


@dataclass
class HeldOutLoss:
    """The weighted check loss of each row against the sheet fitted without its fold."""

    sheet: Sheet
    weights: Array
    folds: Array
    start: Iterate
    converged: bool = True
    _starts: dict[int, Iterate] = field(default_factory=dict)
    _move: Array | float = 0.0
    _scores: dict[tuple[float, ...], float] = field(default_factory=dict)

    def __call__(self, lam: Array) -> float:
        """The weighted cross-validation score (equation 16)."""
        if (key := tuple(lam)) not in self._scores:
            self._scores[key] = sum(self._fold(k, lam) for k in range(self.folds.max() + 1))
        return self._scores[key]

    def _fold(self, fold: int, lam: Array) -> float:
        sheet, held_out = self.sheet, self.folds == fold
        start = before = self._starts.get(fold, self.start)
        if fold > 0:
            # A change of lam moves every fold's sheet much alike, so start with the last move.
            start = Iterate(before.coefs + self._move, before.signs, self._starts[fold - 1].active)
        fit = fit_sheet(sheet, self.weights * ~held_out, lam, start, tolerance=TOLERANCE)
        self._move = fit.coefs - before.coefs
        # The signs are as large as the data, so one array of them serves all folds.
        self._starts[fold] = Iterate(fit.coefs, self.start.signs, fit.active)
        self.converged &= fit.converged
        residual = sheet.y[held_out, None] - sheet.tensor.surface(fit.coefs)[held_out]
        return float((self.weights[held_out] @ check_loss(residual, sheet.tau)).sum())


def choose_lam(
    score: Callable[[Array], float], candidates: Sequence[Array | None], usual: float
) -> Array:
    """Coordinate descent on each lam: among its `candidates` or, for None, from `usual`.

    The last lam is that along tau.
    """
    lam = np.array([usual if own is None else own[len(own) // 2] for own in candidates])
    powers, last = np.zeros(len(lam)), len(lam) - 1

    def along(axis: int, value: float) -> float:
        return score(np.where(np.arange(len(lam)) == axis, value, lam))

    for sweep in range(10):
        before = lam.copy()
        for axis, own in enumerate(candidates):
            if own is not None:
                lam[axis] = own[np.argmin([along(axis, value) for value in own])]
                continue
            if sweep == 0:
                scores = [along(axis, usual * 10**power) for power in SCANS[axis == last]]
                powers[axis] = SCANS[axis == last][np.argmin(scores)]
            else:
                powers[axis] = _downhill(partial(along, axis), usual, powers[axis], axis == last)
            lam[axis] = usual * 10 ** powers[axis]
        if sweep > 0 and (lam == before).all():
            break
    return lam


def _downhill(along: Callable[[float], float], usual: float, power: float, is_tau: bool) -> float:
    """Change the power of ten for as long as the score falls by more than its own error."""
    low, high = LIMITS[is_tau]
    for step in (FINEST, -FINEST):
        while low <= power + step <= high:
            here, there = (along(usual * 10**p) for p in (power, power + step))
            if there > here * (1 - 1e-5):
                break
            power += step
    return power
