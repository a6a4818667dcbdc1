"""The estimate of `sqr`, and its conversion from the solver's scale to the data's units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves, TauSpline
from qgrowth.curves.from_sample import fitted_curves
from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample
from qgrowth.inference.sandwich import Sandwich
from qgrowth.methods.sqr.basis import DEGREE
from qgrowth.methods.sqr.gradient import GradientMethod, Objective
from qgrowth.methods.sqr.program import SplineProgram
from qgrowth.methods.sqr.spar import ExactFit, SparPath
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.program import Solution
from qgrowth.results.report import make_statistics
from qgrowth.sampling import Sampling

PENALTY_LABEL = "splines in tau"


@dataclass(frozen=True, eq=False)
class SplineEstimate:
    """The splines at one `spar`."""

    model: StandardisedModel
    path: SparPath
    spar: float
    solution: ExactFit | GradientMethod
    """The exact solution, or the gradient method that is to approximate it."""

    @property
    def program(self) -> SplineProgram:
        return self.path.program

    @property
    def penalty_weights(self) -> Array:
        return self.path.penalty_weights(self.spar)

    @property
    def theta(self) -> Array:
        """The spline coefficients: (splines, solver's columns)."""
        theta, _ = self._solved
        return theta

    @property
    def history(self) -> Array:
        """The objective at each iteration, in the data's units."""
        _, history = self._solved
        return self.model.loss_unit * history

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        if isinstance(self.solution, GradientMethod):
            return self._descend(self.solution, self.program)
        theta = self.solution.theta
        objective = Objective(self.program, self.penalty_weights)
        return theta, np.array([objective(theta)])

    @cached_property
    def separate(self) -> Solution:
        """Ordinary quantile regression at each level (Li and Megiddo 2026, equation 2)."""
        return self._fit_separately(self.program.weights)

    def sandwich(self, sampling: Sampling) -> Sandwich:
        """The covariance of the separate fits, which the paper's bands borrow."""
        edf = np.full(len(self.program.basis.tau), float(self.model.program.n_coefs))
        return Sandwich(self.model, self.separate, edf, sampling)

    def _fit_separately(self, weights: Array) -> Solution:
        tau = self.program.basis.tau
        no_penalty = np.zeros((len(tau), 0))
        return self.model.program.fit(tau, no_penalty, weights=weights[None])

    def _descend(
        self, gradient_method: GradientMethod, program: SplineProgram
    ) -> tuple[Array, Array]:
        """As in the paper, start from the separate fits."""
        separate = self._fit_separately(program.weights)
        start = program.basis.through(separate.coefs)
        return gradient_method.run(Objective(program, self.penalty_weights), start)

    def replicate(self, counts: Array) -> Array:
        """Bootstrap replicates keep the fit's own smoothing."""
        return self.refit(counts)

    def refit(self, counts: Array) -> Array:
        """Coefficients (replicates, coefficients, tau) with each row drawn `counts` times."""
        basis = self.program.basis
        replicates = []
        for weights in counts * self.program.weights:
            program = replace(self.program, weights=weights)
            if isinstance(self.solution, ExactFit):
                theta = program.solve(self.penalty_weights, self.solution.theta)
            else:
                theta, _ = self._descend(self.solution, program)
            replicates.append(self.model.coefficients(basis.values.values @ theta))
        return np.array(replicates)

    def curves(self, sample: Sample) -> Curves:
        basis = self.program.basis
        model = self.model
        tau_spline = TauSpline(basis.knots, DEGREE, model.coefficients(self.theta).T)
        gap = None
        if self.program.order is not None:
            # Each coefficient exceeds the last by the gap, so the curves differ by at least as
            # much as a spline whose coefficients are 0, 1, 2, ... gaps.
            steps = np.diff(basis.values.values @ np.arange(basis.size))
            gap = float(steps.min() * model.program.restrictions.gap * model.y_unit)
        coefs = tau_spline(basis.tau)
        return fitted_curves(sample, model.terms, basis.tau, coefs, gap=gap, tau_spline=tau_spline)

    def statistics(self, sample: Sample, curves: Curves, smoothing: str) -> FitStatistics:
        program = self.program
        loss = program.loss(program.residuals(self.theta))
        penalty = self.penalty_weights * program.roughness(self.theta)
        # An approximate solution interpolates no row, so it has no count of them.
        edf = np.full(len(loss), np.nan)
        if isinstance(self.solution, ExactFit):
            edf[:] = self.solution.interpolated

        totals = {
            "loss": self.model.loss_unit * loss,
            "objective": self.model.loss_unit * (loss + penalty),
            "edf": edf,
        }
        names = tuple(name for term in curves.terms for name in term.names)
        lambdas = self.penalty_weights * self.model.weight_unit
        tables = {
            "params": (names, curves.coefs),
            "lambdas": ((PENALTY_LABEL,), lambdas[None]),
            "edf": ((PENALTY_LABEL,), edf[None]),
        }
        notes = {
            "Non-crossing": "no" if program.order is None else "yes",
            "Smoothing": smoothing,
            "Method": self._method,
            "Objective": f"{totals['objective'].sum():.10g}",
        }
        return make_statistics(
            "sqr",
            sample,
            curves.terms,
            curves.response,
            converged=isinstance(self.solution, ExactFit),
            tables=tables,
            totals=totals,
            notes=notes,
        )

    @property
    def _method(self) -> str:
        if isinstance(self.solution, ExactFit):
            return "linear program"
        name = self.solution.method.upper()
        if self.solution.line_search:
            name += f", line search {self.solution.line_search}"
        iterations = len(self.history) - 1
        return f"{name}: approximate, {iterations} iterations"
