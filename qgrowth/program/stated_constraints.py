"""The user's constraints, from the terms' coefficients to the solver's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, in_blocks
from qgrowth.formula import Values
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.constraints import Affine, CurveConstraints, UserConstraints, impossible

# An entry this small, against the numbers that were added to make it, is rounding error.
CANCELLED = 1e-9


@dataclass(frozen=True, eq=False)
class StatedConstraints:
    """The constraints of each tau, on the terms' coefficients in the units of y."""

    tau: Array
    curves: tuple[CurveConstraints, ...]
    pinned: Values | None
    """The features of the rows at which a curve's height is held, rather than its shape."""

    def imposed_on(self, model: StandardisedModel) -> StandardisedModel:
        if not any(curve.affine or curve.convex for curve in self.curves):
            return model
        to_terms, curves = _to_terms(model), []
        for tau, curve in zip(self.tau.tolist(), self.curves, strict=True):
            affine = tuple(_standardised(own, model, to_terms, tau) for own in curve.affine)
            if (convex := curve.convex) is not None:
                offset = convex.offset + _at_centre(convex.rows, model)
                convex = replace(convex, rows=convex.rows @ to_terms, offset=offset)
            curves.append(replace(curve, affine=affine, convex=convex))
        constraints = UserConstraints(self.tau, curves, to_terms.shape[1])
        return replace(model, program=model.program.with_constraints(constraints))


def _to_terms(model: StandardisedModel) -> sparse.csr_array:
    """The matrix from the solver's columns to the terms' coefficients, in the units of y."""
    program = model.program
    identity = sparse.eye_array(program.n_coefs, program.solver.matrix.shape[1], format="csc")
    blocks = (identity[:, some].toarray() for some in in_blocks(identity.shape[1], 256))
    parts = [sparse.csr_array(model.coordinates.to_terms(block)) for block in blocks]
    return model.y_unit * sparse.hstack(parts, format="csr")


def _at_centre(rows: sparse.csr_array, model: StandardisedModel) -> Array:
    """What the rows give when the solver's coefficients are zero."""
    return model.y_centre * rows[:, [0]].toarray()[:, 0]


def _standardised(
    own: Affine, model: StandardisedModel, to_terms: sparse.csr_array, tau: float
) -> Affine:
    """In the solver's coefficients, with rows of length 1."""
    rows = without_rounding(own.rows @ to_terms, abs(own.rows) @ abs(to_terms))
    targets, lengths = own.targets - _at_centre(own.rows, model), np.sqrt((rows * rows).sum(axis=1))
    # Whatever the curve is, a row of zeros or an infinite target always holds or never does.
    settled = (lengths == 0) | np.isinf(targets)
    if ((np.abs(targets) if own.equal else targets)[settled] > CANCELLED * model.y_unit).any():
        raise impossible(tau, own.name)
    rows = sparse.diags_array(1 / lengths[~settled]) @ rows[~settled]
    rows.sort_indices()
    return replace(own, rows=rows, targets=targets[~settled] / lengths[~settled])


def without_rounding(rows: sparse.csr_array, sizes: sparse.csr_array) -> sparse.csr_array:
    return rows.multiply(abs(rows) > CANCELLED * sizes).tocsr()
