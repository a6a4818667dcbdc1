"""The set-up of a sheet on a standardised scale, and its estimate in the data's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.interpolate import BSpline

from qgrowth.arrays import Array, check_loss, location_and_spread, weighted_quantile
from qgrowth.curves.curves import TauSpline
from qgrowth.errors import ConvergenceWarning, warn
from qgrowth.formula import Sample
from qgrowth.methods.sheet.reweighting import Iterate, Sheet, fit_sheet, influence
from qgrowth.methods.sheet.tensor import Tensor
from qgrowth.program.restrictions import GAP
from qgrowth.terms.bases import CyclicBasis, SplineBasis
from qgrowth.terms.penalties import along, differences, roughness, spaced_differences
from qgrowth.terms.rows import stack
from qgrowth.terms.term import Term, design_matrix

# The least range of tau, the longest knot interval in its normal score, and levels in each.
TAU_RANGE = (0.01, 0.99)
Z_INTERVAL = 0.78
LEVELS_PER_INTERVAL = 2.5
DEGREE = 3
# Weights sum to this over rows and levels: 500 rows by 20 levels, near the paper's Figure 3.
TOTAL_WEIGHT = 10_000
# The rounded corner of the loss, as a share of the local spread.
CORNER = 0.05
# The pilot's lam along x and along tau, and the largest that is solved for. All are over the noise.
PILOT_LAM = (0.01, 100.0)
STIFFEST = 1e9


@dataclass(frozen=True, eq=False)
class StandardisedSheet:
    """A `sheet` with the units that were taken out of it, and a rough fit to start from."""

    sheet: Sheet
    weights: Array
    z_knots: Array
    y_centre: float
    y_unit: float
    noise: float
    """The typical residual, on the sheet's scale."""
    start: Iterate

    @property
    def usual_lam(self) -> float:
        """The centre of the search: the lam at which a penalty row weighs as much as a data row."""
        effective_rows = self.weights.sum() ** 2 / np.square(self.weights).sum()
        return float(TOTAL_WEIGHT / effective_rows / self.noise)

    def solvable(self, lam: Array) -> Array:
        return np.minimum(lam, STIFFEST / self.noise)

    def tau_spline(self, coefs: Array) -> TauSpline:
        return TauSpline(self.z_knots, DEGREE, self.y_centre + self.y_unit * coefs.T, True)


def standardise(sample: Sample, term: Term, y: Array, tau: Array) -> StandardisedSheet:
    """Set up the sheet on its own grid of levels, which spans `tau`."""
    knots, z = _score_grid(tau)
    tensor = Tensor(design_matrix([term], sample.values, len(y)), _score_basis(knots, z))
    shares = sample.weights / sample.weights.max()
    shares /= shares.sum()
    centre, unit = location_and_spread(y, shares)
    shape_rows = stack([penalty.shape for penalty in term.penalties], term.size).toarray()
    identity = sparse.eye_array(tensor.shape[1])
    penalty_rows = (
        *(sparse.kron(stack([p.rows], term.size), identity, "csr") for p in term.penalties),
        tau_roughness(term.splines, shares @ tensor.x_basis, tensor.shape[1]),
    )
    sheet = Sheet(tensor, (y - centre) / unit, special.ndtr(z), 1.0, penalty_rows, shape_rows)
    weights = shares * TOTAL_WEIGHT / len(z)
    sheet, noise, start = _with_local_corner(sheet, weights, z)
    return StandardisedSheet(sheet, weights, knots, centre, unit, noise, start)


def tau_roughness(bases: Sequence[SplineBasis], means: Array, size: int) -> sparse.csr_array:
    """Differences along tau, of the part of the sheet that changes with x.

    The paper's second differences would pull every distribution to one shape, and so the share
    below a curve away from tau. Taking out the average over x leaves that shape to the data. The
    first differences, which are the spread, are held to a straight line in each covariate.
    """
    parts: list[Array] = [np.kron(np.eye(len(means)) - means, differences(size, 2))]
    for k, basis in enumerate(bases):
        order = min(2, basis.size - 1)
        cyclic = isinstance(basis, CyclicBasis)
        curvature = roughness(basis, order) if cyclic else spaced_differences(basis, order)
        parts.append(np.kron(along(curvature, [b.size for b in bases], k), differences(size, 1)))
    return sparse.csr_array(np.vstack(parts))


def _score_grid(tau: Array) -> tuple[Array, Array]:
    """Knots and levels, evenly spaced in the normal score of tau."""
    low, high = special.ndtri([min(tau[0], TAU_RANGE[0]), max(tau[-1], TAU_RANGE[1])])
    intervals = int(np.ceil((high - low) / Z_INTERVAL))
    knots = low + (high - low) / intervals * np.arange(-DEGREE, intervals + DEGREE + 1)
    return knots, np.linspace(low, high, round(LEVELS_PER_INTERVAL * intervals) + 1)


