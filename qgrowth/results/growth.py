"""The result of `gcrq`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgrowth.arguments import checked_tau
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.results.curves import Curves
from qgrowth.results.fit import Fit
from qgrowth.results.plotting import GrowthPlots
from qgrowth.results.record import Record

if TYPE_CHECKING:
    import cvxpy

    from qgrowth.models.estimate import Estimate


class GrowthFit(Fit, GrowthPlots):
    """The result of `qgrowth.gcrq`: a `Fit` with inference, term plots and its programs."""

    def __init__(self, curves: Curves, record: Record, sample: Sample, estimate: Estimate) -> None:
        super().__init__(curves, record, sample, estimate.refit)
        self._estimate = estimate

    def problem(self, tau: float) -> cvxpy.Problem:
        """One quantile's program, unsolved.

        It is the dual, on a standardised scale, with the neighbouring curve held at its fit.

        Parameters
        ----------
        tau : float
            One of the fitted levels.

        Returns
        -------
        cvxpy.Problem
            Its optimal value is ``objective[tau]``.
        """
        return self._estimate.problem(self._position(tau))

    def _position(self, tau: float) -> int:
        levels = checked_tau(tau)
        if len(levels) != 1:
            raise InputError(f"tau={tau!r} must be a single level, such as {self.tau[0]:g}.")
        return int(self._curves.positions(levels)[0])
