"""Equivalent degrees of freedom of each penalised term (Muggeo et al. 2021, section 3.3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from qgrowth.arrays import Array, dense, solve_definite, sparse_gram, weighted_gram
from qgrowth.program.program import Program, Solution
from qgrowth.smoothing.density import NEAR_ZERO, Window
from qgrowth.smoothing.levels import level_columns, needless_effects
from qgrowth.smoothing.matrices import WIDEST_DENSE
from qgrowth.solver.banded import leverages, ranks
from qgrowth.solver.schur import ArrowInverse, diagonal_block

# This much of the data makes a penalty invertible, and so stands in for its generalised inverse.
FAINT = 1e-3
# Constraints on slopes are found by differences, which leave errors of about 1e-10 in their rows.
RANK_TOLERANCE = 1e-7
# The rows of penalties and shapes are exact but for rounding, so their rank is judged more finely.
EXACT_RANK_TOLERANCE = 1e-9
# A ridge on X'WX that outweighs its rounding errors, and a floor for a column of zeros.
RELATIVE_RIDGE = 1e-10
ABSOLUTE_RIDGE = 1e-30
# Far below any degree of freedom that is reported; it keeps a divisor above zero.
TINY_EDF = 1e-9


@dataclass(frozen=True, eq=False)
class Edf:
    """The degrees of freedom of some curves."""

    terms: Array
    """(programs, blocks): those of each penalised term, less a smooth's constant."""
    unpenalised: Array
    """For each program: those of the linear terms and the smooths' constants."""

    @property
    def total(self) -> Array:
        return self.unpenalised + self.terms.sum(axis=1)


def edf_of(program: Program, solution: Solution, definition: str) -> Edf:
    """The degrees of freedom, by the `definition` "count" or "trace".

    A squared penalty sets no difference to zero, so it takes a trace under either definition.
    """
    active = program.active_rows(solution)
    squared = np.array([block.squared for block in program.blocks], dtype=bool)
    row_weights = None
    if definition == "trace":
        row_weights = reweighting(program, solution)
    elif squared.any():
        row_weights = expected_curvature(program, solution)

    # Each term's own penalty and shapes come first.
    terms = count_edf(program, solution, active)
    if row_weights is not None:
        shares = column_shares(program, solution, row_weights, _without_user(program, active))
        for k in np.flatnonzero(squared | (definition == "trace")):
            terms[:, k] = shares[:, program.blocks[k].columns].sum(axis=1)
    terms = np.maximum(terms - [block.own_constant for block in program.blocks], 0)

    # The user's constraints may span several terms, and take what freedom is left in them.
    lost = _lost_to_user(program, active)
    if row_weights is not None and lost.any():
        # A penalised direction is worth less than a whole degree of freedom.
        fall = (shares - column_shares(program, solution, row_weights, active)).sum(axis=1)
        lost *= (fall / np.maximum(lost.sum(axis=1), 1))[:, None]
    terms = np.maximum(terms - lost[:, :-1], 0)
    unpenalised = _n_unpenalised(program) - lost[:, -1]
    return Edf(_shared_by_directions(program, solution, terms), unpenalised)


def edf_left_by_restrictions(program: Program, binding: Array) -> Edf:
    """The degrees of freedom that would be left without penalties, given the rows `binding`."""
    active = np.pad(binding, ((0, 0), (program.n_penalty_rows, 0)))
    lost = _lost_to_user(program, active)
    terms = np.empty((len(active), len(program.blocks)))
    for k, block in enumerate(program.blocks):
        shapes = dense(program.restrictions.rows[block.shape_rows][:, block.columns])
        fixed = [_row_rank(shapes[own[block.shape_rows]]) for own in binding]
        free = block.n_columns - block.own_constant - np.array(fixed) - lost[:, k]
        terms[:, k] = np.maximum(free, 0) / block.directions
    return Edf(terms, _n_unpenalised(program) - lost[:, -1])


def _row_rank(rows: Array) -> int:
    if not rows.size:
        return 0
    singular_values = linalg.svdvals(rows)
    return int(np.count_nonzero(singular_values > RANK_TOLERANCE))


def least_edf(program: Program) -> float:
    """The degrees of freedom that no `lam` takes away."""
    return _n_unpenalised(program) + sum(block.least_edf for block in program.blocks)


def _n_unpenalised(program: Program) -> float:
    penalised = sum((b.n_columns - b.own_constant) / b.directions for b in program.blocks)
    return program.n_coefs - penalised


def _without_user(program: Program, active: Array) -> Array:
    active = active.copy()
    active[:, program.restricted_rows][:, program.restrictions.user_rows] = False
    return active


