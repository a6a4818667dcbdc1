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
from qgrowth.frames.groups import split_rows
from qgrowth.frames.table import Table, aligned
from qgrowth.memory import explains_memory
from qgrowth.messages import in_row, listing, shown
from qgrowth.methods.gcrq.entry import fit_sample, gcrq
from qgrowth.methods.gcrq.options import GrowthOptions
from qgrowth.methods.gcrq.r_options import R_OPTIONS
from qgrowth.methods.gcrq.result import GrowthFit
from qgrowth.methods.many.result import ManyFits, Split
from qgrowth.methods.many.template import Needs, formulas_for, needs_of
from qgrowth.parallel import check_workers, run_tasks
from qgrowth.warning_capture import Caught, caught_warnings, relay


@explains_memory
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
    # The workers share out the charts, so each chart runs in one process.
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
    """Check `responses` and `groups`, and find the rows of each group."""
    if responses is None and groups is None:
        raise InputError(
            "Give responses=, a list of columns, or groups=, a column to split the rows by, or "
            "both. For a single chart use gcrq()."
        )
    responses = _column_list("responses", responses, table)
    groups = _column_list("groups", groups, table)
    names = tuple(map(str, groups))
    both = [name for name in responses if str(name) in names]
    if both:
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
    """The argument called `what`, as distinct columns of the table."""
    if given is None:
        return ()
    names = _as_tuple(given)
    if not names:
        raise InputError(f"{what} is empty. List at least one column, or leave it out.")
    for name in names:
        if str(name) not in table:
            raise InputError(f"{what} takes names of columns. {table.unknown(str(name))}")
    name, count = Counter(map(str, names)).most_common(1)[0]
    if count > 1:
        raise InputError(f"{what} lists {name!r} {count} times. List each column once.")
    return names


def _as_tuple(given: Any) -> tuple[Hashable, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return (given,)
    if isinstance(given, set | frozenset):
        return tuple(sorted(given, key=str))
    if hasattr(given, "tolist"):
        # This gives Python's own strings and numbers, in place of numpy's.
        return tuple(given.tolist())
    return tuple(given)


def _tasks(
    formula: str, table: Table, namespace: Mapping[str, Any], split: Split, options: GrowthOptions
) -> dict[Hashable, _Task]:
    """A task for each key of the result."""
    responses = [str(name) for name in split.responses]
    formulas = formulas_for(formula, responses, table) if responses else [formula]
    common = _common_needs(formulas, table, namespace, split, options)

    # Options such as weights may be arrays, which are split with the rows.
    index = table.rows()
    arrays = {}
    for what, value in options.by_row.items():
        if not isinstance(value, str):
            arrays[what] = aligned(value, index, table.labelled, what)

    # All responses of a group share one copy of its other columns and its options.
    columns_of = {}
    options_of = {}
    for group, rows in split.rows.items():
        columns_of[group] = _taken(common.columns, rows, index)
        options_of[group] = replace(options, **_taken(arrays, rows, index))

    tasks = {}
    for response, text in zip(split.each_response, formulas, strict=True):
        response_column = {str(name): table[str(name)] for name in response}
        for group, rows in split.rows.items():
            columns = columns_of[group] | _taken(response_column, rows, index)
            key = split.key(response, group)
            tasks[key] = _Task(text, columns, common.variables, options_of[group])
    return tasks


def _common_needs(
    formulas: list[str],
    table: Table,
    namespace: Mapping[str, Any],
    split: Split,
    options: GrowthOptions,
) -> Needs:
    """What every fit reads beside its own response."""
    responses = [str(name) for name in split.responses]
    option_columns = [value for value in options.by_row.values() if isinstance(value, str)]
    reserved = [*responses, *split.groups, *option_columns]
    needs = needs_of(formulas[0], table, namespace, reserved)
    columns = needs.columns | {name: table[name] for name in option_columns}

    # The first formula reads the first response, which stays only if the others read it too.
    if responses and responses[0] not in option_columns:
        last_needs = needs_of(formulas[-1], table, namespace, reserved)
        if responses[0] not in last_needs.columns:
            columns.pop(responses[0], None)
    return Needs(columns, needs.variables)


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
    """The fit or the reason for its failure, with its warnings. It may run in a worker."""
    with caught_warnings() as caught:
        try:
            return fit_sample(task.read(), task.options), caught
        except QGrowthError as error:
            # A copy has no traceback, whose frames would keep the fit's arrays alive.
            return type(error)(str(error)), caught
        except (ArithmeticError, ValueError) as error:
            return QGrowthError(f"{type(error).__name__}: {error}"), caught


def _gathered(
    outcomes: dict[Hashable, tuple[GrowthFit | QGrowthError, Caught]], split: Split
) -> ManyFits:
    """The result, after passing on the fits' warnings and warning of those that failed."""
    fits = {}
    errors = {}
    caught = {}
    for key, (outcome, own_warnings) in outcomes.items():
        if isinstance(outcome, GrowthFit):
            fits[key] = outcome
        else:
            errors[key] = outcome
        if own_warnings:
            caught[key] = own_warnings
    if not fits:
        raise _nothing_fitted(errors)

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
    reason, _ = Counter(map(str, errors.values())).most_common(1)[0]
    key = next(key for key, error in errors.items() if str(error) == reason)
    return type(errors[key])(f"No chart could be fitted. For {shown(key)}: {reason}")
