"""Coefficients that are smooth functions of tau, as those of sheets and of sqr are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qgrowth.arrays import Array
from qgrowth.terms.bases import SplineBasis
from qgrowth.terms.rows import Rows


@dataclass(frozen=True, eq=False)
class TauSpline:
    """Coefficients as splines in tau or in its normal score; `coefs` has a row for each spline."""

    knots: Array
    degree: int
    coefs: Array
    normal_score: bool = False

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and highest tau that have a curve."""
        ends = self.knots[[self.degree, -self.degree - 1]]
        if self.normal_score:
            ends = special.ndtr(ends)
        return float(ends[0]), float(ends[1])

    def __call__(self, tau: Array) -> Array:
        """The model's coefficients, with a column for each tau."""
        at = special.ndtri(tau) if self.normal_score else tau
        splines = self._splines(at)
        # For each tau, sum the few splines that are not zero there times their coefficients.
        return np.einsum("ij,ijk->ki", splines.values, self.coefs[splines.columns])

    def of_rows(self, coefs: Array, z: Array) -> Array:
        """Each row's spline, with its row of `coefs`, at its own normal score or at one for all."""
        at = z if self.normal_score else special.ndtr(z)
        splines = self._splines(at)
        own_coefs = np.take_along_axis(coefs, splines.columns, axis=1)
        return np.asarray((own_coefs * splines.values).sum(axis=1))

    def _splines(self, at: Array) -> Rows:
        """The B-splines at some values of their own argument, which is tau or its normal score."""
        basis = SplineBasis("tau", self.knots, self.degree, -np.inf, np.inf)
        return basis.rows(at[:, None])
