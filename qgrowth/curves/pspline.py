"""A least-squares P-spline through a few estimates of known precision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis

# Cubic splines, on at most this many intervals: conventions.
DEGREE = 3
MOST_INTERVALS = 12
# The values of lam that are tried, four to a decade, from near interpolation to a straight line.
LAMS = 10.0 ** np.arange(-6, 8.1, 0.25)
# A ridge of this share of the data's information outweighs rounding error.
RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Spline:
    """A function of one variable, which continues as a straight line past its knots."""

    knots: Array
    degree: int
    coefs: Array

    @classmethod
    def constant(cls, value: float) -> Spline:
        return cls(np.array([0.0, 1.0]), 0, np.array([value]))

    def __call__(self, x: Array) -> Array:
        rows = _basis(self.knots, self.degree).rows(x[:, None])
        return np.einsum("ij,ij->i", rows.values, self.coefs[rows.columns])


def smooth(x: Array, y: Array, precision: Array, cost: float) -> Spline:
    """The spline, line or constant with the least chi-square plus `cost` per degree of freedom.

    `x` is strictly ascending, and `precision` is one over the variance of each `y`.
    """
    mean = float(np.average(y, weights=precision))
    if len(x) < 2:
        return Spline.constant(mean)
    basis = _basis_for(x)

    # Each row is scaled by the root of its precision, so that plain squares sum to a chi-square.
    root_precision = np.sqrt(precision)
    design = basis.rows(x[:, None]).dense(basis.size) * root_precision[:, None]
    scaled_y = (y - mean) * root_precision

    # Changes of slope are penalised, so a straight line is free however the knots are spaced.
    rise = np.diff(np.eye(basis.size), axis=0)
    slopes = rise / np.diff(basis.greville)[:, None] * np.ptp(x)
    roughness = np.diff(slopes, axis=0)

    coefs, edf = _fits_at_every_lam(design, scaled_y, roughness)
    residuals = coefs @ design.T - scaled_y
    criterion = (residuals**2).sum(axis=1) + cost * edf

    # No lam gives a constant, which has one degree of freedom, so it is compared apart.
    criterion_of_constant = scaled_y @ scaled_y + cost
    if criterion_of_constant <= criterion.min():
        return Spline.constant(mean)
    return Spline(basis.knots, basis.degree, mean + coefs[criterion.argmin()])


def _basis_for(x: Array) -> SplineBasis:
    """Splines with knots at evenly spaced ranks of `x`, and no more of them than points."""
    degree = min(DEGREE, len(x) - 1)
    intervals = int(np.clip(len(x) - DEGREE, 1, MOST_INTERVALS))
    ranks = np.linspace(0, len(x) - 1, intervals + 1)
    breaks = np.interp(ranks, np.arange(len(x)), x)
    knots = np.pad(breaks, degree, mode="edge")
    return _basis(knots, degree)


def _fits_at_every_lam(design: Array, y: Array, roughness: Array) -> tuple[Array, Array]:
    """The coefficients that minimise |y - X b|^2 + lam |D b|^2, and their edf, for all `LAMS`."""
    gram = design.T @ design
    penalty = roughness.T @ roughness
    # At lam = 1 the two have the same trace, whatever the units. A line has no penalty at all.
    penalty *= np.trace(gram) / (np.trace(penalty) or 1.0)

    # In the Demmler-Reinsch basis both matrices are diagonal, and they sum to the identity.
    ridge = RIDGE * np.trace(gram) * np.eye(len(gram))
    cholesky = np.linalg.cholesky(gram + penalty + ridge)
    whitening = np.linalg.inv(cholesky)
    penalty_share, rotation = np.linalg.eigh(whitening @ penalty @ whitening.T)
    penalty_share = np.clip(penalty_share, 0, 1)
    data_share = 1 - penalty_share
    directions = whitening.T @ rotation

    # So each lam's normal equations are solved by a division.
    diagonal = data_share + LAMS[:, None] * penalty_share
    right_side = y @ design @ directions
    coefs = (right_side / diagonal) @ directions.T
    edf = (data_share / diagonal).sum(axis=1)
    return coefs, edf


def _basis(knots: Array, degree: int) -> SplineBasis:
    return SplineBasis("", knots, degree, knots[degree], knots[-degree - 1])
