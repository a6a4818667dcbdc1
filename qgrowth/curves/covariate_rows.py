"""Rows of new covariates: their features, and which are missing or outside the fitted data."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.ranges import (
    RANGED_KINDS,
    ROUNDING,
    SLACK,
    LevelRanges,
    beyond,
    measure,
    measured_on,
)
from qgrowth.curves.support.support import Support
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Feature, Layout, Values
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
    in_gaps: dict[Support, Array] = field(default_factory=dict, init=False, repr=False)
    """By `Support`, the rows in its gaps once they are known, since a warning and a flag ask."""

    def take(self, rows: Array) -> CovariateRows:
        """Some of the usable rows, by their positions among all."""
        among_usable = np.cumsum(self.usable)[rows] - 1
        return CovariateRows(
            values={label: value[among_usable] for label, value in self.values.items()},
            usable=self.usable[rows],
            outside=self.outside[rows],
            undefined=self.undefined[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
        )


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
    clip = extrapolate == "constant"
    ranged = [feature for feature in layout.features.values() if feature.label not in cyclic]
    outside = np.zeros(count, dtype=bool)

    # The range of each covariate.
    columns = dict(given)
    read = {name for feature in ranged for name in feature.covariates}
    for name, known in layout.covariates.items():
        if known.kind in RANGED_KINDS and name in read:
            outside |= beyond(columns[name], *support.range(known))
            if clip:
                columns[name] = np.clip(columns[name], known.low, known.high)
    values = layout.evaluate(columns)

    # The range of each level that has a smooth of its own.
    passed_range = ""
    slack = ROUNDING if support.tabulated else SLACK
    for own in ranges:
        codes = values[own.by]
        past_level = own.beyond(measure(layout, own.feature, columns, values), codes, slack)
        if past_level.any() and not passed_range:
            passed_range = own.describe(layout, codes[past_level.argmax()])
        outside |= past_level
    if clip and ranges:
        values = _clipped_to_levels(layout, ranges, columns, values)

    usable, undefined, undefined_feature = _usable_rows(layout, given, values, count)

    # The range of each feature that no one covariate's range bounds, such as weight / height^2.
    for feature in ranged:
        if _has_own_range(layout, feature):
            low = np.array(feature.low)
            high = np.array(feature.high)
            outside |= beyond(values[feature.label], low, high).any(axis=1)
            if clip:
                values[feature.label] = np.clip(values[feature.label], low, high)

    if extrapolate == "nan":
        usable &= ~outside
    if not usable.all():
        values = {label: value[usable] for label, value in values.items()}
    return CovariateRows(values, usable, outside, undefined, undefined_feature, passed_range, given)


def _has_own_range(layout: Layout, feature: Feature) -> bool:
    if feature.levels:
        return False
    kinds = [layout.covariates[name].kind for name in feature.covariates]
    return len(kinds) > 1 or "matrix" in kinds


def _usable_rows(
    layout: Layout, columns: Columns, values: Values, count: int
) -> tuple[Array, Array, str]:
    """The rows that have every feature, the complete rows that lack one, and the first such one."""
    complete = np.ones(count, dtype=bool)
    for name, known in layout.covariates.items():
        complete &= _present(columns[name], coded=bool(known.levels))

    usable = np.ones(count, dtype=bool)
    undefined_feature = ""
    for label, feature in layout.features.items():
        usable &= _present(values[label], coded=bool(feature.levels))
        if not undefined_feature and (complete & ~usable).any():
            undefined_feature = label
    return usable, complete & ~usable, undefined_feature


def _present(values: Array, coded: bool) -> Array:
    if coded:
        return values >= 0
    within_a_row = tuple(range(1, values.ndim))
    return np.asarray(np.isfinite(values).all(axis=within_a_row))


def _clipped_to_levels(
    layout: Layout, ranges: tuple[LevelRanges, ...], columns: Columns, values: Values
) -> Values:
    """The features, with each row moved into its own level's range."""
    columns = dict(columns)
    clipped: Values = {}
    for own in ranges:
        low, high = own.ends(values[own.by])
        name = measured_on(layout, own.feature)
        if name is not None:
            columns[name] = np.clip(columns[name], low, high)
        else:
            # A feature of several columns is moved itself, as no one column can be.
            feature = clipped.get(own.feature, values[own.feature])
            clipped[own.feature] = np.clip(feature, low[:, None], high[:, None])
    return layout.evaluate(columns) | clipped
