"""The anchors: the pooled quantiles, as curves of the user's model that meet its constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri

from qgrowth.arrays import Array, normal_density, weighted_gram
from qgrowth.methods.gcrq.borrowing.calibration import Calibration
from qgrowth.methods.gcrq.borrowing.pooled import Pooled
from qgrowth.program.constraints import UNFITTED
from qgrowth.program.program import Program
from qgrowth.program.sequence import fit_outwards

# A bend of one local spread costs as much as so many rows that are a spread away. That settles a
# curve between and beyond the rows, and hardly moves it at them. Chosen by trial on a hormone that
# was recorded at whole ages.
BEND_WEIGHT = 0.01
# A row's spread counts as within this factor of the typical one, so that no few rows decide all.
# It is wide enough for a hormone from childhood to adult life.
SPREAD_RANGE = 300
# The least spread, on the solver's scale, which keeps the weights finite.
LEAST_SPREAD = 1e-4
# A sum of squares under this counts as none.
NEGLIGIBLE = 1e-9
# This share of the diagonal is added to a matrix, so that rounding leaves it positive definite.
RIDGE = 1e-13
# A tail may grow exponentially, out to values that would swamp the least squares. Beyond this many
# times its length at 2 SD, it grows only as their logarithm. A convention: a lognormal whose 97.5th
# centile is twenty times its median is left as it is out to 4 SD.
LONGEST_TAIL = 20.0


@dataclass(frozen=True, eq=False)
class PooledCurves:
    """The curves of the model that lie nearest to the pooled quantiles at `z`, by least squares.

    They use the program's pooled `columns`, which the pooled design may follow by a 1.
    """

    pooled: Pooled
    columns: Array
    bends: Array
    """Rows that measure the roughness of the pooled columns."""
    z: Array
    limits: tuple[float, float]
    """The least and the greatest quantile that a curve is asked to follow."""

    @cached_property
    def coefs(self) -> Array:
        """(z, columns)"""
        rows = self.pooled.rows
        sums = np.zeros((len(self.z), rows.design.shape[1]))
        for block in rows.blocks:
            quantiles, weights = self._targets(block)
            targets = np.clip(quantiles, *self.limits)
            sums += (weights * targets).T @ rows.design[block]
        sums = sums[:, : len(self.columns), None]
        return np.linalg.solve(self._normal_matrices, sums)[..., 0]

    @cached_property
    def derivatives(self) -> Array:
        """Of `coefs` by the pooled coefficients: (z, columns, those coefficients)."""
        pooled = self.pooled
        grams = np.zeros(())
        for block in pooled.rows.blocks:
            # The chain rule, from the components to the pooling scale and on to the response.
            quantiles, weights = self._targets(block)
            factors = pooled.unit * pooled.scale.stretch(quantiles) * weights
            by_component = pooled.distributions(block).derivatives(self.z)
            grams = grams + pooled.rows.grams(by_component * factors[:, None], block)

        # From (columns, columns, components, z) to (z, columns, components and columns).
        sums = np.transpose(grams, (3, 0, 2, 1))[:, : len(self.columns)]
        sums = sums.reshape(len(self.z), len(self.columns), -1)
        return np.linalg.solve(self._normal_matrices, sums)

    def changed(self, changes: Array) -> Array:
        """`coefs` after each of some `changes` in the pooled coefficients: (z, fits, columns)."""
        return self.coefs[:, None] + changes @ self.derivatives.swapaxes(1, 2)

    def steadied(self, gram: Array, typical_weight: float) -> Array:
        """A weighted cross-product of the columns, made positive definite."""
        size = len(self.columns)
        gram = gram[:size, :size]

        # The weight of a row near each column, or the typical one if there is no such row.
        rows = self.pooled.rows
        counts = np.diag(rows.gram)[:size] / rows.weights.mean()
        column_weights = (np.diag(gram) + NEGLIGIBLE * typical_weight) / (counts + NEGLIGIBLE)

        # A bend has the geometric mean of its columns' weights, since spreads can differ widely.
        shares = np.abs(self.bends)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), NEGLIGIBLE)
        bend_weights = BEND_WEIGHT * np.exp(shares @ np.log(column_weights))
        gram = gram + self.bends.T @ (bend_weights[:, None] * self.bends)
        return gram + RIDGE * np.diag(np.diag(gram) + typical_weight)

    def _targets(self, block: slice) -> tuple[Array, Array]:
        """Some rows' pooled quantiles, and the weights that put their errors in z: (rows, z)."""
        quantiles, slopes = self._quantiles_and_slopes
        return quantiles[block], self.pooled.rows.weights[block, None] / slopes[block] ** 2

    @cached_property
    def _quantiles_and_slopes(self) -> tuple[Array, Array]:
        quantiles = []
        slopes = []
        for block in self.pooled.rows.blocks:
            all_quantiles, all_slopes = self.pooled.curves(np.append(self.z, [-2, 0, 2]), block)
            own_quantiles, landmarks = np.hsplit(all_quantiles, [len(self.z)])
            # Nothing is known of the tail beyond a limit, so its length there is no yardstick.
            landmarks = np.clip(landmarks, *self.pooled.rows.as_pooled.limits)
            quantiles.append(_with_finite_tails(own_quantiles, landmarks))
            slopes.append(all_slopes[:, : len(self.z)])
        return np.vstack(quantiles), _moderated(np.vstack(slopes))

    @cached_property
    def _normal_matrices(self) -> Array:
        """(z, columns, columns)"""
        rows = self.pooled.rows
        grams = np.zeros(())
        log_weights = np.zeros(len(self.z))
        for block in rows.blocks:
            _, weights = self._targets(block)
            grams = grams + rows.grams(weights, block)
            log_weights += np.log(weights).sum(axis=0)
        typical = np.exp(log_weights / len(rows.weights))
        return np.array([self.steadied(grams[..., k], typical[k]) for k in range(len(self.z))])


