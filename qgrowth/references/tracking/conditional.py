"""Gains since the last visit, and forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.errors import ExtrapolationWarning, InputError, warn
from qgrowth.formula import Columns
from qgrowth.formula.newdata import read_like
from qgrowth.frames.table import Table, is_sequence
from qgrowth.messages import listing, suggestion
from qgrowth.references.tracking.correlation import Correlation
from qgrowth.references.tracking.visits import Occasions, Visits
from qgrowth.scores.centiles import values_at

# Ages and gaps may pass those of the cohort by this share of its range without a warning.
SLACK = 0.05


def gain_table(curves: Curves, correlation: Correlation, data: Any) -> pd.DataFrame:
    """See `Tracking.scores`. The gain is Cole's (1995) (z2 - r z1) / sqrt(1 - r^2)."""
    visits = Visits.read(curves, data, correlation.id, correlation.variable)
    occasions = visits.occasions
    has_earlier = np.append(np.diff(occasions.person, prepend=-1) == 0, False)
    rows = np.flatnonzero(has_earlier[visits.occasion])
    pairs = visits.occasion[rows, None] + [-1, 0]
    _warn_outside_cohort(correlation, *occasions.age[pairs].T)
    expected, spread = np.full((2, len(visits.z)), np.nan)
    expected[rows], spread[rows] = correlation.given(
        occasions.age[pairs], occasions.z[pairs[:, :1]]
    )
    gain = (visits.z - expected) / spread
    columns = {"expected_z": expected, "gain_z": gain, "gain_centile": 100 * special.ndtr(gain)}
    return pd.DataFrame({"z": visits.z, **columns}, index=visits.index)


def correlation_table(curves: Curves, correlation: Correlation, at: Any) -> pd.DataFrame:
    """See `Tracking.correlation`."""
    variable = correlation.variable
    ages = read_like(curves.layout.covariates[variable], _ages(at, variable)).values
    first, second = np.meshgrid(ages, ages)
    _warn_outside_cohort(correlation, np.minimum(first, second), np.maximum(first, second))
    labels = pd.Index(curves.layout.frame({variable: ages})[variable])
    return pd.DataFrame(correlation.between(first, second), labels, labels)


def _ages(at: Any, variable: str) -> Table:
    """Rows of covariates, or else ages alone."""
    if isinstance(at, Mapping) or hasattr(at, "columns"):
        return Table(at)
    return Table({variable: at if is_sequence(at) else [at]})


@dataclass(frozen=True, eq=False)
class History:
    """One person's visits."""

    curves: Curves
    correlation: Correlation
    occasions: Occasions
    columns: Columns
    """The covariates of the visits that have a score, the latest last."""
    rows: pd.DataFrame
    """The same visits as they were given, with an id."""

    @classmethod
    def read(cls, curves: Curves, correlation: Correlation, data: Any) -> History:
        table, id = Table(data), correlation.id
        people = pd.unique(table[id].dropna().to_numpy().ravel()) if id in table else np.empty(0)
        if len(people) > 1:
            raise InputError(
                f"A history is one person's visits, but {id!r} has {len(people):,} values: "
                f"{listing(people.tolist(), 3)}. Pass the rows of one."
            )
        visits = Visits.read(curves, data, None, correlation.variable)
        if not len(visits.occasions.z):
            raise InputError(
                "The history has no visit with both the response and every covariate. For a "
                "person who has not been measured, use the reference's chart()."
            )
        order = np.argsort(visits.occasion, kind="stable")[(visits.occasion < 0).sum() :]
        columns = {name: values[order] for name, values in curves.layout.read(data)[1].items()}
        rows = table.snapshot(np.arange(len(visits.z))).take(order)
        rows[id] = people[0] if len(people) else "?"
        return cls(curves, correlation, visits.occasions, columns, rows)

    @property
    def last_age(self) -> float:
        return float(self.occasions.age[-1])

    def future(self, at: Any) -> Columns:
        """The covariates at the ages to come. What `at` leaves out is as at the last visit."""
        known, variable = self.curves.layout.covariates, self.correlation.variable
        table = _ages(at, variable)
        for name in table.names if isinstance(at, Mapping) else ():
            if name not in known and name != self.correlation.id:
                raise InputError(
                    f"at names {name!r}, which is not a covariate of the chart."
                    f"{suggestion(name, known)} Its covariates are {listing(list(known))}."
                )
        given = {n: read_like(known[n], table).values for n in known if n in table or n == variable}
        ages = given[variable]
        if not len(ages) or not (ages >= self.last_age).all():
            raise InputError(
                f"at must hold values of {variable} from the last visit's, {self.last_age:g}, "
                "onwards, with none missing. To forecast from an earlier visit, drop the later."
            )
        for name in known.keys() - given.keys():
            self._warn_if_it_moves(name)
        return self.held(ages) | given

    def held(self, ages: Array) -> Columns:
        """The covariates of the last visit, at other ages."""
        last = {name: values[-1:].repeat(len(ages), 0) for name, values in self.columns.items()}
        return last | {self.correlation.variable: ages}

    def _warn_if_it_moves(self, name: str) -> None:
        known, values = self.curves.layout.covariates[name], self.columns[name]
        if not known.levels and np.ptp(values, axis=0).any():
            warn(f"{name} changes between visits, but is held at its last value. Give it in at=.")

    def quantiles(self, future: Columns, z: Array) -> Array:
        """The forecast at the normal scores `z`, given every visit: (ages, z)."""
        ages, past = future[self.correlation.variable], self.occasions
        _warn_outside_cohort(self.correlation, np.full(len(ages), self.last_age), ages)
        series = np.column_stack([np.tile(past.age, (len(ages), 1)), ages])
        mean, spread = self.correlation.given(series, past.z)
        located = self.curves.locate(future, len(ages))
        self.curves.report_outside(located)
        return values_at(self.curves, located, mean[:, None] + spread[:, None] * z)


def _warn_outside_cohort(correlation: Correlation, earlier: Array, later: Array) -> None:
    low, high = correlation.basis.low, correlation.basis.high
    slack = SLACK * (high - low)
    outside = (earlier < low - slack) | (later > high + slack)
    outside |= later - earlier > correlation.longest_gap + slack
    if outside.any():
        warn(
            f"{outside.sum():,} of {outside.size:,} pairs of ages go beyond the visits from which "
            f"tracking was estimated ({correlation.variable} {low:g} to {high:g}, at most "
            f"{correlation.longest_gap:g} apart), so their correlation is a guess.",
            ExtrapolationWarning,
        )
