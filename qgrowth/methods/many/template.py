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
    texts = [token.text for token in tokens]
    tilde = texts.index("~") if "~" in texts else 0
    if tilde == 0:
        # There is no left side.
        right = formula.strip().removeprefix("~").strip()
        return [f"{quoted(name)} ~ {right}" for name in responses]

    # Cut the text at each use of the placeholder on the left, and put a response in the cuts.
    placeholder = _placeholder(formula, responses, table)
    pieces = []
    done = 0
    for token, following in pairwise(tokens[: tilde + 1]):
        name = token.text
        if following.text == "(":
            # In a call such as y.clip(0), the name is what stands before the method.
            name, _, _ = name.rpartition(".")
        if token.kind in ("name", "ticked") and name.strip("`") == placeholder:
            pieces.append(formula[done : token.start])
            done = token.start + len(name)
    if not pieces:
        raise InputError(f"Write the placeholder in {formula[:80]!r} as a plain {PLACEHOLDER}.")
    pieces.append(formula[done:])
    return [quoted(response).join(pieces) for response in responses]


def _placeholder(formula: str, responses: Sequence[str], table: Table) -> str:
    """The name on the left that stands for each response: y, or one of the responses."""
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
    # Planning the formula adds to the table the caller's variables that have a value for each row.
    original_columns = table.names
    watched = _Watched(namespace)
    names = plan_formula(formula, Scope(table, watched), reserved).column_names()
    added_columns = set(table.names).difference(original_columns)

    left, right = parse_formula(formula)
    if any(node.calls(".") for node in right.walk()):
        # A dot stands for the columns that each fit is given, so it must get the same ones.
        if added_columns:
            raise InputError(
                f"With a '.' in the formula, make {min(added_columns)!r} a column of the data."
            )
        names = [name for name in original_columns if name in names or name not in reserved]
    # A removed term is not read, but must exist.
    names += [name for name in right.names() if name in table]
    columns = {name: table[name] for name in names}

    outside = {*_outside_names(left, added_columns), *_outside_names(right, added_columns)}
    variables = {name: value for name, value in watched.seen.items() if name in outside}
    return Needs(columns, variables)


def _outside_names(node: Node, by_row: set[str]) -> Iterator[str]:
    """The names that a tree may look up, except to reach a variable that has become a column."""
    if node.kind == "constant" or node.label in by_row:
        return
    # A dotted name such as np.log may be looked up whole, or by its first part.
    first_part, _, _ = node.value.partition(".")
    yield node.value
    yield first_part
    option_values = [value for _, value in node.options]
    for child in (*node.args, *option_values):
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
