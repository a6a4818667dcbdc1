"""Fitted quantile curves, which turn covariates into quantiles and hold no data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import Array, central
from qgrowth.curves.covariate_rows import (
    EXTRAPOLATIONS,
    CovariateRows,
    locate_rows,
)
from qgrowth.curves.coverage import Coverage
from qgrowth.curves.ranges import LevelRanges
from qgrowth.curves.rules import CURRENT, Rules
from qgrowth.curves.support.support import Support
from qgrowth.curves.tau_spline import TauSpline
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Covariate, Layout
from qgrowth.response import Response
from qgrowth.terms.bases import CyclicBasis
from qgrowth.terms.term import Term, design_matrix

__all__ = [
    "EXTRAPOLATIONS",
    "CovariateRows",
    "Curves",
    "Distribution",
    "ModelDistribution",
    "TauSpline",
    "keep_in_order",
]

# A block has at most so many rows and numbers, so that its arrays stay in the processor's cache.
ROWS_AT_ONCE = 20_000
NUMBERS_AT_ONCE = 300_000
# The rows that sweep the covariates. Files of formats 1 and 2 depend on this number.
DIAGONAL_ROWS = 33
# Two values of tau that differ by less than this are the same, but for rounding.
SAME_TAU = 1e-9


class Distribution(ABC):
    """The response's distribution at each row: values from z, and z from values.

    Every chart has one, whether it was fitted, read from a table or adapted to a site. Scores,
    tables and plots ask it, and so need not know which.
    """

    of_model = False
    """Whether its quantiles are those of the chart's terms and coefficients."""
    people = np.inf
    """The effective size of the sample behind it. A published table is taken as exact."""

    @abstractmethod
    def values(self, curves: Curves, located: CovariateRows, z: Array) -> Array:
        """(rows, k) in the data's units, NaN in unusable rows. `z` is (k,) or (rows, k)."""

    @abstractmethod
    def scores(
        self, curves: Curves, located: CovariateRows, y: Array
    ) -> tuple[Array, Array, Array]:
        """Each row's z-score, whether it lies beyond the outer curves, and whether it is tied."""

    def quantiles(self, curves: Curves, located: CovariateRows, tau: Array | None) -> Array:
        """The values at `tau`, or else at the chart's own levels."""
        levels = curves.tau if tau is None else tau
        return self.values(curves, located, special.ndtri(levels))

    def estimated_range(self, curves: Curves) -> tuple[float, float]:
        """The lowest and the highest z at which it was estimated, and not extrapolated."""
        return -np.inf, np.inf

    @property
    def base(self) -> Distribution:
        """The distribution before any adaptation to a site."""
        return self


class ModelDistribution(Distribution):
    """A distribution that passes through the model's fitted curves.

    This class knows those curves and no more, which is all that a fit of one tau has.
    """

    of_model = True

    def quantiles(self, curves: Curves, located: CovariateRows, tau: Array | None) -> Array:
        return curves.fitted_quantiles(located, tau)

    def estimated_range(self, curves: Curves) -> tuple[float, float]:
        ends = curves.tau[[0, -1]] if curves.tau_spline is None else curves.tau_spline.range
        low, high = special.ndtri(ends)
        return float(low), float(high)

    def values(self, curves: Curves, located: CovariateRows, z: Array) -> Array:
        raise _too_few_curves(curves.tau)

    def scores(
        self, curves: Curves, located: CovariateRows, y: Array
    ) -> tuple[Array, Array, Array]:
        raise _too_few_curves(curves.tau)


def _too_few_curves(tau: Array) -> InputError:
    return InputError(
        f"Centiles and z-scores need more than one curve, but the fit has only tau={tau[0]:g}. "
        "Refit with at least two levels, such as tau=[0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97], or "
        "with borrow=True."
    )


