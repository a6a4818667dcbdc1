"""A person's visits on their chart, with the fan of their forecast."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import special

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.centile_sets import centile_names
from qgrowth.plots import style
from qgrowth.plots.axis import Axis
from qgrowth.references.tracking.conditional import History
from qgrowth.references.tracking.visits import check_age_count

# Enough ages for the edges of the fan to look smooth.
POINTS = 120
# The opacity of one band. They overlap, so the middle of the fan is darkest.
ALPHA = 0.16
# The chart starts this share of the plotted ages before the first visit.
LEAD_IN = 0.15


def draw_forecast(
    plot_chart: Callable[..., Any], person: History, at: Any, tau: Array, ax: Any
) -> Any:
    """See `Tracking.plot`. `plot_chart` is the reference's `plot`."""
    layout = person.curves.layout
    variable = person.correlation.variable
    covariate = layout.covariates[variable]
    first = person.occasions.age[0]
    last = person.last_age
    end = _end_of_fan(person, at)

    # The chart is that of the person's own group, over the ages that matter to them.
    width = (end - first) or (covariate.high - covariate.low)
    start = min(first, max(first - LEAD_IN * width, covariate.low))
    ends = layout.frame(person.held(np.array([start, end])))
    shown = {name: ends[name][:1] for name in ends}
    shown[variable] = ends[variable]
    ax = plot_chart(variable, at=shown, individuals=person.rows, id=person.correlation.id, ax=ax)

    if end > last:
        # The fan opens fastest just after the last visit, so the ages are closest there.
        ages = last + (end - last) * np.linspace(0, 1, POINTS) ** 2
        values = person.quantiles(person.held(ages), special.ndtri(tau))
        _draw_fan(ax, Axis.on(ax, covariate).place(ages), values, tau)
    return ax


def _end_of_fan(person: History, at: Any) -> float:
    """The greatest age in `at`, or else the furthest for which the correlation is known."""
    correlation = person.correlation
    if at is not None:
        check_age_count(at, correlation.variable, limits.FORECAST_VALUES, "a plot")
        return float(person.future(at)[correlation.variable].max())
    _, oldest = correlation.age_range
    furthest = min(oldest, person.last_age + correlation.longest_gap)
    return max(furthest, person.last_age)


def _draw_fan(ax: Axes, x: Array, values: Array, tau: Array) -> None:
    """A band for each pair of levels from the outside in, and a line for one left over."""
    entries: dict[str, Artist] = {}
    names = centile_names(tau)
    look: dict[str, Any] = {"color": style.ACCENT, "linewidth": 0}
    for lower in range(len(tau) // 2):
        upper = -1 - lower
        ax.fill_between(
            x, values[:, lower], values[:, upper], alpha=ALPHA, zorder=1.5, gid="fan", **look
        )
        # The legend shows a band as it looks over all the wider ones.
        opacity = 1 - (1 - ALPHA) ** (lower + 1)
        entries[f"{names[lower]} to {names[upper]}"] = Patch(alpha=opacity, **look)
    if len(tau) % 2:
        middle = len(tau) // 2
        (line,) = ax.plot(x, values[:, middle], "--", color=style.ACCENT, zorder=3, gid="forecast")
        entries[names[middle]] = line
    style.legend(ax, entries, title="Forecast", loc="lower right")
