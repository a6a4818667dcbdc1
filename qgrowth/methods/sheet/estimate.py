"""The estimate of a sheet at its smoothing parameters, in the data's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from qgrowth.arrays import Array, check_loss
from qgrowth.curves.curves import TauSpline
from qgrowth.errors import ConvergenceWarning, warn
from qgrowth.methods.sheet.reweighting import Iterate, fit_sheet, influence
from qgrowth.methods.sheet.standardised import TOTAL_WEIGHT, StandardisedSheet
from qgrowth.program.restrictions import GAP

# The reported sheet is solved nearly to rounding error.
FINAL_TOLERANCE = 1e-9
# A refit needs only to be precise beside its own sampling error.
REFIT_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class SheetEstimate:
    """The sheet at its smoothing parameters, cut at the user's `tau`."""

    model: StandardisedSheet
    lam: Array
    tau: Array
    max_iter: int

    @cached_property
    def fit(self) -> Iterate:
        return self._solve(self.model.weights, self.model.start, FINAL_TOLERANCE)

    @cached_property
    def tau_spline(self) -> TauSpline:
        return self.model.tau_spline(self.fit.coefs)

    @property
    def gap(self) -> float:
        """The distance that the constraints guarantee between neighbours among `tau`."""
        # The sheet rises by at least GAP over each interval between knots.
        knots = self.model.z_knots
        intervals_apart = np.diff(special.ndtri(self.tau)) / (knots[1] - knots[0])
        return float(GAP * self.model.y_unit * intervals_apart.min(initial=1))

    def replicate(self, counts: Array) -> Array:
        """Bootstrap replicates keep the fit's own smoothing."""
        return self.refit(counts)

    def refit(self, counts: Array) -> Array:
        """Coefficients (replicates, coefficients, tau) with each row drawn `counts` times."""
        coefs = []
        n_unsettled = 0
        for weights in counts * self.model.weights:
            # The same total weight keeps the meaning of lam.
            scaled = weights * self.model.weights.sum() / weights.sum()
            fit = self._solve(scaled, self.fit, REFIT_TOLERANCE)
            tau_spline = self.model.tau_spline(fit.coefs)
            coefs.append(tau_spline(self.tau))
            n_unsettled += not fit.converged
        if n_unsettled:
            warn(
                f"{n_unsettled} bootstrap sheets did not settle. Raise max_iter.",
                ConvergenceWarning,
            )
        return np.array(coefs)

    @cached_property
    def edf(self) -> Array:
        """Degrees of freedom, (2, tau), constants included.

        Along x, each curve's sum over rows of d fitted / d y. Along tau, the whole sheet's
        degrees of freedom over those of its average curve.
        """
        model = self.model
        hat = influence(model.sheet, model.weights, self._solvable_lam, self.fit)
        # A response moves the data of all levels alike, hence the sum over the last axis.
        by_tau_spline = np.einsum("klkn->l", hat)
        along_x = model.tau_basis(self.tau) @ by_tau_spline

        whole_sheet = np.einsum("klkl", hat)
        average_curve = (model.sheet.tensor.tau_basis @ by_tau_spline).mean()
        along_tau = np.full(len(self.tau), whole_sheet / average_curve)
        return np.stack([along_x, along_tau])

    def residuals(self) -> Array:
        """(rows, tau), on the fitting scale."""
        model = self.model
        y = model.y_centre + model.y_unit * model.sheet.y
        fitted = model.sheet.tensor.x_basis @ self.tau_spline(self.tau)
        return y[:, None] - fitted

    def totals(self, weights: Array) -> dict[str, Array]:
        """Loss, objective and edf at each tau. Each objective includes the whole penalty."""
        loss = weights @ check_loss(self.residuals(), self.tau)
        penalty_rows = self.model.sheet.penalty_rows(self._solvable_lam)
        standardised_penalty = np.square(penalty_rows @ self.fit.coefs.ravel()).sum()
        penalty = standardised_penalty * self.model.y_unit * weights.sum() / TOTAL_WEIGHT
        return {"loss": loss, "objective": loss + penalty, "edf": self.edf[0]}

    @property
    def _solvable_lam(self) -> Array:
        return self.model.solvable(self.lam)

    def _solve(self, weights: Array, start: Iterate, tolerance: float) -> Iterate:
        return fit_sheet(
            self.model.sheet,
            weights,
            self._solvable_lam,
            start,
            tolerance=tolerance,
            max_iter=self.max_iter,
        )
