"""A long-step simplex that pivots a whole batch of small dense programs at once.

A vertex interpolates as many rows as there are coefficients: its basis. A pivot releases the
basic row whose dual is furthest out of bounds, and follows that edge past every row that
changes sign, for as long as the objective falls (Barrodale and Roberts 1973). The last few
programs of a batch are finished one at a time, by `single`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.solver.batch import RowCosts
from qgrowth.solver.tuned.highs import better_basis
from qgrowth.solver.tuned.single import LEAST_RESIDUAL, Vertex, descend

# The basis is inverted afresh after this many pivots, before rounding errors pile up.
REFACTOR_EVERY = 150
# A dual or a residual is known to about this much. It is a tenth of the jitter on the targets.
ROUNDING = 1e-10

# These choose among ways to the same vertex, and were set by timing.
# Up to this many programs are pivoted one at a time, and more share the calls to NumPy.
MOST_ALONE = 8
# HiGHS goes first on programs that have at least this many coefficients,
NARROWEST_FOR_HIGHS = 50
# at least this share of their basic rows out of bounds, so that many pivots are to come,
LEAST_INFEASIBLE_FOR_HIGHS = 0.5
# and at most this many rows.
MOST_ROWS_FOR_HIGHS = 2_000


def simplex(
    rows: Array,
    costs: RowCosts,
    linear: Array,
    basis: Array,
    jitter: Array,
    big_m: float,
) -> tuple[Array, Array, Array]:
    """Return coefficients, duals and the final basis. The caller checks that they are optimal.

    `jitter` moves the targets while pivoting, so that ties cannot make it cycle. It is taken
    off before the coefficients are computed. The last rows are artificial: they cost nothing
    and fix one coefficient each, which gives a first basis. No dual may pass `big_m`.
    """
    n_programs, _, width = rows.shape
    programs = np.arange(n_programs)[:, None]
    lower = np.maximum(costs.lower, -big_m)
    upper = np.minimum(costs.upper, big_m)
    target = costs.target + jitter
    basis = basis.copy()
    pivoted_residual = None

    # The limit is many times the pivots that a program needs, and stops one that cycles.
    for round_number in range(12 + width // 3):
        # The vertex of the basis, computed afresh.
        basis.sort(axis=1)
        inverse = np.linalg.inv(rows[programs, basis])
        coefs = inverse @ target[programs, basis, None]
        residual = target - (rows @ coefs)[..., 0]
        if pivoted_residual is not None:
            # A residual lost in rounding keeps the sign that the pivots gave it.
            agree = np.abs(residual - pivoted_residual) < ROUNDING
            residual = np.where(agree, pivoted_residual, residual)

        # Every other row's dual is at the bound of its side, and the basic duals balance them.
        duals = np.where(residual > 0, upper, lower)
        duals[programs, basis] = 0
        gradient = linear + (duals[:, None] @ rows)[:, 0]
        basic_duals = -(gradient[:, None] @ inverse)[:, 0]
        duals[programs, basis] = basic_duals

        # The vertex is optimal if the basic duals are within their bounds. A sum of many duals
        # brings rounding error of its own.
        tolerance = ROUNDING + 1e-14 * np.abs(duals).sum(axis=1, keepdims=True)
        low = lower[programs, basis] - tolerance
        high = upper[programs, basis] + tolerance
        excess = np.maximum(basic_duals - high, low - basic_duals)
        n_infeasible = (excess > tolerance).sum(axis=1)
        unsolved = np.flatnonzero(n_infeasible)
        if len(unsolved) == 0:
            break

        if round_number == 0 and _highs_is_quicker(n_infeasible, rows.shape):
            for i in unsolved:
                basis[i] = better_basis(
                    rows[i], target[i], costs.lower[i], costs.upper[i], linear[i], basis[i]
                )
            continue

        residual[programs, basis] = np.inf
        vertices = _Vertices(
            programs=programs[:, 0],
            rows=np.ascontiguousarray(rows),
            basis=np.ascontiguousarray(basis),
            residual=np.ascontiguousarray(residual),
            edges=np.ascontiguousarray(-inverse.transpose(0, 2, 1)),
            gradient=np.ascontiguousarray(gradient),
            low=low,
            high=high,
            tolerance=tolerance[:, 0],
        )
        basis, pivoted_residual = _pivot_to_optimum(vertices, lower, upper, unsolved)

    coefs = np.linalg.solve(rows[programs, basis], costs.target[programs, basis, None])
    return coefs[..., 0], duals, basis


def _pivot_to_optimum(
    vertices: _Vertices, lower: Array, upper: Array, unsolved: Array
) -> tuple[Array, Array]:
    """The bases and the residuals that the pivots between two inversions reach."""
    if len(unsolved) > MOST_ALONE:
        unsolved = _Pivots(vertices, lower, upper).run()
    for program in unsolved.tolist():
        descend(vertices.single(program, lower[program], upper[program]), REFACTOR_EVERY)
    return vertices.basis, vertices.residual


def _highs_is_quicker(n_infeasible: Array, shape: tuple[int, ...]) -> bool:
    _, n_rows, width = shape
    if width < NARROWEST_FOR_HIGHS or n_rows > MOST_ROWS_FOR_HIGHS:
        return False
    return bool(n_infeasible.max() >= LEAST_INFEASIBLE_FOR_HIGHS * width)


@dataclass(eq=False)
class _Vertices:
    """The vertices of the programs that are still moving. Each array's first axis counts those."""

    programs: Array
    """Their positions in the batch."""
    rows: Array
    basis: Array
    residual: Array
    """That of a basic row is infinite, so that no step can reach it."""
    edges: Array
    """Row k moves the coefficients so that only the k-th basic residual changes, by 1."""
    gradient: Array
    """The linear term, plus A'z over the rows outside the basis."""
    low: Array
    high: Array
    """With `low`: the bounds of the basic duals, widened by `tolerance`."""
    tolerance: Array

    def take(self, kept: Array) -> _Vertices:
        return _Vertices(*[array[kept] for array in vars(self).values()])

    def put(self, some: _Vertices) -> None:
        """Overwrite some of the batch's vertices with where they have moved to."""
        for name in ("basis", "residual", "edges", "gradient", "low", "high"):
            getattr(self, name)[some.programs] = getattr(some, name)

    def single(self, i: int, lower: Array, upper: Array) -> Vertex:
        """One of them, as views of these arrays."""
        return Vertex(
            rows=self.rows[i],
            lower=lower,
            upper=upper,
            basis=self.basis[i],
            residual=self.residual[i],
            edges=self.edges[i],
            gradient=self.gradient[i],
            low=self.low[i],
            high=self.high[i],
            tolerance=self.tolerance.item(i),
        )