def _lost_to_user(program: Program, active: Array) -> Array:
    """The directions that the user's constraints fix: (programs, blocks and then the rest).

    Each term in turn is charged for those that its own free directions could have met.
    """
    lost = np.zeros((len(active), len(program.blocks) + 1))
    of_terms = _without_user(program, active)
    of_user = active & ~of_terms
    for i in np.flatnonzero(of_user.any(axis=1)):
        binding = sparse.csr_array(program.augmented[of_user[i]])
        held = sparse.csr_array(program.augmented[of_terms[i]])
        reached = np.zeros((binding.shape[0], 0))
        rank = 0
        places = [(term, program.blocks[term.start].columns) for term in program.blocks_by_term]
        for place, columns in [*places, (slice(-1, None), slice(None))]:
            free = _on_free_directions(binding[:, columns], held[:, columns])
            reached = np.hstack([reached, free])
            larger_rank = _row_rank(reached)
            lost[i, place] = larger_rank - rank
            rank = larger_rank
    return lost


def _on_free_directions(rows: sparse.csr_array, held: sparse.csr_array) -> Array:
    """The `rows`, applied to a basis of the directions that the rows `held` leave free."""
    # Of a term with thousands of levels, only the few that the rows read can matter.
    _, linked = connected_components(abs(held).T @ abs(held), directed=False)
    columns = np.flatnonzero(np.isin(linked, linked[rows.indices]))
    held = held[:, columns]
    held = held[np.diff(held.indptr) > 0].toarray()
    if not held.size:
        return rows[:, columns].toarray()
    held /= np.linalg.norm(held, axis=1, keepdims=True)
    return rows[:, columns] @ linalg.null_space(held, RANK_TOLERANCE / 100)


def _shared_by_directions(program: Program, solution: Solution, edf: Array) -> Array:
    """Each block of a surface comes with the edf of the whole, and leaves with its own part.

    The penalised ones go to each penalty S in proportion to tr(S (P^- - (X'WX + P)^-1)), the
    rule for overlapping penalties in the Fellner-Schall iteration.
    """
    surfaces = [term for term in program.blocks_by_term if term.stop - term.start > 1]
    if not surfaces:
        return edf
    curvature = augmented_curvature(program, solution)
    used = np.asarray(curvature.any(axis=0))
    used[program.penalty_rows] = True
    curvature = curvature[:, used]
    weights = expected_curvature(program, solution)
    for term in surfaces:
        blocks = program.blocks[term]
        design = program.design[:, blocks[0].columns]
        rows = sparse.csr_array(program.augmented[used][:, blocks[0].columns])
        # If another term holds the surface's constant, that is one more column, without a penalty.
        n_added = int(not blocks[0].own_constant)
        if n_added:
            covered = abs(design).sum(axis=1) > 0
            design = sparse.hstack([design, sparse.csr_array(covered[:, None])], format="csr")
            rows.resize(rows.shape[0], design.shape[1])
        for i in range(len(edf)):
            root = _root_of_data(design, weights[i])
            penalty = sparse.diags_array(np.sqrt(curvature[i])) @ rows
            in_prior = leverages(penalty, FAINT * root, n_added)
            in_posterior = leverages(penalty, root, n_added)
            by_row = in_prior - in_posterior
            # Where neither direction has any freedom, they share equally.
            by_block = np.array([by_row[block.rows].sum() for block in blocks])
            parts = np.maximum(by_block, 0) + TINY_EDF

            whole = edf[i, term.start]
            unpenalised = min(whole / len(blocks), blocks[0].least_edf)
            penalised = whole - unpenalised * len(blocks)
            edf[i, term] = unpenalised + penalised * parts / parts.sum()
    return edf


def _root_of_data(design: sparse.csr_array, weights: Array) -> sparse.csr_array:
    """A triangular R with R'R = X'WX, which has the band of that matrix."""
    gram = weighted_gram(design, weights)
    # A surface can have more splines than rows. The ridge keeps the matrix definite.
    gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + RELATIVE_RIDGE) + ABSOLUTE_RIDGE
    return sparse.csr_array(linalg.cholesky(gram, check_finite=False))


