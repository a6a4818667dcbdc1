"""Partial effects with partial residuals, as in Figure 5 of Muggeo et al. (2021)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy import sparse

from qgrowth.arguments import checked_flag, checked_tau
from qgrowth.arrays import Array, central
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.inference.band_options import Bands
from qgrowth.inference.bootstrap import Bootstrap
from qgrowth.plots import marks, style
from qgrowth.plots.axis import MOST_TICKS, Axis, jitter, name_ticks
from qgrowth.plots.choices import chosen_names
from qgrowth.plots.effects import Effect, is_main_effect, term_effect, terms_in_multiplier
from qgrowth.plots.surface import draw_surface
from qgrowth.terms.term import Term, column_slices, design_matrix

MOST_CURVES, MOST_PANELS = 6, 36
MOST_IN_LEGEND = 12


class _Tally(Artist):
    """Counts the effects on an Axes, so that one drawn over another takes the next colour."""

    count = 0


@dataclass(frozen=True, eq=False)
class TermPlot:
    """What all the panels share."""

    curves: Curves
    sample: Sample
    edf: pd.DataFrame
    positions: Array
    """Of the chosen tau among the fitted."""
    bands: Bands | None
    points: bool | str | None
    rug: bool
    given: dict[str, Any]
    label: str | None

    @property
    def tau(self) -> Array:
        return self.curves.tau[self.positions]

    @cached_property
    def residuals(self) -> Array:
        """From the most central of the chosen curves, on the fitting scale."""
        curves, sample = self.curves, self.sample
        design = design_matrix(curves.terms, sample.values, len(sample.y))
        coefs = curves.coefs[:, self.positions[central(self.tau)]]
        return curves.response.forward(sample.y) - design @ coefs

    def draw_surface(self, term: Term, position: int, ax: Axes) -> None:
        colour = self.given.get("color")
        draw_surface(ax, self.curves, self.sample, term, position, self.points, colour)

    def draw(self, effects: list[Effect], ax: Axes) -> None:
        first, entries = effects[0], style.legend_entries(ax)
        first_plot = not ax.has_data()
        style.dress(
            ax, ax.get_xlabel() or first.along.name, self._name(effects) if first_plot else ""
        )
        if first_plot:
            style.zero_line(ax)
            style.dress(ax, title=ax.get_title() or self._title(first))
        tally = style.attached(ax, _Tally)
        for number, effect in enumerate(effects, tally.count):
            tint = style.series_style(number)["color"] if number or len(effects) > 1 else None
            artists = self._draw_effect(ax, effect, number, tint)
            self._draw_rows(ax, effect, tint, first_plot)
            for k, artist in enumerate(artists):
                parts = [self.label, effect.level, f"τ = {self.tau[k]:g}" * (len(self.tau) > 1)]
                if any(parts) and (k in (0, len(artists) - 1) or len(artists) <= MOST_IN_LEGEND):
                    entries[", ".join(filter(None, [*parts, self._edf(effect.term, k)]))] = artist
        tally.count += len(effects)
        if entries:
            style.legend(ax, entries)

    def _draw_effect(self, ax: Axes, effect: Effect, number: int, tint: Any) -> list[Artist]:
        """One artist for each tau."""
        design = self._design(effect)
        values = design @ self.curves.coefs[:, self.positions]
        limits = self._limits(effect.term, design)
        colours = [tint] * len(self.tau) if tint else style.tau_colours(self.tau)
        colours = [self.given.get("color", colour) for colour in colours]
        if effect.kind not in ("curve", "slope"):
            return _draw_markers(ax, effect, values, limits, colours, central(self.tau))
        axis = Axis.on(ax, effect.along)
        x, widths, lines = axis.place(effect.x), style.line_widths(self.tau), []
        ax.set_xlabel(axis.dress(ax), **style.PLAIN)
        for k, colour in enumerate(colours):
            # Dashes tell apart whatever colour does not.
            turn = abs(k - central(self.tau)) if tint else k if self.given else 0
            dashes = style.DASHES[(number if len(colours) == 1 else turn) % len(style.DASHES)]
            lines += ax.plot(x, values[:, k], color=colour, lw=widths[k], ls=dashes, gid="effect")
            if limits is not None:
                style.shade(ax, x, limits[0, :, k], limits[1, :, k], colour)
        return list(lines)

    def _draw_rows(self, ax: Axes, effect: Effect, tint: Any, first_plot: bool) -> None:
        x = Axis.on(ax, effect.along).place(effect.row_x)
        if effect.along.levels:
            x = x + jitter(len(x))
        elif self.rug:
            marks.draw_rug(ax, x, tint)
        if effect.row_design is not None and (self.points or (self.points is None and first_plot)):
            partial = effect.row_design @ self._coefs(effect.term)[:, central(self.tau)]
            marks.draw_data(ax, x, partial + self.residuals[effect.rows], self.points, tint)

    def _columns(self, term: Term) -> slice:
        terms = self.curves.terms
        return column_slices(terms)[terms.index(term)]

    def _coefs(self, term: Term) -> Array:
        return self.curves.coefs[self._columns(term), self.positions]

    def _others(self, slope: Term) -> list[Term]:
        return terms_in_multiplier(slope, self.curves.terms, self.curves.layout)

    def _design(self, effect: Effect) -> sparse.csr_array:
        """The effect from all the coefficients. A slope takes in its multiplier's own."""
        among_all = sparse.eye_array(len(self.curves.coefs), format="csr")
        design = effect.design @ among_all[self._columns(effect.term)]
        for term in self._others(effect.term) if effect.kind == "slope" else ():
            if is_main_effect(term, effect.term):
                design += among_all[np.full(len(effect.x), self._columns(term).start)]
        return design

    def _limits(self, term: Term, design: sparse.csr_array) -> Array | None:
        """None for terms whose estimates a lasso sets to zero: the bootstrap fails for those."""
        if self.bands is None or term.kind in ("levels", "matrix"):
            return None
        return self.bands.of_rows(design)[..., self.positions]

    def _edf(self, term: Term, k: int) -> str:
        edf = self.edf
        known = term.label in edf.index
        return f"edf {round(edf.loc[term.label].iloc[self.positions[k]], 2):g}" if known else ""

    def _name(self, effects: list[Effect]) -> str:
        term = effects[0].term
        alone = len(self.tau) == 1 and not effects[0].level and not self.label
        return ", ".join(filter(None, [_family(term), self._edf(term, 0) if alone else ""]))

    def _title(self, effect: Effect) -> str:
        curves = self.curves
        response, transform = curves.layout.response, curves.response.transform
        what = f"Effect on {transform}, y = {response}" if transform else f"Effect on {response}"
        at = f", τ = {self.tau[0]:g}" if len(self.tau) == 1 else ""
        if effect.kind != "slope":
            return what + at
        by = effect.term.bases[1].feature
        whole = all(is_main_effect(term, effect.term) for term in self._others(effect.term))
        return f"{what} per unit of {by}{at}" + ("" if whole else f",\nless other terms in {by}")


