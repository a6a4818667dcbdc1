"""A sheet's smoothing parameters, by cross-validation (Schnabel and Eilers 2013, 2.4)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from qgrowth.arrays import Array, check_loss
from qgrowth.methods.sheet.reweighting import Iterate, Sheet, fit_sheet
from qgrowth.smoothing.coordinates import Coordinate, Grid, Lattice, coordinate_descent

# The least and greatest lam, as multiples of the usual one. These are conventions. The best lam
# along a covariate varies far more than that along tau.
COVARIATE_BOUNDS = (1e-9, 1e6)
TAU_BOUNDS = (1e-3, 1e4)
# Powers of ten within these factors below and above the usual lam are always tried.
COVARIATE_REACH = (300, 300)
TAU_REACH = (30, 300)
MOST_SWEEPS = 10
# The fits of the folds are only compared, so they stop far sooner than the one that is reported.
TOLERANCE = 1e-3
# Scores within this share of each other are tied, since those fits are not exact.
TIE = 1e-5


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

    def __call__(self, lam: Array) -> float:
        """The weighted cross-validation score (equation 16)."""
        n_folds = self.folds.max() + 1
        return sum(self._loss_of_fold(fold, lam) for fold in range(n_folds))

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
    # The search keeps to whole and half powers of ten, so it starts from one.
    centre = 10.0 ** round(np.log10(usual))
    start = np.full(len(candidates), centre)
    coordinates = []
    for axis, given in enumerate(candidates):
        values: Grid | Lattice
        if given is not None:
            start[axis] = given[len(given) // 2]
            values = Grid(given)
        elif axis < len(candidates) - 1:
            values = _lattice(centre, COVARIATE_BOUNDS, COVARIATE_REACH)
        else:
            values = _lattice(centre, TAU_BOUNDS, TAU_REACH)
        coordinates.append(Coordinate(np.array([axis]), values))

    def log_score(lam: Array) -> Array:
        return np.log([score(lam[0])])

    descent = coordinate_descent(
        log_score, start[None], coordinates, max_sweeps=MOST_SWEEPS, tie=TIE
    )
    return descent.lam[0]


def _lattice(centre: float, bounds: tuple[float, float], reach: tuple[float, float]) -> Lattice:
    low, high = bounds
    return Lattice((centre * low, centre * high), step=1.0, halvings=1, reach=reach)
