"""What each name in an expression means: a column, a caller's variable or a function."""

from __future__ import annotations

import copy
import sys
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import FrameType
from typing import Any

import numpy as np

from qgrowth.errors import InputError
from qgrowth.formula.language import constants, functions
from qgrowth.formula.language.stateful import LEARNERS
from qgrowth.formula.language.syntax import SMOOTH_CALLS, Node, constant
from qgrowth.frames.table import Table, is_pandas, is_sequence
from qgrowth.messages import quoted, suggestion

FACTOR_CALLS = ("C", "factor", "as.factor")
_ABSENT = object()
_LIBRARIES = ("numpy", "scipy", "math", "statistics", "formulaic", "patsy", "builtins")
_KNOWN = {*functions.ROW_WISE, *LEARNERS, *constants.BUILDERS, *constants.SUMMARIES}
_ADVICE = {
    "ps": "ps() must be a term of its own on the right of the '~', as in 'y ~ ps(log(x))'.",
    ".": "A '.' stands for the other columns only as a term, as in 'y ~ .'.",
    "offset": "Subtract an offset from the response, as in 'I(y - z) ~ ps(x)'.",
    "relevel": "Choose the baseline with C(g, contr.treatment(base='b')).",
    "ns": "Write a natural spline as cr(x, df=4), or a penalised one as ps(x).",
    "te": "te() must be a term of its own on the right of the '~', as in 'y ~ te(log(a), b)'.",
    **dict.fromkeys(
        ("s", "pb", "lo", "qss", "ti", "t2"),
        "Write a smooth as ps(x), and a surface in two covariates as te(a, b).",
    ),
    **dict.fromkeys(("pbc", "cy"), "Write a cyclic smooth as ps(hour, period=24)."),
    **dict.fromkeys(FACTOR_CALLS, "A factor cannot be part of a larger expression."),
}


def caller_namespace() -> Mapping[str, Any]:
    """The local and global variables of the first caller outside the package."""
    frame: FrameType = sys._getframe(1)
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] == "qgrowth":
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass(frozen=True)
class Method:
    """A method of its first argument, as in ``x.mean()``."""

    name: str

    def __call__(self, owner: Any, *args: Any, **options: Any) -> Any:
        """Call the method."""
        return getattr(owner, self.name)(*args, **options)


