"""The result of `gcrq_many`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from qgrowth.arguments import KnownKeywords, checked_choice, checked_flag
from qgrowth.arrays import Array
from qgrowth.curves.covariate_rows import EXTRAPOLATIONS
from qgrowth.errors import InputError, warn
from qgrowth.frames.groups import Group, split_rows
from qgrowth.frames.table import Table, spare_name
from qgrowth.messages import in_row, listing, shown
from qgrowth.methods.gcrq.result import GrowthFit
from qgrowth.methods.many.screening import screen_table, tail_test
from qgrowth.results.fit import sample_of
from qgrowth.warning_capture import caught_warnings, relay

Result = TypeVar("Result")
# The scores of a row that has no chart.
UNSCORED = {"centile": np.nan, "z": np.nan, "extrapolated": False, "outside": False}


@dataclass(frozen=True, eq=False)
class Split:
    """How the data was divided among the fits. Either tuple of columns may be empty."""

    responses: tuple[Hashable, ...]
    groups: tuple[str, ...]
    rows: dict[Group, Array]

    @property
    def each_response(self) -> list[tuple[Hashable, ...]]:
        """The first part of the keys: one response each, or nothing."""
        return [(name,) for name in self.responses] or [()]

    @property
    def names(self) -> list[str]:
        """What the parts of a key are called."""
        if self.responses:
            return ["response", *self.groups]
        return list(self.groups)

    @property
    def parts(self) -> dict[Hashable, tuple[tuple[Hashable, ...], Group]]:
        """The response and the group of every key."""
        pairs = product(self.each_response, self.rows)
        return {self.key(response, group): (response, group) for response, group in pairs}

    @staticmethod
    def key(response: tuple[Hashable, ...], group: Group) -> Hashable:
        """A tuple, or its only part."""
        parts = (*response, *group)
        return parts[0] if len(parts) == 1 else parts


class ManyFits(KnownKeywords, Mapping[Hashable, GrowthFit]):
    """The result of `qgrowth.gcrq_many`: a mapping from each response or group to its fit.

    Attributes
    ----------
    failures : dict
        The reason for each fit that failed. These keys are not in the mapping.
    warnings : dict
        The messages of each fit that gave a warning.
    """

    def __init__(
        self,
        fits: dict[Hashable, GrowthFit],
        failures: dict[Hashable, str],
        warnings: dict[Hashable, tuple[str, ...]],
        split: Split,
    ) -> None:
        self._fits = fits
        self._split = split
        self.failures = failures
        self.warnings = warnings

    def __getitem__(self, key: Hashable) -> GrowthFit:
        if key in self._fits:
            return self._fits[key]
        if key in self.failures:
            raise KeyError(f"The fit for {shown(key)} failed: {self.failures[key]}")
        raise KeyError(f"There is no fit for {shown(key)}. The keys are {listing(list(self), 5)}.")

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        by = ", ".join(self._split.names)
        return f"<ManyFits by {by}: {len(self):,} fitted, {len(self.failures):,} failed>"

    def chart(self, at: Any = None, **options: Any) -> pd.DataFrame:
        """The reference tables of all the fits, as one long table.

        Parameters
        ----------
        at : dict or DataFrame, optional
            The grid of covariates, as in `Reference.chart`; by default each fit's own.
        **options
            As in `Reference.chart`, such as `tau`, `z` and `bands`.

        Returns
        -------
        DataFrame
            ``response`` and the columns of `groups`, where given, then the covariates, ``tau``
            and ``fit``. A failed fit has no rows.
        """
        if not checked_flag("long", options.pop("long", True)):
            raise InputError("Many charts make one long table. For a wide one: fits[key].chart().")
        tables = self._each(lambda _, fit: fit.chart(at, long=True, **options))
        return self._stacked(tables).reset_index(drop=True)

    def centiles(self, newdata: Any = None, *, extrapolate: str = "linear") -> pd.DataFrame:
        """Where each person stands on their own group's chart of each response.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The groups, covariates and responses; by default the rows of the fits. A group that
            was not in the fitted data is an error.
        extrapolate : {"linear", "constant", "nan", "raise"}
            What to do outside the range of a group's fitted data, as in `Reference.predict`.

        Returns
        -------
        DataFrame
            The rows and index of `newdata`, once for each response: ``response`` and the columns
            of `groups`, where given, then those of `Reference.centiles`. The scores are
            NaN where a value is missing and, with a warning, where the fit failed.
        """
        checked_choice("extrapolate", extrapolate, EXTRAPOLATIONS)
        if newdata is None:
            return self._own_centiles()
        table = Table(newdata)
        rows, frames = self._divide(table)
        scores = self._each(
            lambda group, fit: fit.centiles(frames[group], extrapolate=extrapolate), frames
        )
        return self._in_order_of_rows(table, rows, scores)

    def screen(self, cases: Any, *, curve_error: bool = True) -> pd.DataFrame:
        """Find the charts on which too many cases lie beyond an outer curve.

        This is the test of Reiss and Huang (2012): the statistic is the larger of the counts below
        the lowest curve and above the highest. A case on a curve is not beyond it.

        Parameters
        ----------
        cases : DataFrame or dict
            One row for each person, none of whom was in the fitted data. Each chart leaves out
            the rows that have a missing value in what it uses.
        curve_error : bool
            Allow for the curves being estimates. False takes them as exact, as the paper does,
            which makes the p-values too small unless the reference far outnumbers the cases.

        Returns
        -------
        DataFrame
            A row for each key: the number of cases ``n``, the counts ``below`` and ``above``,
            the larger of them as ``statistic``, its ``pvalue``, and ``fdr``, the lowest false
            discovery rate at which Benjamini and Hochberg's procedure selects it. The last two
            are NaN for a failed fit or one without cases.
        """
        allow = checked_flag("curve_error", curve_error)
        if cases is None:
            raise InputError("screen() needs the cases: a DataFrame of people outside the fit.")
        _, frames = self._divide(Table(cases))
        tests = self._each(lambda group, fit: tail_test(fit, frames[group], allow), frames)
        keys = list(self._split.parts)
        return screen_table([tests.get(key) for key in keys], self._index(keys))

    def _each(
        self,
        action: Callable[[Group, GrowthFit], Result],
        groups: Mapping[Group, Any] | None = None,
    ) -> dict[Hashable, Result]:
        """Act on the fits of some groups. Errors name their fit, and like warnings come once."""
        results = {}
        caught = {}
        for key, (_, group) in self._split.parts.items():
            wanted = groups is None or group in groups
            if key not in self._fits or not wanted:
                continue
            try:
                with caught_warnings() as caught[key]:
                    results[key] = action(group, self._fits[key])
            except InputError as error:
                raise InputError(f"For {shown(key)}: {error}") from None
        relay(caught)
        return results

    def _divide(self, table: Table) -> tuple[dict[Group, Array], dict[Group, pd.DataFrame]]:
        """The positions and the rows of each group of new data."""
        split = self._split
        rows, _ = split_rows(table, split.groups)
        for group, own in rows.items():
            if group not in split.rows:
                known = listing([split.key((), other) for other in split.rows])
                raise InputError(
                    f"There is no chart for the group {shown(split.key((), group))}"
                    f"{in_row(table.rows(), own[0])}. The groups of {listing(split.groups)} are "
                    f"{known}. Use one of them, or drop those rows."
                )
        failed = [
            key for key, (_, group) in split.parts.items() if key in self.failures and group in rows
        ]
        if failed:
            warn(f"No row is scored for {listing(failed, 5)}, where the fit failed: see .failures.")
        return rows, {group: table.snapshot(own) for group, own in rows.items()}

    def _in_order_of_rows(
        self, table: Table, rows: dict[Group, Array], scores: dict[Hashable, pd.DataFrame]
    ) -> pd.DataFrame:
        """The `scores` of each fit at its group's `rows` of the table, once for each response."""
        split = self._split
        n_rows = len(table.rows())
        n_responses = len(split.each_response)

        columns = {name: np.full((n_responses, n_rows), blank) for name, blank in UNSCORED.items()}
        for position, response in enumerate(split.each_response):
            for group, own_rows in rows.items():
                found = scores.get(split.key(response, group))
                if found is None:
                    continue
                for name, values in columns.items():
                    values[position, own_rows] = found[name]

        repeated_rows = np.tile(np.arange(n_rows), n_responses)
        labels = [pd.Index(table[name]).take(repeated_rows) for name in split.groups]
        if split.responses:
            labels.insert(0, pd.Index(split.responses).repeat(n_rows))
        flat = {name: values.ravel() for name, values in columns.items()}
        return _labelled(
            pd.MultiIndex.from_arrays(labels, names=split.names),
            pd.DataFrame(flat, index=table.rows().take(repeated_rows)),
        )

    def _own_centiles(self) -> pd.DataFrame:
        """The scores of the fits' own rows: by response, and then in the order of the data."""
        split = self._split
        tables = self._each(lambda _, fit: fit.centiles())
        parts = split.parts
        number_of = {response: number for number, response in enumerate(split.each_response)}
        response_numbers = []
        rows = []
        for key, table in tables.items():
            response, group = parts[key]
            response_numbers.append(np.full(len(table), number_of[response]))
            used = sample_of(self[key]).positions
            rows.append(split.rows[group][used])
        order = np.lexsort([np.concatenate(rows), np.concatenate(response_numbers)])
        return self._stacked(tables).take(order)

    def _stacked(self, tables: dict[Hashable, pd.DataFrame]) -> pd.DataFrame:
        """The fits' tables below each other, with the parts of their keys in front."""
        sizes = [len(table) for table in tables.values()]
        labels = self._index(list(tables)).repeat(sizes)
        return _labelled(labels, pd.concat(tables.values()))

    def _index(self, keys: list[Hashable]) -> pd.Index:
        names = self._split.names
        if len(names) == 1:
            return pd.Index(keys, name=names[0])
        return pd.MultiIndex.from_tuples(keys, names=names)


def _labelled(labels: pd.Index, table: pd.DataFrame) -> pd.DataFrame:
    """Put the labels in front. One whose name is taken gains a trailing underscore."""
    for position, name in enumerate(labels.names):
        table.insert(position, spare_name(name, table), labels.get_level_values(position).array)
    return table
