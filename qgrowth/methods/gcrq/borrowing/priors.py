"""How smooth each component of the pooled distribution is, chosen by restricted likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from qgrowth.arrays import Array, weighted_gram
from qgrowth.terms.bases import CyclicBasis
from qgrowth.terms.penalties import along, null_space, roughness
from qgrowth.terms.term import Term

MEDIAN, SPREAD, SKEWNESS, TAILS, FINER = range(5)
# The median's smoothness is free to differ between the start, the middle and the end of x.
STRETCHES = 3
# A degree of freedom in the shape counts this many times, since most shapes need few.
SHAPE_COMPLEXITY = 1.2
# Slopes in the spread and the shape persist over this share of x, so that velocities are smooth.
REACH = 0.1
# Each triple is for the median, the spread and the shape. Caps are ratios to the information.
FIRST_LAM, LEAST_LAM, HEAVIEST_LAM = (1.0, 30.0, 300.0), 1e-4, (1e4, 1e4, 1e4)
# For errors and bands, each lam is so many times smaller, and has a lower cap.
LIGHTER, LIGHT_LAM = 2.0, (0.05, 5.0, 100.0)
# These fixed precisions only keep a coefficient finite where no row holds it.
LOOSE, TOKEN = 0.5, 1e-6


@dataclass(frozen=True, eq=False)
class Priors:
    """Normal priors on `rows` @ coefficients. Their precisions are `fixed` + `lam` @ `shares`."""

    rows: Array
    fixed: Array
    """(components, rows)"""
    shares: Array
    """(parameters, components, rows)"""
    lam: Array
    free: Array
    """(components, columns, columns): projections on what the priors leave free."""

    def precisions(self) -> list[Array]:
        """A matrix for each component."""
        by_row = self.fixed + np.tensordot(self.lam, self.shares, 1)
        return [weighted_gram(self.rows[own > 0], own[own > 0]) for own in by_row]

    def inverse(self, information: Array) -> Array:
        """The inverse of the penalised information."""
        hessian = information + linalg.block_diag(*self.precisions())
        hessian[np.diag_indices_from(hessian)] *= 1 + 1e-14
        lower = linalg.lapack.dpotri(linalg.cholesky(hessian, lower=True), lower=True)[0]
        return lower + np.tril(lower, -1).T

    def lightened(self, information: Array, headroom: float) -> Priors:
        """Priors for errors and bands. At a `headroom` of 1 they hide no bend of the splines."""
        caps = headroom * self._caps(LIGHT_LAM, information)
        return replace(self, lam=np.minimum(self.lam / LIGHTER, caps))

    def updated(self, information: Array, working: Array) -> Priors:
        """One step of Fellner and Schall: lam (tr(P^-1 S) - tr(H^-1 S)) / b'Sb for each S."""
        inverse, size = self.inverse(information), self.rows.shape[1]
        coefs, spent = (inverse @ working).reshape(-1, size), []
        for k, precision in enumerate(self.precisions()):
            own = slice(k * size, (k + 1) * size)
            # As P^-1 I H^-1, in which nothing cancels. No row sees the free directions.
            filled = precision + self.free[k] * (1 + precision.diagonal().mean())
            gained = np.linalg.solve(filled, information[own] @ inverse[:, own])
            complexity = SHAPE_COMPLEXITY if k > SPREAD else 1
            spent.append(complexity * ((self.rows @ gained) * self.rows).sum(axis=1))
        freedom, squares = (
            np.maximum(self.lam * np.tensordot(self.shares, part, 2), least)
            for part, least in ((np.array(spent), 1e-9), ((coefs @ self.rows.T) ** 2, 1e-12))
        )
        lam = self.lam * np.clip(freedom / squares, 0.05, 20)
        return replace(self, lam=np.clip(lam, LEAST_LAM, self._caps(HEAVIEST_LAM, information)))

    def _caps(self, ratios: tuple[float, float, float], information: Array) -> Array:
        """For each `lam`: its component's ratio, times the information in a typical coefficient."""
        typical = np.median(np.diag(information).reshape(len(self.fixed), -1), axis=1)
        component = self.shares.any(axis=2).argmax(axis=1)
        return np.array(ratios)[np.minimum(component, SKEWNESS)] * (typical[component] + 1)


