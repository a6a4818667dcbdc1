"""What a solver returns for a batch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array

NO_BASIS = -1


@dataclass(frozen=True, eq=False)
class SolverResult:
    """One entry for each program. A similar batch can start from it."""

    coefs: Array
    loss: Array
    certified: Array
    basis: Array
    """Row numbers, or `NO_BASIS`. Those past the matrix are artificial rows."""
    duals: Array | None = None
    """(programs, rows), if they were asked for."""

    def take(self, programs: Array | slice) -> SolverResult:
        """Some of the programs, without their duals."""
        return SolverResult(*(array[programs] for array in self.parts()))

    def put(self, programs: Array | slice, other: SolverResult) -> None:
        for mine, theirs in zip(self.parts(), other.parts(), strict=True):
            mine[programs] = theirs
        if self.duals is not None:
            self.duals[programs] = other.duals

    @staticmethod
    def join(parts: list[SolverResult]) -> SolverResult:
        """All the programs, without their duals."""
        return SolverResult(*map(np.concatenate, zip(*(p.parts() for p in parts), strict=True)))

    def parts(self) -> tuple[Array, Array, Array, Array]:
        return self.coefs, self.loss, self.certified, self.basis


def unsolved(n_programs: int, n_rows: int, width: int, with_duals: bool = False) -> SolverResult:
    """Zero coefficients, to be filled in."""
    return SolverResult(
        np.zeros((n_programs, width)),
        np.full(n_programs, np.nan),
        np.zeros(n_programs, dtype=bool),
        np.full((n_programs, width), NO_BASIS),
        np.zeros((n_programs, n_rows)) if with_duals else None,
    )
