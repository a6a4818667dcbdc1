"""Each covariate's part in a chart, and the value that it takes when the user gives none."""

from __future__ import annotations

import numpy as np

from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.formula import Columns, Layout
from qgrowth.terms.term import Term, column_slices


def main_covariate(curves: Curves) -> str | None:
    """The covariate of the first smooth, or else the first numeric one that codes no groups."""
    layout = curves.layout
    candidates: list[str] = []
    for term in curves.terms:
        for spline in term.splines:
            candidates += layout.features[spline.feature].covariates
    candidates += [name for name in layout.covariates if name not in curves.support.whole_values]
    candidates += layout.covariates

    for name in candidates:
        if layout.covariates[name].kind in RANGED_KINDS:
            return name
    return None


def grouping_factors(curves: Curves) -> list[str]:
    """The categorical covariates, except those with penalised levels only, such as subjects."""
    layout = curves.layout
    penalised: set[str] = set()
    unpenalised: set[str] = set()
    for term in curves.terms:
        if term.kind == "levels":
            penalised.update(_covariates_of(layout, term))
        else:
            unpenalised.update(_covariates_of(layout, term))
    left_out = penalised - unpenalised
    factors = [name for name, known in layout.covariates.items() if known.levels]
    return [name for name in factors if name not in left_out]


def group_values(curves: Curves) -> Columns:
    """The covariates that split a chart into groups, each with its level codes or its values.

    They are the grouping factors, and the numeric columns of two or three whole values.
    """
    factors = grouping_factors(curves)
    whole_values = curves.support.whole_values
    along = main_covariate(curves)
    groups = {}
    for name, known in curves.layout.covariates.items():
        if name in factors:
            groups[name] = np.arange(len(known.levels))
        elif name in whole_values and name != along:
            groups[name] = whole_values[name]
    return groups


def typical_columns(curves: Curves, given: Columns, count: int) -> Columns:
    """Every covariate of `count` rows: those `given`, and the others at their typical values.

    One that has a trend follows it, at each row's main covariate and groups. Any other is held.
    """
    columns = {}
    for name, value in held_values(curves).items():
        columns[name] = np.repeat(value, count, axis=0)
    columns |= given

    for name, trend in curves.support.trends.items():
        if name not in given:
            known = curves.layout.covariates[name]
            typical = trend.at(curves.support.axes, columns)
            columns[name] = np.clip(typical, known.low, known.high)
    return columns


def held_values(curves: Curves) -> Columns:
    """One row: each covariate's median or commonest level, and the most typical subject."""
    held = {}
    for name, known in curves.layout.covariates.items():
        if known.levels:
            held[name] = np.array([known.levels.index(known.typical)])
        else:
            held[name] = np.array([known.typical], dtype=float)
    for name, code in subject_factors(curves).items():
        held[name] = np.array([code])
    return held


def subject_factors(curves: Curves) -> dict[str, int]:
    """The factors that enter only as penalised intercepts, each with its most typical level."""
    layout = curves.layout
    uses = [name for term in curves.terms for name in _covariates_of(layout, term)]
    typical = {}
    for term, columns in zip(curves.terms, column_slices(curves.terms), strict=True):
        if term.kind != "levels":
            continue
        label = term.bases[0].feature
        name, *others = layout.features[label].covariates
        levels = layout.covariates[name].levels
        if others or uses.count(name) > 1 or not levels:
            continue

        # The most typical level has the effects nearest to their medians, over all the curves.
        codes = layout.evaluate({name: np.arange(len(levels))}, [label])[label]
        effects = curves.coefs[columns][codes]
        distances = np.abs(effects - np.median(effects, axis=0)).sum(axis=1)
        typical[name] = int(distances.argmin())
    return typical


def _covariates_of(layout: Layout, term: Term) -> list[str]:
    """The covariates that a term reads, each once for every basis that reads it."""
    names: list[str] = []
    for basis in term.bases:
        names += layout.features[basis.feature].covariates
    return names
