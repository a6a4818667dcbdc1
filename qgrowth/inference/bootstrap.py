"""The bootstrap: draw subjects with replacement, and refit every curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from qgrowth.arguments import checked_count
from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.inference.covariance import Covariance
from qgrowth.inference.estimate import Refittable
from qgrowth.inference.rare import RareLevels
from qgrowth.memory import check_memory
from qgrowth.parallel import check_workers, each_result
from qgrowth.response import Recorded
from qgrowth.sampling import Sampling, effective_size
from qgrowth.scores.line_maker import LineMaker

# The default number of replicates, at which a band's own noise is a tenth of its half-width.
N_BOOT = 200
# The replicates are held in memory, and so stay within 4 GB.
MOST_NUMBERS_KEPT = 500_000_000
MOST_REPLICATES = 100_000
# A block of replicates is solved as one batch. Its size never depends on the workers.
BLOCK = 50
# A batch keeps a few arrays of rows by programs, each within 80 MB.
NUMBERS_IN_A_BLOCK = 10_000_000
# A level that a resample misses keeps this weight: enough to fix its own coefficient only.
TOKEN_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Subjects:
    """The units of a fit's sampling design, and the levels that have few of them."""

    curves: Curves
    sample: Sample
    sampling: Sampling

    @classmethod
    def of(cls, curves: Curves, sample: Sample, cluster: Any = None) -> Subjects:
        """With the fit's own design, or with other clusters."""
        sampling = sample.sampling
        if cluster is not None:
            sampling = sampling.with_clusters(sample.codes(cluster, "cluster"))
        return cls(curves, sample, sampling)

    @property
    def codes(self) -> Array:
        return self.sampling.units

    def degrees_of_freedom(self, tau: Array | None = None) -> Array:
        """Those of a variance that is measured between the units, by default at each fitted curve.

        That of an outer curve rests on the few units beyond it. So they are 1 over the squared
        skewness of that count, but no more than the degrees of freedom of the whole design.
        """
        if tau is None:
            tau = self.curves.tau
        tail = np.minimum(tau, 1 - tau)
        beyond = tail * np.interp(tau, self.curves.tau, self._beyond_per_share)
        whole = self.sampling.degrees_of_freedom()
        beyond *= self.sampling.freedom_per_unit
        squared_skewness = (1 - 2 * tail) ** 2 / (beyond * (1 - tail))
        return 1 / np.maximum(squared_skewness, 1 / whole)

    @cached_property
    def _beyond_per_share(self) -> Array:
        """For each curve: the effective number of units beyond it, over the share that is."""
        curves = self.curves
        sampling = self.sampling
        response = curves.response
        recorded = Recorded(response.on_fitting_scale(self.sample.y), response.censoring_limits())
        design = curves.design(curves.locate(self.sample.columns, sampling.n_rows))
        numbers = np.ones(len(curves.tau))
        for k, tau in enumerate(curves.tau.tolist()):
            fitted = design @ curves.coefs[:, k]
            weights = sampling.weights * recorded.informs(fitted)
            if not weights.any():
                continue
            numbers[k] = effective_size(weights)
            # The rows beyond a curve may come from few clusters.
            beyond = weights * (np.sign(tau - 0.5) * (recorded.y - fitted) >= 0)
            if sampling.clusters is not None and beyond.any():
                clusters = effective_size(np.bincount(sampling.units, beyond))
                numbers[k] = min(numbers[k], clusters / min(tau, 1 - tau))
        return numbers

    @cached_property
    def rare(self) -> RareLevels:
        return RareLevels.find(self.curves.terms, self.sample.values, self.codes)

    @cached_property
    def unmeasurable_directions(self) -> Array:
        return self.rare.unmeasurable_directions(
            self.curves.terms, self.sample.values, len(self.codes)
        )


@dataclass(frozen=True, eq=False)
class Replicates:
    """Bootstrap `coefs`, (replicates, coefficients, tau), and how they were drawn."""

    coefs: Array
    subjects: Subjects
    seed: int | None
    streams: Sequence[np.random.SeedSequence]

    def counts(self, which: slice) -> Array:
        """The factors on the rows' weights in some replicates, drawn again from their streams."""
        subjects = self.subjects
        generators = map(np.random.default_rng, self.streams[which])
        return np.array([draw_counts(subjects.sampling, subjects.rare, rng) for rng in generators])

    def values(self, design: sparse.csr_array) -> Array:
        """The fit and then its replicates at each row of `design`: (rows, 1 + replicates, tau)."""
        n_boot, n_coefs, n_curves = self.coefs.shape
        by_coefficient = self.coefs.transpose(1, 0, 2).reshape(n_coefs, -1)
        values = np.hstack([design @ self.subjects.curves.coefs, design @ by_coefficient])
        return values.reshape(-1, 1 + n_boot, n_curves)

    def answers(self, n_boot: int | None, subjects: Subjects, seed: int | None) -> bool:
        """Whether these replicates are the ones that the arguments ask for."""
        same_subjects = np.array_equal(subjects.codes, self.subjects.codes)
        return n_boot in (None, len(self.coefs)) and seed in (None, self.seed) and same_subjects

    def beyond(self, tau: Array | None = None) -> Array:
        """The degrees of freedom of the replicates' spread, by default at each fitted curve."""
        return self.subjects.degrees_of_freedom(tau)

    def covariance(self, position: int) -> Covariance:
        return Covariance.of_replicates(self.coefs[:, :, position])


