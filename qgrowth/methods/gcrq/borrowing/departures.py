"""Models whose penalty measures the departure from given curves, for ``borrow=True``."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, evenly_spread
from qgrowth.program.program import PenalisedBlock, Program
from qgrowth.program.sequence import fit_outwards
from qgrowth.solver.batch_solver import BatchSolver

# A projection measures how far a curve moves at this many rows of the data.
PINNED_ROWS = 100


@dataclass(frozen=True, eq=False)
class Spline:
    """A spline's columns. If it is `dropped`, a coefficient held at zero comes before them."""

    columns: slice
    dropped: bool

    def differences(self, order: int) -> Array:
        size = self.columns.stop - self.columns.start + self.dropped
        return np.diff(np.eye(size), order, axis=0)[:, int(self.dropped) :]


def departure_model(program: Program, splines: list[Spline | None]) -> Program:
    """The same model, with each spline's penalty on first differences, so that a shift is free."""
    matrix, n_rows = program.solver.matrix, len(program.y)
    parts = []
    for block, spline in zip(program.blocks, splines, strict=True):
        if spline is None:
            parts.append((block, _penalty_rows(program, block)))
        else:
            padding = (0, 0), (block.columns.start, matrix.shape[1] - block.columns.stop)
            steps = sparse.csr_array(np.pad(spline.differences(1), padding))
            parts.append((replace(block, squared=False, null_dimension=1 - spline.dropped), steps))
    return _with_rows(program, matrix[:n_rows], parts)


class Projection:
    """Moves curves as little as it can, to meet the model's constraints.

    Without it a slight crossing of two anchors at the edge of the data would shift a whole
    curve, since a shift costs the fit less than a departure does.
    """

    def __init__(self, departures: Program, centre: Array) -> None:
        matrix, n_rows = departures.solver.matrix, len(departures.y)
        order = np.argsort(departures.compact_design @ centre)
        pinned = order[evenly_spread(PINNED_ROWS, n_rows)]
        parts = [
            (replace(b, squared=False), _penalty_rows(departures, b)) for b in departures.blocks
        ]
        # Rows of the data are held as one more penalty; a single empty observation remains.
        parts.append((parts[0][0], matrix[pinned]))
        program = _with_rows(departures, sparse.csr_array((1, matrix.shape[1])), parts)
        self.program = replace(program, y=np.zeros(1), weights=np.ones((1, 1)))

    def __call__(self, tau: Array, coefs: Array, noncrossing: bool) -> Array:
        """`coefs` lists curves by tau and then by replicate."""
        program = self.program
        solution = fit_outwards(
            program,
            tau,
            np.full((len(tau), program.n_penalty_rows), 1 / PINNED_ROWS),
            noncrossing=noncrossing,
            weights=np.ones((len(coefs) // len(tau), 1)),
            anchor=program.augmented_values(coefs)[:, : program.n_penalty_rows],
        )
        return solution.coefs


def _penalty_rows(program: Program, block: PenalisedBlock) -> sparse.csr_array:
    return program.solver.matrix[
        len(program.y) + block.rows.start : len(program.y) + block.rows.stop
    ]


def _with_rows(
    program: Program,
    observations: sparse.csr_array,
    parts: list[tuple[PenalisedBlock, sparse.csr_array]],
) -> Program:
    """The model's constraints under other observations and other penalty rows."""
    total = sum(rows.shape[0] for _, rows in parts)
    blocks, row, shift = [], 0, total - program.n_penalty_rows
    for block, rows in parts:
        shape_rows = slice(block.shape_rows.start + shift, block.shape_rows.stop + shift)
        own = slice(row, row := row + rows.shape[0])
        blocks.append(replace(block, rows=own, shape_rows=shape_rows))
    constraints = program.solver.matrix[len(program.y) + program.n_penalty_rows :]
    matrix = sparse.vstack([observations, *(rows for _, rows in parts), constraints], format="csr")
    solver = BatchSolver(matrix, observations.shape[0], program.solver.stock)
    return replace(program, solver=solver, blocks=tuple(blocks), n_penalty_rows=total)
