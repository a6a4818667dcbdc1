"""What a solver returns for a batch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array

# Stands for a row number where there is none.
NO_BASIS = -1


@dataclass(frozen=True, eq=False)
class SolverResult:
    """One entry for each program. A similar batch can start from it."""

    coefs: Array
    loss: Array
    certified: Array
    """Whether the tuned solver's answer passed the test of an optimum."""
    basis: Array
    """The rows that fix the curve, or `NO_BASIS`. Numbers past the matrix are artificial rows."""
    duals: Array | None = None
    """(programs, rows), if they were asked for."""

    def parts(self) -> tuple[Array, Array, Array, Array]:
        return self.coefs, self.loss, self.certified, self.basis

    def take(self, programs: Array | slice) -> SolverResult:
        """Some of the programs, without their duals."""
        return SolverResult(*[part[programs] for part in self.parts()])

    def put(self, programs: Array | slice, other: SolverResult) -> None:
        """Overwrite some of the programs with those of `other`."""
        for mine, theirs in zip(self.parts(), other.parts(), strict=True):
            mine[programs] = theirs
        if self.duals is not None:
            self.duals[programs] = other.duals

    @staticmethod
    def join(results: list[SolverResult]) -> SolverResult:
        """All the programs, without their duals."""
        all_parts = [result.parts() for result in results]
        joined = [np.concatenate(same) for same in zip(*all_parts, strict=True)]
        return SolverResult(*joined)


def unsolved(n_programs: int, n_rows: int, width: int, with_duals: bool = False) -> SolverResult:
    """Zero coefficients, to be filled in."""
    return SolverResult(
        coefs=np.zeros((n_programs, width)),
        loss=np.full(n_programs, np.nan),
        certified=np.zeros(n_programs, dtype=bool),
        basis=np.full((n_programs, width), NO_BASIS),
        duals=np.zeros((n_programs, n_rows)) if with_duals else None,
    )
