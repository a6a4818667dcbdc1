"""Rows of visits as each person's series of z-scores."""

from __future__ import annotations

from collections.abc import Mapping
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
from qgrowth.frames.table import Table, is_sequence
from qgrowth.frames.text import check_distinct
from qgrowth.messages import listing, shown
from qgrowth.references.scoring import RecordedScores, row_weights, scored


@dataclass(frozen=True, eq=False)
class Occasions:
    """Each person's distinct ages, in order, with the mean of the rows at each."""

    person: Array
    age: Array
    scores: RecordedScores
    weights: Array

    @property
    def has_earlier(self) -> Array:
        """Which occasions follow another of the same person."""
        return np.diff(self.person, prepend=-1) == 0


@dataclass(frozen=True, eq=False)
class Visits:
    """Rows as they were given, and the occasion that each belongs to."""

    index: pd.Index
    scores: RecordedScores
    occasion: Array
    """-1 for a row that lacks a score, a person or a positive weight."""
    occasions: Occasions

    @classmethod
    def read(
        cls,
        curves: Curves,
        data: Any,
        id: str | None,
        variable: str,
        weights: Any = None,
        *,
        intervals: bool = True,
    ) -> Visits:
        """Without an `id`, all the rows are one person's. Without `intervals`, all are exact."""
        table = Table(data)
        index, columns = curves.layout.read(data)
        scores, _ = scored(curves, data)
        if not intervals:
            scores = RecordedScores.exact(scores.z)
        weights = row_weights(table, weights)
        person = np.zeros(len(index), dtype=np.intp) if id is None else _people(table, id)
        age = columns[variable]

        # Sort the usable rows by person and age. A change in either starts an occasion.
        rows = np.flatnonzero(~np.isnan(scores.z) & (person >= 0) & (weights > 0))
        rows = rows[np.lexsort([age[rows], person[rows]])]
        new_person = np.diff(person[rows], prepend=-1) != 0
        new_age = np.diff(age[rows], prepend=np.nan) != 0
        starts = new_person | new_age
        codes = np.cumsum(starts) - 1
        occasion = np.full(len(index), -1)
        occasion[rows] = codes

        def means(values: Array) -> Array:
            return np.bincount(codes, values[rows]) / np.bincount(codes)

        mean_scores = RecordedScores(means(scores.z), means(scores.low), means(scores.high))
        occasions = Occasions(person[rows[starts]], age[rows[starts]], mean_scores, means(weights))
        return cls(index, scores, occasion, occasions)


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
    covariates = curves.layout.covariates
    numeric = [name for name in covariates if covariates[name].kind in RANGED_KINDS]
    if variable is None:
        variable = main_covariate(curves)
    if not isinstance(variable, str) or variable not in numeric:
        raise InputError(
            f"Tracking follows a numeric covariate of the chart, such as age, not "
            f"{shown(variable)}. This chart has {listing(numeric) or 'none'}."
        )
    return id, variable


def ages_table(at: Any, variable: str) -> Table:
    """The argument `at` as a table: it holds rows of covariates, or else ages alone."""
    if isinstance(at, Mapping) or hasattr(at, "columns"):
        return Table(at)
    return Table({variable: at if is_sequence(at) else [at]})


def check_age_count(at: Any, variable: str, limit: int, what: str) -> None:
    """Refuse an `at` of more than `limit` ages, before any of them is read."""
    if isinstance(at, Mapping):
        at = at.get(variable)
    count = len(at) if is_sequence(at) else 1
    if count > limit:
        raise InputError(
            f"at holds {count:,} ages, and the limit for {what} is {limit:,}. Ask for fewer."
        )
