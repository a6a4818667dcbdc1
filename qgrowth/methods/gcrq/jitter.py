"""Quantiles of a response that was recorded in steps: ``jitter=`` and ``rounding=``.

A value drawn at random from within its step has smooth quantiles (Machado and Santos Silva 2005;
Muggeo et al. 2021, section 6). The curves are the mean of the fits to several such samples. They
all share one basis, so the mean keeps their order, their shape and the user's constraints.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cvxpy as cp
import numpy as np
from scipy.special import ndtr

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.inference.covariance import Covariance
from qgrowth.methods.gcrq.estimate import Estimate, Estimator, PlainEstimate, Report
from qgrowth.parallel import run_tasks
from qgrowth.program.assemble import StandardisedModel
from qgrowth.response import Response
from qgrowth.sampling import Sampling
from qgrowth.scores.line_maker import PooledLines
from qgrowth.smoothing.settings import Smoothing
from qgrowth.warning_capture import Caught, caught_warnings, relay

PILOT_TAU = ndtr(np.array([-1.0, 0.0, 1.0]))


@dataclass(frozen=True, eq=False)
class Jittering:
    """An estimator that averages the fits of another to `size` jittered samples."""

    inner: Estimator
    y: Array
    """The recorded values."""
    response: Response
    size: int
    uniforms: Array
    """One for each row."""
    n_jobs: int | None = None
    progress: bool | None = None
    pilot: tuple[Array, Array] | None = None
    """Each row's median and spread, if the draws are to follow the density within a step."""

    def values(self, number: int) -> Array:
        """One sample. A row's draws are evenly spaced over its step, so their mean is steady."""
        shares = (self.uniforms + number / self.size) % 1
        if self.pilot is not None:
            shares = self.response.shares_of_step(self.y, shares, *self.pilot)
        return self.response.jittered(self.y, shares)

    def fit_one(
        self, model: StandardisedModel, number: int, smoothing: Smoothing | None
    ) -> Estimate:
        y = model.standardised(self.response.forward(self.values(number)))
        jittered = replace(model, program=model.program.with_response(y))
        return self.inner.fit(jittered, smoothing)

    def fit(self, model: StandardisedModel, smoothing: Smoothing | None = None) -> JitteredEstimate:
        """Each sample chooses its own smoothing, unless one is given."""
        # A count's quantiles are defined by even jitter, but a rounded measure has its own.
        jittering = self._with_pilot(model, smoothing) if self.response.rounding else self
        fits = run_tasks(
            partial(_fit_sample, jittering, model, smoothing),
            range(self.size),
            n_jobs=self.n_jobs,
            progress=self.progress,
            description="Jittered fits",
        )
        relay({f"jittered sample {k}": own.warnings for k, own in enumerate(fits, 1)})
        first = fits[0].estimate
        assert first is not None
        return JitteredEstimate(jittering, model, first, tuple(fits))

    def _with_pilot(self, model: StandardisedModel, smoothing: Smoothing | None) -> Jittering:
        """Fit the median and the curves one SD from it to an evenly jittered sample."""
        with caught_warnings():
            even = self.fit_one(model, 0, smoothing)
        program = even.ordinary.program
        row_lam = even.smoothing.row_lam(program)
        central_lam = np.repeat(row_lam[[len(row_lam) // 2]], len(PILOT_TAU), axis=0)
        fitted = program.fitted(program.fit(PILOT_TAU, central_lam).coefs)
        low, median, high = self.response.inverse(model.y_centre + model.y_unit * fitted)
        # Of a skewed measure the wider side counts, which errs towards even jitter.
        return replace(self, pilot=(median, np.maximum(high - median, median - low)))


@dataclass(frozen=True, eq=False)
class _SampleFit:
    """What is kept of one sample's fit."""

    coefs: Array
    pooled_coefs: Array | None
    report: Report
    smoothing: Smoothing
    warnings: Caught
    estimate: Estimate | None
    """Only the first sample's, since each holds a copy of the program."""


def _fit_sample(
    jittering: Jittering, model: StandardisedModel, smoothing: Smoothing | None, number: int
) -> _SampleFit:
    with caught_warnings() as caught:
        estimate = jittering.fit_one(model, number, smoothing)
        coefs = estimate.coefs
        report = estimate.report
        pooled = estimate.pooled_lines
        pooled_coefs = None if pooled is None else pooled.coefs
    kept = estimate if number == 0 else None
    return _SampleFit(coefs, pooled_coefs, report, estimate.smoothing, caught, kept)


@dataclass(frozen=True, eq=False)
class JitteredEstimate:
    """The mean of the samples' fits. The sandwich and the searches are the `first` sample's."""

    jitter: Jittering
    model: StandardisedModel
    first: Estimate
    fits: tuple[_SampleFit, ...]

    @property
    def smoothing(self) -> Smoothing:
        return self.first.smoothing

    @property
    def ordinary(self) -> PlainEstimate:
        return self.first.ordinary

    @cached_property
    def coefs(self) -> Array:
        return np.mean([fit.coefs for fit in self.fits], axis=0)

    @property
    def pooled_lines(self) -> PooledLines | None:
        return None if self.first.pooled_lines is None else _MeanPooledLines(self)

    @cached_property
    def report(self) -> Report:
        reports = [fit.report for fit in self.fits]
        first = reports[0]
        totals = {
            name: np.mean([report.totals[name] for report in reports], axis=0)
            for name in first.totals
        }
        heading = "Counts" if self.jitter.response.counts else "Jitter"
        return Report(
            edf=np.mean([report.edf for report in reports], axis=0),
            # A lam that leaves only a polynomial may be of any size, so the mean would not do.
            lambdas=np.median([report.lambdas for report in reports], axis=0),
            totals=totals,
            converged=all(report.converged for report in reports),
            notes=first.notes | {heading: f"the mean of {self.jitter.size} jittered fits"},
            searches=first.searches,
        )

    def estimates(self) -> Iterator[Estimate]:
        """Each sample's estimate, made again at its smoothing. Its warnings were given before."""
        yield self.first
        for number, fit in enumerate(self.fits[1:], 1):
            with caught_warnings():
                estimate = self.jitter.fit_one(self.model, number, fit.smoothing)
            yield estimate

    def refit(self, counts: Array) -> Array:
        return np.asarray(sum(own.refit(counts) for own in self.estimates())) / self.jitter.size

    def replicate(self, counts: Array) -> Array:
        return np.asarray(sum(own.replicate(counts) for own in self.estimates())) / self.jitter.size

    def sandwich(self, sampling: Sampling) -> tuple[str, Callable[[int], Covariance]]:
        return self.first.sandwich(sampling)

    def problem(self, position: int) -> cp.Problem:
        raise InputError(
            f"With jitter= or rounding= a curve is the mean of the answers to {self.jitter.size} "
            "programs, so it has no single problem. Fit one jittered response without those "
            "options to get one."
        )


@dataclass(frozen=True, eq=False)
class _MeanPooledLines:
    """The mean of the samples' pooled lines."""

    estimate: JitteredEstimate

    @property
    def coefs(self) -> Array:
        samples = [fit.pooled_coefs for fit in self.estimate.fits]
        return np.asarray(np.mean(np.array(samples), axis=0))

    def refit(self, counts: Array) -> Array:
        return np.asarray(np.mean([lines.refit(counts) for lines in self._samples()], axis=0))

    def replicate(self, counts: Array) -> Array:
        return np.asarray(np.mean([lines.replicate(counts) for lines in self._samples()], axis=0))

    def _samples(self) -> Iterator[PooledLines]:
        for estimate in self.estimate.estimates():
            assert estimate.pooled_lines is not None
            yield estimate.pooled_lines
