"""Identifiability: refuse collinear terms, centre the smooths and scale the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, in_blocks, weighted_gram
from qgrowth.errors import InputError, warn
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.messages import in_row, shown
from qgrowth.terms.bases import LevelBasis, NumericBasis
from qgrowth.terms.term import Term, column_slices

# Least eigenvalues of a correlation matrix: one that is refused, and one that is whitened.
COLLINEAR = 1e-13
ILL_CONDITIONED = 1e-5
CELLS_AT_ONCE = 2_000_000
WIDEST_DENSE = 30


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


def identify(
    terms: Sequence[Term], sample: Sample, design: sparse.csr_array, weights: Array
) -> Coordinates:
    """Refuse collinear terms, and choose the solver's coordinates."""
    slices = column_slices(terms)
    free = _free_directions(terms)
    # The last column stands for the constant, to see whether the terms can make it.
    gram, totals = _gram(design, free.matrix, weights), weights @ design
    means, mean_shifts, dropped = [], [], [False] * len(terms)
    independent = list(range(free.n_linear))
    _refuse_collinear(gram, independent, free.names, terms, sample)
    for place in _plain_smooths_first(terms):
        term, constant = terms[place], free.constants.get(place)
        if constant is None:
            continue
        combination, spec = _combination(gram, independent, constant), term.penalties[0].spec
        if combination is None:
            independent.append(constant)
            _warn_of_no_main_effect(spec, terms[:place], dropped)
            continue
        dropped[place] = True
        if spec.center:
            means.append(_mean_row(term, slices[place], design, weights, totals))
            shift = np.zeros(len(free.names))
            shift[independent], shift[constant] = combination, -1
            mean_shifts.append(free.matrix @ shift)
    _refuse_collinear(gram, independent + free.trends, free.names, terms, sample)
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

    matrix: sparse.csr_array
    names: list[str]
    n_linear: int
    constants: dict[int, int]
    trends: list[int]


def _free_directions(terms: Sequence[Term]) -> _Unpenalised:
    names = [name for term in terms if not term.penalties for name in term.names]
    n_linear, constants = len(names), {}
    trends: list[int] = []
    blocks = [sparse.eye_array(n_linear)]
    for place, term in enumerate(terms):
        if not term.penalties:
            continue
        directions, ones = term.penalties[0].null_space, np.ones((term.size, 1))
        share, constant = directions.T @ ones, ones[:, :0]
        if term.kind == "spline" and np.allclose(directions @ share, ones, atol=1e-6):
            constants[place], constant = len(names), ones
            names.append(term.label)
            directions = directions @ np.linalg.svd(share)[0][:, 1:]
        if _shares_its_trend(term, terms):
            directions = directions[:, :0]
        trends += range(len(names), len(names) + directions.shape[1])
        names += [term.label] * directions.shape[1]
        blocks.append(sparse.coo_array(np.hstack([constant, directions])))
    return _Unpenalised(sparse.block_diag(blocks, "csr"), names, n_linear, constants, trends)


def _shares_its_trend(term: Term, terms: Sequence[Term]) -> bool:
    """A smooth may have a trend in common with a richer one: a surface, or a curve for each level.

    That does no harm, since neither is penalised for it.
    """

    def richness(smooth: Term) -> tuple[bool, int, int]:
        return isinstance(smooth.by, LevelBasis), len(smooth.splines), -terms.index(smooth)

    own = {spline.feature for spline in term.splines}
    return any(
        other.penalties[0].spec is not term.penalties[0].spec
        and (isinstance(other.by, LevelBasis) or (len(other.splines) > 1 and other.by is None))
        and not own.isdisjoint(spline.feature for spline in other.splines)
        and richness(other) > richness(term)
        for other in terms
        if other.splines and not isinstance(term.by, NumericBasis)
    )


def _plain_smooths_first(terms: Sequence[Term]) -> list[int]:
    """The terms' positions, so ordered that a plain smooth stands in for a missing intercept."""
    return sorted(range(len(terms)), key=lambda place: terms[place].by is not None)


def _warn_of_no_main_effect(spec: SmoothSpec, earlier: Sequence[Term], dropped: list[bool]) -> None:
    """Once for each ps() call, though it makes a term for each level."""
    warned = any(
        term.penalties and term.penalties[0].spec is spec and not dropped[place]
        for place, term in enumerate(earlier)
    )
    if spec.by is not None and spec.dropc and not warned:
        warn(
            f"{spec.label} has no main effect in the formula, so the smooth carries that "
            f"level itself. Add '+ {spec.by}' to estimate and report it apart."
        )


