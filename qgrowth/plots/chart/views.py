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
        return [name for name in (*self.held, *self.typical) if name not in self.groups]

    @property
    def conditions(self) -> list[str]:
        known = self.curves.layout.covariates
        return [
            f"{name} typical for {self.typical[name]}"
            if name in self.typical
            else f"{name} = {value_text(known[name], self.held[name], self.curves.units.get(name))}"
            for name in (*self.groups, *self.moved)
        ]

    def columns(self, places: Columns, count: int) -> Columns:
        """Every covariate of `count` rows. `places` holds the one along the axis."""
        held = {name: np.repeat([value], count, axis=0) for name, value in self.held.items()}
        given = {name: values for name, values in places.items() if name not in self.typical}
        return typical_columns(self.curves, given | held, count)

    def contains(self, columns: Columns, count: int) -> Array:
        """Which rows belong to this view's groups."""
        matches = [columns[name] == self.held[name] for name in self.groups]
        return np.all([np.ones(count, dtype=bool), *matches], axis=0)

    def heights(self, columns: Columns, y: Array) -> Array:
        """The rows' responses, moved to the held values so that each keeps its centile."""
        response, heights = self.curves.response, np.empty(len(y))
        for rows in in_blocks(len(y)):
            own, count = {name: values[rows] for name, values in columns.items()}, len(y[rows])
            source, target = (
                np.sort(response.forward(self.curves.quantiles(self.curves.locate(at, count))))
                for at in (own, self.columns(own, count))
            )
            heights[rows] = response.back(carried(response.forward(y[rows]), source, target))
        return heights


def carried(y: Array, source: Array, target: Array) -> Array:
    """Each y at the same place among its row of `target` curves as among its `source` curves.

    Beyond the outermost curve it keeps its distance; on coinciding curves it takes the middle.
    """
    rows, last = np.arange(len(y)), source.shape[1] - 1
    below, reached = (source < y[:, None]).sum(axis=1), (source <= y[:, None]).sum(axis=1)
    tied = reached > below
    middle = (below + reached - 1) / 2
    lower = np.clip(np.floor(middle).astype(np.intp), 0, last)
    upper = np.clip(np.ceil(middle).astype(np.intp), 0, last)
    offset, width = y - source[rows, lower], source[rows, upper] - source[rows, lower]
    share = np.where(tied, 0.5, offset / np.where(width > 0, width, np.inf))
    between = target[rows, lower] + share * (target[rows, upper] - target[rows, lower])
    return between + np.where(upper == lower, offset, 0)


def chart_variable(curves: Curves, variable: Any) -> Covariate | None:
    """The covariate named; by default the first smooth's, the first number or the first factor."""
    known = {name: c for name, c in curves.layout.covariates.items() if c.kind != "matrix"}
    if variable is None:
        name = main_covariate(curves) or next(iter(known), None)
        return None if name is None else known[name]
    if not isinstance(variable, str):
        raise InputError(
            f"variable={shown(variable)} must be a column's name, such as "
            f"{next(iter(known), 'age')!r}. To draw rows over the chart, pass them as individuals=."
        )
    if variable not in known:
        raise InputError(
            f"variable={variable!r} is not a single column that the formula reads."
            f"{suggestion(variable, list(known))} "
            + (f"Use one of {listing(list(known))}" if known else "Leave it out")
            + ", or use plot_terms() for a term."
        )
    return known[variable]


def read_at(curves: Curves, at: Any) -> Columns:
    """The user's values of some covariates, checked and coded as at the fit."""
    known = curves.layout.covariates
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f"at={shown(at)} must map columns to values, such as {{'weight': 30}}.")
    chosen = {}
    for name, value in (at or {}).items():
        if name not in known:
            raise InputError(
                f"at names {name!r}, which the formula does not read."
                f"{suggestion(str(name), list(known))} Its covariates are {listing(list(known))}."
            )
        if known[name].kind == "matrix" and np.ndim(value) == 1:
            value = value.to_frame().T if hasattr(value, "to_frame") else np.array([value])
        column = read_like(known[name], Table({name: value if is_sequence(value) else [value]}))
        if not len(column.values) or column.missing().any():
            raise InputError(f"at[{name!r}] is empty or holds a missing value. Give it values.")
        chosen[name] = column.values
    return chosen


def choose_views(curves: Curves, along: str | None, at: Columns, room: int) -> list[View]:
    """Every combination of `at`, with every level of each other factor that `room` allows."""
    held, levels, choices, groups = held_values(curves), group_values(curves), {}, []
    count = prod(len(values) for name, values in at.items() if name != along)
    if count > MOST_VIEWS:
        raise InputError(
            f"at asks for {count} charts; the limit is {MOST_VIEWS}. Give fewer values."
        )
    for name, known in curves.layout.covariates.items():
        if name == along:
            continue
        if name in at:
            choices[name] = at[name]
        elif name in levels and count * len(levels[name]) <= room:
            choices[name], count = levels[name], count * len(levels[name])
        else:
            if name not in curves.support.trends:
                choices[name] = held[name]
            continue
        if known.kind == "categorical" or np.isin(choices[name], levels.get(name, ())).all():
            groups.append(name)
    return [
        _view(curves, dict(zip(choices, values, strict=True)), tuple(groups), along)
        for values in product(*choices.values())
    ]


def _view(curves: Curves, held: Columns, groups: tuple[str, ...], along: str | None) -> View:
    """A covariate with a trend follows it, or is held where the axis does not move it."""
    trending = [name for name in curves.support.trends if name not in held and name != along]
    if along is not None and (along == main_covariate(curves) or along in group_values(curves)):
        return View(curves, held, groups, dict.fromkeys(trending, along))
    typical = View(curves, held, groups).columns({}, 1)
    return View(curves, held | {name: typical[name][0] for name in trending}, groups)
