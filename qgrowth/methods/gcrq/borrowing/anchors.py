"""The anchors: the pooled quantiles, as curves of the user's model that meet its constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri

from qgrowth.arrays import Array, normal_density, weighted_gram
from qgrowth.methods.gcrq.borrowing.pooled import Pooled
from qgrowth.program.program import Program
from qgrowth.program.sequence import fit_outwards

# A bend costs as much as this many rows' misfit, which settles the curve only where none lie.
BEND_WEIGHT = 1e-4
# A row's spread counts as within this factor of the typical one, so that no few rows decide all.
SPREAD_RANGE = 30


@dataclass(frozen=True, eq=False)
class Anchors:
    """Curves on the program's pooled `columns`, which the pooled design may follow by a 1."""

    program: Program
    tau: Array
    noncrossing: bool
    pooled: Pooled
    columns: Array
    row_lam: Array
    """(tau, penalty rows): the penalties that the user set, which smooth the anchors further."""
    bends: Array
    """Rows that measure the roughness of the pooled columns."""

    @cached_property
    def fitted(self) -> Array:
        """(tau, the program's coefficients)"""
        return self.constrained(self.unconstrained[:, None], self.row_lam)

    @cached_property
    def unconstrained(self) -> Array:
        """The curves nearest to the pooled quantiles, with distance in z: (tau, columns)."""
        quantiles, weights = self._targets
        sums = (weights * np.clip(quantiles, *self.pooled.walls)).T @ self.pooled.rows.design
        return np.linalg.solve(self._normal_matrices, sums[:, : len(self.columns), None])[..., 0]

    @cached_property
    def derivatives(self) -> Array:
        """Of `unconstrained` by the pooled coefficients: (tau, columns, those coefficients)."""
        pooled, (quantiles, weights) = self.pooled, self._targets
        factors, z = pooled.unit * pooled.scale.stretch(quantiles) * weights, ndtri(self.tau)
        grams = sum(
            pooled.rows.grams(pooled.distributions(b).derivatives(z) * factors[b, None], b)
            for b in pooled.rows.blocks
        )
        moved = np.transpose(grams, (3, 0, 2, 1))[:, : len(self.columns)]
        return np.linalg.solve(self._normal_matrices, moved.reshape(*moved.shape[:2], -1))

    def constrained(self, curves: Array, row_lam: Array) -> Array:
        """Move `curves`, (tau, replicates, columns), as little as the constraints allow.

        The cost of a move is the check loss that it is expected to add. Otherwise a slight
        crossing at the edge of the data would bend a whole curve, as departures are dear.
        """
        program, own = self._projection, self.program.n_penalty_rows
        targets = np.pad(curves.reshape(-1, len(self.columns)) @ self._root.T, ((0, 0), (own, 0)))
        density = np.repeat(normal_density(ndtri(self.tau))[:, None], len(self.columns), axis=1)
        solution = fit_outwards(
            program,
            self.tau,
            np.hstack([row_lam, density]),
            noncrossing=self.noncrossing,
            weights=np.ones((curves.shape[1], 1)),
            anchor=targets,
        )
        return solution.coefs[:, : program.n_coefs]

    @cached_property
    def curvature(self) -> Array:
        """That of the expected check loss in the pooled columns, over the normal density."""
        rows = self.pooled.rows
        spread = np.vstack([self.pooled.curves(np.array([-1.0, 1.0]), b)[0] for b in rows.blocks])
        weights = 2 * self.program.weights[0] / _moderated(np.ptp(spread, axis=1))
        return self._steadied(weighted_gram(rows.design, weights), weights)

    @cached_property
    def _root(self) -> Array:
        return linalg.cholesky(self.curvature)

    @cached_property
    def _projection(self) -> Program:
        """The program with one empty observation, and squared rows that measure a move."""
        program = self.program.without_observations()
        spread_out = sparse.eye_array(program.n_coefs, format="csr")[self.columns]
        program = program.with_penalty(sparse.csr_array(self._root) @ spread_out)
        *own, added = program.blocks
        return replace(program, blocks=(*own, replace(added, squared=True)))

    @cached_property
    def _targets(self) -> tuple[Array, Array]:
        """The pooled quantiles, and the weights that put their errors in z: (rows, tau)."""
        parts = [self.pooled.curves(ndtri(self.tau), block) for block in self.pooled.rows.blocks]
        quantiles, slopes = (np.vstack(part) for part in zip(*parts, strict=True))
        return quantiles, self.pooled.rows.weights[:, None] / _moderated(slopes) ** 2

    @cached_property
    def _normal_matrices(self) -> Array:
        rows, weights = self.pooled.rows, self._targets[1]
        grams = np.transpose(sum(rows.grams(weights[b], b) for b in rows.blocks), (2, 0, 1))
        return np.array([self._steadied(*pair) for pair in zip(grams, weights.T, strict=True)])

    def _steadied(self, gram: Array, weights: Array) -> Array:
        size, typical = len(self.columns), np.exp(np.log(weights).mean())
        gram = gram[:size, :size] + BEND_WEIGHT * typical * self.bends.T @ self.bends
        return gram + np.diag(1e-13 * np.diag(gram) + 1e-13 * typical)


def _moderated(spreads: Array) -> Array:
    typical = np.maximum(np.median(spreads, axis=0), 1e-4)
    return np.clip(spreads, typical / SPREAD_RANGE, typical * SPREAD_RANGE)