@dataclass(eq=False)
class Bootstrap:
    """Draws a fit's replicates, or hands out those that it `kept`."""

    curves: Curves
    sample: Sample
    estimate: Refittable
    line_maker: LineMaker
    kept: Replicates | None = None

    def __call__(
        self,
        n_boot: int | None = None,
        cluster: Any = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Replicates:
        """The kept replicates if they answer the request, and otherwise new ones."""
        check_workers(n_jobs, progress)
        if n_boot is not None:
            n_boot = checked_count("n_boot", n_boot, 2)
        if seed is not None:
            seed = checked_count("seed", seed, 0, 2**64)
        subjects = Subjects.of(self.curves, self.sample, cluster)
        if self.kept is not None and self.kept.answers(n_boot, subjects, seed):
            return self.kept
        if self.kept is not None and n_boot is None:
            n_boot = len(self.kept.coefs)
        return draw_replicates(
            self.estimate.replicate, subjects, n_boot, seed=seed, n_jobs=n_jobs, progress=progress
        )


def required(bootstrap: Bootstrap | None) -> Bootstrap:
    if bootstrap is None:
        raise InputError(
            "Bands refit the model to resampled rows, and a loaded reference holds no training "
            "rows to resample. Ask the original fit for them."
        )
    return bootstrap


def check_replicates(n_boot: int, numbers: int) -> None:
    """Refuse more replicates than can be kept, each of so many `numbers`."""
    checked_count("n_boot", n_boot, 2, min(MOST_REPLICATES, MOST_NUMBERS_KEPT // numbers))
    check_memory(n_boot * numbers, f"n_boot={n_boot:,}", "Use fewer replicates, or fewer tau.")


def draw_replicates(
    refit: Callable[[Array], Array],
    subjects: Subjects,
    n_boot: int | None,
    *,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Replicates:
    """Each replicate has its own stream of random numbers, so workers cannot change it."""
    curves = subjects.curves
    if n_boot is None:
        n_boot = N_BOOT
    check_replicates(n_boot, curves.coefs.size)
    subjects.sampling.check_enough()
    streams = np.random.SeedSequence(seed).spawn(n_boot)
    numbers_in_one = subjects.sampling.n_rows * len(curves.tau)
    size = min(NUMBERS_IN_A_BLOCK // numbers_in_one, BLOCK)
    blocks = in_blocks(n_boot, size)
    refits = each_result(
        partial(_refit_block, refit, subjects.sampling, subjects.rare),
        [streams[block] for block in blocks],
        n_jobs=n_jobs,
        progress=progress,
        description="Bootstrap",
        sizes=[len(streams[block]) for block in blocks],
    )

    # In memory the coefficients come first, so that `Replicates.values` needs no copy of them.
    n_coefs, n_curves = curves.coefs.shape
    coefs = np.empty((n_coefs, n_boot, n_curves)).transpose(1, 0, 2)
    for block, refitted in zip(blocks, refits, strict=True):
        coefs[block] = refitted
    return Replicates(coefs, subjects, seed, streams)


def draw_counts(sampling: Sampling, rare: RareLevels, rng: np.random.Generator) -> Array:
    """The factor on each row's weight in one replicate.

    A level that is not drawn at all would leave its coefficient to the solver's whim, so its
    subjects stay in with small random weights.
    """
    counts = sampling.resample(rng)
    lost = rare.lost(counts)
    counts[lost] = TOKEN_WEIGHT * (0.1 + rng.exponential(size=lost.sum()))
    return counts[sampling.units]


def _refit_block(
    refit: Callable[[Array], Array],
    sampling: Sampling,
    rare: RareLevels,
    streams: Sequence[np.random.SeedSequence],
) -> Array:
    counts = [draw_counts(sampling, rare, np.random.default_rng(stream)) for stream in streams]
    return refit(np.array(counts))
