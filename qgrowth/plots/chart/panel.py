"""The curves of one panel of a centile chart, with their bands, labels and gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from qgrowth.arrays import Array, central
from qgrowth.centile_sets import centile_names, z_name
from qgrowth.curves.curves import Curves
from qgrowth.curves.slopes import slopes_of
from qgrowth.formula import Columns
from qgrowth.inference.band_options import Bands
from qgrowth.plots import limits, marks, style
from qgrowth.plots.axis import Axis
from qgrowth.plots.chart.abscissa import Abscissa
from qgrowth.plots.chart.key import Key
from qgrowth.plots.chart.labels import label_end
from qgrowth.plots.chart.views import View
from qgrowth.scores.centiles import values_at
from qgrowth.scores.chart import Levels
from qgrowth.scores.extrapolation import far_lines

# These are matters of taste. The labels get this share of the axis's length.
LABEL_ROOM = 0.06
# The opacity of a curve where it rests on no data.
FAINT = 0.25


@dataclass(frozen=True, eq=False)
class Chart:
    """What all the panels of one chart share."""

    curves: Curves
    abscissa: Abscissa
    levels: Levels
    slopes: bool
    compared: bool = False
    """Whether it is drawn at another chart's levels, which it need not have fitted or name."""

    @property
    def tau(self) -> Array:
        return self.levels.tau

    @property
    def by_z(self) -> bool:
        """Whether the lines were asked for as z-scores."""
        return bool(self.levels.labels.name == "z")

    @property
    def names(self) -> list[str]:
        if self.by_z:
            return [z_name(z) for z in self.levels.z]
        return centile_names(self.tau)

    def evaluate(self, views: list[View], bands: Bands | None) -> Array:
        """The curves, then any lower and upper limits: (views, grid, 1 or 3, tau)."""
        curves = self.curves
        columns = self.abscissa.columns(views)
        count = len(views) * len(self.abscissa.grid)
        located = curves.locate(columns, count)
        # The picture itself shows the gaps.
        curves.coverage.report(located, "linear", gaps=False)

        if self.slopes and self.abscissa.along:
            layers = self._slopes(columns, count, self.abscissa.along.name, bands)
        else:
            if self.by_z or self.compared:
                layers = [values_at(curves, located, self.levels.z)]
            else:
                layers = [curves.quantiles(located, self.tau)]
            if bands:
                layers.extend(bands.of_levels(located, self.levels))
        return np.stack(layers, axis=1).reshape(len(views), -1, len(layers), len(self.tau))

    def _slopes(self, columns: Columns, count: int, name: str, bands: Bands | None) -> list[Array]:
        curves = self.curves
        if bands is None and curves.tau_spline is not None:
            # A model that is smooth in tau has slopes between its fitted levels too.
            own = replace(curves, tau=self.tau, coefs=curves.coefs_at(self.tau))
            return [slopes_of(own, columns, count, name)]
        layers = [slopes_of(curves, columns, count, name)]
        if bands:
            layers.extend(bands.of_slopes(columns, count, name))
        chosen = curves.positions(self.tau)
        return [layer[:, chosen] for layer in layers]

    def draw_curves(self, ax: Axes, view: View, values: Array, look: dict[str, Any]) -> Line2D:
        """Draw one view's part of what `evaluate` gives, and return the central curve."""
        abscissa = self.abscissa
        if self.slopes and abscissa.along:
            values = values * Axis.on(ax, abscissa.along).step
        x, values = abscissa.trace(ax, view, values)
        _, lacking = abscissa.trace(ax, view, self._without_data(view))
        heights = values[:, 0]

        # A runaway line must not set the scale.
        key = style.attached(ax, Key)
        span = limits.span_of_lines(heights, self.levels.z)
        key.spans.append(span)
        key.gaps |= bool(lacking.any())
        unseen, far = far_lines(self.curves, self.levels.z)
        key.unsupported.extend(compress(self.names, unseen | far))

        lines = []
        widths = style.line_widths(self.tau)
        for k, name in enumerate(self.names):
            y = heights[:, k]
            with limits.reaching_only(ax, span):
                line, last_part = _draw_line(ax, x, y, lacking, look | {"linewidth": widths[k]})
            lines.append(line)
            off_scale = (y < span[0]) | (y > span[1])
            if off_scale.any():
                key.runaways.append(name)

            # A label far off the scale would wreck the figure's layout.
            outermost = k in (0, len(self.tau) - 1)
            ends_in_view = not off_scale[np.isfinite(y)][-1:].any()
            if ends_in_view and not self.compared and (outermost or widths[k] > style.HAIR):
                label_end(ax, last_part, name, priority=widths[k] + outermost)

        has_bands = values.shape[1] > 1
        if has_bands:
            lower = values[:, 1]
            upper = values[:, 2]
            with limits.reaching_only(ax, limits.span_of_bands(span, lower, upper)):
                for k in range(len(self.tau)):
                    style.shade(ax, x, lower[:, k], upper[:, k], look["color"])

        if not abscissa.categorical:
            right = x[-1] + LABEL_ROOM * (x[-1] - x[0])
            ax.update_datalim([(right, 0)], updatey=False)
        return lines[central(self.tau)]

    def shade_gaps(self, ax: Axes, view: View) -> None:
        """Put a grey ground behind the stretches in which the data hold nobody like the view."""
        if self.abscissa.categorical:
            return
        x, lacking = self.abscissa.trace(ax, view, self._without_data(view))
        if lacking.any():
            marks.draw_gaps(ax, x, lacking)

    def _without_data(self, view: View) -> Array:
        """For each point of the view's grid, whether `centiles` would flag it as outside."""
        located = self.curves.locate(self.abscissa.columns([view]), len(self.abscissa.grid))
        return self.curves.without_data(located)


def _draw_line(
    ax: Axes, x: Array, y: Array, lacking: Array, look: dict[str, Any]
) -> tuple[Line2D, Line2D]:
    """Draw a curve, faintly where data are `lacking`. Return its firm part and its last part."""
    (firm,) = ax.plot(x, np.where(lacking, np.nan, y), gid="centile", **look)
    if not lacking.any():
        return firm, firm

    # The faint part takes in a point at each side, so that the two parts meet.
    joined = lacking.copy()
    joined[1:] |= lacking[:-1]
    joined[:-1] |= lacking[1:]
    (faint,) = ax.plot(x, np.where(joined, y, np.nan), gid="faint centile", alpha=FAINT, **look)
    if lacking[-1]:
        return firm, faint
    return firm, firm