@dataclass(frozen=True, eq=False)
class Curves:
    """Quantile curves: `coefs` has a row for each coefficient and a column for each tau."""

    layout: Layout
    terms: tuple[Term, ...]
    tau: Array
    coefs: Array
    response: Response = field(default_factory=Response)
    gap: float | None = None
    """The least distance between neighbours on the fitting scale; None if they may cross."""
    tau_spline: TauSpline | None = None
    """Set where the model defines a curve for every tau in a range."""
    ranges: tuple[LevelRanges, ...] = ()
    support: Support = field(default_factory=Support)
    sign: Literal["any", "non-negative", "positive"] = "any"
    """What every training response was. The lower tail keeps to it."""
    rules: Rules = CURRENT
    distribution: Distribution = field(default_factory=ModelDistribution)
    units: dict[str, str] = field(default_factory=dict)
    """By column, for display only."""

    def positions(self, tau: Array) -> Array:
        """Where each of `tau` lies among the fitted levels."""
        distances = np.abs(self.tau[:, None] - tau)
        unfitted = distances.min(axis=0) > SAME_TAU
        if unfitted.any():
            fitted = ", ".join(f"{level:g}" for level in self.tau)
            raise InputError(
                f"tau={tau[unfitted][0]:g} was not fitted; the fit has {fitted}. Refit with it, or "
                "interpolate with chart()."
            )
        return np.asarray(distances.argmin(axis=0))

    def coefs_at(self, tau: Array) -> Array:
        """Coefficients at fitted levels, or at any in range for a model that is smooth in tau."""
        if self.tau_spline is None or tau is self.tau:
            return self.coefs[:, self.positions(tau)]
        low, high = self.tau_spline.range
        beyond = (tau < low - SAME_TAU) | (tau > high + SAME_TAU)
        if beyond.any():
            raise InputError(
                f"tau={tau[beyond][0]:g} lies outside the fitted range, {low:g} to {high:g}. "
                "Refit with a wider range of tau."
            )
        return self.tau_spline(tau)

    def locate(self, columns: Columns, count: int, extrapolate: str = "linear") -> CovariateRows:
        """Evaluate the features of `count` rows, and find those missing or outside the data."""
        return locate_rows(
            self.layout, self.ranges, self.support, self.periods, columns, count, extrapolate
        )

    @cached_property
    def periods(self) -> dict[str, float]:
        """The features that only cyclic smooths read, each with its longest period."""
        periods: dict[str, float] = {}
        ranged = set()
        for term in self.terms:
            for basis in term.bases:
                if isinstance(basis, CyclicBasis):
                    periods[basis.feature] = max(basis.period, periods.get(basis.feature, 0))
                else:
                    ranged.add(basis.feature)
        return {label: period for label, period in periods.items() if label not in ranged}

    @cached_property
    def coverage(self) -> Coverage:
        """Where the data lie."""
        return Coverage(self.layout, self.ranges, self.support, self.periods)

    def without_data(self, located: CovariateRows) -> Array:
        """Which rows have covariates that the training data lack, singly or together."""
        return self.coverage.lacks(located)

    def reach(self, name: str, columns: Columns) -> tuple[Array, Array]:
        """For each row, the stretch of a numeric covariate on which its levels have data."""
        return self.coverage.reach(name, columns)

    def design(self, located: CovariateRows) -> sparse.csr_array:
        """The design matrix of the usable rows."""
        return design_matrix(self.terms, located.values, int(located.usable.sum()))

    @cached_property
    def diagonal_rows(self) -> CovariateRows:
        """A few rows along which every covariate runs through its whole range."""
        columns = {
            name: _sweep(known, self.support) for name, known in self.layout.covariates.items()
        }
        return self.locate(columns, DIAGONAL_ROWS)

    @cached_property
    def diagonal(self) -> sparse.csr_array:
        """The design of `diagonal_rows`."""
        return self.design(self.diagonal_rows)

    def designs(
        self, located: CovariateRows, width: int
    ) -> Iterator[tuple[slice, sparse.csr_array]]:
        """The design of the usable rows in blocks, small enough to give `width` numbers a row."""
        width += sum(term.slots for term in self.terms)
        step = min(ROWS_AT_ONCE, 1 + NUMBERS_AT_ONCE // width)
        count = int(located.usable.sum())
        for first in range(0, count, step):
            last = min(first + step, count)
            values = {label: value[first:last] for label, value in located.values.items()}
            yield slice(first, last), design_matrix(self.terms, values, last - first)

    def quantiles(self, located: CovariateRows, tau: Array | None = None) -> Array:
        """Quantiles in the data's units, (rows, tau), with NaN for rows that are not usable."""
        return self.distribution.quantiles(self, located, tau)

    def fitted_quantiles(self, located: CovariateRows, tau: Array | None = None) -> Array:
        """`quantiles` as the terms and coefficients give them."""
        if tau is not None and self.tau_spline is None:
            return self.fitted_quantiles(located)[:, self.positions(tau)]

        # The fitted levels are always among those evaluated, since they take part in the ordering.
        levels = self.tau if tau is None else np.union1d(tau, self.tau)
        coefs = self.coefs_at(levels)
        outside = located.outside[located.usable]
        fitted = np.empty((len(outside), len(levels)))
        for rows, design in self.designs(located, len(levels)):
            fitted[rows] = self.in_order(design @ coefs, levels, outside[rows])
        if tau is not None:
            fitted = fitted[:, np.searchsorted(levels, tau)]

        quantiles = self.response.back(fitted)
        if located.usable.all():
            return quantiles
        with_gaps = np.full((len(located.usable), quantiles.shape[1]), np.nan)
        with_gaps[located.usable] = quantiles
        return with_gaps

    def in_order(self, fitted: Array, tau: Array, outside: Array) -> Array:
        """Rows of values on the fitting scale, with no crossing if the model allows none."""
        if self.gap is None:
            return fitted
        rows = outside
        if self.rules.exactly_ordered:
            crossed = fitted[:, 1:] < fitted[:, :-1]
            if crossed.any():
                rows = outside | crossed.any(axis=1)
        if not rows.any():
            return fitted
        ordered = fitted.copy()
        ordered[rows] = keep_in_order(fitted[rows], tau, self.gap)
        return ordered

    def report_outside(self, located: CovariateRows, extrapolate: str = "linear") -> None:
        """Warn once of the rows `without_data`, or refuse those that pass a range."""
        self.coverage.report(located, extrapolate, gaps=True)


def keep_in_order(fitted: Array, tau: Array, gap: float) -> Array:
    """Undo crossings, moving outwards from the central curve, and keep neighbours `gap` apart.

    Curves are constrained only on the range of the data, and may meet when extrapolated.
    """
    # With the gaps taken out, it is enough that no curve passes the one inside it.
    centre = central(tau)
    gaps = gap * (np.arange(len(tau)) - centre)
    closed = fitted - gaps
    closed[..., centre:] = np.maximum.accumulate(closed[..., centre:], axis=-1)
    closed[..., centre::-1] = np.minimum.accumulate(closed[..., centre::-1], axis=-1)
    return closed + gaps


def _sweep(known: Covariate, support: Support) -> Array:
    """DIAGONAL_ROWS values that cover a covariate's range or levels."""
    if known.kind == "categorical":
        return np.arange(DIAGONAL_ROWS) % len(known.levels)
    if known.kind == "matrix":
        return np.tile(known.typical, (DIAGONAL_ROWS, 1))
    return np.linspace(*support.bulk(known), DIAGONAL_ROWS)