def _gram(design: sparse.csr_array, directions: sparse.csr_array, weights: Array) -> Array:
    """Mean cross-products of the directions' columns and of a column of ones."""
    size = directions.shape[1]
    gram = np.zeros((size + 1, size + 1))
    for rows in in_blocks(len(weights), CELLS_AT_ONCE // min(len(gram), WIDEST_DENSE)):
        part = design if rows.stop - rows.start >= len(weights) else design[rows]
        # With a curve for each of many levels, nearly all of the columns are zero in any row.
        columns = part @ (directions if size > WIDEST_DENSE else directions.toarray())
        gram[:size, :size] += weighted_gram(columns, weights[rows])
        gram[size, :size] += weights[rows] @ columns
    gram[:size, size], gram[size, size] = gram[size, :size], weights.sum()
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


def _refuse_collinear(
    gram: Array, chosen: list[int], names: list[str], terms: Sequence[Term], sample: Sample
) -> None:
    if not chosen:
        return
    values, vectors = np.linalg.eigh(_correlation(gram, chosen)[0])
    if values[0] > COLLINEAR * max(values[-1], 1):
        return
    involved = np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)
    listed = list(dict.fromkeys(names[chosen[i]] for i in involved))
    for term in terms:
        if term.label in listed or not set(listed).isdisjoint(term.names):
            _refuse_thin_level(term, sample)
    raise InputError(
        f"These terms are collinear, or have too few rows to be told apart: "
        f"{', '.join(listed[:8])}{', ...' if len(listed) > 8 else ''}. Drop one of them. A "
        "smooth already holds its variable's linear trend, so write ps(x) + z + x:z rather than "
        "ps(x) + x*z, and g + ps(x, by=g) for a trend in each group. Centre a variable that lies "
        "far from zero before taking its powers, and merge levels that have almost no rows."
    )


def _refuse_thin_level(term: Term, sample: Sample) -> None:
    """Name a level that has too few rows for the curve or the slopes that the term gives it."""
    for basis in term.bases if len(term.bases) > 1 else ():
        if not isinstance(basis, LevelBasis):
            continue
        codes = sample.values[basis.feature]
        counts = np.bincount(codes)
        own = (
            term.penalties[0].null_space.shape[1] if term.penalties else 1 + term.size // basis.size
        )
        if (count := counts.min()) < own:
            level = sample.layout.features[basis.feature].levels[counts.argmin()]
            where = in_row(sample.index, int(np.argmax(codes == counts.argmin())))
            rows = "one row" if count == 1 else f"{count} rows"
            raise InputError(
                f"The level {shown(level)} of {basis.feature!r}, seen{where}, has only {rows}. "
                "That is too few "
                f"for a {'curve' if term.penalties else 'slope'} of its own. Correct it if it is "
                "a typing error, merge it with another level, or leave it out."
            )


def _mean_row(
    term: Term, columns: slice, design: sparse.csr_array, weights: Array, totals: Array
) -> Array:
    """The row that gives a smooth's mean over the data. `totals` is `weights @ design`."""
    row = np.zeros(design.shape[1])
    if isinstance(term.by, NumericBasis):
        # A varying coefficient counts most where its multiplier is large.
        row[columns] = 1
        totals = (weights * (design @ row)) @ design
    row[columns] = totals[columns]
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
        if term.penalties:
            scale[columns], kept[columns.start] = term.penalties[0].column_scale, not drop
    before = np.concatenate([[0], np.cumsum(kept)]).astype(np.int32)
    numbers = np.arange(before[-1], dtype=np.int32)
    expand = sparse.csr_array((1 / scale[kept], numbers, before), shape=(len(kept), before[-1]))
    if n_linear and np.linalg.eigvalsh(correlation)[0] < ILL_CONDITIONED:
        whiten = np.linalg.inv(np.linalg.cholesky(correlation)).T
        expand = expand @ sparse.block_diag(
            [whiten, sparse.eye_array(before[-1] - n_linear)], "csr"
        )
    return expand, [slice(int(before[s.start]), int(before[s.stop])) for s in slices]
