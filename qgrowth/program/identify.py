"""Identifiability: refuse collinear terms, centre the smooths and scale the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, in_blocks, weighted_gram
from qgrowth.errors import InputError, warn
from qgrowth.formula import SmoothSpec
from qgrowth.terms.bases import LevelBasis
from qgrowth.terms.term import Term, column_slices

# Least eigenvalues of a correlation matrix: one that is refused, and one that is whitened.
COLLINEAR = 1e-13
ILL_CONDITIONED = 1e-5
CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map from the solver's coefficients to the terms'.

    A smooth whose constant other terms already carry is solved with its first coefficient at
    zero. It is then centred, and those terms take up its mean.
    """

    expand: sparse.csr_array
    """(terms' coefficients, solver's coefficients)"""
    columns: list[slice]
    """Each term's columns among the solver's."""
    dropped: list[bool]
    own_constants: set[int]
    """The smooths that carry their constant themselves."""
    means: Array
    """(centred smooths, terms' coefficients): each smooth's mean."""
    mean_shifts: Array
    """(terms' coefficients, centred smooths): moves one unit of that mean to the other terms."""
    has_constant: bool

    def to_terms(self, solved: Array) -> Array:
        """Both with one column for each curve."""
        coefs = self.expand @ solved
        return coefs + self.mean_shifts @ (self.means @ coefs)


def identify(terms: Sequence[Term], design: sparse.csr_array, weights: Array) -> Coordinates:
    """Refuse collinear terms, and choose the solver's coordinates."""
    slices = column_slices(terms)
    free = _free_directions(terms, slices)
    # The last column stands for the constant, to see whether the terms can make it.
    gram = _gram(design, free.matrix, weights)
    means, mean_shifts, dropped = [], [], [False] * len(terms)
    independent = list(range(free.n_linear))
    _refuse_collinear(gram, independent, free.names)
    for place in _plain_smooths_first(terms):
        term, constant = terms[place], free.constants.get(place)
        if constant is None:
            continue
        combination = _combination(gram, independent, constant)
        assert term.penalty is not None
        spec = term.penalty.spec
        if combination is None:
            independent.append(constant)
            _warn_of_no_main_effect(spec, terms[:place], dropped)
            continue
        dropped[place] = True
        if spec.center:
            means.append(_mean_row(term, slices[place], design, weights))
            mean_shifts.append(free.matrix[:, independent] @ combination - free.matrix[:, constant])
    _refuse_collinear(gram, independent + free.trends, free.names)
    expand, columns = _expansion(terms, slices, dropped, gram[: free.n_linear, : free.n_linear])
    shape = len(means), design.shape[1]
    has_constant = _combination(gram, independent, len(gram) - 1) is not None
    return Coordinates(
        expand,
        columns,
        dropped,
        {place for place in free.constants if not dropped[place]},
        np.reshape(means, shape),
        np.reshape(mean_shifts, shape).T,
        has_constant,
    )


@dataclass
class _Unpenalised:
    """Unpenalised directions as columns of `matrix`: linear ones, smooths' constants, trends."""

    matrix: Array
    names: list[str]
    n_linear: int
    constants: dict[int, int]
    trends: list[int]


def _free_directions(terms: Sequence[Term], slices: list[slice]) -> _Unpenalised:
    names = [name for term in terms if term.penalty is None for name in term.names]
    free = _Unpenalised(np.empty(0), names, len(names), {}, [])
    blocks = [(slice(0, len(names)), np.eye(len(names)))]
    by_level = {term.bases[0].feature for term in terms if _is_by_level(term)}
    for place, term in enumerate(terms):
        if term.penalty is None:
            continue
        directions, ones = term.penalty.null_space, np.ones((term.size, 1))
        share = directions.T @ ones
        if term.kind == "spline" and np.allclose(directions @ share, ones, atol=1e-6):
            free.constants[place] = len(names)
            names.append(term.label)
            blocks.append((slices[place], ones))
            directions = directions @ np.linalg.svd(share)[0][:, 1:]
        # A common curve beside a curve for each level shares its trend with them, harmlessly.
        if len(term.bases) == 1 and term.bases[0].feature in by_level:
            continue
        free.trends += range(len(names), len(names) + directions.shape[1])
        names += [term.label] * directions.shape[1]
        blocks.append((slices[place], directions))
    free.matrix, first = np.zeros((slices[-1].stop, len(names))), 0
    for rows, block in blocks:
        free.matrix[rows, first : first + block.shape[1]] = block
        first += block.shape[1]
    return free


def _is_by_level(term: Term) -> bool:
    return term.kind == "spline" and isinstance(term.bases[-1], LevelBasis)


