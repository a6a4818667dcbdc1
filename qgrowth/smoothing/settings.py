"""The settings of a search for smoothing parameters, and its result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qgrowth.arrays import Array
from qgrowth.program.program import Program
from qgrowth.solver.result import SolverResult

# On the solver's scale. At the top every absolute penalty has set its rows to zero.
LAM_RANGE = (1e-4, 1e6)


@dataclass(frozen=True, eq=False)
class SmoothingSettings:
    """Settings by block are on the solver's scale; blocks of one group have the same."""

    tau: Array
    fixed: Array
    """For each block: its `lam`, or NaN to choose it."""
    grids: tuple[Array | None, ...]
    """For each block: the user's candidates, if any."""
    labels: tuple[str, ...]
    select: str = "hfs"
    single_lambda: bool = True
    method: str = "REML"
    edf: str = "count"
    max_iter: int = 50
    folds: Array | None = None
    """For cross-validation: the user's fold of each row, in place of `n_folds` random ones."""
    n_folds: int = 10
    seed: int = 0

    @property
    def sharing_curves(self) -> Array:
        """A row for each set of curves that share their `lam`, with their positions."""
        positions = np.arange(len(self.tau))
        return positions[None] if self.single_lambda else positions[:, None]

    def at(self, positions: Array) -> SmoothingSettings:
        return replace(self, tau=self.tau[positions])


@dataclass(frozen=True, eq=False)
class Path:
    """A criterion along one block's `lam`, for the curves at `tau`; lower scores are better."""

    block: int
    tau: Array
    lam: Array
    score: Array
    criterion: str


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The chosen smoothing parameters."""

    lam: Array
    """(tau, blocks)"""
    row_weights: Array
    """(tau, penalty rows): the adaptive weights, or ones."""
    start: SolverResult | None = None
    """For each tau, a solution near the final one."""
    converged: bool = True
    paths: tuple[Path, ...] = ()
    draws: Array | None = None
    """For each tau, the effective number of draws behind a simulated likelihood."""

    def row_lam(self, program: Program) -> Array:
        return program.by_row(self.lam) * self.row_weights