@dataclass(frozen=True)
class Scope:
    """Looks up names: a column stays a name, and a caller's variable is copied as a constant."""

    table: Table
    namespace: Mapping[str, Any]

    def resolve(self, node: Node, *, rows: bool = True) -> Node:
        """The tree with its names looked up. Without `rows`, variables come before columns."""
        if node.kind == "constant":
            return node
        if node.kind == "call" and not node.calls("["):
            return self._call(node, rows)
        if node.kind == "name" and rows and node.value in self.table:
            return node
        value = self._lookup(node)
        if value is _ABSENT:
            if node.label in self.table:
                return Node("name", node.label, text=node.text)
            if rows or node.kind != "name":
                raise self.table.unknown(node.label)
            raise InputError(
                f"There is no variable {node.label!r}.{suggestion(node.label, self.namespace)} "
                f"Define it before the fit, or put text in quotes: {node.label!r}."
            )
        return self._variable(node, value, rows)

    def _variable(self, node: Node, value: Any, rows: bool) -> Node:
        if rows and is_sequence(value) and not hasattr(value, "toarray"):
            index = self.table.index
            if self._lists_columns(value):
                return self._bind_columns(node, value)
            if index is None or len(value) == len(index) or is_pandas(value):
                self.table.add(node.label, value)
                return Node("name", node.label, text=node.text)
        try:
            value = constants.plain(value)
            return constant(copy.deepcopy(value) if isinstance(value, dict) else value, node.text)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"Cannot use the variable {node.label!r}: {error}") from error

    def _lists_columns(self, value: Any) -> bool:
        if is_pandas(value) or getattr(value, "ndim", 1) != 1 or self.table.index is None:
            return False
        if len(value) == 0 or not all(isinstance(item, str) for item in value):
            return False
        found = [item in self.table for item in value]
        return all(found) or (any(found) and len(value) != len(self.table.index))

    def _bind_columns(self, node: Node, names: Any) -> Node:
        for name in names:
            if name not in self.table:
                raise self.table.unknown(name)
        args = tuple(Node("name", str(name), text=quoted(name)) for name in names)
        return Node("call", "cbind", args, text=node.text)

    def matrix(self, node: Node) -> Node:
        """Resolve a term, which may also be a written list of columns such as ``['a', 'b']``."""
        if node.calls("c", "list") and node.args and not node.options:
            if all(arg.kind == "constant" and isinstance(arg.value, str) for arg in node.args):
                return self._bind_columns(node, [arg.value for arg in node.args])
            if node.calls("list"):
                node = replace(node, value="cbind")
        return self.resolve(node)

    def _lookup(self, node: Node) -> Any:
        """The caller's object for ``name``, ``owner.attribute`` or ``owner[key]``."""
        if node.calls("[") and len(node.args) == 2:
            owner, key = self._lookup(node.args[0]), self.resolve(node.args[1], rows=False).value
            try:
                return owner[int(key) if isinstance(key, float) and key.is_integer() else key]
            except (LookupError, TypeError, ValueError):
                return _ABSENT
        if node.kind != "name":
            return _ABSENT
        head, *attributes = str(node.value).split(".")
        if node.value in self.namespace:
            return self.namespace[node.value]
        value = self.namespace.get(head, np if head in ("np", "numpy") and attributes else _ABSENT)
        for attribute in attributes:
            value = _ABSENT if attribute.startswith("_") else getattr(value, attribute, _ABSENT)
        return constants.NAMED.get(node.value, _ABSENT) if value is _ABSENT else value

    def _call(self, node: Node, rows: bool) -> Node:
        function, args = self._function(node)
        name = function if isinstance(function, str) else ""
        args, options = functions.by_position(name, args, dict(node.options))
        # Only the first argument of these runs over rows; the others are settings.
        settings = name in LEARNERS or name in functions.PARAMETRISED or name == "quantile"
        rows = (rows or name in constants.SUMMARIES) and name not in constants.BUILDERS
        rows = rows or isinstance(function, Method) or (not name and self._mentions_column(args))
        return Node(
            "call",
            function,
            tuple(self.resolve(a, rows=rows and not (settings and i)) for i, a in enumerate(args)),
            tuple((key, self.resolve(a, rows=rows and not name)) for key, a in options.items()),
            node.text,
        )

    def _mentions_column(self, args: tuple[Node, ...]) -> bool:
        """Whether a call in a setting summarises a column, as ``np.quantile(age, p)`` does."""
        if not args or args[0].kind != "name" or args[0].value not in self.table:
            return False
        value = self._lookup(args[0])
        return value is _ABSENT or is_sequence(value)

    def _function(self, node: Node) -> tuple[str | Callable[..., Any], tuple[Node, ...]]:
        """A name in the fixed lists or the caller's own function, and its arguments."""
        owner, dot, last = str(node.value).rpartition(".")
        if node.value != "." and dot and (not owner or owner in self.table):
            args = (Node("name", owner, text=owner), *node.args) if owner else node.args
            if not last.startswith("_"):
                return last if last in functions.ROW_WISE else Method(last), args
        own = self._lookup(Node("name", node.value))
        name = functions.SYNONYMS.get(node.value, node.value)
        if callable(own) and _from_library(own):
            standard = getattr(own, "__name__", "")
            if (standard := functions.SYNONYMS.get(standard, standard)) in functions.ROW_WISE:
                return standard, node.args
        redefined = callable(own) and not isinstance(own, type) and not _from_library(own)
        if name in _KNOWN and (not redefined or name == "I"):
            return name, node.args
        if callable(own) and name not in (*SMOOTH_CALLS, *FACTOR_CALLS):
            return own, node.args
        if name in _ADVICE:
            raise InputError(f"{node.text}: {_ADVICE[name]}")
        near = suggestion(name, [*_KNOWN, *functions.SYNONYMS, *SMOOTH_CALLS, *FACTOR_CALLS])
        raise InputError(
            f"{node.text}: there is no function {name!r}.{near} Define it before the fit, or "
            "compute the expression as a column of the data."
        )


def _from_library(function: Any) -> bool:
    module = str(getattr(function, "__module__", "")).partition(".")[0]
    return isinstance(function, np.ufunc) or module in _LIBRARIES