@dataclass(frozen=True, eq=False)
class TermOptions:
    """The arguments of `GrowthFit.plot_terms`, as they were given."""

    terms: Any
    ax: Any
    tau: Any
    bands: Any
    points: Any
    rug: bool
    color: Any
    label: str | None


def draw_terms(
    curves: Curves, sample: Sample, edf: pd.DataFrame, bootstrap: Bootstrap, options: TermOptions
) -> Any:
    """See `GrowthFit.plot_terms`."""
    tau = options.tau
    positions = [central(curves.tau)] if tau is None else curves.positions(checked_tau(tau))
    plot = TermPlot(
        curves,
        sample,
        edf,
        np.array(positions),
        Bands.asked(bootstrap, options.bands),
        marks.checked_points(options.points),
        checked_flag("rug", options.rug),
        style.checked_look(options.color),
        options.label,
    )
    drawings: list[Callable[[Axes], None]] = []
    for group in _panels(curves, options.terms):
        if len(group[0].splines) > 1:
            drawings += [partial(plot.draw_surface, term, k) for term in group for k in positions]
        else:
            drawings.append(partial(plot.draw, [term_effect(term, sample) for term in group]))
    if len(drawings) > MOST_PANELS:
        raise InputError(
            f"This plot would have {len(drawings)} panels; the limit is {MOST_PANELS}. Name "
            "fewer terms, or for a surface fewer tau."
        )
    axes = style.panels(len(drawings), options.ax)
    for panel, draw in zip(axes, drawings, strict=True):
        draw(panel)
    return style.returned(axes)


