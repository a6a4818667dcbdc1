"""Gains since the last visit, and forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from qgrowth import limits
from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError, warn
from qgrowth.formula import Columns
from qgrowth.formula.newdata import read_like
from qgrowth.frames.table import Table
from qgrowth.messages import listing, suggestion
from qgrowth.references.scoring import RecordedScores
from qgrowth.references.tracking.correlation import Correlation
from qgrowth.references.tracking.intervals import as_noisy_scores
from qgrowth.references.tracking.visits import Occasions, Visits, ages_table, check_age_count
from qgrowth.scores.centiles import values_at

# A forecast holds this many covariances of visits with ages to come at once, which is 8 MB.
COVARIANCES_AT_ONCE = 1_000_000


def gain_table(curves: Curves, correlation: Correlation, data: Any) -> pd.DataFrame:
    """See `Tracking.scores`. The gain is Cole's (1995) (z2 - r z1) / sqrt(1 - r^2)."""
    visits = Visits.read(
        curves, data, correlation.id, correlation.variable, intervals=correlation.uses_intervals
    )
    occasions = visits.occasions

    # Pair each row with the occasion before its own.
    rows = np.flatnonzero(visits.occasion >= 0)
    rows = rows[occasions.has_earlier[visits.occasion[rows]]]
    previous = visits.occasion[rows] - 1
    earlier_age = occasions.age[previous]
    age = occasions.age[previous + 1]
    correlation.warn_if_beyond(earlier_age, age)
    correlation.warn_if_close(age - earlier_age)

    mean, sd = next_score(correlation, earlier_age, occasions.scores.take(previous), age)
    expected = np.full(len(visits.index), np.nan)
    expected[rows] = mean
    gain = np.full(len(visits.index), np.nan)
    gain[rows] = visits.scores.take(rows).standardised(mean, sd)
    columns = {
        "z": visits.scores.z,
        "expected_z": expected,
        "gain_z": gain,
        "gain_centile": 100 * special.ndtr(gain),
    }
    return pd.DataFrame(columns, index=visits.index)


def next_score(
    correlation: Correlation, earlier_age: Array, earlier: RecordedScores, age: Array
) -> tuple[Array, Array]:
    """The mean and SD of the z-score at each `age`, given the one at an earlier age.

    For an exact score on a chart that fits, they are Cole's r z and sqrt(1 - r^2).
    """
    earlier_mean = correlation.mean(earlier_age)
    earlier_variance = correlation.variance(earlier_age)
    earlier_z, unseen_variance = earlier.moments(earlier_mean, np.sqrt(earlier_variance))
    slope = correlation.covariance(earlier_age, age) / earlier_variance
    mean = correlation.mean(age) + slope * (earlier_z - earlier_mean)
    variance = correlation.variance(age) - slope**2 * (earlier_variance - unseen_variance)
    return mean, np.sqrt(variance)


