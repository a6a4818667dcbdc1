"""The strategy for many rows with a tied or censored response: solve on groups, and split them.

A screen fails there. A curve can lie on more tied rows than any band holds, and where its rows are
censored it can lie far from any guess. Here all the observations are put in groups, and the program
is solved on the groups' means. Groups that straddle its curve are split, and it is solved again.
Once none does, the two programs cost the same at that curve. Since the one on means never costs
more than the whole, the curve is the optimum of both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.result import SolverResult, unsolved
from qgrowth.solver.tuned.dense import DenseStrategy
from qgrowth.solver.tuned.groups import Groups, cells_of
from qgrowth.solver.tuned.small import SmallSolver, StandIns

# These change the time of a solve and never its answer. They were chosen by timing.
# Groups pay from this many times the rows of a screen's band.
LEAST_BANDS = 16
# Groups are formed afresh once splitting has made this many times as many.
MOST_GROWTH = 3
# The groups of recent solves are kept for at most this many observations in all.
MOST_REMEMBERED = 20_000_000
# Each coefficient may first move this many spreads of the response.
FIRST_RADIUS = 100.0
# A solve needs about ten rounds. After this many it is left to the screens.
MOST_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class _Earlier:
    """The groups on which a program was solved, under these weights, to give these coefficients."""

    groups: Groups
    n_first_groups: int
    weights: Array
    tie_break: Array
    coefs: Array


class GroupedStrategy:
    """Solves on groups where the response needs that, and leaves the rest to `screened`."""

    def __init__(self, screened: DenseStrategy, y: Array) -> None:
        self.screened = screened
        self.observations = screened.observations
        _, counts = np.unique(y, return_counts=True)
        self.ties_fill_band = counts.max() > screened.band
        self._earlier: dict[float, _Earlier] = {}

    @cached_property
    def cell(self) -> Array:
        return cells_of(self.observations)

    @cached_property
    def small(self) -> SmallSolver:
        """Its last augmented rows are a lower and an upper limit on each coefficient."""
        identity = np.eye(self.observations.width)
        return SmallSolver(np.vstack([self.screened.augmented, identity, identity]))

    def solve(
        self, batch: Batch, start: SolverResult | None, with_duals: bool = False
    ) -> SolverResult:
        # A linear term comes from censoring.
        if not self.ties_fill_band and batch.linear is None:
            return self.screened.solve(batch, start, with_duals)
        if start is None:
            start = self.screened.cold_start(batch)

        n_rows = self.observations.size + len(self.screened.augmented)
        result = unsolved(len(batch), n_rows, self.observations.width, with_duals)
        for program in range(len(batch)):
            one = batch.single(program)
            try:
                solved = self._solve_one(one, start.coefs[program], with_duals)
            except np.linalg.LinAlgError:
                solved = None
            if solved is None:
                solved = self.screened.solve(one, None, with_duals)
            result.put(slice(program, program + 1), solved)
        return result

    def _solve_one(self, one: Batch, start: Array, with_duals: bool) -> SolverResult | None:
        """Solve and split in turn. Gives nothing if that reaches no checked optimum."""
        weights = one.weights[0]
        earlier = self._first_groups(one, start)
        groups = earlier.groups
        coefs = start
        radius = FIRST_RADIUS

        for _ in range(MOST_ROUNDS):
            solved = self._solve_on_means(one, groups, earlier.tie_break, coefs, start, radius)
            coefs = solved.coefs[0]
            if not np.isfinite(coefs).all():
                return None
            groups = replace(groups, basis=solved.basis[0])
            residual = self._residual(one, coefs)
            straddling = groups.straddling(coefs, residual)
            if straddling.any():
                groups = groups.split(
                    straddling, self.observations.matrix, one.y, weights, residual
                )
            elif np.abs(coefs - start).max() > radius / 2:
                radius *= FIRST_RADIUS
            elif solved.certified[0]:
                self._remember(one, replace(earlier, groups=groups, coefs=coefs))
                return self._on_all_rows(one, groups, solved, with_duals)
            else:
                return None
        return None

    def _residual(self, one: Batch, coefs: Array) -> Array:
        """The residuals. A weightless row may lie on either side, so it counts as on the curve."""
        residual = self.observations.matrix @ coefs
        np.subtract(one.y, residual, out=residual)
        if one.weights.min() == 0:
            residual *= one.weights[0] > 0
        return residual

    def _solve_on_means(
        self,
        one: Batch,
        groups: Groups,
        tie_break: Array,
        last: Array,
        centre: Array,
        radius: float,
    ) -> SolverResult:
        """Solve from the coefficients `last`, keeping each within `radius` of `centre`.

        With a linear term, a program on coarse groups can be unbounded. The limits give it a curve
        by which to split them.
        """
        width = len(centre)
        limits = RowCosts.switched_off(1, 2 * width)
        limits.target[0] = np.append(centre - radius, centre + radius)
        limits.upper[0, :width] = np.inf
        limits.lower[0, width:] = -np.inf
        limited = replace(one, augmented=one.augmented.followed_by(limits))

        means = StandIns(groups.rows[None], groups.y[None], groups.weights[None], tie_break)
        other_labels = np.arange(len(self.small.last_rows))
        labels = np.append(len(other_labels) + groups.labels, other_labels)
        return self.small.solve(limited, means, last[None], groups.basis[None], labels[None])

    def _on_all_rows(
        self, one: Batch, groups: Groups, solved: SolverResult, with_duals: bool
    ) -> SolverResult:
        """The result for the whole program. Its basis is of groups, and stays with those."""
        result = unsolved(1, 0, self.observations.width)
        result.put(slice(None), replace(solved, basis=result.basis))
        if not with_duals:
            return result
        assert solved.duals is not None
        of_groups, of_others = np.split(solved.duals[0], [len(groups)])
        observed = groups.shared_out(of_groups, one.weights[0])
        augmented = of_others[: len(self.screened.augmented)]
        return replace(result, duals=np.append(observed, augmented)[None])

    def _first_groups(self, one: Batch, start: Array) -> _Earlier:
        """The groups of the solve that gave `start`, if they can serve, or else new ones."""
        weights = one.weights[0]
        for earlier in list(self._earlier.values()):
            if (
                np.abs(earlier.coefs - start).max() < 1e-9
                and len(earlier.groups) <= MOST_GROWTH * earlier.n_first_groups
                and np.array_equal(earlier.weights, weights)
            ):
                return earlier
        residual = self._residual(one, start)
        groups = Groups.around(self.observations.matrix, one.y, weights, self.cell, residual)
        tie_break = self.observations.tie_break(one.weights)
        return _Earlier(groups, len(groups), weights, tie_break, start)

    def _remember(self, one: Batch, earlier: _Earlier) -> None:
        """Keep the latest groups for each tau, and forget the oldest if they take too much room."""
        tau = float(one.tau[0])
        # The dictionary is replaced and not changed, since another thread may be reading it.
        entries = [entry for entry in self._earlier.items() if entry[0] != tau]
        entries.append((tau, earlier))
        most = max(MOST_REMEMBERED // self.observations.size, 1)
        self._earlier = dict(entries[-most:])
