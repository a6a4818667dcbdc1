"""A sheet's smoothing parameters, by cross-validation (Schnabel and Eilers 2013, 2.4)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from qgrowth.arrays import Array, check_loss
from qgrowth.methods.sheet.reweighting import Iterate, Sheet, fit_sheet


@dataclass(frozen=True)
class SearchRange:
    """Powers of ten about the usual lam."""

    scanned: tuple[float, ...]
    """Those that are always tried."""
    lowest: float
    highest: float


# The ranges are conventions. The best lam along a covariate varies far more than that along tau.
ALONG_COVARIATE = SearchRange((-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0), -9.0, 6.0)
ALONG_TAU = SearchRange((-1.0, 0.0, 1.0, 2.0, 3.0), -3.0, 4.0)
# After the scan, lam moves by this power of ten at a time.
FINEST = 0.5
MOST_SWEEPS = 10
# The fits of the folds are only compared, so they stop far sooner than the one that is reported.
TOLERANCE = 1e-3
# A score must fall by this share to count as lower, since those fits are not exact.
LEAST_GAIN = 1e-5


@dataclass
class HeldOutLoss:
    """The weighted check loss of each row against the sheet fitted without its fold."""

    sheet: Sheet
    weights: Array
    folds: Array
    start: Iterate
    converged: bool = True
    _latest_fits: dict[int, Iterate] = field(default_factory=dict)
    _latest_move: Array | float = 0.0
    _scores: dict[tuple[float, ...], float] = field(default_factory=dict)

    def __call__(self, lam: Array) -> float:
        """The weighted cross-validation score (equation 16)."""
        key = tuple(lam)
        if key not in self._scores:
            n_folds = self.folds.max() + 1
            self._scores[key] = sum(self._loss_of_fold(fold, lam) for fold in range(n_folds))
        return self._scores[key]

    def _loss_of_fold(self, fold: int, lam: Array) -> float:
        sheet = self.sheet
        held_out = self.folds == fold

        # A change of lam moves every fold's sheet much alike, so start with the last fold's move.
        previous = self._latest_fits.get(fold, self.start)
        start = previous
        if fold > 0:
            active = self._latest_fits[fold - 1].active
            start = Iterate(previous.coefs + self._latest_move, previous.signs, active)
        fit = fit_sheet(sheet, self.weights * ~held_out, lam, start, tolerance=TOLERANCE)
        self.converged &= fit.converged

        # The signs are as large as the data, so one array of them serves all folds.
        self._latest_fits[fold] = Iterate(fit.coefs, self.start.signs, fit.active)
        self._latest_move = fit.coefs - previous.coefs

        residual = sheet.y[held_out, None] - sheet.tensor.surface(fit.coefs)[held_out]
        loss_by_level = self.weights[held_out] @ check_loss(residual, sheet.tau)
        return float(loss_by_level.sum())


def choose_lam(
    score: Callable[[Array], float], candidates: Sequence[Array | None], usual: float
) -> Array:
    """Coordinate descent on each lam: among its `candidates` or, for None, from `usual`.

    The last lam is that along tau.
    """
    lam = np.full(len(candidates), usual)
    for axis, given in enumerate(candidates):
        if given is not None:
            lam[axis] = given[len(given) // 2]
    powers = np.zeros(len(lam))
    ranges = [ALONG_COVARIATE] * (len(lam) - 1) + [ALONG_TAU]

    def score_at(axis: int, value: float) -> float:
        trial = lam.copy()
        trial[axis] = value
        return score(trial)

    def score_at_power(axis: int, power: float) -> float:
        return score_at(axis, usual * 10**power)

    for sweep in range(MOST_SWEEPS):
        before = lam.copy()
        for axis, given in enumerate(candidates):
            if given is not None:
                lam[axis] = min(given, key=partial(score_at, axis))
                continue
            # The first sweep scans widely, since the score can have several minima.
            along_axis = partial(score_at_power, axis)
            if sweep == 0:
                powers[axis] = min(ranges[axis].scanned, key=along_axis)
            else:
                powers[axis] = _downhill(along_axis, powers[axis], ranges[axis])
            lam[axis] = usual * 10 ** powers[axis]
        if sweep > 0 and (lam == before).all():
            break
    return lam


def _downhill(score: Callable[[float], float], power: float, allowed: SearchRange) -> float:
    """Change the power of ten for as long as the score falls by more than its own error."""
    for step in (FINEST, -FINEST):
        while allowed.lowest <= power + step <= allowed.highest:
            here = score(power)
            there = score(power + step)
            if there > here * (1 - LEAST_GAIN):
                break
            power += step
    return power
