"""The simulated likelihood of Reiss and Huang (2012, section 4.3 and appendix C).

The penalised coefficients are normal random effects, and the response is asymmetric Laplace with
scale theta around the curve. The likelihood is the mean, over random curves, of the density of
the data. The same standard normal draws serve every `lam`, so the criterion is smooth in it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg, optimize, sparse, special

from qgrowth.arrays import Array, check_loss, dense, in_blocks
from qgrowth.errors import InputError, warn
from qgrowth.program.program import Program
from qgrowth.sampling import effective_size
from qgrowth.smoothing.search import Scorer, winsorised
from qgrowth.smoothing.settings import Smoothing, SmoothingSettings
from qgrowth.solver.batch import Batch, RowCosts
from qgrowth.solver.batch_solver import BatchSolver

# The random curves are held in memory, so rows times draws stays within 80 MB.
MOST_CELLS = 10_000_000
# Within that, there are from 1,000 to 10,000 draws. More rows than those allow are refused.
FEWEST_DRAWS = 1_000
MOST_DRAWS = 10_000
# With more coefficients than this, no random curve would come near the data.
MOST_COEFS = 500
# With fewer effective draws, the estimate rests on a few lucky curves.
TRUSTED_DRAWS = 10
# Theta is sought from its upper bound down to this share of it.
THETA_RANGE = 1e-2
# So many numbers stay in the processor's cache.
CELLS_AT_ONCE = 65_536


@dataclass(frozen=True, eq=False)
class RandomCurves:
    """Draws of the penalised part of the curve at theta = 1: `values` is (draws, rows)."""

    values: Array
    weights: Array

    @cached_property
    def sums(self) -> Array:
        return self.values @ self.weights

    def log_densities(self, residuals: Array, tau: float, theta: float) -> Array:
        """The log of each draw's term in equation 16."""
        weights = self.weights
        target = residuals / np.sqrt(theta)
        # rho(r - f) = max(f, r) - tau f - (1 - tau) r, which takes one pass over the curves.
        blocks = in_blocks(len(self.values), CELLS_AT_ONCE // len(weights))
        larger = np.concatenate([np.maximum(self.values[b], target) @ weights for b in blocks])
        loss = larger - tau * self.sums - (1 - tau) * (target @ weights)
        return -loss / np.sqrt(theta) - len(weights) * np.log(theta)


@dataclass(frozen=True, eq=False)
class MixedModel:
    """Their equations 11 to 13, for each tau, with the fixed effects taken out of the response."""

    tau: Array
    weights: Array
    residuals: Array
    """(tau, rows): those of the unpenalised part's quantile regression (step 1)."""
    random_design: Array
    """Z: (rows, random effects)"""
    penalty_rows: Array
    """(penalty rows, random effects)"""
    normals: Array
    """(penalty rows, draws): standard normal (step 2)."""

    @classmethod
    def of(cls, program: Program, settings: SmoothingSettings) -> MixedModel:
        _check_size(program)
        program = winsorised(program, settings)
        design = dense(program.design)
        weights = program.weights[0]

        # The directions that the penalties leave free are the fixed effects X. The rest are Z.
        rows = dense(program.augmented[: program.n_penalty_rows])
        free = linalg.null_space(rows, 1e-9)
        penalised = linalg.null_space(free.T)
        fixed = design @ free
        random = design @ penalised

        # Z is made orthogonal to X over the data, so that the terms' coding does not matter.
        root = np.sqrt(weights)[:, None]
        fixed = linalg.orth(root * fixed) / root * np.sqrt(len(weights))
        random -= fixed @ (fixed.T @ (weights[:, None] * random)) / len(weights)

        count = min(MOST_DRAWS, MOST_CELLS // len(weights))
        normals = np.random.default_rng(settings.seed).standard_normal((len(rows), count))
        residuals = _parametric_residuals(fixed, program.y, weights, settings.tau)
        return cls(settings.tau, weights, residuals, random, rows @ penalised, normals)

    def random_curves(self, row_lam: Array) -> RandomCurves:
        """Z u for each draw of u from equation 13, at theta = 1."""
        # With R the weighted penalty rows, pinv(R) times standard normals has variance inv(R'R).
        basis, triangle = np.linalg.qr(np.sqrt(row_lam)[:, None] * self.penalty_rows)
        loadings = linalg.solve_triangular(triangle, self.random_design.T, "T")
        return RandomCurves((self.normals.T @ basis) @ loadings, self.weights)

    def largest_thetas(self) -> Array:
        """For each tau, a bound on the best theta (appendix C, step i)."""
        loss = check_loss(self.residuals, self.tau[:, None]) @ self.weights
        return np.e * np.maximum(loss / len(self.weights), 1e-12)

    def profile(self, row_lam: Array, largest_thetas: Array) -> tuple[Array, Array]:
        """For each tau, the log of equation 16 at its best theta, and its effective draws."""
        log_likelihood = np.empty(len(self.tau))
        draws = np.empty(len(self.tau))
        for k, (tau, lam) in enumerate(zip(self.tau, row_lam, strict=True)):
            # Curves that share their lam share their random curves.
            if k == 0 or (lam != row_lam[k - 1]).any():
                curves = self.random_curves(lam)
            terms = partial(curves.log_densities, self.residuals[k], tau)
            best = terms(_best_theta(terms, largest_thetas[k], len(self.weights)))
            log_likelihood[k] = _log_mean(best)
            draws[k] = effective_size(special.softmax(best))
        return log_likelihood, draws


def _log_mean(logs: Array) -> float:
    """The log of the mean of exp(logs), any of which would underflow."""
    return float(logs.max() + np.log(np.exp(logs - logs.max()).mean()))


def _best_theta(log_densities: Callable[[float], Array], largest: float, n_rows: int) -> float:
    """Appendix C, step ii: Brent's method, here on the log scale."""
    best = optimize.minimize_scalar(
        lambda log_theta: -_log_mean(log_densities(np.exp(log_theta))),
        bounds=np.log([THETA_RANGE * largest, largest]),
        # The standard error of log(theta) is about 1 / sqrt(rows), and a tenth of that will do.
        options={"xatol": 0.1 / np.sqrt(n_rows)},
    )
    return float(np.exp(best.x))


def simulated_likelihood(program: Program, settings: SmoothingSettings) -> Scorer:
    """Minus the log of the simulated likelihood, profiled over theta (steps 3 and 4)."""
    model = MixedModel.of(program, settings)
    largest_thetas = model.largest_thetas()

    def score(row_lam: Array) -> Array:
        log_likelihood, _ = model.profile(row_lam, largest_thetas)
        # Appendix C, step iii: no larger theta can beat a likelihood that has been reached.
        np.minimum(largest_thetas, np.exp(-log_likelihood / len(program.y)), out=largest_thetas)
        return -log_likelihood

    return score


def effective_draws(program: Program, settings: SmoothingSettings, smoothing: Smoothing) -> Array:
    """For each tau, how many equal draws the likelihood at the chosen `lam` is worth.

    That is Kish's (sum of densities)^2 / (sum of squared densities). Too few are warned of.
    """
    model = MixedModel.of(program, settings)
    _, draws = model.profile(smoothing.row_lam(program), model.largest_thetas())
    if draws.min() < TRUSTED_DRAWS:
        warn(
            f"select='simulated' rests on {draws.min():.1f} effective draws of "
            f"{model.normals.shape[1]:,} at tau={settings.tau[draws.argmin()]:g}, too few to trust "
            "the lam that it chose. Random curves seldom come near many rows, a strong signal or "
            "an extreme quantile. Use select='likelihood', which needs no draws, or 'cv'."
        )
    return draws


def _parametric_residuals(design: Array, y: Array, weights: Array, tau: Array) -> Array:
    if design.shape[1] == 0:
        return np.tile(y, (len(tau), 1))
    batch = Batch(y, tau, weights[None], RowCosts.switched_off(len(tau), 0))
    solver = BatchSolver(sparse.csr_array(design), len(y), None)
    return y - solver.solve(batch).coefs @ design.T


def _check_size(program: Program) -> None:
    for count, limit, what in (
        (len(program.y), MOST_CELLS // FEWEST_DRAWS, "rows"),
        (program.n_coefs, MOST_COEFS, "coefficients"),
    ):
        if count > limit:
            raise InputError(
                f"select='simulated' takes at most {limit:,} {what}, but there are {count:,}: no "
                "random curve would come near the data. Use select='likelihood', which "
                "approximates the same integral without draws."
            )
