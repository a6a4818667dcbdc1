"""The tuned solver's strategy: where to start, which rows to keep, which method to run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.solve.batch import Batch, Vectors, is_optimal, observation_vectors
from qgrowth.solve.interior import interior_point
from qgrowth.solve.operators import DenseRows, SparseRows
from qgrowth.solve.screening import (
    Observations,
    Screen,
    keep_all,
    keep_nearest,
    misplaced,
    scatter,
)
from qgrowth.solve.simplex import simplex

WIDEST_DENSE = 250
THINNING = 5
JITTER = 1e-9
# Programs are solved together for as long as their arrays stay about this small.
BATCH_CELLS = 1_500_000
BAND = 1.5


@dataclass(frozen=True, eq=False)
class Solution:
    """Solutions of a batch, with what lets a similar batch start from them."""

    coefs: Array
    loss: Array
    certified: Array
    basis: Array
    """Row numbers; those past the matrix stand for a coefficient held at its starting value."""
    screens: tuple[Screen | None, ...] = ()
    """One for each part of the batch; they serve again only for the same tau and weights."""
    tau: Array | None = None
    weights: Array | None = None

    def take(self, programs: Array | slice) -> Solution:
        return Solution(
            self.coefs[programs],
            self.loss[programs],
            self.certified[programs],
            self.basis[programs],
        )

    def put(self, programs: Array, other: Solution) -> None:
        for name in ("coefs", "loss", "certified", "basis"):
            getattr(self, name)[programs] = getattr(other, name)

    @staticmethod
    def join(parts: list[Solution]) -> Solution:
        names = ("coefs", "loss", "certified", "basis")
        return Solution(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


def unsolved(n_programs: int, n_rows: int, width: int) -> Solution:
    """Zero coefficients, each held by a basic row of its own."""
    return Solution(
        np.zeros((n_programs, width)),
        np.full(n_programs, np.nan),
        np.zeros(n_programs, dtype=bool),
        np.tile(n_rows + np.arange(width), (n_programs, 1)),
    )


class SparseStrategy:
    """Too many coefficients for dense algebra: the interior point on all rows."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.rows = SparseRows(matrix)

    def solve(self, batch: Batch, start: Solution | None) -> Solution:
        solution = unsolved(len(batch), *self.rows.rows.shape)
        for i in range(len(batch)):
            one = batch.take(slice(i, i + 1))
            vectors = one.vectors()
            first = (solution if start is None else start).coefs[i : i + 1]
            coefs, duals = interior_point(self.rows, vectors, first)
            solution.coefs[i] = coefs[0]
            solution.certified[i] = is_optimal(self.rows, vectors, coefs, duals)[0]
            solution.loss[i] = _loss(vectors, self.rows.apply(coefs), len(batch.y))[0]
        return solution


