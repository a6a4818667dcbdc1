"""A person's visits on their chart, with the fan of their forecast."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import special

from qgrowth.arrays import Array
from qgrowth.centile_sets import centile_names
from qgrowth.plots import style
from qgrowth.plots.axis import Axis
from qgrowth.references.tracking.conditional import History

POINTS = 120
ALPHA = 0.16
# The chart starts this share of the plotted ages before the first visit.
LEAD_IN = 0.15


def draw_forecast(
    plot_chart: Callable[..., Any], person: History, at: Any, tau: Array, ax: Any
) -> Any:
    """See `Tracking.plot`. `plot_chart` is the reference's `plot`."""
    layout, correlation = person.curves.layout, person.correlation
    variable, last = correlation.variable, person.last_age
    if at is None:
        end = max(min(correlation.basis.high, last + correlation.longest_gap), last)
    else:
        end = person.future(at)[variable].max()
    # The chart is that of the person's own group, over the ages that matter to them.
    first, known = person.occasions.age[0], layout.covariates[variable]
    lead_in = LEAD_IN * ((end - first) or (known.high - known.low))
    span = np.array([min(first, max(first - lead_in, known.low)), end])
    held = layout.frame(person.held(span))
    shown = {name: held[name][: 2 if name == variable else 1] for name in held}
    ax = plot_chart(variable, at=shown, individuals=person.rows, id=correlation.id, ax=ax)
    if end > last:
        ages = last + (end - last) * np.linspace(0, 1, POINTS) ** 2
        x = Axis.on(ax, layout.covariates[variable]).place(ages)
        _draw_fan(ax, x, person.quantiles(person.held(ages), special.ndtri(tau)), tau)
    return ax


def _draw_fan(ax: Axes, x: Array, values: Array, tau: Array) -> None:
    """A band for each pair of levels from the outside in, and a line for one left over."""
    entries: dict[str, Artist] = {}
    names = centile_names(tau)
    look: dict[str, Any] = {"color": style.ACCENT, "linewidth": 0}
    for k in range(len(tau) // 2):
        ax.fill_between(
            x, values[:, k], values[:, -1 - k], alpha=ALPHA, zorder=1.5, gid="fan", **look
        )
        entries[f"{names[k]} to {names[-1 - k]}"] = Patch(alpha=1 - (1 - ALPHA) ** (k + 1), **look)
    if len(tau) % 2:
        middle = len(tau) // 2
        (line,) = ax.plot(x, values[:, middle], "--", color=style.ACCENT, zorder=3, gid="forecast")
        entries[names[middle]] = line
    style.legend(ax, entries, title="Forecast", loc="lower right")