@dataclass(frozen=True, eq=False)
class Anchors:
    """The pooled curves at the fitted `tau`, moved until they meet the program's restrictions."""

    program: Program
    tau: Array
    noncrossing: bool
    pooled: Pooled
    columns: Array
    row_lam: Array
    """(tau, penalty rows): the penalties that the user set, which smooth the anchors further."""
    bends: Array
    calibration: Calibration
    limits: tuple[float, float]
    """Ends of the data that no curve should pass, though the user has not called them bounds."""

    @cached_property
    def unconstrained(self) -> PooledCurves:
        return self.pooled_curves(ndtri(self.tau))

    def pooled_curves(self, z: Array) -> PooledCurves:
        """The curves that would anchor those at the scores `z`, before any restrictions."""
        moved = self.calibration.moved(z)
        return PooledCurves(self.pooled.thinned, self.columns, self.bends, moved, self.limits)

    @cached_property
    def fitted(self) -> Array:
        """(tau, the program's coefficients)"""
        return self.constrained(self.unconstrained.coefs[:, None], self.row_lam)

    def constrained(self, curves: Array, row_lam: Array) -> Array:
        """Move `curves`, (tau, fits, columns), as little as the restrictions allow.

        The cost of a move is the check loss that it is expected to add. Otherwise a slight
        crossing at the edge of the data would bend a whole curve, as departures are dear.
        """
        if not row_lam.any() and self._meet_restrictions(curves):
            return curves.reshape(-1, len(self.columns))
        solution = fit_outwards(
            self._projection,
            self.tau,
            self._with_cost_of_moving(row_lam, ndtri(self.tau)),
            noncrossing=self.noncrossing,
            weights=np.ones((curves.shape[1], 1)),
            anchor=self._targets(curves),
        )
        return solution.coefs[:, : self.program.n_coefs]

    def _meet_restrictions(self, curves: Array) -> bool:
        """Whether `curves` plainly need no moving. Auxiliary variables would take a program."""
        restrictions = self.program.restrictions
        if restrictions.rows.shape[1] > len(self.columns):
            return False
        if restrictions.user is not None or restrictions.floor is not None:
            return False
        values = curves @ restrictions.rows.toarray().T
        gaps = np.diff(values[..., restrictions.order_rows], axis=0)
        shaped = (values[..., restrictions.shape_rows] >= 0).all()
        return bool(shaped and (gaps >= restrictions.gap).all())

    def smoothed(self, curves: Array, row_lam: Array) -> Array:
        """Any `curves`, (..., columns), as the user's penalties would smooth the median."""
        targets = self._targets(curves)
        count = len(targets)
        row_lam = self._with_cost_of_moving(np.tile(row_lam, (count, 1)), np.zeros(count))
        solution = self._projection.fit(np.full(count, UNFITTED), row_lam, anchor=targets)
        return solution.coefs[:, self.columns].reshape(curves.shape)

    @cached_property
    def curvature(self) -> Array:
        """That of the expected check loss in the pooled columns, over the normal density."""
        pooled = self.pooled.thinned
        rows = pooled.rows
        one_sd = np.array([-1.0, 1.0])
        quantiles = np.vstack([pooled.curves(one_sd, block)[0] for block in rows.blocks])
        spreads = _moderated(np.ptp(quantiles, axis=1)) / 2
        weights = rows.weights * (len(self.program.y) / rows.weights.sum()) / spreads
        typical = float(np.exp(np.log(weights).mean()))
        return self.unconstrained.steadied(weighted_gram(rows.design, weights), typical)

    @cached_property
    def _root(self) -> Array:
        return linalg.cholesky(self.curvature)

    @cached_property
    def _projection(self) -> Program:
        """The program with one empty observation, and squared rows that measure a move."""
        program = self.program.without_observations()
        to_all_columns = sparse.eye_array(program.n_coefs, format="csr")[self.columns]
        program = program.with_penalty(sparse.csr_array(self._root) @ to_all_columns)
        *own, added = program.blocks
        return replace(program, blocks=(*own, replace(added, squared=True)))

    def _with_cost_of_moving(self, row_lam: Array, z: Array) -> Array:
        """The `row_lam` of the projection: the program's own, and the density at each curve."""
        densities = np.repeat(normal_density(z)[:, None], len(self.columns), axis=1)
        return np.hstack([row_lam, densities])

    def _targets(self, curves: Array) -> Array:
        """The targets of the projection's penalty rows: zero for the program's own."""
        flat = curves.reshape(-1, len(self.columns))
        zeros = np.zeros((len(flat), self.program.n_penalty_rows))
        return np.hstack([zeros, flat @ self._root.T])


def _with_finite_tails(quantiles: Array, landmarks: Array) -> Array:
    """The `quantiles`, drawn in smoothly where they run away. They stay in strict order.

    `landmarks` are each row's quantiles at -2, 0 and 2 SD.
    """
    low, median, high = np.hsplit(landmarks, 3)
    distances = quantiles - median
    # A tail that is short at 2 SD may still reach as far as the whole sample's spread, which is 1.
    lengths = np.where(distances > 0, high - median, median - low)
    reach = LONGEST_TAIL * np.maximum(lengths, 1)

    multiples = np.maximum(np.abs(distances) / reach, 1)
    drawn_in = median + np.sign(distances) * reach * (1 + np.log(multiples))
    return np.where(multiples > 1, drawn_in, quantiles)


def _moderated(spreads: Array) -> Array:
    typical = np.maximum(np.median(spreads, axis=0), LEAST_SPREAD)
    least = np.maximum(typical / SPREAD_RANGE, LEAST_SPREAD)
    return np.clip(spreads, least, typical * SPREAD_RANGE)
