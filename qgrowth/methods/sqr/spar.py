"""The smoothing parameter `spar` of spline quantile regression, and its choice by AIC or BIC."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.methods.sqr.basis import TauBasis
from qgrowth.methods.sqr.program import SplineProgram
from qgrowth.smoothing.density import NEAR_ZERO

CRITERIA = ("aic", "bic")
# One more in spar multiplies the penalty by this (Li and Megiddo 2026, section 3).
BASE = 1000.0
# The search's step in spar, which multiplies the penalty by about four.
STEP = 0.2
# The search starts where a penalty row has this share of the weight of one observation.
FIRST_WEIGHT = 0.1
# A chosen spar keeps the share of rows below each curve within this many standard errors of tau,
# and one row more.
MOST_ERRORS = 2.0


def unit_penalty_weights(basis: TauBasis, design_size: float, weights: Array) -> Array:
    """The penalty's weights c_l at spar = 1: n r w_l in Li and Megiddo (2026, section 3).

    `design_size` is the sum of |X|, and `weights` are the w_l.
    """
    loss_size = len(weights) * design_size
    penalty_size = weights @ basis.curvature_size
    return weights * loss_size / penalty_size


def information_criteria(fidelity: float, interpolated: float, n_rows: float) -> Array:
    """AIC and BIC (Li and Megiddo 2026, equation 13), from means over the levels."""
    cost_per_row = np.array([2, np.log(n_rows)])
    return 2 * n_rows * np.log(fidelity) + cost_per_row * interpolated


@dataclass(frozen=True, eq=False)
class ExactFit:
    """The exact solution at one `spar`."""

    theta: Array
    interpolated: Array
    """How many rows the curve of each level passes through."""
    criteria: Array
    """AIC and BIC."""
    share_errors: Array
    """By how much the share of rows below each curve misses its level."""


@dataclass(frozen=True, eq=False)
class SparPath:
    """A program's solutions as a function of `spar`."""

    program: SplineProgram
    unit: Array
    """From `unit_penalty_weights`."""
    design_size: float
    y_unit: float

    @classmethod
    def of(cls, program: SplineProgram, weights: Array, y_unit: float) -> SparPath:
        """`weights` are those of the levels in the penalty."""
        # The paper scales the penalty by the size of the design in the data's own units.
        solver_columns = program.design[:, : len(program.reported)]
        columns = solver_columns @ np.linalg.inv(program.reported)
        design_size = float((program.weights @ np.abs(columns)).sum())
        unit = unit_penalty_weights(program.basis, design_size, weights)
        return cls(program, unit, design_size, y_unit)

    @property
    def roughest(self) -> float:
        """The `spar` below which the penalty hardly acts."""
        weight = (self.unit @ self.program.row_sizes).max() / len(self.unit)
        return _spar(FIRST_WEIGHT / weight)

    @property
    def straightest(self) -> float:
        """A `spar` from which on every coefficient is straight wherever it is penalised.

        A function on [0, 1] lies within an eighth of its largest second derivative of its chord,
        so here any curvature costs more in penalty than it saves in loss.
        """
        lightest = self.unit[self.unit > 0].min()
        return _spar(len(self.unit) * self.design_size / (4 * lightest))

    def penalty_weights(self, spar: float) -> Array:
        """The weights c_l of equation 4."""
        return self.unit * BASE ** (min(spar, self.straightest) - 1)

    def final_fit(self, spar: float, start: Array | None = None) -> ExactFit:
        """The solution that is reported, which comes from cvxpy."""
        theta = self.program.solve_final(self.penalty_weights(spar), start)
        return self._scored(theta)

    def exact_fits(self, spars: Array, known: dict[float, ExactFit]) -> dict[float, ExactFit]:
        """Solve for ascending `spars`, each from the nearest below, and add them to `known`."""
        for spar in spars:
            below = [value for value in known if value < spar]
            start = None
            if below:
                nearest = known[max(below)]
                if self._is_straight(nearest):
                    known[spar] = nearest
                    continue
                start = nearest.theta
            theta = self.program.solve(self.penalty_weights(spar), start)
            known[spar] = self._scored(theta)
        return known

    def _is_straight(self, fit: ExactFit) -> bool:
        """Whether the fit pays no penalty, so that a larger `spar` cannot change it."""
        penalised_levels = self.unit > 0
        return not self.program.curvature(fit.theta)[penalised_levels].any()

    def _scored(self, theta: Array) -> ExactFit:
        program = self.program
        residuals = program.residuals(theta)
        interpolated = np.count_nonzero(np.abs(residuals) < NEAR_ZERO, axis=1)
        mean_loss = program.loss(residuals).mean() / len(program.y)
        # A perfect fit would have no logarithm.
        fidelity = self.y_unit * max(mean_loss, NEAR_ZERO**2)
        n_rows = program.sampling.effective_size
        criteria = information_criteria(fidelity, interpolated.mean(), n_rows)
        errors = share_errors(residuals.T, program.basis.tau, program.weights, program.on_curve)
        return ExactFit(theta, interpolated, criteria, errors)


