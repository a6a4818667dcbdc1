"""``jitter=``: quantiles of counts (Machado and Santos Silva 2005; Muggeo et al. 2021, section 6).

A count plus a uniform on (0, 1) has smooth quantiles, whose whole parts are those of the count.
The curves are the mean of the fits to several such samples. They all share one basis, so the
mean keeps their order, their shape and the user's constraints.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cvxpy as cp
import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.inference.covariance import Covariance
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.parallel import run_tasks
from qgrowth.program.assemble import StandardisedModel
from qgrowth.response import Response
from qgrowth.smoothing.settings import Path
from qgrowth.warning_capture import Caught, caught_warnings, relay


@dataclass(frozen=True, eq=False)
class Jitter:
    """The jittered samples of one model, and the way to fit each."""

    model: StandardisedModel
    y: Array
    response: Response
    size: int
    uniforms: Array
    fit: Callable[[StandardisedModel], Estimate]

    def values(self, number: int) -> Array:
        """A row's uniforms are evenly spaced from a random start, so their mean is steadier."""
        return self.response.jittered(self.y, (self.uniforms + number / self.size) % 1)

    def estimate(self, number: int) -> Estimate:
        model = self.model
        y = (self.response.forward(self.values(number)) - model.y_centre) / model.y_unit
        return self.fit(replace(model, program=model.program.with_response(y)))


@dataclass(frozen=True, eq=False)
class _Numbers:
    """What is kept of one sample's fit."""

    coefs: Array
    edf: Array
    lambdas: Array
    totals: dict[str, Array]
    converged: bool
    warnings: Caught


@dataclass(frozen=True, eq=False)
class JitteredEstimate(Estimate):
    """The mean of the samples' fits. The sandwich and the paths of `lam` are the first sample's."""

    first: Estimate
    jitter: Jitter
    samples: tuple[_Numbers, ...]

    @property
    def ordinary(self) -> Estimate:
        return self.first.ordinary

    @cached_property
    def coefs(self) -> Array:
        return np.mean([sample.coefs for sample in self.samples], axis=0)

    @cached_property
    def edf(self) -> Array:
        return np.mean([sample.edf for sample in self.samples], axis=0)

    @property
    def lambdas(self) -> Array:
        """The median, since a `lam` that leaves a polynomial may be of any size."""
        return np.median([sample.lambdas for sample in self.samples], axis=0)

    @property
    def paths(self) -> list[tuple[str, float, Path, Array]]:
        return self.first.paths

    def totals(self) -> dict[str, Array]:
        totals = [sample.totals for sample in self.samples]
        return {name: np.mean([own[name] for own in totals], axis=0) for name in totals[0]}

    def sandwich(self, clusters: Array | None) -> tuple[str, Callable[[int], Covariance]]:
        return self.first.sandwich(clusters)

    def notes(self) -> dict[str, str]:
        return self.first.notes() | {"Counts": f"the mean of {self.jitter.size} jittered fits"}

    def replicate(self, counts: Array) -> Array:
        """The samples are fitted again, as that costs less than to keep them all in memory."""
        total = self.first.replicate(counts)
        for number in range(1, self.jitter.size):
            with caught_warnings():
                total += self.jitter.estimate(number).replicate(counts)
        return total / self.jitter.size

    def problem(self, position: int) -> cp.Problem:
        raise InputError(
            f"With jitter= a curve is the mean of the answers to {self.jitter.size} programs, so "
            "it has no single problem. Fit one jittered response without jitter= to get one."
        )


def averaged(jitter: Jitter, n_jobs: int | None, progress: bool | None) -> JitteredEstimate:
    """Fit every sample, each with its own smoothing."""
    done = run_tasks(
        partial(_fit_one, jitter),
        range(jitter.size),
        n_jobs=n_jobs,
        progress=progress,
        description="Jittered fits",
    )
    samples, first = tuple(numbers for numbers, _ in done), done[0][1]
    assert first is not None
    relay({f"jittered sample {k}": own.warnings for k, own in enumerate(samples, 1)})
    smoothing = replace(first.smoothing, converged=all(own.converged for own in samples))
    shared = first.model, first.settings, smoothing, first.noncrossing
    return JitteredEstimate(*shared, first, jitter, samples)


def _fit_one(jitter: Jitter, number: int) -> tuple[_Numbers, Estimate | None]:
    with caught_warnings() as caught:
        own = jitter.estimate(number)
        numbers = own.coefs, own.edf, own.lambdas, own.totals(), own.smoothing.converged
    return _Numbers(*numbers, caught), None if number else own
