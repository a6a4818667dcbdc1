"""The asymmetric Laplace likelihood of each curve, and the information criteria built on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.statistics import FitStatistics
from qgrowth.errors import warn
from qgrowth.formula import Sample
from qgrowth.response import Response


@dataclass(frozen=True, eq=False)
class Likelihood:
    tau: Array
    n: int
    edf: Array
    log_loss: Array
    """The logarithm of the mean check loss, carried to the units of the response."""

    @classmethod
    def of(
        cls, tau: Array, statistics: FitStatistics, sample: Sample, response: Response
    ) -> Likelihood:
        with np.errstate(divide="ignore"):
            log_loss = np.log(np.maximum(statistics.totals["loss"], 0) / sample.weights.sum())
        jacobian = np.average(
            log_slopes(response, sample.y + response.counts / 2), weights=sample.weights
        )
        return cls(tau, statistics.nobs, statistics.totals["edf"], log_loss - jacobian)

    def llf(self) -> Array:
        return self.n * (np.log(self.tau * (1 - self.tau)) - 1 - self.log_loss)

    def aic(self) -> Array:
        return -2 * self.llf() + 2 * self.edf

    def bic(self) -> Array:
        return -2 * self.llf() + np.log(self.n) * self.edf

    def sic(self) -> Array:
        return self.log_loss + np.log(self.n) * self.edf / (2 * self.n)


def log_slopes(response: Response, y: Array) -> Array:
    """The logarithm of the transform's derivative; NaN, with a warning, where it has none."""
    if response.transform is None:
        return np.zeros(len(y))
    size = np.abs(y)
    step = 1e-5 * np.minimum(np.where(y == 0, size[y != 0].min(), size), np.ptp(y))
    with np.errstate(all="ignore"):
        fine, coarse = (
            np.log((response.forward(y + h) - response.forward(y - h)) / (2 * h))
            for h in (step, 4 * step)
        )
        settled = np.abs(fine - coarse) < 0.01
    if not settled.all():
        warn(
            f"transform={response.transform!r} has no finite, positive slope at "
            f"{y[~settled][0]:g}, "
            'so the likelihood is undefined. Shift it, as in "sqrt(y + 1)".'
        )
    return np.where(settled, fine, np.nan)