def correlation_table(curves: Curves, correlation: Correlation, at: Any) -> pd.DataFrame:
    """See `Tracking.correlation`."""
    variable = correlation.variable
    check_age_count(at, variable, limits.TRACKED_AGES, "a table of correlations")
    ages = read_like(curves.layout.covariates[variable], ages_table(at, variable)).values
    correlation.warn_if_beyond(np.minimum.outer(ages, ages), np.maximum.outer(ages, ages))
    labels = pd.Index(curves.layout.frame({variable: ages})[variable])
    return pd.DataFrame(correlation.between(ages[:, None], ages), labels, labels)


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
        table = Table(data)
        person = _only_person(table, correlation.id)
        visits = Visits.read(
            curves, data, None, correlation.variable, intervals=correlation.uses_intervals
        )
        _check_length(len(visits.occasions.age))

        usable = np.flatnonzero(visits.occasion >= 0)
        order = usable[np.argsort(visits.occasion[usable], kind="stable")]
        _, columns = curves.layout.read(data)
        columns = {name: values[order] for name, values in columns.items()}
        rows = table.snapshot(np.arange(len(visits.index))).take(order)
        rows[correlation.id] = person
        return cls(curves, correlation, visits.occasions, columns, rows)

    @property
    def last_age(self) -> float:
        return float(self.occasions.age[-1])

    def future(self, at: Any) -> Columns:
        """The covariates at the ages to come. What `at` leaves out is as at the last visit."""
        known = self.curves.layout.covariates
        variable = self.correlation.variable
        table = ages_table(at, variable)
        if isinstance(at, Mapping):
            self._refuse_unknown(table)
        given = {
            name: read_like(known[name], table).values
            for name in known
            if name in table or name == variable
        }
        ages = given[variable]
        if not len(ages) or not (ages >= self.last_age).all():
            raise InputError(
                f"at must hold values of {variable} from the last visit's, {self.last_age:g}, "
                "onwards, with none missing. To forecast from an earlier visit, drop the later."
            )
        for name in known:
            if name not in given:
                self._warn_if_it_moves(name)
        return self.held(ages) | given

    def held(self, ages: Array) -> Columns:
        """The covariates of the last visit, at other ages."""
        last = {name: values[-1:].repeat(len(ages), 0) for name, values in self.columns.items()}
        return last | {self.correlation.variable: ages}

    def _refuse_unknown(self, at: Table) -> None:
        known = self.curves.layout.covariates
        for name in at.names:
            if name not in known and name != self.correlation.id:
                raise InputError(
                    f"at names {name!r}, which is not a covariate of the chart."
                    f"{suggestion(name, known)} Its covariates are {listing(list(known))}."
                )

    def _warn_if_it_moves(self, name: str) -> None:
        is_factor = bool(self.curves.layout.covariates[name].levels)
        if not is_factor and np.ptp(self.columns[name], axis=0).any():
            warn(f"{name} changes between visits, but is held at its last value. Give it in at=.")

    def quantiles(self, future: Columns, z: Array) -> Array:
        """The forecast at the normal scores `z`, given every visit: (ages, z)."""
        ages = future[self.correlation.variable]
        self.correlation.warn_if_beyond(np.full(len(ages), self.last_age), ages)
        mean, sd = self._future_scores(ages)
        located = self.curves.locate(future, len(ages))
        self.curves.report_outside(located)
        return values_at(self.curves, located, mean[:, None] + sd[:, None] * z)

    def _future_scores(self, ages: Array) -> tuple[Array, Array]:
        """The mean and SD of the z-score at each age, given every visit."""
        correlation = self.correlation
        past_ages = self.occasions.age
        past_mean = correlation.mean(past_ages)
        covariance = correlation.joint_covariance(past_ages)[None]
        one_person = np.arange(len(past_ages))[None]
        noisy = as_noisy_scores(self.occasions.scores.take(one_person), past_mean[None], covariance)

        # One factorisation turns the visits into independent standard normal variables. Each
        # then adds to the mean of a score to come, and takes from its variance.
        root = linalg.cholesky(noisy.added_to(covariance)[0], lower=True)
        innovations = linalg.solve_triangular(root, noisy.z[0] - past_mean, lower=True)
        mean = correlation.mean(ages)
        variance = correlation.variance(ages)
        for block in in_blocks(len(ages), COVARIANCES_AT_ONCE // len(past_ages)):
            shared = correlation.covariance(past_ages[:, None], ages[block])
            loadings = linalg.solve_triangular(root, shared, lower=True)
            mean[block] += innovations @ loadings
            variance[block] -= (loadings**2).sum(axis=0)
        return mean, np.sqrt(np.maximum(variance, 0))


def _only_person(table: Table, id: str) -> Any:
    """The label of the one person in a history, which need not have any."""
    if id not in table:
        return "?"
    people = pd.unique(table[id].dropna().to_numpy().ravel())
    if len(people) > 1:
        raise InputError(
            f"A history is one person's visits, but {id!r} has {len(people):,} values: "
            f"{listing(people.tolist(), 3)}. Pass the rows of one."
        )
    return people[0] if len(people) else "?"


def _check_length(n_visits: int) -> None:
    if not n_visits:
        raise InputError(
            "The history has no visit with both the response and every covariate. For a "
            "person who has not been measured, use the reference's chart()."
        )
    if n_visits > limits.TRACKED_AGES:
        raise InputError(
            f"The history has visits at {n_visits:,} ages, and the limit is "
            f"{limits.TRACKED_AGES:,}. Pass the latest, or round the ages so that visits merge."
        )
