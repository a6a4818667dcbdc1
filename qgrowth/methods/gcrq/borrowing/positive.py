"""Keeping the curves of a positive measure above zero."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array, evenly_spread
from qgrowth.formula import Layout
from qgrowth.program.assemble import StandardisedModel
from qgrowth.program.program import Program
from qgrowth.program.restrictions import GAP
from qgrowth.terms.box import lowest_on_box
from qgrowth.terms.rows import stack

# Where the floor is set at rows of the data, it takes so many of those that lie lowest, and as many
# from among all. A convention, which keeps the program small.
HELD_ROWS = 300


def with_floor_if_needed(
    model: StandardisedModel, layout: Layout, tau: Array, coefs: Array, zero: float
) -> Program | None:
    """The program with a floor, if one of the curves with these `coefs` reaches `zero`.

    The curve at tau must then be at least tau times the least response. If the user has given
    constraints or a lower bound, those decide instead.
    """
    program = model.program
    restrictions = program.restrictions
    if zero == -np.inf or restrictions.user is not None or program.recorded.limits[0] > -np.inf:
        return None
    coefs = coefs[:, : program.n_coefs]

    if len(restrictions.order_totals) and restrictions.order_totals.all():
        # The rows of the order bound a curve too, but loosely, so they serve as a first look.
        order = restrictions.rows[restrictions.order_rows]
        if (order @ coefs.T).min() > zero:
            return None
        rows = _control_points(model, layout)
    else:
        # The box of a sum of terms holds combinations that nobody has, such as a tall infant. A
        # floor there would distort the curves of real people, so it is set at the data.
        rows = _lowest_rows(program.design, coefs)
    if (rows @ coefs.T).min() > zero:
        return None

    room_for_order = 2 * GAP * np.arange(1, len(tau) + 1)
    levels = zero + tau * (program.y.min() - zero) + room_for_order
    return program.with_floor(rows, tau, levels)


def _control_points(model: StandardisedModel, layout: Layout) -> sparse.csr_array:
    """Rows that bound a curve over the range of the data, and are exact at its ends."""
    ends = {
        basis.feature: np.array([[basis.low], [basis.high]])
        for term in model.terms
        for basis in term.splines
    }
    box = lowest_on_box(model.terms, layout, ends)
    return stack(box.totals, box.width) @ model.coordinates.expand


def _lowest_rows(design: sparse.csr_array, coefs: Array) -> sparse.csr_array:
    order = np.argsort((design @ coefs.T).min(axis=1))
    spread_out = order[evenly_spread(HELD_ROWS, len(order))]
    return design[np.union1d(order[:HELD_ROWS], spread_out)]
