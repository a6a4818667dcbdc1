"""Moving curves of a model, as little as possible, until they meet its restrictions.

For a proposed curve p, the move m solves the quadratic program

    minimise    sum_i w_i (x_i'm)^2
    subject to  p + m has the shapes, and meets the constraints that all fitted curves share,
                p + m is beyond the line before it on the whole box of covariates,
                p + m is not beyond the next fitted curve, if there is one.

The lines between two fitted curves are solved upwards from the lower one, and those of each tail
outwards. The line before is always a possible answer, so every program has one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from qgrowth.arrays import Array, dense, weighted_gram
from qgrowth.errors import SolverError
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.constraints import UNFITTED
from qgrowth.program.restrictions import GAP, ZERO, Restrictions
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.batch_solver import BatchSolver
from qgrowth.solver.least_squares import constrained_least_squares

# The distance is exact in this many coefficients at most. It takes any others as uncorrelated.
MOST_DENSE = 1_000
# This share of the typical coefficient's weight keeps one that no row reads where it was.
RIDGE = 1e-6
# Up to this many variables and rows, dense least squares is quicker than the batched solver.
MOST_DIRECT_VARIABLES = 150
MOST_DIRECT_ROWS = 2_000
# Least squares needs some weight on each auxiliary variable. A hundred times more gives the
# same lines.
AUXILIARY_RIDGE = 1e-8


@dataclass(frozen=True, eq=False)
class Projection:
    """The projection onto the restrictions of one `model`."""

    model: StandardisedModel

    @classmethod
    def if_needed(cls, model: StandardisedModel) -> Projection | None:
        """None if the model asks for nothing but order."""
        restrictions = model.program.restrictions
        if restrictions.n_shapes or restrictions.user is not None:
            return cls(model)
        return None

    def restricted(
        self, own_z: Array, own: Array, z: Array, proposed: Array, weights: Array
    ) -> Array:
        """The lines nearest to those `proposed` at `z`, among the `own` curves at `own_z`.

        All three sets of curves are (charts, terms' coefficients, curves).
        """
        solver = self._solver(weights)
        fitted = self._in_solver_terms(own)
        lines = self._in_solver_terms(proposed)
        moves = np.zeros(lines.shape)

        # Each stretch of z between fitted curves is a chain. Solve the k-th link of all at once.
        stretch = np.searchsorted(own_z, z)
        sides = np.where(stretch == 0, -1, 1)
        chains = [np.flatnonzero(stretch == k) for k in range(len(own_z) + 1)]
        chains[0] = chains[0][::-1]
        starts = np.maximum(stretch - 1, 0)
        ends = np.minimum(stretch, len(own_z) - 1)
        for link in range(max(map(len, chains))):
            now = np.array([chain[link] for chain in chains if link < len(chain)])
            if link == 0:
                before = fitted[starts[now]]
            else:
                previous = now - sides[now]
                before = lines[previous] + moves[previous]
            enclosed = starts[now] != ends[now]
            moves[now] = self._moves(
                solver, lines[now], before, sides[now], fitted[ends[now]], enclosed
            )

        model = self.model
        flat = moves.reshape(-1, model.program.n_coefs)
        changes = model.y_unit * model.coordinates.to_terms(flat.T)
        return proposed + changes.reshape(-1, *moves.shape[:2]).transpose(2, 0, 1)

    def _moves(
        self,
        solver: BatchSolver,
        lines: Array,
        before: Array,
        sides: Array,
        after: Array,
        enclosed: Array,
    ) -> Array:
        """The moves of `lines`, (lines, charts, coefficients), with `before` and `after` alike."""
        n_lines, n_charts, n_coefs = lines.shape
        count = n_lines * n_charts
        flat = lines.reshape(count, n_coefs)
        tau = np.full(count, UNFITTED)

        # The restrictions on the line itself, and then the order against the next fitted curve.
        restrictions = self._restrictions
        rows = restrictions.rows[:, :n_coefs]
        order = restrictions.order_rows
        own = restrictions.costs(
            tau, before.reshape(count, n_coefs) @ rows.T, np.repeat(sides, n_charts)
        )
        under = restrictions.costs(
            tau, after.reshape(count, n_coefs) @ rows.T, -1 * np.repeat(enclosed, n_charts)
        )
        costs = own.followed_by(RowCosts(*(part[:, order] for part in under.parts())))

        # State them for the move. A line that meets them already needs no program.
        values = flat @ rows.T
        shortfall = costs.target - np.hstack([values, values[:, order]])
        costs = replace(costs, target=shortfall)
        too_low = (shortfall > ZERO / 10) & np.isinf(costs.upper)
        too_high = (shortfall < -ZERO / 10) & np.isinf(costs.lower)
        convex = restrictions.convex_set(UNFITTED)
        unsettled = np.flatnonzero((too_low | too_high).any(axis=1) | (convex is not None))

        moves = np.zeros(flat.shape)
        if not len(unsettled):
            return moves.reshape(lines.shape)
        if convex is None:
            moves[unsettled] = _shortest_moves(solver, costs.take(unsettled), n_coefs)
            return moves.reshape(lines.shape)
        batch = _batch(costs, n_coefs)
        convex_rows = convex.rows.copy()
        convex_rows.resize(convex_rows.shape[0], solver.matrix.shape[1])
        for k, line in enumerate(flat):
            offset = convex.offset + convex_rows[:, :n_coefs] @ line
            shifted = replace(convex, rows=convex_rows, offset=offset)
            moves[k] = solver.solve_stock(batch.take(slice(k, k + 1)), shifted).coefs[0, :n_coefs]
        return moves.reshape(lines.shape)

    @cached_property
    def _restrictions(self) -> Restrictions:
        """Lines may overlap by a hair, so that room is left between curves that coincide."""
        return replace(self.model.program.restrictions, gap=-GAP)

    def _solver(self, weights: Array) -> BatchSolver:
        """Its rows: an empty observation, the distance, the restrictions, and the order again."""
        program = self.model.program
        n_coefs = program.n_coefs
        rows = program.restrictions.rows
        order = rows[program.restrictions.order_rows]

        # The second copy of the order has auxiliary variables of its own.
        blocks = [
            [sparse.csr_array((1, n_coefs)), None, None],
            [self._distance_rows(weights), None, None],
            [rows[:, :n_coefs], rows[:, n_coefs:], None],
            [order[:, :n_coefs], None, order[:, n_coefs:]],
        ]
        return BatchSolver(sparse.block_array(blocks, format="csr"), 1, None)

    def _distance_rows(self, weights: Array) -> sparse.csr_array:
        """A square matrix R such that |R m|^2 is the weighted sum of squares of a move m."""
        program = self.model.program
        design = program.design
        squares = weights @ design.power(2)
        weights = weights / np.median(squares[squares > 0])
        squares = weights @ design.power(2) + RIDGE

        # Penalised levels may be thousands, and each has rows of its own.
        correlated = np.ones(program.n_coefs, dtype=bool)
        for (term, _), block in zip(self.model.penalised, program.blocks, strict=True):
            correlated[block.columns] = term.kind == "spline"
        columns = np.flatnonzero(correlated)[:MOST_DENSE]
        others = np.setdiff1d(np.arange(program.n_coefs), columns)

        gram = weighted_gram(design[:, columns], weights) + RIDGE * np.diag(1 + squares[columns])
        parts = [linalg.cholesky(gram), sparse.diags_array(np.sqrt(squares[others]))]
        root = sparse.csr_array(sparse.block_diag(parts, format="csr"))
        return root[:, np.argsort(np.append(columns, others))]

    def _in_solver_terms(self, curves: Array) -> Array:
        """From (charts, terms' coefficients, curves) to (curves, charts, solver's coefficients)."""
        model = self.model
        n_charts, size, n_curves = curves.shape
        coefs = curves.transpose(1, 2, 0).reshape(size, -1).copy()
        coefs[0] -= model.y_centre

        # The terms' coefficients are the expanded ones, plus a shift for each centred smooth.
        coordinates = model.coordinates
        shifts = sparse.csr_array(dense(coordinates.mean_shifts))
        basis = sparse.hstack([coordinates.expand, shifts], format="csc")
        lengths = np.sqrt(basis.power(2).sum(axis=0))
        basis = basis @ sparse.diags_array(1 / lengths)

        # Least squares by the augmented system, which keeps the digits that normal equations lose.
        system = sparse.block_array(
            [[sparse.eye_array(size), basis], [basis.T, None]], format="csc"
        )
        right = np.vstack([coefs / model.y_unit, np.zeros((len(lengths), coefs.shape[1]))])
        solved = splu(system).solve(right)[size:] / lengths[:, None]
        return solved[: model.program.n_coefs].T.reshape(n_curves, n_charts, -1)


def _shortest_moves(solver: BatchSolver, restricted: RowCosts, n_coefs: int) -> Array:
    """The answers of programs with these costs on their restrictions: (programs, coefficients)."""
    moves = np.full((len(restricted.target), n_coefs), np.nan)
    n_rows, n_variables = solver.matrix.shape
    if n_variables <= MOST_DIRECT_VARIABLES and n_rows <= MOST_DIRECT_ROWS:
        distance, rows = np.split(solver.matrix.toarray()[1:], [n_coefs])
        is_auxiliary = np.arange(n_variables) >= n_coefs
        gram = distance.T @ distance + AUXILIARY_RIDGE * np.diag(is_auxiliary)
        for k in range(len(moves)):
            moves[k] = _by_least_squares(gram, rows, restricted.of_program(k))[:n_coefs]

    left = np.flatnonzero(np.isnan(moves).any(axis=1))
    if len(left):
        moves[left] = solver.solve(_batch(restricted.take(left), n_coefs)).coefs[:, :n_coefs]
    return moves


def _by_least_squares(gram: Array, rows: Array, costs: tuple[Array, ...]) -> Array:
    """The shortest move of one line, or NaN if that found misses a restriction."""
    target, lower, upper, _ = costs
    at_least = np.isinf(upper)
    at_most = np.isinf(lower)
    signed_rows = np.vstack([rows[at_least], -rows[at_most]])
    least = np.append(target[at_least], -target[at_most])
    unsolved = np.full(len(gram), np.nan)
    try:
        with np.errstate(all="ignore"):
            move, _ = constrained_least_squares(gram, np.zeros(len(gram)), signed_rows, least)
    except (SolverError, ValueError):
        return unsolved
    if (least - signed_rows @ move).max() > ZERO / 10:
        return unsolved
    return move


def _batch(restricted: RowCosts, n_coefs: int) -> Batch:
    """The programs whose first rows are squared, and whose others have these costs."""
    count = len(restricted.target)
    shape = (count, n_coefs)
    squared = RowCosts(
        np.zeros(shape), np.full(shape, -np.inf), np.full(shape, np.inf), np.ones(shape)
    )
    return Batch(np.zeros(1), np.full(count, 0.5), np.ones((1, 1)), squared.followed_by(restricted))
