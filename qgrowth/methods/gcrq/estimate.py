"""The solved curves of `gcrq`, still on the solver's scale, and their numbers in the data's."""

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
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.program import ZERO, Program, Solution
from qgrowth.program.sequence import fit_outwards
from qgrowth.program.statement import handed_out
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.settings import Path, Smoothing, SmoothingSettings
from qgrowth.solver.result import SolverResult


@dataclass(frozen=True, eq=False)
class Estimate:
    """The curves at the chosen smoothing parameters. They are solved when first asked for."""

    model: StandardisedModel
    settings: SmoothingSettings
    smoothing: Smoothing
    noncrossing: bool

    @property
    def program(self) -> Program:
        return self.model.program

    @property
    def ordinary(self) -> Estimate:
        """The same estimate without borrowing."""
        return self

    def anchor(self, counts: Array | None = None) -> Array | None:
        """What the penalty rows are drawn towards, if not zero."""
        return None

    def notes(self) -> dict[str, str]:
        """Lines for the summary's heading."""
        return {}

    @cached_property
    def trial(self) -> Solution:
        """The curves by the batched route, for uses that do not report them."""
        return self._solve(self.smoothing.start, through_cvxpy=False)

    @cached_property
    def solution(self) -> Solution:
        return self._solve(self.smoothing.start, through_cvxpy=True)

    @property
    def vertex(self) -> Solution:
        """The tuned solver's choice among equally good curves, so that edf depends on no solver."""
        return self.solution if self.program.solver.stock is None else self.trial

    @cached_property
    def _own_anchor(self) -> Array | None:
        return self.anchor()

    def _solve(self, start: SolverResult | None, through_cvxpy: bool) -> Solution:
        return fit_outwards(
            self.program,
            self.settings.tau,
            self.smoothing.row_lam(self.program),
            noncrossing=self.noncrossing,
            start=start,
            anchor=self._own_anchor,
            through_cvxpy=through_cvxpy,
        )

    def refit(self, counts: Array) -> Array:
        return self.replicate(counts)

    def replicate(self, counts: Array) -> Array:
        """Coefficients (replicates, coefficients, tau) with each row drawn `counts` times."""
        solution = fit_outwards(
            self.program,
            self.settings.tau,
            self._replicate_lam(counts),
            noncrossing=self.noncrossing,
            weights=counts * self.program.weights,
            start=self.vertex.result,
            anchor=self.anchor(counts),
        )
        coefs = self.model.coefficients(solution.coefs)
        return coefs.reshape(len(coefs), -1, len(counts)).transpose(2, 0, 1)

    def lighter_lam(self) -> Array:
        """The replicates' `row_lam`. A fixed `lam` is part of the model, and stays."""
        smooth = np.array([term.kind == "spline" for term, _ in self.model.penalised], dtype=bool)
        row_lam = self.smoothing.row_lam(self.program)
        return lightened(self.program, self.vertex, row_lam, smooth & np.isnan(self.settings.fixed))

    def sandwich(self, clusters: Array | None) -> tuple[str, Callable[[int], Covariance]]:
        """The formula's name, and the covariance that it gives at the position of a tau."""
        formula = Sandwich(self.model, self.solution, self.totals()["edf"], clusters)
        return "sandwich", formula.covariance

    def _replicate_lam(self, counts: Array) -> Array:
        """A subject drawn twice is two subjects, so its own intercept is penalised twice."""
        row_lam = self.lighter_lam()
        copies = np.ones((len(counts), self.program.n_penalty_rows))
        for (term, penalty), block in zip(self.model.penalised, self.program.blocks, strict=False):
            if term.kind == "levels" and penalty.spec.pen_matrix is None:
                members = self.program.design[:, block.columns]
                mean, square = ((c @ members) / members.sum(axis=0) for c in (counts, counts**2))
                if np.allclose(square[mean >= 1], mean[mean >= 1] ** 2):
                    copies[:, block.rows] = np.maximum(mean, 1)
        return (row_lam[:, None] * copies).reshape(len(row_lam) * len(counts), copies.shape[1])

    @cached_property
    def coefs(self) -> Array:
        """(terms' coefficients, tau), with those that a lasso removed at exactly zero."""
        solved = self.solution.coefs.copy()
        for (term, _), block in zip(self.model.penalised, self.program.blocks, strict=False):
            if term.kind != "spline" and not block.squared:
                part = solved[:, block.columns]
                part[np.abs(part) < ZERO / 10] = 0
        return self.model.coefficients(solved)

    @cached_property
    def edf(self) -> Array:
        """(tau, penalised terms)"""
        return term_edf(self.program, self.vertex, self.settings.edf)

    @property
    def lambdas(self) -> Array:
        """(tau, penalised terms), with a fixed `lam` exactly as it was given."""
        lam = self.smoothing.lam * self.model.lam_units
        for k, (_, penalty) in enumerate(self.model.penalised):
            if penalty.spec.lam is not None:
                given = np.atleast_1d(penalty.spec.lam)
                lam[:, k] = given[np.abs(lam[:, k, None] - given).argmin(axis=1)]
        return lam

    @property
    def paths(self) -> list[tuple[str, float, Path, Array]]:
        """For each search: the term's label, the `lam` chosen, the path, and its `lam` values."""
        labels, lambdas, tau = self.settings.labels, self.lambdas, self.settings.tau
        return [
            (
                labels[path.block],
                float(lambdas[np.searchsorted(tau, path.tau[0]), path.block]),
                path,
                path.lam * self.model.lam_units[path.block],
            )
            for path in self.smoothing.paths
        ]

    def totals(self) -> dict[str, Array]:
        size = np.abs(self.program.differences(self.solution)) ** (1 + self.program.squared_rows)
        penalty = (self.smoothing.row_lam(self.program) * size).sum(axis=1) / 2
        loss = self.solution.loss + self.model.outlying_loss(self.solution)
        return {
            "loss": self.model.loss_unit * loss,
            "objective": self.model.loss_unit * (loss + penalty),
            "edf": total_edf(self.program, self.edf),
        }

    def problem(self, position: int) -> cp.Problem:
        one = slice(position, position + 1)
        solved = Solution(self.solution.batch.take(one), self.solution.result.take(one))
        outlying = float(np.sum(self.model.outlying_loss(solved)))
        return handed_out(self.program, solved, self.model.loss_unit, outlying)