def count_edf(program: Program, solution: Solution, active: Array) -> Array:
    """Non-zero differences plus unpenalised directions, less the shapes that bind."""
    edf = np.empty((len(active), len(program.blocks)))
    for term in program.blocks_by_term:
        first = program.blocks[term.start]
        last = program.blocks[term.stop - 1]
        penalty_rows = np.arange(first.rows.start, last.rows.stop)
        shape_rows = program.n_penalty_rows + np.arange(
            first.shape_rows.start, last.shape_rows.stop
        )

        at_zero = active[:, penalty_rows]
        columns = level_columns(program, first) if first is last else None
        if columns is not None:
            at_zero |= needless_effects(program, solution, first, columns)
        n_fixed = at_zero.sum(axis=1)

        # Rows that may repeat each other fix only as many directions as their rank.
        binding = active[:, shape_rows]
        redundant = len(penalty_rows) != first.n_columns - first.null_dimension
        by_rank = binding.any(axis=1) | redundant
        if by_rank.any():
            rows = program.augmented[np.append(penalty_rows, shape_rows)][:, first.columns]
            fixed = np.hstack([at_zero, binding])[by_rank]
            n_fixed[by_rank] = ranks(rows, fixed, tolerance=EXACT_RANK_TOLERANCE)
        edf[:, term] = (first.n_columns - n_fixed)[:, None]
    return edf


def reweighting(program: Program, solution: Solution) -> Array:
    """Weights that make weighted squares equal the check loss at the fit: (programs, rows)."""
    residual = program.residuals(solution.coefs)
    tau = solution.batch.tau[:, None]
    slope = np.where(residual < 0, 1 - tau, tau)
    slope = np.where(np.abs(residual) > NEAR_ZERO, slope, 0.5)
    return program.informative_weights(solution) * slope / np.maximum(np.abs(residual), NEAR_ZERO)


def expected_curvature(program: Program, solution: Solution) -> Array:
    """Each row's weight times the density of the response at the curve: (programs, rows)."""
    distances = np.abs(program.residuals(solution.coefs))
    weights = program.informative_weights(solution)
    density = np.full(len(weights), 1 / NEAR_ZERO)
    for i, tau in enumerate(solution.batch.tau.tolist()):
        # Interpolated rows say nothing of the spread, so they are left out.
        off_curve = (distances[i] > NEAR_ZERO) & (weights[i] > 0)
        if off_curve.any():
            window = Window.around(distances[i, off_curve], weights[i, off_curve], tau)
            density[i] = window.density * weights[i, off_curve].sum() / weights[i].sum()
    return weights * density[:, None]


def augmented_curvature(program: Program, solution: Solution, active: Array | None = None) -> Array:
    """The diagonal of V in P = D'VD, the quadratic approximation of penalties and restrictions.

    Of the restrictions, those count that are `active`: by default all that bind.
    """
    if active is None:
        active = program.active_rows(solution)
    row_lam = program.row_lam(solution)
    size = np.maximum(np.abs(program.differences(solution)), NEAR_ZERO)
    # A parabola touches each absolute penalty. At zero it is as stiff as a restriction at most.
    stiffest = NEAR_ZERO**-1.5
    absolute = np.minimum(row_lam, stiffest * NEAR_ZERO) / (2 * size)
    curvature = stiffest * active
    curvature[:, program.penalty_rows] = np.where(program.squared_rows, row_lam, absolute)
    return curvature


def column_shares(program: Program, solution: Solution, row_weights: Array, active: Array) -> Array:
    """Each coefficient's share of the trace of (X'WX + P)^-1 X'WX: (programs, coefficients)."""
    curvature = augmented_curvature(program, solution, active)
    # A restriction that binds need only outweigh the rows. More would cost digits.
    restricted = curvature[:, program.restricted_rows]
    np.minimum(restricted, row_weights.sum(axis=1, keepdims=True) / FAINT, out=restricted)
    used = np.asarray(curvature.any(axis=0))
    augmented = program.augmented[used]
    shares = np.empty((len(curvature), program.n_coefs))
    for i, (weights, own) in enumerate(zip(row_weights, curvature[:, used], strict=True)):
        if program.n_coefs > WIDEST_DENSE:
            shares[i] = _sparse_shares(program.design, weights, augmented, own)
        else:
            data = weighted_gram(program.compact_design, weights)
            shares[i] = np.diag(solve_definite(data + weighted_gram(augmented, own), data))
    return shares


def _sparse_shares(
    design: sparse.csr_array, weights: Array, augmented: sparse.csr_array | Array, curvature: Array
) -> Array:
    """The diagonal of (X'WX + P)^-1 X'WX for a wide design, by a Schur complement."""
    augmented = sparse.csr_array(augmented)
    data = sparse_gram(design, weights)
    penalty = sparse_gram(augmented, curvature)
    # A column that a heavy penalty ties to others would lose its digits as a pivot.
    block = diagonal_block(sparse.vstack([design, augmented], "csr"), np.diff(penalty.indptr) == 1)
    inverse = ArrowInverse.of(data + penalty, block)
    through_core = (inverse.basis @ inverse.core) * (penalty @ inverse.basis)
    return 1 - inverse.diagonal * penalty.diagonal() - through_core.sum(axis=1)
