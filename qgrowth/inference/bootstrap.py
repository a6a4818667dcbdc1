"""The bootstrap: draw subjects with replacement, and refit every curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from qgrowth.arguments import checked_count
from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError, warn
from qgrowth.formula import Sample
from qgrowth.inference.covariance import Covariance
from qgrowth.inference.estimate import Refittable
from qgrowth.inference.rare import RareLevels
from qgrowth.parallel import check_workers, run_tasks

N_BOOT = 200
MOST_NUMBERS_KEPT = 500_000_000
# A block of replicates is solved as one batch. Its size never depends on the workers.
BLOCK = 50
NUMBERS_IN_A_BLOCK = 10_000_000
# A level that a resample misses keeps this weight: enough to fix its own coefficient only.
TOKEN_WEIGHT = 0.01
FEW_CLUSTERS = 10


@dataclass(frozen=True, eq=False)
class Subjects:
    """The independent units of a sample: its clusters, or else its rows."""

    curves: Curves
    sample: Sample
    clusters: Array | None

    @classmethod
    def of(cls, curves: Curves, sample: Sample, cluster: Any = None) -> Subjects:
        codes = (
            sample.labels.get("cluster") if cluster is None else sample.codes(cluster, "cluster")
        )
        return cls(curves, sample, codes)

    @cached_property
    def codes(self) -> Array:
        return np.arange(len(self.sample.y)) if self.clusters is None else self.clusters

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def rare(self) -> RareLevels:
        return RareLevels.find(self.curves.terms, self.sample.values, self.codes)

    @cached_property
    def unmeasurable_directions(self) -> Array:
        return self.rare.unmeasurable_directions(
            self.curves.terms, self.sample.values, len(self.codes)
        )

    def check_enough(self) -> None:
        if self.clusters is None or self.count >= FEW_CLUSTERS:
            return
        advice = "A cluster is a subject or a site; put a grouping with few levels in the formula."
        if self.count == 1:
            raise InputError(f"Every row is in one cluster, so no error can be measured. {advice}")
        warn(f"With only {self.count} clusters, errors and bands are unreliable. {advice}")


@dataclass(frozen=True, eq=False)
class Replicates:
    """Bootstrap `coefs`, (replicates, coefficients, tau), and how they were drawn."""

    coefs: Array
    subjects: Subjects
    seed: int | None

    def answers(self, n_boot: int | None, subjects: Subjects, seed: int | None) -> bool:
        """Whether these replicates are the ones that the arguments ask for."""
        same_subjects = np.array_equal(subjects.codes, self.subjects.codes)
        return n_boot in (None, len(self.coefs)) and seed in (None, self.seed) and same_subjects

    def beyond(self, tau: Array | None = None) -> Array:
        """About how many subjects lie beyond each curve, by default each fitted one.

        It is 1 over the squared skewness of that count, and so without end for the median.
        """
        tau = self.subjects.curves.tau if tau is None else tau
        return self.subjects.count * tau * (1 - tau) / np.maximum((1 - 2 * tau) ** 2, 1e-30)

    def covariance(self, position: int) -> Covariance:
        return Covariance.of_replicates(self.coefs[:, :, position])


@dataclass(eq=False)
class Bootstrap:
    """Draws a fit's replicates, or hands out those that it `kept`."""

    curves: Curves
    sample: Sample
    estimate: Refittable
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
        n_boot = None if n_boot is None else checked_count("n_boot", n_boot, 2)
        seed = None if seed is None else checked_count("seed", seed, 0, 2**64)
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
    checked_count("n_boot", n_boot, 2, min(100_000, MOST_NUMBERS_KEPT // numbers))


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
    curves, n_boot = subjects.curves, N_BOOT if n_boot is None else n_boot
    check_replicates(n_boot, curves.coefs.size)
    subjects.check_enough()
    streams = np.random.SeedSequence(seed).spawn(n_boot)
    size = int(np.clip(NUMBERS_IN_A_BLOCK // (len(subjects.codes) * len(curves.tau)), 1, BLOCK))
    blocks = [streams[block] for block in in_blocks(n_boot, size)]
    coefs = run_tasks(
        partial(_refit_block, refit, subjects.codes, subjects.rare),
        blocks,
        n_jobs=n_jobs,
        progress=progress,
        description="Bootstrap",
        sizes=[len(block) for block in blocks],
    )
    return Replicates(np.concatenate(coefs), subjects, seed)


def draw_counts(rare: RareLevels, rng: np.random.Generator) -> Array:
    """How often each subject is drawn.

    A level that is not drawn at all would leave its coefficient to the solver's whim, so its
    subjects stay in with small random weights.
    """
    n_subjects = rare.members.shape[1]
    counts = np.bincount(rng.integers(n_subjects, size=n_subjects), minlength=n_subjects) * 1.0
    lost = rare.lost(counts)
    counts[lost] = TOKEN_WEIGHT * (0.1 + rng.exponential(size=lost.sum()))
    return counts


def _refit_block(
    refit: Callable[[Array], Array],
    codes: Array,
    rare: RareLevels,
    streams: Sequence[np.random.SeedSequence],
) -> Array:
    return refit(np.array([draw_counts(rare, np.random.default_rng(s))[codes] for s in streams]))
