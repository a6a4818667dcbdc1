"""The quantile periodogram."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from qgrowth.arguments import checked_flag
from qgrowth.errors import InputError
from qgrowth.plots import style

MOST_LINES = 5
# A logarithmic scale reaches down to this share of the peak.
LOG_FLOOR = 1e-5
FREQUENCY = "frequency (cycles per observation)"


def draw_periodogram(power: pd.DataFrame, ax: Any, log: bool) -> Axes:
    if checked_flag("log", log):
        if (peak := power.to_numpy().max()) == 0:
            raise InputError("The power is zero everywhere, and has no logarithm. Use log=False.")
        power = power.clip(lower=LOG_FLOOR * peak)
    (panel,) = style.panels(1, ax)
    (_draw_lines if power.shape[1] <= MOST_LINES else _draw_image)(panel, power, log)
    panel.set_xlim(0, 0.5)
    return panel


def _draw_lines(ax: Axes, power: pd.DataFrame, log: bool) -> None:
    lines = {}
    for number, (tau, values) in enumerate(power.items()):
        look = style.series_style(number)
        (lines[f"{tau:g}"],) = ax.plot(power.index, values.to_numpy(), lw=style.THIN, **look)
    ax.set_yscale("log" if log else "linear")
    style.dress(ax, FREQUENCY, "power")
    style.legend(ax, lines, "τ")


def _draw_image(ax: Axes, power: pd.DataFrame, log: bool) -> None:
    frequency, tau = power.index.to_numpy(), power.columns.to_numpy()
    between = np.concatenate([tau[:1], (tau[1:] + tau[:-1]) / 2, tau[-1:]])
    edges = frequency[0] * (np.arange(len(frequency) + 1) + 0.5)
    norm = LogNorm() if log else Normalize(vmin=0)
    image = ax.pcolormesh(edges, between, power.to_numpy().T, norm=norm, cmap="viridis")
    image.set_rasterized(True)
    style.dress(ax, FREQUENCY, "τ")
    ax.grid(False)
    ax.figure.colorbar(image, ax=ax, label="power")