def _family(term: Term) -> str:
    """The label that the levels of one ps() call share."""
    return term.penalties[0].spec.label if term.penalties else term.label


def _panels(curves: Curves, wanted: Any) -> list[list[Term]]:
    """The terms in each panel: the penalised first, and the levels of a smooth together."""
    terms = sorted((t for t in curves.terms if t.bases), key=lambda t: t.kind == "linear")
    if not terms:
        raise InputError("The formula has no term but the intercept. Use plot() instead.")
    families: dict[str, list[Term]] = {}
    for term in terms:
        families.setdefault(_family(term), []).append(term)
    known = families | {term.label: [term] for term in terms}
    names = list(families) if wanted is None else chosen_names(wanted, list(known))
    return [
        known[name][first : first + MOST_CURVES]
        for name in names
        for first in range(0, len(known[name]), MOST_CURVES)
    ]


def _draw_markers(
    ax: Axes, effect: Effect, values: Array, limits: Array | None, colours: list[Any], centre: int
) -> list[Artist]:
    """Levels or coefficients side by side. Penalised intercepts are ranked; zeros are hollow."""
    count, names = len(values), np.array(effect.along.levels, dtype=object)
    ranked = effect.kind == "subjects" and count > MOST_TICKS
    order = np.argsort(values[:, centre], kind="stable") if ranked else np.arange(count)
    earlier, artists = sum(c.get_gid() == "effect" for c in ax.collections), []
    for k, colour in enumerate(colours):
        x, y = np.arange(count) + 0.5 * ((k + 0.5) / len(colours) - 0.5), values[order, k]
        if limits is not None:
            ax.vlines(x, *limits[:, order, k], color=colour, linewidth=1.4, gid="interval")
        dots = ax.scatter(
            x,
            y,
            s=np.clip(1500 / count, 6, 30),
            marker=style.MARKERS[(earlier + k) % len(style.MARKERS)],
            facecolors=[colour if value or ranked else "white" for value in y],
            edgecolors=colour,
            linewidths=0.8,
            zorder=3,
            gid="effect",
        )
        artists.append(dots)
    if ranked:
        ax.set_xlabel(f"{effect.along.name}, {count:,} levels by rank", **style.PLAIN)
    elif count > MOST_TICKS and effect.term.kind == "matrix":
        sizes = np.abs(values).max(axis=1)
        largest = np.sort(np.argsort(-sizes)[: min(np.count_nonzero(sizes), MOST_TICKS // 2)])
        named = _apart(largest, sizes, count / MOST_TICKS)
        name_ticks(ax, list(names[named]), named, upright=True)
    else:
        name_ticks(ax, list(names))
        ax.set_xlim(-0.6, count - 0.4)
    return list(artists)


def _apart(places: Array, sizes: Array, distance: float) -> Array:
    """Of places too close for their names, those of the larger size."""
    kept: list[int] = []
    for place in places[np.argsort(-sizes[places])]:
        if all(abs(place - other) >= distance for other in kept):
            kept.append(place)
    return np.array(sorted(kept), dtype=np.intp)
