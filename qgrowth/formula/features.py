"""Learning a formula's features from the rows used: their constants, ranges and levels."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.coding import contrast
from qgrowth.formula.language import functions
from qgrowth.formula.language.expressions import Inputs, blamed_on, check_defined, evaluate
from qgrowth.formula.language.freezing import freeze, frozen_setting
from qgrowth.formula.language.tree import Node
from qgrowth.formula.options import by_direction, smooth_spec
from qgrowth.formula.requests import FeatureRequest, SmoothRequest
from qgrowth.formula.specs import Feature, SmoothKind, SmoothSpec, Values
from qgrowth.frames.columns import Column, as_level
from qgrowth.frames.text import are_words, check_distinct, check_not_numbers
from qgrowth.messages import listing, shown

if TYPE_CHECKING:
    from formulaic.transforms.contrasts import Contrasts

# formulaic numbers the columns of these from 1, and those of any other matrix from 0.
_NUMBERED_FROM_ONE = ("powers", "polynomials", "b_splines", "cubic_splines")


def learn_expression(request: FeatureRequest, inputs: Inputs) -> tuple[Node, Array | Column]:
    """The frozen tree, and its checked value on the training rows."""
    with blamed_on(request.label):
        node = freeze(request.node, inputs)
        if not node.names():
            raise InputError("it is not one value for each row. Use it inside a larger expression.")
        value = evaluate(node, inputs)
    check_defined(node, value, inputs)
    return node, value


@dataclass
class Learner:
    """Learns each feature from the rows used, and collects the results by the feature's label."""

    inputs: Inputs
    numeric_factors: set[str]
    """Columns of numbers that ``C()`` makes categorical, but are numbers anywhere else."""
    features: dict[str, Feature] = field(default_factory=dict)
    expressions: dict[str, Node] = field(default_factory=dict)
    values: Values = field(default_factory=dict)
    contrasts: dict[str, Contrasts] = field(default_factory=dict)

    def learn(self, request: FeatureRequest) -> None:
        """Add a feature."""
        node, value = learn_expression(request, self.inputs)
        self.expressions[request.label] = node
        is_number = node.kind == "name" and node.value in self.numeric_factors
        holds_labels = isinstance(value, Column) and not is_number
        if request.as_factor or holds_labels:
            self._learn_factor(request, node, value)
        else:
            self._learn_numbers(request.label, node, functions.numbers(value))

    def _learn_numbers(self, label: str, node: Node, value: Array) -> None:
        matrix = value.reshape(len(value), -1)
        names: tuple[str, ...] = (label,)
        if value.ndim == 2:
            names = self._column_names(node, matrix.shape[1])
        if len(set(names)) < len(names):
            raise InputError(f"{label} has the same column twice. Keep one.")

        low = matrix.min(axis=0).tolist()
        high = matrix.max(axis=0).tolist()
        for name, least, greatest in zip(names, low, high, strict=True):
            if least == greatest:
                raise _is_constant(name, least)
        self.features[label] = Feature(
            label, node.names(), names=names, low=tuple(low), high=tuple(high)
        )
        self.values[label] = matrix

    def _column_names(self, node: Node, width: int) -> tuple[str, ...]:
        if node.kind == "name":
            return self.inputs[node.value].names
        if node.calls("cbind") and len(node.args) == width:
            return tuple(arg.label for arg in node.args)
        first = 1 if node.calls(*_NUMBERED_FROM_ONE) else 0
        return tuple(f"{node.text}[{j}]" for j in range(first, first + width))

    def _learn_factor(self, request: FeatureRequest, node: Node, value: Array | Column) -> None:
        label = request.label
        with blamed_on(label):
            column = functions.labels(value, label)
            if node.kind != "name":
                # A computed factor, such as cut(), may have levels that no row falls in.
                index = self.inputs[node.names()[0]].index
                column = column.take(slice(None), index)
            if request.levels is not None:
                column = _reordered(column, frozen_setting(request.levels, self.inputs))
            if request.contrasts is not None:
                self.contrasts[label] = self._contrasts(request.contrasts, column)

        if not request.as_factor:
            check_not_numbers(column)
        check_distinct(column)
        if len(column.levels) == 1:
            raise _is_constant(label, column.levels[0])
        if len(column.levels) > limits.LEVELS:
            raise InputError(
                f"{label} has {len(column.levels):,} levels; the limit is "
                f"{limits.LEVELS:,}. Merge some."
            )
        self.features[label] = Feature(label, node.names(), column.levels)
        self.values[label] = column.values

    def _contrasts(self, call: Node, column: Column) -> Contrasts:
        args = [frozen_setting(arg, self.inputs) for arg in call.args]
        options = {name: frozen_setting(arg, self.inputs) for name, arg in call.options}
        return contrast(call.value, args, options, column.levels)

    def check_smoothable(self, smooth: SmoothRequest, x: FeatureRequest) -> None:
        """Refuse plain text in a smooth, which is usually a misread number."""
        node = x.node
        if x.as_factor or node.kind != "name" or node.value in self.numeric_factors:
            return
        column = self.inputs[node.value]
        if column.kind != "categorical" or column.declared:
            return

        if len(smooth.directions) > 1:
            as_factor = f"For a curve for each level, write ps(x, by=C({node.text}))."
        else:
            as_factor = f"For a penalised intercept for each level, write ps(C({node.text}))."

        # The advice depends on whether the column holds words, misread numbers or booleans.
        if are_words(column.levels):
            raise InputError(
                f"{smooth.label}: column {column.name!r} holds text, such as {column.example(0)}, "
                f"and a smooth needs numbers. {as_factor} For an ordinary factor, write plain "
                f"{node.text}."
            )
        try:
            column.numbers()
        except InputError as error:
            raise InputError(f"{smooth.label}: {error} {as_factor}") from None
        raise InputError(
            f"{smooth.label}: column {column.name!r} holds True and False. A smooth needs "
            f"numbers, so write plain {node.text}. {as_factor}"
        )

    def smooth(self, request: SmoothRequest) -> list[SmoothSpec]:
        """The checked description of a smooth, for each of its directions."""
        features = [self.features[x.label] for x in request.directions]
        by = None if request.by is None else self.features[request.by.label]
        is_surface = len(features) > 1
        with blamed_on(request.label):
            if by is not None and len(by.names) > 1:
                raise InputError(f"by must be a single column, but {by.label} is a matrix.")
            if is_surface:
                self._check_surface(features)

            settings = {
                name: frozen_setting(node, self.inputs) for name, node in request.options.items()
            }
            settings_by_direction = by_direction(settings) if is_surface else [settings]
            specs = []
            for x, own in zip(features, settings_by_direction, strict=True):
                specs.append(smooth_spec(request.label, self._kind(x), x.label, by, own))
        return specs

    def _check_surface(self, features: list[Feature]) -> None:
        for x in features:
            problem = f"a surface needs two numeric columns, but {x.label} is"
            if x.levels:
                raise InputError(f"{problem} a factor. Write ps(x, by={x.label}).")
            if self._kind(x) == "matrix":
                raise InputError(f"{problem} a matrix.")

    def _kind(self, x: Feature) -> SmoothKind:
        if len(x.names) > 1 or self.expressions[x.label].calls("cbind"):
            return "matrix"
        return "levels" if x.levels else "spline"


def _is_constant(label: str, value: object) -> InputError:
    return InputError(
        f"{label} is constant: it is {shown(value)} in every row used, so its effect cannot be "
        "estimated. Remove it from the formula."
    )


def _reordered(column: Column, listed: object) -> Column:
    """The factor with its levels in the listed order. A listed level need not occur."""
    wanted = [as_level(level) for level in np.array(listed, dtype=object).ravel()]
    present = set(column.levels)
    levels = tuple(level for level in dict.fromkeys(wanted) if level in present)
    left_out = present.difference(levels)
    if left_out:
        raise InputError(f"levels= leaves out {listing(sorted(left_out, key=str))}. List them all.")
    return replace(column, values=column.recoded(levels), levels=levels)
