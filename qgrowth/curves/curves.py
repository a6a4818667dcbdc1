"""Curves: covariates in, quantiles out. They hold no data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse, special
from scipy.interpolate import BSpline

from qgrowth.arrays import Array, central
from qgrowth.curves.ranges import RANGED_KINDS, LevelRanges, measure, measured_on
from qgrowth.curves.scale import Scale
from qgrowth.errors import ExtrapolationWarning, InputError, warn
from qgrowth.formula import Columns, Covariate, Layout, Values
from qgrowth.messages import shown
from qgrowth.terms.bases import Basis, LevelBasis, SplineBasis
from qgrowth.terms.term import Term, design_matrix

EXTRAPOLATIONS = {
    "linear": "the curves continue as straight lines there",
    "constant": "the curves keep their values at the edge there",
    "nan": "those rows are NaN",
    "raise": "",
}
ROWS_AT_ONCE = 20_000
NUMBERS_AT_ONCE = 300_000
DIAGONAL_ROWS = 33


@dataclass(frozen=True, eq=False)
class TauSpline:
    """Coefficients as splines in tau or in its normal score; `coefs` has a row for each spline."""

    knots: Array
    degree: int
    coefs: Array
    normal_score: bool = False

    @property
    def range(self) -> tuple[float, float]:
        ends = self.knots[[self.degree, -self.degree - 1]]
        low, high = special.ndtr(ends) if self.normal_score else ends
        return float(low), float(high)

    def __call__(self, tau: Array) -> Array:
        at = special.ndtri(tau) if self.normal_score else tau
        return BSpline(self.knots, self.coefs, self.degree)(at).T


@dataclass(frozen=True, eq=False)
class CovariateRows:
    """Rows of covariates made ready for the curves."""

    values: Values
    """Features of the `usable` rows only."""
    usable: Array
    outside: Array
    """Rows outside the box of covariates, or clearly beyond their own level's range."""
    undefined: Array
    """Rows with no value missing at which a feature has none, such as log(0)."""
    undefined_feature: str = ""
    passed_range: str = ""
    """The first level's range that a row lies beyond, in words."""

    def take(self, rows: Array) -> CovariateRows:
        """Some of the usable rows, by their positions among all."""
        among_usable = (np.cumsum(self.usable) - 1)[rows]
        values = {label: value[among_usable] for label, value in self.values.items()}
        return CovariateRows(values, self.usable[rows], self.outside[rows], self.undefined[rows])


