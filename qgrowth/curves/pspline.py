"""A least-squares P-spline through a few estimates of known precision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis

MOST_INTERVALS = 12
LAMS = 10.0 ** np.arange(-6, 8.1, 0.25)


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
    degree, intervals = min(3, len(x) - 1), int(np.clip(len(x) - 3, 1, MOST_INTERVALS))
    breaks = np.interp(np.linspace(0, len(x) - 1, intervals + 1), np.arange(len(x)), x)
    basis = _basis(np.pad(breaks, degree, mode="edge"), degree)
    root = np.sqrt(precision)
    design, y = basis.rows(x[:, None]).dense(basis.size) * root[:, None], (y - mean) * root
    # Changes of slope are penalised, so a straight line is free however the knots are spaced.
    slopes = np.diff(np.eye(basis.size), axis=0) / np.diff(basis.greville)[:, None] * np.ptp(x)
    gram, roughness = design.T @ design, np.diff(slopes, axis=0)
    penalty = roughness.T @ roughness
    penalty *= np.trace(gram) / (np.trace(penalty) or 1.0)
    # In the Demmler-Reinsch basis both matrices are diagonal, so every lam is solved at once.
    ridge = 1e-12 * np.trace(gram) * np.eye(basis.size)
    whitening = np.linalg.inv(np.linalg.cholesky(gram + penalty + ridge))
    rough, directions = np.linalg.eigh(whitening @ penalty @ whitening.T)
    rough, directions = np.clip(rough, 0, 1), whitening.T @ directions
    diagonal = 1 - rough + LAMS[:, None] * rough
    coefs = (y @ design @ directions / diagonal) @ directions.T
    edf = ((1 - rough) / diagonal).sum(axis=1)
    criterion = ((coefs @ design.T - y) ** 2).sum(axis=1) + cost * edf
    if y @ y + cost <= criterion.min():
        return Spline.constant(mean)
    return Spline(basis.knots, degree, mean + coefs[criterion.argmin()])


def _basis(knots: Array, degree: int) -> SplineBasis:
    return SplineBasis("", knots, degree, knots[degree], knots[-degree - 1])
