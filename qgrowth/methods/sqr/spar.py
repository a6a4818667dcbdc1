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
from qgrowth.errors import InputError
from qgrowth.methods.sqr.program import SplineProgram, TauBasis
from qgrowth.smoothing.edf import NEAR_ZERO

CRITERIA = ("aic", "bic")
BASE = 1000.0
STEP = 0.2
# The search starts where a penalty row has this share of the weight of one observation.
FIRST_WEIGHT = 0.1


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


def unit_penalty_weights(basis: TauBasis, design_size: float, weighted: bool) -> Array:
    """The penalty's weights c_l at spar = 1: n r w_l in Li and Megiddo (2026, section 3).

    `design_size` is the sum of |X|.
    """
    weights = 0.25 / (basis.tau * (1 - basis.tau)) if weighted else np.ones(len(basis.tau))
    return weights * len(weights) * design_size / (weights @ basis.curvature_size)


def information_criteria(fidelity: float, interpolated: float, n_rows: int) -> Array:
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


@dataclass(frozen=True, eq=False)
class SparPath:
    """A program's solutions as a function of `spar`."""

    program: SplineProgram
    unit: Array
    """From `unit_penalty_weights`."""
    design_size: float
    y_unit: float

    @classmethod
    def of(cls, program: SplineProgram, weighted: bool, y_unit: float) -> SparPath:
        columns = program.design[:, : len(program.reported)] @ np.linalg.inv(program.reported)
        size = float((program.weights @ np.abs(columns)).sum())
        return cls(program, unit_penalty_weights(program.basis, size, weighted), size, y_unit)

    @property
    def roughest(self) -> float:
        """The `spar` below which the penalty hardly acts."""
        weight = (self.unit @ self.program.row_sizes).max() / len(self.unit)
        return _spar(FIRST_WEIGHT / weight)

    @property
    def straightest(self) -> float:
        """A `spar` from which on every coefficient is a straight line.

        A function on [0, 1] lies within an eighth of its largest second derivative of its chord,
        so here any curvature costs more in penalty than it saves in loss.
        """
        return _spar(len(self.unit) * self.design_size / (4 * self.unit.min()))

    def penalty_weights(self, spar: float) -> Array:
        """The weights c_l of equation 4."""
        return self.unit * BASE ** (min(spar, self.straightest) - 1)

    def exact_fit(self, spar: float, start: Array | None = None) -> ExactFit:
        program = self.program
        theta = program.solve(self.penalty_weights(spar), start)
        residuals, n_rows = program.residuals(theta), len(program.y)
        interpolated = np.count_nonzero(np.abs(residuals) < NEAR_ZERO, axis=1)
        fidelity = self.y_unit * max(program.loss(residuals).mean() / n_rows, NEAR_ZERO**2)
        criteria = information_criteria(fidelity, interpolated.mean(), n_rows)
        return ExactFit(theta, interpolated, criteria)

    def exact_fits(self, spars: Array, known: dict[float, ExactFit]) -> dict[float, ExactFit]:
        """Solve for ascending `spars`, each from the nearest below, and add them to `known`."""
        for spar in spars:
            below = [value for value in known if value < spar]
            last = known[max(below)] if below else None
            if last is not None and not self.program.curvature(last.theta).any():
                known[spar] = last
            else:
                known[spar] = self.exact_fit(spar, None if last is None else last.theta)
        return known


def _spar(ratio: float) -> float:
    return float(1 + np.log(ratio) / np.log(BASE))


def search(evaluate: Callable[[Array], Array], path: SparPath, criterion: str) -> pd.DataFrame:
    """AIC and BIC on a grid of `spar`, with half steps beside the best value.

    `evaluate` gives them for ascending values: (values, 2). They jump with the count of
    interpolated rows, which would trap a search that follows slopes.
    """
    steps = np.arange(np.floor(path.roughest / STEP), path.straightest / STEP + 1)
    spars = np.round(STEP * steps, 6) + 0.0
    coarse = criteria_table(spars, evaluate(spars))
    # Once the coefficients are straight, every larger value gives the same fit.
    coarse = coarse[coarse.diff().ne(0).any(axis=1)]
    beside = np.round(coarse[criterion].idxmin() + np.array([-STEP, STEP]) / 2, 6) + 0.0
    return pd.concat([coarse, criteria_table(beside, evaluate(beside))]).sort_index()


def criteria_table(spars: Any, values: Any) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(spars, name="spar"), list(CRITERIA))
