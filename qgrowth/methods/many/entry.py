"""The same chart for each of many responses or groups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from qgrowth.arguments import refuse_unknown
from qgrowth.arrays import Array
from qgrowth.errors import InputError, QGrowthError, warn
from qgrowth.formula import Sample, caller_namespace
from qgrowth.frames.groups import Group, split_rows
from qgrowth.frames.table import Table, aligned
from qgrowth.messages import in_row, listing, shown
from qgrowth.methods.gcrq.entry import fit_sample, gcrq
from qgrowth.methods.gcrq.options import GrowthOptions
from qgrowth.methods.gcrq.r_options import R_OPTIONS
from qgrowth.methods.gcrq.result import GrowthFit
from qgrowth.methods.many.result import ManyFits, Split
from qgrowth.methods.many.template import formulas_for, needs_of
from qgrowth.parallel import check_workers, run_tasks
from qgrowth.warning_capture import Caught, caught_warnings, relay


def gcrq_many(
    formula: str,
    data: Any,
    *,
    responses: Iterable[Hashable] | None = None,
    groups: str | Sequence[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> ManyFits:
    """Fit one chart for each response, for each group, or for each of both.

    Each fit is the one that `gcrq` gives on those rows. One that fails is warned of and listed in
    the result's `failures`; if none succeeds, the reason is raised.

    Parameters
    ----------
    formula : str
        As in `gcrq`. With `responses`, leave the left side out (``"~ ps(age)"``), or write ``y``
        where each response goes (``"log(y) ~ ps(age)"``).
    data : DataFrame or dict
        Each fit drops its own incomplete rows.
    responses : list of str, optional
        Columns to fit in turn.
    groups : str or list of str, optional
        Columns whose combinations of values are fitted apart. Rows that lack one are left out,
        with a warning.
    n_jobs : int, optional
        Workers, as in joblib. The results do not depend on it.
    progress : bool, optional
        Show a progress bar. By default only on long work in a terminal or notebook.
    **options
        Those of `gcrq`. An array of weights, clusters or folds has a value for each row of `data`.

    Returns
    -------
    ManyFits
        A mapping from each response or group to its fit. With both, or with several columns of
        groups, a key is a tuple such as ``("height", "Female")``.

    Examples
    --------
    >>> import qgrowth as qg
    >>> fits = qg.gcrq_many("height ~ ps(age)", qg.datasets.load_nhanes(), groups="gender")
    >>> list(fits)
    ['Female', 'Male']
    """
    known = [option.name for option in fields(GrowthOptions)]
    unknown = [name for name in options if name not in known]
    refuse_unknown("gcrq_many", unknown, ["responses", "groups", *known], R_OPTIONS)
    check_workers(n_jobs, progress)
    checked = GrowthOptions.of(gcrq, options | {"n_jobs": 1, "progress": False})
    table = Table(data)
    split = _split(table, responses, groups)
    tasks = _tasks(formula, table, caller_namespace(), split, checked)
    _check_any_is_readable(tasks)
    done = run_tasks(_run, tasks.values(), n_jobs=n_jobs, progress=progress, description="Charts")
    return _gathered(dict(zip(tasks, done, strict=True)), split)


@dataclass(frozen=True, eq=False)
class _Task:
    """One fit, with only the rows, columns and variables that it needs."""

    formula: str
    columns: dict[str, Any]
    variables: dict[str, Any]
    options: GrowthOptions

    def read(self) -> Sample:
        return self.options.read(self.formula, self.columns, self.variables)


def _split(table: Table, responses: Any, groups: Any) -> Split:
    if responses is None and groups is None:
        raise InputError(
            "Give responses=, a list of columns, or groups=, a column to split the rows by, or "
            "both. For a single chart use gcrq()."
        )
    responses = _column_list("responses", responses, table)
    groups = _column_list("groups", groups, table)
    names = tuple(map(str, groups))
    if both := [name for name in responses if str(name) in names]:
        raise InputError(f"{both[0]!r} is in both responses and groups. Remove it from one.")
    rows, ungrouped = split_rows(table, names)
    if not rows:
        raise InputError(f"No row has a value of {listing(names)}. Check the columns of groups.")
    if len(ungrouped):
        warn(
            f"{len(ungrouped):,} rows are in no chart, because {' or '.join(map(repr, names))} is "
            f"missing, as{in_row(table.rows(), ungrouped[0])}. Drop them, or fill it in."
        )
    return Split(responses, names, rows)


def _column_list(what: str, given: Any, table: Table) -> tuple[Hashable, ...]:
    if given is None:
        return ()
    single = isinstance(given, str) or not isinstance(given, Iterable)
    names = (given,) if single else tuple(given.tolist() if hasattr(given, "tolist") else given)
    if isinstance(given, set | frozenset):
        names = tuple(sorted(names, key=str))
    if not names:
        raise InputError(f"{what} is empty. List at least one column, or leave it out.")
    for name in names:
        if str(name) not in table:
            raise InputError(f"{what} takes names of columns. {table.unknown(str(name))}")
    name, count = Counter(map(str, names)).most_common(1)[0]
    if count > 1:
        raise InputError(f"{what} lists {name!r} {count} times. List each column once.")
    return names


def _tasks(
    formula: str, table: Table, namespace: Mapping[str, Any], split: Split, options: GrowthOptions
) -> dict[Hashable, _Task]:
    names = [str(name) for name in split.responses]
    formulas = formulas_for(formula, names, table) if names else [formula]
    named = [value for value in options.by_row.values() if isinstance(value, str)]
    needs = needs_of(formulas[0], table, namespace, [*names, *split.groups, *named])
    common = needs.columns | {name: table[name] for name in named}
    if names and names[0] not in named:
        # The first response stays only if the others read it too.
        others = needs_of(formulas[-1], table, namespace, [*names, *split.groups, *named]).columns
        common = {k: v for k, v in common.items() if k != names[0] or k in others}
    index = table.rows()
    arrays = {
        what: aligned(value, index, table.labelled, what)
        for what, value in options.by_row.items()
        if not isinstance(value, str)
    }
    shared: dict[Group, tuple[dict[str, Any], GrowthOptions]] = {
        group: (_taken(common, rows, index), replace(options, **_taken(arrays, rows, index)))
        for group, rows in split.rows.items()
    }
    tasks = {}
    for response, text in zip(split.each_response, formulas, strict=True):
        own = {str(name): table[str(name)] for name in response}
        for group, (columns, settings) in shared.items():
            columns = columns | _taken(own, split.rows[group], index)
            tasks[split.key(response, group)] = _Task(text, columns, needs.variables, settings)
    return tasks


def _taken(columns: dict[str, Any], rows: Array, index: pd.Index) -> dict[str, Any]:
    """Some rows of columns that are paired by position, under the data's own labels."""
    labels = index[rows]
    return {name: column.take(rows).set_axis(labels) for name, column in columns.items()}


