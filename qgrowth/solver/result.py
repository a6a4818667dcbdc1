"""What a solver returns for a batch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array


@dataclass(frozen=True, eq=False)
class SolverResult:
    """One entry for each program. A similar batch can start from it."""

    coefs: Array
    loss: Array
    certified: Array
    basis: Array
    """Row numbers. Those past the matrix are artificial: each fixes one coefficient."""

    def take(self, programs: Array | slice) -> SolverResult:
        return SolverResult(*(array[programs] for array in vars(self).values()))

    def put(self, programs: Array | slice, other: SolverResult) -> None:
        for name, array in vars(self).items():
            array[programs] = getattr(other, name)

    @staticmethod
    def join(parts: list[SolverResult]) -> SolverResult:
        return SolverResult(
            *map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True))
        )


def unsolved(n_programs: int, n_rows: int, width: int) -> SolverResult:
    """Zero coefficients, with a basis of artificial rows."""
    return SolverResult(
        np.zeros((n_programs, width)),
        np.full(n_programs, np.nan),
        np.zeros(n_programs, dtype=bool),
        np.tile(n_rows + np.arange(width), (n_programs, 1)),
    )