def _score_basis(knots: Array, z: Array) -> Array:
    return BSpline(knots, np.eye(len(knots) - DEGREE - 1), DEGREE)(z)


def _with_local_corner(sheet: Sheet, weights: Array, z: Array) -> tuple[Sheet, float, Iterate]:
    """Set beta from a pilot fit's local spread, so that rounding the loss barely moves a curve."""
    coefs, noise = np.zeros(sheet.tensor.shape), 1.0
    lam = np.repeat(PILOT_LAM, [len(sheet.roughness) - 1, 1])
    for _ in range(12):
        rough = replace(sheet, beta=2 * CORNER * noise)
        coefs = fit_sheet(rough, weights, lam / noise, Iterate(coefs), tolerance=1e-2).coefs
        spread = np.gradient(sheet.tensor.surface(coefs), z, axis=1)
        typical = weighted_quantile(spread[:, np.abs(z) < 1.5].mean(axis=1), 0.75, weights)
        before, noise = noise, max(float(typical), 10 * GAP)
        if noise > before / 2:
            break
    taper = (4 * sheet.tau * (1 - sheet.tau)) ** 0.25
    local = np.clip(spread, noise / 50, 3 * noise)
    return replace(sheet, beta=CORNER * local * taper), noise, Iterate(coefs)


@dataclass(frozen=True, eq=False)
class SheetEstimate:
    """The sheet at its smoothing parameters, cut at the user's `tau`."""

    model: StandardisedSheet
    lam: Array
    tau: Array
    max_iter: int

    @cached_property
    def fit(self) -> Iterate:
        return self._solve(self.model.weights, self.model.start, 1e-9)

    @cached_property
    def tau_spline(self) -> TauSpline:
        return self.model.tau_spline(self.fit.coefs)

    @property
    def gap(self) -> float:
        """The distance that the constraints guarantee between neighbours among `tau`."""
        knots = self.model.z_knots
        steps = np.diff(special.ndtri(self.tau)) / (knots[1] - knots[0])
        return float(GAP * self.model.y_unit * steps.min(initial=1))

    def replicate(self, counts: Array) -> Array:
        """Bootstrap replicates keep the fit's own smoothing."""
        return self.refit(counts)

    def refit(self, counts: Array) -> Array:
        """Coefficients (replicates, coefficients, tau) with each row drawn `counts` times."""
        coefs, unsettled = [], 0
        for weights in counts * self.model.weights:
            scaled = weights * self.model.weights.sum() / weights.sum()
            fit = self._solve(scaled, self.fit, 1e-5)
            coefs.append(self.model.tau_spline(fit.coefs)(self.tau))
            unsettled += not fit.converged
        if unsettled:
            warn(
                f"{unsettled} bootstrap sheets did not settle. Raise max_iter.", ConvergenceWarning
            )
        return np.array(coefs)

    @cached_property
    def edf(self) -> Array:
        """Degrees of freedom, (2, tau), constants included.

        Along x, each curve's sum over rows of d fitted / d y. Along tau, the whole sheet's
        degrees of freedom over those of its average curve.
        """
        hat = influence(self.model.sheet, self.model.weights, self._lam, self.fit)
        by_spline = np.einsum("klkn->l", hat)
        along_x = _score_basis(self.model.z_knots, special.ndtri(self.tau)) @ by_spline
        average = (self.model.sheet.tensor.tau_basis @ by_spline).mean()
        return np.stack([along_x, np.full(len(self.tau), np.einsum("klkl", hat) / average)])

    def residuals(self) -> Array:
        """(rows, tau), on the fitting scale."""
        model = self.model
        y = model.y_centre + model.y_unit * model.sheet.y
        return y[:, None] - model.sheet.tensor.x_basis @ self.tau_spline(self.tau)

    def totals(self, weights: Array) -> dict[str, Array]:
        """Loss, objective and edf at each tau. Each objective includes the whole penalty."""
        loss = weights @ check_loss(self.residuals(), self.tau)
        rough = np.square(self.model.sheet.penalty_rows(self._lam) @ self.fit.coefs.ravel()).sum()
        penalty = rough * self.model.y_unit * weights.sum() / TOTAL_WEIGHT
        return {"loss": loss, "objective": loss + penalty, "edf": self.edf[0]}

    @property
    def _lam(self) -> Array:
        return self.model.solvable(self.lam)

    def _solve(self, weights: Array, start: Iterate, tolerance: float) -> Iterate:
        return fit_sheet(
            self.model.sheet, weights, self._lam, start, tolerance=tolerance, max_iter=self.max_iter
        )
