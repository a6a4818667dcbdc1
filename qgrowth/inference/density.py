"""The density of the response at a fitted curve, row by row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from qgrowth.arrays import Array, normal_density
from qgrowth.response import Recorded
from qgrowth.sampling import effective_size
from qgrowth.smoothing.density import Window

# Each row's density is shrunk to the mean, as if by this many rows for each coefficient. It was
# chosen on `benchmarks.coverage`.
PRIOR_ROWS = 5


@dataclass(frozen=True, eq=False)
class Residuals:
    """One curve's residuals, with zero for the rows that it passes through."""

    recorded: Recorded
    fitted: Array
    values: Array

    @property
    def informs(self) -> Array:
        return self.recorded.informs(self.fitted)

    @property
    def measured(self) -> Array:
        """The rows whose residuals measure the spread: not those on the curve, nor at a limit."""
        off_curve = self.informs & (self.values != 0)
        exact = off_curve & ~self.recorded.piled
        return exact if exact.any() else off_curve


def density_at_curve(
    residuals: Residuals, spread: Array, weights: Array, tau: float, edf: float
) -> tuple[Array, float]:
    """Powell's kernel estimate for each row, and the mean to which it is drawn if rows are few.

    Both are for the residuals over their `spread`.
    """
    recorded = residuals.recorded
    measured = residuals.measured
    scaled = residuals.values / spread
    window = Window.around(np.abs(scaled[measured]), weights[measured], tau)

    # The kernel has the variance of the window, but never sees a rounded response as spikes.
    width = np.maximum(window.half_width, recorded.steps / spread) / np.sqrt(3)
    kernel = normal_density(scaled / width) / width

    # The fit passes through about edf rows by construction; only further ones are ties.
    on_curve = residuals.informs & (scaled == 0)
    kernel[on_curve] *= max(1 - edf / max(on_curve.sum(), 1), 0)

    # Near a limit, part of the kernel is hidden. The part that is seen stands for the whole.
    floor, ceiling = ((limit - residuals.fitted) / (spread * width) for limit in recorded.limits)
    seen = np.where(residuals.informs, ndtr(ceiling) - ndtr(floor), 1)
    kernel *= (recorded.censored == 0) / seen

    # A pile that was not declared as a limit raises the density only for the rows beside it.
    ordinary = measured | (recorded.censored != 0) | (np.abs(scaled) > 2 * window.half_width)
    ordinary &= residuals.informs
    mean = float(np.average(kernel[ordinary], weights=weights[ordinary]))
    in_window = window.share * effective_size(weights[residuals.informs])
    trust = in_window / (in_window + PRIOR_ROWS * edf)
    return trust * kernel + (1 - trust) * mean, mean
