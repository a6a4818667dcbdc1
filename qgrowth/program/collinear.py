"""The directions of a model that no penalty reaches, and whether the data can tell them apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, in_blocks, weighted_gram
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.messages import in_row, shown
from qgrowth.terms.bases import LevelBasis, NumericBasis
from qgrowth.terms.rows import Rows, stack
from qgrowth.terms.term import Term

# Columns are collinear if their correlations have an eigenvalue below this share of the largest.
# That is some hundreds of units of rounding.
COLLINEAR = 1e-13
# One column is made of others if they leave less than this share of its sum of squares. It is
# looser than `COLLINEAR`, since solving for their weights adds rounding error.
UNEXPLAINED = 1e-9
# The cross-products are summed over blocks of this many cells (16 MB),
CELLS_AT_ONCE = 2_000_000
# which are dense up to this many columns (chosen by timing).
WIDEST_DENSE = 30
# An error message lists at most this many terms.
MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class Unpenalised:
    """Unpenalised directions as columns of `matrix`: linear ones, smooths' constants, trends."""

    matrix: sparse.csr_array
    names: list[str]
    n_linear: int
    constants: dict[int, int]
    """By the position of a smooth among the terms: the column of its constant."""
    trends: list[int]

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Unpenalised:
        # The linear terms come first, and all of their columns are free.
        names: list[str] = []
        for term in terms:
            if not term.penalties:
                names += term.names
        n_linear = len(names)
        blocks = [Rows.diagonal(np.ones(n_linear))]

        constants = {}
        trends: list[int] = []
        for place, term in enumerate(terms):
            if not term.penalties:
                continue
            constant, trend = _constant_and_trend(term)
            if _shares_its_trend(term, terms):
                trend = trend[:, :0]
            first_column = len(names)
            if constant.size:
                constants[place] = len(names)
                names.append(term.label)
            for _ in range(trend.shape[1]):
                trends.append(len(names))
                names.append(term.label)
            directions = np.hstack([constant, trend])
            columns = np.arange(first_column, len(names), dtype=np.int32)
            blocks.append(Rows(np.broadcast_to(columns, directions.shape), directions))
        return cls(stack(blocks, len(names)), names, n_linear, constants, trends)

    def gram(self, design: sparse.csr_array, weights: Array) -> Array:
        """Mean cross-products of the directions over the data, and last of a column of ones."""
        size = self.matrix.shape[1]
        # With a curve for each of many levels, nearly all of the columns are zero in any row.
        directions = self.matrix if size > WIDEST_DENSE else self.matrix.toarray()
        blocks = in_blocks(len(weights), CELLS_AT_ONCE // min(size + 1, WIDEST_DENSE))

        gram = np.zeros((size + 1, size + 1))
        for rows in blocks:
            # Even a slice of all the rows would copy the design.
            part = design if len(blocks) == 1 else design[rows]
            columns = part @ directions
            gram[:size, :size] += weighted_gram(columns, weights[rows])
            gram[size, :size] += weights[rows] @ columns
        gram[:size, size] = gram[size, :size]
        gram[size, size] = weights.sum()
        return gram / weights.sum()


def _constant_and_trend(term: Term) -> tuple[Array, Array]:
    """What a term's penalty leaves free, as columns: its constant, if any, and all the rest."""
    null_space = term.penalties[0].null_space
    ones = np.ones((term.size, 1))
    coordinates = null_space.T @ ones
    if term.kind != "spline" or not np.allclose(null_space @ coordinates, ones, atol=1e-6):
        return np.zeros((term.size, 0)), null_space
    # Rotate the null space so that the constant is its first direction.
    rotation, _, _ = np.linalg.svd(coordinates)
    return ones, null_space @ rotation[:, 1:]


def _shares_its_trend(term: Term, terms: Sequence[Term]) -> bool:
    """A smooth may have a trend in common with a richer one: a surface, or a curve for each level.

    That does no harm, since neither is penalised for it.
    """
    if isinstance(term.by, NumericBasis):
        return False

    def richness(smooth: Term) -> tuple[bool, int, int]:
        return isinstance(smooth.by, LevelBasis), len(smooth.splines), -terms.index(smooth)

    features = {spline.feature for spline in term.splines}
    for other in terms:
        if not other.splines or other.penalties[0].spec is term.penalties[0].spec:
            continue
        is_by_level = isinstance(other.by, LevelBasis)
        is_surface = len(other.splines) > 1 and other.by is None
        overlaps = any(spline.feature in features for spline in other.splines)
        if (is_by_level or is_surface) and overlaps and richness(other) > richness(term):
            return True
    return False


def correlation(gram: Array, chosen: list[int]) -> tuple[Array, Array]:
    """The uncentred correlations of some columns, and their root mean squares."""
    products = gram[np.ix_(chosen, chosen)]
    squares = np.diag(products)
    size = np.sqrt(np.where(squares > 0, squares, 1))
    return products / np.outer(size, size), size


def combination(gram: Array, independent: list[int], column: int) -> Array | None:
    """The weights on the `independent` columns that make `column`, if there are any."""
    if not independent:
        return None
    correlations, size = correlation(gram, [*independent, column])
    with_column = correlations[:-1, -1]
    weights = np.linalg.solve(correlations[:-1, :-1], with_column)
    explained = weights @ with_column
    if 1 - explained > UNEXPLAINED:
        return None
    weights[np.abs(weights) <= UNEXPLAINED] = 0
    return weights * size[-1] / size[:-1]


def refuse_collinear(
    gram: Array, chosen: list[int], names: list[str], terms: Sequence[Term], sample: Sample
) -> None:
    """Raise if the `chosen` directions are collinear, and name the terms or the level at fault."""
    if not chosen:
        return
    correlations, _ = correlation(gram, chosen)
    values, vectors = np.linalg.eigh(correlations)
    if values[0] > COLLINEAR * max(values[-1], 1):
        return

    # The first eigenvector is the combination that vanishes. Entries this small are no part of it.
    involved = np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)
    at_fault = list(dict.fromkeys(names[chosen[i]] for i in involved))
    for term in terms:
        if not set(at_fault).isdisjoint([term.label, *term.names]):
            _refuse_thin_level(term, sample)

    listed = ", ".join(at_fault[:MOST_LISTED])
    if len(at_fault) > MOST_LISTED:
        listed += ", ..."
    raise InputError(
        f"These terms are collinear, or have too few rows to be told apart: {listed}. Drop one of "
        "them. A smooth already holds its variable's linear trend, so write ps(x) + z + x:z rather "
        "than ps(x) + x*z, and g + ps(x, by=g) for a trend in each group. Centre a variable that "
        "lies far from zero before taking its powers, and merge levels that have almost no rows."
    )


def _refuse_thin_level(term: Term, sample: Sample) -> None:
    """Name a level that has too few rows for the curve or the slopes that the term gives it."""
    if len(term.bases) == 1:
        return
    for basis in term.bases:
        if not isinstance(basis, LevelBasis):
            continue
        # A level needs a row for each of its unpenalised coefficients.
        if term.penalties:
            what = "curve"
            n_needed = term.penalties[0].null_space.shape[1]
        else:
            what = "slope"
            n_needed = 1 + term.size // basis.size

        codes = sample.values[basis.feature]
        counts = np.bincount(codes)
        rarest = counts.argmin()
        if counts[rarest] >= n_needed:
            continue
        level = sample.layout.features[basis.feature].levels[rarest]
        where = in_row(sample.index, int(np.argmax(codes == rarest)))
        rows = "one row" if counts[rarest] == 1 else f"{counts[rarest]} rows"
        raise InputError(
            f"The level {shown(level)} of {basis.feature!r}, seen{where}, has only {rows}. That "
            f"is too few for a {what} of its own. Correct it if it is a typing error, merge it "
            "with another level, or leave it out."
        )
