"""The user's constraints, from the terms' coefficients to the solver's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.formula import Values
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.constraints import Affine, CurveConstraints, UserConstraints, impossible

# An entry this small, against the numbers that were added to make it, is rounding error.
# Slopes are found by differences, which leave errors of about 1e-10.
CANCELLED = 1e-9


@dataclass(frozen=True, eq=False)
class StatedConstraints:
    """The constraints of each tau, on the terms' coefficients in the units of y."""

    tau: Array
    curves: tuple[CurveConstraints, ...]
    pinned: Values | None
    """The features of the rows at which a curve's height is held, rather than its shape."""

    def imposed_on(self, model: StandardisedModel) -> StandardisedModel:
        """The model with these constraints among the rows of its program."""
        if not any(curve.affine or curve.convex for curve in self.curves):
            return model
        to_terms = _to_terms(model)
        standardised = [
            _standardised_curve(curve, model, to_terms, tau)
            for tau, curve in zip(self.tau.tolist(), self.curves, strict=True)
        ]
        constraints = UserConstraints(self.tau, standardised, width=to_terms.shape[1])
        return replace(model, program=model.program.with_constraints(constraints))


def _to_terms(model: StandardisedModel) -> sparse.csr_array:
    """The matrix from the solver's columns to the terms' coefficients, in the units of y."""
    matrix = model.y_unit * model.coordinates.to_terms_matrix()
    # The auxiliary variables, which come last, are no part of any term.
    matrix.resize(matrix.shape[0], model.program.solver.matrix.shape[1])
    return matrix


def _at_centre(rows: sparse.csr_array, model: StandardisedModel) -> Array:
    """What the rows give when the solver's coefficients are zero."""
    on_intercept = rows[:, [0]].toarray()[:, 0]
    return model.y_centre * on_intercept


def _standardised_curve(
    curve: CurveConstraints, model: StandardisedModel, to_terms: sparse.csr_array, tau: float
) -> CurveConstraints:
    """One curve's constraints on the solver's coefficients."""
    affine = [_standardised(constraint, model, to_terms, tau) for constraint in curve.affine]
    convex = curve.convex
    if convex is not None:
        offset = convex.offset + _at_centre(convex.rows, model)
        convex = replace(convex, rows=convex.rows @ to_terms, offset=offset)
    return replace(curve, affine=tuple(affine), convex=convex)


def _standardised(
    constraint: Affine, model: StandardisedModel, to_terms: sparse.csr_array, tau: float
) -> Affine:
    """One constraint on the solver's coefficients, with rows of length 1."""
    sizes = abs(constraint.rows) @ abs(to_terms)
    rows = without_rounding(constraint.rows @ to_terms, sizes)
    targets = constraint.targets - _at_centre(constraint.rows, model)
    lengths = np.sqrt((rows * rows).sum(axis=1))

    # Whatever the curve is, a row of zeros or an infinite target always holds or never does.
    is_trivial = (lengths == 0) | np.isinf(targets)
    shortfall = targets[is_trivial]
    if constraint.equal:
        shortfall = np.abs(shortfall)
    if (shortfall > CANCELLED * model.y_unit).any():
        raise impossible(tau, constraint.name)

    kept = ~is_trivial
    rows = sparse.diags_array(1 / lengths[kept]) @ rows[kept]
    rows.sort_indices()
    return replace(constraint, rows=rows, targets=targets[kept] / lengths[kept])


def without_rounding(rows: sparse.csr_array, sizes: sparse.csr_array) -> sparse.csr_array:
    """Drop the entries that are only what rounding left of terms of these `sizes`."""
    is_real = abs(rows) > CANCELLED * sizes
    return rows.multiply(is_real).tocsr()
