"""Levels with so few subjects that a resample can lose them, or cannot measure their error."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, in_blocks
from qgrowth.errors import warn
from qgrowth.formula import Values
from qgrowth.inference.covariance import NUMBERS_AT_ONCE
from qgrowth.terms.bases import LevelBasis
from qgrowth.terms.term import Term, design_matrix

# A resample loses a level of k subjects with probability exp(-k) at most.
SAFE_SIZE = 25
# The median of one or two subjects is fitted exactly, which leaves no residual to measure.
FEWEST_FOR_AN_ERROR = 3
# Rounding error, as a share of the numbers that were summed.
ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class RareLevels:
    """The rare levels, and cells of interactions, that have a coefficient with no penalty."""

    rows: list[Array]
    members: sparse.csr_array
    """(levels, subjects): 1 where the subject has a row in the level."""

    @classmethod
    def find(cls, terms: Sequence[Term], values: Values, subjects: Array) -> RareLevels:
        n_subjects = int(subjects.max()) + 1
        rows = []
        for cells in _groupings(terms, values):
            # A subject counts once in a cell, however many rows it has there.
            pairs = np.unique(cells * n_subjects + subjects)
            sizes = np.bincount(pairs // n_subjects)
            rows += [np.flatnonzero(cells == cell) for cell in np.flatnonzero(sizes < SAFE_SIZE)]

        members = [np.unique(subjects[level]) for level in rows]
        starts = np.cumsum([0, *map(len, members)])
        columns = np.concatenate([np.zeros(0, dtype=np.intp), *members])
        entries = np.ones(len(columns)), columns, starts
        return cls(rows, sparse.csr_array(entries, shape=(len(rows), n_subjects)))

    def lost(self, counts: Array) -> Array:
        """Which subjects belong to a level that has none drawn."""
        return self.members.T @ (self.members @ counts == 0) > 0

    def unmeasurable_directions(self, terms: Sequence[Term], values: Values, n_rows: int) -> Array:
        """Changes of the linear coefficients that only a level of one or two subjects would feel.

        Their error cannot be measured. The shape is (linear coefficients, directions).
        """
        thin = np.flatnonzero(np.diff(self.members.indptr) < FEWEST_FOR_AN_ERROR)
        linear = [term for term in terms if term.kind == "linear"]
        if not len(thin) or not linear:
            return np.zeros((0, 0))

        # In coordinates that make the design orthonormal, a level's leverages are singular values.
        design = design_matrix(linear, values, n_rows)
        gram = (design.T @ design).toarray()
        size = np.sqrt(np.diag(gram))
        root = np.linalg.cholesky(gram / np.outer(size, size)).T
        whiten = np.linalg.inv(root) / size[:, None]

        # A leverage of 1 means that no other row sees that direction.
        found = []
        for level in thin:
            own_rows = design[self.rows[level]] @ whiten
            _, leverage, axes = np.linalg.svd(own_rows, full_matrices=False)
            found.append(axes[leverage > 1 - ROUNDING])
        directions = whiten @ np.concatenate(found).T

        effect = np.abs(directions) * size[:, None]
        return directions * (effect > ROUNDING / 10 * effect.max(axis=0))


def depends_on(rows: sparse.csr_array, directions: Array) -> Array:
    """Which combinations of the coefficients move with the unmeasurable `directions`."""
    moves = np.zeros(rows.shape[0], dtype=bool)
    if not directions.size:
        return moves
    linear = rows[:, : len(directions)]
    for block in in_blocks(len(moves), NUMBERS_AT_ONCE // directions.shape[1]):
        part = linear[block]
        rounding = ROUNDING * (abs(part) @ np.abs(directions))
        moves[block] = (np.abs(part @ directions) > rounding).any(axis=1)
    return moves


def warn_of_unmeasurable(unmeasurable: Array, what: str) -> None:
    if unmeasurable.any():
        warn(
            f"{unmeasurable.sum()} of {len(unmeasurable)} {what} rest on a level with fewer than "
            f"{FEWEST_FOR_AN_ERROR} independent rows or clusters, so their uncertainty is unknown "
            "and given as NaN. Merge rare levels, or penalise them with ps(C(...))."
        )


def _groupings(terms: Sequence[Term], values: Values) -> Iterator[Array]:
    """Codes of each row's cell, for every factor, interaction and two-valued linear column."""
    factors: list[tuple[str, ...]] = []
    numeric: list[str] = []
    for term in terms:
        if term.kind in ("linear", "spline"):
            factors.append(tuple(b.feature for b in term.bases if isinstance(b, LevelBasis)))
        if term.kind == "linear":
            numeric += [b.feature for b in term.bases if not isinstance(b, LevelBasis)]

    for features in dict.fromkeys(filter(None, factors)):
        cells = np.zeros(len(values[features[0]]), dtype=np.int64)
        for feature in features:
            codes = values[feature]
            _, cells = np.unique(cells * (codes.max() + 1) + codes, return_inverse=True)
        yield cells

    for feature in dict.fromkeys(numeric):
        for column in values[feature].T:
            low = column == column.min()
            high = column == column.max()
            if not low.all() and (low | high).all():
                yield low.astype(np.int64)
