"""The smoothing parameter `spar` of spline quantile regression, and its choice by AIC or BIC."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arguments import checked_tau
from qgrowth.arrays import Array
from qgrowth.checks.shares import share_errors
from qgrowth.errors import InputError
from qgrowth.messages import shown
from qgrowth.methods.sqr.basis import TauBasis
from qgrowth.methods.sqr.program import SplineProgram
from qgrowth.smoothing.density import NEAR_ZERO

CRITERIA = ("aic", "bic")
BASE = 1000.0
STEP = 0.2
# The search starts where a penalty row has this share of the weight of one observation.
FIRST_WEIGHT = 0.1
# A chosen spar keeps the share of rows below each curve within this many standard errors of tau,
# and one row more.
MOST_ERRORS = 2.0


def checked_spar(spar: Any) -> float | None:
    if spar is None:
        return None
    if isinstance(spar, bool) or not isinstance(spar, Real) or not np.isfinite(float(spar)):
        raise InputError(
            f"spar={spar!r} must be one finite number, such as 0.5, or None to have it chosen."
        )
    return float(spar)


def checked_basis(tau: Any) -> TauBasis:
    levels = checked_tau(tau)
    if len(levels) < 3:
        raise InputError(
            f"Smoothing across quantiles needs at least 3 levels, but tau holds {len(levels)}. "
            "Give a grid, such as tau=np.linspace(0.05, 0.95, 19), or fit each level on its own."
        )
    return TauBasis(levels)


def level_weights(weighted: Any, tau: Any) -> Array:
    """The w_l of Li and Megiddo's equation 3 at the ascending levels, with the largest 1.

    A sequence follows `tau` in the order in which the user gave it.
    """
    levels = checked_tau(tau)
    if isinstance(weighted, bool | np.bool_):
        weights = 0.25 / (levels * (1 - levels)) if weighted else np.ones(len(levels))
        return weights / weights.max()
    try:
        weights = np.array(weighted, dtype=float)
    except (TypeError, ValueError):
        weights = np.array(np.nan)
    if weights.ndim != 1:
        raise InputError(
            f"weighted={shown(weighted)} must be True or False, or a list with the penalty's "
            "weight at each level of tau. Weights of the rows go in weights=."
        )
    tau = levels if isinstance(tau, str) else tau
    if np.shape(tau) != levels.shape:
        raise InputError("With a list for weighted, tau must be a list that has no level twice.")
    if len(weights) != len(levels):
        raise InputError(
            f"weighted has {len(weights):,} values, but tau has {len(levels)} levels. Give one for "
            "each level. Weights of the rows go in weights=."
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise InputError(
            f"weighted runs from {weights.min():g} to {weights.max():g}. Its values must be "
            "finite, at least 0 and not all 0."
        )
    return weights[np.argsort(np.asarray(tau, dtype=float))] / weights.max()


def unit_penalty_weights(basis: TauBasis, design_size: float, weights: Array) -> Array:
    """The penalty's weights c_l at spar = 1: n r w_l in Li and Megiddo (2026, section 3).

    `design_size` is the sum of |X|, and `weights` are the w_l.
    """
    return weights * len(weights) * design_size / (weights @ basis.curvature_size)


def information_criteria(fidelity: float, interpolated: float, n_rows: float) -> Array:
    """AIC and BIC (Li and Megiddo 2026, equation 13), from means over the levels."""
    return 2 * n_rows * np.log(fidelity) + np.array([2, np.log(n_rows)]) * interpolated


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
        columns = program.design[:, : len(program.reported)] @ np.linalg.inv(program.reported)
        size = float((program.weights @ np.abs(columns)).sum())
        return cls(program, unit_penalty_weights(program.basis, size, weights), size, y_unit)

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
        return _spar(len(self.unit) * self.design_size / (4 * self.unit[self.unit > 0].min()))

    def penalty_weights(self, spar: float) -> Array:
        """The weights c_l of equation 4."""
        return self.unit * BASE ** (min(spar, self.straightest) - 1)

    def final_fit(self, spar: float, start: Array | None = None) -> ExactFit:
        """The solution that is reported, which comes from cvxpy."""
        return self._scored(self.program.solve_final(self.penalty_weights(spar), start))

    def _scored(self, theta: Array) -> ExactFit:
        program = self.program
        residuals, n_rows = program.residuals(theta), len(program.y)
        interpolated = np.count_nonzero(np.abs(residuals) < NEAR_ZERO, axis=1)
        fidelity = self.y_unit * max(program.loss(residuals).mean() / n_rows, NEAR_ZERO**2)
        criteria = information_criteria(
            fidelity, interpolated.mean(), program.sampling.effective_size
        )
        errors = share_errors(residuals.T, program.basis.tau, program.weights, program.on_curve)
        return ExactFit(theta, interpolated, criteria, errors)

    def exact_fits(self, spars: Array, known: dict[float, ExactFit]) -> dict[float, ExactFit]:
        """Solve for ascending `spars`, each from the nearest below, and add them to `known`."""
        for spar in spars:
            below = [value for value in known if value < spar]
            last = known[max(below)] if below else None
            if last is not None and not self.program.curvature(last.theta)[self.unit > 0].any():
                known[spar] = last
            else:
                start = None if last is None else last.theta
                known[spar] = self._scored(self.program.solve(self.penalty_weights(spar), start))
        return known


def _spar(ratio: float) -> float:
    return float(1 + np.log(ratio) / np.log(BASE))


def search(evaluate: Callable[[Array], Array], path: SparPath, criterion: str) -> pd.DataFrame:
    """AIC and BIC on a grid of `spar`, with half steps beside the best value.

    `evaluate` gives them for ascending values: (values, 2), with NaN for a value that is ruled
    out. They jump with the count of interpolated rows, which would trap a search on slopes.
    """
    steps = np.arange(np.floor(path.roughest / STEP), path.straightest / STEP + 1)
    spars = np.round(STEP * steps, 6) + 0.0
    coarse = criteria_table(spars, evaluate(spars)).dropna()
    # Once the coefficients are straight, every larger value gives the same fit.
    coarse = coarse[coarse.diff().ne(0).any(axis=1)]
    beside = np.round(coarse[criterion].idxmin() + np.array([-STEP, STEP]) / 2, 6) + 0.0
    return pd.concat([coarse, criteria_table(beside, evaluate(beside)).dropna()]).sort_index()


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
        for row, spar in zip(criteria, spars, strict=True):
            fit = path.exact_fits(np.array([spar]), known)[spar]
            # What the roughest fit misses, as it may without an intercept, is not due to spar.
            if (np.abs(fit.share_errors) > np.abs(known[min(known)].share_errors) + allowed).any():
                break
            row[:] = fit.criteria
        return criteria

    criteria = search(evaluate, path, criterion)
    spar = float(criteria[criterion].idxmin())
    return spar, known[spar], criteria


def criteria_table(spars: Any, values: Any) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(spars, name="spar"), list(CRITERIA))