class _Pivots:
    """The pivots between two inversions of the basis.

    This is the solver's hot loop, and NumPy's overhead is most of its cost. So it picks one entry
    for each program by `take` and `put`, with indices into the flattened arrays.
    """

    def __init__(self, vertices: _Vertices, lower: Array, upper: Array) -> None:
        _, self.n_rows, self.width = vertices.rows.shape
        # These keep all the programs of the batch, while `vertices` drops the finished ones.
        self.all_rows = vertices.rows.reshape(-1, self.width)
        self.lower = np.ascontiguousarray(lower)
        self.upper = np.ascontiguousarray(upper)
        self.span = self.upper - self.lower
        self.ratio_test = _RatioTest(self.n_rows)
        self._follow(vertices)

    def _follow(self, vertices: _Vertices) -> None:
        """Go on with these programs, and note where each one begins in the flattened arrays."""
        self.vertices = vertices
        positions = np.arange(len(vertices.programs))
        self.first_slot = positions * self.width
        self.first_row = positions * self.n_rows
        self.first_row_in_batch = vertices.programs * self.n_rows

    def run(self) -> Array:
        """Move the vertices in place until few programs are unsolved, and return those."""
        whole = self.vertices
        for _ in range(REFACTOR_EVERY):
            slot, dual, excess = self._steepest_edge()
            moving = excess != 0
            if moving.all():
                self._pivot(slot, dual, excess)
                continue
            # Some programs have reached their optimum, and drop out.
            if np.count_nonzero(moving) <= MOST_ALONE:
                whole.put(self.vertices)
                return self.vertices.programs[moving]
            whole.put(self.vertices.take(~moving))
            self._follow(self.vertices.take(moving))
        whole.put(self.vertices)
        return whole.programs[:0]

    def _steepest_edge(self) -> tuple[Array, Array, Array]:
        """The slot of the basis to release, its dual, and how far that is out of bounds.

        That excess is the rate at which the objective falls as the row's residual leaves zero.
        """
        vertices = self.vertices
        edges = vertices.edges
        duals = (edges @ vertices.gradient[..., None])[..., 0]
        excess = duals - np.minimum(np.maximum(duals, vertices.low), vertices.high)
        squared_length = np.einsum("bij,bij->bi", edges, edges)
        slot = (excess * excess / squared_length).argmax(axis=1) + self.first_slot
        return slot, duals.take(slot), excess.take(slot)

    def _pivot(self, slot: Array, dual: Array, excess: Array) -> None:
        """Release the basic row in `slot`, follow its edge, and take in the row that stops it."""
        vertices = self.vertices
        residual = vertices.residual
        gradient = vertices.gradient
        flat_edges = vertices.edges.reshape(-1, self.width)

        # The edge, and how fast each residual falls along it.
        sign = np.sign(excess)
        edge = flat_edges.take(slot, axis=0) * sign[:, None]
        fall = (vertices.rows @ edge[..., None])[..., 0]

        # Each row that the edge crosses takes some of the objective's fall away. The step stops
        # at the row that takes the last of it, or else at the last of those looked at.
        near = self.ratio_test.first_met(fall / residual)
        near_here = near + self.first_row[:, None]
        near_in_batch = near + self.first_row_in_batch[:, None]
        near_fall = fall.take(near_here)
        near_span = self.span.take(near_in_batch)
        stops = np.abs(near_fall * near_span).cumsum(axis=1) >= np.abs(excess)[:, None]
        is_behind = near_fall / residual.take(near_here) <= 0
        stops[:, :-1] |= is_behind[:, 1:]
        stops[:, -1] = True
        n_crossed = stops.argmax(axis=1)
        most_crossed = n_crossed.max()
        self.ratio_test.adapt(most_crossed)

        entering = near.take(n_crossed + np.arange(0, near.size, near.shape[1]))
        entering_here = entering + self.first_row
        entering_in_batch = entering + self.first_row_in_batch
        entering_residual = residual.take(entering_here)
        step = entering_residual / fall.take(entering_here)
        if not 0 <= step.min() <= step.max() < np.inf:
            raise np.linalg.LinAlgError("No row stops this edge.")

        # The gradient loses the entering row, and gains the leaving one at the bound it passed.
        entering_row = self.all_rows.take(entering_in_batch, axis=0)
        entering_lower = self.lower.take(entering_in_batch)
        entering_upper = self.upper.take(entering_in_batch)
        entering_dual = np.where(entering_residual > 0, entering_upper, entering_lower)
        gradient -= entering_dual[:, None] * entering_row
        leaving = vertices.basis.take(slot)
        leaving_row = self.all_rows.take(leaving + self.first_row_in_batch, axis=0)
        leaving_dual = dual - excess - sign * vertices.tolerance
        gradient += leaving_dual[:, None] * leaving_row

        # The dual of each crossed row jumps to its other bound.
        if most_crossed:
            jumps = np.copysign(near_span[:, :most_crossed], near_fall[:, :most_crossed])
            jumps *= self.ratio_test.ranks[:most_crossed] < n_crossed[:, None]
            crossed_rows = self.all_rows.take(near_in_batch[:, :most_crossed], axis=0)
            gradient -= (jumps[:, None] @ crossed_rows)[:, 0]

        # Move to the new vertex.
        fall *= step[:, None]
        residual -= fall
        residual.put(leaving + self.first_row, sign * np.maximum(step, LEAST_RESIDUAL))
        residual.put(entering_here, np.inf)
        vertices.basis.put(slot, entering)
        vertices.low.put(slot, entering_lower - vertices.tolerance)
        vertices.high.put(slot, entering_upper + vertices.tolerance)

        # Its edges follow from the old ones by an update of rank one.
        along = vertices.edges @ entering_row[..., None]
        edge /= (along.take(slot) * sign)[:, None]
        vertices.edges -= along * edge[:, None]
        flat_edges[slot] = -edge


