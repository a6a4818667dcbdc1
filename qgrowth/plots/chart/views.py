"""Which slices of the curves a chart shows, and where rows of data belong on them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

import numpy as np

from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import group_values, held_values, main_covariate, typical_columns
from qgrowth.errors import InputError
from qgrowth.formula import Columns, Covariate
from qgrowth.formula.newdata import read_like
from qgrowth.frames.table import Table, is_sequence
from qgrowth.messages import listing, shown, suggestion
from qgrowth.plots.axis import value_text

# Six rows of six panels are the most that a page can show.
MOST_VIEWS = 36


@dataclass(frozen=True, eq=False)
class View:
    """One set of curves: a rule for every covariate but the one along the axis."""

    curves: Curves
    held: Columns
    groups: tuple[str, ...]
    """The covariates whose value chooses the rows shown. Rows are moved to the other values."""
    typical: dict[str, str] = field(default_factory=dict)
    """The covariates that follow their typical value, each with the one that it follows."""

    @property
    def moved(self) -> list[str]:
        """The covariates in which a row that is shown may differ from the view."""
        return [name for name in (*self.held, *self.typical) if name not in self.groups]

    @property
    def conditions(self) -> list[str]:
        """The rules in words, for a title or a legend."""
        conditions = []
        for name in (*self.groups, *self.moved):
            if name in self.typical:
                conditions.append(f"{name} typical for {self.typical[name]}")
            else:
                known = self.curves.layout.covariates[name]
                value = value_text(known, self.held[name], self.curves.units.get(name))
                conditions.append(f"{name} = {value}")
        return conditions

    def columns(self, places: Columns, count: int) -> Columns:
        """Every covariate of `count` rows. `places` holds the one along the axis."""
        given = {name: values for name, values in places.items() if name not in self.typical}
        for name, value in self.held.items():
            given[name] = np.repeat([value], count, axis=0)
        return typical_columns(self.curves, given, count)

    def contains(self, columns: Columns, count: int) -> Array:
        """Which rows belong to this view's groups."""
        belongs = np.ones(count, dtype=bool)
        for name in self.groups:
            belongs &= columns[name] == self.held[name]
        return belongs

    def heights(self, columns: Columns, y: Array) -> Array:
        """The rows' responses, moved to the held values so that each keeps its centile."""
        response = self.curves.response
        heights = np.empty(len(y))
        for rows in in_blocks(len(y)):
            own = {name: values[rows] for name, values in columns.items()}
            count = len(y[rows])
            source = self._sorted_curves(own, count)
            target = self._sorted_curves(self.columns(own, count), count)
            moved = at_same_centile(response.forward(y[rows]), source, target)
            heights[rows] = response.back(moved)
        return heights

    def _sorted_curves(self, columns: Columns, count: int) -> Array:
        """Each row's quantiles on the fitting scale, ascending even where curves cross."""
        quantiles = self.curves.quantiles(self.curves.locate(columns, count))
        return np.sort(self.curves.response.forward(quantiles))


def at_same_centile(y: Array, source: Array, target: Array) -> Array:
    """Each y at the same place among its row of `target` curves as among its `source` curves.

    Beyond the outermost curve it keeps its distance; on coinciding curves it takes the middle.
    """
    rows = np.arange(len(y))
    last = source.shape[1] - 1

    # The two curves around each value. They are one and the same beyond the outermost.
    n_below = (source < y[:, None]).sum(axis=1)
    n_reached = (source <= y[:, None]).sum(axis=1)
    middle = (n_below + n_reached - 1) / 2
    lower = np.clip(np.floor(middle).astype(np.intp), 0, last)
    upper = np.clip(np.ceil(middle).astype(np.intp), 0, last)

    # How far it lies from the lower towards the upper.
    offset = y - source[rows, lower]
    width = source[rows, upper] - source[rows, lower]
    share = offset / np.where(width > 0, width, np.inf)
    share[n_reached > n_below] = 0.5

    new_width = target[rows, upper] - target[rows, lower]
    new_offset = np.where(upper == lower, offset, share * new_width)
    return np.asarray(target[rows, lower] + new_offset)


