"""One formula for many responses and groups: its text for each, and what it needs from outside."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import pandas as pd

from qgrowth.errors import InputError
from qgrowth.formula.language.scope import Scope
from qgrowth.formula.language.syntax import Node, Parser, parse_formula
from qgrowth.formula.sample import plan_formula
from qgrowth.frames.table import Table
from qgrowth.messages import quoted

PLACEHOLDER = "y"


def formulas_for(formula: str, responses: Sequence[str], table: Table) -> list[str]:
    """The formula with each response in turn on its left."""
    if not isinstance(formula, str):
        raise InputError(
            f"The formula must be text, such as '~ ps(age)', not {type(formula).__name__}."
        )
    tokens = Parser(formula).tokens
    tilde = next((i for i, token in enumerate(tokens) if token.text == "~"), None)
    if not tilde:
        right = formula.strip().removeprefix("~").strip()
        return [f"{quoted(name)} ~ {right}" for name in responses]
    placeholder = _placeholder(formula, responses, table)
    pieces, done = [], 0
    for token, following in pairwise(tokens[: tilde + 1]):
        owner = token.text.rpartition(".")[0] if following.text == "(" else token.text
        if token.kind in ("name", "ticked") and owner.strip("`") == placeholder:
            pieces.append(formula[done : token.start])
            done = token.start + len(owner)
    if not pieces:
        raise InputError(f"Write the placeholder in {formula[:80]!r} as a plain {PLACEHOLDER}.")
    return [quoted(name).join([*pieces, formula[done:]]) for name in responses]


def _placeholder(formula: str, responses: Sequence[str], table: Table) -> str:
    left, right = parse_formula(formula)
    names = left.names()
    if PLACEHOLDER in names:
        a_column = PLACEHOLDER in table and PLACEHOLDER not in responses
        if a_column or PLACEHOLDER in right.names():
            raise InputError(
                f"In {formula[:80]!r}, {PLACEHOLDER} could stand for each response or for the "
                f"{'column' if a_column else 'covariate'} of that name. Rename that, or leave the "
                "left side out, as in '~ ps(age)'."
            )
        return PLACEHOLDER
    if len(names) == 1 and names[0] in responses:
        return names[0]
    raise InputError(
        f"The formula has {left.text} on its left, so it is not clear where each of responses= "
        f"goes. Write {PLACEHOLDER} for them, as in 'log({PLACEHOLDER}) ~ ps(age)', or leave the "
        "left side out."
    )


@dataclass(frozen=True, eq=False)
class Needs:
    """All that a formula reads, so that it can be fitted to some of the rows, anywhere."""

    columns: dict[str, pd.Series | pd.DataFrame]
    """With the caller's variables that have a value for each row."""
    variables: dict[str, Any]
    """The caller's settings and functions."""


def needs_of(
    formula: str, table: Table, namespace: Mapping[str, Any], reserved: list[str]
) -> Needs:
    """What the formula takes from the table and from the caller."""
    own, watched = table.names, _Watched(namespace)
    names = plan_formula(formula, Scope(table, watched), reserved).column_names()
    borrowed = set(table.names).difference(own)
    sides = parse_formula(formula)
    if any(node.calls(".") for node in sides[1].walk()):
        if borrowed:
            raise InputError(
                f"With a '.' in the formula, make {min(borrowed)!r} a column of the data."
            )
        names = [name for name in own if name in names or name not in reserved]
    # A removed term is not read, but must exist.
    names += [name for name in sides[1].names() if name in table]
    outside = {name for side in sides for name in _outside_names(side, borrowed)}
    variables = {name: value for name, value in watched.seen.items() if name in outside}
    return Needs({name: table[name] for name in names}, variables)


def _outside_names(node: Node, by_row: set[str]) -> Iterator[str]:
    """The names that a tree may look up, except to reach a variable that is now a column."""
    if node.kind == "constant" or node.label in by_row:
        return
    yield from (node.value, node.value.partition(".")[0])
    for child in (*node.args, *(value for _, value in node.options)):
        yield from _outside_names(child, by_row)


@dataclass
class _Watched(Mapping[str, Any]):
    """A namespace that notes what is taken from it."""

    namespace: Mapping[str, Any]
    seen: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.seen.setdefault(name, self.namespace[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.namespace)

    def __len__(self) -> int:
        return len(self.namespace)
