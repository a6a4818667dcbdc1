"""The asymmetric Laplace likelihood of each curve, and the information criteria built on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.formula import Sample


@dataclass(frozen=True, eq=False)
class Likelihood:
    """It rests on the curves in the data's units, so the fitting scale does not enter."""

    tau: Array
    n: float
    """The effective number of rows."""
    edf: Array
    log_loss: Array
    """The logarithm of the mean check loss."""

    @classmethod
    def of(cls, curves: Curves, sample: Sample, edf: Array) -> Likelihood:
        design = curves.design(curves.locate(sample.columns, len(sample.y)))
        mean_loss = np.empty(len(curves.tau))
        for k, tau in enumerate(curves.tau.tolist()):
            losses = curves.response.loss(sample.y, design @ curves.coefs[:, k], tau)
            mean_loss[k] = np.average(losses, weights=sample.weights)
        with np.errstate(divide="ignore"):
            log_loss = np.log(mean_loss)
        return cls(curves.tau, sample.sampling.effective_size, edf, log_loss)

    def llf(self) -> Array:
        return self.n * (np.log(self.tau * (1 - self.tau)) - 1 - self.log_loss)

    def aic(self) -> Array:
        return -2 * self.llf() + 2 * self.edf

    def bic(self) -> Array:
        return -2 * self.llf() + np.log(self.n) * self.edf

    def sic(self) -> Array:
        return self.log_loss + np.log(self.n) * self.edf / (2 * self.n)
