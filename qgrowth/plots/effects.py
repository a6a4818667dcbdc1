"""Each term's partial effect, as linear functions of the coefficients. Nothing is drawn here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.formula import Covariate, Feature, Layout, Sample, Values
from qgrowth.plots.axis import dense_grid
from qgrowth.terms.bases import Basis, LevelBasis, NumericBasis
from qgrowth.terms.rows import stack
from qgrowth.terms.term import Term

# Points along a drawn effect, enough that its line looks smooth: matters of taste.
POINTS_PER_SPLINE = 6
FEWEST_SMOOTH_POINTS = 240
LINEAR_POINTS = 200

NO_ROW_NUMBERS = np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Effect:
    """`design` times the term's coefficients is the effect at `x`, less a slope's main effect."""

    term: Term
    kind: Literal["curve", "slope", "levels", "subjects", "coefficients"]
    """A slope is a varying coefficient; subjects are penalised intercepts."""
    along: Covariate
    x: Array
    design: sparse.csr_array
    rows: Array
    """The training rows that bear on the effect, and then their x."""
    row_x: Array
    row_design: sparse.csr_array | None = None
    """Gives the effect at those rows, if partial residuals have a place on its scale."""
    level: str = ""
    """The category of `by` to which a smooth belongs, if any."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """A grid along one axis, over the range of some rows."""

    along: Covariate
    grid: Array
    row_x: Array
    """Where the rows lie on the axis."""
    values: Values
    """The features on the grid."""


def terms_in_multiplier(slope: Term, terms: Sequence[Term], layout: Layout) -> list[Term]:
    """The other terms that change with the multiplier of a varying coefficient."""
    in_multiplier = _covariates_of(slope.bases[-1:], layout)
    others = []
    for term in terms:
        shared = in_multiplier & _covariates_of(term.bases, layout)
        if term is not slope and shared:
            others.append(term)
    return others


def _covariates_of(bases: Sequence[Basis], layout: Layout) -> set[str]:
    names: set[str] = set()
    for basis in bases:
        names.update(layout.features[basis.feature].covariates)
    return names


def is_main_effect(term: Term, slope: Term) -> bool:
    """Whether the term is the multiplier alone, and so holds the constant of the `slope`."""
    features = [basis.feature for basis in term.bases]
    multiplier = slope.bases[1].feature
    return term.kind == "linear" and features == [multiplier]


def term_effect(term: Term, sample: Sample) -> Effect:
    """A curve where the term has one numeric axis, and else its levels or its coefficients."""
    features = [sample.layout.features[basis.feature] for basis in term.bases]
    if term.kind == "spline":
        return _smooth(term, sample, features[0])
    if term.kind == "matrix":
        return _coefficients(term, features[0].names)
    if len(features) == 1 and features[0].levels:
        return _levels(term, sample, features[0])
    if _sole_covariate(sample, features) is not None:
        return _linear(term, sample, features)
    return _coefficients(term, term.names)


def _design(term: Term, values: Values) -> sparse.csr_array:
    return stack([term.rows(values)], term.size)


def _sole_covariate(sample: Sample, features: list[Feature]) -> Covariate | None:
    """The one numeric column that the features are functions of, if there is one."""
    names: set[str] = set()
    for feature in features:
        names.update(feature.covariates)
    if len(names) != 1:
        return None
    covariate = sample.layout.covariates[names.pop()]
    if covariate.kind not in RANGED_KINDS:
        return None
    return covariate


def sweep(sample: Sample, features: list[Feature], rows: Array, count: int) -> Sweep:
    """About `count` points along the features' one covariate, or else along the first feature."""
    labels = [feature.label for feature in features]
    along = _sole_covariate(sample, features)
    if along is None:
        # A feature of several columns, such as weight / height, is its own axis.
        label = labels[0]
        row_x = sample.values[label][rows, 0]
        grid = dense_grid(row_x.min(), row_x.max(), count)
        return Sweep(Covariate(label, "numeric"), grid, row_x, {label: grid[:, None]})

    row_x = sample.columns[along.name][rows]
    grid = dense_grid(row_x.min(), row_x.max(), count)
    values = sample.layout.evaluate({along.name: grid}, labels)

    # Between the data a transform may be undefined, or give a category that no row has.
    is_defined = np.ones(len(grid), dtype=bool)
    for value in values.values():
        if value.ndim > 1:
            is_defined &= np.isfinite(value).all(axis=1)
        else:
            is_defined &= value >= 0
    values = {label: value[is_defined] for label, value in values.items()}
    return Sweep(along, grid[is_defined], row_x, values)


def own_rows(term: Term, sample: Sample) -> tuple[Array, str]:
    """The rows that a smooth is fitted to, and the name of its level if it has one."""
    by = term.by
    if not isinstance(by, LevelBasis):
        return np.arange(len(sample.y)), ""
    code = int(by.coding.values.argmax())
    level = sample.layout.features[by.feature].levels[code]
    rows = np.flatnonzero(sample.values[by.feature] == code)
    return rows, str(level)


def _smooth(term: Term, sample: Sample, feature: Feature) -> Effect:
    rows, level = own_rows(term, sample)
    count = max(POINTS_PER_SPLINE * term.size, FEWEST_SMOOTH_POINTS)
    axis = sweep(sample, [feature], rows, count)
    # The spline alone is the term at its own level, or for one unit of its multiplier.
    spline_rows = term.splines[0].rows(axis.values[feature.label])
    design = stack([spline_rows], term.size)
    if isinstance(term.by, NumericBasis):
        return Effect(term, "slope", axis.along, axis.grid, design, rows, axis.row_x)
    row_design = _design(term, sample.values)[rows]
    return Effect(term, "curve", axis.along, axis.grid, design, rows, axis.row_x, row_design, level)


def _linear(term: Term, sample: Sample, features: list[Feature]) -> Effect:
    """Centred on its mean over the data, as a smooth is."""
    rows = np.arange(len(sample.y))
    axis = sweep(sample, features, rows, LINEAR_POINTS)
    on_grid = _design(term, axis.values).toarray()
    at_rows = _design(term, sample.values).toarray()
    mean = np.average(at_rows, axis=0, weights=sample.weights)
    design = sparse.csr_array(on_grid - mean)
    row_design = sparse.csr_array(at_rows - mean)
    return Effect(term, "curve", axis.along, axis.grid, design, rows, axis.row_x, row_design)


def _levels(term: Term, sample: Sample, feature: Feature) -> Effect:
    along = Covariate(feature.label, "categorical", levels=feature.levels)
    codes = np.arange(len(feature.levels))
    design = _design(term, {feature.label: codes})
    if term.kind == "levels":
        # Penalised intercepts may be drawn by rank, so no rows are shown beside them.
        return Effect(term, "subjects", along, codes, design, NO_ROW_NUMBERS, NO_ROW_NUMBERS)
    rows = np.arange(len(sample.y))
    row_codes = sample.values[feature.label]
    return Effect(term, "levels", along, codes, design, rows, row_codes, design[row_codes])


def _coefficients(term: Term, names: tuple[str, ...]) -> Effect:
    """The coefficients side by side, for a term with no axis of its own."""
    along = Covariate("", "categorical", levels=names)
    places = np.arange(term.size)
    identity = sparse.eye_array(term.size, format="csr")
    return Effect(term, "coefficients", along, places, identity, NO_ROW_NUMBERS, NO_ROW_NUMBERS)
