"""The quantile function of each row of covariates, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import CovariateRows
from qgrowth.curves.curves import Curves
from qgrowth.errors import warn
from qgrowth.scores.censoring import continue_past_bounds
from qgrowth.scores.lines import Lines, attainable, own_levels, sign_of
from qgrowth.scores.quantile_function import QuantileFunction, Sign

# Values within this share of the typical spread are tied. Solvers stop at about 1e-8.
TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Block:
    """Some usable rows, with their design and their quantile function on the fitting scale."""

    rows: Array
    design: sparse.csr_array
    function: QuantileFunction
    own: Array
    """The places of the model's own curves among the function's lines."""
    fitted: Array
    """Their values before any ordering, (own curves, rows)."""

    @property
    def outermost(self) -> Array:
        """The lowest and the highest of the model's own curves, within the bounds: (2, rows)."""
        return np.clip(self.function.quantiles[self.own[[0, -1]]], *self.function.bounds)

    def intact(self, interval: Array) -> Array:
        """Where both ends of an interval are the model's own. Its shape is (k, rows) or (k, 1)."""
        quantiles = self.function.quantiles
        moved = np.abs(quantiles[self.own] - self.fitted)
        same = np.zeros(quantiles.shape, dtype=bool)
        same[self.own] = moved <= self.function.tolerance / 100
        return np.take_along_axis(same[:-1] & same[1:], interval, 0)


def blocks(
    curves: Curves, lines: Lines, located: CovariateRows, quiet: bool = False
) -> Iterator[Block]:
    """The usable rows in turn. Unless `quiet`, it warns at the end if fitted curves crossed."""
    tau = own_levels(curves)
    own_z = special.ndtri(tau)
    z = np.union1d(own_z, lines.z)
    own = np.searchsorted(z, own_z)
    coefs = np.empty((len(curves.coefs), len(z)))
    coefs[:, own] = curves.coefs_at(tau)
    coefs[:, np.searchsorted(z, lines.z)] = lines.coefs

    bounds = attainable(curves.response)
    limits = curves.response.censoring_limits()
    sign = sign_of(curves)
    tolerance = max(TIE * lines.spread, 2 * (curves.gap or 0))
    positions = np.flatnonzero(located.usable)
    crossed = 0
    for part, design in curves.designs(located, len(z)):
        rows = positions[part]
        quantiles = np.array((design @ coefs).T, order="C")
        fitted = quantiles[own]

        # The model's own curves are those that `predict` gives, and the other lines yield to them.
        ordered = curves.in_order(fitted.T, tau, located.outside[rows]).T.copy()
        crossed += _sort_crossed(ordered, bounds, tolerance)
        quantiles[own] = ordered
        continue_past_bounds(quantiles, z, own, limits, lines)
        order_added_lines(quantiles, z, own, sign)

        function = QuantileFunction(z, quantiles, lines.spread, tolerance, bounds, sign, own)
        yield Block(rows, design, function, own, fitted)

    if crossed and not quiet:
        warn(
            f"The curves cross at {crossed:,} of {len(located.usable):,} rows. Their quantiles "
            "were sorted there, so centiles at those rows do not match predict(). Refit with "
            "noncrossing=True."
        )


def _sort_crossed(quantiles: Array, bounds: tuple[float, float], tolerance: float) -> int:
    """Sort each row's quantiles in place, and count the rows that clearly cross within bounds."""
    rows = np.flatnonzero((quantiles[1:] < quantiles[:-1]).any(axis=0))
    steps = np.diff(np.clip(quantiles[:, rows], *bounds), axis=0)
    quantiles[:, rows] = np.sort(quantiles[:, rows], axis=0)
    return int((steps < -tolerance).any(axis=0).sum())


def order_added_lines(quantiles: Array, z: Array, own: Array, sign: Sign | None) -> None:
    """Put the added lines in order around the `own` curves, and keep to the `sign`, in place.

    The greater or the lesser of two monotone curves is monotone, so this spoils no such shape.
    """
    added = np.delete(np.arange(len(z)), own)
    for k in added[added > own[0]]:
        np.maximum(quantiles[k], quantiles[k - 1], out=quantiles[k])
    for k in added[added < own[-1]][::-1]:
        np.minimum(quantiles[k], quantiles[k + 1], out=quantiles[k])
        # A positive measure's lines keep off zero whether or not a lower curve was fitted.
        if sign is not None and (sign.positive or k < own[0]):
            least = sign.least_value(quantiles[k + 1], z[k + 1] - z[k])
            np.maximum(quantiles[k], least, out=quantiles[k])
