"""Expressions in one variable, outside a formula: penalty weights and response transforms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError
from qgrowth.formula.language import constants, functions
from qgrowth.formula.language.expressions import blamed_on, evaluate
from qgrowth.formula.language.freezing import freeze
from qgrowth.formula.language.syntax import parse_expression
from qgrowth.formula.language.tree import Node, constant
from qgrowth.frames.columns import Column
from qgrowth.messages import shown


def _substituted(node: Node, known: dict[str, Node], allowed: set[str]) -> Node:
    """The tree with its names replaced. Nothing outside the fixed lists is ever looked up."""
    if node.kind == "constant":
        return node
    if node.kind == "name":
        if node.value in known:
            return known[node.value]
        if node.value in constants.NAMED:
            return constant(constants.NAMED[node.value], node.text)
        raise InputError(f"the only variable here is {next(iter(known))}, not {node.value!r}.")

    name = node.value
    for module in ("np.", "numpy.", "math."):
        name = name.removeprefix(module)
    name = functions.SYNONYMS.get(name, name)
    if name not in allowed:
        raise InputError(
            f"{node.text} is not allowed here. Use arithmetic and functions such as log and sqrt."
        )
    args, options = functions.by_position(name, node.args, dict(node.options))
    args = tuple(_substituted(arg, known, allowed) for arg in args)
    keywords = tuple((key, _substituted(arg, known, allowed)) for key, arg in options.items())
    return Node("call", name, args, keywords, node.text)


def penalty_weights(var_pen: str | Array, k: int) -> Array:
    """The k weights of a varying penalty, from an array or from text such as ``"(1:k)^2"``."""
    with blamed_on(f"var_pen={shown(var_pen)}"):
        value = var_pen
        if isinstance(var_pen, str):
            allowed = {*functions.ELEMENTWISE, *constants.BUILDERS, *constants.SUMMARIES}
            known = {"k": constant(float(k), "k")}
            tree = _substituted(parse_expression(var_pen), known, allowed)
            # With k known the tree reads no column, so freezing folds it into one constant.
            value = freeze(tree, {}).value
        weights = np.atleast_1d(functions.numbers(value)).copy()
        if weights.shape != (k,):
            raise InputError(
                f"it gives {weights.size:,} weights, but the penalty has k={k} rows. "
                "Write it in terms of k, as in '(1:k)^2'."
            )
        valid = np.isfinite(weights) & (weights >= 0)
        if not valid.all() or not weights.any():
            raise InputError("the weights must be finite, not negative, and not all zero.")
    return weights


@dataclass(frozen=True, eq=False)
class _Function:
    """A class rather than a closure, so that a fit that holds one can be pickled."""

    tree: Node
    variable: str

    def __call__(self, x: Array) -> Array:
        values = np.asarray(x, dtype=float)
        inputs = {self.variable: Column(self.variable, "numeric", values.ravel())}
        with blamed_on(self.tree.text):
            result = evaluate(self.tree, inputs)
            return np.array(result).reshape(values.shape)


def compile_expression(text: str, variable: str) -> Callable[[Array], Array]:
    """An element-wise, picklable function of one variable, from the fixed list of functions."""
    with blamed_on(shown(text)):
        known = {variable: Node("name", variable, text=variable)}
        tree = _substituted(parse_expression(text), known, set(functions.ELEMENTWISE))
        tree = freeze(tree, {})
        if not tree.names():
            raise InputError(f"it must use {variable}, as in 'log({variable} + 1)'.")
    function = _Function(tree, variable)
    function(np.ones(2))  # a wrong call fails now rather than at first use
    return function
