"""The solved curves of `gcrq`, still on the solver's scale, and their numbers in the data's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from qgrowth.arrays import Array
from qgrowth.models.assemble import Assembled
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.request import Choice, Path, Request
from qgrowth.solve.model import ZERO, Fits, Model
from qgrowth.solve.sequence import fit_outwards
from qgrowth.solve.stock import state_dual


@dataclass(frozen=True, eq=False)
class Estimate:
    """The curves at a `choice` of smoothing parameters, solved when first asked for."""

    assembled: Assembled
    request: Request
    choice: Choice
    noncrossing: bool

    @property
    def model(self) -> Model:
        return self.assembled.model

    @property
    def ordinary(self) -> Estimate:
        """The same estimate without borrowing, for which the sandwich formula holds."""
        return self

    def anchor(self, counts: Array | None = None) -> Array | None:
        """What the penalty rows are drawn towards, if not zero."""
        return None

    @cached_property
    def fits(self) -> Fits:
        return fit_outwards(
            self.model,
            self.request.tau,
            self.choice.strength(self.model),
            noncrossing=self.noncrossing,
            start=self.choice.start,
            anchor=self.anchor(),
        )

    def refit(self, counts: Array) -> Array:
        """Coefficients (replicates, coefficients, tau) with each row drawn `counts` times."""
        fits = fit_outwards(
            self.model,
            self.request.tau,
            self._replicate_strength(counts),
            noncrossing=self.noncrossing,
            weights=counts * self.model.weights,
            start=self.fits.solution,
            anchor=self.anchor(counts),
        )
        coefs = self.assembled.coefficients(fits.coefs)
        return coefs.reshape(len(coefs), -1, len(counts)).transpose(2, 0, 1)

    def _replicate_strength(self, counts: Array) -> Array:
        """A subject drawn twice is two subjects, so its own intercept is penalised twice."""
        strength = self.choice.strength(self.model)
        copies = np.ones((len(counts), self.model.n_penalty_rows))
        for (term, penalty), block in zip(self.assembled.penalised, self.model.blocks, strict=True):
            if term.kind == "levels" and penalty.spec.pen_matrix is None:
                members = self.model.design[:, block.columns]
                mean, square = ((c @ members) / members.sum(axis=0) for c in (counts, counts**2))
                if np.allclose(square[mean >= 1], mean[mean >= 1] ** 2):
                    copies[:, block.rows] = np.maximum(mean, 1)
        return (strength[:, None] * copies).reshape(len(strength) * len(counts), copies.shape[1])

    @cached_property
    def coefs(self) -> Array:
        """(terms' coefficients, tau), with those that a lasso removed at exactly zero."""
        solved = self.fits.coefs.copy()
        for (term, _), block in zip(self.assembled.penalised, self.model.blocks, strict=True):
            if term.kind != "spline" and not block.squared:
                part = solved[:, block.columns]
                part[np.abs(part) < ZERO / 10] = 0
        return self.assembled.coefficients(solved)

    @cached_property
    def edf(self) -> Array:
        """(tau, penalised terms)"""
        return term_edf(self.model, self.fits, self.request.edf)

    @property
    def lambdas(self) -> Array:
        """(tau, penalised terms), with a fixed `lam` exactly as it was given."""
        lam = self.choice.lam * self.assembled.lam_units
        for k, (_, penalty) in enumerate(self.assembled.penalised):
            if penalty.spec.lam is not None:
                given = np.atleast_1d(penalty.spec.lam)
                lam[:, k] = given[np.abs(lam[:, k, None] - given).argmin(axis=1)]
        return lam

    @property
    def paths(self) -> list[tuple[str, float, Path, Array]]:
        """For each search: the term's label, the `lam` chosen, the path, and its `lam` values."""
        labels, lambdas, tau = self.request.labels, self.lambdas, self.request.tau
        return [
            (
                labels[path.block],
                float(lambdas[np.searchsorted(tau, path.tau[0]), path.block]),
                path,
                path.lam * self.assembled.lam_units[path.block],
            )
            for path in self.choice.paths
        ]

    def totals(self) -> dict[str, Array]:
        size = np.abs(self.model.differences(self.fits)) ** (1 + self.model.squared_rows)
        penalty = (self.choice.strength(self.model) * size).sum(axis=1) / 2
        return {
            "loss": self.assembled.loss_unit * self.fits.loss,
            "objective": self.assembled.loss_unit * (self.fits.loss + penalty),
            "edf": total_edf(self.model, self.edf),
        }

    def problem(self, position: int) -> cp.Problem:
        vectors = self.fits.batch.take(slice(position, position + 1)).vectors()
        return state_dual(self.model.program.matrix, vectors, self.assembled.loss_unit)
