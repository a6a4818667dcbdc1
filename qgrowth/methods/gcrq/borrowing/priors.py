"""How smooth each component of the pooled distribution is, chosen by restricted likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.coordinates import Coordinates
from qgrowth.methods.gcrq.borrowing.family import MEDIAN, SKEWNESS, SPREAD

# Added to the cost of the first degree of freedom in the tails' mean weight. A small sample has no
# rows far out, which looks like light tails, and light tails overstate extreme scores, whereas
# heavy ones are common. Chosen by trial on the populations of `benchmarks.tails`.
LIGHT_TAILS = 6.0
HEAVY_TAILS = -0.7
# This limit only keeps the arithmetic finite.
LEAST_LAM = 1e-4
# A lam of so many times the information in a typical coefficient leaves no freedom to speak of.
HEAVIEST_LAM = 1e4
# One update changes a lam by no more than this factor.
LARGEST_CHANGE = 20.0
# For errors and bands, each lam is so many times smaller,
LIGHTER = 2.0
# and at most these multiples of the information, for the median, the spread and the shape.
# Both were chosen by trial on `benchmarks.coverage`.
LIGHT_LAM = (0.05, 5.0, 35.0)


@dataclass(frozen=True, eq=False)
class Penalties:
    """The matrices S of normal priors whose precision is P = `fixed` + the sum of lam S."""

    coordinates: Coordinates
    fixed: Array
    """(parameters, parameters)"""
    estimated: sparse.csr_array
    """Each S as a flat row."""
    components: Array
    """The first component on which each S acts."""
    complexity: Array
    """For each S: how many times a degree of freedom counts."""
    mean_tails: Array
    """The weight of the tails at the mean of the design, as a row on the parameters."""
    on_mean_tails: Array
    """For each S: does it penalise that row?"""
    free: Array
    """(parameters, parameters): the projection on what the priors leave free."""


@dataclass(frozen=True, eq=False)
class Priors:
    """The penalties, with a `lam` for each."""

    penalties: Penalties
    lam: Array

    @property
    def coordinates(self) -> Coordinates:
        return self.penalties.coordinates

    @cached_property
    def precision(self) -> Array:
        """(parameters, parameters), with a block for each component."""
        fixed = self.penalties.fixed
        return fixed + (self.penalties.estimated.T @ self.lam).reshape(fixed.shape)

    def component_precision(self, component: int) -> Array:
        own = self.coordinates.slices[component]
        return self.precision[own, own]

    def solve(self, information: Array, right: Array) -> Array:
        """Solve with the penalised information."""
        return linalg.lapack.dpotrs(self._cholesky(information), right, lower=True)[0]

    def inverse(self, information: Array) -> Array:
        """The inverse of the penalised information."""
        lower = linalg.lapack.dpotri(self._cholesky(information), lower=True, overwrite_c=True)[0]
        inverse = lower + lower.T
        np.fill_diagonal(inverse, lower.diagonal())
        return inverse

    def lightened(self, information: Array, headroom: float) -> Priors:
        """Priors for errors and bands. At a `headroom` of 1 they hide no bend of the splines."""
        ratios = np.array(LIGHT_LAM)[np.minimum(self.penalties.components, SKEWNESS)]
        caps = headroom * ratios * self._typical(information)
        return replace(self, lam=np.minimum(self.lam / LIGHTER, caps))

    def updated(self, information: Array, working: Array) -> Priors:
        """One step of Fellner and Schall's iteration, for the parameters b = H^-1 `working`.

        With H the penalised information, each lam becomes lam (tr(P^-1 S) - tr(H^-1 S)) / b'Sb:
        the degrees of freedom that its penalty controls, over their sum of squares.
        """
        penalties = self.penalties
        inverse = self.inverse(information)
        parameters = inverse @ working

        # P^-1 - H^-1 is taken as P^-1 I H^-1, in which nothing cancels.
        gained = np.zeros_like(inverse)
        for own in self.coordinates.slices:
            precision = self.precision[own, own]
            # No penalty sees the free directions, so any precision will do for them.
            filled = precision + penalties.free[own, own] * (1 + precision.trace() / len(precision))
            gained[own, own] = linalg.lapack.dgesv(filled, information[own] @ inverse[:, own])[2]
        freedom = penalties.complexity * self.lam * (penalties.estimated @ gained.ravel())
        squares = penalties.estimated @ np.outer(parameters, parameters).ravel()

        freedom = np.maximum(freedom, 1e-9)
        squares = np.maximum(self.lam * squares, 1e-12)

        # Light tails need more evidence than heavy ones.
        is_heavy = penalties.mean_tails @ parameters > 0
        surcharge = HEAVY_TAILS if is_heavy else LIGHT_TAILS
        freedom += surcharge * penalties.on_mean_tails * freedom / (1 + freedom)

        lam = self.lam * np.clip(freedom / squares, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        return replace(self, lam=np.clip(lam, LEAST_LAM, HEAVIEST_LAM * self._typical(information)))

    def _cholesky(self, information: Array) -> Array:
        hessian = information + self.precision
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + 1e-14))
        return linalg.cholesky(hessian.T, lower=True, overwrite_a=True, check_finite=False)

    def _typical(self, information: Array) -> Array:
        """For each lam, the information in a typical coefficient of the median or the spread."""
        n_columns = self.coordinates.slices[MEDIAN].stop
        diagonals = information.diagonal()[: SKEWNESS * n_columns].reshape(SKEWNESS, n_columns)
        typical = np.median(diagonals, axis=1) + 1
        return typical[np.minimum(self.penalties.components, SPREAD)]
