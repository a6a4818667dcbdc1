"""Rows of visits as each person's series of z-scores."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.curves.ranges import RANGED_KINDS
from qgrowth.curves.typical import main_covariate, subject_factors
from qgrowth.errors import InputError
from qgrowth.frames.columns import read_labels
from qgrowth.frames.table import Table
from qgrowth.frames.text import check_distinct
from qgrowth.messages import listing, shown
from qgrowth.references.scoring import scored


@dataclass(frozen=True, eq=False)
class Occasions:
    """Each person's distinct ages, in order, with the mean z-score at each."""

    person: Array
    age: Array
    z: Array


@dataclass(frozen=True, eq=False)
class Visits:
    """Rows as they were given, and the occasion that each belongs to."""

    index: pd.Index
    z: Array
    occasion: Array
    """-1 for a row that lacks a score or a person."""
    occasions: Occasions

    @classmethod
    def read(cls, curves: Curves, data: Any, id: str | None, variable: str) -> Visits:
        """Without an `id`, all the rows are one person's."""
        z, (index, columns) = scored(curves, data).z, curves.layout.read(data)
        person = np.zeros(len(z)) if id is None else _people(Table(data), id)
        used = ~np.isnan(z) & (person >= 0)
        keys = np.column_stack([person, columns[variable]])[used]
        distinct, codes = np.unique(keys, axis=0, return_inverse=True)
        occasion = np.full(len(z), -1)
        occasion[used] = codes = codes.ravel()
        means = np.bincount(codes, z[used]) / np.bincount(codes)
        return cls(index, z, occasion, Occasions(distinct[:, 0].astype(int), distinct[:, 1], means))


def _people(table: Table, id: str) -> Array:
    column = read_labels(id, table[id], table.rows())
    check_distinct(column)
    return column.values


def checked_columns(curves: Curves, id: Any, variable: Any) -> tuple[str, str]:
    """The names of the column of people and of the covariate that is age."""
    if not isinstance(id, str):
        raise InputError(f"id={shown(id)} must name the column that tells people apart.")
    if id in subject_factors(curves):
        raise InputError(
            f"This chart has an intercept for each {id}, so its z-scores hold nothing that lasts "
            "from one visit to the next. Use fit.population().tracking(...)."
        )
    numeric = [name for name, c in curves.layout.covariates.items() if c.kind in RANGED_KINDS]
    variable = main_covariate(curves) if variable is None else variable
    if not isinstance(variable, str) or variable not in numeric:
        raise InputError(
            f"Tracking follows a numeric covariate of the chart, such as age, not "
            f"{shown(variable)}. This chart has {listing(numeric) or 'none'}."
        )
    return id, variable
