"""The groups that each get their own bands, such as women and men."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.curves.curves import CovariateRows, Curves
from qgrowth.curves.grid import product_grid
from qgrowth.curves.typical import group_values, held_values, main_covariate, typical_columns
from qgrowth.errors import InputError, warn
from qgrowth.formula import Columns, Sample
from qgrowth.messages import listing, shown
from qgrowth.references.intervals.ages import Ages, remembered_ages, sampled_ages
from qgrowth.references.intervals.mixture import Mixture


@dataclass(frozen=True, eq=False)
class Group:
    """People who share the values `held`. Any other covariate but age takes its typical value."""

    curves: Curves
    variable: str
    held: Columns
    """One row."""
    ages: Ages
    has_rows: bool

    @property
    def where(self) -> str:
        """The group in a message, such as " where sex is 'F'"."""
        return _where(self.curves, self.held)

    def locate(self, ages: Array) -> CovariateRows:
        """The group's covariates at some ages."""
        columns = _columns(self.curves, self.held, self.variable, ages)
        return self.curves.locate(columns, len(ages))

    def mixture(self, edges: Array, tau: Array) -> Mixture:
        """The distribution by age, ready for bands that end at any of the `edges`."""
        nodes = self.ages.nodes(edges)
        located = self.locate(nodes)
        weights = self.ages.weights(nodes)
        if not self.has_rows:
            weights = weights * ~self.curves.without_data(located)
        if not weights[located.usable].any():
            raise InputError(
                f"The chart is not defined at any {self.variable}{self.where}. Choose other "
                "values with at=."
            )
        usable = np.flatnonzero(located.usable)
        return Mixture.of(self.curves, located.take(usable), nodes[usable], weights[usable], tau)


def find_groups(
    curves: Curves, sample: Sample | None, n_rows: int, variable: str, at: Mapping[str, Any]
) -> list[Group]:
    """Every combination of the values in `at` and of the other factors' levels that has people."""
    layout = curves.layout
    levels = group_values(curves)
    grid = _grid_of_groups(curves, variable, at)
    _, columns = layout.read(grid)
    names = [name for name in _chosen(curves, at) if name != variable]
    _warn_of_typical_values(curves, variable, names)

    groups = []
    absent = []
    for row in range(len(grid)):
        held = {name: columns[name][row : row + 1] for name in names}
        if sample is None:
            found = _remembered(curves, variable, held, n_rows)
        else:
            found = sampled_ages(curves, sample, variable, _members(sample, held, levels))

        if found is None:
            absent.append(_where(curves, held))
        else:
            groups.append(Group(curves, variable, held, found, sample is not None))

    if not groups:
        raise InputError(f"The chart has no data{absent[0]}. Choose other values with at=.")
    if absent:
        others = f" (nor in {len(absent) - 1} other groups)" if len(absent) > 1 else ""
        warn(f"The chart has no data{absent[0]}{others}, so the table has no bands there.")
    return groups


def _remembered(curves: Curves, variable: str, held: Columns, n_rows: int) -> Ages | None:
    """The ages at which a chart without rows says that a group had data, if there are any."""
    middle = np.array([curves.layout.covariates[variable].typical], dtype=float)
    ages = remembered_ages(curves, variable, _columns(curves, held, variable, middle), n_rows)
    nodes = ages.nodes(np.empty(0))
    located = curves.locate(_columns(curves, held, variable, nodes), len(nodes))
    with_data = nodes[~curves.without_data(located)]
    if not len(with_data):
        return None
    return ages.narrowed_to(with_data)


def _chosen(curves: Curves, at: Mapping[str, Any]) -> list[str]:
    """The covariates that tell the groups apart: the factors, and then those named in `at`."""
    names = list(group_values(curves))
    for name, known in curves.layout.covariates.items():
        is_named = name in at or any(column in at for column in known.names)
        if is_named and name not in names:
            names.append(name)
    return names


def _grid_of_groups(curves: Curves, variable: str, at: Mapping[str, Any]) -> pd.DataFrame:
    """A chart's grid with one row for each group."""
    typical = held_values(curves)
    single = {name: typical[name] for name in (main_covariate(curves), variable) if name}
    values: dict[str, Any] = dict(curves.layout.frame(single).items())
    values |= {name: given for name, given in at.items() if name != variable}
    grid = product_grid(curves, values)
    incomplete = grid.columns[grid.isna().any()]
    if len(incomplete):
        raise InputError(f"at[{incomplete[0]!r}] holds a missing value. Leave that value out.")
    return grid.drop_duplicates()


def _columns(curves: Curves, held: Columns, variable: str, ages: Array) -> Columns:
    given = {name: np.repeat(value, len(ages), axis=0) for name, value in held.items()}
    return typical_columns(curves, given | {variable: ages}, len(ages))


def _members(sample: Sample, held: Columns, levels: Columns) -> Array:
    """Which rows have the group's levels. A value such as a weight of 30 chooses no rows."""
    members = np.ones(len(sample.y), dtype=bool)
    for name, value in held.items():
        if name in levels and np.isin(value, levels[name]).all():
            members &= sample.columns[name] == value[0]
    return members


def _where(curves: Curves, held: Columns) -> str:
    frame = curves.layout.frame(held)
    conditions = [f"{name} is {shown(values.tolist()[0])}" for name, values in frame.items()]
    if not conditions:
        return ""
    return f" where {' and '.join(conditions)}"


def _warn_of_typical_values(curves: Curves, variable: str, chosen: list[str]) -> None:
    others = [name for name in curves.layout.covariates if name not in (variable, *chosen)]
    if others:
        warn(
            f"These limits are for people with typical values of {listing(others)}, and may be too "
            "narrow for everyone together. Choose the values with at=, or for limits that suit "
            "everyone, fit a chart without those covariates."
        )
