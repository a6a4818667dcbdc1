"""A formula and data to the checked rows that a model is fitted on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.algebra import Terms, expand
from qgrowth.formula.coding import linear_specs
from qgrowth.formula.features import (
    FeatureRequest,
    Learner,
    Requests,
    SmoothRequest,
    check_has_rows,
    learn_expression,
)
from qgrowth.formula.language import functions
from qgrowth.formula.language.expressions import Inputs, any_missing, blamed_on
from qgrowth.formula.language.scope import Scope
from qgrowth.formula.language.syntax import Node, constant, parse_formula
from qgrowth.formula.layout import Layout
from qgrowth.formula.specs import Columns, Covariate, Values
from qgrowth.frames.anonymous import blurred_median
from qgrowth.frames.columns import Column, read_column, read_labels
from qgrowth.frames.table import Table, aligned, is_pandas, is_sequence
from qgrowth.frames.text import check_distinct
from qgrowth.messages import in_row, shown
from qgrowth.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Sample:
    """The complete rows of positive weight, as arrays, with the layout learnt from them."""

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
    """A private copy of the rows used, with any per-row variables of the caller as columns."""
    original_index: pd.Index
    labelled: bool
    """Whether the index came with the data."""

    @cached_property
    def sampling(self) -> Sampling:
        """The weights, clusters and strata."""
        covariates = [self.columns[name].reshape(len(self.y), -1) for name in sorted(self.columns)]
        keys = self.y, *(column for matrix in covariates for column in matrix.T)
        return Sampling(self.weights, self.labels.get("cluster"), self.labels.get("strata"), keys)

    def rows_of(self, value: Any, what: str) -> pd.Series | pd.DataFrame:
        """The rows used, of a column name or of an array for those rows or for all the data."""
        if isinstance(value, str):
            return Table(self.data)[value]
        if is_pandas(value) and self.labelled and not value.index.equals(self.original_index):
            return aligned(value, self.index, True, what)
        if is_sequence(value) and len(value) == len(self.index):
            return aligned(value, self.index, False, what)
        return aligned(value, self.original_index, False, what).take(self.positions)

    def codes(self, value: Any, what: str) -> Array:
        """Codes from 0 on the rows used, for a column name or an array given after the fit."""
        rows = self.rows_of(value, what)
        name = value if isinstance(value, str) else what
        column = read_labels(name, rows, None).take(slice(None), self.index)
        if (missing := column.missing()).any():
            raise InputError(
                f"{what} is missing{in_row(self.index, missing.argmax())}, which the fit used. "
                "Fill it in, or fit again without those rows."
            )
        check_distinct(column)
        return column.values


@dataclass(frozen=True)
class Plan:
    """A formula with its names resolved, before any row is read."""

    response: FeatureRequest
    terms: Terms
    factors: list[FeatureRequest | SmoothRequest]
    features: list[FeatureRequest]

    @property
    def smooths(self) -> list[SmoothRequest]:
        return [factor for factor in self.factors if isinstance(factor, SmoothRequest)]

    def column_names(self) -> list[str]:
        nodes = [node for request in (self.response, *self.features) for node in request.nodes()]
        return _names([*nodes, *(n for smooth in self.smooths for n in smooth.options.values())])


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
    table = Table(data)
    groupings = {what: value for what, value in (labels or {}).items() if value is not None}
    reserved = [value for value in (weights, *groupings.values()) if isinstance(value, str)]
    plan = plan_formula(formula, Scope(table, namespace), reserved)
    table.qualify_matrices()
    inputs, numeric_factors = _read_inputs(plan, table)
    groups = {
        what: read_labels(*_named_rows(table, v, what), None) for what, v in groupings.items()
    }
    original = table.rows().copy()
    mass = (
        None if weights is None else read_weights(*_named_rows(table, weights, "weights"), original)
    )

    used = [*inputs.values(), *groups.values(), *([] if mass is None else [mass])]
    complete = ~any_missing(used)
    positions = np.flatnonzero(complete if mass is None else complete & (mass.values > 0))
    if not len(positions):
        raise _no_rows(used, complete)
    keep = slice(None) if len(positions) == len(original) else positions
    index = original[keep]
    inputs = {name: column.take(keep, index) for name, column in inputs.items()}
    groups = {what: column.take(keep, index) for what, column in groups.items()}
    for column in inputs.values():
        column.check_finite()
    for column in groups.values():
        check_distinct(column)

    kept_mass = None if mass is None else mass.values[keep]
    learner = Learner(inputs, numeric_factors)
    layout, y = _learn(formula, plan, learner, kept_mass)
    return Sample(
        layout=layout,
        index=index,
        positions=positions,
        columns={name: inputs[name].values for name in layout.covariates},
        values=learner.values,
        y=y,
        weights=np.ones(len(y)) if kept_mass is None else kept_mass,
        weighted=mass is not None,
        labels={what: column.values for what, column in groups.items()},
        n_missing=int(len(original) - complete.sum()),
        n_zero_weight=int(complete.sum() - len(positions)),
        data=table.snapshot(positions),
        original_index=original,
        labelled=table.labelled,
    )


def _names(nodes: Iterable[Node]) -> list[str]:
    return list(dict.fromkeys(name for node in nodes for name in node.names()))


def plan_formula(formula: str, scope: Scope, reserved: list[str]) -> Plan:
    """Resolve every name. A dot in the formula leaves out the `reserved` columns."""
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be text, such as 'height ~ ps(age)', not {type(formula).__name__}."
        )
    left, right = parse_formula(formula)
    if left.calls("+") and not left.text.startswith("("):
        raise InputError(
            f"The formula takes one response. For arithmetic write I({left.text}); "
            "for a chart of each of several responses use gcrq_many()."
        )
    columns = scope.table.names
    response = FeatureRequest(left.label, scope.resolve(left))
    check_has_rows(response.node, scope)
    taken = {*response.node.names(), *reserved}
    has_dot = any(node.calls(".") for node in right.walk())
    terms = expand(formula, tuple(c for c in columns if c not in taken) if has_dot else ())
    for node in terms.removed:
        if node.kind == "name" and node.value not in scope.table:
            scope.resolve(node)  # so that a misspelt removal is not passed over
    requests = Requests(scope)
    factors = [requests.smooth(n) if n.is_smooth else requests.feature(n) for n in terms.factors]
    return Plan(response, terms, _told_apart(factors), list(requests.by_label.values()))


def _told_apart(
    factors: list[FeatureRequest | SmoothRequest],
) -> list[FeatureRequest | SmoothRequest]:
    """Refuse a smooth that is there twice. A trend and a cycle differ, and their labels say so."""
    labels = Counter(factor.label for factor in factors)
    seen, result = set(), list(factors)
    for place, smooth in enumerate(factors):
        if not isinstance(smooth, SmoothRequest):
            continue
        period = smooth.options.get("period")
        key = frozenset(smooth.directions), smooth.by, period and period.text
        if key in seen:
            raise InputError(f"{smooth.label} is in the formula twice. Keep one.")
        seen.add(key)
        if period is not None and labels[smooth.label] > 1:
            result[place] = replace(smooth, label=f"{smooth.label}[period={period.text}]")
    return result


def _read_inputs(plan: Plan, table: Table) -> tuple[dict[str, Column], set[str]]:
    """Every column used, and the names of those that only ``C()`` makes categorical."""
    index = table.rows()
    inputs = {name: read_column(name, table[name], index) for name in plan.column_names()}
    numeric_factors = set()
    for request in plan.features:
        name = request.node.value
        if request.as_factor and request.node.kind == "name" and inputs[name].kind != "categorical":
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
    if (negative := column.values < 0).any():
        row = negative.argmax()
        raise InputError(
            f"The weights must not be negative, but {column.name!r} is {column.values[row]:g}"
            f"{in_row(index, row)}. Correct it, or give the row weight 0 to leave it out."
        )
    return column


def _no_rows(used: list[Column], complete: Array) -> InputError:
    if not len(complete):
        return InputError("The data has no rows. Check any filter that was applied to it.")
    if complete.any():
        return InputError("Every complete row has weight zero. Give some a positive weight.")
    counts = sorted(((int(c.missing().sum()), c.name) for c in used), reverse=True)
    worst = ", ".join(f"{name!r} in {count:,}" for count, name in counts[:5] if count)
    return InputError(
        f"There are no complete rows: of {len(complete):,} rows, values are missing for {worst}. "
        "Leave the emptiest column out of the model, or fill it in."
    )


def _learn(
    formula: str, plan: Plan, learner: Learner, weights: Array | None
) -> tuple[Layout, Array]:
    inputs = learner.inputs
    response, y = _learn_response(plan.response, inputs)
    for smooth in plan.smooths:
        for x in smooth.directions:
            learner.check_smoothable(smooth, x)
    for request in plan.features:
        learner.learn(request)
    if (spline := _spline_for_the_constant(plan, learner)) is not None:
        options = (*spline.node.options, ("constraints", constant(None)))
        learner.learn(replace(spline, node=replace(spline.node, options=options)))
    names = _names(learner.expressions.values())
    if len(response.names()) == 1 and response.names()[0] in names:
        raise InputError(
            f"Column {response.names()[0]!r} is both the response and a covariate. "
            "Remove it from the right of the '~'."
        )
    products = [tuple(plan.factors[i].label for i in product) for product in plan.terms.products]
    layout = Layout(
        formula=formula,
        response=plan.response.label,
        covariates={name: _covariate(inputs[name], weights) for name in names},
        features=learner.features,
        linear=linear_specs(plan.terms.intercept, products, learner.features, learner.contrasts),
        smooths=tuple(spec for smooth in plan.smooths for spec in learner.smooth(smooth)),
        expressions=learner.expressions,
        response_expression=response,
        response_inputs={
            c.name: Covariate(c.name, c.kind, levels=c.levels, names=c.names)
            for c in (inputs[name] for name in response.names())
        },
    )
    return layout, y


def _spline_for_the_constant(plan: Plan, learner: Learner) -> FeatureRequest | None:
    """``cr()`` and ``cc()`` are centred. If no other term holds a constant, the first must."""
    if plan.terms.intercept:
        return None
    products = ([plan.factors[i] for i in product] for product in plan.terms.products)
    numeric = [[x for x in own if not learner.features[x.label].levels] for own in products]
    if not all(numeric):
        return None
    for x, *others in numeric:
        if isinstance(x, FeatureRequest) and x.node.calls("cr", "cc") and not others:
            stated = "constraints" in dict(x.node.options) or len(x.node.args) > 5
            return None if stated else x
    return None


def _learn_response(request: FeatureRequest, inputs: Inputs) -> tuple[Node, Array]:
    node, value = learn_expression(request, inputs)
    with blamed_on(f"The response {request.label}"):
        y = functions.numbers(value)
        if y.size != len(y):
            raise InputError("it has several columns. For a chart of each, use gcrq_many().")
    if y.min() == y.max():
        raise InputError(
            f"The response {request.label} is constant: it is {shown(y.flat[0])} in all "
            f"{len(y):,} rows used, so every quantile is that value and there are no curves to "
            "fit. Check the column, and any filter that was applied to the data."
        )
    return node, y.ravel()


def _covariate(column: Column, weights: Array | None) -> Covariate:
    name, values = column.name, column.values
    if column.kind == "categorical":
        check_distinct(column)
        commonest = column.levels[int(np.bincount(values, weights).argmax())]
        return Covariate(name, "categorical", levels=column.levels, typical=commonest)
    if column.kind == "matrix":
        medians = tuple(blurred_median(part, weights) for part in values.T)
        return Covariate(name, "matrix", typical=medians, names=column.names)
    median = blurred_median(values, weights)
    return Covariate(name, column.kind, float(values.min()), float(values.max()), typical=median)
