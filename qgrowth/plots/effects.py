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
from qgrowth.terms.bases import Basis, LevelBasis
from qgrowth.terms.rows import stack
from qgrowth.terms.term import Term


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


def terms_in_multiplier(slope: Term, terms: Sequence[Term], layout: Layout) -> list[Term]:
    """The other terms that change with the multiplier of a varying coefficient."""

    def read_by(bases: Sequence[Basis]) -> set[str]:
        return {name for basis in bases for name in layout.features[basis.feature].covariates}

    multiplier = read_by(slope.bases[-1:])
    return [term for term in terms if term is not slope and multiplier & read_by(term.bases)]


def is_main_effect(term: Term, slope: Term) -> bool:
    """Whether the term is the multiplier alone, and so holds the constant of the `slope`."""
    return term.kind == "linear" and [b.feature for b in term.bases] == [slope.bases[1].feature]


def term_effect(term: Term, sample: Sample) -> Effect:
    features = [sample.layout.features[basis.feature] for basis in term.bases]
    if term.kind == "spline":
        return _smooth(term, sample, features[0], features[1] if len(features) > 1 else None)
    if term.kind != "matrix" and len(features) == 1 and features[0].levels:
        return _levels(term, sample, features[0])
    if term.kind == "linear" and _sole_covariate(sample, features):
        return _linear(term, sample, features)
    names = features[0].names if term.kind == "matrix" else term.names
    along, none = Covariate("", "categorical", levels=names), np.empty(0, dtype=np.intp)
    identity = sparse.eye_array(term.size, format="csr")
    return Effect(term, "coefficients", along, np.arange(term.size), identity, none, none)


def _design(term: Term, values: Values) -> sparse.csr_array:
    return stack([term.rows(values)], term.size)


def _sole_covariate(sample: Sample, features: list[Feature]) -> Covariate | None:
    """The one numeric column that the features are functions of, if there is one."""
    names = {name for feature in features for name in feature.covariates}
    known = [sample.layout.covariates[name] for name in names]
    return known[0] if len(known) == 1 and known[0].kind in RANGED_KINDS else None


def sweep(
    sample: Sample, features: list[Feature], rows: Array, count: int
) -> tuple[Covariate, Array, Array, Values]:
    """The axis, a grid over the rows' range, the rows' own x, and the features on the grid."""
    along, labels = _sole_covariate(sample, features), [feature.label for feature in features]
    own = sample.columns[along.name][rows] if along else sample.values[labels[0]][rows, 0]
    grid = dense_grid(own.min(), own.max(), count)
    if along is None:
        return Covariate(labels[0], "numeric"), grid, own, {labels[0]: grid[:, None]}
    values = sample.layout.evaluate({along.name: grid}, labels)
    defined = np.all(
        [np.isfinite(v).all(axis=1) if v.ndim > 1 else v >= 0 for v in values.values()], axis=0
    )
    return along, grid[defined], own, {label: v[defined] for label, v in values.items()}


def own_rows(term: Term, sample: Sample) -> tuple[Array, str]:
    """The rows that a smooth is fitted to, and the name of its level if it has one."""
    if not isinstance(by := term.by, LevelBasis):
        return np.arange(len(sample.y)), ""
    code = int(by.coding.values.argmax())
    level = sample.layout.features[by.feature].levels[code]
    return np.flatnonzero(sample.values[by.feature] == code), str(level)


def _smooth(term: Term, sample: Sample, feature: Feature, by: Feature | None) -> Effect:
    (rows, level), at_rows = own_rows(term, sample), _design(term, sample.values)
    along, grid, own, values = sweep(sample, [feature], rows, 6 * max(term.size, 40))
    design = stack([term.bases[0].rows(values[feature.label])], term.size)
    if by is not None and not by.levels:
        return Effect(term, "slope", along, grid, design, rows, own)
    return Effect(term, "curve", along, grid, design, rows, own, at_rows[rows], level)


def _linear(term: Term, sample: Sample, features: list[Feature]) -> Effect:
    """Centred on its mean over the data, as a smooth is."""
    rows = np.arange(len(sample.y))
    along, grid, own, values = sweep(sample, features, rows, 200)
    at_rows = _design(term, sample.values).toarray()
    mean = np.average(at_rows, axis=0, weights=sample.weights)
    design, at_rows = map(sparse.csr_array, (_design(term, values) - mean, at_rows - mean))
    return Effect(term, "curve", along, grid, design, rows, own, at_rows)


def _levels(term: Term, sample: Sample, feature: Feature) -> Effect:
    along = Covariate(feature.label, "categorical", levels=feature.levels)
    codes, own = np.arange(len(feature.levels)), sample.values[feature.label]
    design = _design(term, {feature.label: codes})
    if term.kind == "levels":
        return Effect(term, "subjects", along, codes, design, own[:0], own[:0])
    return Effect(term, "levels", along, codes, design, np.arange(len(own)), own, design[own])