def _spar(ratio: float) -> float:
    """The `spar` at which the penalty is `ratio` times that at 1."""
    return float(1 + np.log(ratio) / np.log(BASE))


def search(evaluate: Callable[[Array], Array], path: SparPath, criterion: str) -> pd.DataFrame:
    """AIC and BIC on a grid of `spar`, with half steps beside the best value.

    `evaluate` gives them for ascending values: (values, 2), with NaN for a value that is ruled
    out. They jump with the count of interpolated rows, which would trap a search on slopes.
    """

    def table_at(spars: Array) -> pd.DataFrame:
        # Rounding gives the index tidy labels, and adding zero turns -0.0 into 0.0.
        spars = np.round(spars, 6) + 0.0
        return criteria_table(spars, evaluate(spars)).dropna()

    steps = np.arange(np.floor(path.roughest / STEP), path.straightest / STEP + 1)
    coarse = table_at(STEP * steps)
    # Once the coefficients are straight, every larger value gives the same fit.
    differs_from_last = coarse.diff().ne(0).any(axis=1)
    coarse = coarse[differs_from_last]

    best = coarse[criterion].idxmin()
    fine = table_at(best + np.array([-STEP, STEP]) / 2)
    return pd.concat([coarse, fine]).sort_index()


def share_errors(residuals: Array, tau: Array, weights: Array, on_curve: float) -> Array:
    """The share of rows below each curve, less its tau. `residuals` is (rows, tau).

    Rows within `on_curve` of a curve count on whichever side brings the share nearer to tau.
    """
    shares = weights / weights.sum()
    below = shares @ (residuals < -on_curve)
    up_to = shares @ (residuals <= on_curve)
    return np.clip(tau, below, up_to) - tau


def choose_spar(path: SparPath, criterion: str) -> tuple[float, ExactFit, pd.DataFrame]:
    """The best `spar` among those that keep the curves calibrated, its fit, and their criteria.

    The criteria alone cannot be trusted with that. They count every tied row on a curve as a
    parameter, and so reward a curve for leaving a heap of ties where it belongs.
    """
    known: dict[float, ExactFit] = {}
    tau = path.program.basis.tau
    n_rows = path.program.sampling.effective_size
    allowed = MOST_ERRORS * np.sqrt(tau * (1 - tau) / n_rows) + 1 / n_rows

    def evaluate(spars: Array) -> Array:
        criteria = np.full((len(spars), len(CRITERIA)), np.nan)
        for row, spar in enumerate(spars):
            fit = path.exact_fits(np.array([spar]), known)[spar]
            # What the roughest fit misses, as it may without an intercept, is not due to spar.
            roughest = known[min(known)]
            if (np.abs(fit.share_errors) > np.abs(roughest.share_errors) + allowed).any():
                break
            criteria[row] = fit.criteria
        return criteria

    criteria = search(evaluate, path, criterion)
    spar = float(criteria[criterion].idxmin())
    return spar, known[spar], criteria


def criteria_table(spars: Any, values: Any) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(spars, name="spar"), list(CRITERIA))