def chart_variable(curves: Curves, variable: Any) -> Covariate | None:
    """The covariate named; by default the first smooth's, the first number or the first factor."""
    covariates = curves.layout.covariates
    names = [name for name, known in covariates.items() if known.kind != "matrix"]
    if variable is None:
        if not names:
            return None
        return covariates[main_covariate(curves) or names[0]]

    if not isinstance(variable, str):
        example = names[0] if names else "age"
        raise InputError(
            f"variable={shown(variable)} must be a column's name, such as {example!r}. To draw "
            "rows over the chart, pass them as individuals=."
        )
    if variable not in names:
        fix = f"Use one of {listing(names)}" if names else "Leave it out"
        raise InputError(
            f"variable={variable!r} is not a single column that the formula reads."
            f"{suggestion(variable, names)} {fix}, or use plot_terms() for a term."
        )
    return covariates[variable]


def read_at(curves: Curves, at: Any) -> Columns:
    """The user's values of some covariates, checked and coded as at the fit."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise InputError(f"at={shown(at)} must map columns to values, such as {{'weight': 30}}.")
    covariates = curves.layout.covariates
    chosen = {}
    for name, value in at.items():
        if name not in covariates:
            names = list(covariates)
            raise InputError(
                f"at names {name!r}, which the formula does not read."
                f"{suggestion(str(name), names)} Its covariates are {listing(names)}."
            )
        known = covariates[name]
        column = read_like(known, Table({name: _as_rows(known, value)}))
        if not len(column.values) or column.missing().any():
            raise InputError(f"at[{name!r}] is empty or holds a missing value. Give it values.")
        chosen[name] = column.values
    return chosen


def _as_rows(known: Covariate, value: Any) -> Any:
    """A single value as one row. For a matrix, a flat sequence is a single value."""
    if known.kind == "matrix" and np.ndim(value) == 1:
        if hasattr(value, "to_frame"):
            return value.to_frame().T
        return np.array([value])
    return value if is_sequence(value) else [value]


def choose_views(curves: Curves, along: str | None, at: Columns, room: int) -> list[View]:
    """Every combination of `at`, with every level of each other factor that `room` allows."""
    count = prod(len(values) for name, values in at.items() if name != along)
    if count > MOST_VIEWS:
        raise InputError(
            f"at asks for {count} charts; the limit is {MOST_VIEWS}. Give fewer values."
        )

    held = held_values(curves)
    levels = group_values(curves)
    choices = {}
    groups = []
    for name, known in curves.layout.covariates.items():
        if name == along:
            continue
        if name in at:
            choices[name] = at[name]
            are_levels = np.isin(at[name], levels.get(name, ())).all()
            if known.kind == "categorical" or are_levels:
                groups.append(name)
        elif name in levels and count * len(levels[name]) <= room:
            choices[name] = levels[name]
            groups.append(name)
            count *= len(levels[name])
        elif name not in curves.support.trends:
            choices[name] = held[name]

    views = []
    for values in product(*choices.values()):
        combination = dict(zip(choices, values, strict=True))
        views.append(_view(curves, combination, tuple(groups), along))
    return views


def _view(curves: Curves, held: Columns, groups: tuple[str, ...], along: str | None) -> View:
    """A covariate with a trend follows it, or is held where the axis does not move it."""
    trending = [name for name in curves.support.trends if name not in held and name != along]
    if along is not None and (along == main_covariate(curves) or along in group_values(curves)):
        return View(curves, held, groups, dict.fromkeys(trending, along))
    one_row = View(curves, held, groups).columns({}, 1)
    typical = {name: one_row[name][0] for name in trending}
    return View(curves, held | typical, groups)
