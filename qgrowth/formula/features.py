"""Features: each expression of a formula is resolved to columns, then learnt from the rows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from qgrowth import limits
from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.coding import contrast
from qgrowth.formula.language import functions
from qgrowth.formula.language.expressions import (
    Inputs,
    blamed_on,
    check_defined,
    evaluate,
    freeze,
    setting,
)
from qgrowth.formula.language.scope import FACTOR_CALLS, Scope
from qgrowth.formula.language.syntax import Node
from qgrowth.formula.options import by_direction, named_options, smooth_spec
from qgrowth.formula.specs import Feature, SmoothKind, SmoothSpec, Values
from qgrowth.frames.columns import Column, as_level
from qgrowth.frames.text import are_words, check_distinct, check_not_numbers
from qgrowth.messages import listing, quoted, shown

if TYPE_CHECKING:
    from formulaic.transforms.contrasts import Contrasts


@dataclass(frozen=True, eq=False)
class FeatureRequest:
    """A resolved expression, with what ``C()`` says about it."""

    label: str
    node: Node
    as_factor: bool = False
    levels: Node | None = None
    contrasts: Node | None = None

    def nodes(self) -> list[Node]:
        """Every tree that may read a column."""
        return [node for node in (self.node, self.levels, self.contrasts) if node is not None]


@dataclass(frozen=True, eq=False)
class SmoothRequest:
    """A resolved ``ps()`` or ``te()`` call."""

    label: str
    directions: tuple[FeatureRequest, ...]
    by: FeatureRequest | None
    options: dict[str, Node]


@dataclass
class Requests:
    """Collects the distinct expressions of a formula."""

    scope: Scope
    by_label: dict[str, FeatureRequest] = field(default_factory=dict)
    _by_node: dict[Node, FeatureRequest] = field(default_factory=dict)

    def feature(self, node: Node) -> FeatureRequest:
        """Resolve an expression once, however often it is written."""
        if node not in self._by_node:
            label = "`Intercept`" if node.label == "Intercept" else node.label
            if label in self.by_label:
                raise InputError(
                    f"{label!r} is both a column and an expression. Rename the column."
                )
            request = (
                self._factor(node)
                if node.calls(*FACTOR_CALLS)
                else FeatureRequest(label, self.scope.matrix(node))
            )
            check_has_rows(request.node, self.scope)
            self._by_node[node] = self.by_label[label] = request
        return self._by_node[node]

    def _factor(self, call: Node) -> FeatureRequest:
        order = ("contrasts", "levels") if call.value == "C" else ("levels",)
        given = dict(zip(order, call.args[1:], strict=False)) | dict(call.options)
        repeated = len(given) != len(call.args) + len(call.options) - 1
        if not call.args or repeated or given.keys() - set(order):
            raise InputError(
                f"{call.text}: write C(g), with contrasts or levels= if needed, as in "
                "C(g, contr.sum) or C(g, levels=['b', 'a'])."
            )
        levels, scheme = given.get("levels"), given.get("contrasts")
        if scheme is not None:
            args = tuple(self.scope.resolve(arg, rows=False) for arg in scheme.args)
            options = tuple((k, self.scope.resolve(v, rows=False)) for k, v in scheme.options)
            scheme = Node("call", str(scheme.value), args, options)
        levels = None if levels is None else self.scope.resolve(levels, rows=False)
        return FeatureRequest(call.label, self.scope.resolve(call.args[0]), True, levels, scheme)

    def smooth(self, call: Node) -> SmoothRequest:
        """Resolve a ``ps()`` or ``te()`` call."""
        options, surface = named_options(call), call.calls("te")
        unnamed = not call.args or any(arg.kind == "constant" for arg in call.args)
        if surface and (unnamed or len(set(call.args)) != 2 or len(call.args) != 2):
            raise InputError(
                f"{call.text}: te() takes two different columns, without quotes, then options by "
                "name, as in te(age, height, ndx=6). For one column write ps(age)."
            )
        if unnamed:
            raise InputError(
                f"{call.text}: ps() takes a column, without quotes, then options by name, as in "
                "ps(age, lam=2)."
            )
        inside, args = ", ".join(arg.label for arg in call.args), call.args
        if len(args) > 1 and not surface:
            args = (Node("call", "cbind", args, text=f"cbind({inside})"),)
        directions = tuple(map(self.feature, args))
        by = self._by(options.pop("by", None))
        label = f"{call.value}({inside})" + (f":{by.label}" if by else "")
        resolved = {name: self.scope.resolve(node, rows=False) for name, node in options.items()}
        return SmoothRequest(label, directions, by, resolved)

    def _by(self, node: Node | None) -> FeatureRequest | None:
        if node is None or (node.kind == "constant" and node.value is None):
            return None
        if node.kind == "constant" and isinstance(node.value, str):
            node = Node("name", node.value, text=quoted(node.value))
        return self.feature(node)


def check_has_rows(node: Node, scope: Scope) -> None:
    """Refuse an expression that reads no column."""
    if node.names():
        return
    problem = f"{node.text} does not depend on any column."
    if node.kind == "constant" and isinstance(node.value, np.ndarray | tuple):
        problem = f"{node.text} has {len(node.value):,} values, not one for each row of the data."
    if node.kind == "constant" and node.text.isidentifier():
        problem = f"{scope.table.unknown(node.text)} The variable {problem}"
    raise InputError(problem)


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
    """Learns each feature from the rows used."""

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
        still_number = node.kind == "name" and node.value in self.numeric_factors
        if request.as_factor or (isinstance(value, Column) and not still_number):
            self._factor(request, node, value)
        else:
            self._numeric(request.label, node, functions.numbers(value))

    def _numeric(self, label: str, node: Node, value: Array) -> None:
        matrix = value.reshape(len(value), -1)
        names = self._names(node, matrix.shape[1]) if value.ndim == 2 else (label,)
        if len(set(names)) < len(names):
            raise InputError(f"{label} has the same column twice. Keep one.")
        low, high = matrix.min(axis=0), matrix.max(axis=0)
        if (low == high).any():
            j = int((low == high).argmax())
            raise _constant(names[j], float(low[j]))
        ranges = tuple(low.tolist()), tuple(high.tolist())
        self.features[label] = Feature(label, node.names(), (), names, *ranges)
        self.values[label] = matrix

    def _names(self, node: Node, width: int) -> tuple[str, ...]:
        if node.kind == "name":
            return self.inputs[node.value].names
        if node.calls("cbind") and len(node.args) == width:
            return tuple(arg.label for arg in node.args)
        first = int(node.calls("powers", "polynomials", "b_splines", "cubic_splines"))
        return tuple(f"{node.text}[{j + first}]" for j in range(width))

    def _factor(self, request: FeatureRequest, node: Node, value: Array | Column) -> None:
        label = request.label
        with blamed_on(label):
            column = functions.labels(value, label)
            if node.kind != "name":
                column = column.take(slice(None), self.inputs[node.names()[0]].index)
            if request.levels is not None:
                column = _reordered(column, setting(freeze(request.levels, self.inputs)))
            if (scheme := request.contrasts) is not None:
                args = [setting(freeze(arg, self.inputs)) for arg in scheme.args]
                options = {k: setting(freeze(v, self.inputs)) for k, v in scheme.options}
                self.contrasts[label] = contrast(scheme.value, args, options, column.levels)
        if not request.as_factor:
            check_not_numbers(column)
        check_distinct(column)
        if len(column.levels) == 1:
            raise _constant(label, column.levels[0])
        if len(column.levels) > limits.COEFFICIENTS:
            raise InputError(
                f"{label} has {len(column.levels):,} levels; the limit is "
                f"{limits.COEFFICIENTS:,}. Merge some."
            )
        self.features[label] = Feature(label, node.names(), column.levels)
        self.values[label] = column.values

    def check_smoothable(self, smooth: SmoothRequest, x: FeatureRequest) -> None:
        """Refuse plain text in a smooth, which is usually a misread number."""
        node = x.node
        if x.as_factor or node.kind != "name":
            return
        column = self.inputs[node.value]
        if column.kind != "categorical" or column.declared or node.value in self.numeric_factors:
            return
        as_factor = f"For a penalised intercept for each level, write ps(C({node.text}))."
        if len(smooth.directions) > 1:
            as_factor = f"For a curve for each level, write ps(x, by=C({node.text}))."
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
        kinds, surface = [self._kind(x) for x in features], len(features) > 1
        with blamed_on(request.label):
            if by is not None and len(by.names) > 1:
                raise InputError(f"by must be a single column, but {by.label} is a matrix.")
            for x, kind in zip(features, kinds, strict=True):
                if surface and kind != "spline":
                    raise InputError(
                        f"a surface needs two numeric columns, but {x.label} is "
                        + ("a matrix." if x.names else f"a factor. Write ps(x, by={x.label}).")
                    )
            values = {k: setting(freeze(v, self.inputs)) for k, v in request.options.items()}
            by_label, by_factor = (by.label, bool(by.levels)) if by else (None, False)
            options = by_direction(values) if surface else [values]
            return [
                smooth_spec(request.label, kind, x.label, by_label, by_factor, own)
                for x, kind, own in zip(features, kinds, options, strict=True)
            ]

    def _kind(self, x: Feature) -> SmoothKind:
        if len(x.names) > 1 or self.expressions[x.label].calls("cbind"):
            return "matrix"
        return "levels" if x.levels else "spline"


def _constant(label: str, value: object) -> InputError:
    return InputError(
        f"{label} is constant: it is {shown(value)} in every row used, so its effect cannot be "
        "estimated. Remove it from the formula."
    )


def _reordered(column: Column, listed: object) -> Column:
    wanted = [as_level(level) for level in np.ravel(np.array(listed, dtype=object))]
    present = set(column.levels)
    levels = tuple(level for level in dict.fromkeys(wanted) if level in present)
    if left_out := present.difference(levels):
        raise InputError(f"levels= leaves out {listing(sorted(left_out, key=str))}. List them all.")
    return replace(column, values=column.recoded(levels), levels=levels)