@dataclass(frozen=True, eq=False)
class Curves:
    """Quantile curves: `coefs` has a row for each coefficient and a column for each tau."""

    layout: Layout
    terms: tuple[Term, ...]
    tau: Array
    coefs: Array
    scale: Scale = field(default_factory=Scale)
    gap: float | None = None
    """The least distance between neighbours on the fitting scale; None if they may cross."""
    tau_spline: TauSpline | None = None
    """Set where the model defines a curve for every tau in a range."""
    ranges: tuple[LevelRanges, ...] = ()

    def positions(self, tau: Array) -> Array:
        """Where each of `tau` lies among the fitted levels."""
        place = np.abs(self.tau[:, None] - tau).argmin(axis=0)
        if (unfitted := np.abs(self.tau[place] - tau) > 1e-9).any():
            raise InputError(
                f"tau={tau[unfitted][0]:g} was not fitted; the fit has "
                f"{', '.join(f'{level:g}' for level in self.tau)}. Refit with it, or interpolate "
                "with chart()."
            )
        return place

    def coefs_at(self, tau: Array) -> Array:
        """Coefficients at fitted levels, or at any in range for a model that is smooth in tau."""
        if self.tau_spline is None or tau is self.tau:
            return self.coefs[:, self.positions(tau)]
        low, high = self.tau_spline.range
        if (beyond := (tau < low - 1e-9) | (tau > high + 1e-9)).any():
            raise InputError(
                f"tau={tau[beyond][0]:g} lies outside the fitted range, {low:g} to {high:g}. "
                "Refit with a wider range of tau."
            )
        return self.tau_spline(tau)

    def locate(self, columns: Columns, count: int, extrapolate: str = "linear") -> CovariateRows:
        """Evaluate the features of `count` rows, and find those missing or outside the box."""
        if not isinstance(extrapolate, str) or extrapolate not in EXTRAPOLATIONS:
            raise InputError(
                f"extrapolate={shown(extrapolate)} is unknown. Use one of {list(EXTRAPOLATIONS)}."
            )
        columns, hold = dict(columns), extrapolate == "constant"
        outside, complete = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
        for name, covariate in self.layout.covariates.items():
            complete &= _present(columns[name], bool(covariate.levels))
            if covariate.kind in RANGED_KINDS:
                outside |= beyond(columns[name], covariate.low, covariate.high)
                if hold:
                    columns[name] = np.clip(columns[name], covariate.low, covariate.high)
        values = self.layout.evaluate(columns)
        strayed, passed_range = self._beyond_levels(columns, values, count)
        outside |= strayed
        if hold and self.ranges:
            values = self._held_to_levels(columns, values)
        usable, undefined_feature = np.ones(count, dtype=bool), ""
        for label, feature in self.layout.features.items():
            usable &= _present(values[label], bool(feature.levels))
            if not undefined_feature and (complete & ~usable).any():
                undefined_feature = label
            kinds = [self.layout.covariates[name].kind for name in feature.covariates]
            if not feature.levels and (len(kinds) > 1 or "matrix" in kinds):
                low, high = np.array(feature.low), np.array(feature.high)
                outside |= beyond(values[label], low, high).any(axis=1)
                if hold:
                    values[label] = np.clip(values[label], low, high)
        undefined = complete & ~usable
        if extrapolate == "nan":
            usable &= ~outside
        if not usable.all():
            values = {label: value[usable] for label, value in values.items()}
        return CovariateRows(values, usable, outside, undefined, undefined_feature, passed_range)

    def _beyond_levels(self, columns: Columns, values: Values, count: int) -> tuple[Array, str]:
        """The rows beyond their own level's range, and the first such range in words."""
        strayed, words = np.zeros(count, dtype=bool), ""
        for ranges in self.ranges:
            codes = values[ranges.by]
            rows = ranges.beyond(measure(self.layout, ranges.feature, columns, values), codes)
            if rows.any() and not words:
                words = ranges.describe(self.layout, codes[rows.argmax()])
            strayed |= rows
        return strayed, words

    def _held_to_levels(self, columns: Columns, values: Values) -> Values:
        """The features, with each row moved into its own level's range."""
        columns = dict(columns)
        held: Values = {}
        for ranges in self.ranges:
            low, high = ranges.ends(values[ranges.by])
            if name := measured_on(self.layout, ranges.feature):
                columns[name] = np.clip(columns[name], low, high)
            else:
                x = held.get(ranges.feature, values[ranges.feature])
                held[ranges.feature] = np.clip(x, low[:, None], high[:, None])
        return self.layout.evaluate(columns) | held

    def reach(self, name: str, columns: Columns) -> tuple[Array, Array]:
        """For each row, the stretch of a numeric covariate on which its levels have data."""
        known, count = self.layout.covariates[name], len(columns[name])
        low, high = np.full(count, known.low), np.full(count, known.high)
        for ranges in self.ranges:
            moves_too = name in self.layout.features[ranges.by].covariates
            if measured_on(self.layout, ranges.feature) == name and not moves_too:
                own = ranges.ends(self.layout.evaluate(columns, [ranges.by])[ranges.by])
                low, high = np.maximum(low, own[0]), np.minimum(high, own[1])
        return np.where(low < high, low, known.low), np.where(low < high, high, known.high)

    def design(self, located: CovariateRows) -> sparse.csr_array:
        """The design matrix of the usable rows."""
        return design_matrix(self.terms, located.values, int(located.usable.sum()))

    @cached_property
    def diagonal(self) -> sparse.csr_array:
        """The design of a few rows that run from one corner of the box to the opposite one."""
        columns = {name: _sweep(known) for name, known in self.layout.covariates.items()}
        return self.design(self.locate(columns, DIAGONAL_ROWS))

    def designs(
        self, located: CovariateRows, width: int
    ) -> Iterator[tuple[slice, sparse.csr_array]]:
        """The design of the usable rows in blocks, small enough to give `width` numbers a row."""
        width += sum(prod(map(_slots, term.bases)) for term in self.terms)
        count, step = int(located.usable.sum()), min(ROWS_AT_ONCE, 1 + NUMBERS_AT_ONCE // width)
        for first in range(0, count, step):
            rows = slice(first, min(first + step, count))
            values = {label: value[rows] for label, value in located.values.items()}
            yield rows, design_matrix(self.terms, values, rows.stop - first)

    def quantiles(self, located: CovariateRows, tau: Array | None = None) -> Array:
        """Quantiles in the data's units, (rows, tau), with NaN for rows that are not usable."""
        if tau is not None and self.tau_spline is None:
            return self.quantiles(located)[:, self.positions(tau)]
        levels = self.tau if tau is None else np.union1d(tau, self.tau)
        coefs, count = self.coefs_at(levels), int(located.usable.sum())
        fitted = np.empty((count, len(levels)))
        for rows, design in self.designs(located, len(levels)):
            fitted[rows] = design @ coefs
        outside = located.outside[located.usable]
        if self.gap is not None and outside.any():
            fitted[outside] = keep_in_order(fitted[outside], levels, self.gap)
        fitted = self.scale.back(fitted if tau is None else fitted[:, np.searchsorted(levels, tau)])
        if located.usable.all():
            return fitted
        result = np.full((len(located.usable), fitted.shape[1]), np.nan)
        result[located.usable] = fitted
        return result

    def report_outside(self, located: CovariateRows, extrapolate: str = "linear") -> None:
        """Warn once of rows outside the data or at which the formula is undefined, or refuse."""
        outside = located.outside & ~located.undefined
        if extrapolate == "nan" or not (outside.any() or located.undefined.any()):
            return
        sentences = [undefined_message(located)] if located.undefined.any() else []
        if outside.any():
            sentences.append(self._outside_message(located, int(outside.sum()), extrapolate))
        if extrapolate == "raise":
            fix = "nan" if located.undefined.any() else "linear"
            raise InputError(f'{" ".join(sentences)} Drop them, or use extrapolate="{fix}".')
        warn(" ".join(sentences), ExtrapolationWarning)

    def _outside_message(self, located: CovariateRows, count: int, extrapolate: str) -> str:
        ranges = [
            f"{name} {covariate.low:g} to {covariate.high:g}"
            for name, covariate in self.layout.covariates.items()
            if covariate.kind == "numeric"
        ]
        outcome = EXTRAPOLATIONS[extrapolate]
        if located.passed_range:
            ranges.append(located.passed_range)
            outcome = "the curves rest on no data there" if extrapolate == "linear" else outcome
        return (
            f"{count} of {len(located.outside)} rows lie outside the range of the fitted data"
            + (f" ({', '.join(ranges)})" if ranges else "")
            + (f"; {outcome}." if outcome else ".")
        )


def undefined_message(located: CovariateRows) -> str:
    return (
        f"{located.undefined.sum()} of {len(located.undefined)} rows have no quantiles, since an "
        f"expression of the formula is undefined there: {located.undefined_feature}."
    )


def _present(values: Array, coded: bool) -> Array:
    if coded:
        return values >= 0
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def keep_in_order(fitted: Array, tau: Array, gap: float) -> Array:
    """Outside the box straight lines would meet; there a curve follows its inner neighbour."""
    centre = central(tau)
    steps = gap * (np.arange(len(tau)) - centre)
    level = fitted - steps
    level[..., centre:] = np.maximum.accumulate(level[..., centre:], axis=-1)
    level[..., centre::-1] = np.minimum.accumulate(level[..., centre::-1], axis=-1)
    return level + steps


def _sweep(known: Covariate) -> Array:
    if known.kind == "categorical":
        return np.arange(DIAGONAL_ROWS) % len(known.levels)
    if known.kind == "matrix":
        return np.tile(known.typical, (DIAGONAL_ROWS, 1))
    return np.linspace(known.low, known.high, DIAGONAL_ROWS)


def _slots(basis: Basis) -> int:
    """The most non-zeros in one of its rows."""
    if isinstance(basis, LevelBasis):
        return int(basis.coding.values.shape[1])
    return basis.degree + 1 if isinstance(basis, SplineBasis) else basis.size


def beyond(values: Array, low: Array | float, high: Array | float) -> Array:
    slack = 1e-9 * (high - low)
    return (values < low - slack) | (values > high + slack)