def _check_any_is_readable(tasks: dict[Hashable, _Task]) -> None:
    """A mistake in the formula or the options spoils every task; one in the data, only some."""
    errors: dict[Hashable, QGrowthError] = {}
    for key, task in tasks.items():
        try:
            with caught_warnings():
                task.options.response(task.read())
            return
        except InputError as error:
            errors[key] = error
    raise _nothing_fitted(errors)


def _run(task: _Task) -> tuple[GrowthFit | QGrowthError, Caught]:
    with caught_warnings() as caught:
        try:
            return fit_sample(task.read(), task.options), caught
        except QGrowthError as error:
            return type(error)(str(error)), caught  # without the traceback and its frames
        except (ArithmeticError, ValueError) as error:
            return QGrowthError(f"{type(error).__name__}: {error}"), caught


def _gathered(
    outcomes: dict[Hashable, tuple[GrowthFit | QGrowthError, Caught]], split: Split
) -> ManyFits:
    fits = {key: fit for key, (fit, _) in outcomes.items() if isinstance(fit, GrowthFit)}
    errors = {key: fit for key, (fit, _) in outcomes.items() if isinstance(fit, QGrowthError)}
    if not fits:
        raise _nothing_fitted(errors)
    caught = {key: own for key, (_, own) in outcomes.items() if own}
    relay(caught)
    if errors:
        first = next(iter(errors))
        warn(
            f"{len(errors):,} of {len(outcomes):,} fits failed: {listing(list(errors), 5)}. The "
            f"result's .failures has each reason. For {shown(first)}: {errors[first]}"
        )
    failures = {key: str(error) for key, error in errors.items()}
    messages = {key: tuple(message for _, message in own) for key, own in caught.items()}
    return ManyFits(fits, failures, messages, split)


def _nothing_fitted(errors: dict[Hashable, QGrowthError]) -> QGrowthError:
    """The commonest reason, which is likeliest to be the caller's mistake."""
    reason = Counter(map(str, errors.values())).most_common(1)[0][0]
    key, error = next((key, error) for key, error in errors.items() if str(error) == reason)
    return type(error)(f"No chart could be fitted. For {shown(key)}: {reason}")
