"""Each covariate's part in a chart, and the value that it takes when the user gives none."""

from __future__ import annotations

import numpy as np

from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.formula import Columns
from qgrowth.terms.bases import SplineBasis
from qgrowth.terms.term import column_slices


def main_covariate(curves: Curves) -> str | None:
    """The covariate of the first smooth, or else the first numeric one that codes no groups."""
    layout = curves.layout
    smoothed = [
        name
        for term in curves.terms
        for basis in term.bases
        if isinstance(basis, SplineBasis)
        for name in layout.features[basis.feature].covariates
    ]
    names = (*smoothed, *sorted(layout.covariates, key=curves.support.whole_values.__contains__))
    return next((name for name in names if layout.covariates[name].kind in RANGED_KINDS), None)


def grouping_factors(curves: Curves) -> list[str]:
    """The categorical covariates, except those with penalised levels only, such as subjects."""
    layout = curves.layout
    penalised: set[str] = set()
    plain: set[str] = set()
    for term in curves.terms:
        read = penalised if term.kind == "levels" else plain
        read.update(name for b in term.bases for name in layout.features[b.feature].covariates)
    left_out = penalised - plain
    return [name for name, c in layout.covariates.items() if c.levels and name not in left_out]


def group_values(curves: Curves) -> Columns:
    """The covariates that split a chart into groups, each with its level codes or its values.

    They are the grouping factors, and the numeric columns of two or three whole values.
    """
    factors, whole = grouping_factors(curves), curves.support.whole_values
    along = main_covariate(curves)
    return {
        name: whole[name] if name in whole else np.arange(len(known.levels))
        for name, known in curves.layout.covariates.items()
        if name in factors or (name in whole and name != along)
    }


def typical_columns(curves: Curves, given: Columns, count: int) -> Columns:
    """Every covariate of `count` rows: those `given`, and the others at their typical values.

    One that has a trend follows it, at each row's main covariate and groups. Any other is held.
    """
    support, held = curves.support, held_values(curves)
    columns = {name: np.repeat(value, count, axis=0) for name, value in held.items()} | given
    for name, trend in support.trends.items():
        if name not in given:
            known = curves.layout.covariates[name]
            columns[name] = np.clip(trend.at(support.axes, columns), known.low, known.high)
    return columns


def held_values(curves: Curves) -> Columns:
    """One row: each covariate's median or commonest level, and the most typical subject."""
    held = {
        name: np.array([known.levels.index(known.typical)])
        if known.levels
        else np.array([known.typical], dtype=float)
        for name, known in curves.layout.covariates.items()
    }
    return held | {name: np.array([code]) for name, code in subject_factors(curves).items()}


def subject_factors(curves: Curves) -> dict[str, int]:
    """The factors that enter only as penalised intercepts, each with its most typical level."""
    layout, typical = curves.layout, {}
    users = [
        name
        for term in curves.terms
        for basis in term.bases
        for name in layout.features[basis.feature].covariates
    ]
    for term, columns in zip(curves.terms, column_slices(curves.terms), strict=True):
        if term.kind != "levels":
            continue
        feature = layout.features[term.bases[0].feature]
        name, *others = feature.covariates
        if others or users.count(name) > 1 or not layout.covariates[name].levels:
            continue
        codes = np.arange(len(layout.covariates[name].levels))
        effects = curves.coefs[columns][
            layout.evaluate({name: codes}, [feature.label])[feature.label]
        ]
        typical[name] = int(np.abs(effects - np.median(effects, axis=0)).sum(axis=1).argmin())
    return typical
