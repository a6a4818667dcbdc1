"""The result of `quantile_periodogram`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arguments import KnownKeywords
from qgrowth.arrays import Array


class QuantilePeriodogram(KnownKeywords):
    """The result of `qgrowth.quantile_periodogram`. Frequencies are in cycles per observation."""

    def __init__(
        self, tau: Array, transform: Array, spar: float | None, criteria: pd.DataFrame | None
    ) -> None:
        self._tau = tau
        self._transform = transform
        self._spar = spar
        self._criteria = criteria

    def __repr__(self) -> str:
        how = "separate fits" if self.spar is None else f"spar {self.spar:g}"
        return f"<QuantilePeriodogram: {len(self._tau)} tau, {self.nobs} observations, {how}>"

    @property
    def tau(self) -> Array:
        """The quantiles, as shares from 0 to 1, in ascending order."""
        return self._tau.copy()

    @property
    def nobs(self) -> int:
        """The length of the series."""
        return len(self._transform)

    @property
    def spar(self) -> float | None:
        """The smoothing parameter of all frequencies; None for separate fits."""
        return self._spar

    @property
    def criteria(self) -> pd.DataFrame | None:
        """Mean ``aic`` and ``bic`` over the frequencies, by `spar`; None for separate fits."""
        return None if self._criteria is None else self._criteria.copy()

    @property
    def qdft(self) -> pd.DataFrame:
        """The quantile Fourier transform: complex, at all frequencies 0, 1/n, ..., (n - 1)/n."""
        frequency = pd.Index(np.arange(self.nobs) / self.nobs, name="frequency")
        return pd.DataFrame(self._transform, frequency, pd.Index(self.tau, name="tau"), copy=True)

    @property
    def power(self) -> pd.DataFrame:
        """``abs(qdft)**2 / n`` by tau, at the frequencies (rows) strictly between 0 and 0.5."""
        below_half = self.qdft.iloc[1 : (self.nobs + 1) // 2]
        return below_half.abs() ** 2 / self.nobs

    def plot(self, *, ax: Any = None, log: bool = False) -> Any:
        """Draw the power as an image of frequency by tau; for up to five tau, as lines.

        Where the quantiles differ much in power, the scale is stretched so that weak ones show.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.
        log : bool
            Show the power on a logarithmic scale, which brings out the background.

        Returns
        -------
        matplotlib Axes
        """
        from qgrowth.methods.periodogram.plot import draw_periodogram

        return draw_periodogram(self.power, ax, log)
