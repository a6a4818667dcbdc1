"""All that a curve must obey: its shapes, the order of the curves, and the user's constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qgrowth.arrays import Array
from qgrowth.program.constraints import UserConstraints
from qgrowth.solver.batch import RowCosts
from qgrowth.solver.primal import ConvexSet

# A row this near its target, in spreads of the response, is on it. Solvers stop at about 1e-8.
ZERO = 1e-7
# The least distance between neighbouring curves, in spreads of the response. It exceeds `ZERO`,
# so that no rounding error can undo their order.
GAP = 1e-6


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For each program, a curve that it must not cross."""

    coefs: Array
    sides: Array
    """1 to stay above that curve, -1 to stay below it, and 0 for neither."""


@dataclass(frozen=True, eq=False)
class Floor:
    """The least value of each curve. It rises with tau, which leaves room to keep the order."""

    n_rows: int
    tau: Array
    levels: Array

    def costs(self, tau: Array) -> RowCosts:
        costs = RowCosts.switched_off(len(tau), self.n_rows)
        costs.target[:] = np.interp(tau, self.tau, self.levels)[:, None]
        costs.upper[:] = np.inf
        return costs


@dataclass(frozen=True, eq=False)
class Restrictions:
    """The last rows of a program, in three runs.

    The rows for *shapes* are non-negative on a monotone or concave curve. Those for *order* say
    that one curve is above another on the whole box of covariates. The *user's* rows are the
    affine part of ``constraints=``. A program without those may end in the rows of a `floor`.
    """

    rows: sparse.csr_array
    """(rows, the coefficients and then the auxiliary variables of the order)"""
    n_shapes: int
    order_totals: Array
    """For each row of the order: 1 if it bounds the whole curve, 0 if an auxiliary variable."""
    gap: float
    """The least distance between neighbouring curves."""
    user: UserConstraints | None = None
    floor: Floor | None = None

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    @property
    def shape_rows(self) -> slice:
        return slice(0, self.n_shapes)

    @property
    def order_rows(self) -> slice:
        return slice(self.n_shapes, self.n_shapes + len(self.order_totals))

    @property
    def user_rows(self) -> slice:
        n_floor = 0 if self.floor is None else self.floor.n_rows
        return slice(self.order_rows.stop, len(self) - n_floor)

    @cached_property
    def equal(self) -> Array:
        """Which rows are equalities."""
        equal = np.zeros(len(self), dtype=bool)
        if self.user is not None:
            equal[self.user_rows] = self.user.equal
        return equal

    def with_user(self, user: UserConstraints) -> Restrictions:
        return replace(self, rows=sparse.vstack([self.rows, user.rows], format="csr"), user=user)

    def with_floor(self, rows: sparse.csr_array, tau: Array, levels: Array) -> Restrictions:
        """The `rows` must reach one of the `levels` on the curve at each tau."""
        floor = Floor(rows.shape[0], tau, levels)
        return replace(self, rows=sparse.vstack([self.rows, rows], format="csr"), floor=floor)

    def costs(
        self, tau: Array, values: Array | None = None, sides: Array | None = None
    ) -> RowCosts:
        """The costs of the rows, for one program at each tau.

        `values` are those of the rows on each program's neighbour, and `sides` are as in
        `Neighbours`. Without them the rows of the order are switched off.
        """
        costs = RowCosts.switched_off(len(tau), self.order_rows.stop)
        costs.upper[:, self.shape_rows] = np.inf
        if values is not None and sides is not None:
            order = self.order_rows
            side = sides[:, None]
            costs.target[:, order] = values[:, order] + side * self.gap * self.order_totals
            costs.upper[:, order] = np.where(side > 0, np.inf, 0)
            costs.lower[:, order] = np.where(side < 0, -np.inf, 0)
        for last in (self.user, self.floor):
            if last is not None:
                costs = costs.followed_by(last.costs(tau))
        return costs

    def binding(self, values: Array, costs: RowCosts) -> Array:
        """Which rows take a degree of freedom from each curve, given their `values` on it.

        The order is left out, as in Muggeo et al. (2021): the smoothing is chosen without it.
        """
        switched_on = costs.upper > costs.lower
        binding = switched_on & (np.abs(values - costs.target) <= ZERO)
        binding[:, self.order_rows] = False
        return binding

    def equalities(self, tau: float) -> sparse.csr_array:
        """The rows that hold the curve at `tau` to one value, in every sample."""
        costs = self.costs(np.array([tau]))
        return self.rows[np.isinf(costs.lower[0]) & np.isinf(costs.upper[0])]

    def convex_set(self, tau: float) -> ConvexSet | None:
        """The user's constraints that are not affine, and so have no rows."""
        return None if self.user is None else self.user.convex_set(tau)

    def name_conflict(self, tau: float, costs: RowCosts) -> None:
        """Raise an error that names the user's constraint, if one left a program no answer."""
        if self.user is None:
            return
        side = "above" if costs.upper[:, self.order_rows].any() else "below"
        others = {
            f"staying {side} the curve that was fitted before it (noncrossing)": self.order_rows,
            "monotone or concave": self.shape_rows,
        }
        self.user.check_possible(tau, self.rows, costs, others)
