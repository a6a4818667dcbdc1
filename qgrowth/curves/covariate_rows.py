"""Rows of new covariates: their features, and which are missing or outside the fitted data."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.ranges import RANGED_KINDS, LevelRanges, beyond, measure, measured_on
from qgrowth.curves.support.support import Support
from qgrowth.errors import ExtrapolationWarning, InputError, warn
from qgrowth.formula import Columns, Layout, Values
from qgrowth.messages import shown

# Each choice of `extrapolate`, with what its warning says happens.
EXTRAPOLATIONS = {
    "linear": "the curves continue as straight lines there",
    "constant": "the curves keep their values at the edge there",
    "nan": "those rows are NaN",
    "raise": "",
}


@dataclass(frozen=True, eq=False)
class CovariateRows:
    """Rows of covariates, evaluated and checked against the ranges of the fit."""

    values: Values
    """Features of the `usable` rows only."""
    usable: Array
    """Rows that have a value for every feature."""
    outside: Array
    """Rows outside the range of a covariate, or clearly beyond their own level's range."""
    undefined: Array
    """Rows with no value missing at which a feature has none, such as log(0)."""
    undefined_feature: str = ""
    passed_range: str = ""
    """The first level's range that a row lies beyond, in words."""
    columns: Columns = field(default_factory=dict)
    """The covariates of all the rows, as they were given."""

    def take(self, rows: Array) -> CovariateRows:
        """Some of the usable rows, by their positions among all."""
        among_usable = (np.cumsum(self.usable) - 1)[rows]
        values = {label: value[among_usable] for label, value in self.values.items()}
        flags = self.usable[rows], self.outside[rows], self.undefined[rows]
        return CovariateRows(values, *flags, columns={k: v[rows] for k, v in self.columns.items()})


def locate_rows(
    layout: Layout,
    ranges: tuple[LevelRanges, ...],
    support: Support,
    cyclic: Container[str],
    given: Columns,
    count: int,
    extrapolate: str,
) -> CovariateRows:
    """Evaluate the features of `count` rows, and find those missing or outside the data.

    The `cyclic` features have no outside, nor has a covariate that only they read.
    """
    if not isinstance(extrapolate, str) or extrapolate not in EXTRAPOLATIONS:
        raise InputError(
            f"extrapolate={shown(extrapolate)} is unknown. Use one of {list(EXTRAPOLATIONS)}."
        )
    columns, clip = dict(given), extrapolate == "constant"
    outside, complete = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    ranged = {n for f in layout.features.values() if f.label not in cyclic for n in f.covariates}
    for name, covariate in layout.covariates.items():
        complete &= _present(columns[name], bool(covariate.levels))
        if covariate.kind in RANGED_KINDS and name in ranged:
            outside |= beyond(columns[name], *support.range(covariate))
            if clip:
                columns[name] = np.clip(columns[name], covariate.low, covariate.high)
    values = layout.evaluate(columns)
    past_level, passed_range = _beyond_levels(layout, ranges, columns, values, count)
    outside |= past_level
    if clip and ranges:
        values = _clipped_to_levels(layout, ranges, columns, values)
    usable, undefined_feature = np.ones(count, dtype=bool), ""
    for label, feature in layout.features.items():
        usable &= _present(values[label], bool(feature.levels))
        if not undefined_feature and (complete & ~usable).any():
            undefined_feature = label
        kinds = [layout.covariates[name].kind for name in feature.covariates]
        if not feature.levels and label not in cyclic and (len(kinds) > 1 or "matrix" in kinds):
            low, high = np.array(feature.low), np.array(feature.high)
            outside |= beyond(values[label], low, high).any(axis=1)
            if clip:
                values[label] = np.clip(values[label], low, high)
    undefined = complete & ~usable
    if extrapolate == "nan":
        usable &= ~outside
    if not usable.all():
        values = {label: value[usable] for label, value in values.items()}
    return CovariateRows(values, usable, outside, undefined, undefined_feature, passed_range, given)


def _present(values: Array, coded: bool) -> Array:
    if coded:
        return values >= 0
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def _beyond_levels(
    layout: Layout, ranges: tuple[LevelRanges, ...], columns: Columns, values: Values, count: int
) -> tuple[Array, str]:
    """The rows beyond their own level's range, and the first such range in words."""
    past, words = np.zeros(count, dtype=bool), ""
    for own in ranges:
        codes = values[own.by]
        rows = own.beyond(measure(layout, own.feature, columns, values), codes)
        if rows.any() and not words:
            words = own.describe(layout, codes[rows.argmax()])
        past |= rows
    return past, words


def _clipped_to_levels(
    layout: Layout, ranges: tuple[LevelRanges, ...], columns: Columns, values: Values
) -> Values:
    """The features, with each row moved into its own level's range."""
    columns = dict(columns)
    clipped: Values = {}
    for own in ranges:
        low, high = own.ends(values[own.by])
        if name := measured_on(layout, own.feature):
            columns[name] = np.clip(columns[name], low, high)
        else:
            x = clipped.get(own.feature, values[own.feature])
            clipped[own.feature] = np.clip(x, low[:, None], high[:, None])
    return layout.evaluate(columns) | clipped


def warn_of_extrapolation(layout: Layout, located: CovariateRows, extrapolate: str) -> None:
    """Warn once of rows outside the data or at which the formula is undefined, or refuse them."""
    outside = located.outside & ~located.undefined
    if extrapolate == "nan" or not (outside.any() or located.undefined.any()):
        return
    sentences = [undefined_message(located)] if located.undefined.any() else []
    if outside.any():
        sentences.append(_outside_message(layout, located, int(outside.sum()), extrapolate))
    if extrapolate == "raise":
        fix = "nan" if located.undefined.any() else "linear"
        raise InputError(f'{" ".join(sentences)} Drop them, or use extrapolate="{fix}".')
    warn(" ".join(sentences), ExtrapolationWarning)


def _outside_message(layout: Layout, located: CovariateRows, count: int, extrapolate: str) -> str:
    ranges = [
        f"{name} {covariate.low:g} to {covariate.high:g}"
        for name, covariate in layout.covariates.items()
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