class _RatioTest:
    """Finds the rows that a step meets first: as many as recent steps suggest it may cross."""

    # These were chosen by timing. They change how many pivots are needed, and never the answer.
    FIRST_COUNT = 32
    LEAST_COUNT = 16
    MOST_FOR_FULL_SORT = 1000

    def __init__(self, n_rows: int) -> None:
        self.ranks = np.arange(n_rows)
        self.row_bits = (1 << n_rows.bit_length()) - 1
        self.count = min(n_rows, self.FIRST_COUNT)

    def adapt(self, n_crossed: int) -> None:
        """Look at three times as many rows as the last step crossed, but come down slowly."""
        wanted = max(self.LEAST_COUNT, 3 * n_crossed, self.count * 3 // 4)
        self.count = min(len(self.ranks), wanted)

    def first_met(self, rate: Array) -> Array:
        """The rows in order of `rate`, the reciprocal of the step that meets each one."""
        if rate.size < self.MOST_FOR_FULL_SORT:
            falling = rate.argsort(axis=1)[:, ::-1]
            return falling[:, : self.count].copy()
        # Positive floats sort as their bits do. With the row's number in the lowest bits, a plain
        # sort does the work of `argsort`, which is several times slower.
        keys = rate.view(np.int64)
        keys &= ~self.row_bits
        keys |= self.ranks
        keys.partition(-self.count, axis=1)
        largest = np.sort(keys[:, -self.count :], axis=1)
        return largest[:, ::-1] & self.row_bits
