"""What a formula asks for, with each name resolved but before any row is read."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from qgrowth.errors import InputError
from qgrowth.formula.language.scope import FACTOR_CALLS, Scope
from qgrowth.formula.language.tree import Node
from qgrowth.formula.options import named_options
from qgrowth.messages import quoted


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
    """A resolved ``ps()`` call, which has one direction, or ``te()`` call, which has two."""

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
        if node in self._by_node:
            return self._by_node[node]

        label = node.label
        if label == "Intercept":
            label = "`Intercept`"  # a column of that name must not be taken for the constant
        if label in self.by_label:
            raise InputError(f"{label!r} is both a column and an expression. Rename the column.")

        if node.calls(*FACTOR_CALLS):
            request = self._factor(node)
        else:
            request = FeatureRequest(label, self.scope.matrix(node))
        check_has_rows(request.node, self.scope)
        self._by_node[node] = request
        self.by_label[label] = request
        return request

    def _factor(self, call: Node) -> FeatureRequest:
        """Resolve ``C(g, contrasts, levels)`` or R's ``factor(g, levels)``."""
        keywords = ("contrasts", "levels") if call.value == "C" else ("levels",)
        given = dict(zip(keywords, call.args[1:], strict=False))
        given.update(call.options)
        # Fewer settings than were written means that one was given twice, or had no keyword left.
        written = len(call.args) - 1 + len(call.options)
        unknown = given.keys() - set(keywords)
        if not call.args or unknown or len(given) != written:
            raise InputError(
                f"{call.text}: write C(g), with contrasts or levels= if needed, as in "
                "C(g, contr.sum) or C(g, levels=['b', 'a'])."
            )

        contrasts = given.get("contrasts")
        if contrasts is not None:
            contrasts = self._contrasts(contrasts)
        levels = given.get("levels")
        if levels is not None:
            levels = self._setting(levels)
        column = self.scope.resolve(call.args[0])
        return FeatureRequest(
            call.label, column, as_factor=True, levels=levels, contrasts=contrasts
        )

    def _contrasts(self, node: Node) -> Node:
        """``contr.sum`` or ``contr.treatment("b")`` as a call. The name is not the caller's."""
        args = tuple(self._setting(arg) for arg in node.args)
        options = tuple((name, self._setting(value)) for name, value in node.options)
        return Node("call", str(node.value), args, options)

    def _setting(self, node: Node) -> Node:
        return self.scope.resolve(node, rows=False)

    def smooth(self, call: Node) -> SmoothRequest:
        """Resolve a ``ps()`` or ``te()`` call."""
        options = named_options(call)
        _check_smooth_arguments(call)

        inside = ", ".join(arg.label for arg in call.args)
        args = call.args
        if call.calls("ps") and len(args) > 1:
            # ps(a, b) penalises the slopes of a matrix with those columns.
            args = (Node("call", "cbind", args, text=f"cbind({inside})"),)
        directions = tuple(self.feature(arg) for arg in args)

        label = f"{call.value}({inside})"
        by = self._by(options.pop("by", None))
        if by is not None:
            label += f":{by.label}"
        settings = {name: self._setting(node) for name, node in options.items()}
        return SmoothRequest(label, directions, by, settings)

    def _by(self, node: Node | None) -> FeatureRequest | None:
        """``by=g``, which may also be written ``by="g"`` or ``by=None``."""
        if node is None:
            return None
        if node.kind == "constant" and node.value is None:
            return None
        if node.kind == "constant" and isinstance(node.value, str):
            node = Node("name", node.value, text=quoted(node.value))
        return self.feature(node)


def _check_smooth_arguments(call: Node) -> None:
    args = call.args
    only_columns = len(args) > 0 and all(arg.kind != "constant" for arg in args)
    if call.calls("te"):
        if not only_columns or len(args) != 2 or args[0] == args[1]:
            raise InputError(
                f"{call.text}: te() takes two different columns, without quotes, then options by "
                "name, as in te(age, height, ndx=6). For one column write ps(age)."
            )
    elif not only_columns:
        raise InputError(
            f"{call.text}: ps() takes a column, without quotes, then options by name, as in "
            "ps(age, lam=2)."
        )


def check_has_rows(node: Node, scope: Scope) -> None:
    """Refuse an expression that reads no column."""
    if node.names():
        return
    problem = f"{node.text} does not depend on any column."
    if node.kind == "constant" and isinstance(node.value, np.ndarray | tuple):
        problem = f"{node.text} has {len(node.value):,} values, not one for each row of the data."
    if node.kind == "constant" and node.text.isidentifier():
        # The user may have meant a column, and met a variable of the same name by chance.
        problem = f"{scope.table.unknown(node.text)} The variable {problem}"
    raise InputError(problem)