def smoothness_priors(
    smooths: list[tuple[Term, Array, bool]], linear: Array, mean: Array, n_components: int
) -> Priors:
    """Third differences for the median, second for the spread, and first for the shape.

    Each smooth comes with the map to its coefficients, and whether the median is left to the
    user's own `lam`. `linear` holds rows that measure the linear terms' effects, and `mean` the
    design's mean. Spread and shape are drawn towards constants, and the shape towards the normal.
    """
    builder = _Builder(n_components)
    for term, to_term, steered in smooths:
        by_order = (differences(term, order) for order in (1, 2, 3))
        for basis, first, second, third in zip(term.splines, *by_order, strict=True):
            place = builder.add(second @ to_term)
            if steered:
                builder.fix(place, [MEDIAN])
            else:
                builder.estimate(place, [MEDIAN])
            builder.estimate(place, [SPREAD])
            gentle = np.vstack([first, REACH * (basis.size - 1) * second])
            builder.estimate_from(SPREAD, builder.add(gentle @ to_term))
            if not steered:
                place = builder.add(third @ to_term)
                has_ends = len(term.splines) == 1 and not isinstance(basis, CyclicBasis)
                for share in _stretches(len(third), STRETCHES if has_ends else 1):
                    builder.estimate(place, [MEDIAN], share)
        place = builder.add(to_term)
        builder.fix(place, list(range(SPREAD, n_components)))
        builder.fix(place, [MEDIAN], TOKEN)
    builder.estimate_from(SPREAD, builder.add(linear))
    builder.estimate_from(SKEWNESS, builder.add(mean[None]))
    return builder.priors()


def differences(term: Term, order: int) -> list[Array]:
    """A matrix for each direction of a smooth."""
    sizes, matrices = [basis.size for basis in term.splines], []
    for direction, basis in enumerate(term.splines):
        most = basis.core.stop - basis.core.start - 1
        rows = roughness(replace(basis, support=None), min(order, most))
        matrices.append(along(rows, sizes, direction))
    return matrices


def _stretches(count: int, how_many: int) -> Array:
    """Overlapping weights along `count` rows, which sum to one."""
    if count < 2 * how_many or how_many == 1:
        return np.ones((1, count))
    return np.maximum(1 - np.abs(np.linspace(0, how_many - 1, count) - np.c_[:how_many]), 0)


class _Builder:
    """Collects rows, and the priors that rest on them."""

    def __init__(self, n_components: int) -> None:
        self.n_components = n_components
        self.rows: list[Array] = []
        self.fixed: list[tuple[list[int], slice, float]] = []
        self.estimated: list[tuple[list[int], slice, Array | float]] = []

    def add(self, rows: Array) -> slice:
        first = sum(map(len, self.rows))
        self.rows.append(rows)
        return slice(first, first + len(rows))

    def fix(self, place: slice, components: list[int], precision: float = LOOSE) -> None:
        self.fixed.append((components, place, precision))

    def estimate(self, place: slice, components: list[int], share: Array | float = 1.0) -> None:
        if components and place.stop > place.start:
            self.estimated.append((components, place, share))

    def estimate_from(self, first: int, place: slice) -> None:
        """A parameter for each component from `first` on. The finer ones share one."""
        for k in range(first, min(FINER, self.n_components)):
            self.estimate(place, [k])
        finer = np.arange(FINER, self.n_components)
        self.estimate(place, list(finer), finer[:, None] - 1.0)
        self.fix(place, list(range(first, self.n_components)))

    def priors(self) -> Priors:
        rows = np.vstack(self.rows)
        fixed = np.zeros((self.n_components, len(rows)))
        shares = np.zeros((len(self.estimated), *fixed.shape))
        for components, place, precision in self.fixed:
            fixed[components, place] = precision
        for own, (components, place, share) in zip(shares, self.estimated, strict=True):
            own[components, place] = share
        lam = [FIRST_LAM[min(components[0], SKEWNESS)] for components, _, _ in self.estimated]
        spaces = (null_space(rows[held]) for held in fixed + shares.sum(axis=0) > TOKEN)
        return Priors(rows, fixed, shares, np.array(lam), np.array([n @ n.T for n in spaces]))
