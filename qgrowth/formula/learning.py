"""Learning a plan's layout, and computing its response, from the rows used."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.coding import linear_specs
from qgrowth.formula.features import Learner, learn_expression
from qgrowth.formula.language import functions
from qgrowth.formula.language.expressions import Inputs, blamed_on
from qgrowth.formula.language.tree import Node, constant
from qgrowth.formula.layout import Layout
from qgrowth.formula.plan import Plan, distinct_names
from qgrowth.formula.requests import FeatureRequest
from qgrowth.formula.specs import Covariate
from qgrowth.frames.anonymous import blurred_median
from qgrowth.frames.columns import Column
from qgrowth.frames.text import check_distinct
from qgrowth.messages import shown

# Where ``constraints`` stands in cr(x, df, knots, lower_bound, upper_bound, constraints).
_CONSTRAINTS_POSITION = 5


def learn_layout(
    formula: str, plan: Plan, learner: Learner, weights: Array | None
) -> tuple[Layout, Array]:
    """The layout and the response. The features' values are left in the `learner`."""
    inputs = learner.inputs
    response, y = _learn_response(plan.response, inputs)
    _learn_features(plan, learner)

    # The covariates are the columns that are still read once summaries have become constants.
    covariate_names = distinct_names(learner.expressions.values())
    response_names = response.names()
    if len(response_names) == 1 and response_names[0] in covariate_names:
        raise InputError(
            f"Column {response_names[0]!r} is both the response and a covariate. "
            "Remove it from the right of the '~'."
        )
    covariates = {name: _covariate(inputs[name], weights) for name in covariate_names}

    linear = linear_specs(
        plan.terms.intercept, plan.products(), learner.features, learner.contrasts
    )
    smooths = []
    for smooth in plan.smooths:
        smooths.extend(learner.smooth(smooth))

    # Of the response's columns only the kind is kept, which is all that reading new data needs.
    response_inputs = {}
    for name in response_names:
        column = inputs[name]
        response_inputs[name] = Covariate(
            name, column.kind, levels=column.levels, names=column.names
        )

    layout = Layout(
        formula=formula,
        response=plan.response.label,
        covariates=covariates,
        features=learner.features,
        linear=linear,
        smooths=tuple(smooths),
        expressions=learner.expressions,
        response_expression=response,
        response_inputs=response_inputs,
    )
    return layout, y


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


def _learn_features(plan: Plan, learner: Learner) -> None:
    # Text in a smooth is refused first, since a smooth calls for other advice than a factor.
    for smooth in plan.smooths:
        for x in smooth.directions:
            learner.check_smoothable(smooth, x)
    for request in plan.features:
        learner.learn(request)

    spline = _spline_for_the_constant(plan, learner)
    if spline is not None:
        options = (*spline.node.options, ("constraints", constant(None)))
        uncentred = replace(spline.node, options=options)
        learner.learn(replace(spline, node=uncentred))


def _spline_for_the_constant(plan: Plan, learner: Learner) -> FeatureRequest | None:
    """``cr()`` and ``cc()`` are centred. If no other term holds a constant, the first must."""
    if plan.terms.intercept:
        return None

    # The features that are the only numeric one in their term.
    alone = []
    for product in plan.products():
        numeric = [label for label in product if not learner.features[label].levels]
        if not numeric:
            return None  # a term of factors alone spans the constant
        if len(numeric) == 1:
            alone.append(numeric[0])

    requests = {request.label: request for request in plan.features}
    for label in alone:
        call = requests[label].node
        if call.calls("cr", "cc"):
            by_keyword = "constraints" in dict(call.options)
            by_position = len(call.args) > _CONSTRAINTS_POSITION
            return None if by_keyword or by_position else requests[label]
    return None


def _covariate(column: Column, weights: Array | None) -> Covariate:
    """What the layout keeps of a column: its levels or range, and a typical value."""
    values = column.values
    if column.kind == "categorical":
        check_distinct(column)
        commonest = column.levels[int(np.bincount(values, weights).argmax())]
        return Covariate(column.name, "categorical", levels=column.levels, typical=commonest)
    if column.kind == "matrix":
        medians = tuple(blurred_median(part, weights) for part in values.T)
        return Covariate(column.name, "matrix", typical=medians, names=column.names)
    return Covariate(
        column.name,
        column.kind,
        low=float(values.min()),
        high=float(values.max()),
        typical=blurred_median(values, weights),
    )
