"""The papers' estimator: penalised regression quantiles, fitted from the centre outwards."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from qgrowth.arrays import Array
from qgrowth.inference.covariance import Covariance
from qgrowth.inference.sandwich import Sandwich
from qgrowth.inference.undersmoothing import lightened
from qgrowth.methods.gcrq.estimate import Report, Search
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.program import Program, Solution
from qgrowth.program.restrictions import ZERO
from qgrowth.program.sequence import fit_outwards
from qgrowth.program.statement import handed_out
from qgrowth.sampling import Sampling
from qgrowth.smoothing.choose import choose
from qgrowth.smoothing.edf import Edf, edf_of
from qgrowth.smoothing.settings import Smoothing, SmoothingSettings


@dataclass(frozen=True, eq=False)
class SmoothQuantiles:
    """The estimator of Muggeo et al. (2013, 2021)."""

    settings: SmoothingSettings
    noncrossing: bool

    def fit(self, model: StandardisedModel, smoothing: Smoothing | None = None) -> QuantileEstimate:
        if smoothing is None:
            smoothing = choose(model.program, self.settings)
        return QuantileEstimate(model, self.settings, smoothing, self.noncrossing)


@dataclass(frozen=True, eq=False)
class QuantileEstimate:
    """The curves at given smoothing parameters. They are solved when first asked for."""

    model: StandardisedModel
    settings: SmoothingSettings
    smoothing: Smoothing
    noncrossing: bool
    anchor: Array | None = None
    """(tau, penalty rows): what the penalties draw the curves towards, if not zero."""

    @property
    def program(self) -> Program:
        return self.model.program

    @property
    def ordinary(self) -> QuantileEstimate:
        return self

    @property
    def pooled_lines(self) -> None:
        return None

    @cached_property
    def row_lam(self) -> Array:
        return self.smoothing.row_lam(self.program)

    # The curves.

    @cached_property
    def solution(self) -> Solution:
        """The curves that are reported."""
        return self._solve(through_cvxpy=True)

    @cached_property
    def vertex(self) -> Solution:
        """The tuned solver's choice among equally good curves, so that edf depends on no solver."""
        if self.program.solver.stock is None:
            return self.solution
        return self.batched_solution()

    def batched_solution(self) -> Solution:
        """The curves by the batched route, which serves for those that are not reported."""
        return self._solve(through_cvxpy=False)

    def _solve(self, through_cvxpy: bool) -> Solution:
        return fit_outwards(
            self.program,
            self.settings.tau,
            self.row_lam,
            noncrossing=self.noncrossing,
            start=self.smoothing.start,
            anchor=self.anchor,
            through_cvxpy=through_cvxpy,
        )

    @cached_property
    def coefs(self) -> Array:
        """(terms' coefficients, tau), with those that a lasso removed at exactly zero."""
        solved = self.solution.coefs.copy()
        for (term, _), block in zip(self.model.penalised, self.program.blocks, strict=False):
            if term.kind != "spline" and not block.squared:
                shrunk = solved[:, block.columns]
                shrunk[np.abs(shrunk) < ZERO / 10] = 0
        return self.model.coefficients(solved)

    def problem(self, position: int) -> cp.Problem:
        one = slice(position, position + 1)
        solved = Solution(self.solution.batch.take(one), self.solution.result.take(one))
        return handed_out(self.program, solved, self.model.loss_unit, 0.0)

    # The same rows with other weights.

    def refit(self, counts: Array) -> Array:
        return self.reweighted(counts, self.row_lam)

    def replicate(self, counts: Array) -> Array:
        return self.reweighted(counts, self.lighter_lam)

    def reweighted(self, counts: Array, row_lam: Array, anchor: Array | None = None) -> Array:
        """Coefficients (fits, coefficients, tau), with `counts` as factors on the weights.

        `anchor` lists the programs by tau and then by fit.
        """
        program = self.program
        by_program = row_lam[:, None] * self._copies_of_levels(counts)
        n_programs = len(row_lam) * len(counts)
        solution = fit_outwards(
            program,
            self.settings.tau,
            by_program.reshape(n_programs, program.n_penalty_rows),
            noncrossing=self.noncrossing,
            weights=counts * program.weights,
            start=self.vertex.result,
            anchor=anchor,
        )
        coefs = self.model.coefficients(solution.coefs)
        return coefs.reshape(len(coefs), -1, len(counts)).transpose(2, 0, 1)

    @cached_property
    def lighter_lam(self) -> Array:
        """The replicates' `row_lam`. A fixed `lam` is part of the model, and stays."""
        smooth = np.array([term.kind == "spline" for term, _ in self.model.penalised], dtype=bool)
        chosen = smooth & np.isnan(self.settings.fixed)
        return lightened(self.program, self.vertex, self.row_lam, chosen)

    def _copies_of_levels(self, counts: Array) -> Array:
        """A factor on each penalty row, for each fit.

        A subject drawn twice is two subjects, so its own intercept is penalised twice.
        """
        copies = np.ones((len(counts), self.program.n_penalty_rows))
        for (term, penalty), block in zip(self.model.penalised, self.program.blocks, strict=False):
            if term.kind != "levels" or penalty.spec.pen_matrix is not None:
                continue
            members = self.program.design[:, block.columns]
            sizes = members.sum(axis=0)
            mean = (counts @ members) / sizes
            mean_square = (counts**2 @ members) / sizes
            drawn = mean >= 1
            # Levels are drawn whole only if all the rows of each have one count.
            if np.allclose(mean_square[drawn], mean[drawn] ** 2):
                copies[:, block.rows] = np.maximum(mean, 1)
        return copies

    def sandwich(self, sampling: Sampling) -> tuple[str, Callable[[int], Covariance]]:
        return "sandwich", Sandwich(self.model, self.solution, self.edf.total, sampling).covariance

    # What the fit shows.

    @cached_property
    def report(self) -> Report:
        totals = self.losses | {"edf": self.edf.total}
        return Report(
            self.edf.terms,
            self.lambdas,
            totals,
            self.smoothing.converged,
            self.notes,
            self.searches,
        )

    @cached_property
    def edf(self) -> Edf:
        return edf_of(self.program, self.vertex, self.settings.edf)

    @property
    def losses(self) -> dict[str, Array]:
        """The check loss, and the objective that adds the penalty to it."""
        program = self.program
        sizes = np.abs(program.differences(self.solution)) ** (1 + program.squared_rows)
        penalty = (self.row_lam * sizes).sum(axis=1) / 2
        loss = self.solution.loss
        unit = self.model.loss_unit
        return {"loss": unit * loss, "objective": unit * (loss + penalty)}

    @cached_property
    def lambdas(self) -> Array:
        """(tau, penalised terms), with a fixed `lam` exactly as it was given."""
        lam = self.smoothing.lam * self.model.lam_units
        for k, (_, penalty) in enumerate(self.model.penalised):
            if penalty.spec.lam is not None:
                given = np.atleast_1d(penalty.spec.lam)
                nearest = np.abs(lam[:, k, None] - given).argmin(axis=1)
                lam[:, k] = given[nearest]
        return lam

    @property
    def searches(self) -> tuple[Search, ...]:
        searches = []
        for path in self.smoothing.paths:
            curve = np.abs(self.settings.tau - path.tau[0]).argmin()
            chosen = float(self.lambdas[curve, path.block])
            tried = path.lam * self.model.lam_units[path.block]
            searches.append(Search(self.settings.labels[path.block], chosen, path, tried))
        return tuple(searches)

    @property
    def notes(self) -> dict[str, str]:
        settings = self.settings
        notes = {}
        if len(settings.tau) > 1:
            notes["Non-crossing"] = "yes" if self.noncrossing else "no"
        if np.isnan(settings.fixed).any():
            criteria = dict.fromkeys(path.criterion for path in self.smoothing.paths)
            names = {"hfs": f"HFS ({settings.method})"}
            notes["Smoothing"] = ", ".join(names.get(name, name) for name in criteria)
        if self.smoothing.draws is not None:
            fewest = f"{self.smoothing.draws.min():,.0f}"
            most = f"{self.smoothing.draws.max():,.0f}"
            notes["Effective draws"] = fewest if fewest == most else f"{fewest} to {most}, by tau"
        return notes
