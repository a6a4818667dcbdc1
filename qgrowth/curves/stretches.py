"""The stretches of a chart's main covariate on which it has curves but no data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import group_values, main_covariate, typical_columns
from qgrowth.messages import shown

# The ends of a stretch are found to one part in this many of the range.
GRID_POINTS = 401


@dataclass(frozen=True)
class Stretch:
    """A part of the main covariate's range in which `Curves.without_data` flags every row."""

    covariate: str
    low: float
    high: float
    share: float
    """Its length as a share of the range."""
    group: str = ""
    """Such as ``sex is 'f'``, if other groups have data there."""


def stretches_without_data(curves: Curves) -> list[Stretch]:
    """The stretches that lack data in all groups, and then those that one level of a group lacks.

    A level whose curves stop where its data do has no such stretch.
    """
    along = main_covariate(curves)
    if along is None or along in curves.support.whole_values:
        return []
    known = curves.layout.covariates[along]
    x = np.linspace(*curves.support.bulk(known), GRID_POINTS)

    # A gap counts here if this covariate makes it, alone or with one group.
    groups = group_values(curves)
    in_all = _lacking(curves, {along: x})
    found = list(_runs(along, x, in_all))
    for name, values in groups.items():
        levels = curves.layout.covariates[name].levels
        for value in values:
            given = {along: x, name: np.full(len(x), value)}
            low, high = curves.reach(along, typical_columns(curves, given, len(x)))
            lacking = _lacking(curves, given) & ~in_all & (low <= x) & (x <= high)
            level = shown(levels[value]) if levels else f"{value:g}"
            found += _runs(along, x, lacking, f"{name} is {level}")
    return found


def _lacking(curves: Curves, given: dict[str, Array]) -> Array:
    """Which rows lie in a region without data that the `given` covariates alone define."""
    count = len(next(iter(given.values())))
    lacking = np.zeros(count, dtype=bool)
    for names, rows in curves.support.empty_regions(typical_columns(curves, given, count)):
        if given.keys() >= set(names):
            lacking |= rows
    return lacking


def _runs(name: str, x: Array, lacking: Array, group: str = "") -> Iterator[Stretch]:
    changes = np.flatnonzero(np.diff(lacking, prepend=False, append=False))
    for first, stop in changes.reshape(-1, 2):
        share = (stop - first) / len(x)
        yield Stretch(name, float(x[first]), float(x[stop - 1]), float(share), group)
