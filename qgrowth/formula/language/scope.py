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
from qgrowth.formula.language.tree import SMOOTH_CALLS, Node, constant
from qgrowth.frames.table import Table
from qgrowth.frames.vectors import is_pandas, is_sequence
from qgrowth.messages import quoted, suggestion

FACTOR_CALLS = ("C", "factor", "as.factor")
# What a look-up gives for a name that the caller has not defined. None could be its value.
_ABSENT = object()
# A function from one of these is taken to mean what the fixed list means by its name.
_LIBRARIES = ("numpy", "scipy", "math", "statistics", "formulaic", "patsy", "builtins")
_KNOWN = {*functions.ROW_WISE, *LEARNERS, *constants.BUILDERS, *constants.SUMMARIES}
# Only the first argument of these runs over rows; the others are settings.
_COLUMN_THEN_SETTINGS = {*LEARNERS, *functions.PARAMETRISED, "quantile"}
# For calls that are out of place, or that belong to other packages.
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
    while frame.f_back and _package_of(frame.f_globals.get("__name__")) == "qgrowth":
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def _package_of(module_name: object) -> str:
    return str(module_name).partition(".")[0]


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
        if value is not _ABSENT:
            return self._variable(node, value, rows)
        if node.label in self.table:
            return _column(node)
        if rows or node.kind != "name":
            raise self.table.unknown(node.label)
        raise InputError(
            f"There is no variable {node.label!r}.{suggestion(node.label, self.namespace)} "
            f"Define it before the fit, or put text in quotes: {node.label!r}."
        )

    def _variable(self, node: Node, value: Any, rows: bool) -> Node:
        """A caller's variable: a list of column names, a further column, or else a constant."""
        is_sparse = hasattr(value, "toarray")
        if rows and is_sequence(value) and not is_sparse:
            if self._lists_columns(value):
                return self._bind_columns(node, value)
            index = self.table.index
            if index is None or len(value) == len(index) or is_pandas(value):
                self.table.add(node.label, value)
                return _column(node)

        # The fit takes a copy, so that it does not change when the variable does.
        try:
            value = constants.plain(value)
            if isinstance(value, dict):
                value = copy.deepcopy(value)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"Cannot use the variable {node.label!r}: {error}") from error
        return constant(value, node.text)

    def _lists_columns(self, value: Any) -> bool:
        """Whether a sequence of text names columns, rather than being a label for each row."""
        is_plain_list = not is_pandas(value) and getattr(value, "ndim", 1) == 1
        if not is_plain_list or self.table.index is None:
            return False
        if len(value) == 0 or not all(isinstance(item, str) for item in value):
            return False
        found = [item in self.table for item in value]
        if all(found):
            return True
        # Some of the names may be misspelt, which `_bind_columns` will report.
        return any(found) and len(value) != len(self.table.index)

    def _bind_columns(self, node: Node, names: Any) -> Node:
        """The matrix of the named columns, under the text of `node`."""
        columns = []
        for name in names:
            if name not in self.table:
                raise self.table.unknown(name)
            columns.append(Node("name", str(name), text=quoted(name)))
        return Node("call", "cbind", tuple(columns), text=node.text)

    def matrix(self, node: Node) -> Node:
        """Resolve a term, which may also be a written list of columns such as ``['a', 'b']``."""
        if node.calls("c", "list") and node.args and not node.options:
            if all(_is_text(arg) for arg in node.args):
                return self._bind_columns(node, [arg.value for arg in node.args])
            if node.calls("list"):
                node = replace(node, value="cbind")
        return self.resolve(node)

    def _lookup(self, node: Node) -> Any:
        """The caller's object for ``name``, ``owner.attribute`` or ``owner[key]``."""
        if node.kind == "name":
            return self._lookup_name(node.value)
        if not node.calls("[") or len(node.args) != 2:
            return _ABSENT

        owner = self._lookup(node.args[0])
        key = self.resolve(node.args[1], rows=False).value
        if isinstance(key, float) and key.is_integer():
            key = int(key)  # every number in a formula is a float
        try:
            return owner[key]
        except (LookupError, TypeError, ValueError):
            return _ABSENT

    def _lookup_name(self, name: str) -> Any:
        """A dot may be part of the name, as in R, or lead to an attribute, as in Python."""
        if name in self.namespace:
            return self.namespace[name]
        head, *attributes = str(name).split(".")
        value = self.namespace.get(head, _ABSENT)
        if value is _ABSENT and attributes and head in ("np", "numpy"):
            value = np  # np.log works whether or not the caller has imported it
        for attribute in attributes:
            is_private = attribute.startswith("_")
            value = _ABSENT if is_private else getattr(value, attribute, _ABSENT)
        if value is _ABSENT:
            return constants.NAMED.get(name, _ABSENT)
        return value

    def _call(self, node: Node, rows: bool) -> Node:
        """Resolve a call, deciding for each argument whether it runs over rows or is a setting."""
        function, args = self._function(node)
        options = dict(node.options)
        if isinstance(function, str):
            args, options = functions.by_position(function, args, options)
            first_by_row = rows or function in constants.SUMMARIES
            if function in constants.BUILDERS:
                first_by_row = False
            rest_by_row = first_by_row and function not in _COLUMN_THEN_SETTINGS
            options_by_row = False
        else:
            # Any argument of a user's function may be a column.
            first_by_row = rows or isinstance(function, Method) or self._mentions_column(args)
            rest_by_row = options_by_row = first_by_row

        resolved = [self.resolve(arg, rows=first_by_row) for arg in args[:1]]
        resolved += [self.resolve(arg, rows=rest_by_row) for arg in args[1:]]
        keywords = [(key, self.resolve(arg, rows=options_by_row)) for key, arg in options.items()]
        return Node("call", function, tuple(resolved), tuple(keywords), node.text)

    def _mentions_column(self, args: tuple[Node, ...]) -> bool:
        """Whether a call in a setting summarises a column, as ``np.quantile(age, p)`` does."""
        if not args or args[0].kind != "name" or args[0].value not in self.table:
            return False
        value = self._lookup(args[0])
        return value is _ABSENT or is_sequence(value)

    def _function(self, node: Node) -> tuple[str | Callable[..., Any], tuple[Node, ...]]:
        """A name in the fixed lists or the caller's own function, and its arguments."""
        # A method, of a column as in age.mean() or of an expression as in (a + b).mean().
        owner, dot, method = str(node.value).rpartition(".")
        is_method = dot and node.value != "." and (not owner or owner in self.table)
        if is_method and not method.startswith("_"):
            args = node.args
            if owner:
                args = (Node("name", owner, text=owner), *args)
            if method in functions.ROW_WISE:
                return method, args
            return Method(method), args
        return self._plain_function(node), node.args

    def _plain_function(self, node: Node) -> str | Callable[..., Any]:
        name = functions.SYNONYMS.get(node.value, node.value)
        own = self._lookup_name(node.value)
        from_library = callable(own) and _from_library(own)

        # A library's function, under whatever name, becomes its twin in the list and can be saved.
        if from_library:
            real_name = getattr(own, "__name__", "")
            twin = functions.SYNONYMS.get(real_name, real_name)
            if twin in functions.ROW_WISE:
                return twin

        # The caller's own function takes the place of a listed one of the same name, except I().
        redefined = callable(own) and not isinstance(own, type) and not from_library
        if name in _KNOWN and (not redefined or name == "I"):
            return name
        if callable(own) and name not in (*SMOOTH_CALLS, *FACTOR_CALLS):
            return own

        if name in _ADVICE:
            raise InputError(f"{node.text}: {_ADVICE[name]}")
        near = suggestion(name, [*_KNOWN, *functions.SYNONYMS, *SMOOTH_CALLS, *FACTOR_CALLS])
        raise InputError(
            f"{node.text}: there is no function {name!r}.{near} Define it before the fit, or "
            "compute the expression as a column of the data."
        )


def _is_text(node: Node) -> bool:
    return node.kind == "constant" and isinstance(node.value, str)


def _column(node: Node) -> Node:
    """A node for the column that has this node's label as its name."""
    return Node("name", node.label, text=node.text)


def _from_library(function: Any) -> bool:
    package = _package_of(getattr(function, "__module__", ""))
    return isinstance(function, np.ufunc) or package in _LIBRARIES
