"""Partial effects with partial residuals, as in Figure 5 of Muggeo et al. (2021)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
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
from qgrowth.plots.axis import Axis, jitter
from qgrowth.plots.choices import chosen_names
from qgrowth.plots.effect_markers import draw_markers
from qgrowth.plots.effects import Effect, is_main_effect, term_effect, terms_in_multiplier
from qgrowth.plots.surface import draw_surface
from qgrowth.terms.term import Term, column_slices, design_matrix

# Smooths in one panel, for the levels of a factor: about as many as there are colours.
MOST_CURVES = 6
# With more tau than this, the legend names only the first and the last: a matter of taste.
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
    colour: str | None
    """The user's, if given."""
    label: str | None

    @property
    def tau(self) -> Array:
        return self.curves.tau[self.positions]

    @property
    def centre(self) -> int:
        """Which of the chosen tau is nearest the median."""
        return central(self.tau)

    @cached_property
    def residuals(self) -> Array:
        """From the most central of the chosen curves, on the fitting scale."""
        curves = self.curves
        sample = self.sample
        design = design_matrix(curves.terms, sample.values, len(sample.y))
        coefs = curves.coefs[:, self.positions[self.centre]]
        return curves.response.forward(sample.y) - design @ coefs

    def draw_surface(self, term: Term, position: int, ax: Axes) -> None:
        draw_surface(ax, self.curves, self.sample, term, position, self.points, self.colour)

    def draw(self, effects: list[Effect], ax: Axes) -> None:
        """One panel: a term, or the smooths for several levels, over whatever it already shows."""
        entries = style.legend_entries(ax)
        first_plot = not ax.has_data()
        style.dress(ax, xlabel=ax.get_xlabel() or effects[0].along.name)
        if first_plot:
            style.zero_line(ax)
            title = ax.get_title() or self._title(effects[0])
            style.dress(ax, ylabel=self._y_label(effects), title=title)

        tally = style.attached(ax, _Tally)
        for number, effect in enumerate(effects, start=tally.count):
            # Colour tells effects apart if the panel has several, and otherwise tau.
            tint = None
            if number > 0 or len(effects) > 1:
                tint = style.series_style(number)["color"]
            artists = self._draw_effect(ax, effect, number, tint)
            self._draw_rows(ax, effect, tint, first_plot)
            entries |= self._legend_entries(effect, artists)
        tally.count += len(effects)
        if entries:
            style.legend(ax, entries)

    def _draw_effect(self, ax: Axes, effect: Effect, number: int, tint: Any) -> list[Artist]:
        """One artist for each tau."""
        design = self._design(effect)
        values = design @ self.curves.coefs[:, self.positions]
        limits = self._limits(effect.term, design)
        colours = style.tau_colours(self.tau)
        one_colour = self.colour or tint
        if one_colour:
            colours = [one_colour] * len(self.tau)
        if effect.kind not in ("curve", "slope"):
            return draw_markers(ax, effect, values, limits, colours, self.centre)

        axis = Axis.on(ax, effect.along)
        x = axis.place(effect.x)
        ax.set_xlabel(axis.dress(ax), **style.PLAIN)
        widths = style.line_widths(self.tau)
        lines: list[Artist] = []
        for k, colour in enumerate(colours):
            dashes = self._dashes(k, number, tint)
            lines += ax.plot(x, values[:, k], color=colour, lw=widths[k], ls=dashes, gid="effect")
            if limits is not None:
                lower, upper = limits[:, :, k]
                style.shade(ax, x, lower, upper, colour)
        return lines

    def _dashes(self, k: int, number: int, tint: Any) -> str:
        """For the `k`th tau of the `number`th effect. They tell apart whatever colour does not."""
        if len(self.tau) == 1:
            choice = number
        elif tint:
            choice = abs(k - self.centre)
        elif self.colour:
            choice = k
        else:
            choice = 0
        return style.DASHES[choice % len(style.DASHES)]

    def _draw_rows(self, ax: Axes, effect: Effect, tint: Any, first_plot: bool) -> None:
        """The rug, and the partial residuals: each row's effect plus its residual."""
        x = Axis.on(ax, effect.along).place(effect.row_x)
        if effect.along.levels:
            x = x + jitter(len(x))
        elif self.rug:
            marks.draw_rug(ax, x, tint)

        # Unless they are asked for, a plot over another adds no second cloud of points.
        wanted = first_plot if self.points is None else self.points
        if effect.row_design is None or not wanted:
            return
        coefs = self.curves.coefs[self._columns(effect.term), self.positions[self.centre]]
        partial_residuals = effect.row_design @ coefs + self.residuals[effect.rows]
        marks.draw_data(ax, x, partial_residuals, self.points, tint)

    def _legend_entries(self, effect: Effect, artists: list[Artist]) -> dict[str, Artist]:
        """Names for an effect's artists. One that nothing sets apart needs none."""
        named = list(range(len(artists)))
        if len(artists) > MOST_IN_LEGEND:
            named = [named[0], named[-1]]
        entries = {}
        for k in named:
            parts = [self.label, effect.level]
            if len(self.tau) > 1:
                parts.append(f"τ = {self.tau[k]:g}")
            if any(parts):
                parts.append(self._edf(effect.term, k))
                entries[_joined(parts)] = artists[k]
        return entries

    def _columns(self, term: Term) -> slice:
        terms = self.curves.terms
        return column_slices(terms)[terms.index(term)]

    def _others(self, slope: Term) -> list[Term]:
        return terms_in_multiplier(slope, self.curves.terms, self.curves.layout)

    def _design(self, effect: Effect) -> sparse.csr_array:
        """The effect from all the coefficients. A slope takes in its multiplier's own."""
        among_all = sparse.eye_array(len(self.curves.coefs), format="csr")
        design = effect.design @ among_all[self._columns(effect.term)]
        if effect.kind != "slope":
            return design
        for term in self._others(effect.term):
            if is_main_effect(term, effect.term):
                # The same coefficient is added at every x.
                column = self._columns(term).start
                design += among_all[np.full(len(effect.x), column)]
        return design

    def _limits(self, term: Term, design: sparse.csr_array) -> Array | None:
        """None for terms whose estimates a lasso sets to zero: the bootstrap fails for those."""
        if self.bands is None or term.kind in ("levels", "matrix"):
            return None
        return self.bands.of_rows(design)[..., self.positions]

    def _edf(self, term: Term, k: int) -> str:
        """Such as "edf 4.2" at the `k`th chosen tau; empty for a term that has none of its own."""
        if term.label not in self.edf.index:
            return ""
        edf = self.edf.loc[term.label].iloc[self.positions[k]]
        return f"edf {round(edf, 2):g}"

    def _y_label(self, effects: list[Effect]) -> str:
        """The term's name, with its edf if no legend will give that."""
        first = effects[0]
        parts = [_family(first.term)]
        has_legend = len(self.tau) > 1 or first.level or self.label
        if not has_legend:
            parts.append(self._edf(first.term, 0))
        return _joined(parts)

    def _title(self, effect: Effect) -> str:
        response = self.curves.layout.response
        transform = self.curves.response.transform
        what = f"Effect on {response}"
        if transform:
            what = f"Effect on {transform}, y = {response}"
        at_tau = f", τ = {self.tau[0]:g}" if len(self.tau) == 1 else ""
        if effect.kind != "slope":
            return what + at_tau

        by = effect.term.bases[1].feature
        title = f"{what} per unit of {by}{at_tau}"
        # An interaction with the multiplier is part of its slope too, but is not in this curve.
        others = self._others(effect.term)
        if not all(is_main_effect(term, effect.term) for term in others):
            title += f",\nless other terms in {by}"
        return title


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
    if options.tau is None:
        positions = np.array([central(curves.tau)])
    else:
        positions = np.array(curves.positions(checked_tau(options.tau)))
    plot = TermPlot(
        curves,
        sample,
        edf,
        positions,
        bands=Bands.asked(bootstrap, options.bands),
        points=marks.checked_points(options.points),
        rug=checked_flag("rug", options.rug),
        colour=style.checked_look(options.color).get("color"),
        label=options.label,
    )

    # List what each panel will show, since the figure is laid out from their number.
    drawings: list[Callable[[Axes], None]] = []
    for group in _panels(curves, options.terms):
        is_surface = len(group[0].splines) > 1
        if is_surface:
            for term, position in product(group, positions):
                drawings.append(partial(plot.draw_surface, term, position))
        else:
            effects = [term_effect(term, sample) for term in group]
            drawings.append(partial(plot.draw, effects))
    if len(drawings) > style.MOST_PANELS:
        raise InputError(
            f"This plot would have {len(drawings)} panels; the limit is {style.MOST_PANELS}. "
            "Name fewer terms, or for a surface fewer tau."
        )
    axes = style.panels(len(drawings), options.ax)
    for panel, draw in zip(axes, drawings, strict=True):
        draw(panel)
    return style.returned(axes)


def _joined(parts: Sequence[str | None]) -> str:
    return ", ".join(part for part in parts if part)


def _family(term: Term) -> str:
    """The label that the levels of one ps() call share."""
    if term.penalties:
        return term.penalties[0].spec.label
    return term.label


def _panels(curves: Curves, wanted: Any) -> list[list[Term]]:
    """The terms in each panel: the penalised first, and the levels of a smooth together."""
    penalised = [term for term in curves.terms if term.kind != "linear"]
    linear = [term for term in curves.terms if term.kind == "linear" and term.bases]
    terms = penalised + linear
    if not terms:
        raise InputError("The formula has no term but the intercept. Use plot() instead.")

    # A name stands for a whole family, or for one of its terms.
    families: dict[str, list[Term]] = {}
    for term in terms:
        families.setdefault(_family(term), []).append(term)
    known = families | {term.label: [term] for term in terms}
    names = list(families)
    if wanted is not None:
        names = chosen_names(wanted, list(known))

    # A large family runs over several panels.
    panels = []
    for name in names:
        members = known[name]
        for first in range(0, len(members), MOST_CURVES):
            panels.append(members[first : first + MOST_CURVES])
    return panels