class DenseStrategy:
    """Screen the observations; then the simplex, or the interior point for a squared penalty."""

    def __init__(self, observations: Observations, rules: Array) -> None:
        self.observations, self.rules = observations, rules
        self.size, self.width = observations.size, observations.width
        self.rules_and_holds = np.vstack([rules, np.eye(self.width)])
        self.band = int(BAND * np.sqrt(self.size * self.width)) + 2 * self.width

    def solve(self, batch: Batch, start: Solution | None) -> Solution:
        cells = max(self.size, (self.band + len(self.rules_and_holds)) * self.width)
        step = max(1, BATCH_CELLS // cells)
        parts = [slice(i, i + step) for i in range(0, len(batch), step)]
        screens: tuple[Screen | None, ...] = (None,) * len(parts)
        if start and start.weights is batch.weights and np.array_equal(start.tau, batch.tau):
            screens = start.screens
        band = self.band
        if start is None:
            start, band = self._rough_start(batch), int(band * np.sqrt(THINNING))
        solved = [
            self._solve_part(batch.take(part), start.take(part), screen, band)
            for part, screen in zip(parts, screens, strict=True)
        ]
        return replace(
            Solution.join([solution for solution, _ in solved]),
            screens=tuple(screen if band == self.band else None for _, screen in solved),
            tau=batch.tau,
            weights=batch.weights,
        )

    @cached_property
    def _thinned(self) -> tuple[Array, DenseStrategy]:
        chosen = np.flatnonzero(scatter(np.arange(self.size)) < 1 / THINNING)
        return chosen, DenseStrategy(Observations(self.observations.matrix[chosen]), self.rules)

    def _rough_start(self, batch: Batch) -> Solution:
        """Solve on a fraction of the rows, where there are enough for that to save time."""
        if self.size < 2 * self.band * np.sqrt(THINNING):
            cold = unsolved(len(batch), self.size + len(self.rules), self.width)
            return replace(cold, coefs=np.zeros_like(cold.coefs))
        chosen, thinned = self._thinned
        weights = batch.weights[:, chosen] * THINNING
        rough = thinned.solve(Batch(batch.y[chosen], batch.tau, weights, batch.rules), None)
        numbers = np.concatenate([chosen, self.size + np.arange(len(self.rules_and_holds))])
        return Solution(rough.coefs, rough.loss, rough.certified, numbers[rough.basis])

    def _solve_part(
        self, batch: Batch, start: Solution, screen: Screen | None, band: int
    ) -> tuple[Solution, Screen | None]:
        if screen is not None:
            solution = self._solve_screened(batch, start, screen)
            if not misplaced(self.observations, batch, screen, solution.coefs).any():
                return solution, screen
        needed = np.zeros((len(batch), self.size + 1), dtype=bool)
        return self._widen_until_exact(batch, start, start.coefs, needed, band)

    def _widen_until_exact(
        self, batch: Batch, start: Solution, centre: Array, needed: Array, band: int
    ) -> tuple[Solution, Screen | None]:
        if 2 * band > self.size:
            screen = keep_all(self.observations, batch)
            return self._solve_screened(batch, start, screen), screen
        needed[np.arange(len(batch))[:, None], np.minimum(start.basis, self.size)] = True
        residual = self.observations.residuals(batch.y, centre)
        screen = keep_nearest(self.observations, batch, residual, needed[:, :-1], band)
        solution = self._solve_screened(batch, start, screen)
        wrong = misplaced(self.observations, batch, screen, solution.coefs)
        counts = np.count_nonzero(wrong, axis=1)
        again = np.flatnonzero(counts)
        if len(again) == 0:
            return solution, screen
        # A few strays are added by name. Many mean that the curve escaped, and say nothing.
        few = counts[again] <= band // 2
        needed = needed[again]
        needed[:, :-1] |= wrong[again] & few[:, None]
        restart = solution.take(again)
        restart.put(~few, start.take(again[~few]))
        better, _ = self._widen_until_exact(
            batch.take(again), restart, centre[again], needed, 2 * band
        )
        solution.put(again, better)
        return solution, None

    def _solve_screened(self, batch: Batch, start: Solution, screen: Screen) -> Solution:
        kept = screen.rows.shape[1]
        quadratic = batch.rules.softness.any()
        rules = self.rules if quadratic else self.rules_and_holds
        rows = np.empty((len(batch), kept + len(rules), self.width))
        rows[:, :kept], rows[:, kept:] = screen.rows, rules
        vectors = observation_vectors(screen.y, batch.tau, screen.weights).followed_by(batch.rules)
        operator, basis = DenseRows(rows), start.basis
        if quadratic:
            coefs, duals = interior_point(operator, vectors, start.coefs)
            certified = is_optimal(operator, vectors, coefs, duals)
        else:
            zeros = np.zeros_like(start.coefs)
            vectors = vectors.followed_by(Vectors(start.coefs, zeros, zeros, zeros))
            coefs, duals, basis = self._run_simplex(rows, vectors, screen, basis)
            certified = is_optimal(operator, vectors, coefs, duals, screen.tilt)
        return Solution(coefs, _loss(vectors, operator.apply(coefs), kept), certified, basis.copy())

    def _run_simplex(
        self, rows: Array, vectors: Vectors, screen: Screen, basis: Array
    ) -> tuple[Array, Array, Array]:
        """Number the rows as the whole program does, before and after."""
        n_programs, n_rows = vectors.target.shape
        each = np.arange(n_programs)[:, None]
        others = self.size + np.arange(len(self.rules_and_holds))
        numbers = np.full((n_programs, n_rows), self.size - 0.5)
        numbers[:, : screen.index.shape[1]], numbers[:, -len(others) :] = screen.index, others
        apart = each * (others[-1] + 1)
        local = np.searchsorted((numbers + apart).ravel(), basis + apart) - each * n_rows
        jitter = JITTER * scatter(numbers)
        total = screen.weights.sum(axis=1).max()
        coefs, duals, local = simplex(rows, vectors, screen.tilt, local, jitter, total)
        return coefs, duals, _without_sums(numbers[each, local], others[-self.width :])


def _without_sums(basis: Array, holds: Array) -> Array:
    """A basis that holds a summed row cannot start another solve: hold every coefficient."""
    return np.where((basis % 1).any(axis=1, keepdims=True), holds, basis.astype(np.intp))


def _loss(vectors: Vectors, fitted: Array, n_observations: int) -> Array:
    residual = (vectors.target - fitted)[:, :n_observations]
    lower, upper = vectors.lower[:, :n_observations], vectors.upper[:, :n_observations]
    return np.maximum(lower * residual, upper * residual).sum(axis=1)


def choose_strategy(
    matrix: sparse.csr_array, n_observations: int
) -> DenseStrategy | SparseStrategy:
    if matrix.shape[1] > WIDEST_DENSE:
        return SparseStrategy(matrix)
    rows = Observations(matrix).matrix
    rules = rows[n_observations:]
    return DenseStrategy(
        Observations(rows[:n_observations]), rules.toarray() if sparse.issparse(rules) else rules
    )
