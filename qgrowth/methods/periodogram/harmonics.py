"""Quantile regression of a standardised series on a sine and a cosine at each frequency."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.methods.sqr.basis import TauBasis
from qgrowth.methods.sqr.program import SplineProgram
from qgrowth.methods.sqr.spar import ExactFit, SparPath, criteria_table, search
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.batch_solver import BatchSolver


def harmonic_design(n: int, cycles: int) -> Array:
    """A constant, a cosine and a sine at times 1 to n, less those that repeat it or vanish."""
    # Taking whole turns out in integers keeps the angles of a long series exact.
    times = np.arange(1, n + 1)
    angle = 2 * np.pi * (cycles * times % n) / n
    columns = [np.ones(n)]
    if cycles > 0:
        columns.append(np.cos(angle))
    if 0 < 2 * cycles < n:
        columns.append(np.sin(angle))
    return np.column_stack(columns)


def fourier_transform(coefs: Sequence[Array], n: int) -> Array:
    """The quantile Fourier transform (n, levels), from the coefficients of 0 to n // 2 cycles."""
    first_half = []
    for own in coefs:
        if own.shape[1] == 3:
            _, cosine, sine = own.T
            first_half.append(n / 2 * (cosine - 1j * sine))
        else:
            # At the frequencies 0 and 1/2 there is no sine, and the transform is real.
            first_half.append(n * own[:, -1])
    # The series is real, so the frequencies above 1/2 mirror those below.
    half = np.array(first_half)
    mirrored = half[(n - 1) // 2 : 0 : -1].conj()
    return np.concatenate([half, mirrored])


def fit_separately(series: Array, tau: Array, cycles: int) -> Array:
    """The coefficients (levels, width) at one frequency, each level on its own."""
    n = len(series)
    design = sparse.csr_array(harmonic_design(n, cycles))
    no_augmented = RowCosts(*np.zeros((4, len(tau), 0)))
    batch = Batch(series, tau, np.ones((1, n)), no_augmented)
    return BatchSolver(design, n, None).solve(batch).coefs


@dataclass(frozen=True, eq=False)
class SplineHarmonics:
    """Spline quantile regression at every frequency."""

    series: Array
    basis: TauBasis
    level_weights: Array
    y_unit: float

    def fit(
        self, spar: float | None, criterion: str, run: Callable[..., list[Any]]
    ) -> tuple[float, pd.DataFrame, list[Array]]:
        """One `spar` for all frequencies, the mean criteria, and each frequency's coefficients.

        `run` maps a function over tasks, perhaps in other processes.
        """
        n = len(self.series)
        # For each number of cycles, the fits so far by spar.
        known: list[dict[float, ExactFit]] = [{} for _ in range(n // 2 + 1)]

        def mean_criteria(spars: Array) -> Array:
            known[:] = run(partial(self._extend, spars), enumerate(known))
            # The frequencies 0 and 1/2 have fewer coefficients, and are left out.
            criteria = []
            for fits in known[1 : (n + 1) // 2]:
                criteria.append([fits[value].criteria for value in spars])
            return np.mean(criteria, axis=0)

        if spar is None:
            table = search(mean_criteria, self._path(1), criterion)
            spar = float(table[criterion].idxmin())
        else:
            table = criteria_table([spar], mean_criteria(np.array([spar])))
        coefs = [self.basis.values.values @ fits[spar].theta for fits in known]
        return spar, table, coefs

    def _path(self, cycles: int) -> SparPath:
        design = harmonic_design(len(self.series), cycles)
        n_rows, n_coefs = design.shape
        program = SplineProgram(self.basis, design, self.series, np.ones(n_rows), np.eye(n_coefs))
        return SparPath.of(program, self.level_weights, self.y_unit)

    def _extend(
        self, spars: Array, task: tuple[int, dict[float, ExactFit]]
    ) -> dict[float, ExactFit]:
        """One frequency's fits so far, with those at `spars` added."""
        cycles, known = task
        return self._path(cycles).exact_fits(spars, known)