def _plain_smooths_first(terms: Sequence[Term]) -> list[int]:
    """The terms' positions, so ordered that a plain smooth stands in for a missing intercept."""
    return sorted(range(len(terms)), key=lambda place: len(terms[place].bases))


def _warn_of_no_main_effect(spec: SmoothSpec, earlier: Sequence[Term], dropped: list[bool]) -> None:
    """Once for each ps() call, though it makes a term for each level."""
    warned = any(
        term.penalty and term.penalty.spec is spec and not dropped[place]
        for place, term in enumerate(earlier)
    )
    if spec.by is not None and spec.dropc and not warned:
        warn(
            f"{spec.label} has no main effect in the formula, so the smooth carries that "
            f"level itself. Add '+ {spec.by}' to estimate and report it apart."
        )


def _gram(design: sparse.csr_array, directions: Array, weights: Array) -> Array:
    """Mean cross-products of the directions' columns and of a column of ones."""
    gram = np.zeros((directions.shape[1] + 1,) * 2)
    blocks = in_blocks(len(weights), CELLS_AT_ONCE // len(gram))
    for rows in blocks:
        part = design if len(blocks) == 1 else design[rows]
        columns = np.column_stack([part @ directions, np.ones(part.shape[0])])
        gram += weighted_gram(columns, weights[rows])
    return gram / weights.sum()


def _correlation(gram: Array, chosen: list[int]) -> tuple[Array, Array]:
    part = gram[np.ix_(chosen, chosen)]
    size = np.sqrt(np.where(np.diag(part) > 0, np.diag(part), 1))
    return part / np.outer(size, size), size


def _combination(gram: Array, independent: list[int], column: int) -> Array | None:
    """The weights on the `independent` columns that make `column`, if there are any."""
    if not independent:
        return None
    correlation, size = _correlation(gram, [*independent, column])
    weights = np.linalg.solve(correlation[:-1, :-1], correlation[:-1, -1])
    if 1 - weights @ correlation[:-1, -1] > 1e-9:
        return None
    return np.where(np.abs(weights) > 1e-9, weights, 0) * size[-1] / size[:-1]


def _refuse_collinear(gram: Array, chosen: list[int], names: list[str]) -> None:
    if not chosen:
        return
    values, vectors = np.linalg.eigh(_correlation(gram, chosen)[0])
    if values[0] > COLLINEAR * max(values[-1], 1):
        return
    involved = np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)
    listed = list(dict.fromkeys(names[chosen[i]] for i in involved))
    raise InputError(
        f"These terms are collinear, or have too few rows to be told apart: "
        f"{', '.join(listed[:8])}{', ...' if len(listed) > 8 else ''}. Drop one of them. A "
        "smooth already holds its variable's linear trend, so write ps(x) + z + x:z rather than "
        "ps(x) + x*z, and g + ps(x, by=g) for a trend in each group. Centre a variable that lies "
        "far from zero before taking its powers, and merge levels that have almost no rows."
    )


def _mean_row(term: Term, columns: slice, design: sparse.csr_array, weights: Array) -> Array:
    """The row that gives a smooth's mean over the data from the coefficients."""
    row = np.zeros(design.shape[1])
    if len(term.bases) > 1 and not _is_by_level(term):
        # A varying coefficient counts most where its multiplier is large.
        row[columns] = 1
        weights = weights * (design @ row)
    row[columns] = (weights @ design)[columns]
    return row / row.sum()


def _expansion(
    terms: Sequence[Term], slices: list[slice], dropped: list[bool], linear_gram: Array
) -> tuple[sparse.csr_array, list[slice]]:
    """`Coordinates.expand` and `Coordinates.columns`."""
    n_linear = len(linear_gram)
    correlation, size = _correlation(linear_gram, list(range(n_linear)))
    scale, kept = np.ones(slices[-1].stop), np.ones(slices[-1].stop, dtype=bool)
    scale[:n_linear] = size
    for term, columns, drop in zip(terms, slices, dropped, strict=True):
        if term.penalty is not None:
            scale[columns], kept[columns.start] = term.penalty.column_scale, not drop
    before = np.concatenate([[0], np.cumsum(kept)]).astype(np.int32)
    numbers = np.arange(before[-1], dtype=np.int32)
    expand = sparse.csr_array((1 / scale[kept], numbers, before), shape=(len(kept), before[-1]))
    if n_linear and np.linalg.eigvalsh(correlation)[0] < ILL_CONDITIONED:
        whiten = np.linalg.inv(np.linalg.cholesky(correlation)).T
        expand = expand @ sparse.block_diag(
            [whiten, sparse.eye_array(before[-1] - n_linear)], "csr"
        )
    return expand, [slice(int(before[s.start]), int(before[s.stop])) for s in slices]
