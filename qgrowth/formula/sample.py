"""A formula and data to the checked rows that a model is fitted on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.features import Learner
from qgrowth.formula.language.expressions import any_missing, blamed_on
from qgrowth.formula.language.scope import Scope
from qgrowth.formula.layout import Layout
from qgrowth.formula.learning import learn_layout
from qgrowth.formula.plan import Plan, plan_formula
from qgrowth.formula.specs import Columns, Values
from qgrowth.frames.columns import Column, read_column, read_labels
from qgrowth.frames.table import Table
from qgrowth.frames.text import check_distinct
from qgrowth.frames.vectors import aligned, is_pandas, is_sequence
from qgrowth.messages import in_row
from qgrowth.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Sample:
    """The complete rows of positive weight, as arrays, with the layout learnt from them.

    Attributes
    ----------
    index, positions
        The label of each row used, and its position in the data.
    columns, values
        The covariates as they were read, and the features computed from them.
    weights, weighted
        Each row's weight, and whether the caller gave them. Otherwise they are all 1.
    labels : dict
        Codes from 0 for each grouping that was given, such as "cluster".
    n_missing, n_zero_weight : int
        The rows left out as incomplete, and the complete ones left out for their weight.
    data : DataFrame
        A private copy of the rows used, with any per-row variables of the caller as columns.
    original_index, labelled
        The index of all the data, and whether it came with the data.
    """

    layout: Layout
    index: pd.Index
    positions: Array
    columns: Columns
    values: Values
    y: Array
    weights: Array
    weighted: bool
    labels: dict[str, Array]
    n_missing: int
    n_zero_weight: int
    data: pd.DataFrame
    original_index: pd.Index
    labelled: bool

    @cached_property
    def sampling(self) -> Sampling:
        """The weights, clusters and strata."""
        # The response and the covariates give the rows an order that is not the file's.
        keys = [self.y]
        for name in sorted(self.columns):
            matrix = self.columns[name].reshape(len(self.y), -1)
            keys.extend(matrix.T)
        clusters = self.labels.get("cluster")
        strata = self.labels.get("strata")
        return Sampling(self.weights, clusters, strata, tuple(keys))

    def rows_of(self, value: Any, what: str) -> pd.Series | pd.DataFrame:
        """The rows used, of a column name or of an array for those rows or for all the data."""
        if isinstance(value, str):
            return Table(self.data)[value]
        if is_pandas(value) and self.labelled and not value.index.equals(self.original_index):
            return aligned(value, self.index, labelled=True, what=what)
        if is_sequence(value) and len(value) == len(self.index):
            return aligned(value, self.index, labelled=False, what=what)
        every_row = aligned(value, self.original_index, labelled=False, what=what)
        return every_row.take(self.positions)

    def codes(self, value: Any, what: str) -> Array:
        """Codes from 0 on the rows used, for a column name or an array given after the fit."""
        rows = self.rows_of(value, what)
        name = value if isinstance(value, str) else what
        column = read_labels(name, rows, None).take(slice(None), self.index)
        missing = column.missing()
        if missing.any():
            raise InputError(
                f"{what} is missing{in_row(self.index, missing.argmax())}, which the fit used. "
                "Fill it in, or fit again without those rows."
            )
        check_distinct(column)
        return column.values


def read_sample(
    formula: str,
    data: Any,
    *,
    namespace: Mapping[str, Any],
    weights: Any = None,
    labels: Mapping[str, Any] | None = None,
) -> Sample:
    """Read the rows that a formula can use.

    Parameters
    ----------
    formula : str
        Such as ``"height ~ gender + ps(age)"``.
    data : DataFrame, dict, Arrow table or None
        Where names are looked up first.
    namespace : mapping
        Where they are looked up next. Only those that the formula uses are copied.
    weights : str or array, optional
        A column name, or a weight for each row.
    labels : mapping, optional
        Groupings such as clusters, each a column name or a label for each row.

    Returns
    -------
    Sample
        The rows that have a positive weight and no missing value in anything used.
    """
    # Resolve the formula's names. A dot leaves out the columns that other arguments name.
    table = Table(data)
    groupings = {what: value for what, value in (labels or {}).items() if value is not None}
    reserved = [value for value in (weights, *groupings.values()) if isinstance(value, str)]
    plan = plan_formula(formula, Scope(table, namespace), reserved)
    table.qualify_matrices()

    # Read every column that the fit uses, on all the rows.
    original_index = table.rows().copy()
    inputs, numeric_factors = _read_inputs(plan, table)
    groups = {}
    for what, value in groupings.items():
        name, rows = _named_rows(table, value, what)
        groups[what] = read_labels(name, rows, None)
    used = [*inputs.values(), *groups.values()]
    row_weights = None
    if weights is not None:
        name, rows = _named_rows(table, weights, "weights")
        weight_column = read_weights(name, rows, original_index)
        used.append(weight_column)
        row_weights = weight_column.values

    # Choose the complete rows of positive weight.
    complete = ~any_missing(used)
    usable = complete if row_weights is None else complete & (row_weights > 0)
    positions = np.flatnonzero(usable)
    if len(positions) == 0:
        raise _no_rows(used, complete)

    # Keep those rows, and only then check them: a bad value in a row left out does no harm.
    keep = slice(None) if usable.all() else positions  # a slice saves a copy of each column
    index = original_index[keep]
    inputs = {name: column.take(keep, index) for name, column in inputs.items()}
    groups = {what: column.take(keep, index) for what, column in groups.items()}
    if row_weights is not None:
        row_weights = row_weights[keep]
    for column in inputs.values():
        column.check_finite()
    for column in groups.values():
        check_distinct(column)

    learner = Learner(inputs, numeric_factors)
    layout, y = learn_layout(formula, plan, learner, row_weights)
    return Sample(
        layout=layout,
        index=index,
        positions=positions,
        columns={name: inputs[name].values for name in layout.covariates},
        values=learner.values,
        y=y,
        weights=np.ones(len(y)) if row_weights is None else row_weights,
        weighted=row_weights is not None,
        labels={what: column.values for what, column in groups.items()},
        n_missing=int((~complete).sum()),
        n_zero_weight=int((complete & ~usable).sum()),
        data=table.snapshot(positions),
        original_index=original_index,
        labelled=table.labelled,
    )


def _read_inputs(plan: Plan, table: Table) -> tuple[dict[str, Column], set[str]]:
    """Every column used, and the names of those that only ``C()`` makes categorical."""
    index = table.rows()
    inputs = {name: read_column(name, table[name], index) for name in plan.column_names()}

    # A column inside C() is read again as labels, since floats would merge long identifiers.
    numeric_factors = set()
    for request in plan.features:
        if not request.as_factor or request.node.kind != "name":
            continue
        name = request.node.value
        if inputs[name].kind != "categorical":
            inputs[name] = read_labels(name, table[name], index)
            numeric_factors.add(name)
    return inputs, numeric_factors


def _named_rows(table: Table, value: Any, what: str) -> tuple[str, pd.Series | pd.DataFrame]:
    """The name and the rows of an argument that is a column name or an array."""
    if isinstance(value, str):
        return value, table[value]
    return what, aligned(value, table.rows(), table.labelled, what)


def read_weights(name: str, rows: pd.Series | pd.DataFrame, index: pd.Index) -> Column:
    """Numbers from zero up, with NaN where they are missing."""
    column = read_column(name, rows, index)
    with blamed_on("weights"):
        if column.kind not in ("numeric", "categorical"):
            raise InputError(f"they must be one number for each row, not a {column.kind}.")
        column = Column(column.name, "numeric", column.numbers(), index=index)
    column.check_finite()
    negative = column.values < 0
    if negative.any():
        row = negative.argmax()
        raise InputError(
            f"The weights must not be negative, but {column.name!r} is {column.values[row]:g}"
            f"{in_row(index, row)}. Correct it, or give the row weight 0 to leave it out."
        )
    return column


def _no_rows(used: list[Column], complete: Array) -> InputError:
    """The error for data of which no row can be used, with the reason."""
    if len(complete) == 0:
        return InputError("The data has no rows. Check any filter that was applied to it.")
    if complete.any():
        return InputError("Every complete row has weight zero. Give some a positive weight.")

    counts = [(int(column.missing().sum()), column.name) for column in used]
    emptiest = sorted(counts, reverse=True)[:5]
    listed = ", ".join(f"{name!r} in {count:,}" for count, name in emptiest if count)
    return InputError(
        f"There are no complete rows: of {len(complete):,} rows, values are missing for {listed}. "
        "Leave the emptiest column out of the model, or fill it in."
    )


def table_weights(table: Table, weights: Any) -> Column:
    """The weights of a table's rows, from a column's name or an array."""
    index = table.rows()
    if isinstance(weights, str):
        return read_weights(weights, table[weights], index)
    rows = aligned(weights, index, table.labelled, "weights")
    return read_weights("weights", rows, index)
