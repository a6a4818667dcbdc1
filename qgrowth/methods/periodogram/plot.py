"""The quantile periodogram."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, PowerNorm

from qgrowth.arguments import checked_flag
from qgrowth.errors import InputError
from qgrowth.plots import style

# More levels than this are drawn as an image, since their lines would hide each other.
MOST_LINES = 5
# A logarithmic scale reaches down to this share of the peak.
LOG_FLOOR = 1e-5
# Any other scale lifts the weakest level's peak this far up the axis, by a power.
WEAKEST = 1 / 3
# That power is at least this, or the background would fill the plot.
LEAST_EXPONENT = 0.15
FREQUENCY = "frequency (cycles per observation)"


def draw_periodogram(power: pd.DataFrame, ax: Any, log: bool) -> Axes:
    """See `QuantilePeriodogram.plot`."""
    if checked_flag("log", log):
        peak = power.to_numpy().max()
        if peak == 0:
            raise InputError("The power is zero everywhere, and has no logarithm. Use log=False.")
        power = power.clip(lower=LOG_FLOOR * peak)
    (panel,) = style.panels(1, ax)
    if power.shape[1] <= MOST_LINES:
        _draw_lines(panel, power, log)
    else:
        _draw_image(panel, power, log)
    panel.set_xlim(0, 0.5)
    return panel


def _draw_lines(ax: Axes, power: pd.DataFrame, log: bool) -> None:
    lines = {}
    for number, (tau, values) in enumerate(power.items()):
        look = style.series_style(number)
        (line,) = ax.plot(power.index, values.to_numpy(), lw=style.THIN, **look)
        lines[f"{tau:g}"] = line

    exponent = _exponent(power)
    if log:
        ax.set_yscale("log")
    elif exponent < 1:
        ax.set_yscale("function", functions=(_raised(exponent), _raised(1 / exponent)))
        ax.set_yticks(_ticks(power))
        ax.set_ylim(bottom=0)
    style.dress(ax, FREQUENCY, "power")
    style.legend(ax, lines, "τ")


def _draw_image(ax: Axes, power: pd.DataFrame, log: bool) -> None:
    # Cells meet midway between levels, and between frequencies, which are multiples of the first.
    tau = power.columns.to_numpy()
    midpoints = (tau[1:] + tau[:-1]) / 2
    tau_edges = np.concatenate([tau[:1], midpoints, tau[-1:]])
    frequency_edges = power.index[0] * (np.arange(len(power) + 1) + 0.5)

    norm = LogNorm() if log else PowerNorm(_exponent(power), vmin=0)
    image = ax.pcolormesh(frequency_edges, tau_edges, power.to_numpy().T, norm=norm, cmap="viridis")
    image.set_rasterized(True)
    style.dress(ax, FREQUENCY, "τ")
    ax.grid(False)
    ax.figure.colorbar(image, ax=ax, label="power", ticks=None if log else _ticks(power))


def _exponent(power: pd.DataFrame) -> float:
    """The power of the scale. On a linear one, a strong level hides the cycles of the others."""
    peaks = power.max()
    peaks = peaks[peaks > 0]
    if peaks.empty or peaks.min() >= WEAKEST * peaks.max():
        return 1.0
    exponent = np.log(WEAKEST) / np.log(peaks.min() / peaks.max())
    return max(LEAST_EXPONENT, exponent)


def _raised(exponent: float) -> Callable[[Any], Any]:
    return lambda values: np.sign(values) * np.abs(values) ** exponent


def _ticks(power: pd.DataFrame) -> list[float]:
    """Round values, about evenly spaced on the scale."""
    shares_of_peak = np.linspace(0, 0.95, 6) ** (1 / _exponent(power))
    even = power.to_numpy().max() * shares_of_peak
    return sorted({float(f"{value:.1g}") for value in even})
