"""What `gcrq` asks of an estimator, and of its estimate.

`SmoothQuantiles` is the papers' estimator. `Borrowing` and `Jittering` each wrap another one, so
any of them can stand wherever an estimator is wanted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from qgrowth.arrays import Array
from qgrowth.inference.covariance import Covariance
from qgrowth.inference.estimate import Refittable
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.program import Program, Solution
from qgrowth.sampling import Sampling
from qgrowth.scores.line_maker import PooledLines
from qgrowth.smoothing.settings import Path, Smoothing, SmoothingSettings

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class Search:
    """How one term's `lam` was found, in the data's units."""

    label: str
    chosen: float
    path: Path
    tried: Array


@dataclass(frozen=True, eq=False)
class Report:
    """The numbers that a fit shows, in the data's units. Arrays run over tau first."""

    edf: Array
    """(tau, penalised terms)"""
    lambdas: Array
    """(tau, penalised terms)"""
    totals: dict[str, Array]
    """The "loss", the "objective" and the whole model's "edf"."""
    converged: bool
    notes: dict[str, str]
    """Lines for the summary's heading."""
    searches: tuple[Search, ...]


class PlainEstimate(Protocol):
    """The solved programs of the papers' estimator."""

    @property
    def model(self) -> StandardisedModel: ...

    @property
    def program(self) -> Program: ...

    @property
    def settings(self) -> SmoothingSettings: ...

    @property
    def solution(self) -> Solution: ...


class Estimate(Refittable, Protocol):
    """Fitted curves, and all that can be derived from the rows that gave them."""

    @property
    def model(self) -> StandardisedModel: ...

    @property
    def smoothing(self) -> Smoothing:
        """Given this, the estimator makes the same estimate again without a search."""

    @property
    def ordinary(self) -> PlainEstimate:
        """The estimate of `SmoothQuantiles` that this one wraps, or itself."""

    @property
    def coefs(self) -> Array:
        """(terms' coefficients, tau), on the fitting scale."""

    @property
    def pooled_lines(self) -> PooledLines | None:
        """Where the chart's other lines come from, if the curves borrow."""

    @property
    def report(self) -> Report: ...

    def sandwich(self, sampling: Sampling) -> tuple[str, Callable[[int], Covariance]]:
        """The formula's name, and the covariance that it gives at the position of a tau."""

    def problem(self, position: int) -> cp.Problem:
        """The program of the curve at that position."""


class Estimator(Protocol):
    def fit(self, model: StandardisedModel, smoothing: Smoothing | None = None) -> Estimate:
        """Fit the model's rows, choosing the smoothing unless it is given."""
