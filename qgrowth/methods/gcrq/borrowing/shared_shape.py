"""The shape that all the curves share, for ``borrow=True``.

Pilot curves at fixed levels are pooled into a few components: location, spread, and three for
skewness and the tails. Each is smoothed as much as its own evidence allows, by Fisher scoring
of the quantile equations of all levels together, weighted by their known covariance.
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtr, ndtri

from qgrowth.arrays import Array, check_loss, normal_density, weighted_gram, weighted_quantile
from qgrowth.methods.gcrq.borrowing.departures import Spline
from qgrowth.methods.gcrq.borrowing.variances import Prior, fellner_schall
from qgrowth.program.program import Program

N_LEVELS, N_COMPONENTS, SCORING_STEPS = 11, 5, 3
# The width of the kernel that smooths the check loss, in normal scores.
BANDWIDTH = 0.25
# The least share of the pilots that is kept. They bend locally where the components cannot.
PILOT_SHARE = 0.3


def pilot_levels(n_rows: int) -> Array:
    """Even in normal score, out to where about 30 rows lie beyond, but from 2 to 3 scores."""
    reach = np.clip(-ndtri(min(30 / n_rows, 0.5)), 2, 3)
    return ndtr(np.linspace(-reach, reach, N_LEVELS))


class SharedShape:
    """Pools `pilots` (levels, coefficients), and later those of bootstrap replicates.

    The `free` columns are estimated afresh, with `splines` among them smoothed; the other
    columns keep the pilots' leading components.
    """

    def __init__(
        self, program: Program, tau: Array, pilots: Array, free: Array, splines: list[Spline]
    ) -> None:
        self.program, self.tau, self.free, self.z = program, tau, free, ndtri(tau)
        self.design = program.compact_design[:, free]
        # Unequal weights carry less information than their sum.
        self.weights = program.weights[0] / np.mean(program.weights**2)
        self.precision = np.linalg.inv(np.minimum.outer(tau, tau) - np.outer(tau, tau))
        self.components, self.projection = self._components(pilots)
        self.steps: list[tuple[Array, Array]] = []
        coefs, lams = self._projected(pilots), None
        for step in range(SCORING_STEPS):
            spread, slope = self._slopes(coefs, reach=2 if step == 0 else 1)
            score = self._score(coefs, slope, self.weights)
            information, priors = self._information(slope), self._priors(splines, spread)
            inverse, lams = fellner_schall(information, score, priors, lams)
            self.steps.append((slope.astype(np.float32), inverse))
            coefs[:, free] = self._at_levels(inverse @ score)
        self.location_edf = (inverse * information).sum(axis=1)[: len(free)]
        self.pooled = coefs

    def curves(self, pilots: Array, counts: Array) -> Array:
        """The pooled coefficients of a replicate that draws each row `counts` times."""
        coefs = self._projected(pilots)
        for slope, inverse in self.steps:
            solved = inverse @ self._score(coefs, slope, self.weights * counts)
            coefs[:, self.free] = self._at_levels(solved)
        return coefs

    def pilot_share(self, pilots: Array, edf: float) -> float:
        """How far to stay with the pilots: more, if pooling costs more loss than chance would."""
        tau, slope = self.tau, self.steps[-1][0]
        pooled, own = (
            check_loss(self.program.residuals(coefs), tau[:, None]) @ self.weights
            for coefs in (self.pooled, pilots)
        )
        excess = 2 * (pooled - own) * normal_density(self.z) / (tau * (1 - tau))
        deviance = excess @ (1 / slope.mean(axis=0))
        return float(np.clip(1 - edf / max(deviance, 1e-9), PILOT_SHARE, 1))

    def _at_levels(self, solved: Array) -> Array:
        """From the components' coefficients, flattened, to the free columns of every level."""
        return self.components @ solved.reshape(N_COMPONENTS, len(self.free))

    def _fitted(self, coefs: Array) -> Array:
        return self.program.compact_design @ coefs.T

    def _projected(self, pilots: Array) -> Array:
        coefs = self.projection @ pilots
        coefs[:, self.free] = pilots[:, self.free]
        return coefs

    def _location_scale(self, fitted: Array) -> tuple[Array, Array, Array]:
        """Each row's centre and spread, and each level's slope in z on that scale."""
        z, taper = self.z, np.exp(-(self.z**2) / 4)
        centre, spread = fitted @ taper / taper.sum(), fitted @ (taper * z) / (taper @ z**2)
        spread = np.maximum(spread, 0.03 * max(np.median(spread), 0.1 * spread.mean(), 1e-4))
        scores = (self.program.y - centre) / spread
        low, high = weighted_quantile(scores, ndtr(z + np.array([[-0.4], [0.4]])), self.weights)
        return centre, spread, np.maximum((high - low) / 0.8, 0.05)

    def _components(self, pilots: Array) -> tuple[Array, Array]:
        """Functions of the level, made orthonormal, and the projection on the first three."""
        fitted = self._fitted(pilots)
        centre, spread, slope = self._location_scale(fitted)
        usual = self.weights @ ((fitted - centre[:, None]) / spread[:, None]) / self.weights.sum()
        raw = np.vander(self.z, N_COMPONENTS, increasing=True)
        raw[:, 1] = usual + 1e-3 * self.z
        density = normal_density(self.z) / slope
        metric = self.precision * np.outer(density, density)
        components = raw @ np.linalg.inv(np.linalg.cholesky(raw.T @ metric @ raw)).T
        return components, components[:, :3] @ components[:, :3].T @ metric

    def _slopes(self, coefs: Array, reach: int) -> tuple[Array, Array]:
        """Each row's spread, and dQ/dz at each level from the curves `reach` levels away."""
        fitted, levels = self._fitted(coefs), np.arange(len(self.z))
        _, spread, usual = self._location_scale(fitted)
        above, below = np.minimum(levels + reach, levels[-1]), np.maximum(levels - reach, 0)
        local = (fitted[:, above] - fitted[:, below]) / (self.z[above] - self.z[below])
        return spread, np.maximum(local, 0.25 * spread[:, None] * usual)

    def _score(self, coefs: Array, slope: Array, weights: Array) -> Array:
        """The right side of a scoring step: (components x free columns,)."""
        density = normal_density(self.z) / slope
        below = ndtr((self._fitted(coefs) - self.program.y[:, None]) / (BANDWIDTH * slope))
        # Smoothing draws the share below a curve towards a half, by this much under normality.
        surplus = ndtr(self.z / np.hypot(1, BANDWIDTH)) - below
        current = density * (self.design @ coefs[:, self.free].T)
        working = weights[:, None] * surplus + self.weights[:, None] * current
        return (((working @ self.precision * density) @ self.components).T @ self.design).ravel()

    def _information(self, slope: Array) -> Array:
        density, size = normal_density(self.z) / slope, len(self.free)
        information = np.empty((N_COMPONENTS, size, N_COMPONENTS, size))
        for j, k in combinations_with_replacement(range(N_COMPONENTS), 2):
            metric = self.precision * np.outer(self.components[:, j], self.components[:, k])
            weights = self.weights * np.einsum("nl,nl->n", density @ metric, density)
            information[j, :, k] = information[k, :, j] = weighted_gram(self.design, weights)
        return information.reshape(N_COMPONENTS * size, N_COMPONENTS * size)

    def _priors(self, splines: list[Spline], spread: Array) -> list[Prior]:
        """Third, second and (beyond location) first differences, weaker where y spreads more."""
        sizes = abs(self.design)
        local = (spread @ sizes + 1e-6 * spread.mean()) / (sizes.sum(axis=0) + 1e-6)
        priors = []
        for spline in splines:
            first, last = np.searchsorted(self.free, [spline.columns.start, spline.columns.stop])
            scale = np.pad(local[first:last], (int(spline.dropped), 0), mode="edge")
            penalties = []
            for order in range(1, min(3, len(scale) - 1) + 1):
                mean = np.convolve(scale / scale.mean(), np.ones(order + 1) / (order + 1), "valid")
                penalties.append(weighted_gram(spline.differences(order), 1 / mean))
            for k in range(N_COMPONENTS):
                used = penalties[1:] if k == 0 and len(penalties) > 1 else penalties
                shift = k * len(self.free)
                priors.append(Prior(slice(first + shift, last + shift), np.array(used)))
        return priors
