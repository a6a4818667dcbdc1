"""Identifiability: refuse collinear terms, centre the smooths and scale the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.errors import warn
from qgrowth.formula import Sample, SmoothSpec
from qgrowth.program.collinear import Unpenalised, combination, correlation, refuse_collinear
from qgrowth.terms.bases import NumericBasis
from qgrowth.terms.term import Term, column_slices

# Linear columns are whitened if their correlations have an eigenvalue below this. The solver would
# otherwise lose half of its digits to them.
ILL_CONDITIONED = 1e-5


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map from the solver's coefficients to the terms'.

    A smooth whose constant other terms already hold is solved with its first coefficient at
    zero. It is then centred, and those terms take up its mean.
    """

    expand: sparse.csr_array
    """(terms' coefficients, solver's coefficients)"""
    columns: list[slice]
    """Each term's columns among the solver's."""
    dropped: list[bool]
    """For each term: whether its first coefficient is held at zero."""
    own_constants: set[int]
    """The smooths that hold their constant themselves."""
    means: Array
    """(centred smooths, terms' coefficients): each smooth's mean."""
    mean_shifts: Array
    """(terms' coefficients, centred smooths): moves one unit of that mean to the other terms."""
    has_constant: bool

    def to_terms(self, solved: Array) -> Array:
        """Both with one column for each curve."""
        coefs = self.expand @ solved
        return coefs + self.mean_shifts @ (self.means @ coefs)

    def to_terms_matrix(self) -> sparse.csr_array:
        """`to_terms` as a matrix."""
        means = sparse.csr_array(self.means) @ self.expand
        return self.expand + sparse.csr_array(self.mean_shifts) @ means


def identify(
    terms: Sequence[Term], sample: Sample, design: sparse.csr_array, weights: Array
) -> Coordinates:
    """Refuse collinear terms, and choose the solver's coordinates."""
    slices = column_slices(terms)
    free = Unpenalised.of(terms)
    gram = free.gram(design, weights)
    totals = weights @ design

    # The linear terms must be independent of each other.
    independent = list(range(free.n_linear))
    refuse_collinear(gram, independent, free.names, terms, sample)

    # A smooth keeps its constant only if the terms before it cannot make that.
    dropped = [False] * len(terms)
    means = []
    mean_shifts = []
    for place in _plain_smooths_first(terms):
        if place not in free.constants:
            continue
        term = terms[place]
        spec = term.penalties[0].spec
        constant = free.constants[place]
        makes_constant = combination(gram, independent, constant)
        if makes_constant is None:
            independent.append(constant)
            _warn_of_no_main_effect(spec, terms[:place], dropped)
            continue
        dropped[place] = True
        if spec.center:
            # Adding those terms and taking the constant away leaves the curve as it is.
            shift = np.zeros(len(free.names))
            shift[independent] = makes_constant
            shift[constant] = -1
            mean_shifts.append(free.matrix @ shift)
            means.append(_mean_row(term, slices[place], design, weights, totals))

    # No penalty holds a smooth's trend either, so the data must tell those apart too.
    refuse_collinear(gram, independent + free.trends, free.names, terms, sample)

    linear_gram = gram[: free.n_linear, : free.n_linear]
    expand, columns = _expansion(terms, slices, dropped, linear_gram)
    shape = (len(means), design.shape[1])
    column_of_ones = len(gram) - 1
    return Coordinates(
        expand=expand,
        columns=columns,
        dropped=dropped,
        own_constants={place for place in free.constants if not dropped[place]},
        means=np.reshape(means, shape),
        mean_shifts=np.reshape(mean_shifts, shape).T,
        has_constant=combination(gram, independent, column_of_ones) is not None,
    )


def _plain_smooths_first(terms: Sequence[Term]) -> list[int]:
    """The terms' positions, so ordered that a plain smooth stands in for a missing intercept."""
    return sorted(range(len(terms)), key=lambda place: terms[place].by is not None)


def _warn_of_no_main_effect(spec: SmoothSpec, earlier: Sequence[Term], dropped: list[bool]) -> None:
    """Once for each ps() call, though it makes a term for each level."""
    if spec.by is None or not spec.dropc:
        return
    for place, term in enumerate(earlier):
        if term.penalties and term.penalties[0].spec is spec and not dropped[place]:
            return
    warn(
        f"{spec.label} has no main effect in the formula, so the smooth carries that "
        f"level itself. Add '+ {spec.by}' to estimate and report it apart."
    )


def _mean_row(
    term: Term, columns: slice, design: sparse.csr_array, weights: Array, totals: Array
) -> Array:
    """The row that gives a smooth's mean over the data. `totals` is `weights @ design`."""
    if isinstance(term.by, NumericBasis):
        # A varying coefficient counts most where its multiplier is large. The splines add up to 1,
        # so the term's columns add up to that multiplier.
        in_term = np.zeros(design.shape[1])
        in_term[columns] = 1
        multiplier = design @ in_term
        totals = (weights * multiplier) @ design
    row = np.zeros(design.shape[1])
    row[columns] = totals[columns]
    return row / row.sum()


def _expansion(
    terms: Sequence[Term], slices: list[slice], dropped: list[bool], linear_gram: Array
) -> tuple[sparse.csr_array, list[slice]]:
    """`Coordinates.expand` and `Coordinates.columns`."""
    n_columns = slices[-1].stop
    n_linear = len(linear_gram)
    correlations, linear_size = correlation(linear_gram, list(range(n_linear)))

    # Each column is scaled to a size near 1, and a dropped constant takes a column away.
    scale = np.ones(n_columns)
    scale[:n_linear] = linear_size
    kept = np.ones(n_columns, dtype=bool)
    for term, columns, is_dropped in zip(terms, slices, dropped, strict=True):
        if term.penalties:
            scale[columns] = term.penalties[0].column_scale
            kept[columns.start] = not is_dropped

    # The matrix has one entry in each kept row.
    n_kept_before = np.append(0, np.cumsum(kept)).astype(np.int32)
    n_kept = int(n_kept_before[-1])
    solver_columns = np.arange(n_kept, dtype=np.int32)
    expand = sparse.csr_array(
        (1 / scale[kept], solver_columns, n_kept_before), shape=(n_columns, n_kept)
    )

    if n_linear and np.linalg.eigvalsh(correlations)[0] < ILL_CONDITIONED:
        whiten = np.linalg.inv(np.linalg.cholesky(correlations)).T
        others = sparse.eye_array(n_kept - n_linear)
        expand = expand @ sparse.block_diag([whiten, others], "csr")

    solver_slices = []
    for columns in slices:
        start = int(n_kept_before[columns.start])
        stop = int(n_kept_before[columns.stop])
        solver_slices.append(slice(start, stop))
    return expand, solver_slices
